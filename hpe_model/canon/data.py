"""The numbers in a tree, as checked float64."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from hpe_solvers.arrays import Array, Matrix
from hpe_solvers.linear.matrices import dense


def matrix_of(node: cp.Expression, finite: bool = True) -> Matrix:
    """The value of a constant expression, dense or sparse as it was given. It may be the user's own array."""
    value = node.value
    if value is None:
        unset = ", ".join(parameter.name() for parameter in node.parameters() if parameter.value is None)
        raise cp.error.ParameterError(f"The parameter {unset} has no value. Give it one before solving.")
    if np.iscomplexobj(value):
        raise cp.SolverError("HPE does not take complex data. Write the real and imaginary parts apart.")
    value = sp.coo_array(value, dtype=float) if sp.issparse(value) else np.asarray(value, dtype=float)
    entries = value.data if sp.issparse(value) else value
    if not np.isfinite(entries).all():
        if np.isnan(entries).any():
            raise ValueError(f"A constant of shape {node.shape} holds NaN. Remove or fill in those entries.")
        if finite:
            raise ValueError(f"A coefficient of shape {node.shape} is infinite. Only bounds may be; use finite data.")
    return value


def array_of(node: cp.Expression, finite: bool = True) -> Array:
    return dense(matrix_of(node, finite))


def number_of(node: cp.Expression) -> float:
    return float(array_of(node).item())
