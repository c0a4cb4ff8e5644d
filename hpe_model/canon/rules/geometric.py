"""CVXPY's change to logarithms, which makes a geometric program convex."""

from typing import Any

import cvxpy as cp

from hpe_model.canon import private
from hpe_model.canon.expressions.reader import Node


class Logarithms(private.Dgp2Dcp):
    """A shared subtree is converted once, where CVXPY would copy it for each parent."""

    def apply(self, problem: cp.Problem) -> tuple[cp.Problem, Any]:
        self._converted: dict[int, tuple[Node, Node]] = {}
        try:
            return super().apply(problem)
        finally:
            del self._converted

    def canonicalize_tree(self, node: Node, **options: Any) -> tuple[Node, list[cp.Constraint]]:
        """The new node, and the constraints that it needs and that were not returned before."""
        if id(node) in self._converted:
            return self._converted[id(node)][1], []
        plain = node
        if isinstance(node, cp.quad_over_lin) and node.axis is not None:  # CVXPY's rule would sum over all axes
            plain = cp.sum(cp.square(node.args[0]), axis=node.axis, keepdims=node.keepdims) / node.args[1]
        converted, constraints = super().canonicalize_tree(plain, **options)
        self._converted[id(node)] = node, converted
        return converted, constraints
