"""What is kept for the re-solves of a problem: its `Feed`, and a `Resolver`."""

from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from hpe_model.canon.expressions.recording import Recording, Stale, same
from hpe_model.canon.forms.canonical import Canonical
from hpe_model.canon.forms.cone_form import ConeForm
from hpe_model.canon.forms.feed import Feed
from hpe_solvers import Result
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.model.settings import Settings
from hpe_solvers.solve.resolving.answers import AnswerLayout
from hpe_solvers.solve.resolving.course import gets_another_try
from hpe_solvers.solve.resolving.resolver import ResolvePlan, Resolver
from hpe_solvers.solve.workspace import Workspace

#: From the last answer's point to the one that the user's variables hold.
Guess = Callable[[Array], Array]


class Resolved(NamedTuple):
    """An optimal answer that a `Resolver` has found by itself."""

    #: That of the model, which is minimised.
    objective: float
    point: Array
    multipliers: list[Array]
    #: Gives the extra numbers of the `Feed`.
    extra: Callable[[], Array]
    outcome: Result


class Prepared(NamedTuple):
    """It serves one recording of a problem, and never changes."""

    feed: Feed
    plan: ResolvePlan
    layout: AnswerLayout

    @classmethod
    def of(cls, form: Canonical | ConeForm, workspace: Workspace) -> "Prepared | None":
        """None if the model is not of the kind that a resolver solves."""
        with suppress(Stale):
            if form.recording and form.recording.inputs and (plan := ResolvePlan.of(workspace)):
                return cls(feed := form.feed(), plan, AnswerLayout(feed.numbers))
        return None

    def resolver(self) -> Resolver | None:
        made = Resolver(self.plan, self.feed.numbers, self.feed.first)
        return made if made.can_run else None

    def resolved(self, theta: Array, answer: Array, seconds: float) -> Resolved:
        layout, extra = self.layout, partial(self.feed.extra_numbers, theta)
        multipliers = [answer[span] for span in layout.multipliers]
        return Resolved(answer.item(0), answer[layout.point], multipliers, extra, layout.result(theta, answer, seconds))


class Kept:
    """It lives as long as the problem. A resolver that keeps failing sits out more and more solves, and so does the
    work of making a new one.
    """

    prepared: Prepared

    def __init__(self) -> None:
        self.resolver: Resolver | None = None
        #: The θ for which the resolver has been updated, while it has a run to begin or to hand over.
        self.theta: Array | None = None
        #: The θ of the last solve, if the resolver has finished that by itself, so that no form was made for it.
        self.solved: Array | None = None
        #: The recording that the resolver serves, or for which there can be none.
        self._recording: Recording | None = None
        #: How many solves in a row it has not finished, with those that it sat out.
        self._misses = 0

    def update(self, inputs: Mapping[Hashable, Any], settings: Settings, guess: Guess | None) -> bool:
        """Whether the resolver has a run to begin for the recording's `inputs`."""
        self.theta, misses, self._misses = None, self._misses, self._misses + 1
        if self.resolver is None or not gets_another_try(misses):
            return False
        if guess and self.prepared.plan.is_for_splitting and not self.resolver.course.move(guess):
            return False
        try:
            theta = self.prepared.feed.theta(inputs)
        except Stale:
            return False
        if self.resolver.update(theta, settings, True):
            self.theta = theta
        elif self.resolver.course.is_outdated:
            self.resolver = self._recording = None
        return self.theta is not None

    def answer(self, began: float, tighten: Callable[..., Array] | None) -> Array | None:
        """The optimal answer, if the resolver finds it after an `update`. Otherwise `SolverLoop` is to go on."""
        assert self.resolver
        if (found := self.resolver.run(began, tighten)) is not None:
            self._misses, self.solved, self.theta = 0, self.theta, None
        return found

    def has_solved(self, inputs: Mapping[Hashable, Any]) -> bool:
        try:
            return same(self.prepared.feed.theta(inputs), self.solved)
        except Stale:
            return False

    def engine(self, recording: Recording | None) -> Resolver | None:
        """The resolver, if `SolverLoop` is to begin with it."""
        return self.resolver if self.theta is not None and recording is self._recording else None

    def conclude(self, form: Canonical | ConeForm, workspace: Workspace, outcome: Result) -> None:
        """After `SolverLoop` has ended."""
        engine, self.theta, self.solved = self.engine(form.recording), None, None
        if engine and engine.steps == outcome.iterations:
            self._misses = 0
        if form.recording is not self._recording:
            self.resolver = None
            if gets_another_try(self._misses):
                self._recording = form.recording
                if prepared := Prepared.of(form, workspace):
                    self.prepared, self.resolver = prepared, prepared.resolver()
        if self.resolver and not (engine and engine.course.answer() is not None):
            self.resolver.remember(outcome)
