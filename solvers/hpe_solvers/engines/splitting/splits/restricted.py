"""A split of the model on a working set, which reports iterates of the whole model."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from hpe_solvers.engines.splitting.splits.split import TunedSplit, WarmStart
from hpe_solvers.engines.splitting.steps.stepper import Stepper
from hpe_solvers.engines.splitting.tuning.working_set import Restriction, WorkingSet
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.model import Term


class RestrictedSplit(TunedSplit):
    """`inner` splits the terms of `part`. Excluded entries get the projection of their required multiplier."""

    def __init__(self, inner: TunedSplit, working: WorkingSet, part: Restriction) -> None:
        self.inner, self.working, self.part = inner, working, part
        self.algorithm, self.relaxation = inner.algorithm, inner.relaxation

    @property
    def iteration_cost(self) -> float:
        return self.inner.iteration_cost

    def resume(self, warm: WarmStart) -> Stepper:
        stepper = self.inner.resume(warm.renamed(warm.y[self.part.columns], self.part.terms, self.part.rows))
        self.next_update = self.inner.next_update
        return stepper

    def warm_start(self, primal_dual: Sequence[Array]) -> WarmStart:
        return WarmStart(*self.read(primal_dual), self._extended(self.inner.warm_start(primal_dual).factors, 1.0))

    def outputs(self) -> dict[Term, Array]:
        return self._extended(self.inner.outputs(), 0.0)

    def _extended(self, table: Mapping[Term, Array], fill: float) -> dict[Term, Array]:
        """The vectors extended to the unrestricted terms, with the value `fill` on the excluded rows."""
        whole = {}
        for old, new in self.part.terms.items():
            if new in table:
                whole[old] = np.full(old.size, fill)
                whole[old][self.part.rows.get(old, slice(None))] = table[new]
        return whole

    def adapt(self, k: int) -> bool:
        changed, self.next_update = self.inner.adapt(k), self.inner.next_update
        return changed

    def read_others(self, primal_dual: Sequence[Array]) -> tuple[Array, dict[Term, Array]]:
        """As `read`, but with the multiplier of the working set's own term on its kept rows only."""
        shrunk, known = self.inner.read(primal_dual)
        y, found = np.zeros(self.working.K.shape[1]), {}
        y[self.part.columns] = shrunk
        for old, new in self.part.terms.items():
            if (old is self.working.term or old not in self.part.rows) and not old.atom.needs_factorisation:
                found[old] = known[new] if new in known else new.gradient(new.argument(shrunk))
        return y, found

    def read(self, primal_dual: Sequence[Array]) -> tuple[Array, dict[Term, Array]]:
        y, found = self.read_others(primal_dual)
        term = self.working.term
        x = term.admit(self.working.required_multiplier(y, found))
        x[self.part.rows[term]] = found[term]
        return y, found | {term: x}

    def describe(self, name: Callable[[Sequence[Term]], str]) -> list[str]:
        whole = {new: old for old, new in self.part.terms.items()}
        return self.inner.describe(lambda terms: name([whole[term] for term in terms]))
