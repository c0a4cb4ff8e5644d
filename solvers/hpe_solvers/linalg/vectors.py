"""Tests and reductions of arrays. On short ones they take a tenth of NumPy's time, and on long ones no temporary."""

from typing import Any

import cython
import numpy as np
from cython.cimports.hpe_solvers.linalg.averages import max_norm
from cython.cimports.hpe_solvers.linalg.pointers import Size, dot, doubles, sizes, vector
from cython.cimports.libc.math import INFINITY, fabs


def largest(values: Any) -> float:
    """The largest absolute value, which is 0 if there is none, and NaN if any is."""
    values = vector(values)
    n = cython.cast(Size, values.size)
    return max_norm(doubles(values, n), n)


def is_finite(values: Any) -> bool:
    values = vector(values)
    n: Size = values.size
    v = doubles(values, n)
    # The sum of squares is quick, but it can overflow.
    return dot(v, v, n) < INFINITY or largest(values) < INFINITY


def has_infinite(values: Any) -> bool:
    values = vector(values)
    n: Size = values.size
    v = doubles(values, n)
    for i in range(n):  # noqa: SIM110
        if fabs(v[i]) == INFINITY:
            return True
    return False


def is_consecutive(indices: Any) -> bool:
    """Whether each is one more than the last."""
    indices = np.ascontiguousarray(indices, np.intp)
    n: Size = indices.size
    v = sizes(indices, n)
    for i in range(n):  # noqa: SIM110
        if v[i] != v[0] + i:
            return False
    return True


def is_constant(values: Any, value: float) -> bool:
    """Whether every entry has this value."""
    values = vector(values)
    n: Size = values.size
    v = doubles(values, n)
    for i in range(n):  # noqa: SIM110
        if v[i] != value:
            return False
    return True
