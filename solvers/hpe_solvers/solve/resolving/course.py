"""The usual course of a re-solve: update, run and check, without the interpreter lock.

Newton's method goes from the last answer. If it fails, the interior-point method goes from its own last solution, and
then from scratch. Where that comes near a solution and no further, Newton's method finishes. The only verdict is
"optimal", for a point that passes the test at the goal. `SolverLoop` goes on with any other.
"""

from typing import Any

import cython
from cython.cimports.hpe_solvers.certify.residuals import Residuals
from cython.cimports.hpe_solvers.engines.interior.progress import Progress
from cython.cimports.hpe_solvers.linalg.pointers import (
    Buffers,
    Doubles,
    Ints,
    Size,
    copy,
    doubles,
    empty,
    fill,
    item,
    store,
)
from cython.cimports.hpe_solvers.linalg.scratch import Scratch
from cython.cimports.hpe_solvers.model.scaling.measures import FRACTION_OF_LARGEST
from cython.cimports.hpe_solvers.model.term_rows import TermRows
from cython.cimports.hpe_solvers.solve.resolving.course import (
    FAILED,
    FINISH,
    FROM_ANSWER,
    FROM_SCRATCH,
    FROM_SOLUTION,
    SOLVED,
    Stage,
)
from cython.cimports.hpe_solvers.solve.resolving.update import PresentNumbers
from cython.cimports.libc.math import NAN

from hpe_solvers.engines.newton import engine as newton
from hpe_solvers.linalg.tolerances import ROUNDING
from hpe_solvers.linalg.vectors import largest

MARGIN = cython.declare(cython.double, newton.MARGIN)
NEARLY_EXACT = cython.declare(cython.double, newton.NEARLY_SOLVED)
MAX_NEWTON_STEPS = cython.declare(cython.int, newton.MAX_STEPS)
# A stage ends after this many checks that fail.
MAX_CHECKS = cython.declare(cython.int, 4)
#: An answer is one vector: these figures, then y, and then x.
FIGURES = ("objective", "is_polished", "newton_steps", "interior_steps", "is_warm")
_FIGURES = cython.declare(Size, len(FIGURES))


@cython.ccall
@cython.nogil
def is_due(misses: Size) -> cython.bint:
    """Whether a warm method gets another try. After each failure it sits out twice as many solves."""
    return misses & (misses - 1) == 0


