"""CVXPY's split into real and imaginary parts, kept to the parts of a problem that are complex."""

from typing import Any

import cvxpy as cp

from hpe_model.canon import private
from hpe_model.canon.reader import Node


class RealParts(private.Complex2Real):
    """CVXPY rewrites real atoms too: `abs` becomes a norm, which hides its structure and can break the DCP rules."""

    def canonicalize_tree(self, node: Node, real2imag: Any, leaves: Any) -> tuple[Any, Any]:
        if not _has_complex_leaf(node):
            return node, None
        if isinstance(node, private.indicator):
            real2imag.update({each.id: private.lin_utils.get_id() for each in node.args if each.is_complex()})
            parts = [part for each in node.args for part in self.canonicalize_tree(each, real2imag, leaves)]
            parts = [part for part in parts if part is not None]
            return private.indicator([c for part in parts for c in (part if isinstance(part, list) else [part])]), None
        return super().canonicalize_tree(node, real2imag, leaves)

    def canonicalize_expr(self, node: Node, reals: list[Node], imaginaries: list[Node], *maps: Any) -> tuple[Any, Any]:
        is_real = all(real is not None and other is None for real, other in zip(reals, imaginaries, strict=True))
        if is_real and isinstance(node, private.Atom):
            return node.copy(reals), None
        return super().canonicalize_expr(node, reals, imaginaries, *maps)


def _has_complex_leaf(node: Node) -> bool:
    if isinstance(node, cp.Problem):
        return any(map(_has_complex_leaf, [node.objective, *node.constraints]))
    return node.is_complex() if isinstance(node, private.Leaf) else any(map(_has_complex_leaf, node.args))
