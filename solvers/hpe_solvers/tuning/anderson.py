"""Relaxation and safeguarded Anderson acceleration (type II) of a fixed-point iteration."""

import numpy as np

from hpe_solvers.arrays import Array

State = tuple[Array, ...]

# Past steps that are combined. More saves iterations, and makes each dearer.
MEMORY = 8
# A ridge on the coefficients. It bounds the leap where the residual hardly changes.
RIDGE = 1e-9


class Anderson:
    """Proposes the affine combination of recent iterates whose residual is least."""

    def __init__(self, relaxation: float) -> None:
        self.relaxation = relaxation
        self._residual_changes = np.zeros((MEMORY, 0))
        self._state_changes: list[Array] = []
        self._gram = np.zeros((MEMORY, MEMORY))
        self._products = np.zeros(MEMORY)
        self.reset()

    def reset(self) -> None:
        """Forget the past, as when the iteration itself has changed."""
        self._count = 0
        self._last: tuple[State, Array, float] | None = None

    def undo(self, size: float) -> State | None:
        """The plain iterate to go back to, if the last proposal has made the residual grow to this size."""
        if self._last is None or self._count == 0 or size <= self._last[2]:
            return None
        plain = self._last[0]
        self.reset()
        return plain

    def propose(self, before: State, after: State, residual: Array, size: float) -> State:
        """The next iterate, given a step and its residual, whose norm is `size`."""
        if self.relaxation != 1:
            after = tuple(old + self.relaxation * (new - old) for old, new in zip(before, after, strict=True))
        last, self._last = self._last, (after, residual, size)
        if last is None or size == 0:
            return after
        if not self._state_changes:
            self._residual_changes = np.empty((MEMORY, len(residual)))
            self._state_changes = [np.empty((MEMORY, len(part))) for part in after]

        slot, self._count = self._count % MEMORY, self._count + 1
        used = min(self._count, MEMORY)
        for changes, new, old in zip(self._state_changes, after, last[0], strict=True):
            np.subtract(new, old, out=changes[slot])
        change = np.subtract(residual, last[1], out=self._residual_changes[slot])
        # The products with the new change are the change in the products, which saves a pass over the memory.
        products = self._residual_changes[:used] @ residual
        column = products - self._products[:used]
        column[slot] = change @ change
        self._gram[slot, :used] = self._gram[:used, slot] = column
        self._products[:used] = products

        gram = self._gram[:used, :used]
        try:
            gamma = np.linalg.solve(gram + np.diag(RIDGE * (gram.diagonal() + size**2)), products)
        except np.linalg.LinAlgError:
            return after
        return tuple(part - gamma @ changes[:used] for part, changes in zip(after, self._state_changes, strict=True))
