"""Decides which splitting method runs, on all the variables or on a working set of them."""

from collections.abc import Sequence
from functools import cached_property

from hpe_solvers.engines.forecast import Forecast
from hpe_solvers.engines.splitting.iteration import Iteration
from hpe_solvers.engines.splitting.method_selection import MethodSelection
from hpe_solvers.engines.splitting.splits.restricted import RestrictedSplit
from hpe_solvers.engines.splitting.splits.split import TunedSplit
from hpe_solvers.engines.splitting.tuning import working_set
from hpe_solvers.engines.splitting.tuning.balance import MIN_INTERVAL, next_update
from hpe_solvers.engines.splitting.tuning.working_set import WorkingSet
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.model import Term
from hpe_solvers.model.settings import Settings

# The forecast is capped at this multiple of the steps so far, so that a brief stall cannot start a huge factorisation.
MAX_FORECAST = 4


class SplitSelector:
    """Proposes the `first` split, with the `reason` for it, and later ones in `review`."""

    def __init__(
        self, terms: Sequence[Term], columns: Array, settings: Settings, previous: "SplitSelector | None", fista: bool
    ) -> None:
        """`previous` is the selector of the previous solve, whose step sizes and factorisations are reused."""
        self.columns, self.settings, self._fista = columns, settings, fista
        self._whole: MethodSelection = MethodSelection(
            terms, columns, settings, previous._whole.split if previous else None, fista
        )
        self._selection = self._whole
        self.first, self.reason = self._whole.split, self._whole.reason
        self._forecast = Forecast()
        self._is_warm = previous is not None
        #: The number of the step after which `review` is next due.
        self.next_review: float = 1

    @cached_property
    def _working_set(self) -> WorkingSet | None:
        return None if self.settings.rho else WorkingSet.find(self._whole.terms, self.columns)

    @property
    def fraction(self) -> float:
        """The cost of an iteration, as a fraction of that of an iteration on all the variables."""
        part, whole = self._selection.split, self._whole.split
        return 1.0 if part is whole else part.iteration_cost / whole.iteration_cost

    def review(self, k: int, split: TunedSplit, iteration: Iteration) -> TunedSplit | None:
        """The split to switch to, if any, after this one has taken step k."""
        self._forecast.note(k, iteration.least)
        if k == 1 and not self._is_warm:
            self.next_review = MIN_INTERVAL
            return None
        self.next_review = next_update(k)
        restricted = split if isinstance(split, RestrictedSplit) else None
        if not (self._selection.may_switch or restricted):
            # Only a working set is left to propose, and the run must be long enough for that.
            self.next_review = max(self.next_review, working_set.SET_UP / (MAX_FORECAST * split.iteration_cost))
        # However good the forecast, a run of k steps is assumed to need at least k more.
        remaining = max(self._forecast.remaining(self.settings.tol * self._forecast.first), k)
        remaining = min(remaining, MAX_FORECAST * k)
        remaining_cost = remaining * self._selection.split.iteration_cost
        working = self._working_set if restricted or remaining_cost >= working_set.SET_UP else None
        if working and (restricted or working.is_worthwhile(remaining_cost)):
            y, found = (restricted.read_others if restricted else split.read)(iteration.stepper.primal_dual())
            output, required_multiplier = split.outputs()[working.term], working.required_multiplier(y, found)
            if working.revise(output, found[working.term], required_multiplier, remaining_cost):
                return self._restrict(working)
        if not self._selection.switch_to_admm(k, remaining):
            return None
        return (
            RestrictedSplit(self._selection.split, restricted.working, restricted.part)
            if restricted
            else self._selection.split
        )

    def _restrict(self, working: WorkingSet) -> TunedSplit:
        if working.kept is None:
            self._selection, self._working_set = self._whole, None
            return self._whole.split
        part = working.part()
        self._selection = MethodSelection(
            list(part.terms.values()), self.columns[part.columns], self.settings, self._selection.split, self._fista
        )
        return RestrictedSplit(self._selection.split, working, part)
