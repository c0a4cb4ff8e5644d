"""The answers of a batch. Those that a `Resolver` has found stay rows of an array until they are read."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from hpe_model.canon.forms.reductions import Reduced
from hpe_model.derivatives.solution import Derivative
from hpe_model.keeping import Prepared
from hpe_model.solving import users_value
from hpe_solvers import Result
from hpe_solvers.linalg.arrays import Array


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


class Chunk(NamedTuple):
    """Each member's θ and answer, which may have no entries, and by their numbers the members that have no answer."""

    thetas: Array
    answers: Array
    others: dict[int, Member]
    seconds: float


class Members:
    """The chunks, end to end."""

    def __init__(self, chunks: Sequence[Chunk], form: Reduced, prepared: Prepared | None) -> None:
        self._form, self._prepared = form, prepared
        self._thetas = np.concatenate([chunk.thetas for chunk in chunks])
        self._answers = np.concatenate([chunk.answers for chunk in chunks])
        self._seconds, size = sum([chunk.seconds for chunk in chunks]) / len(self), len(chunks[0].thetas)
        #: The members that `SolverLoop` has solved, or that have no valid model.
        self.others = {size * i + k: member for i, chunk in enumerate(chunks) for k, member in chunk.others.items()}
        self._made = dict(self.others)

    def __len__(self) -> int:
        return len(self._thetas)

    def __getitem__(self, k: int) -> Member:
        if (k := range(len(self))[k]) not in self._made:
            assert self._prepared
            found = self._prepared.resolved(self._thetas[k], self._answers[k], self._seconds)
            answer = self._form.answer(found.point, found.multipliers, found.extra)
            self._made[k] = Member(found.outcome, users_value(self._form, found.objective), *answer)
        return self._made[k]

    def statuses(self) -> Array:
        return np.array([self.others[k].status if k in self.others else cp.OPTIMAL for k in range(len(self))])

    def optimal_values(self) -> Array:
        values = users_value(self._form, self._answers[:, 0]) if self._answers.size else np.empty(len(self))
        values[list(self.others)] = [member.value for member in self.others.values()]
        return values

    def entries(self, variable: cp.Variable) -> Array | None:
        """The variable's values for all members at once, if they are simply a part of y."""
        if not (self._prepared and self._answers.size) or self._form.is_reduced:
            return None
        if not (span := self._form.canonical.placement(variable.id).span):
            return None
        found = (self._answers[:, self._prepared.layout.point][:, span] + 0.0).reshape(
            len(self), *variable.shape, order="F"
        )
        for k, member in self.others.items():
            found[k] = member.values.get(variable.id, np.nan)
        return np.ascontiguousarray(found)
