"""When the interior-point method runs instead of splitting or takes over from it, and what is tried if it stalls."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from hpe_solvers.engines.forecast import Forecast
from hpe_solvers.engines.interior.engine import ConeProgram, InteriorPoint
from hpe_solvers.engines.splitting.tuning.working_set import COLUMNS_PER_ROW, SHRINK_AT
from hpe_solvers.linalg.costs import CALLS
from hpe_solvers.linalg.maps import Dense, LinearMap, Selection
from hpe_solvers.model import Model, Term
from hpe_solvers.model.atoms import (
    AbsolutePower,
    Box,
    Exp,
    Inverse,
    NegativeEntropy,
    NegativeLog,
    PsdCone,
    QuadraticForm,
    RelativeEntropy,
)
from hpe_solvers.model.costs import SMALL_ITERATION, SPARE_ITERATIONS, is_small, iteration_cost
from hpe_solvers.model.scaling.coordinates import Coordinates
from hpe_solvers.solve.monitor import Monitor

# Splitting takes about this many iterations on a model whose constraints couple variables without curvature.
SLOW_ITERATIONS = 1000
# That is only a guess, so splitting gets the first try if the other method would cost more than this.
MAX_UNTRIED = 1.5e8
# The planning, checks and updates of a splitting run cost about this much, however cheap its iterations are.
SPLITTING_OVERHEAD = 50 * CALLS
# The least that a run of the interior-point method costs, in splitting iterations.
SWITCH_COST = 100
# The method may cost this many times what the run has cost so far, if splitting is expected to take longer still.
STAKE = 2
# Each rescaling gains some ten orders of magnitude, so this many reach any that double precision holds.
MAX_RESCALINGS = 30
# Constraints that are still violated by this much may well conflict.
GROSS = 0.05
# These atoms have curvature everywhere, but no bound on it.
STRICTLY_CONVEX = (AbsolutePower, Exp, Inverse, NegativeEntropy, NegativeLog, RelativeEntropy)


class Switch:
    """The interior-point method gets one series of attempts in a run."""

    def __init__(self, coordinates: Coordinates, is_allowed: bool, previous: "Switch | None" = None) -> None:
        self.program: ConeProgram = ConeProgram(coordinates, previous=previous.program if previous else None)
        self._is_open, self.has_run = is_allowed, False
        self._forecast = Forecast()

    @cached_property
    def is_small(self) -> bool:
        return is_small(self.program.model)

    @cached_property
    def _iteration_cost(self) -> float:
        return iteration_cost(self.program.model)

    @property
    def spare(self) -> float:
        """How many iterations' worth of work is affordable however short the run has been."""
        return SPARE_ITERATIONS * SMALL_ITERATION / 2 / self._iteration_cost if self.is_small else 0.0

    def reason_to_start(self) -> str | None:
        """Why the method is expected to be quicker than splitting from the outset, if it is."""
        model = self.program.model
        coupled = [term for term in model.terms if term.atom.curvature is None and not _reads_once(term.K)]
        # Differences alone couple a signal or an image, for which splitting has exact proxes and fast transforms.
        is_signal = all(
            isinstance(term.K, Selection) or getattr(term.K, "is_difference", False) for term in model.terms
        )
        is_signal &= not any(isinstance(term.atom, PsdCone) for term in coupled)
        if is_signal or not (self._is_open and self.program.is_whole and coupled):
            return None
        iterations: float
        if self.is_small:
            iterations, why = SPARE_ITERATIONS, "The model is small, and splitting would be slow to reach nine digits."
        elif _is_like_a_linear_program(model, coupled):
            iterations = min(SLOW_ITERATIONS, MAX_UNTRIED / self._iteration_cost)
            why = "Splitting is slow where constraints couple variables without curvature."
        else:
            return None
        return why if self.costs_at_most(iterations + SPLITTING_OVERHEAD / self._iteration_cost) else None

    def is_due(self, k: int, monitor: Monitor, fraction: float, goal: float) -> bool:
        """Whether the method is the cheaper way to the goal, after k iterations on this fraction of the variables."""
        self._forecast.note(k, monitor.least_error)
        if STAKE * k < SWITCH_COST:
            return False
        remaining = self._forecast.remaining(goal if self.is_small else monitor.tol)
        if self.is_small:
            remaining = max(remaining, STAKE * k) + SPLITTING_OVERHEAD / self._iteration_cost
        iterations = fraction * min(remaining, max(STAKE * k, self.spare))
        is_useful = self.program.is_whole or (bool(self.program.terms) and monitor.least_violation > GROSS)
        return is_useful and self.costs_at_most(iterations)

    def costs_at_most(self, iterations: float) -> bool:
        """Whether the method is still available, at the cost of so many splitting iterations."""
        if not self._is_open or iterations < SWITCH_COST:
            return False
        return self.program.costs_at_most(iterations * self._iteration_cost)

    @property
    def is_affordable(self) -> bool:
        """Whether the method has not run, although a run that would otherwise be given up could afford it."""
        return self._is_open and bool(self.program.terms) and self.program.costs_at_most(np.inf)

    def attempts(self) -> Iterator[InteriorPoint]:
        """Each is made only if the last has stalled: from a cold start, and then on each `next_program`."""
        self._is_open, self.has_run = False, True
        yield (engine := InteriorPoint(self.program))
        if engine.is_warm:
            yield (engine := InteriorPoint(self.program))
        for _ in range(MAX_RESCALINGS):
            if (program := engine.next_program()) is None:
                return
            yield (engine := InteriorPoint(program))


def _reads_once(K: LinearMap) -> bool:
    return isinstance(K, Selection) and K.one_to_one


def _is_like_a_linear_program(model: Model, coupled: Sequence[Term]) -> bool:
    """Whether constraints couple entries of y that mostly have no curvature, and are too many for a working set."""
    if sum(term.size for term in coupled if term.is_constraint) * COLUMNS_PER_ROW <= SHRINK_AT * model.n:
        return False
    # A dense map makes a factorisation as expensive as very many products.
    if 2 * sum(term.K.cost for term in coupled if isinstance(term.K, Dense)) > sum(term.K.cost for term in coupled):
        return False
    curved = np.zeros(model.n)
    for term in model.terms:
        if isinstance(term.atom, QuadraticForm):
            curved += term.K.pattern.adjoint(np.abs(term.atom.P.diagonal()))
        elif term.atom.curvature or isinstance(term.atom, STRICTLY_CONVEX):
            curved += term.K.pattern.adjoint(term.entry_weights)
    # With curved cones and some curvature in the objective, splitting converges linearly from early on.
    is_polyhedral = all(isinstance(term.atom, Box) for term in coupled)
    return bool(2 * np.count_nonzero(curved) < model.n if is_polyhedral else not curved.any())
