"""The boundary between NumPy's arrays and the pointers of compiled code, and the basic operations on vectors.

Compiled loops check no bounds. So each pointer comes from here, where its array's type and length are validated.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports import numpy as capi
from cython.cimports.hpe_solvers.linalg.pointers import Doubles, Ints, Size, Sizes
from cython.cimports.libc.math import sqrt
from cython.cimports.libc.string import memmove

capi.import_array()


def _data(array: Any, kind: cython.int, length: Size) -> cython.p_void:
    if not (
        capi.PyArray_Check(array)
        and (capi.PyArray_TYPE(array) == kind or capi.PyArray_EquivTypenums(capi.PyArray_TYPE(array), kind))
        and capi.PyArray_ISCARRAY_RO(array)
    ):
        raise TypeError(f"Expected a contiguous array of {capi.PyArray_DescrFromType(kind)}, but got {array!r}.")
    if capi.PyArray_SIZE(array) != length:
        raise ValueError(f"Expected {length:,} entries, but got an array of shape {array.shape}.")
    return capi.PyArray_DATA(array)


def doubles(array: Any, length: Size) -> Doubles:
    """The entries of a contiguous array, which the caller must keep alive."""
    return cython.cast(Doubles, _data(array, capi.NPY_DOUBLE, length))


def ints(array: Any, length: Size) -> Ints:
    return cython.cast(Ints, _data(array, capi.NPY_INT, length))


def sizes(array: Any, length: Size) -> Sizes:
    return cython.cast(Sizes, _data(array, capi.NPY_INTP, length))


def vector(values: Any) -> Any:
    """The values as a contiguous array of doubles, which is copied only if necessary."""
    is_double = capi.PyArray_CheckExact(values) and capi.PyArray_TYPE(values) == capi.NPY_DOUBLE
    if is_double and capi.PyArray_ISCARRAY_RO(values):
        return values
    return capi.PyArray_FROM_OTF(values, capi.NPY_DOUBLE, capi.NPY_ARRAY_IN_ARRAY | capi.NPY_ARRAY_ENSUREARRAY)


def empty(length: Size) -> Any:
    shape: capi.npy_intp = length
    return capi.PyArray_EMPTY(1, cython.address(shape), capi.NPY_DOUBLE, 0)


def zeros(length: Size) -> Any:
    return _zeros(length, capi.NPY_DOUBLE)


@cython.cfunc
def _zeros(length: Size, kind: cython.int) -> Any:
    shape: capi.npy_intp = length
    return capi.PyArray_ZEROS(1, cython.address(shape), kind, 0)


def copied(values: Doubles, length: Size) -> Any:
    """A new array with these entries."""
    array = empty(length)
    copy(values, doubles(array, length), length)
    return array


def borrowed(values: Doubles, length: Size) -> Any:
    """An array over these entries, for a call that does not keep it. A user's function gets a copy instead."""
    shape: capi.npy_intp = length
    return capi.PyArray_SimpleNewFromData(1, cython.address(shape), capi.NPY_DOUBLE, values)


def store(values: Any, out: Doubles, length: Size) -> cython.int:
    """Copy what a Python function has returned."""
    array = vector(values)
    copy(doubles(array, length), out, length)
    return 0


def dot(a: Doubles, b: Doubles, length: Size) -> float:
    # Four sums that do not wait for one another, as the compiler may not reorder a single one.
    first = second = third = fourth = 0.0
    whole = length - length % 4
    for i in range(0, whole, 4):
        first += a[i] * b[i]
        second += a[i + 1] * b[i + 1]
        third += a[i + 2] * b[i + 2]
        fourth += a[i + 3] * b[i + 3]
    for i in range(whole, length):
        first += a[i] * b[i]
    return (first + third) + (second + fourth)


def norm(a: Doubles, length: Size) -> float:
    return sqrt(dot(a, a, length))


def copy(a: Doubles, out: Doubles, length: Size) -> cython.void:
    memmove(out, a, length * cython.sizeof(cython.double))


def fill(out: Doubles, value: float, length: Size) -> cython.void:
    for i in range(length):
        out[i] = value


def add_multiple(factor: float, a: Doubles, out: Doubles, length: Size) -> cython.void:
    for i in range(length):
        out[i] += factor * a[i]


class Buffers:
    """An object whose pointers stay valid for as long as it lives. New buffers are filled with zeros."""

    def __cinit__(self) -> None:
        self._arrays: list = []

    def keep(self, values: Any, length: Size) -> Doubles:
        """The values, which are only to be read, as they are not copied if they are contiguous doubles."""
        self._arrays.append(vector(values))
        return doubles(self._arrays[-1], length)

    def keep_indices(self, values: Any, length: Size, limit: Size) -> Sizes:
        """The same for indices, which must lie in [0, limit)."""
        self._arrays.append(np.ascontiguousarray(values, np.intp))
        indices = sizes(self._arrays[-1], length)
        for i in range(length):
            if not 0 <= indices[i] < limit:
                raise ValueError(f"The index {indices[i]} is outside a vector of {limit:,} entries.")
        return indices

    def new_doubles(self, length: Size) -> Doubles:
        return self.keep(zeros(length), length)

    def new_ints(self, length: Size) -> Ints:
        self._arrays.append(_zeros(length, capi.NPY_INT))
        return ints(self._arrays[-1], length)

    def new_sizes(self, length: Size) -> Sizes:
        self._arrays.append(_zeros(length, capi.NPY_INTP))
        return sizes(self._arrays[-1], length)
