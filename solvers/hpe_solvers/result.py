"""What a solve returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from hpe_solvers.certificate import Certificate

OPTIMAL, USER_LIMIT = "optimal", "user_limit"


@dataclass(frozen=True)
class Record:
    """The figures of the certificate at one iteration, and the seconds since the solve began."""

    iteration: int
    seconds: float
    objective: float
    violation: float
    stationarity: float
    epsilon: float


@dataclass(eq=False, repr=False)
class Result:
    """The outcome of a solve.

    Attributes:
        status: "optimal", or "user_limit" if the run ended before it could prove that.
        algorithm: the method that ran.
        iterations: how many steps it took.
        history: a `Record` of each iteration at which a certificate was made.
        certificate: that of the point returned, which at a limit is the best one seen.
    """

    status: str
    algorithm: str
    iterations: int
    history: list[Record]
    certificate: Certificate
    _certify_mean: Callable[[], Certificate] = field(repr=False)

    @cached_property
    def ergodic(self) -> Certificate:
        """The certificate of the average of the iterates."""
        return self._certify_mean()

    def __repr__(self) -> str:
        steps = f"{self.iterations:,} iteration{'s' * (self.iterations != 1)}"
        return f"{self.status} after {steps} of {self.algorithm}\n{self.certificate}"
