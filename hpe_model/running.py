"""What the two routes share: the memory of the last solve, the run, and its outcome in CVXPY's terms."""

import sys
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any, Protocol

import numpy as np

from hpe_model.canon import private
from hpe_model.canon.expressions.recording import Stale
from hpe_model.keeping import Guess, Kept, Resolved
from hpe_model.report import ProgressPrinter, describe
from hpe_solvers import Result
from hpe_solvers.certify.console import printable, show
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.deadline import TimeUp
from hpe_solvers.linalg.tolerances import REORDERING
from hpe_solvers.linalg.vectors import largest
from hpe_solvers.model import Model
from hpe_solvers.model.settings import Settings
from hpe_solvers.solve.history import Values
from hpe_solvers.solve.resolving.resolver import suits
from hpe_solvers.solve.result import INFEASIBLE, UNBOUNDED
from hpe_solvers.solve.run import Run, unstarted


class Form(Protocol):
    """A problem as a route has compiled it."""

    @property
    def model(self) -> Model: ...
    @property
    def tighten(self) -> Callable[..., Array] | None: ...
    @property
    def lifted(self) -> Sequence[str]: ...
    def start(self, base: Array | None = None) -> Array: ...


@dataclass
class Memory:
    """What a solve leaves for the next one. It lives in the problem's solver cache."""

    form: Any = None
    run: Run | None = None
    point: Array | None = None
    kept: Kept | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """A copy of a problem starts afresh, as its nodes are others."""
        return Memory, ()


def resolve(
    memory: Memory,
    inputs: Mapping[Hashable, Any],
    settings: Settings,
    began: float,
    guess: Guess | None,
    is_plain: bool = True,
    tighten_at: Callable[..., Any] | None = None,
) -> tuple[Resolved, dict[str, Any]] | None:
    """Update what is kept for the recording's `inputs`. Unless that finds the answer, `run` is to go on with it."""
    kept, memory.kept = memory.kept, None  # an error must leave nothing half changed
    if kept is None or not (settings.warm_start and suits(settings)):
        return None
    is_alone = kept.update(inputs, settings, guess) and is_plain and not (settings.verbose or settings.callback)
    set_up = perf_counter()
    try:
        answer = kept.answer(began, tighten_at(inputs) if tighten_at else None) if is_alone else None
    except Stale:
        answer = None
    memory.kept = kept
    if answer is None or kept.solved is None:
        return None
    found = kept.prepared.resolved(kept.solved, answer, perf_counter() - began)
    return found, _statistics(found.outcome, settings, began, set_up)


def run(
    form: Form,
    settings: Settings,
    memory: Memory,
    began: float,
    values: Values | None = None,
    model: Model | None = None,
) -> tuple[Result, dict[str, Any]]:
    """The result, and CVXPY's statistics. Time counts from `began`, a reading of `perf_counter`.

    `model` takes the place of the form's own.
    """
    warm = settings.warm_start and not settings.textbook
    previous, last = (memory.run, memory.point) if warm else (None, None)
    recording, kept = getattr(form, "recording", None), memory.kept or Kept()
    memory.run = memory.point = memory.kept = None  # an error must leave nothing half changed
    if settings.verbose:
        settings = replace(settings, callback=ProgressPrinter(settings.callback))
    model, start = model or form.model, _start(form, last) if warm else np.zeros(form.model.n)
    try:
        this = Run(model, settings, form.tighten, previous, start, began)
    except TimeUp:
        outcome = unstarted(model, settings, last if start is None else start, began)
        return outcome, _statistics(outcome, settings, began, perf_counter())
    first = kept.engine(recording)
    if settings.verbose:
        show(describe(this, form.lifted, first))
    set_up = perf_counter()
    outcome = this.solve(began, values, first)
    memory.run, memory.point = this, outcome.certificate.point.copy() if has_point(outcome) else None
    if settings.verbose:
        show(f"\n{outcome}")
    if warm and suits(settings) and recording and outcome.iterations and not outcome.interrupted:
        kept.conclude(form, this.workspace, outcome)  # type: ignore[arg-type]
        memory.kept = kept
    return outcome, _statistics(outcome, settings, began, set_up)


def _statistics(outcome: Result, settings: Settings, began: float, set_up: float) -> dict[str, Any]:
    return {
        "setup_time": set_up - began,
        "solve_time": perf_counter() - set_up,
        "num_iters": outcome.iterations,
        "solver_specific_stats": outcome,
        "tol": settings.tol,
        "gap": settings.gap,
    }


def _start(form: Form, last: Array | None) -> Array | None:
    """None if the variables still hold the last answer, so that the whole iterate can be taken up."""
    if last is None or len(last) != form.model.n:
        return form.start()
    start = form.start(last)
    return None if largest(start - last) <= REORDERING * largest(last) else start


def has_point(outcome: Result) -> bool:
    return not outcome.status.startswith((INFEASIBLE, UNBOUNDED))


def conclude(outcome: Result) -> None:
    """Pass on Ctrl-C, or warn if there is no proof. The warning begins as CVXPY's does, so that filters hold."""
    if outcome.interrupted:
        raise KeyboardInterrupt
    if outcome.advice:
        private.warn(printable(f"Solution may be inaccurate. {outcome.advice}", sys.stderr))
