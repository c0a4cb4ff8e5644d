"""A method's steps, with the tuning wrapped around them."""

import numpy as np

from hpe_solvers.arrays import Array, norm
from hpe_solvers.choice import Choice
from hpe_solvers.ergodic import Mean
from hpe_solvers.splits.split import Split, State
from hpe_solvers.tuning.anderson import Anderson

# The iterates of a problem without a solution run away. Beyond this their squares would soon overflow.
RUNAWAY = 1e100


class Steps:
    """After `advance`, `move` is the newest step, `state` the iterate it left and `size` the norm of its residual."""

    def __init__(self, choice: Choice, start: Array, tuned: bool, resume: bool = False) -> None:
        """With `resume`, the point and multipliers that the choice has inherited, if any, replace the start."""
        self.choice, self.tuned = choice, tuned
        self._begin(choice.split, (choice.resumed() if resume else None) or choice.split.start(start))
        self.mean = Mean()

    def _begin(self, split: Split, state: State) -> None:
        self._split, self._age, self.state = split, 0, state
        self._anderson = Anderson(split.relaxation) if self.tuned and split.relaxation else None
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
        if self._age:
            self._prepare(k - 1)
        move = self._split.move(self.state)
        self._age, self.size = self._age + 1, norm(move.residual)
        self._undone = self._anderson.undo(self.size) if self._anderson else None
        mean = self.mean if self._age > 1 else Mean()
        if self.kept:
            mean.add(move.witnesses)
        # All at once, so that an interrupt never finds one split with another's vectors.
        self.choice.split, self.choice.move, self.move, self.mean = self._split, move, move, mean

    def _prepare(self, k: int) -> None:
        """Choose the iterate that follows step k."""
        move = self.move
        if self._undone is not None:
            self.state = self._undone
        elif self.tuned and (change := self.choice.review(k, move, self.size)):
            split, handed = change
            self._begin(split, split.resume(handed))
            self.choice.algorithm = split.algorithm
        elif self._anderson is None:
            self.state = move.state
        # The start is no iterate of the method, so the first step is not one to extrapolate from.
        elif self._split.adapt(self._age) or self._age == 1:
            self.state = move.state
            self._anderson.reset()
        else:
            self.state = self._anderson.propose(self.state, move.state, move.residual, self.size)
