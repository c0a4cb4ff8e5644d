"""Solves the members of a batch in chunks. Within a chunk, each solve goes on from the one before."""

from contextlib import closing, suppress
from copy import copy
from functools import partial
from math import ceil
from time import perf_counter
from typing import Any

import cvxpy as cp
import numpy as np

from hpe_model.batches.answers import Chunk, Member, Members
from hpe_model.batches.scheduling import Scheduler
from hpe_model.canon import private
from hpe_model.canon.expressions.recording import Stale
from hpe_model.canon.forms.feed import Feed
from hpe_model.canon.forms.reductions import Reduced, stored_value
from hpe_model.derivatives.settling import settled
from hpe_model.derivatives.solution import check_differentiable
from hpe_model.keeping import Prepared
from hpe_model.running import has_point
from hpe_model.saddle.problem import SaddleProblem
from hpe_model.solving import requested, value_at
from hpe_solvers import Result
from hpe_solvers.certify.console import show
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.shared_setting import lock
from hpe_solvers.model.settings import Settings
from hpe_solvers.solve.resolving.resolver import Resolver, suits
from hpe_solvers.solve.run import Run

# A chunk has this many times the root of the number of members, as its first solve is the dearest.
CHUNK_FACTOR = 2
# It has at most this many unknowns and rows, so that a few large members still spread over the cores.
CHUNK_ENTRIES = 50_000


