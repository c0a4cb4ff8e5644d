"""An expression as an affine combination of atoms' values. The coefficients are the atoms' weights.

So sums, weights, indexing and Python loops around an atom need no rules of their own.
"""

import cvxpy as cp
import numpy as np

from hpe_model.canon.expressions.affine import NONLINEAR, Affine, total
from hpe_model.canon.expressions.reader import Node, Reader, rule_for
from hpe_model.canon.rules.atoms import Match, match
from hpe_model.canon.rules.quadratics import as_squares
from hpe_model.canon.rules.spellings import respell


class Nested(Exception):
    """An atom is inside another, or outside the catalogue."""


class Combination(Reader):
    """`affine` has one column, from `NONLINEAR` on, for each part of each of the `matches` in turn."""

    def __init__(self, expression: Node, inner: Reader, lifting: bool = True) -> None:
        """`inner` reads all but the outermost atoms. Without `lifting`, an atom that needs cones raises `Nested`."""
        super().__init__(inner.products, self._atom)
        self.matches: list[tuple[Node, Match]] = []
        self.count = 0
        self._inner, self._lifting = inner, lifting
        self._plain: dict[int, tuple[Node, bool]] = {}
        try:
            self.affine = self(expression)
        finally:
            del self.other, self._seen  # a reference cycle, which would keep every array until garbage is collected

    def _read(self, node: Node) -> Affine:
        return self._inner(node) if self._is_plain(node) else super()._read(node)

    def _is_plain(self, node: Node) -> bool:
        """Whether it has affine atoms alone. CVXPY would call zero times any atom affine too."""
        if id(node) not in self._plain:
            plain = all(map(self._is_plain, node.args)) if rule_for(node.__class__) else isinstance(node, cp.Variable)
            self._plain[id(node)] = node, plain or node.is_constant()
        return self._plain[id(node)][1]

    def _atom(self, node: Node) -> Affine:
        if (plainer := respell(node)) is not None:
            return self(plainer)
        plain = self._lifting or all(isinstance(each, cp.Expression) and each.is_affine() for each in node.args)
        if plain and not self._lifting and type(node) is cp.QuadForm:  # a bound on a sum of squares is a ball
            return self(as_squares(node, node.args[0]))
        found = match(self._inner, node) if plain else None
        if found is None:
            if not self._lifting:
                raise Nested
            return self._inner(node)
        self.matches.append((node, found))
        count, size, parts = found.count, node.size, np.arange(found.count)
        rows, factors = None if count == size else parts // (count // size), np.ones(count) * found.factors
        values = Affine(rows, parts + (NONLINEAR + self.count), factors, np.zeros(size))
        self.count += count
        return total([values, found.rest]) if found.rest else values
