"""FISTA's step on min φ(y) + h(y), in a diagonal metric."""

from typing import Any

import cython
from cython.cimports.hpe_solvers.engines.splitting.steps.direct import DirectProx
from cython.cimports.hpe_solvers.engines.splitting.steps.stepper import CompiledTerms, Stepper
from cython.cimports.hpe_solvers.linalg.pointers import Doubles, Size, copy, fill, store
from cython.cimports.libc.math import sqrt

from hpe_solvers.paper.steps import fista as paper

FRACTION = cython.declare(cython.double, paper.FRACTION)
GROWTH = cython.declare(cython.double, paper.GROWTH)
MAX_STEP = cython.declare(cython.double, paper.MAX_STEP)


@cython.cclass
class FistaStepper(Stepper):
    """Momentum leaves nothing for the loop to accelerate, so `state` is empty. The reading is (y, h's multipliers).

    The other fields are those of `FistaState` and `Fista`.
    """

    phi: CompiledTerms
    h: DirectProx
    lam = cython.declare(cython.double, visibility="readonly")
    t: float
    safe: float
    adapts: cython.bint
    metric: Doubles
    inverse_metric: Doubles
    last: Doubles
    z: Doubles
    gradient: Doubles
    image: Doubles
    last_image: Doubles
    image_z: Doubles
    slopes: Doubles
    slopes_z: Doubles

    def __init__(self, phi: CompiledTerms, h: DirectProx, metric: Any, y: Any, lam: float, method: Any) -> None:
        m, n = phi.m, h.n
        if phi.n != n:
            raise ValueError(f"Functions of {phi.n:,} and of {n:,} unknowns cannot be added.")
        self.phi, self.h, self.lam, self.t = phi, h, lam, 1.0
        self.safe, self.adapts = method.safe, method.adapts
        self.metric, self.inverse_metric = self.keep(metric, n), self.keep(1 / metric, n)
        self.last, self.z, self.gradient = self.new_doubles(n), self.new_doubles(n), self.new_doubles(n)
        self.image, self.last_image, self.image_z = self.new_doubles(m), self.new_doubles(m), self.new_doubles(m)
        self.slopes, self.slopes_z = self.new_doubles(m), self.new_doubles(m)
        store(y, self.last, n)
        store(phi.argument(y), self.last_image, m)
        copy(self.last, self.z, n)
        copy(self.last_image, self.image_z, m)
        self.set_state([])
        self.allocate(0, [n, h.m])

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(-1, check=False)
    def step(self) -> cython.int:
        n: Size = self.h.n
        y, z, last, metric = self.reading, self.z, self.last, self.metric
        self.phi.kernel.weighted_gradient(self.image_z, self.slopes_z)
        fill(self.gradient, 0.0, n)
        self.phi.K.add_adjoint(self.slopes_z, self.gradient)
        while True:
            for j in range(n):
                y[j] = z[j] - self.lam * self.inverse_metric[j] * self.gradient[j]
            self.h.set_steps(self.lam, self.inverse_metric)
            self.h.resolve(y, y + n)  # (48)
            self.phi.image(y, self.image)
            length = ascent = 0.0
            for j in range(n):
                weighted = metric[j] * (y[j] - z[j])
                length, ascent = length + weighted * (y[j] - z[j]), ascent + weighted * (y[j] - last[j])
            if not self.adapts:
                break
            bend = self._bend()
            if not self.lam * bend > length or self.lam <= self.safe:
                longest = min(GROWTH * self.lam, FRACTION * length / bend if bend > 0 else MAX_STEP, MAX_STEP)
                self.lam = max(self.lam, longest)
                break
            self.lam = max(FRACTION * length / bend, self.safe)
        if self.adapts and ascent < 0:  # gradient restart: the momentum points uphill
            self.t = 1.0
        next_t = (1 + sqrt(1 + 4 * self.t * self.t)) / 2
        _extrapolate((self.t - 1) / next_t, y, last, z, n)
        _extrapolate((self.t - 1) / next_t, self.image, self.last_image, self.image_z, self.phi.m)
        self.t, self.size = next_t, sqrt(length) / self.lam
        return 0

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(-1, check=True)
    def _bend(self) -> float:
        """⟨∇φ(y) − ∇φ(z), y − z⟩."""
        self.phi.kernel.weighted_gradient(self.image, self.slopes)
        bend = 0.0
        for i in range(self.phi.m):
            bend += (self.slopes[i] - self.slopes_z[i]) * (self.image[i] - self.image_z[i])
        return bend


@cython.cfunc
@cython.nogil
def _extrapolate(beta: float, new: Doubles, last: Doubles, out: Doubles, n: Size) -> cython.void:
    for j in range(n):
        out[j], last[j] = new[j] + beta * (new[j] - last[j]), new[j]
