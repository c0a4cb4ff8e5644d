"""`indicator`: constraints as a term of the objective."""

from collections.abc import Iterable

import cvxpy as cp

from hpe_model.canon import private


def indicator(constraints: cp.Constraint | Iterable[cp.Constraint], err_tol: float = 1e-3) -> cp.Expression:
    """CVXPY's `indicator` of one constraint or several: 0 where they hold, and +∞ elsewhere.

    Its `value` allows a violation of `err_tol`, which has no effect on a solve.
    """
    is_one = isinstance(constraints, cp.Expression)
    listed = list(constraints) if isinstance(constraints, Iterable) and not is_one else [constraints]
    for each in listed:
        if not isinstance(each, cp.Constraint):
            raise ValueError(f"indicator takes constraints, as in indicator(x >= 0), not a {type(each).__name__}.")
    return private.indicator(listed, err_tol)
