"""Exact changes to a model's terms that make its prox operators do more of the work."""

from collections.abc import Sequence

from hpe_solvers.answer import answer
from hpe_solvers.arrays import Array
from hpe_solvers.model import Term
from hpe_solvers.rewrites.chains import find_monotone, find_total_variation
from hpe_solvers.rewrites.elimination import find_elimination
from hpe_solvers.rewrites.fixing import find_fixing
from hpe_solvers.rewrites.half_space import find_half_space
from hpe_solvers.rewrites.merging import Merged
from hpe_solvers.rewrites.pairs import drop_signs, merge_proxes
from hpe_solvers.rewrites.presolve import PRESOLVE
from hpe_solvers.rewrites.rewrite import Rule
from hpe_solvers.rewrites.simplex import find_simplex

RULES: tuple[Rule, ...] = (
    find_monotone,
    *PRESOLVE,
    find_simplex,
    find_total_variation,
    drop_signs,
    merge_proxes,
    find_half_space,
)


class Rewritten:
    """The `terms` after an elimination, and after each rule has been applied for as long as it finds something."""

    def __init__(self, terms: Sequence[Term], enabled: bool = True) -> None:
        self.elimination = find_elimination(terms) or find_fixing(terms) if enabled else None
        self._merged = Merged(list(self.elimination.new.values()) if self.elimination else terms, RULES * enabled)
        self.terms, self.rewrites = self._merged.terms, self._merged.rewrites

    def shrink(self, vector: Array) -> Array:
        """The entries that the rewritten terms still have."""
        return vector[self.elimination.kept] if self.elimination else vector

    def point(self, y: Array, outputs: dict[Term, Array]) -> Array:
        """The original problem's point, from the iterate and what the terms' prox operators returned."""
        y = answer(y, outputs)
        return self.elimination.point(y, outputs) if self.elimination else y

    def multipliers(self, y: Array, found: dict[Term, Array]) -> dict[Term, Array]:
        """The multipliers of the original terms, from those of the rewritten ones."""
        known = self._merged.multipliers(y, found)
        return self.elimination.multipliers(y, known) if self.elimination else known
