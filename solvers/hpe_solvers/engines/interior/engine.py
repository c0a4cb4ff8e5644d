"""The engine of the interior-point method, and the cost of its steps."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property

import numpy as np

from hpe_solvers.engines.engine import Engine, Reading, Stop
from hpe_solvers.engines.interior.checks import InteriorSchedule
from hpe_solvers.engines.interior.forms import has_conic_form, least_cone_cost
from hpe_solvers.engines.interior.program import Program
from hpe_solvers.engines.interior.progress import Progress
from hpe_solvers.engines.interior.system import NewtonSystem
from hpe_solvers.engines.schedule import Schedule
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.costs import BLOCKED, CALLS, SPARSE
from hpe_solvers.model import Term
from hpe_solvers.model.atoms import QuadraticForm
from hpe_solvers.model.costs import atom_cost
from hpe_solvers.model.scaling.coordinates import Coordinates
from hpe_solvers.presolve.chordal import Decomposed
from hpe_solvers.presolve.linear_rows import split_single_rows
from hpe_solvers.presolve.merging import Merged

NAME = "interior-point"
# A run takes about this many steps.
USUAL_STEPS = 20
# Nothing interrupts a step, so none is begun that is estimated to take more than a few seconds.
MAX_STEP_COST = 3e9
# A step costs at least this much for each unknown and row, and this much for each nonzero, with its assembly.
ENTRY_COST, NONZERO_COST = 40 * SPARSE, 10 * SPARSE
# A rescaling is worth another run if it changes the size of an unknown by this factor.
NEW_SCALE = 10.0
# While a cheap step divides the error by this, going on to this factor below the goal often saves a second check.
FAST, OVERSHOOT = 10.0, 1e3
# A step that could not be refined leaves multipliers that prove no bound. So below this error, such an iterate is
# withheld unless it is well within the goal, and after this many of them the run ends at the last sound one.
PRECISE, MAX_WITHHELD = 1e-6, 5


class ConeProgram:
    """A model's cone program, which is assembled only when it is needed."""

    def __init__(self, coordinates: Coordinates) -> None:
        self.coordinates, self.model = coordinates, coordinates.model
        #: The iterate that was read last, from which another solve of the very same model goes on.
        self.last_point: Array | None = None
        self.is_whole = all(map(has_conic_form, self.model.terms))
        #: If some terms cannot be written as cones, the method takes constraints alone, to see whether they conflict.
        self.terms = [
            term for term in self.model.terms if has_conic_form(term) and (self.is_whole or term.is_constraint)
        ]

    def around(self, point: Array) -> "ConeProgram":
        """The same program, in the scale of a point of its path."""
        other, program = copy(self), self.system.program
        rescaled = Program(self.presolved.terms, self.decomposed.columns, program.unscaled(point), program.forms)
        other.system, other.last_point = NewtonSystem(rescaled), None
        return other

    def require(self) -> None:
        """Raise `ValueError` unless the method can run."""
        if others := [str(term) for term in self.model.terms if term.is_remote or not has_conic_form(term)]:
            cause = f"it has no conic form for: {'; '.join(others)}"
        elif not self.costs_at_most(np.inf):
            cause = "each step would take too much time or memory"
        else:
            return
        raise ValueError(f'algorithm="{NAME}" cannot solve this model, as {cause}. Use algorithm="auto".')

    def costs_at_most(self, budget: float) -> bool:
        """Whether a typical run is within the budget. Costs are counted, not timed, so any machine decides alike."""
        allowed = min(budget / USUAL_STEPS, MAX_STEP_COST)
        return self._least_step_cost <= allowed and self.system.step_cost(allowed) <= allowed

    @property
    def has_short_rows(self) -> bool:
        """Whether a step costs more for its entries than for its nonzeros. Only then is the system cheap to order."""
        _, entries, nonzeros = self._counts
        return NONZERO_COST * nonzeros <= ENTRY_COST * entries

    @cached_property
    def _counts(self) -> tuple[Sequence[Term], int, float]:
        """The terms after chordal decomposition, their entries and their nonzeros."""
        terms, entries = self.model.terms, self.model.size
        if self.decomposed.cones:
            terms = tuple(self.decomposed.terms)
            entries = len(self.decomposed.columns) + sum([term.size for term in terms])
        nonzeros = sum([term.K.counts[0].sum() for term in terms])
        nonzeros += sum([term.atom.P.size for term in terms if isinstance(term.atom, QuadraticForm)])
        return terms, entries, float(nonzeros)

    @cached_property
    def _least_step_cost(self) -> float:
        terms, entries, nonzeros = self._counts
        eigenvalues = 4 * sum(map(atom_cost, terms)) + sum(map(least_cone_cost, terms))
        return ENTRY_COST * entries + NONZERO_COST * nonzeros + BLOCKED * nonzeros**2 / entries + eigenvalues

    @cached_property
    def decomposed(self) -> Decomposed:
        return Decomposed(self.terms, self.coordinates.scaling.columns)

    @cached_property
    def presolved(self) -> Merged:
        """Bounds become boxes on y, which makes the active ones exact. Other rules cost more than the steps gain."""
        return Merged(self.decomposed.terms, (split_single_rows,))

    @cached_property
    def system(self) -> NewtonSystem:
        return NewtonSystem(Program(self.presolved.terms, self.decomposed.columns))

    @property
    def has_cheap_steps(self) -> bool:
        """Whether a step costs less than a check. A step too many would spoil the multiplier of a PSD cone."""
        most = 10 * CALLS + 3 * self._least_step_cost
        return not self.system.is_semidefinite and self.system.step_cost(np.inf) < most

    def postsolve(self, point: Array, rounds: bool = True) -> Reading:
        """From the path's (y, s, z). If it `rounds`, nearly active bounds become exact."""
        y, found = self.system.program.of_path(point, rounds)
        y, found = self.decomposed.postsolve(y, self.presolved.multipliers(y, found))
        if not self.is_whole:
            found |= {term: np.zeros(term.size) for term in self.model.terms if term.atom.curvature is None} | found
        return self.coordinates.postsolve(y, found)


