"""Which CVXPY constraint is which set, and how the set's multiplier gives CVXPY's dual."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import cvxpy as cp
import numpy as np

from hpe_model.canon import private
from hpe_model.canon.expressions.affine import NONLINEAR, Affine, flat, grouped, grouping, side_by_side, stacked
from hpe_model.canon.expressions.data import array_of
from hpe_model.canon.expressions.pieces import Piece
from hpe_model.canon.expressions.reader import Node, Reader
from hpe_model.canon.rules.combination import Combination, Nested
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.model import atoms as fn
from hpe_solvers.model.atoms.jacobians import quotient


@dataclass(frozen=True)
class Membership:
    piece: Piece
    #: From the piece's multiplier to the constraint's dual, flat. Pieces that share it may be given to it end to end.
    dual: Callable[[Array], Array] = np.asarray
    #: How many entries of the multiplier make one of the dual.
    width: int = 1
    #: What each entry of that dual is still to be divided by.
    divisors: Array | None = None


def membership(constraint: cp.Constraint, read: Reader) -> Membership | None:
    """The constraint as a set of the catalogue, or None if it has no entries."""
    if isinstance(constraint, private.Equality | cp.Zero):
        found = Membership(Piece.of_set(fn.Point(), read(constraint.expr)))
    elif isinstance(constraint, private.Inequality | cp.NonPos | cp.NonNeg):
        excess = -constraint.expr if isinstance(constraint, cp.NonNeg) else constraint.expr
        found = (None if excess.is_affine() else _ball(excess, read)) or Membership(Piece.of_excess(read(excess)))
    elif constraint.size == 0:
        return None
    else:
        found = cone_membership(constraint, _entries(constraint, read))
    return found if found.piece.argument.size else None


def _entries(cones: Node, read: Reader) -> Affine:
    """In the order of CVXPY's cone form: cone by cone, except that a PSD constraint is flattened as it is."""
    if isinstance(cones, cp.SOC | cp.PowConeND):
        sides = [grouped(read(side), side.shape, cones.axis if side.ndim == 2 else None) for side in cones.args]
        return side_by_side(sides, cones.num_cones())
    if isinstance(cones, cp.ExpCone | cp.PowCone3D):
        return side_by_side([read(side) for side in cones.args], cones.num_cones())
    if isinstance(cones, cp.PSD):
        return read(cones.expr)
    if isinstance(cones, cp.FiniteSet):
        raise cp.SolverError(
            "HPE solves continuous convex problems, and does not take the constraint FiniteSet. "
            "Relax it, or use a mixed-integer solver such as HIGHS."
        )
    raise cp.SolverError(
        f"HPE does not know the constraint class {type(cones).__name__}. Write the constraint with ==, <=, >> or "
        'the cones SOC, ExpCone and PowCone3D. If CVXPY can convert it to these, solver="HPE" takes it as it is.'
    )


def cone_membership(cones: Node, entries: Affine) -> Membership:
    """A constraint of CVXPY's on cones, whose entries are given."""
    cone: fn.Atom
    if isinstance(cones, cp.PSD):
        order = grouping(cones.shape, (-2, -1))
        piece = Piece.of_set(fn.PsdCone(), entries.take(order) if len(cones.shape) > 2 else entries, cones.num_cones())
        return Membership(piece, (lambda x: -x[np.argsort(order)]) if len(cones.shape) > 2 else np.negative)
    if isinstance(cones, cp.PowCone3D):
        alpha = flat(array_of(cones.alpha))
        cone = fn.PowerCone(np.column_stack([alpha, 1 - alpha]))
    elif isinstance(cones, cp.PowConeND):
        alpha = np.atleast_2d(np.moveaxis(array_of(cones.alpha), cones.axis, -1))
        cone = fn.PowerCone(alpha / alpha.sum(axis=1, keepdims=True))
    else:
        cone = fn.SecondOrderCone() if isinstance(cones, cp.SOC) else fn.ExponentialCone()
    return Membership(Piece.of_set(cone, entries, cones.num_cones()), np.negative)


