"""The engine that takes the paper's steps, without rewrites or tuning."""

import numpy as np

from hpe_solvers.engines.engine import Reading, Stop
from hpe_solvers.engines.schedule import EVERY_STEP, Schedule
from hpe_solvers.engines.splitting.engine import Splitting
from hpe_solvers.engines.splitting.iteration import Iteration
from hpe_solvers.engines.splitting.method_selection import MethodSelection
from hpe_solvers.engines.splitting.splits.split import Split
from hpe_solvers.engines.splitting.steps.stepper import Stepper
from hpe_solvers.engines.textbook.theory import Theory
from hpe_solvers.engines.textbook.written import NotExact, WrittenSplit
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.model.scaling.coordinates import Coordinates
from hpe_solvers.model.settings import Settings
from hpe_solvers.presolve.presolved import Presolved


class Textbook(Splitting):
    """`figures` are those that the theorems bound, for the newest step."""

    def __init__(self, coordinates: Coordinates, settings: Settings) -> None:
        presolved, model = Presolved(coordinates, ()), coordinates.model
        chosen = MethodSelection(presolved.terms, presolved.columns, settings, None, fista=False)
        split: Split = chosen.split
        reason = chosen.reason
        if model.blocks and settings.sigma is None and settings.algorithm in ("auto", "admm"):
            try:
                split = WrittenSplit(model, model.blocks, settings.rho or 1.0)
                reason = "(82) and (83) can be solved exactly, so it is taken as written."
            except NotExact as cause:
                reason += f" The problem is split further than it was written, as {cause}."
        super().__init__(presolved, split, reason)
        self._model, self._settings = model, settings

    def schedule(self, tol: float, goal: float, is_early: bool) -> Schedule:
        return EVERY_STEP

    def start(self, y: Array | None) -> None:
        super().start(y)
        self.theory = Theory(self.split, self._model, self._settings)

    def _begin(self, split: Split, stepper: Stepper) -> None:
        self._next_split, self._iteration = split, Iteration(stepper, 0.0)

    def advance(self, most: int, schedule: Schedule) -> Stop:
        before = self._iteration.stepper.iterate()
        stop = super().advance(1, schedule)
        self.figures = self.theory.observe(before, self._iteration.stepper)
        return stop

    @np.errstate(all="ignore")
    def read(self) -> Reading:
        assert self._latest is not None
        return self.presolved.postsolve(*self.split.read(self._latest.stepper.primal_dual()), {})
