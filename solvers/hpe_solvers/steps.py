"""A method's steps, with the tuning wrapped around them."""

import numpy as np

from hpe_solvers.arrays import Array, norm
from hpe_solvers.choice import Choice
from hpe_solvers.ergodic import Mean
from hpe_solvers.splits.split import State
from hpe_solvers.tuning.anderson import Anderson

# The iterates of a problem without a solution run away. Beyond this their squares would soon overflow.
RUNAWAY = 1e100


class Steps:
    """After `advance`, `move` is the newest step and `size` the norm of its residual."""

    def __init__(self, choice: Choice, start: Array, tuned: bool) -> None:
        self.choice, self.tuned = choice, tuned
        self._begin(start)

    def _begin(self, y: Array) -> None:
        self._split = self.choice.split
        self._state = self._split.start(y)
        self._anderson, self.mean = Anderson(self._split.relaxation), Mean()
        self._undone: State | None = None

    @property
    def kept(self) -> bool:
        """False if the step came from an accelerated iterate that has proved worse than the plain one."""
        return self._undone is None

    @property
    def overflowed(self) -> bool:
        return self.kept and not self.size < RUNAWAY

    @np.errstate(all="ignore")
    def advance(self, k: int) -> None:
        """Take step k."""
        if self.mean.count:
            self._prepare(k - 1)
        self.move = self._split.move(self._state)
        self.size = norm(self.move.residual)
        self._undone = self._anderson.undo(self.size)
        if self.kept:
            self.mean.add(self.move.witnesses)

    def _prepare(self, k: int) -> None:
        """Choose the iterate that follows step k."""
        if self._undone is not None:
            self._state = self._undone
        elif self.tuned and self.choice.review(k):
            self._begin(self.move.witnesses[0])
        # The start is no iterate of the method, so the first step is not one to extrapolate from.
        elif not self.tuned or self._split.adapt(k) or self.mean.count == 1:
            self._state = self.move.state
            self._anderson.reset()
        else:
            self._state = self._anderson.propose(self._state, self.move.state, self.move.residual, self.size)
