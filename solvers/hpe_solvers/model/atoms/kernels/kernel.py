"""An atom's prox and gradient as compiled loops call them, and the kernels that are made of others."""

from collections.abc import Sequence
from typing import Any

import cython
import numpy as np
from cython.cimports import numpy as capi
from cython.cimports.hpe_solvers.linalg.pointers import (
    Buffers,
    Doubles,
    Parameter,
    Size,
    copied,
    copy,
    doubles,
    empty,
    fill,
    item,
    store,
    vector,
)
from cython.cimports.libc.math import NAN

from hpe_solvers.linalg.arrays import Array

capi.import_array()

# Newton's method doubles its digits, so the step that follows one this small would be lost in rounding.
LAST_STEP = 1e-9
# Far from the root of an exponential a step gains one unit of the logarithm, so the limit is the range of doubles.
MAX_STEPS = int(np.log(np.finfo(float).max) - np.log(np.finfo(float).smallest_subnormal))


class Kernel(Buffers):
    """An atom g on `count` consecutive arguments of `width` entries. It may have a work space, so it serves one thread.

    There is a step t for each entry. An atom without `uneven_steps` reads the first of each argument.
    """

    def __init__(self, count: Size, width: Size) -> None:
        if count < 0 or width < (count > 0):
            raise ValueError(f"An atom cannot take {count:,} arguments of {width:,} entries.")
        self.count, self.width, self.size = count, width, count * width

    def parameter(self, numbers: Any, length: Size) -> Parameter:
        """One number, or so many."""
        numbers = vector(numbers)
        is_shared = capi.PyArray_SIZE(numbers) == 1
        return Parameter(self.keep(numbers, 1 if is_shared else length), 0 if is_shared else 1)

    def prox(self, v: Doubles, t: Doubles, u: Doubles) -> cython.int:
        """The u that minimises g(u) + Σ (uⱼ − vⱼ)²/(2tⱼ). It must not share memory with v or t."""
        with cython.gil:
            raise NotImplementedError

    def gradient(self, u: Doubles, x: Doubles) -> cython.int:
        """x = ∇g(u)."""
        with cython.gil:
            raise NotImplementedError

    # The kernel of a `Compiled` atom also has those of these four members of `Atom` that apply to it.

    def value(self, u: Doubles, out: Doubles) -> cython.void:
        fill(out, NAN, self.count)

    def conjugate(self, x: Doubles, out: Doubles) -> cython.void:
        fill(out, NAN, self.count)

    def admit(self, x: Doubles) -> cython.void:
        """In place."""

    def second_derivative(self, u: Doubles, out: Doubles) -> cython.void:
        fill(out, NAN, self.size)

    def evaluated(self, member: str, batch: Any) -> Array:
        """One of those four, as a flat array."""
        batch, found = vector(batch), empty(self.size if member == "admit" else self.count)
        given, out = doubles(batch, self.size), doubles(found, len(found))
        if member == "value":
            self.value(given, out)
        elif member == "conjugate":
            self.conjugate(given, out)
        elif member == "admit":
            copy(given, out, self.size)
            self.admit(out)
        elif self.width == 1:
            self.second_derivative(given, out)
        return found

    def prox_of(self, v: Any, t: Any) -> Array:
        """The prox in v's shape, for a step for each entry, one for each argument, or one for all."""
        v, t = vector(v), vector(t)
        given, u = capi.PyArray_SIZE(t), _like(v)
        if given != self.size:
            spread, length = _like(v), self.size if given == 1 else self.width
            steps, out = doubles(t, 1 if given == 1 else self.count), doubles(spread, self.size)
            for k in range(given):
                fill(out + k * length, steps[k], length)
            t = spread
        self.prox(doubles(v, self.size), doubles(t, self.size), doubles(u, self.size))
        return u

    def gradient_of(self, u: Any) -> Array:
        u = vector(u)
        x = _like(u)
        self.gradient(doubles(u, self.size), doubles(x, self.size))
        return x


@cython.cfunc
def _like(array: Any) -> Any:
    return capi.PyArray_EMPTY(capi.PyArray_NDIM(array), capi.PyArray_DIMS(array), capi.NPY_DOUBLE, 0)


class KernelCallback(Kernel):
    """An atom whose prox is Python's: a decomposition, a linear solve, or the user's function. It gets copies."""

    def __init__(self, count: Size, width: Size, atom: Any) -> None:
        Kernel.__init__(self, count, width)
        self.atom = atom

    def _batch(self, values: Doubles) -> Any:
        array = copied(values, self.size)
        return array if self.atom.elementwise else array.reshape(self.count, self.width)

    def _prox(self, v: Doubles, t: Doubles, u: Doubles) -> cython.int:
        steps = self._batch(t) if self.atom.uneven_steps else np.array([t[k * self.width] for k in range(self.count)])
        return store(self.atom.prox(self._batch(v), steps), u, self.size)

    def prox(self, v: Doubles, t: Doubles, u: Doubles) -> cython.int:
        with cython.gil:
            return self._prox(v, t, u)

    def gradient(self, u: Doubles, x: Doubles) -> cython.int:
        with cython.gil:
            return store(self.atom.gradient(self._batch(u)), x, self.size)


class SeparableKernel(Kernel):
    """The atoms of several terms, one after the other. The caller multiplies the steps by the entries' `weights`."""

    def __init__(self, parts: Sequence[Any], weights: Any) -> None:
        self.parts, self.count = list(parts), len(parts)
        part: Kernel
        for part in self.parts:
            self.size += part.size
        self.weights = self.keep(weights, self.size)

    def prox(self, v: Doubles, t: Doubles, u: Doubles) -> cython.int:
        start: Size = 0
        for i in range(self.count):
            cython.cast(Kernel, item(self.parts, i)).prox(v + start, t + start, u + start)
            start += cython.cast(Kernel, item(self.parts, i)).size
        return 0

    def gradient(self, u: Doubles, x: Doubles) -> cython.int:
        start: Size = 0
        for i in range(self.count):
            cython.cast(Kernel, item(self.parts, i)).gradient(u + start, x + start)
            start += cython.cast(Kernel, item(self.parts, i)).size
        return 0

    def weighted_gradient(self, u: Doubles, x: Doubles) -> cython.int:
        """The gradient of the sum of the terms."""
        self.gradient(u, x)
        for j in range(self.size):
            x[j] *= self.weights[j]
        return 0


class ComposedKernel(Kernel):
    """The prox of one term, followed by that of another on the same entries."""

    def __init__(self, count: Size, width: Size, first: SeparableKernel, second: SeparableKernel) -> None:
        Kernel.__init__(self, count, width)
        if not first.size == second.size == self.size:
            raise ValueError(f"Terms of {first.size:,} and {second.size:,} entries cannot both act on {self.size:,}.")
        self.first, self.second = first, second
        self.steps, self.middle = self.new_doubles(self.size), self.new_doubles(self.size)

    def prox(self, v: Doubles, t: Doubles, u: Doubles) -> cython.int:
        for j in range(self.size):
            self.steps[j] = t[j] * self.first.weights[j]
        self.first.prox(v, self.steps, self.middle)
        for j in range(self.size):
            self.steps[j] = t[j] * self.second.weights[j]
        return self.second.prox(self.middle, self.steps, u)
