"""CVXPY's rules that write an atom with cones, with our replacements for those that change the problem or fail."""

from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from hpe_model.canon import private
from hpe_model.canon.expressions.reader import Node
from hpe_model.canon.rules.quadratics import as_squares, convex_matrix
from hpe_model.canon.rules.spellings import in_columns

# The atoms that reduce along axes, and whose rules in CVXPY hold only for a vector or for one axis of a matrix.
_REDUCING = (cp.max, cp.min, cp.norm1, cp.norm_inf, cp.Pnorm, cp.PnormApprox, cp.log_sum_exp, cp.sum_largest)

Written = tuple[Node, list[cp.Constraint]]


def cone_rules() -> dict[type, Callable[..., Written]]:
    """A table of our own. CVXPY's, which other solvers use, stays as it is."""
    power_cones = {} if private.in_perspective() else _WITH_POWER_CONES  # CVXPY cannot take their perspective
    return {**private.CANON_METHODS, **_REPLACEMENTS, **power_cones}


def with_our_rules(reduction: private.Dcp2Cone) -> private.Dcp2Cone:
    reduction.cone_canon_methods = cone_rules()
    reduction.quad_canon_methods = {**reduction.quad_canon_methods, cp.QuadForm: _quadratic_objective}
    return reduction


def _along_axes(node: Node, arguments: list[Node], solver_context: Any = None) -> Written:
    """Any reduction, as that of a vector or of the columns of a matrix."""
    rule, argument = private.CANON_METHODS[type(node)], arguments[0]
    if not node.keepdims and argument.ndim <= 2 and (isinstance(node.axis, int) or argument.ndim < 2):
        return rule(node, arguments, solver_context=solver_context)
    plain, whole = copy(node), node.size == 1
    plain.args = [cp.vec(argument, order="F") if whole else in_columns(argument, node), *arguments[1:]]
    plain.axis, plain.keepdims = None if whole else 0, False
    private.update_shape(plain)
    stand_in, cones = rule(plain, plain.args, solver_context=solver_context)
    return cp.reshape(stand_in, node.shape, order="F"), cones


def _quadratic_form(node: Node, arguments: list[Node], solver_context: Any = None) -> Written:
    return private.Dcp2Cone(solver_context=solver_context).canonicalize_tree(as_squares(node, arguments[0]), False)


def _quadratic_objective(node: Node, arguments: list[Node], solver_context: Any = None) -> Any:
    form, constraints = private.QUAD_CANON_METHODS[cp.QuadForm](node, arguments, solver_context=solver_context)
    if not (matrix := node.args[1]).parameters():
        matrix = cp.Constant(convex_matrix(matrix))
    elif isinstance(matrix, private.Wrap):  # CVXPY applies this rule once, for all values of the parameters
        matrix = cp.CallbackParam(partial(convex_matrix, matrix), matrix.shape)
    return form.copy([form.args[0], matrix]), constraints


def _sum_of_squares(node: Node, arguments: list[Node], solver_context: Any = None) -> Written:
    """‖x‖ ≤ s and s² ≤ ty."""
    t, s, ones = cp.Variable(node.size), cp.Variable(node.size), np.ones(node.size)
    cones = [cp.SOC(s, in_columns(arguments[0], node)), cp.PowCone3D(t, ones * cp.sum(arguments[1]), s, 0.5)]
    return cp.reshape(t, node.shape, order="F"), cones


# CVXPY's second-order cones for these atoms add one variable to another or to 1, and so lose the smaller if the two
# differ greatly. In a power cone each has a row of its own.
_WITH_POWER_CONES = private.by_class(
    {
        cp.PowerApprox: private.CANON_METHODS[cp.Power],
        cp.GeoMeanApprox: private.CANON_METHODS[cp.GeoMean],
        cp.quad_over_lin: _sum_of_squares,
    }
)
_REPLACEMENTS = private.by_class({**dict.fromkeys(_REDUCING, _along_axes), cp.QuadForm: _quadratic_form})