def _ball(excess: Node, read: Reader) -> Membership | None:
    """excess ≤ 0 as balls or cones, if each row is one norm or one sum of squares, plus an affine rest."""
    known = len(read.products.all)
    try:
        combination = Combination(excess, read, lifting=False)
    except Nested:
        return None
    affine, found, m = combination.affine, [found for _, found in combination.matches], excess.size
    kinds = {(type(each.atom), each.argument.size // each.count) for each in found}
    if len(kinds) != 1:
        return None
    ((kind, width),), whole = kinds, stacked([each.argument for each in found])
    if kind not in (fn.L1Norm, fn.Square, fn.L2Norm, fn.LinfNorm):
        return None
    if (
        m == 1 == len(affine.columns) == combination.count and affine.columns[0] >= NONLINEAR
    ):  # the common case of one norm with a constant bound, as a loop makes many of
        rest, weights, argument = Affine.constant(affine.offset), affine.values, whole
    else:
        on_atoms = affine.columns >= NONLINEAR
        values, rest = affine.only(on_atoms), affine.only(~on_atoms)
        counts, order = np.bincount(values.rows, minlength=m), np.argsort(values.rows, kind="stable")
        if np.any(counts != (counts[0] if kind in (fn.L1Norm, fn.Square) else 1)) or not counts[0]:
            return None
        parts, weights = values.columns[order] - NONLINEAR, values.values[order]
        argument = whole.take((width * parts[:, None] + np.arange(width)).ravel())
    if any(product.argument.columns.max(initial=0) >= NONLINEAR for product in read.products.all[known:]):
        return None
    argument = argument * (np.sqrt(weights) if kind is fn.Square else weights).repeat(width)
    if rest.is_constant and np.isfinite(rest.offset).all() and (rest.offset < 0).all():
        return _of_radius(kind, argument, -rest.offset)
    if kind is fn.L2Norm and np.isfinite(rest.offset).all():
        cones = Piece.of_set(fn.SecondOrderCone(), side_by_side([-rest, argument], m), m)
        return Membership(cones, _heads(width + 1), width + 1)
    return None


def _of_radius(kind: type, argument: Affine, limit: Array) -> Membership:
    """The dual of norm(u) ≤ limit is the dual norm of the ball's multiplier."""
    m, width = len(limit), argument.size // len(limit)
    if kind is fn.Square:
        radius = np.sqrt(limit)
        return Membership(Piece.of_set(fn.L2Ball(radius), argument, m), Norms(2, width), width, 2 * radius)
    if kind is fn.LinfNorm or width == 1:
        bound = limit[0] if m == 1 else limit.repeat(width)
        return Membership(Piece.of_set(fn.Box(-bound, bound), argument), Norms(1, width), width)
    if kind is fn.L1Norm:
        return Membership(Piece.of_set(fn.L1Ball(limit), argument, m), Norms(np.inf, width), width)
    return Membership(Piece.of_set(fn.L2Ball(limit), argument, m), Norms(2, width), width)


@dataclass(frozen=True)
class Norms:
    """The norm of each `width` consecutive entries."""

    order: float
    width: int

    def __call__(self, x: Array) -> Array:
        return np.abs(x) if self.width == 1 else np.linalg.norm(x.reshape(-1, self.width), self.order, axis=1)

    def slopes(self, x: Array) -> Array:
        """For each entry, the derivative of its norm."""
        if self.order == 2:
            return quotient(x, self(x).repeat(self.width))
        is_largest = np.abs(x).reshape(-1, self.width).argmax(axis=1)[:, None] == np.arange(self.width)
        return np.sign(x) * (1 if self.order == 1 else is_largest.ravel())


@cache
def _heads(width: int) -> Callable[[Array], Array]:
    return lambda x: -x[::width]
