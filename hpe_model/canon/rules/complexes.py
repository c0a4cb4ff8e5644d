"""CVXPY's split into real and imaginary parts, kept to the parts of a problem that are complex."""

from typing import Any

import cvxpy as cp
import numpy as np

from hpe_model.canon import private
from hpe_model.canon.expressions.reader import Node
from hpe_model.canon.expressions.tree import reading
from hpe_model.canon.rules.rounding import without_rounding

# The nodes that use the real or the imaginary part of their argument as a row of its own.
_SPLITTING = (private.Equality, cp.Zero, cp.real, cp.imag)
# CVXPY's cone form has no rule for these, even on a real argument.
_COMPLEX_ATOMS = (cp.real, cp.imag, cp.conj)


class RealParts(private.Complex2Real):
    """CVXPY rewrites real atoms too: `abs` becomes a norm, which hides its structure and can break the DCP rules."""

    def apply(self, problem: cp.Problem) -> tuple[cp.Problem, Any]:
        self._in_constraint = False
        self._is_complex: dict[int, bool] = {}
        self._parts: dict[tuple[int, bool], tuple[Any, Any]] = {}
        try:
            return super().apply(problem)
        finally:
            del self._is_complex, self._parts

    def canonicalize_tree(self, node: Node, real2imag: Any, leaves: Any) -> tuple[Any, Any]:
        """A shared subtree is split once, where CVXPY would copy it for each parent."""
        if not self._has_complex_part(node):
            return node, None
        if (key := (id(node), self._in_constraint)) not in self._parts:
            self._parts[key] = self._split(node, real2imag, leaves)
        return self._parts[key]

    def _has_complex_part(self, node: Node) -> bool:
        if id(node) not in self._is_complex:
            children = [node.objective, *node.constraints] if isinstance(node, cp.Problem) else node.args
            is_own = node.is_complex() if isinstance(node, private.Leaf) else isinstance(node, _COMPLEX_ATOMS)
            self._is_complex[id(node)] = is_own or any(map(self._has_complex_part, children))
        return self._is_complex[id(node)]

    def _split(self, node: Node, real2imag: Any, leaves: Any) -> tuple[Any, Any]:
        if isinstance(node, cp.Constraint) and not self._in_constraint:
            self._in_constraint = True
            try:
                return super().canonicalize_tree(node, real2imag, leaves)
            finally:
                self._in_constraint = False
        if isinstance(node, private.indicator):
            real2imag.update({each.id: private.lin_utils.get_id() for each in node.args if each.is_complex()})
            parts = [part for each in node.args for part in self.canonicalize_tree(each, real2imag, leaves)]
            parts = [part for part in parts if part is not None]
            return private.indicator([c for part in parts for c in (part if isinstance(part, list) else [part])]), None
        return super().canonicalize_tree(node, real2imag, leaves)

    def canonicalize_expr(self, node: Node, reals: list[Node], imaginaries: list[Node], *maps: Any) -> tuple[Any, Any]:
        is_real = all(real is not None and other is None for real, other in zip(reals, imaginaries, strict=True))
        if is_real and isinstance(node, private.Atom) and not isinstance(node, _COMPLEX_ATOMS):
            return node.copy(reals), None
        if isinstance(node, cp.Variable):
            self._keep_structure(node)
        if isinstance(node, cp.quad_over_lin):  # CVXPY stacks the parts entry by entry, whatever the axis
            squares = [node.copy([part, reals[1]]) for part in (reals[0], imaginaries[0]) if part is not None]
            return sum(squares[1:], squares[0]), None
        if isinstance(node, private.Atom) and type(node) not in self.canon_methods:
            raise cp.SolverError(
                f"CVXPY has no rule for {type(node).__name__} of a complex argument. "
                "Write the real and imaginary parts apart."
            )
        if type(node) is cp.Constant and node.is_imag() and abs(node.value.real).max() > 0:
            return cp.Constant(node.value.real), cp.Constant(node.value.imag)  # CVXPY drops a real part below 1e-5
        if self._in_constraint and not is_real and isinstance(node, _SPLITTING) and node.size:
            reals, imaginaries = self._without_rounding(node, reals, imaginaries)
        return super().canonicalize_expr(node, reals, imaginaries, *maps)

    def _keep_structure(self, variable: cp.Variable) -> None:
        """CVXPY makes the parts of a variable without its attributes, unless it finds them made."""
        if variable.is_imag() and variable.is_hermitian():
            raise cp.SolverError(
                f"The variable {variable.name()} is both imaginary and Hermitian, which CVXPY cannot reduce. "
                "Declare it Hermitian, and add the constraint that its real part is zero."
            )
        if kept := {name: own for name in ("symmetric", "diag", "sparsity") if (own := variable.attributes[name])}:
            real, imaginary = cp.Variable(variable.shape, **kept), cp.Variable(variable.shape, **kept)
            self.canon_methods._variables.setdefault(variable, (None if variable.is_imag() else real, imaginary))

    def _without_rounding(
        self, node: Node, reals: list[Node], imaginaries: list[Node]
    ) -> tuple[list[Node], list[Node]]:
        """The parts of the node's arguments. If an equality must change, its right side moves to the left."""
        parts = [_difference(sides, node.shape) for sides in (reals, imaginaries)]
        if not all(part.is_affine() for part in parts):
            return reals, imaginaries
        self.update_parameters(node)
        with reading():
            real, imaginary = without_rounding(parts[0], parts[1], self.var_id_map)
        if real is parts[0] and imaginary is parts[1]:
            return reals, imaginaries
        zeros = [cp.Constant(np.zeros(node.shape))] * (len(reals) - 1)
        return [real, *zeros], [imaginary, *zeros]


def _difference(sides: list[Node | None], shape: tuple[int, ...]) -> Node:
    """The first side minus the second, if there is one. None stands for zero."""
    terms = [side if first else -side for side, first in zip(sides, (True, False), strict=False) if side is not None]
    return sum(terms, cp.Constant(np.zeros(shape)))
