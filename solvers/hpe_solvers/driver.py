"""The one loop that runs every method."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import count
from time import perf_counter

import numpy as np

from hpe_solvers.arrays import Array
from hpe_solvers.certificate import Certificate, certificate_of
from hpe_solvers.choice import Choice
from hpe_solvers.evidence import Evidence, examine
from hpe_solvers.model import Model, Term
from hpe_solvers.result import OPTIMAL, USER_LIMIT, Record, Result
from hpe_solvers.rewrites import Rewritten
from hpe_solvers.settings import Settings
from hpe_solvers.splits.split import Move
from hpe_solvers.steps import Steps
from hpe_solvers.termination import Judge, Schedule
from hpe_solvers.units import Units

# Errors above this do not tell a good point from a bad one, so of such points the latest is kept.
UNPROVEN = 1e-2


class Run:
    """A model, rewritten and split for the method chosen. Nothing is factored before `solve`."""

    def __init__(self, model: Model, settings: Settings, tighten: Callable[[Array], Array] | None = None) -> None:
        """`tighten` corrects the variables that the front end has added, before a point is called optimal."""
        self.model, self.settings, self.tighten = model, settings, tighten
        self.units = Units(model)
        self.rewritten = Rewritten(model.terms, enabled=not settings.textbook)
        self.choice = Choice(self.rewritten.terms, self.rewritten.shrink(self.units.columns), settings)
        self.judge = Judge(model, self.units, settings.tol)

    def solve(self, start: Array, began: float) -> Result:
        """Iterate from this point. Time counts from `began`, a reading of `perf_counter`."""
        settings, steps = (
            self.settings,
            Steps(self.choice, self.rewritten.shrink(start), tuned=not self.settings.textbook),
        )
        schedule, history = Schedule(settings.tol), []
        best, least_error = None, np.inf
        for k in count(1):
            steps.advance(k)
            at_limit = steps.overflowed or k >= settings.max_iter or perf_counter() - began >= settings.time_limit
            if not (at_limit or settings.textbook or (steps.kept and schedule.is_due(k, steps.size))):
                continue
            evidence, error = self._check(steps.move)
            schedule.note(k, steps.size, error)
            history.append(self._record(k, began, evidence))
            if best is None or (not steps.overflowed and (settings.textbook or error <= least_error)):
                best, least_error = evidence, error if error < UNPROVEN else np.inf
            optimal = settings.tol > 0 and error <= settings.tol
            if optimal or at_limit:
                break
        assert best is not None
        ergodic = partial(_certify, self.model, self.units, *self._read(steps.mean.vectors, {}))
        status = OPTIMAL if optimal else USER_LIMIT
        return Result(status, self.choice.algorithm, k, history, certificate_of(self.model, best), ergodic)

    def _read(self, witnesses: Sequence[Array], outputs: dict[Term, Array]) -> tuple[Array, list[Array | None]]:
        """A point and the multipliers of the model's own terms."""
        y, multipliers = self.choice.split.read(witnesses)
        multipliers = self.rewritten.multipliers(y, multipliers)
        return self.rewritten.point(y, outputs), [multipliers.get(term) for term in self.model.terms]

    @np.errstate(all="ignore")
    def _check(self, move: Move) -> tuple[Evidence, float]:
        point, multipliers = self._read(move.witnesses, {} if self.settings.textbook else move.outputs())
        evidence, error = self.judge.weigh(point, multipliers)
        if self.tighten and error <= self.settings.tol:
            return self.judge.weigh(self.tighten(point), multipliers)
        return evidence, error

    def _record(self, k: int, began: float, evidence: Evidence) -> Record:
        objective, seconds = self.model.sense * evidence.objective, perf_counter() - began
        record = Record(k, seconds, objective, evidence.violation, evidence.stationarity, evidence.epsilon)
        if self.settings.callback:
            self.settings.callback(record)
        return record


@np.errstate(all="ignore")
def _certify(model: Model, units: Units, point: Array, multipliers: list[Array | None]) -> Certificate:
    return certificate_of(model, examine(model, units, point, multipliers, mend=True))
