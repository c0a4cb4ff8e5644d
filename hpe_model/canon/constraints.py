"""Which CVXPY constraint is which set, and how the set's multiplier gives CVXPY's dual."""

from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from hpe_model.canon import private
from hpe_model.canon.affine import MAPPED, NONLINEAR, Affine, grouped, grouping, side_by_side, stacked
from hpe_model.canon.combination import Combination
from hpe_model.canon.pieces import Piece
from hpe_model.canon.reader import Node, Reader
from hpe_solvers import functions as fn
from hpe_solvers.arrays import Array


@dataclass(frozen=True)
class Membership:
    piece: Piece
    #: From the piece's multiplier to the constraint's dual, flat.
    dual: Callable[[Array], Array] = np.copy


def membership(constraint: cp.Constraint, read: Reader) -> Membership | None:
    """The constraint as a set of the catalogue, or None if it is a cone that the catalogue lacks."""
    if isinstance(constraint, private.Equality | cp.Zero):
        return Membership(Piece.of_set(fn.Point(), read(constraint.expr)))
    if isinstance(constraint, private.Inequality | cp.NonPos | cp.NonNeg):
        excess = -constraint.expr if isinstance(constraint, cp.NonNeg) else constraint.expr
        return (None if excess.is_affine() else _ball(excess, read)) or _orthant(read(excess))
    if isinstance(constraint, cp.SOC):
        height, rest = constraint.args
        cones = [read(height), grouped(read(rest), rest.shape, constraint.axis if rest.ndim == 2 else None)]
        return Membership(
            Piece.of_set(fn.SecondOrderCone(), side_by_side(cones, height.size), height.size), np.negative
        )
    if isinstance(constraint, cp.PSD):
        shape = constraint.shape
        order = grouping(shape, (-2, -1))
        piece = Piece.of_set(fn.PsdCone(), read(constraint.expr).take(order), len(order) // shape[-1] ** 2)
        return Membership(piece, lambda x: -x[np.argsort(order)])
    return None


def _orthant(excess: Affine) -> Membership:
    slack = excess.offset == -np.inf
    if not slack.any():
        return Membership(Piece.of_set(fn.Box(-np.inf, 0.0), excess))
    box = fn.Box(-np.inf, np.where(slack, np.inf, 0.0))
    return Membership(Piece.of_set(box, excess.with_offset(np.where(slack, 0.0, excess.offset))))


class _NoBall(Exception):
    """The constraint has an atom that is nested, or outside the catalogue."""


def _ball(excess: Node, read: Reader) -> Membership | None:
    """excess ≤ 0 as balls or cones, if each row is one norm or one sum of squares, plus an affine rest."""

    def variable(node: Node) -> Affine:
        if not isinstance(node, cp.Variable):
            raise _NoBall
        return read(node)

    try:
        combination = Combination(excess, Reader(read.products, variable), variable)
    except _NoBall:
        return None
    affine, found, m = combination.affine, [found for _, found in combination.matches], excess.size
    kinds = {(type(each.atom), each.argument.size // each.count) for each in found}
    on_atoms = affine.columns >= NONLINEAR
    values, rest = affine.only(on_atoms), affine.only(~on_atoms)
    if len(kinds) != 1 or np.any(rest.columns >= MAPPED) or np.ptp(np.bincount(values.rows, minlength=m)):
        return None
    ((kind, width),), order = kinds, np.argsort(values.rows, kind="stable")
    if kind not in (fn.L1Norm, fn.Square) and (kind not in (fn.L2Norm, fn.LinfNorm) or len(order) != m):
        return None

    parts, weights = values.columns[order] - NONLINEAR, values.values[order]
    argument = stacked([each.argument for each in found]).take((width * parts[:, None] + np.arange(width)).ravel())
    argument = argument * np.repeat(np.sqrt(weights) if kind is fn.Square else weights, width)
    if rest.is_constant and np.all((rest.offset < 0) & np.isfinite(rest.offset)):
        return _of_radius(kind, argument, -rest.offset)
    if kind is fn.L2Norm and np.isfinite(rest.offset).all():
        cones = Piece.of_set(fn.SecondOrderCone(), side_by_side([-rest, argument], m), m)
        return Membership(cones, lambda x: -x[:: width + 1])
    return None


def _of_radius(kind: type, argument: Affine, limit: Array) -> Membership:
    """The dual of norm(u) ≤ limit is the dual norm of the ball's multiplier."""
    m, width = len(limit), argument.size // len(limit)

    def dual_norm(order: float, slope: Array | float = 1.0) -> Callable[[Array], Array]:
        return lambda x: np.linalg.norm(x.reshape(m, width), order, axis=1) / slope

    if kind is fn.Square:
        return Membership(Piece.of_set(fn.L2Ball(np.sqrt(limit)), argument, m), dual_norm(2, 2 * np.sqrt(limit)))
    if kind is fn.LinfNorm or width == 1:
        return Membership(
            Piece.of_set(fn.Box(-np.repeat(limit, width), np.repeat(limit, width)), argument), dual_norm(1)
        )
    if kind is fn.L1Norm:
        return Membership(Piece.of_set(fn.L1Ball(limit), argument, m), dual_norm(np.inf))
    return Membership(Piece.of_set(fn.L2Ball(limit), argument, m), dual_norm(2))
