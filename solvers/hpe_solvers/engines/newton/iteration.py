"""Proximal point steps that Newton's method takes, and the paper's test (8) accepts or rejects.

The operator is T(y, x) = (Kᵀx + ∇q(y), ∂g*(x) − Ky − b), and δ = 1/λ. `paper/steps/newton.py` has the plain step.
"""

from typing import Any

import cython
from cython import address, pointer
from cython.cimports.hpe_solvers.engines.newton.conditions import Conditions, Trial
from cython.cimports.hpe_solvers.engines.newton.entrywise import Entrywise
from cython.cimports.hpe_solvers.linalg.pointers import Buffers, Doubles, Ints, copied, copy, doubles, empty, norm
from cython.cimports.hpe_solvers.linalg.scratch import Scratch
from cython.cimports.hpe_solvers.presolve.prox_outputs import Copies
from cython.cimports.libc.math import INFINITY, fabs, sqrt

from hpe_solvers.engines.newton import system
from hpe_solvers.engines.newton.entrywise import is_entrywise

LEAST_DELTA = cython.declare(cython.double, system.LEAST_DELTA)
# The relative error that (8) allows.
SIGMA = 0.9
_SIGMA = cython.declare(cython.double, SIGMA)
# Beside the whole iterate, a residual or an entry of this size is rounding.
ROUNDED = cython.declare(cython.double, 1e-15)
# A subproblem whose error is within this many times that is solved exactly.
EXACT = cython.declare(cython.double, 10)
# δ grows by this factor after a shortened step, and falls by its square after an accepted one.
DAMPING = cython.declare(cython.double, 10.0)
# The line search bisects the logarithm of the step's length, between this and 1, at most so many times.
SHORTEST = cython.declare(cython.double, 1e-8)
BISECTIONS = cython.declare(cython.int, 10)
# A step may raise the error by this factor.
OVERSHOOT = cython.declare(cython.double, 2.0)
# Along a face of a polyhedron the error is constant, but for a drift below this factor.
DRIFT = cython.declare(cython.double, 1.01)
# The run has stalled after this many steps in a row that fail to halve the least residual.
PATIENCE = cython.declare(cython.int, 3)


