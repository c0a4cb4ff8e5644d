"""The convex constraints that say that a quasiconvex objective is at most a given level.

CVXPY's reduction does most of this. Its sets for `ceil`, `floor` and `sign` are the closures of open sets, so a point
on their boundary has the wrong value, and at a whole level they leave out a whole interval. Some other sets
are wrong too, above all for a vector of levels.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from hpe_model.canon import private
from hpe_model.canon.expressions.data import array_of
from hpe_model.canon.expressions.reader import Node
from hpe_model.canon.rules.cone_rules import cone_rules
from hpe_solvers.linalg.tolerances import FINEST

# The atoms whose values are whole numbers.
STEPS = (cp.ceil, cp.floor, cp.length, cp.sign)
# A strict inequality must hold by this much. CVXPY rounds to this precision before it evaluates `ceil` and `floor`.
MARGIN = cp.settings.ATOM_EVAL_TOL
# The same for `sign`, which CVXPY evaluates without rounding.
SIGN_MARGIN = 1e-7


def is_stepwise(node: Node) -> bool:
    """Whether the expression takes isolated values only."""
    return isinstance(node, STEPS) or node.is_constant() or (bool(node.args) and all(map(is_stepwise, node.args)))


def domain(node: Node) -> list[cp.Constraint]:
    """Those constraints of the expression's domain that are convex by the DQCP rules."""
    return [constraint for constraint in node.domain if constraint.is_dqcp()]


