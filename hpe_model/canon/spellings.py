"""Compositions that are one atom of the catalogue under another name."""

import cvxpy as cp

from hpe_model.canon.reader import Node

_EVEN = (cp.Pnorm, cp.norm_inf, cp.quad_over_lin, cp.huber)


def respell(node: Node) -> Node | None:
    """An equal expression with one atom less, if there is one."""
    inner = node.args[0] if node.args else None
    if isinstance(node, cp.Power) and node.p.value == 1:
        return inner
    if inner is None or not isinstance(inner, cp.Expression) or inner.is_affine():
        return None
    squared = isinstance(node, cp.Power) and node.p.value == 2
    if isinstance(inner, cp.abs) and (squared or isinstance(node, _EVEN)):
        return node.copy([inner.args[0], *node.args[1:]])
    if isinstance(inner, cp.abs) and isinstance(node, cp.max):
        return _like(node, cp.norm_inf(inner.args[0], axis=node.axis))
    if isinstance(inner, cp.Pnorm) and inner.p == 2:
        if squared:
            return _like(node, cp.quad_over_lin(inner.args[0], 1, axis=inner.axis))
        if isinstance(node, cp.quad_over_lin | cp.Pnorm) and node.axis is None and getattr(node, "p", 2) == 2:
            return _like(node, node.copy([inner.args[0], *node.args[1:]]))
    if isinstance(node, cp.norm1 | cp.abs) and (inner.is_nonneg() or inner.is_nonpos()):
        size = inner if inner.is_nonneg() else -inner
        return size if isinstance(node, cp.abs) else _like(node, cp.sum(size, axis=node.axis))
    return None


def _like(node: Node, expression: Node) -> Node:
    return cp.reshape(expression, node.shape, order="F")