class InteriorPoint(Engine):
    """Mehrotra's predictor-corrector method, with proximal regularisation of its linear systems.

    Its `residual` is the largest relative error in the optimality conditions, or zero if the iterate may show a ray.
    """

    name = NAME

    def __init__(self, program: ConeProgram) -> None:
        self.program = program
        self._point: Array | None = None
        #: The iterate of least error, and the ways to read it that are left: with rounding, and without.
        self._least: Array | None = None
        self._unread: list[bool] = []
        self._least_error, self._withheld, self._rounds, self._goal = np.inf, 0, True, 0.0
        #: The iterate that has come nearest to a solution or to a ray.
        self._best: Array | None = None
        self.is_warm = False

    @np.errstate(all="ignore")
    def rescaled(self) -> ConeProgram | None:
        """The program in the scale of where the method has stalled, unless that is the scale that it has."""
        point = self._best if self._progress.has_come_near else self._path.point()
        if point is None or not np.isfinite(point).all():
            return None
        other = self.program.around(point)
        factors = other.system.program.primal_scale / self.program.system.program.primal_scale
        # Unknowns may also grow along a face of solutions, which no further rescaling would end.
        may_grow = self._path.tau < 1 / NEW_SCALE or not self.program.system.program.is_rescaled
        return other if factors.min() < 1 / NEW_SCALE or (may_grow and factors.max() > NEW_SCALE) else None

    def schedule(self, tol: float, goal: float, is_early: bool) -> Schedule:
        self._goal = goal
        return InteriorSchedule(tol, goal, self._has_cheap_steps)

    def start(self, y: Array | None) -> None:
        """The method needs multipliers to start from, so it takes those of the last solve, or else ignores y."""
        self._path = self.program.system.path()
        self._progress, self._has_cheap_steps = Progress(self._path), self.program.has_cheap_steps
        warm, self.program.last_point = self.program.last_point, None
        self._is_alive, self.is_warm = self._path.begin(warm)
        self._sum = np.zeros(len(self.program.system.program.scales))

    def advance(self, most: int, schedule: Schedule) -> Stop:
        """It takes one step, whatever `most` is."""
        self._is_alive, self._rounds = self._is_alive and self._step(schedule.pause.goal), True
        has_peaked = self._least_error < min(self._goal, self._path.error) and not self._progress.may_be_ray
        if self._unread and (has_peaked or not self._is_alive):
            # The best iterate is offered, as if it were the next.
            self._point, self._rounds, self.residual = self._least, self._unread.pop(0), 0.0
            return Stop.DUE
        if not self._is_alive:
            return Stop.STALLED
        return Stop.DUE if schedule.is_due(self.steps, self.residual) else Stop.COUNT

    def _step(self, goal: float) -> bool:
        path, progress = self._path, self._progress
        is_alive, self.suspects_conflict = progress.step(), progress.has_diverged
        if not is_alive:
            return False
        is_unsound = self.program.decomposed.cones and path.refinement and path.refinement.has_failed
        if is_unsound and self._least_error < PRECISE and 2 * path.error > goal:
            self.residual, self._withheld = None, self._withheld + 1
            return self._withheld < MAX_WITHHELD
        self._point, self.steps = path.point(), self.steps + 1
        self._sum += self._point
        is_racing = self._has_cheap_steps and FAST * path.error < self._least_error
        self.residual = 0.0 if progress.may_be_ray else path.error * (OVERSHOOT if is_racing else 1.0)
        if progress.is_diverging and not progress.may_be_ray:
            self.residual = max(self.residual, 1.0)
        if path.error < self._least_error:
            # Where a bound and its multiplier both vanish, rounding moves an entry by far more than the error.
            self._least_error, self._least = path.error, self._point
            self._unread = [True, False] if path.error < self._goal else [True]
        if progress.is_nearest:
            self._best = self._point
        return True

    @np.errstate(all="ignore")
    def read(self) -> Reading:
        assert self._point is not None
        if self._point is self._least and self._rounds in self._unread:
            self._unread.remove(self._rounds)
        self.program.last_point = self._point
        return self.program.postsolve(self._point, self._rounds)

    def snapshot(self, of_mean: bool = False) -> Callable[[], Reading]:
        program, point = self.program, self._sum / self.steps if of_mean else self._point
        return lambda: program.postsolve(point)  # type: ignore[arg-type]
