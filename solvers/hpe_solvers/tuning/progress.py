"""A forecast of how long a run will still take."""

from math import log

# The rate of a run is believed for this many times its length so far, or for this many steps.
FORESIGHT, LEAST_FORESIGHT = 4, 60


class Progress:
    """Follows the least residual so far."""

    def __init__(self, tol: float) -> None:
        self.tol = tol
        self._least: list[float] = []

    @property
    def steps(self) -> int:
        return len(self._least)

    def note(self, size: float) -> None:
        self._least.append(min(size, self._least[-1]) if self._least else size)

    def left(self) -> float:
        """The steps until the residual has fallen by `tol`, at the rate of the later half of the run.

        A run that has outlived its forecast is given its length again.
        """
        half, most = self.steps // 2, max(FORESIGHT * self.steps, LEAST_FORESIGHT)
        middle, last, goal = self._least[half], self._least[-1], self.tol * self._least[0]
        if not middle > last > 0 or not goal:
            return most
        return min(max(half * log(last / goal) / log(middle / last), self.steps), most)
