"""What runs: a method, on all the variables or on a working set of them."""

from collections.abc import Sequence

from hpe_solvers.arrays import Array
from hpe_solvers.ladder import Ladder
from hpe_solvers.model import Term
from hpe_solvers.settings import Settings
from hpe_solvers.splits.focused import FocusedSplit
from hpe_solvers.splits.split import Move, Split, State, TunedSplit
from hpe_solvers.tuning.balance import LEAST_GAP, next_try
from hpe_solvers.tuning.working_set import WorkingSet


class Choice:
    """The model's `split` for a method, and the `reason` for that method. `Steps` keeps `split` and `move` current."""

    def __init__(
        self, terms: Sequence[Term], columns: Array, settings: Settings, previous: "Choice | None" = None
    ) -> None:
        """`previous` hands on its step sizes, what it has factored for the same maps, and its last multipliers."""
        self.terms, self.columns, self.settings = terms, columns, settings
        self._outline = [(type(term.atom), term.K.shape) for term in terms]
        if settings.textbook or (previous and previous._outline != self._outline):
            previous = None
        self._whole: Ladder = Ladder(terms, columns, settings, previous._whole.split if previous else None)
        self._ladder = self._whole
        self.split: Split = self._whole.split
        self.algorithm, self.reason = self._whole.split.algorithm, self._whole.reason
        self.move: Move | None = None
        self._inherited = previous._last(terms) if previous else None
        self._working_set = None if settings.textbook or settings.rho else WorkingSet.find(terms, columns)
        self._next_review: float = 1 if self._inherited else LEAST_GAP

    def resumed(self) -> State | None:
        """The first iterate from where `previous` ended, if it has handed that on."""
        return self._whole.split.resume(*self._inherited) if self._inherited else None

    def _last(self, terms: Sequence[Term]) -> tuple[Array, dict[Term, Array]] | None:
        if self.move is None:
            return None
        y, found = self.split.read(self.move.witnesses)
        return y, {new: found[old] for old, new in zip(self.terms, terms, strict=True) if old in found}

    def review(self, k: int, move: Move, size: float) -> TunedSplit | None:
        """After step k, whose residual has this size, the split to change to, if any."""
        self._ladder.note(size)
        if k < self._next_review:
            return None
        self._next_review = next_try(k)
        focused = self.split if isinstance(self.split, FocusedSplit) else None
        if (working := self._working_set) and self._revise(working, focused, move):
            if working.kept is None:
                self._ladder, self._working_set = self._whole, None
                return self._whole.split
            part = working.part()
            columns = self.columns[part.columns]
            self._ladder = Ladder(list(part.terms.values()), columns, self.settings, self._ladder.split)
            return FocusedSplit(self._ladder.split, working, part)
        if not self._ladder.climb():
            return None
        return FocusedSplit(self._ladder.split, focused.working, focused.part) if focused else self._ladder.split

    def _revise(self, working: WorkingSet, focused: FocusedSplit | None, move: Move) -> bool:
        cost = self._ladder.split.iteration_cost
        if not (focused or working.pays(cost)):
            return False
        y, found = focused.read_others(move.witnesses) if focused else self.split.read(move.witnesses)
        return working.revise(move.outputs()[working.term], working.pressure(y, found), cost)