class Family:
    """A problem, and the parameters in which its members differ.

    While a form is made, the parameters may hold a member's values. So that happens under the lock.
    """

    def __init__(
        self, problem: cp.Problem, parameters: list[cp.Parameter], options: dict[str, Any], differentiable: bool = False
    ) -> None:
        self.gp, qcp, requires_grad, self.settings = requested(options)
        if requires_grad:
            raise ValueError("A batch or a layer takes no option requires_grad. A layer always has derivatives.")
        if isinstance(problem, SaddleProblem) or (qcp and not problem.is_dcp()):
            raise ValueError("A batch or a layer takes no min-max or quasiconvex problem. Call its solve() in a loop.")
        if strangers := [each for each in parameters if not isinstance(each, cp.Parameter)]:
            raise ValueError(f"{strangers[0]!r} is not a Parameter. Use the problem's own Parameter objects.")
        self.problem, self.parameters = problem, parameters
        self._is_differentiable = differentiable
        #: Whether a parameter that may be a weight is zero in some member.
        self._has_zeros = False
        #: The values at which the problem is read.
        self._first: dict[cp.Parameter, Any] = {}
        #: The readings that no chunk is using. Their atoms keep factors, so two threads must not share one.
        self._idle: list[Reduced] = []
        #: The first reading, what is prepared for it, and the resolvers that no chunk is using.
        self._form: Reduced | None = None
        self._prepared: Prepared | None = None
        self._resolvers: list[Resolver] = []

    def __getstate__(self) -> dict[str, Any]:
        """Another process reads the problem again, and needs nothing of its earlier solves."""
        return vars(self) | {
            "problem": copy(self.problem),
            "_idle": [],
            "_form": None,
            "_prepared": None,
            "_resolvers": [],
        }

    def solve(self, stacks: list[Any], scheduler: Scheduler) -> Members:
        """The chunks depend on the problem and the number of members alone, so the answers do too."""
        if not self._first:
            pairs = zip(self.parameters, stacks, strict=True)
            self._has_zeros = any(each.is_nonneg() and isinstance(s, np.ndarray) and not s.all() for each, s in pairs)
            self._read_first(stacks)
        count, settings, form = len(stacks[0]), copy(self.settings), self._first_form()
        size, chunks, began = self.chunk_size(count), [], perf_counter()
        tasks = [partial(self._solve_chunk, [s[k : k + size] for s in stacks], settings) for k in range(0, count, size)]
        # Ctrl-C reaches only the main thread. The others see that their time is up.
        with closing(scheduler.run(tasks, size, lambda: vars(settings).update(time_limit=0))) as solved:
            for chunk in solved:
                chunks.append(chunk)
                if settings.verbose:
                    done = min(size * len(chunks), count)
                    show(f"Solved {done:,} of {count:,} members in {perf_counter() - began:.2f} s")
        return Members(chunks, form, self._prepared)

    def chunk_size(self, count: int) -> int:
        return ceil(min(CHUNK_FACTOR * count**0.5, CHUNK_ENTRIES / max(self._entries, 1)))

    def _read_first(self, stacks: list[Any]) -> None:
        """At the first member that gives a valid model. If none does, the fault is the problem's."""
        for k in range(len(stacks[0])):
            first = {each: copy(stored_value(each, value)) for each, value in self._given(stacks, k).items()}
            try:
                form = self._read(first)
                break
            except ValueError:
                if k == len(stacks[0]) - 1:
                    raise
        if unknown := [each for each in self.parameters if id(each) not in form.tree.nodes]:
            raise ValueError(f"The problem has no parameter {unknown[0].name()}. Leave it out.")
        self._first, self._idle, self._entries = first, [form], form.canonical.model.size
        #: The ids of the problem's variables and constraints.
        self.owned = {each.id for each in form.tree.nodes.values() if isinstance(each, cp.Variable | cp.Constraint)}

    def _read(self, values: dict[cp.Parameter, Any]) -> Reduced:
        with lock, private.lent(values):
            return Reduced(
                self.problem, self.gp, recorded=True, differentiable=self._is_differentiable, masked=self._has_zeros
            )

    def _given(self, stacks: list[Any], k: int) -> dict[cp.Parameter, Any]:
        return {each: stack[k] for each, stack in zip(self.parameters, stacks, strict=True)}

    def _first_form(self) -> Reduced:
        with lock:
            if self._form is None:
                form = self._idle[-1] if self._idle else self._read(self._first)
                if suits(self.settings):
                    prepared = Prepared.of(form.canonical, Run(form.canonical.model, self.settings).workspace)
                    if prepared and (resolver := prepared.resolver()):
                        self._prepared, self._resolvers = prepared, [resolver]
                self._form = form
            return self._form

    def _thetas(self, form: Reduced, feed: Feed, stacks: list[Any]) -> Array:
        """A member for which a guard fails has NaN. Plain arrays are placed all at once."""
        count = len(stacks[0])
        thetas = np.full((count, len(feed.first)), np.nan)
        is_direct = feed.is_direct and not form.stand_ins and all(isinstance(stack, np.ndarray) for stack in stacks)
        is_direct &= not any(isinstance(each, cp.CallbackParam) for each in form.tree.parameters)
        for k in range(1 if is_direct else count):
            with lock, suppress(Stale, ValueError):
                thetas[slice(None) if is_direct else k] = feed.theta(self._inputs(form, stacks, k))
        for parameter, stack in zip(self.parameters, stacks, strict=True) if is_direct else ():
            for span in (span for key, span in feed.places if key == id(parameter)):
                thetas[:, span] = stack.reshape(count, -1, order="F")
        return thetas

    def _solve_chunk(self, stacks: list[Any], settings: Settings) -> Chunk:
        """Each member goes the way of a single re-solve. As many as can do so in one compiled call."""
        form, prepared, count, began = self._first_form(), self._prepared, len(stacks[0]), perf_counter()
        with lock:
            resolver = (self._resolvers.pop() if self._resolvers else prepared.resolver()) if prepared else None
        thetas = self._thetas(form, prepared.feed, stacks) if prepared else np.empty((count, 0))
        alone = resolver if form.is_plain and not settings.callback else None
        answers = np.full((count, alone.course.width if alone else 0), np.nan)
        others: dict[int, Member] = {}
        k, base, run = 0, None, None
        while k < count:
            is_warm = k > 0 and settings.warm_start
            if alone and not form.canonical.lifted:
                if (k := k + alone.solve_all(thetas[k:], answers[k:], settings, is_warm)) == count:
                    break
            elif resolver:
                resolver.update(thetas[k], settings, is_warm)
            first = resolver if resolver and resolver.has_run_to_hand_over else None
            if alone and first and (found := self._answer(alone, stacks, k)) is not None:
                answers[k] = found
            else:
                if base is None:
                    with lock:
                        form = base = self._idle.pop() if self._idle else self._read(self._first)
                form, run, others[k] = self._by_the_loop(self._given(stacks, k), settings, form, run, first, base)
                if resolver and isinstance(outcome := others[k].outcome, Result) and resolver.course.answer() is None:
                    resolver.remember(outcome)
            k += 1
        self._idle += [base] if base else []
        self._resolvers += [resolver] if resolver else []
        return Chunk(thetas, answers, others, perf_counter() - began)

    def _answer(self, resolver: Resolver, stacks: list[Any], k: int) -> Array | None:
        """The resolver has been updated for this member."""
        first = self._first_form()
        with suppress(Stale):
            with lock:
                tighten = first.canonical.tighten_at(self._inputs(first, stacks, k))
            return resolver.run(perf_counter(), tighten)
        return None

    def _inputs(self, form: Reduced, stacks: list[Any], k: int) -> dict[Any, Any]:
        return form.inputs({each: stored_value(each, value) for each, value in self._given(stacks, k).items()})

    def _by_the_loop(
        self, given: dict[cp.Parameter, Any], settings: Settings, form: Reduced, run: Any, first: Any, base: Reduced
    ) -> tuple[Reduced, Run | None, Member]:
        """From the last form and run. The `first` engine serves while the form has the recording of the `base`."""
        began, derivative = perf_counter(), None
        try:
            with lock:
                form = form.at(self.problem, given)
        except ValueError as error:
            return form, run, Member(error, np.nan, {}, {})
        model, previous = form.canonical.model, run if settings.warm_start and not settings.textbook else None
        run = Run(model, settings, form.canonical.tighten, previous, None if previous else np.zeros(model.n))
        first = first if form.canonical.recording is base.canonical.recording else None
        outcome = run.solve(began, lambda y, x: form.answer(y, x)[0], first)
        if self._is_differentiable:
            check_differentiable(form, form.tree.parameters)
            run, outcome, derivative = settled(form, run, outcome, began)
        if outcome.interrupted or not settings.time_limit:
            raise KeyboardInterrupt
        return form, run, self._member(form, outcome, given)._replace(derivative=derivative)

    def _member(self, form: Reduced, outcome: Result, given: dict[cp.Parameter, Any]) -> Member:
        point, multipliers = outcome.certificate.point, outcome.certificate.multipliers
        values, duals = form.answer(point, multipliers) if has_point(outcome) else ({}, {})
        return Member(outcome, value_at(self.problem, form, outcome, values, given), values, duals)
