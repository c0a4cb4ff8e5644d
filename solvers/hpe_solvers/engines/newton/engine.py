"""The Newton finish: proximal point steps that Newton's method takes, and the paper's test (8) accepts or rejects.

The operator is T(y, x) = (Kᵀx + ∇q(y), ∂g*(x) − Ky − b), and δ = 1/λ. `paper/steps/newton.py` has the plain step.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from math import hypot

import numpy as np

from hpe_solvers.engines.engine import Engine, Reading, Stop
from hpe_solvers.engines.newton.equations import Equations, Trial
from hpe_solvers.engines.newton.system import LEAST_DELTA, Linearisation
from hpe_solvers.engines.schedule import Pause, Schedule
from hpe_solvers.linalg.arrays import Array, norm
from hpe_solvers.model.scaling.coordinates import Coordinates
from hpe_solvers.presolve.prox_outputs import primal_solution

# The relative error that (8) allows.
SIGMA = 0.9
# Beside the whole iterate, a residual or an entry of this size is rounding.
ROUNDED = 1e-15
# A subproblem whose error is within this many times that is solved exactly.
EXACT = 10
# δ grows by this factor after a shortened step, and falls by its square after an accepted one.
DAMPING = 10.0
# The line search bisects the logarithm of the step's length, between this and 1, at most so many times.
SHORTEST, BISECTIONS = 1e-8, 10
# A step may raise the error by this factor.
OVERSHOOT = 2.0
# Along a face of a polyhedron the error is constant, but for a drift below this factor.
DRIFT = 1.01
# The run has stalled after this many steps in a row that fail to bring the least residual down to this fraction.
PATIENCE, PROGRESS = 3, 0.5
# The error of the termination test may be this many times the residual.
MARGIN = 100
# When the run stalls, its best iterate is still worth a check if its residual is below this.
NEARLY_SOLVED = 1e-7


class Newton(Engine):
    """It converges only from near a solution. It reads its best iterate so far.

    That has the least `residual`, which is the norm of an element of T there, relative to that of the starting point.
    """

    name = "newton"
    residual: float
    #: It stalls after this many steps.
    max_steps = np.inf

    def __init__(self, coordinates: Coordinates, point: Array, multipliers: Sequence[Array | None]) -> None:
        """The point and the multipliers are those of the original model, which must be in memory."""
        self.coordinates, self._point, self._multipliers = coordinates, point, multipliers
        self.delta = LEAST_DELTA
        #: How many steps have passed (8).
        self.accepted = 0
        self._last_system: Linearisation | None = None
        self._idle, self._is_alive, self._is_read = 0, True, False

    def schedule(self, tol: float, goal: float, is_early: bool) -> Schedule:
        return Schedule(Pause(1, np.inf, goal / MARGIN))

    @np.errstate(all="ignore")
    def start(self, y: Array | None) -> None:
        """This takes a few products and a prox. Nothing is factored before the first step."""
        coordinates = self.coordinates
        w = coordinates.of_point(self._point if y is None else y)
        self.equations = Equations(coordinates.model.terms, coordinates.scaling.columns, w, self._multipliers)
        #: The z of (8), and the point from which Newton's method goes on.
        self.centre = self._iterate = self.equations.y, self.equations.x
        self._best, self._size = self._now, hypot(*map(norm, self.centre)) or 1.0
        self.residual = self._residual(self._best)

    def _residual(self, trial: Trial) -> float:
        return trial.residual / self._size

    @property
    def cost(self) -> float:
        """The estimated cost of the next step."""
        return self._system.cost

    @cached_property
    def _now(self) -> Trial:
        return self._trial(*self._iterate)

    @cached_property
    @np.errstate(all="ignore")
    def _system(self) -> Linearisation:
        system = Linearisation(self.equations, self.equations.jacobians(self._now.v, self._now.u), self.delta)
        return self._last_system if self._last_system and system.has_matrix_of(self._last_system) else system

    def _trial(self, y: Array, x: Array) -> Trial:
        return self.equations.trial(y, x, self.centre, self.delta)

    @np.errstate(all="ignore")
    def advance(self, most: int, schedule: Schedule) -> Stop:
        """It takes one step, whatever `most` is."""
        if not self._is_alive:
            return Stop.STALLED
        self._is_alive = self._step() and self.steps < self.max_steps
        is_due = schedule.is_due(self.steps, self.residual) or (not self._is_alive and self.residual <= NEARLY_SOLVED)
        return Stop.DUE if is_due and not self._is_read else Stop.COUNT

    def _step(self) -> bool:
        """Whether there can be another."""
        self.steps += 1
        try:
            new, is_whole = self._search(self._now)
        except np.linalg.LinAlgError:
            return False
        if not new.error < np.inf:
            return False
        residual = self._residual(new)
        self._idle = 0 if residual < PROGRESS * self.residual else self._idle + 1
        if residual < self.residual:
            self._best, self.residual, self._is_read = new, residual, False
        self._last_system = vars(self).pop("_system")
        self._go_on_from(new, is_whole)
        return self._idle < PATIENCE and self.residual > ROUNDED

    def _search(self, now: Trial) -> tuple[Trial, bool]:
        """Newton's step, and whether it is whole.

        One that raises the error has crossed a kink. It is cut to end just beyond it, where the next step will see it.
        """
        change = now.x_tilde - now.x
        dy, dx = self._system.step(self.equations.adjoint(change) - now.y_error, -change)
        new = self._trial(now.y + dy, now.x + dx)
        if new.error <= now.error:
            return new, True
        low, high = SHORTEST, 1.0
        for _ in range(BISECTIONS):
            if new.error <= OVERSHOOT * now.error:
                break
            length = (low * high) ** 0.5
            shorter = self._trial(now.y + length * dy, now.x + length * dx)
            if shorter.error <= DRIFT * now.error:
                low = length
            else:
                high, new = length, shorter
        return new, high == 1

    def _go_on_from(self, new: Trial, is_whole: bool) -> None:
        """After a rejected step the centre stays, so the next is a further Newton step towards a proximal point."""
        if new.metric_error <= SIGMA * self.delta * new.distance:  # (8), with ε = 0
            y, x = self.centre
            self.centre = y - new.d / self.delta, x - new.r / (self.delta * self.equations.metric)
            self.accepted += 1
        elif new.error <= EXACT * ROUNDED * self._size:  # λ times this would fail (8), and spoil the extragradient
            self.centre = new.y, new.x_tilde
        elif is_whole:
            self._now = new
            return
        else:
            self._restart(new.y, new.x, self.delta * DAMPING)
            return
        self._restart(new.y, new.x_tilde, self.delta / DAMPING**2)

    def _restart(self, y: Array, x: Array, delta: float) -> None:
        """The subproblem has changed. Its prox is put off, as there may be no next step."""
        self._iterate, self.delta = (y, x), max(delta, LEAST_DELTA)
        del self._now

    def read(self) -> Reading:
        self._is_read = True
        return self.snapshot()()

    def snapshot(self, of_mean: bool = False) -> Callable[[], Reading]:
        """The best iterate stands for the mean too."""
        return partial(_reading, self.coordinates, self.equations, self._best, ROUNDED * self._size)


@np.errstate(all="ignore")
def _reading(coordinates: Coordinates, equations: Equations, best: Trial, rounded: float) -> Reading:
    """With the exact zeros and active bounds of the prox."""
    y = equations.units * np.where(np.abs(best.y) <= rounded, 0.0, best.y)
    x = equations.rows * best.x_tilde
    parts = list(zip(equations.terms, equations.spans, strict=True))
    point = primal_solution(y, {term: best.u[span] for term, span in parts})
    return coordinates.postsolve(point, {term: x[span] for term, span in parts})
