"""Exact changes to a model's terms that make its prox operators do more of the work."""

from collections.abc import Sequence

from hpe_solvers.answer import answer
from hpe_solvers.arrays import Array
from hpe_solvers.model import Term
from hpe_solvers.rewrites.bounds import merge_bounds
from hpe_solvers.rewrites.chains import find_monotone, find_total_variation
from hpe_solvers.rewrites.elimination import find_elimination
from hpe_solvers.rewrites.half_space import find_half_space
from hpe_solvers.rewrites.pairs import drop_signs, merge_proxes
from hpe_solvers.rewrites.rewrite import Rewrite, Rule
from hpe_solvers.rewrites.simplex import find_simplex

RULES: tuple[Rule, ...] = (
    merge_bounds,
    find_simplex,
    find_total_variation,
    find_monotone,
    drop_signs,
    merge_proxes,
    find_half_space,
)


class Rewritten:
    """The `terms` after an elimination, and after each rule has been applied for as long as it finds something."""

    def __init__(self, terms: Sequence[Term], enabled: bool = True) -> None:
        self.elimination = find_elimination(terms) if enabled else None
        self.terms = list(self.elimination.new.values() if self.elimination else terms)
        self.rewrites: list[Rewrite] = []
        for rule in RULES if enabled else ():
            while rewrite := rule(self.terms):
                self.terms = [term for term in self.terms if term not in rewrite.old] + list(rewrite.new)
                self.rewrites.append(rewrite)

    def shrink(self, vector: Array) -> Array:
        """The entries that the rewritten terms still have."""
        return vector[self.elimination.kept] if self.elimination else vector

    def point(self, y: Array, outputs: dict[Term, Array]) -> Array:
        """The original problem's point, from the iterate and what the terms' prox operators returned."""
        y = answer(y, outputs)
        return self.elimination.point(y, outputs) if self.elimination else y

    def multipliers(self, y: Array, found: dict[Term, Array]) -> dict[Term, Array]:
        """The multipliers of the original terms, from those of the rewritten ones."""
        known = dict(found)
        for rewrite in reversed(self.rewrites):
            found_new = (known[term] if term in known else term.gradient(term.argument(y)) for term in rewrite.new)
            known.update(zip(rewrite.old, rewrite.restore(*found_new), strict=True))
        return self.elimination.multipliers(y, known) if self.elimination else known
