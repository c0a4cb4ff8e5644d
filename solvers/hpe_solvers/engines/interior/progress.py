"""The rules of a run along the path: when τ moves, and when the run has stalled."""

import cython
from cython.cimports.hpe_solvers.engines.interior.path import Path
from cython.cimports.hpe_solvers.linalg.pointers import Buffers
from cython.cimports.libc.math import INFINITY, isfinite

# The method has stalled after this many steps, or once this many in a row add up to less than this fraction of one, …
MAX_STEPS = cython.declare(cython.int, 150)
MAX_SHORT = cython.declare(cython.int, 12)
MIN_WAY = cython.declare(cython.double, 0.2)
# … or this many have not halved the residual.
MAX_IDLE = cython.declare(cython.int, 20)
# It has broken down if its error, once below the reciprocal of this, grows by this factor.
BREAKDOWN = cython.declare(cython.double, 1e4)
# τ moves from a step shorter than the first figure on, or a sign of a ray, until the error is below the second.
SHORT = cython.declare(cython.double, 0.1)
NEARLY_SOLVED = cython.declare(cython.double, 1e-3)
# Regularisation assumes iterates of moderate size. Once τ is this small, a run stalls if MAX_SHORT steps leave the
# fraction SHORT of its distance from a solution or a ray.
OUT_OF_SCALE = cython.declare(cython.double, 1e-8)
# An iterate is worth a search for a ray if its `ray_error` is below this.
NEARLY_A_RAY = cython.declare(cython.double, 0.03)
# A search costs many steps, so after one has failed, the next waits while each step divides that error by this.
RACING = cython.declare(cython.double, 3.0)


class Progress(Buffers):
    """It takes the steps of a path that has started. After each it holds the figures that `progress.pxd` describes."""

    def __init__(self, path: Path) -> None:
        self.path, self._lengths = path, self.new_doubles(3 * (MAX_STEPS + 1))
        self._residuals, self._distances = self._lengths + MAX_STEPS + 1, self._lengths + 2 * (MAX_STEPS + 1)
        self.restart()

    def restart(self) -> cython.void:
        """Forget the last run."""
        self.steps, self._is_embedded, self.has_come_near = 0, False, False
        self.least_error = self._nearest = self._earlier_residual = self._last_sign = INFINITY

    def step(self) -> bool:
        """Take a step, and return whether the run can go on."""
        with cython.nogil:
            is_alive = self._step()
        return bool(is_alive)

    def _step(self) -> cython.int:
        k = self.steps
        if k > MAX_STEPS:
            return False
        if k:
            self.least_error = min(self.least_error, self.path.error)
        # While plain steps do well they are cheaper, and in the end they are more accurate.
        self._is_embedded |= self.path.ray_error < 1 or (k > 0 and self._lengths[k - 1] < SHORT)
        self.path.moves_tau = self._is_embedded and self.path.error > NEARLY_SOLVED
        self._residuals[k], last_ray_error = self.path.residual, self.path.ray_error
        self._lengths[k] = self.path._step()
        self._distances[k], self.steps = min(self.path.error, self.path.ray_error), k + 1
        self.is_nearest, self._nearest = self._distances[k] <= self._nearest, min(self._nearest, self._distances[k])
        self.has_come_near = self._nearest < NEARLY_SOLVED
        # A distant solution looks like a ray too, but then τ and the ray's error come to rest.
        sign = self.path.ray_error * self.path.tau
        is_racing: cython.bint = self._last_sign < INFINITY and 0 < self.path.ray_error < last_ray_error / RACING
        self.may_be_ray = self.path.ray_error < NEARLY_A_RAY and sign < self._last_sign / 2 and not is_racing
        if self.may_be_ray:
            self._last_sign = sign
        return self._lengths[k] > 0 and isfinite(self.path.residual) and not self._has_stalled()

    def _has_stalled(self) -> cython.bint:
        steps, way, recent = self.steps, 0.0, INFINITY
        for k in range(max(steps - MAX_SHORT, 0), steps):
            way += self._lengths[k]
        for k in range(max(steps - MAX_IDLE, 0), steps):
            recent = min(recent, self._residuals[k])
        if steps > MAX_IDLE:
            self._earlier_residual = min(self._earlier_residual, self._residuals[steps - MAX_IDLE - 1])
        is_short: cython.bint = steps >= MAX_SHORT and way < MIN_WAY
        is_idle: cython.bint = recent > self._earlier_residual / 2
        is_lost: cython.bint = self.least_error < 1 / BREAKDOWN and self.path.error > BREAKDOWN * self.least_error
        distance = self._distances + steps
        is_slow: cython.bint = steps > MAX_SHORT and distance[-1] > SHORT * distance[-MAX_SHORT]
        return is_short or is_idle or is_lost or (is_slow and self.path.tau < OUT_OF_SCALE) or steps > MAX_STEPS