class Sublevels(private.Dqcp2Dcp):
    """`typical` gives an expression's value at a known point, by which cones are scaled.

    With `inward`, closed inequalities get a margin too, so that a slight violation cannot change a step's value.
    With `far_ends`, a strict inequality holds by a whole step: floor(x) ≤ 3 becomes x ≤ 3.
    """

    def __init__(self, typical: Callable[[Node], Any], inward: bool = False, far_ends: bool = False) -> None:
        super().__init__()
        self._typical = typical
        self.canon_methods = cone_rules()
        self._inward, self._strict_margin = float(inward), 1.0 if far_ends else MARGIN

    def convex(self, constraints: list[cp.Constraint]) -> list[Any]:
        """DCP constraints for these DQCP ones. True stands for one that always holds, and False for an empty set."""
        # The inverse of a monotone function forgets its domain, and so does a level that every value meets.
        domains = [each for old in constraints if not old.is_dcp() for side in old.args for each in domain(side)]
        with np.errstate(all="ignore"):
            found = [
                each for constraint in (*constraints, *domains) for each in self._canonicalize_constraint(constraint)
            ]
            return [each() if callable(each) else each for each in found]

    def _canonicalize_constraint(self, constraint: cp.Constraint) -> list[Any]:
        if constraint.is_dcp():
            return self._kept(constraint)
        if isinstance(constraint, cp.NonNeg | cp.NonPos):
            constraint = _at_most(constraint.expr, 0.0, 1 if isinstance(constraint, cp.NonPos) else -1)
        side = 1 if constraint.args[1].is_constant() else -1
        function, constant = constraint.args[::side]
        if (found := self._bounded(function, level := array_of(constant, finite=False), side)) is not None:
            return found
        if np.isfinite(level).all():
            # CVXPY inverts `exp` and powers by the level's declared sign, and recurses for ever on a constant zero.
            signs = {"nonneg": True} if np.all(level >= 0) else {"nonpos": bool(np.all(level <= 0))}
            constraint = _at_most(function, cp.Parameter(level.shape, value=level, **signs), side)
        return super()._canonicalize_constraint(constraint)

    def _kept(self, constraint: cp.Constraint) -> list[Any]:
        """A convex constraint keeps its structure. An inverse of a monotone function may have made a side infinite."""
        if isinstance(constraint, private.Inequality):
            for side, impossible in zip(constraint.args, (np.inf, -np.inf), strict=True):
                if side.is_constant() and np.any(array_of(side, finite=False) == impossible):
                    return [False]
        return [constraint]

    def _bounded(self, function: Node, level: Any, side: int) -> list[Any] | None:
        """The set where side · function ≤ side · level. None leaves it to CVXPY."""
        if np.any(side * level == -np.inf):
            return [False]
        if function.size == 1:
            level = np.array(side * np.min(side * level))
        if isinstance(function, cp.sign):  # first, because CVXPY takes sign(0) = −1 for nonnegative
            return self._sign(function.args[0], side * level.item(), side)
        if (side * function).is_nonneg() and np.any(side * level < 0):
            return [False]
        limit = 0.0 if (side * function).is_nonpos() else np.inf  # no value is beyond it
        if np.all(side * level >= limit):
            return [True]
        level = side * np.minimum(side * level, limit)
        if inner := self._inverted(function, level, side):
            return self._canonicalize_constraint(_at_most(*inner, side))
        if isinstance(function, cp.length):
            if (whole := int(_whole(level, side))) >= function.args[0].size:
                return [True]
            (vector,), cones = self._canon_args(function)
            return [cp.vec(vector, order="F")[whole:] == 0, *cones]
        if any(each.is_constant() for each in function.args):
            return None
        if isinstance(function, cp.multiply):
            return self._product(function, np.abs(level))
        return self._ratio(function, level, side) if isinstance(function, private.DivExpression) else None

    def _inverted(self, function: Node, level: Any, side: int) -> tuple[Node, Any] | None:
        """A simpler function and a level that give the same set, where CVXPY's would be wrong."""
        argument = next(each for each in function.args if not each.is_constant())
        if isinstance(function, cp.ceil | cp.floor):
            is_strict = isinstance(function, cp.floor) == (side > 0)
            margin = 1 - self._strict_margin if is_strict else -self._inward * MARGIN
            return argument, _whole(level, side) + side * margin
        if isinstance(function, private.AddExpression):  # CVXPY subtracts only one of the constants
            return argument, level - sum(array_of(each) for each in function.args if each is not argument)
        if isinstance(function, cp.Power) and argument.is_nonpos() and function.is_decr(0) and function.p.value > 1:
            return function.copy([-argument]), level  # CVXPY takes the positive root
        if isinstance(function, cp.logistic):  # CVXPY's exp(level) overflows
            return argument, level + np.log(-np.expm1(-level))
        if isinstance(function, cp.max | cp.min) and np.ndim(level):  # CVXPY spreads the levels along the last axis
            level = np.broadcast_to(level, function.shape)
            return argument, level if function.keepdims else np.expand_dims(level, function.axis)
        if isinstance(function, cp.dist_ratio) and level > 1:  # its domain is where it is at most 1
            return function, 1.0
        return None

    def _product(self, product: Node, least: Any) -> list[Any]:
        """|x|·|y| ≥ least, as a power cone whose two sides have like sizes. CVXPY's x ≥ least / y has not."""
        first, second = (np.abs(self._typical(each)) for each in product.args)
        balance = np.where((first * second > 0) & (first * second < np.inf), np.sqrt(second / first), 1.0)
        factors, cones = self._canon_args(product)
        x, y = (new if old.is_nonneg() else -new for old, new in zip(product.args, factors, strict=True))
        sides = cp.multiply(balance, x), cp.multiply(1 / balance, y), cp.Constant(np.sqrt(least))
        # CVXPY 1.9.0 would not broadcast for added zeros.
        ones = np.ones(np.broadcast_shapes(product.shape, least.shape))
        return [cp.PowCone3D(*(cp.vec(cp.multiply(ones, side), order="F") for side in sides), 0.5), *cones]

    def _ratio(self, ratio: Node, level: Any, side: int) -> list[Any]:
        """x ≤ level · y or its reverse, entry by entry. CVXPY takes the inner product of the levels with y."""
        (x, y), cones = self._canon_args(ratio)
        signs = side * (1.0 if ratio.args[1].is_nonneg() else -1.0) * np.isfinite(level)
        return [cp.multiply(signs, x) <= cp.multiply(np.where(signs, signs * level, 0.0), y), *cones]

    def _sign(self, argument: Node, signed_level: float, side: int) -> list[Any]:
        if not -1 <= signed_level < 1:
            return [signed_level >= 1]
        margin = SIGN_MARGIN * (self._inward if side > 0 else 1.0)
        return self._canonicalize_constraint(_at_most(argument, -side * margin, side))


def _at_most(function: Node, level: Any, side: int) -> cp.Constraint:
    """side · function ≤ side · level."""
    return function <= level if side > 0 else function >= level


def _whole(level: Any, side: int) -> Any:
    """The nearest whole numbers on the allowed side of the levels. 0.3 / 0.1 counts as whole."""
    return side * np.floor(side * level + FINEST * np.abs(level))
