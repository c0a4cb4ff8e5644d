"""Exact changes to a model's terms that make its prox operators do more of the work."""

from collections.abc import Sequence

from hpe_solvers.arrays import Array
from hpe_solvers.model import Term
from hpe_solvers.rewrites.bounds import merge_bounds
from hpe_solvers.rewrites.half_space import find_half_space
from hpe_solvers.rewrites.rewrite import Rewrite, Rule
from hpe_solvers.rewrites.simplex import find_simplex
from hpe_solvers.rewrites.total_variation import find_total_variation

RULES: tuple[Rule, ...] = (merge_bounds, find_simplex, find_total_variation, find_half_space)


class Rewritten:
    """The terms after each rule has been applied for as long as it finds something."""

    def __init__(self, terms: Sequence[Term], rules: Sequence[Rule]) -> None:
        self.terms = list(terms)
        self.rewrites: list[Rewrite] = []
        for rule in rules:
            while rewrite := rule(self.terms):
                self.terms = [term for term in self.terms if term not in rewrite.old] + list(rewrite.new)
                self.rewrites.append(rewrite)

    def restore(self, multipliers: dict[Term, Array]) -> dict[Term, Array]:
        """The multipliers of the original terms, from those of the rewritten ones."""
        known = dict(multipliers)
        for rewrite in reversed(self.rewrites):
            known.update(zip(rewrite.old, rewrite.restore(*(known[term] for term in rewrite.new)), strict=True))
        return known
