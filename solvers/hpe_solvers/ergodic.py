"""The ergodic mean (14), by running sums."""

from collections.abc import Sequence

from hpe_solvers.arrays import Array


class Mean:
    """The average of the iterates and of their multipliers.

    By the transportation formula, Theorem 2.2(b), the mean of subgradients is an ε-subgradient at the
    mean of their points. A certificate states the least such ε, which is at most the formula's.
    """

    def __init__(self) -> None:
        self.count = 0
        self.sums: list[Array] = []

    def add(self, vectors: Sequence[Array]) -> None:
        if self.count:
            for total, vector in zip(self.sums, vectors, strict=True):
                total += vector
        else:
            self.sums = [vector.copy() for vector in vectors]
        self.count += 1

    @property
    def vectors(self) -> list[Array]:
        return [total / self.count for total in self.sums]
