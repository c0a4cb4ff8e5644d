"""From a method's vectors to the point and the multipliers of the model as it was written."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from hpe_solvers.arrays import Array
from hpe_solvers.certificate import Certificate, certificate_of
from hpe_solvers.evidence import examine
from hpe_solvers.model import Model, Term
from hpe_solvers.rewrites import Rewritten
from hpe_solvers.steps import Steps
from hpe_solvers.units import Units

# The history keeps averages of the iterates, for its ergodic figures, until they hold this many numbers.
MEANS_KEPT = 2**21

Reading = tuple[Array, list[Array | None]]


class Readings:
    def __init__(self, model: Model, units: Units, rewritten: Rewritten, steps: Steps) -> None:
        self.model, self.units, self.rewritten, self.steps = model, units, rewritten, steps
        self._kept_at = self._kept = 0

    def newest(self) -> Reading:
        """A tuned run takes its exact zeros from the prox operators."""
        move = self.steps.move
        return self._read(move.witnesses, move.outputs() if self.steps.tuned else {})

    def mean(self) -> Callable[[], Certificate]:
        """Certifies the present average of the iterates, when asked. It holds nothing of a cluster."""
        point, multipliers = self._read(self.steps.mean.vectors, {})
        fetched = [x if x is None else np.asarray(x) for x in multipliers]
        return partial(_certify, self.model, self.units, point, fetched)

    def mean_for_record(self, k: int) -> Callable[[], Certificate] | None:
        """Once memory is short, and in a tuned run, there is one only where k has doubled."""
        room, doubled = self._kept + self.model.size <= MEANS_KEPT, k >= 2 * self._kept_at
        if self.model.is_far or not ((room and doubled) if self.steps.tuned else (room or doubled)):
            return None
        self._kept_at, self._kept = k, self._kept + self.model.size
        return self.mean()

    @np.errstate(all="ignore")
    def _read(self, witnesses: Sequence[Array], outputs: dict[Term, Array]) -> Reading:
        y, multipliers = self.steps.choice.split.read(witnesses)
        multipliers = self.rewritten.multipliers(y, multipliers)
        return self.rewritten.point(y, outputs), [multipliers.get(term) for term in self.model.terms]


@np.errstate(all="ignore")
def _certify(model: Model, units: Units, point: Array, multipliers: list[Array | None]) -> Certificate:
    return certificate_of(model, examine(model, units, point, multipliers, mend=True))
