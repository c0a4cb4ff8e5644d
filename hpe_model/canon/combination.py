"""An expression as an affine combination of atoms' values. The coefficients are the atoms' weights.

So sums, weights, indexing and Python loops around an atom need no rules of their own.
"""

from collections.abc import Callable

import numpy as np

from hpe_model.canon.affine import NONLINEAR, Affine, total
from hpe_model.canon.atoms import Match, match
from hpe_model.canon.reader import Node, Reader
from hpe_model.canon.spellings import respell


class Combination:
    """`affine` has one column, from `NONLINEAR` on, for each part of each of the `matches` in turn."""

    def __init__(self, expression: Node, arguments: Reader, other: Callable[[Node], Affine]) -> None:
        """`arguments` reads inside the atoms. `other` reads variables, and what the catalogue lacks."""
        self.matches: list[tuple[Node, Match]] = []
        self.count = 0
        self._arguments, self._other = arguments, other
        self._read = Reader(arguments.products, self._atom)
        self.affine = self._read(expression)

    def _atom(self, node: Node) -> Affine:
        if (plainer := respell(node)) is not None:
            return self._read(plainer)
        found = match(self._arguments, node)
        if found is None:
            return self._other(node)
        self.matches.append((node, found))
        values = Affine.of_columns(NONLINEAR + self.count, found.count) * found.factors
        self.count += found.count
        if found.count > node.size:
            values = values.gather(np.arange(found.count) // (found.count // node.size), node.size)
        return total([values, found.rest]) if found.rest else values
