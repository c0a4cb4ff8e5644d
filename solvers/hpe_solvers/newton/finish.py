"""When to hand a run over to Newton's method, and what to try if that jams."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np

from hpe_solvers.arrays import Array
from hpe_solvers.functions import QuadraticForm
from hpe_solvers.linear.costs import BOOKKEEPING, CALLS, SPARSE
from hpe_solvers.model import Model, Term
from hpe_solvers.newton.path import Path
from hpe_solvers.newton.program import Program, can_write
from hpe_solvers.newton.proximal import newton_points
from hpe_solvers.prices import atom_cost
from hpe_solvers.rewrites.merging import Merged
from hpe_solvers.rewrites.presolve import PRESOLVE

# The finish takes about this many steps, and the vector work of each is that of this many iterations.
STEPS, VECTOR_WORK = 20, 10
# It may cost this many times what the run has cost so far, if splitting is expected to take longer still.
STAKE = 2
# Nothing interrupts a step, so none is begun that is priced above a few seconds.
DEAREST_STEP = 3e9
# The price of writing a nonzero out and passing over it in a step.
WRITING = 50 * SPARSE
# How deep inside the cones the attempts start, and how much deeper those without the objective. Too shallow jams.
MARGINS, ELASTIC_MARGIN = (1.0, 1e4), 1e2
# Constraints that are still violated by this much may well conflict.
GROSS = 0.05


class Finish:
    """Prices are counted, not timed, so a run is the same on any machine."""

    def __init__(self, model: Model, columns: Array, tol: float) -> None:
        self.model, self.columns, self.tol = model, columns, tol
        #: The terms that can be written as cones. Without the others, the finish can only find a conflict.
        self._terms = [term for term in model.terms if can_write(term)]
        self._is_whole = len(self._terms) == len(model.terms)
        self._errors: list[tuple[int, float]] = []

    def is_due(self, k: int, error: float, violation: float, share: float) -> bool:
        """Whether the finish is worth its price after k iterations on this share of the variables.

        The error and the violation are the least that the run has seen.
        """
        self._errors.append((k, error))
        budget = share * min(self._remaining(k, error), STAKE * k)
        if budget < STEPS * VECTOR_WORK or not (self._is_whole or (self._terms and violation > GROSS)):
            return False
        iteration, least_step = self._prices
        allowed = min(budget * iteration / STEPS, DEAREST_STEP)
        if least_step > allowed:
            return False
        path = self._path
        if path.cost - path.system.cost <= allowed < path.cost:
            path.system.test_price(budget * iteration)
        return path.cost <= allowed

    def _remaining(self, k: int, error: float) -> float:
        """The iterations still to come, if the error goes on falling as it did in the second half of the run."""
        half, before = max((each for each in self._errors if each[0] <= k / 2), default=(k, error))
        if not 0 < error < before < np.inf:
            return np.inf
        return float((k - half) * np.log(error / self.tol) / np.log(before / error))

    @cached_property
    def _prices(self) -> tuple[float, float]:
        """That of an iteration of splitting, and the least that a Newton step can have."""
        terms = self.model.terms
        entries = self.model.n + sum(term.size for term in terms)
        forms = [term.atom for term in terms if isinstance(term.atom, QuadraticForm)]
        nonzeros = sum(term.K.counts[0].sum() for term in terms) + sum(form.P.size for form in forms)
        vectors = CALLS + BOOKKEEPING * entries
        iteration = vectors + sum(3 * term.K.cost + 2 * atom_cost(term) for term in terms)
        return iteration, VECTOR_WORK * vectors + WRITING * nonzeros + SPARSE * nonzeros**2 / entries / 2

    @cached_property
    def _presolved(self) -> Merged:
        return Merged(self._terms, PRESOLVE)

    @cached_property
    def _path(self) -> Path:
        return Path(Program(self._presolved.terms, self.columns))

    def points(self, is_feasible: Callable[[], bool]) -> Iterator[tuple[Array, list[Array | None]]]:
        """The point and the multipliers after each Newton step, in as many attempts as are asked for."""
        for y, found in self._attempts(is_feasible):
            rough = [term for term in (*self.model.terms, *self._presolved.terms) if term.atom.curvature is None]
            found = self._presolved.multipliers(y, {term: np.zeros(term.size) for term in rough} | found)
            yield y, [found.get(term) for term in self.model.terms]

    def _attempts(self, is_feasible: Callable[[], bool]) -> Iterator[tuple[Array, dict[Term, Array]]]:
        for margin in MARGINS:
            if self._is_whole:
                yield from _read(self._path, margin)
            if not is_feasible():  # the least violation is easier to find, and its multipliers are a ray
                yield from _read(Path(self._path.program.without_objective(), elastic=True), margin * ELASTIC_MARGIN)


def _read(path: Path, margin: float) -> Iterator[tuple[Array, dict[Term, Array]]]:
    with suppress(np.linalg.LinAlgError):
        for y, z in newton_points(path, margin):
            yield path.program.read(y, z)
