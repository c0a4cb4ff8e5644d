"""Some of the rules alone, for terms that are only a part of a model."""

from collections.abc import Sequence

from hpe_solvers.arrays import Array
from hpe_solvers.model import Term
from hpe_solvers.rewrites.rewrite import Rewrite, Rule


class Merged:
    """`terms` have the same sum as those given, on the same variables."""

    def __init__(self, terms: Sequence[Term], rules: Sequence[Rule]) -> None:
        self.terms = list(terms)
        self.rewrites: list[Rewrite] = []
        for rule in rules:
            while rewrite := rule(self.terms):
                self.terms = [term for term in self.terms if term not in rewrite.old] + list(rewrite.new)
                self.rewrites.append(rewrite)

    def multipliers(self, found: dict[Term, Array]) -> dict[Term, Array]:
        """Those of the given terms too, from those of `terms`."""
        known = dict(found)
        for rewrite in reversed(self.rewrites):
            known.update(zip(rewrite.old, rewrite.restore(*(known[term] for term in rewrite.new)), strict=True))
        return known
