"""What a solve returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from hpe_solvers.certificate import Certificate
from hpe_solvers.rays.ray import Ray

OPTIMAL, INFEASIBLE, UNBOUNDED, USER_LIMIT = "optimal", "infeasible", "unbounded", "user_limit"


@dataclass(frozen=True)
class Record:
    """The figures of the certificate at one iteration, and the seconds since the solve began."""

    iteration: int
    seconds: float
    objective: float
    violation: float
    stationarity: float
    epsilon: float
    _certify_mean: Callable[[], Certificate] | None = field(default=None, repr=False, compare=False)
    #: In a textbook run, the ‖ṽ‖ and the ε of (8) in the method's metric, which are what the theorems bound.
    hpe_residual: float | None = None
    hpe_epsilon: float | None = None

    @cached_property
    def ergodic(self) -> "Record | None":
        """The same figures for the average of the iterates so far. A tuned run keeps only some averages."""
        if self._certify_mean is None:
            return None
        mean = self._certify_mean()
        return Record(self.iteration, self.seconds, mean.objective, mean.violation, mean.stationarity, mean.epsilon)


@dataclass(eq=False, repr=False)
class Result:
    """The outcome of a solve.

    Attributes:
        status: "optimal", "infeasible" or "unbounded", or "user_limit" if the run ended before it had a proof.
        algorithm: the method that ran.
        iterations: how many steps it took.
        history: a `Record` of each iteration at which a certificate was made.
        certificate: that of the point returned, which at a limit is the best one seen. A problem that is
            infeasible or unbounded has a `Ray` instead.
        newton_steps: how many of the iterations were those of the Newton finish.
        advice: at a limit, what was reached, which part of the model lags, and what to try.
        interrupted: whether Ctrl-C ended the run.
    """

    status: str
    algorithm: str
    iterations: int
    history: list[Record]
    certificate: Certificate | Ray
    _certify_mean: Callable[[], Certificate] = field(repr=False)
    newton_steps: int = 0
    advice: str = ""
    interrupted: bool = False

    @cached_property
    def ergodic(self) -> Certificate:
        """The certificate of the average of the iterates."""
        return self._certify_mean()

    def __repr__(self) -> str:
        own = self.iterations - self.newton_steps
        steps = f"{own:,} iteration{'s' * (own != 1)} of {self.algorithm}"
        if self.newton_steps:
            steps += f" and {self.newton_steps:,} of Newton's method"
        return f"{self.status} after {steps}\n{self.certificate}\n{self.advice}".rstrip()
