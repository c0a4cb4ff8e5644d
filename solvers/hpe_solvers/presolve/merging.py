"""The driver of presolve, which applies each rule repeatedly until it no longer matches."""

from collections.abc import Sequence

from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.deadline import heed_deadline
from hpe_solvers.model import Term
from hpe_solvers.presolve.rewrite import Rewrite, Rule


class Merged:
    """`terms` have the same sum as those given, on the same variables."""

    def __init__(self, terms: Sequence[Term], rules: Sequence[Rule]) -> None:
        self.terms = list(terms)
        self.rewrites: list[Rewrite] = []
        for rule in rules:
            while rewrite := rule(self.terms):
                self.terms = [term for term in self.terms if term not in rewrite.old] + list(rewrite.new)
                self.rewrites.append(rewrite)
                heed_deadline()

    def multipliers(self, y: Array, found: dict[Term, Array]) -> dict[Term, Array]:
        """Postsolve: extend the multipliers of `terms` to the original terms. A missing one is the gradient at y."""
        known = dict(found)
        for rewrite in reversed(self.rewrites):
            new = (known[term] if term in known else term.gradient(term.argument(y)) for term in rewrite.new)
            known.update(zip(rewrite.old, rewrite.restore(*new), strict=True))
        return known
