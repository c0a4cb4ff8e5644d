"""The Newton finish, as an engine."""

from collections.abc import Callable, Sequence

import numpy as np

from hpe_solvers.engines.engine import Engine, Reading, Stop
from hpe_solvers.engines.newton.equations import Equations
from hpe_solvers.engines.newton.iteration import ProximalNewton
from hpe_solvers.engines.newton.system import Linearisation
from hpe_solvers.engines.schedule import Pause, Schedule
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.costs import BOOKKEEPING, CALLS, MAX_AUXILIARY_COST
from hpe_solvers.model.costs import is_small
from hpe_solvers.model.scaling.coordinates import Coordinates

# The error of the termination test may be this many times the residual.
MARGIN = 100
# It has failed if it needs more steps than this.
MAX_STEPS = 12
# When the run stalls, its best iterate is still worth a check if its residual is below this.
NEARLY_SOLVED = 1e-7
# A dearer step is left to solvers that choose their pattern for its active set.
MAX_ENTRYWISE_COST = MAX_AUXILIARY_COST / 10


class Newton(Engine):
    """`ProximalNewton` describes its steps and its residual."""

    name = "newton"
    residual: float
    #: It stalls after this many steps.
    max_steps = np.inf

    def __init__(self, coordinates: Coordinates, point: Array, multipliers: Sequence[Array | None]) -> None:
        """The point and the multipliers are those of the original model, which must be in memory."""
        self.coordinates, self._point, self._multipliers = coordinates, point, multipliers
        self._is_alive, self._is_read = True, False
        self._reading: Reading | None = None

    def schedule(self, tol: float, goal: float, is_early: bool) -> Schedule:
        return Schedule(Pause(1, np.inf, goal / MARGIN))

    @np.errstate(all="ignore")
    def start(self, y: Array | None) -> None:
        """This takes a few products and a prox."""
        coordinates, model = self.coordinates, self.coordinates.model
        w = coordinates.of_point(self._point if y is None else y)
        self.equations = Equations(model, coordinates.scaling.columns, w, self._multipliers)
        sparse_from = CALLS if is_small(model) else np.inf
        self.iteration = ProximalNewton(self.equations, sparse_from, MAX_ENTRYWISE_COST, _Systems(self.equations))
        self.iteration.begin()
        self.residual = self.iteration.residual

    @property
    @np.errstate(all="ignore")
    def cost(self) -> float:
        """The estimated cost of the next step, which is positive even for a model without variables."""
        return BOOKKEEPING + self.iteration.cost()

    @np.errstate(all="ignore")
    def advance(self, most: int, schedule: Schedule) -> Stop:
        """It takes one step, whatever `most` is."""
        if not self._is_alive:
            return Stop.STALLED
        self.steps += 1
        self._is_alive = self.iteration.advance() and self.steps < self.max_steps
        if self.iteration.residual < self.residual:
            self.residual, self._reading, self._is_read = self.iteration.residual, None, False
        is_due = schedule.is_due(self.steps, self.residual) or (not self._is_alive and self.residual <= NEARLY_SOLVED)
        return Stop.DUE if is_due and not self._is_read else Stop.COUNT

    def read(self) -> Reading:
        self._is_read = True
        return self.snapshot()()

    @np.errstate(all="ignore")
    def snapshot(self, of_mean: bool = False) -> Callable[[], Reading]:
        """The best iterate stands for the mean too."""
        if self._reading is None:
            w, multipliers = self.iteration.reading()
            self._reading = self.coordinates.point(w), multipliers
        reading = self._reading
        return lambda: reading


class _Systems:
    """Makes each step's `Linearisation`, or gives the last one again if it has the same matrix."""

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self._last: Linearisation | None = None

    def __call__(self, v: Array, u: Array, delta: float) -> Linearisation:
        system = Linearisation(self.equations, self.equations.jacobians(v, u), delta)
        self._last = self._last if self._last and system.has_matrix_of(self._last) else system
        return self._last
