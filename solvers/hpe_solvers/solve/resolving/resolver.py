"""Plans the re-solves of a model, and builds the structures that one thread needs for them."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from math import ceil
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from hpe_solvers.engines.engine import Engine, Reading, Stop
from hpe_solvers.engines.interior.engine import MAX_STEP_COST, USUAL_STEPS, InteriorPoint
from hpe_solvers.engines.interior.program import Program
from hpe_solvers.engines.interior.system import NewtonSystem
from hpe_solvers.engines.newton.conditions import Conditions
from hpe_solvers.engines.newton.engine import Newton
from hpe_solvers.engines.newton.entrywise import is_entrywise
from hpe_solvers.engines.newton.iteration import ProximalNewton
from hpe_solvers.engines.schedule import EVERY_STEP, Schedule
from hpe_solvers.linalg.arrays import Array, fit, join
from hpe_solvers.linalg.costs import CALLS, SPARSE
from hpe_solvers.linalg.maps.explicit import explicit_size
from hpe_solvers.linalg.threads import prepared
from hpe_solvers.model.costs import iteration_cost
from hpe_solvers.model.scaling.coordinates import Coordinates
from hpe_solvers.model.settings import Settings
from hpe_solvers.model.varying import NumberMap, is_written_out
from hpe_solvers.solve.loop import BURST
from hpe_solvers.solve.planning import SPLITTING_OVERHEAD
from hpe_solvers.solve.resolving.course import Course
from hpe_solvers.solve.resolving.update import PresentNumbers
from hpe_solvers.solve.result import OPTIMAL, Result
from hpe_solvers.solve.switching import NEWTON_STEPS, SPARE, SUPPORT_ITERATIONS
from hpe_solvers.solve.workspace import Workspace

# From the last solution, the interior-point method needs this many times fewer steps than a usual run.
WARM_GAIN = 2


def suits(settings: Settings) -> bool:
    return (
        settings.is_automatic or (settings.algorithm == InteriorPoint.name and settings.tol > 0)
    ) and not settings.gap


class ResolvePlan(NamedTuple):
    """What the resolvers of one model share. It never changes, so each thread can make its own from it."""

    #: Those of one solve, for their basis.
    coordinates: Coordinates
    #: What a Newton step may cost, and what a run of the interior-point method may.
    newton_budget: float
    interior_budget: float
    #: Whether a first solve begins with splitting, which starts from a guess, and which Newton's method finishes.
    is_for_splitting: bool

    @classmethod
    def of(cls, workspace: Workspace) -> "ResolvePlan | None":
        """A method gets a try if it costs less than `SolverLoop` has. None if compiled code cannot read the model."""
        coordinates, plan, program = workspace.coordinates, workspace.plan, workspace.program
        model, work = coordinates.original, workspace.work + SPLITTING_OVERHEAD
        if model.is_remote or model.blocks or coordinates.unresolved is not None or not (model.n and model.terms):
            return None
        is_interior = bool(plan.why_interior) or workspace.has_used_interior
        has_path = program.is_whole and program.costs_at_most(np.inf if is_interior else WARM_GAIN * work)
        has_path = has_path and not program.decomposed.cones
        work += USUAL_STEPS * program.system.step_cost(np.inf) if is_interior and has_path else 0.0
        newton_budget = (SPARE if plan.is_small else work) / NEWTON_STEPS
        entries = sum([explicit_size(term.K) for term in model.terms if not is_written_out(term)])
        if not all(t.atom.stored_name for t in model.terms) or SUPPORT_ITERATIONS * SPARSE * entries > newton_budget:
            return None
        if any(term.rows.is_form and term.rows.P is None for term in model.terms):
            return None
        return cls(coordinates, newton_budget, has_path * (np.inf if is_interior else work), not plan.why_interior)


class Resolver(Engine):
    """A `Course`, which `SolverLoop` can also take for its first engine."""

    @np.errstate(all="ignore")
    def __init__(self, plan: ResolvePlan, source: NumberMap, theta: Array) -> None:
        """`theta` is any that meets the guards."""
        numbers, self._settings = PresentNumbers(source, theta, plan.coordinates), Settings()
        model, iteration, program, path = numbers.centred, None, None, None
        step_cost = SUPPORT_ITERATIONS * iteration_cost(model.terms, model.n)
        if is_entrywise(conditions := Conditions(model.rows, numbers.columns)):
            iteration = ProximalNewton(conditions, CALLS / 20, plan.newton_budget)
        if plan.interior_budget:
            program = Program(model.terms, numbers.columns, rows=model.rows)
            system, sources = NewtonSystem(program), program.forms.sources()
            most = min(WARM_GAIN * plan.interior_budget / USUAL_STEPS, MAX_STEP_COST)
            if sources and system.step_cost(most) <= most:
                program.follow(numbers.vector, *sources)
                path, step_cost = system.path(), max(step_cost, system.step_cost(most))
                path.is_bold = True  # a run that fails is followed by a careful one
        #: How many steps it takes before the clock is read again, and Ctrl-C is noticed.
        self._burst = ceil(1e9 * BURST / step_cost)
        self.course = Course(numbers, iteration, program, path, plan.is_for_splitting)
        self.course.aim(self._settings)
        self._sizes, self.can_run = [term.size for term in model.terms], bool(iteration or path)
        # Limiting the threads of BLAS takes as long as a tiny solve, whose calls are too small for threads anyway.
        self._context: Any = partial(prepared, ()) if model.size + source.M.m > CALLS / 20 else nullcontext
        #: Whether the course waits for `SolverLoop` to check its iterate.
        self._is_due = False

    def use(self, settings: Settings) -> None:
        if settings is not self._settings:
            self._settings = settings
            self.course.aim(settings)

    def update(self, theta: Array, settings: Settings, is_warm: bool) -> bool:
        """Whether a run can begin. Unless it `is_warm`, it does not depend on any earlier one."""
        self.use(settings)
        self._is_due = False
        with self._context():
            return self.course.update(theta, is_warm)

    def run(self, began: float, tighten: Callable[..., Array] | None = None) -> Array | None:
        """The answer, if it finds an optimal one within the limits. `began` and `tighten` are as in `Run`."""
        course, most, deadline = self.course, self._settings.max_iter, began + self._settings.time_limit
        with self._context():
            while not self._is_due and (left := most - self.steps) > 0 and perf_counter() < deadline:
                self._is_due = course.run(min(left, self._burst))
        if (found := course.answer()) is None or tighten is None:
            return found
        with np.errstate(all="ignore"):
            return course.correct(tighten)

    def solve_all(self, thetas: Array, answers: Array, settings: Settings, is_warm: bool) -> int:
        """Write an answer for each θ, and return how many are optimal. It stops at a run that fails or is long."""
        self.use(settings)
        with self._context():
            has_time = settings.time_limit > USUAL_STEPS * BURST  # no clock is read in there
            most = min(settings.max_iter, USUAL_STEPS * self._burst) if has_time else 0
            solved = self.course.solve_all(thetas, answers, most, is_warm, settings.warm_start)
        self._is_due = self.steps > 0 and (self.course.has_ended or self.course.may_be_ray)
        return solved

    def remember(self, outcome: Result) -> None:
        point, multipliers = outcome.certificate.point, outcome.certificate.multipliers
        is_usable = outcome.status.startswith(OPTIMAL) and fit(multipliers, self._sizes)
        self.course.remember(point if is_usable else None, join(multipliers))

    @property
    def has_run_to_hand_over(self) -> bool:
        return self._is_due or not self.course.has_ended

    # As an engine, after an `update`.

    @property
    def name(self) -> str:  # type: ignore[override]
        return Newton.name if self.course.is_newton and not self.course.interior_steps else InteriorPoint.name

    @property
    def steps(self) -> int:  # type: ignore[override]
        return self.course.newton_steps + self.course.interior_steps

    @property
    def counts(self) -> dict[str, int]:
        return {Newton.name: self.course.newton_steps, InteriorPoint.name: self.course.interior_steps}

    def schedule(self, tol: float, goal: float, is_early: bool) -> Schedule:
        return EVERY_STEP

    def start(self, y: Array | None) -> None:
        """The update has done that."""

    def advance(self, most: int, schedule: Schedule) -> Stop:
        """Only the last iterate and those near a ray are worth a check, as the course has checked the others."""
        if not self._is_due and self.course.has_ended:
            return Stop.STALLED
        is_due, self._is_due = self._is_due or self.course.run(most), False
        return Stop.DUE if is_due else Stop.COUNT

    def read(self) -> Reading:
        return self.course.reading()

    def snapshot(self, of_mean: bool = False) -> Callable[[], Reading]:
        """The present iterate stands for the mean too."""
        reading = self.course.reading()
        return lambda: reading
