"""Solves the members of a batch in chunks. Within a chunk, each solve goes on from the one before."""

from contextlib import closing
from copy import copy
from functools import partial
from math import ceil
from time import perf_counter
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from hpe_model.batches.scheduling import Scheduler
from hpe_model.batches.values import Row
from hpe_model.canon import private
from hpe_model.canon.forms.reductions import Reduced, stored_value
from hpe_model.derivatives.settling import settled
from hpe_model.derivatives.solution import Derivative, check_differentiable
from hpe_model.options import settings_of
from hpe_model.running import has_point
from hpe_model.saddle.problem import SaddleProblem
from hpe_model.solving import route, value_at
from hpe_solvers import Result
from hpe_solvers.certify.console import show
from hpe_solvers.linalg.shared_setting import lock
from hpe_solvers.model.settings import Settings
from hpe_solvers.solve.run import Run

# A chunk has this many times the root of the number of members, as its first solve is the dearest.
CHUNK_FACTOR = 2
# It has at most this many unknowns and rows, so that a few large members still spread over the cores.
CHUNK_ENTRIES = 50_000


class Member(NamedTuple):
    #: An error if the member's values give no valid model.
    outcome: Result | ValueError
    value: float
    #: By the ids of the variables and of the constraints.
    values: dict[int, Any]
    duals: dict[int, Any]
    derivative: Derivative | None = None

    @property
    def status(self) -> str:
        return self.outcome.status if isinstance(self.outcome, Result) else cp.SOLVER_ERROR

    @property
    def advice(self) -> str:
        return self.outcome.advice if isinstance(self.outcome, Result) else str(self.outcome)


class Family:
    """A problem, and the parameters in which its members differ.

    While a form is made, the parameters may hold a member's values. So that happens under the lock.
    """

    def __init__(
        self, problem: cp.Problem, parameters: list[cp.Parameter], options: dict[str, Any], differentiable: bool = False
    ) -> None:
        self.gp, qcp, options = route(options)
        if isinstance(problem, SaddleProblem) or (qcp and not problem.is_dcp()):
            raise ValueError("A batch or a layer takes no min-max or quasiconvex problem. Call its solve() in a loop.")
        if strangers := [each for each in parameters if not isinstance(each, cp.Parameter)]:
            raise ValueError(f"{strangers[0]!r} is not a Parameter. Use the problem's own Parameter objects.")
        self.problem, self.parameters, self.settings = problem, parameters, settings_of(options)
        self._is_differentiable = differentiable
        #: The values at which the problem is read.
        self._first: dict[cp.Parameter, Any] = {}
        #: The readings that no chunk is using. Their atoms keep factors, so two threads must not share one.
        self._idle: list[Reduced] = []

    def __getstate__(self) -> dict[str, Any]:
        """Another process reads the problem again, and needs nothing of its earlier solves."""
        return vars(self) | {"problem": copy(self.problem), "_idle": []}

    def solve(self, rows: list[Row], scheduler: Scheduler) -> list[Member]:
        """The chunks depend on the problem and the number of members alone, so the answers do too."""
        if not self._first:
            self._read_first(rows)
        size, settings = self.chunk_size(len(rows)), copy(self.settings)
        tasks = [partial(self._solve_chunk, rows[k : k + size], settings) for k in range(0, len(rows), size)]
        members, began = [], perf_counter()
        # Ctrl-C reaches only the main thread. The others see that their time is up.
        with closing(scheduler.run(tasks, size, lambda: vars(settings).update(time_limit=0))) as chunks:
            for chunk in chunks:
                members += chunk
                if settings.verbose:
                    show(f"Solved {len(members):,} of {len(rows):,} members in {perf_counter() - began:.2f} s")
        return members

    def chunk_size(self, count: int) -> int:
        return ceil(min(CHUNK_FACTOR * count**0.5, CHUNK_ENTRIES / max(self._entries, 1)))

    def _read_first(self, rows: list[Row]) -> None:
        """At the first member that gives a valid model. If none does, the fault is the problem's."""
        for k, row in enumerate(rows):
            first = {each: copy(stored_value(each, value)) for each, value in zip(self.parameters, row, strict=True)}
            try:
                form = self._read(first)
                break
            except ValueError:
                if k == len(rows) - 1:
                    raise
        if unknown := [each for each in self.parameters if id(each) not in form.tree.nodes]:
            raise ValueError(f"The problem has no parameter {unknown[0].name()}. Leave it out.")
        self._first, self._idle, self._entries = first, [form], form.canonical.model.size
        #: The ids of the problem's variables and constraints.
        self.owned = {each.id for each in form.tree.nodes.values() if isinstance(each, cp.Variable | cp.Constraint)}

    def _read(self, values: dict[cp.Parameter, Any]) -> Reduced:
        with lock, private.lent(values):
            return Reduced(self.problem, self.gp, recorded=True, differentiable=self._is_differentiable)

    def _solve_chunk(self, rows: list[Row], settings: Settings) -> list[Member]:
        with lock:
            form = base = self._idle.pop() if self._idle else self._read(self._first)
        members, run = [], None
        for row in rows:
            given, began = dict(zip(self.parameters, row, strict=True)), perf_counter()
            try:
                with lock:
                    form = form.at(self.problem, given)
            except ValueError as error:
                members.append(Member(error, np.nan, {}, {}))
                continue
            (run, outcome), derivative = _solved(form, settings, run, began), None
            if self._is_differentiable:
                check_differentiable(form, form.tree.parameters)
                run, outcome, derivative = settled(form, run, outcome, began)
            if outcome.interrupted or not settings.time_limit:
                raise KeyboardInterrupt
            members.append(self._member(form, outcome, given)._replace(derivative=derivative))
        self._idle.append(base)
        return members

    def _member(self, form: Reduced, outcome: Result, given: dict[cp.Parameter, Any]) -> Member:
        point, multipliers = outcome.certificate.point, outcome.certificate.multipliers
        values, duals = form.answer(point, multipliers) if has_point(outcome) else ({}, {})
        return Member(outcome, value_at(self.problem, form, outcome, values, given), values, duals)


def _solved(form: Reduced, settings: Settings, previous: Run | None, began: float) -> tuple[Run, Result]:
    model, previous = form.canonical.model, previous if settings.warm_start and not settings.textbook else None
    run = Run(model, settings, form.canonical.tighten, previous, None if previous else np.zeros(model.n))
    return run, run.solve(began, lambda y, x: form.answer(y, x)[0])
