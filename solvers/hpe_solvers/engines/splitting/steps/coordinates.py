"""One sweep of cyclic coordinate descent over some entries of y, on a quadratic model of the smooth terms."""

from typing import Any

import cython
import numpy as np
from cython.cimports.hpe_solvers.engines.splitting.steps.stepper import Stepper
from cython.cimports.hpe_solvers.linalg.blas import axpy, inner
from cython.cimports.hpe_solvers.linalg.maps.products import Csr
from cython.cimports.hpe_solvers.linalg.pointers import Doubles, Size, Sizes, clip, copy, fill, norm
from cython.cimports.libc.math import sqrt

from hpe_solvers.linalg.vectors import is_constant


@cython.final
@cython.cclass
class Sweep(Stepper):
    """Minimises, one yⱼ at a time and with Δ = y − start,

        ⟨gradient, Δ⟩ + Σᵣ weightsᵣ (KΔ)ᵣ²/2 + Σⱼ curvatureⱼ Δⱼ²/2 + Σⱼ penaltyⱼ |yⱼ|,   lower ≤ y ≤ upper.

    The state is Δ, and weights · KΔ. The reading is y, which has exact zeros and bounds.
    """

    m: Size
    n: Size
    is_even: cython.bint
    sparse: Csr
    dense: Doubles
    places: Sizes
    weights: Doubles
    start: Doubles
    gradient: Doubles
    curvature: Doubles
    penalty: Doubles
    lower: Doubles
    upper: Doubles
    steps: Doubles
    roots: Doubles

    def __init__(self, columns: Any, places: Any, weights: Any, start: Any, gradient: Any, h: Any, metric: Any) -> None:
        """Column j of K is row `places[j]` of `columns`, an array or a `Csr`. `h` has the four other vectors as rows.

        The residual is in the `metric`, which also sets the step of an entry without curvature.
        """
        m: Size = len(weights)
        n: Size = len(places)
        if isinstance(columns, Csr):
            self.sparse, self.places = columns, self.keep_indices(places, n, columns.m)
            if columns.n != m:
                raise ValueError(f"Columns of {columns.n:,} entries cannot have {m:,} weights.")
        else:
            self.dense, self.places = self.keep(columns, len(columns) * m), self.keep_indices(places, n, len(columns))
        self.m, self.n, self.weights = m, n, self.keep(weights, m)
        self.is_even = m > 0 and is_constant(weights, weights[0])
        self.start, self.gradient, self.curvature = self.keep(start, n), self.keep(gradient, n), self.keep(h, 4 * n)
        self.penalty, self.lower, self.upper = self.curvature + n, self.curvature + 2 * n, self.curvature + 3 * n
        self.set_state([np.zeros(n), np.zeros(m)])
        self.allocate(n, [n])
        self.steps, self.roots, given = self.new_doubles(n), self.new_doubles(n), self.keep(metric, n)
        for j in range(n):
            self.steps[j] = 1 / (self._weighted_square(j) + self.curvature[j] or given[j])
            self.roots[j] = 1 / (self.steps[j] * sqrt(given[j]))

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(-1, check=False)
    def step(self) -> cython.int:
        copy(self.state, self.after, self.state_size)
        delta, image = self.after, self.after + self.n
        for j in range(self.n):
            t, last = self.steps[j], self.start[j] + delta[j]
            v = last - t * (self.gradient[j] + self.curvature[j] * delta[j] + self._dot(j, image))
            y = clip(v - clip(v, -t * self.penalty[j], t * self.penalty[j]), self.lower[j], self.upper[j])
            if y != last:
                self._add(j, y - last, image)
            self.reading[j], self.residual[j] = y, (y - last) * self.roots[j]
            delta[j] += y - last
        self.size = norm(self.residual, self.n)
        return 0

    @cython.cfunc
    @cython.nogil
    def _dot(self, j: Size, x: Doubles) -> float:
        """⟨Kⱼ, x⟩."""
        place, total = self.places[j], 0.0
        if self.sparse is None:
            return inner(self.m, self.dense + place * self.m, x)
        for k in range(self.sparse.starts[place], self.sparse.starts[place + 1]):
            total += self.sparse.values[k] * x[self.sparse.columns[k]]
        return total

    @cython.cfunc
    @cython.nogil
    def _add(self, j: Size, factor: float, x: Doubles) -> cython.void:
        """x += factor · weights · Kⱼ."""
        place, weights = self.places[j], self.weights
        if self.sparse is not None:
            for k in range(self.sparse.starts[place], self.sparse.starts[place + 1]):
                x[self.sparse.columns[k]] += factor * weights[self.sparse.columns[k]] * self.sparse.values[k]
        elif self.is_even:
            axpy(self.m, factor * weights[0], self.dense + place * self.m, x)
        else:
            column = self.dense + place * self.m
            for r in range(self.m):
                x[r] += factor * weights[r] * column[r]

    @cython.cfunc
    def _weighted_square(self, j: Size) -> float:
        """⟨Kⱼ, weights · Kⱼ⟩. The image is its work space, and is zero before and after."""
        image = self.after + self.n
        self._add(j, 1.0, image)
        total = self._dot(j, image)
        if self.sparse is None:
            fill(image, 0.0, self.m)
        else:
            self._add(j, -1.0, image)
        return total
