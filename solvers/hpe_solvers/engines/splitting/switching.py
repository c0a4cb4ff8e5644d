"""Decides which splitting method runs, on all the variables or on a working set of them."""

from functools import cached_property
from typing import NamedTuple

from hpe_solvers.engines.forecast import Forecast
from hpe_solvers.engines.splitting.iteration import Iteration
from hpe_solvers.engines.splitting.method_selection import MethodSelection
from hpe_solvers.engines.splitting.splits.coordinates import CoordinateSplit
from hpe_solvers.engines.splitting.splits.restricted import RestrictedSplit
from hpe_solvers.engines.splitting.splits.split import TunedSplit, WarmStart
from hpe_solvers.engines.splitting.tuning import working_set
from hpe_solvers.engines.splitting.tuning.balance import MIN_INTERVAL, TRANSIENT, next_update
from hpe_solvers.engines.splitting.tuning.working_set import Restriction, WorkingSet
from hpe_solvers.model.costs import SMALL_ITERATION, is_sparse, iteration_cost
from hpe_solvers.model.settings import Settings
from hpe_solvers.presolve.presolved import Presolved

# The forecast is capped at this multiple of the steps so far, so that a brief stall cannot start a huge factorisation.
MAX_FORECAST = 4
# The other methods need a factorisation or the norm of a map, so their set-up costs this many times FISTA's.
DEAR_SET_UP = 4


class Splits(NamedTuple):
    """The latest split on all the variables, and the latest on any. The next ones reuse their steps and factors."""

    whole: TunedSplit | None = None
    latest: TunedSplit | None = None


class SplitSelector:
    """Proposes the `first` split, with the `reason` for it, and later ones in `review`."""

    def __init__(self, presolved: Presolved, settings: Settings, warm: WarmStart, splits: Splits) -> None:
        """`splits` are those of the previous solve."""
        self.terms, self.columns, self.settings, self.splits = presolved.terms, presolved.columns, settings, splits
        self._fista, self._cost = not presolved.coordinates.model.blocks, iteration_cost(self.terms, len(self.columns))
        self._forecast, self._revised_at = Forecast(), 0
        #: The cost of an iteration, as a fraction of that of an iteration on all the variables.
        self.fraction = 1.0
        #: The number of the step after which `review` is next due.
        self.next_review: float = 1
        last = splits.latest
        is_asked = settings.algorithm == CoordinateSplit.algorithm
        may_descend = is_asked or (settings.is_automatic and self._fista and self._cost > SMALL_ITERATION)
        # Coordinate descent goes before FISTA, unless the last solve has ended with another method.
        first = None if is_asked or (may_descend and isinstance(last, CoordinateSplit)) else self.after(warm)
        may_descend &= first is None or (last is None and first.algorithm == "fista")
        if may_descend and (descent := CoordinateSplit.of(self.terms, len(self.columns), settings.goal, last)):
            self.first: TunedSplit = descent
            self.splits, self.fraction = Splits(None, descent), 1.0
            why = (
                self._selection.reason if first else "It was asked for." if is_asked else "The previous solve used it."
            )
            self.reason = why + " That prox acts on single entries, so FISTA waits until this is slow." * bool(first)
        else:
            self.first = first or self.after(warm)
            self.reason = self._selection.reason + " It starts on a working set of the variables." * (self.fraction < 1)
            self.reason += " Coordinate descent does not apply to these terms." * is_asked

    def after(self, warm: WarmStart) -> TunedSplit:
        """The splitting method that goes on from this iterate."""
        expects_zeros = is_sparse(warm.y) and (warm.y.any() or working_set.is_wide_linear_program(self.terms))
        working = self._working_set if expects_zeros and TRANSIENT * self._cost >= working_set.SET_UP else None
        return self._select(working if working and working.start(warm.y, warm.multipliers) else None)

    @cached_property
    def _working_set(self) -> WorkingSet | None:
        return None if self.settings.rho else WorkingSet.find(self.terms, self.columns)

    def review(self, k: int, split: TunedSplit, iteration: Iteration, goal: float) -> TunedSplit | None:
        """The split to switch to, if any, after step k of this one. A residual of `goal` should end the run."""
        self._forecast.note(k, iteration.least)
        self.next_review = next_update(k) if k > 1 else MIN_INTERVAL
        if k == 1:
            return None
        restricted = split if isinstance(split, RestrictedSplit) else None
        if not (self._selection.may_switch or restricted):
            # Only a working set is left to propose, and the run must be long enough for that.
            self.next_review = max(self.next_review, working_set.SET_UP / (MAX_FORECAST * split.iteration_cost))
        # However good the forecast, a run of k steps is assumed to need k more, until less than a digit is missing.
        remaining = max(self._forecast.remaining(goal), k * (iteration.least > 10 * goal))
        remaining = min(remaining, MAX_FORECAST * k)
        if revised := self.revise(split, iteration, remaining):
            self._revised_at = k
            return revised
        if restricted:  # a set that has settled is reviewed less and less often
            self.next_review = max(self.next_review, 2 * k - self._revised_at)
        if not self._selection.switch_to_admm(k, remaining):
            return None
        return self._chosen(restricted.part if restricted else None)

    def revise(self, split: TunedSplit, iteration: Iteration, remaining: float = 0.0) -> TunedSplit | None:
        """The split on another working set, if this one lacks entries, or a smaller one pays in so many iterations."""
        gain = remaining * split.iteration_cost / (1 if split.algorithm == "fista" else DEAR_SET_UP)
        if isinstance(split, RestrictedSplit):
            working, output = split.working, split.outputs()[split.working.term]
            _, found, required = split.read_others(iteration.stepper.primal_dual())
        elif gain >= working_set.SET_UP and self._working_set:
            working, output = self._working_set, split.outputs()[self._working_set.term]
            if not working.may_shrink(output):
                return None
            y, found = split.read(iteration.stepper.primal_dual())
            required = working.required_multiplier(y, found)
        else:
            return None
        return self._select(working) if working.revise(output, found[working.term], required, gain) else None

    def _select(self, working: WorkingSet | None) -> TunedSplit:
        if working and working.kept is not None:
            part = working.part()
            terms, columns, previous = list(part.terms.values()), self.columns[part.columns], self.splits.latest
        else:
            part, terms, columns, previous = None, self.terms, self.columns, self.splits.whole
            if working:  # it has grown to all the variables
                self._working_set = None
        self._selection: MethodSelection = MethodSelection(terms, columns, self.settings, previous, self._fista)
        self.fraction = iteration_cost(terms, len(columns)) / self._cost if part else 1.0
        return self._chosen(part)

    def _chosen(self, part: Restriction | None) -> TunedSplit:
        split = self._selection.split
        self.splits = Splits(self.splits.whole if part else split, split)
        return RestrictedSplit(split, self._working_set, part) if part and self._working_set else split