class ProximalNewton(Buffers):
    """It converges only from near a solution. It reads its best iterate so far.

    That has the least `residual`, which is the norm of an element of T there, relative to that of the starting point.
    `accepted` counts the steps that have passed (8).
    """

    def __init__(self, conditions: Conditions, sparse_from: float, most: float, linearise: Any = None) -> None:
        """`linearise` makes any `StepEquations` from v, u and δ. It serves where an `Entrywise` step, which
        takes the other two arguments, cannot be had.
        """
        self.conditions, self._linearise, n, m = conditions, linearise, conditions.n, conditions.m
        self._entrywise: Any = Entrywise(conditions, sparse_from, most) if is_entrywise(conditions) else None
        self._now, self._new, self._spare = self._allocated(), self._allocated(), self._allocated()
        self._centre, self._best = self.keep(empty(n + m), n + m), self.keep(empty(n + 2 * m), n + 2 * m)
        self._copies = Copies(
            conditions.kept.parts, [conditions.kept.starts[i] for i in range(conditions.kept.count)], n, m
        )

    def _allocated(self) -> Trial:
        n, m = self.conditions.n, self.conditions.m
        y = self.keep(empty(3 * n + 5 * m), 3 * n + 5 * m)
        v, d = y + n + m, y + n + 4 * m
        return Trial(y, y + n, v, v + m, v + 2 * m, d, d + n, 0.0, d + n + m, 0.0, 0.0, 0.0)

    def start(self, work: Scratch) -> cython.int:
        """From where the conditions have started. The centre is the z of (8). Nothing is factored before a step."""
        n, m = self.conditions.n, self.conditions.m
        copy(self.conditions._y, self._centre, n)
        copy(self.conditions._x, self._centre + n, m)
        copy(self._centre, self._now.y, n + m)
        self.delta, self.accepted, self._idle, self._size = LEAST_DELTA, 0, 0, norm(self._centre, n + m) or 1.0
        self.conditions.evaluate(address(self._now), self._centre, self.delta, work)
        self._keep(address(self._now))
        self._is_evaluated, self._is_linearised = True, False
        if self._entrywise is not None:
            self._entrywise.is_factored = False
        return 0

    def _keep(self, trial: pointer[Trial]) -> cython.void:
        self.residual = trial.residual / self._size
        copy(trial.y, self._best, self.conditions.n)
        copy(trial.u, self._best + self.conditions.n, 2 * self.conditions.m)  # and x̃, which follows it

    def _prepare(self, work: Scratch) -> cython.int:
        """The prox and the Jacobian at the present iterate are put off until here, as there may be no next step."""
        if not self._is_evaluated:
            self.conditions.evaluate(address(self._now), self._centre, self.delta, work)
        if not self._is_linearised:
            self._is_entrywise = self._entrywise is not None and self._entrywise.linearise(
                address(self._now), self.delta, work
            )
            if not self._is_entrywise and self._linearise is not None:
                with cython.gil:
                    self._general = self._linearise(
                        copied(self._now.v, self.conditions.m), copied(self._now.u, self.conditions.m), self.delta
                    )
        self._is_evaluated = self._is_linearised = True
        return self._is_entrywise or self._linearise is not None

    def step(self, work: Scratch) -> cython.int:
        """Whether there can be another."""
        if not self._prepare(work):
            return False
        n, m, depth = self.conditions.n, self.conditions.m, work.depth
        r, s, dy, dx = work.take(n), work.take(m), work.take(n), work.take(m)
        for i in range(m):
            s[i] = self._now.x[i] - self._now.x_tilde[i]
        for j in range(n):
            r[j] = -self._now.y_error[j]
        if self._is_entrywise:
            is_solved = self._entrywise.solve_step(r, s, dy, dx, work)
        else:
            is_solved = self._general.solve_step(r, s, dy, dx, work)
        is_whole = is_solved and self._search(dy, dx, work)
        work.release(depth)
        if not (is_solved and self._new.error < INFINITY):
            return False
        self._idle = 0 if self._new.residual / self._size < self.residual / 2 else self._idle + 1
        if self._new.residual / self._size < self.residual:
            self._keep(address(self._new))
        self._go_on(is_whole)
        return self._idle < PATIENCE and self.residual > ROUNDED

    def _search(self, dy: Doubles, dx: Doubles, work: Scratch) -> cython.int:
        """Set the new trial, and return whether the step is whole.

        One that raises the error has crossed a kink. It is cut to end just beyond it, where the next step will see it.
        """
        self._try(address(self._new), 1.0, dy, dx, work)
        low, high = SHORTEST, 1.0
        for _ in range(BISECTIONS):
            if self._new.error <= OVERSHOOT * self._now.error:
                break
            length = sqrt(low * high)
            self._try(address(self._spare), length, dy, dx, work)
            if self._spare.error <= DRIFT * self._now.error:
                low = length
            else:
                high, self._new, self._spare = length, self._spare, self._new
        return high == 1

    def _try(self, trial: pointer[Trial], length: float, dy: Doubles, dx: Doubles, work: Scratch) -> cython.int:
        for j in range(self.conditions.n):
            trial.y[j] = self._now.y[j] + length * dy[j]
        for i in range(self.conditions.m):
            trial.x[i] = self._now.x[i] + length * dx[i]
        return self.conditions.evaluate(trial, self._centre, self.delta, work)

    def _go_on(self, is_whole: cython.bint) -> cython.void:
        """After a rejected step the centre stays, so the next is a further Newton step towards a proximal point."""
        n, m, centre = self.conditions.n, self.conditions.m, self._centre
        self._now, self._new, self._is_linearised = self._new, self._now, False
        now = address(self._now)
        if now.metric_error <= _SIGMA * self.delta * now.distance:  # (8), with ε = 0
            for j in range(n):
                centre[j] -= now.d[j] / self.delta
            for i in range(m):
                centre[n + i] -= now.r[i] / (self.delta * self.conditions._metric[i])
            self.accepted += 1
        elif now.error <= EXACT * ROUNDED * self._size:  # λ times this would fail (8), and spoil the extragradient
            copy(now.y, centre, n)
            copy(now.x_tilde, centre + n, m)
        else:
            self.delta, self._is_evaluated = self.delta * (1.0 if is_whole else DAMPING), is_whole
            return
        copy(now.x_tilde, now.x, m)
        self.delta, self._is_evaluated = max(self.delta / DAMPING**2, LEAST_DELTA), False

    def read(self, y: Doubles, x: Doubles, is_gradient: Ints, work: Scratch) -> cython.int:
        """In the model's units, with the exact zeros and active bounds of the prox."""
        n, m, best = self.conditions.n, self.conditions.m, self._best
        for j in range(n):
            y[j] = 0.0 if fabs(best[j]) <= ROUNDED * self._size else self.conditions._units[j] * best[j]
        self._copies.place(y, n, best + n, False, work)
        for i in range(self.conditions.model.count):
            is_gradient[i] = True
        for k in range(self.conditions.kept.count):
            i, first = self.conditions.numbers[k], self.conditions.kept.starts[k]
            is_gradient[i], own = False, x + self.conditions.model.starts[i] - first
            for r in range(first, self.conditions.kept.starts[k + 1]):
                own[r] = self.conditions._rows[r] * best[n + m + r]
        return 0

    # The same for Python.

    def begin(self) -> None:
        self.start(Scratch())

    def advance(self) -> bool:
        return bool(self.step(Scratch()))

    def cost(self) -> float:
        """The estimated cost of the next step."""
        self._prepare(Scratch())
        return self._entrywise.cost + system.product_cost(self.conditions) if self._is_entrywise else self._general.cost

    def centre(self) -> Any:
        return copied(self._centre, self.conditions.n + self.conditions.m)

    def reading(self) -> tuple[Any, list[Any]]:
        model, kept = self.conditions.model, Buffers()
        y, x, is_gradient = empty(model.n), empty(model.m), kept.new_ints(model.count)
        self.read(doubles(y, model.n), doubles(x, model.m), is_gradient, Scratch())
        return y, [None if is_gradient[i] else own for i, own in enumerate(model.split(x))]
