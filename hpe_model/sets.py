"""`indicator`: constraints as a term of the objective."""

from collections.abc import Iterable
from typing import Any

import cvxpy as cp

from hpe_model.canon import private


class _Alias(type(private.indicator)):  # type: ignore[misc]
    def __instancecheck__(cls, instance: Any) -> bool:
        return isinstance(instance, private.indicator)


class indicator(metaclass=_Alias):
    """CVXPY's `indicator` of one constraint or several: 0 where they hold, and +∞ elsewhere.

    Its `value` allows a violation of `err_tol`, which has no effect on a solve.
    """

    def __new__(cls, constraints: cp.Constraint | Iterable[cp.Constraint], err_tol: float = 1e-3) -> Any:
        """An object of CVXPY's own class, which is the only one that its other solvers take."""
        is_one = isinstance(constraints, cp.Expression)
        listed = list(constraints) if isinstance(constraints, Iterable) and not is_one else [constraints]
        for each in listed:
            if not isinstance(each, cp.Constraint):
                raise ValueError(f"indicator takes constraints, as in indicator(x >= 0), not a {type(each).__name__}.")
        return private.indicator(listed, err_tol)