class Course(Buffers):
    """It serves one thread. An answer has `width` entries, and its objective is NaN unless it is optimal."""

    def __init__(
        self, numbers: PresentNumbers, iteration: Any, program: Any, path: Any, is_for_splitting: bool
    ) -> None:
        """Newton's method, or else the program and its path, may be None. They read the centred model.

        If it `is_for_splitting`, Newton's method also goes from the path's last point, to make small entries exact.
        """
        self._is_for_splitting = is_for_splitting
        self.numbers, self.newton, self.program, self.path, self.work = numbers, iteration, program, path, Scratch()
        model, self.stage, self.width = numbers.model, FAILED, _FIGURES + numbers.rows.n + numbers.rows.m
        self.found = Residuals(model, empty(model.n), [None] * len(model.terms), True)
        self._has_answer, self._has_solution, self._misses = False, False, 0
        self.progress = path and Progress(path)
        self._solution = self.new_doubles(0 if path is None else self.path.n + 2 * self.path.m)

    def aim(self, settings: Any) -> None:
        self.numbers.clauses.tol, self._polishes = settings.goal, settings.polishes
        self._allows_newton = self.newton is not None and settings.is_automatic
        self._ends_by_newton = self._allows_newton and self._is_for_splitting

    def remember(self, point: Any, multipliers: Any) -> None:
        """Take an answer that was found otherwise, or None, for the next start."""
        self._has_answer = point is not None
        if self._has_answer:
            store(point, self.found.y, self.numbers.rows.n)
            store(multipliers, self.found.x, self.numbers.rows.m)
            for i in range(self.numbers.rows.count):
                self.found.is_gradient[i] = False

    def move(self, guess: Any) -> bool:
        """Start from the point that this function makes of the last answer's. False if no method here can."""
        if not self._has_answer:
            return False
        point = guess(self.found.point)
        if largest(point - self.found.point) <= ROUNDING * largest(point):
            return True
        self._misses = 0
        store(point, self.found.y, self.numbers.rows.n)
        return self._allows_newton

    def _update(self, theta: Doubles, is_warm: cython.bint) -> cython.int:
        """Whether there is a step to take."""
        self.work.release(0)
        self.stage, self.newton_steps, self.interior_steps = FAILED, 0, 0
        self._is_assembled = self.may_be_ray = False
        self._has_answer, self._has_solution = self._has_answer and is_warm, self._has_solution and is_warm
        self.is_warm, self._misses = self._has_answer, self._misses if is_warm else 0
        self.is_outdated = not self.numbers.update(theta, self.work)
        if not self.is_outdated:
            self._enter(FROM_ANSWER)
        return self.stage != FAILED

    def _enter(self, stage: Stage) -> cython.int:
        """This stage or the next one that can start."""
        may_try: cython.bint = self._allows_newton and (self.path is None or is_due(self._misses))
        self._steps = self._checks = 0
        if stage == FROM_ANSWER:
            self._misses += self._has_answer
        if stage == FROM_ANSWER and self._has_answer and may_try:
            self._start_newton()
        elif stage <= FROM_SOLUTION and self._has_solution and self._start_path(True):
            stage = FROM_SOLUTION
        elif stage <= FROM_SCRATCH and self.path is not None and self._start_path(False):
            stage = FROM_SCRATCH
        elif stage == FINISH and self._allows_newton:
            self._read(self.found.y, self.found.x, self.found.is_gradient)
            self._start_newton()
        else:
            stage = FAILED
        self.stage = stage
        return 0

    def _start_newton(self) -> cython.int:
        self.is_newton, self._has_answer = True, False
        self.numbers.to_centred(self.found.y)
        self.newton.conditions.start(self.found.y, self.found.x, self.found.is_gradient, self.work)
        return self.newton.start(self.work)

    def _start_path(self, is_warm: cython.bint) -> cython.int:
        if not self._is_assembled:
            self.program.assemble(self.work)
            self.program.equilibrate(self.work)
        self._is_assembled, self.is_newton, self._has_solution = True, False, False
        self.progress.restart()
        if not is_warm:
            return self.path.start()
        for i in range(self.path.n + 2 * self.path.m):
            self.path.y[i] = self._solution[i] / self.program._scales[i]
        return self.path.resume()

    def _run(self, most: cython.int) -> cython.int:
        """Take at most so many steps, and none after one that may show a ray."""
        self.may_be_ray = False
        while self.stage < FAILED and most > 0 and not self.may_be_ray:
            most, self._steps = most - 1, self._steps + 1
            if self.is_newton:
                self._newton_step()
            else:
                self._interior_step()
        return 0

    def _newton_step(self) -> cython.int:
        last, self.newton_steps = self.newton.residual, self.newton_steps + 1
        is_alive: cython.bint = self.newton.step(self.work) and self._steps < MAX_NEWTON_STEPS
        is_near: cython.bint = self.newton.residual <= (self.numbers.clauses.tol / MARGIN if is_alive else NEARLY_EXACT)
        if is_near and (self.newton.residual < last or not self._checks) and self._check():
            self._misses *= self.interior_steps > 0
        elif not is_alive or self._checks >= MAX_CHECKS:
            self.is_newton = self.stage == FROM_ANSWER or not self._ends_by_newton
            if self.is_newton or not self._check():
                self._enter(FROM_SOLUTION if self.stage == FROM_ANSWER else FAILED)
        return 0

    def _interior_step(self) -> cython.int:
        is_alive, self.interior_steps = self.progress._step(), self.interior_steps + 1
        if self.path.error <= self.numbers.clauses.tol and self._ends_by_newton:
            return self._enter(FINISH)
        if self.path.error <= self.numbers.clauses.tol and self._check():
            return 0
        self.may_be_ray = self.progress.may_be_ray
        if is_alive and self._checks < MAX_CHECKS:
            return 0
        if self.may_be_ray or not self.progress.has_come_near:
            self._enter(FROM_SCRATCH if self.stage == FROM_SOLUTION and not self.may_be_ray else FAILED)
        else:
            self._enter(FINISH)
        return 0

    def _read(self, y: Doubles, x: Doubles, is_gradient: Ints) -> cython.int:
        if self.is_newton:
            self.newton.read(y, x, is_gradient, self.work)
        else:
            self.path.write(self._solution)
            for i in range(self.path.n + 2 * self.path.m):
                self._solution[i] *= self.program._scales[i]
            self.program.read(self._solution, y, x, is_gradient, self.work)
        return self.numbers.from_centred(y, self.work)

    def _check(self) -> cython.int:
        self._read(self.found.y, self.found.x, self.found.is_gradient)
        self._checks += 1
        if self._passes() or (self._drop_multipliers() and self._passes()):
            self.stage, self._has_answer, self._has_solution = SOLVED, True, self.interior_steps > 0
        return self.stage == SOLVED

    def _drop_multipliers(self) -> cython.int:
        """At an optimum of zero they tend to zero, where they have no relative error. False if it is not zero."""
        if not (self.found.violation <= self.numbers.clauses.tol and self.numbers.clauses._may_be_zero(self.found)):
            return False
        fill(self.found.x, 0.0, self.numbers.rows.m)
        for i in range(self.numbers.rows.count):
            self.found.is_gradient[i] = cython.cast(TermRows, item(self.numbers.rows.parts, i)).is_linear
        return True

    def _passes(self) -> cython.int:
        """The termination test. A polished answer must also meet what `Criterion.is_proven` asks of one."""
        depth, magnitudes = self.work.depth, self.work.take(self.numbers.rows.n)
        self.numbers.measures.magnitudes(self.found.y, FRACTION_OF_LARGEST, magnitudes)
        self.found.examine(self.numbers.values[0], self.numbers.measures.columns, magnitudes, self.work)
        self.work.release(depth)
        if not self.numbers.clauses.error(self.found, False, self.work) <= self.numbers.clauses.tol:
            return False
        if not self._polishes:
            return True
        may_hide: cython.bint = self.numbers.clauses.may_hide(self.found, False)
        return not may_hide and self.numbers.clauses.is_strict(self.found, self.work)

    def _write(self, answer: Doubles) -> cython.void:
        answer[0], answer[1] = self.found.objective if self.stage == SOLVED else NAN, self._polishes
        answer[2], answer[3], answer[4] = self.newton_steps, self.interior_steps, self.is_warm
        copy(self.found.y, answer + _FIGURES, self.numbers.rows.n)
        copy(self.found.x, answer + _FIGURES + self.numbers.rows.n, self.numbers.rows.m)

    # The same for Python.

    def update(self, theta: Any, is_warm: cython.bint) -> bool:
        return bool(self._update(doubles(theta, self.numbers.M.n), is_warm))

    def run(self, most: cython.int) -> bool:
        """Whether it has ended, or has an iterate that may show a ray."""
        with cython.nogil:
            self._run(most)
        return self.stage >= FAILED or self.may_be_ray

    @property
    def has_ended(self) -> bool:
        return self.stage >= FAILED

    def answer(self) -> Any:
        """None unless the run has ended at an optimal point."""
        if self.stage != SOLVED:
            return None
        found = empty(self.width)
        self._write(doubles(found, self.width))
        return found

    def correct(self, tighten: Any) -> Any:
        """The answer with its added variables corrected, and the user's objective, as `Monitor` would judge them.

        None if it then fails.
        """
        point = self.found.point
        if (tight := tighten(point)) is not point:
            store(tight, self.found.y, self.numbers.rows.n)
            if not self._passes():
                return None
        if (change := self.numbers.clauses.agreeing_change(self.found, tighten(point, True))) is None:
            return None
        found = self.answer()
        found[0] += change
        return found

    def reading(self) -> tuple[Any, list[Any]]:
        """The present iterate, once there has been a step."""
        model, kept = self.numbers.rows, Buffers()
        y, x, is_gradient = empty(model.n), empty(model.m), kept.new_ints(model.count)
        self._read(doubles(y, model.n), doubles(x, model.m), is_gradient)
        return y, [None if is_gradient[i] else own for i, own in enumerate(model.split(x))]

    def solve_all(
        self, thetas: Any, answers: Any, most: cython.int, is_warm: cython.bint, goes_on: cython.bint
    ) -> Size:
        """The first run `is_warm` or not, and each other one if it `goes_on` from the one before."""
        count: Size = len(thetas)
        solved: Size = 0
        given, out = doubles(thetas, count * self.numbers.M.n), doubles(answers, count * self.width)
        with cython.nogil:
            while solved < count:
                self._update(given + solved * self.numbers.M.n, goes_on if solved else is_warm)
                self._run(most)
                self._write(out + solved * self.width)
                if self.stage != SOLVED:
                    break
                solved += 1
        return solved
