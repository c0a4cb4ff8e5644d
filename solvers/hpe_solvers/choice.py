"""What runs: a method, on all the variables or on a working set of them."""

from collections.abc import Sequence
from dataclasses import replace

from hpe_solvers.arrays import Array, norm
from hpe_solvers.ladder import Ladder
from hpe_solvers.model import Term
from hpe_solvers.settings import Settings
from hpe_solvers.splits.focused import FocusedSplit
from hpe_solvers.splits.split import Handover, Move, Split, State, TunedSplit
from hpe_solvers.tuning.balance import LEAST_GAP, next_try
from hpe_solvers.tuning.progress import Progress
from hpe_solvers.tuning.working_set import WorkingSet

# Data that has moved by more than this share has another active set, which the last rows' penalties would fight.
SMALL_SHIFT = 0.01
# A working set is reviewed early if the residual falls by this factor: what is left may be all outside it.
LEAP = 30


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
        self._progress = Progress(settings.tol)
        self._reviewed = 0.0
        self._next_review: float = 1 if self._inherited else LEAST_GAP

    @property
    def share(self) -> float:
        """The price of an iteration, as a share of one on all the variables."""
        return (
            1.0 if self._ladder is self._whole else self._ladder.split.iteration_cost / self._whole.split.iteration_cost
        )

    def resumed(self) -> State | None:
        """The first iterate from where `previous` ended, if it has handed that on."""
        return self._whole.split.resume(self._inherited) if self._inherited else None

    def _last(self, terms: Sequence[Term]) -> Handover | None:
        if self.move is None or not isinstance(self.split, TunedSplit):
            return None
        handed = self.split.handover(self.move)
        new = dict(zip(self.terms, terms, strict=True))
        if any(norm(new[old].b - old.b) > SMALL_SHIFT * norm(old.b) for old in new):
            handed = replace(handed, factors={})
        return handed.renamed(handed.y, new, {})

    def review(self, k: int, move: Move, size: float) -> tuple[TunedSplit, Handover] | None:
        """After step k, whose residual has this size, the split to change to, if any, and where it starts."""
        self._progress.note(size)
        is_due = k >= self._next_review or (isinstance(self.split, FocusedSplit) and size < self._reviewed / LEAP)
        if not (is_due and isinstance(self.split, TunedSplit)):
            return None
        self._next_review, self._reviewed = next_try(k), size
        split = self._next_split(move, size)
        return (split, self.split.handover(move)) if split else None

    def _next_split(self, move: Move, size: float) -> TunedSplit | None:
        focused, working = self.split if isinstance(self.split, FocusedSplit) else None, self._working_set
        prospect = self._progress.left() * self._ladder.split.iteration_cost
        if working and (focused or working.pays(prospect)):
            y, found = focused.read_others(move.witnesses) if focused else self.split.read(move.witnesses)
            if working.revise(
                move.outputs()[working.term], found[working.term], working.pressure(y, found), prospect, size
            ):
                return self._focus(working)
        if not self._ladder.climb(self._progress):
            return None
        return FocusedSplit(self._ladder.split, focused.working, focused.part) if focused else self._ladder.split

    def _focus(self, working: WorkingSet) -> TunedSplit:
        if working.kept is None:
            self._ladder, self._working_set = self._whole, None
            return self._whole.split
        part = working.part()
        self._ladder = Ladder(list(part.terms.values()), self.columns[part.columns], self.settings, self._ladder.split)
        return FocusedSplit(self._ladder.split, working, part)
