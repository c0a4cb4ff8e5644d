"""Chinneck's deletion filter: leave out each candidate in turn, for good if there is still a ray without it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from time import perf_counter

import numpy as np

from hpe_solvers.certify.console import show
from hpe_solvers.certify.rays.ray import Ray
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.model import Model
from hpe_solvers.model.settings import Settings
from hpe_solvers.solve.result import INACCURATE, OPTIMAL, Result
from hpe_solvers.solve.run import Run

# The last rows of a conflict may miss by little, and a trial must not take that for feasible.
TRIAL_TOL = 1e-8
# A sparse solution's entries below a fraction of the largest are taken for zeros. These fractions are tried in order.
NEGLIGIBLE = (1e-6, 1e-9, 1e-12)
# The weights of an ℓ1 norm are perturbed by up to this fraction, so that its minimiser is a vertex and not a face.
PERTURBATION = 0.2
# Seconds between two lines of progress.
PROGRESS_EVERY = 1.0


class Trials:
    """The solves of one diagnosis, which share a clock. `stopped` says what has ended them, if anything."""

    def __init__(self, time_limit: float | None, verbose: bool) -> None:
        self.settings = Settings.of(time_limit=time_limit)
        self.began, self.count, self.stopped = perf_counter(), 0, ""
        self._next_line = 0.0 if verbose else np.inf

    @property
    def seconds(self) -> float:
        return perf_counter() - self.began

    def solve(self, model: Model) -> Result:
        """Only a point's violation has to meet `TRIAL_TOL`, and polishing mostly sees to that."""
        outcome = self._solve(model, self.settings)
        if isinstance(found := outcome.certificate, Ray) or outcome.advice or found.violation <= TRIAL_TOL:
            return outcome
        return self._solve(model, replace(self.settings, tol=TRIAL_TOL), found.point)

    def _solve(self, model: Model, settings: Settings, start: Array | None = None) -> Result:
        self.check_clock()
        outcome = Run(model, settings, start=start).solve(self.began)
        self.count += 1
        if outcome.interrupted:
            raise KeyboardInterrupt
        if outcome.advice:
            self.check_clock()
        return outcome

    def check_clock(self) -> None:
        """Leave `until_stopped` if the time is up."""
        if self.stopped or self.seconds >= self.settings.time_limit:
            raise TimeoutError

    @contextmanager
    def until_stopped(self) -> Iterator[None]:
        try:
            yield
        except (TimeoutError, KeyboardInterrupt) as stop:
            self.stopped = self.stopped or ("time_limit" if isinstance(stop, TimeoutError) else "Ctrl-C")

    def report(self, progress: str, always: bool = False) -> None:
        if self.seconds >= self._next_line - PROGRESS_EVERY * always:
            self._next_line = self.seconds + PROGRESS_EVERY
            show(f"{self.seconds:7.1f} s {self.count:6,} solves   {progress}")


class DeletionFilter(ABC):
    """`best` has the smallest ray so far, and its weight on each candidate. It changes at once, for Ctrl-C's sake."""

    best: tuple[Array, Array]
    #: What the candidates are, in the lines of progress.
    noun: str

    def __init__(self, trials: Trials) -> None:
        self.trials = trials

    @abstractmethod
    def submodel(self, kept: Array) -> Model:
        """It has a ray if and only if the whole model has one on these candidates."""

    @abstractmethod
    def take(self, kept: Array, ray: Ray) -> None:
        """Make the ray of that submodel the `best`."""

    @abstractmethod
    def sparse_weights(self) -> Array:
        """The weights of a ray of small ℓ1 norm, which need not be exact."""

    def is_surely_minimal(self) -> bool:
        """Whether every candidate that is left is known to be needed, without a trial of each."""
        return False

    @property
    def kept(self) -> Array:
        return self.best[1] > 0

    def run(self) -> bool:
        """Whether every candidate that is left in the end has been shown to be needed."""
        with self.trials.until_stopped():
            self._report(0, always=True)
            self._sparsify()
            return self._filter()
        return False

    def _sparsify(self) -> None:
        weights = self.sparse_weights()
        for fraction in NEGLIGIBLE:
            kept = self.kept & (weights > fraction * weights.max())
            if np.array_equal(kept, self.kept) or self._has_ray(kept):
                return

    def _filter(self) -> bool:
        """The lightest go first, in groups that double while they can be spared."""
        needed, undecided = np.zeros((2, len(self.kept)), dtype=bool)
        size, is_new = 1, True
        while len(waiting := np.flatnonzero(self.kept & ~needed & ~undecided)):
            self._report(int(np.count_nonzero(self.kept & needed)))
            if is_new and self.is_surely_minimal():
                return True
            dropped, kept = waiting[np.argsort(self.best[1][waiting], kind="stable")[:size]], self.kept
            kept[dropped] = False
            is_new = bool(verdict := self._has_ray(kept))
            if not verdict and len(dropped) == 1:
                (undecided if verdict is None else needed)[dropped] = True
            size = 2 * len(dropped) if verdict else max(len(dropped) // 2, 1)
        return not np.any(self.kept & undecided)

    def _has_ray(self, kept: Array) -> bool | None:
        """None if the trial proves neither."""
        if not kept.any():
            return False
        outcome = self.trials.solve(self.submodel(kept))
        if isinstance(outcome.certificate, Ray) and not outcome.status.endswith(INACCURATE):
            self.take(kept, outcome.certificate)
            return True
        return False if outcome.status == OPTIMAL else None

    def _report(self, needed: int, always: bool = False) -> None:
        self.trials.report(f"{np.count_nonzero(self.kept):,} {self.noun} left, {needed:,} known to be needed", always)


def perturbed(weights: Array) -> Array:
    """The same in every run."""
    return weights * np.random.default_rng(0).uniform(1, 1 + PERTURBATION, len(weights))
