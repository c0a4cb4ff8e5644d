"""The interface of everything that takes steps."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import IntEnum
from typing import ClassVar, NamedTuple

from hpe_solvers.engines.schedule import Schedule
from hpe_solvers.linalg.arrays import Array

#: A point of the model as it was written, and a multiplier for each term. None stands for the term's gradient.
Reading = tuple[Array, list[Array | None]]


class Figures(NamedTuple):
    """‖ṽ‖ and ε of one iteration, and of the ergodic mean up to it. They are None if no theorem applies to the run."""

    residual: float | None = None
    epsilon: float | None = None
    mean_residual: float | None = None
    mean_epsilon: float | None = None


class Stop(IntEnum):
    """Why an engine has handed back to the loop."""

    #: It can take no further step, and has nothing new to be read.
    STALLED = 0
    #: It has taken as many steps as it was allowed.
    COUNT = 1
    #: Its iterate is worth a check.
    DUE = 2
    #: Its iterates have grown beyond all use.
    DIVERGED = 3


class Engine(ABC):
    """An engine knows nothing of limits or verdicts. `SolverLoop` owns the current one."""

    name: str
    #: The number of steps that it has taken.
    steps: int = 0
    #: Whether it takes many cheap steps. Then it never stalls by itself, and it is its drift that tends to a ray.
    is_first_order: ClassVar[bool] = False
    #: The norm of the last step's fixed-point residual, or None if the engine is about to discard that step.
    residual: float | None = 0.0
    #: Whether its multipliers have diverged, so that a point which passes the test may hide a conflict.
    suspects_conflict = False
    #: What the paper's theorems bound, for the newest step of a textbook run.
    figures = Figures()

    @property
    def counts(self) -> dict[str, int]:
        """Its steps, by the name of their method."""
        return {self.name: self.steps}

    @abstractmethod
    def schedule(self, tol: float, goal: float, is_early: bool) -> Schedule:
        """When its iterates are worth a check, in a run that must reach `tol` and would like to reach `goal`."""

    @abstractmethod
    def start(self, y: Array | None) -> None:
        """Do the costly set-up. Without a point the engine chooses its own start."""

    @abstractmethod
    def advance(self, most: int, schedule: Schedule) -> Stop:
        """Take at most so many steps, and none after a check is due."""

    @abstractmethod
    def read(self) -> Reading:
        """The newest iterate, for a check."""

    @abstractmethod
    def snapshot(self, of_mean: bool = False) -> Callable[[], Reading]:
        """A function that reads the present iterate, or the mean of all so far, at any later time."""
