"""What a solve returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

from hpe_solvers.certify.certificate import Certificate
from hpe_solvers.certify.console import printable
from hpe_solvers.certify.display import FIGURES, Row, Tabular
from hpe_solvers.certify.portable import ModelWriter, Portable
from hpe_solvers.certify.rays.ray import Ray
from hpe_solvers.certify.storage.reading import Data
from hpe_solvers.engines.engine import Figures
from hpe_solvers.engines.textbook.theory import Theorems, no_bounds
from hpe_solvers.paper.runs.bounds import Bounds
from hpe_solvers.paper.runs.plots import plot_results

OPTIMAL, INFEASIBLE, UNBOUNDED, USER_LIMIT = "optimal", "infeasible", "unbounded", "user_limit"
#: The ending of a status that has good evidence and no proof.
INACCURATE = "_inaccurate"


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
    _figures: Figures = field(default_factory=Figures, repr=False)
    #: An estimate of the objective's distance from the optimum: ε, and what the two residuals add to it.
    gap: float | None = None

    def __getitem__(self, variable: Any) -> Any:
        """Inside a callback, the variable's present value."""
        if "_values" not in vars(self):
            raise ValueError("A record has the variables' values only inside the callback. Store them from there.")
        if (value := vars(self)["_values"]().get(getattr(variable, "id", None))) is None:
            raise KeyError(f"{variable!r} is not a variable of the problem that is being solved.")
        return value

    @property
    def hpe_residual(self) -> float | None:
        """In a textbook run, the ‖ṽ‖ of (8) in the method's metric. It and its ε are what the theorems bound."""
        return self._figures.residual

    @property
    def hpe_epsilon(self) -> float | None:
        return self._figures.epsilon

    @cached_property
    def ergodic(self) -> "Record | None":
        """The same figures for the average of the iterates so far. A tuned run keeps only some averages."""
        if self._certify_mean is None:
            return None
        mean = self._certify_mean()
        figures = mean.objective, mean.violation, mean.stationarity, mean.epsilon
        return Record(self.iteration, self.seconds, *figures, None, Figures(*self._figures[2:]))

    def _to_data(self) -> list[Any]:
        own = [self.iteration, self.seconds, *(getattr(self, name) for name in FIGURES)]
        return [own, list(self._figures), self.ergodic and self.ergodic._to_data(), self.gap]


#: The fields of a `Result` that add up over several runs.
COUNTS = ("iterations", "newton_steps", "finishing_steps")


@dataclass(eq=False, repr=False)
class Result(Tabular, Portable):
    """The outcome of a solve.

    Attributes:
        status: "optimal", "infeasible" or "unbounded", each with its proof. With "_inaccurate" after it, there is
            good evidence and no proof. With neither, it is "user_limit".
        algorithm: the splitting method that ran. If none did, "interior-point", or "newton" for a warm run that
            Newton's method has finished alone. It is the option's value if time ran out before any step.
        iterations: how many steps it took.
        history: a `Record` of each iteration at which a certificate was made.
        certificate: that of the point returned, which at a limit is the best one seen. A problem that is
            infeasible or unbounded has a `Ray` instead.
        newton_steps: how many of the iterations were those of the interior-point method.
        advice: without a proof, what was reached, which part of the model lags, and what to try.
        interrupted: whether Ctrl-C ended the run.
        polished: whether the answer meets the termination test at a tolerance of 1e-9, as polishing aims to.
        finishing_steps: how many of the iterations were those of the semismooth Newton method.
        warm_started: whether the run began from the last solve's answer, or from values in the variables.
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
    _bounds: Callable[[float], Bounds] = field(default=no_bounds, repr=False)
    polished: bool = False
    finishing_steps: int = 0
    warm_started: bool = False

    def __getattr__(self, name: str) -> Any:
        """The result of a re-solve may lack its costly fields, and have a function that gives them."""
        if name in ("history", "certificate", "_certify_mean") and (complete := vars(self).get("_complete")):
            vars(self).update(complete())
            vars(self).pop("_complete", None)
            return vars(self)[name]
        raise AttributeError(f"A Result has no attribute {name!r}.")

    def __deepcopy__(self, memo: dict[int, Any]) -> "Result":
        _ = self.certificate
        return super().__deepcopy__(memo)

    @cached_property
    def ergodic(self) -> Certificate:
        """The certificate of the average of the iterates."""
        return self._certify_mean()

    def bounds(self, d0: float | None = None) -> Bounds:
        """The paper's, for a textbook run that began within d₀ of a solution. Other runs raise `NotApplicable`.

        Without d₀, the model is solved once more to find it.
        """
        theorems = Theorems.of(self._bounds)
        return theorems(theorems.d0 if d0 is None else d0)

    def plot(
        self, *others: "Result", d0: float | Sequence[float | None] | None = None, labels: Sequence[str] | None = None
    ) -> Any:
        """A Matplotlib figure of the history, of this run and the others. Textbook runs have the paper's bounds."""
        return plot_results([self, *others], d0, labels)

    def _to_data(self, write: ModelWriter) -> Data:
        plain = (each.name for each in fields(self) if each.name not in ("history", "certificate"))
        theorems = Theorems.of(self._bounds)
        return {
            "certificate": self.certificate._to_data(write),
            "ergodic": self.ergodic._to_data(write),
            "fields": {name: getattr(self, name) for name in plain if name[0] != "_"},
            "history": [record._to_data() for record in self.history],
            "bounds": [theorems.algorithm, theorems.constants],
            "textbook": theorems.options,
        }

    @property
    def _steps(self) -> str:
        own, interior = self.iterations - self.newton_steps - self.finishing_steps, "the interior-point method"
        if not self.iterations:
            return "no iteration"
        interior += ", which came to its rescue" * (own > 0 and self.algorithm != "interior-point")
        counts = {self.algorithm: own, interior: self.newton_steps, "Newton's method": self.finishing_steps}
        (method, first), *others = [(name, count) for name, count in counts.items() if count]
        steps = f"{first:,} iteration{'s' * (first != 1)} of {method}"
        steps += "".join(f" and {count:,} of {name}" for name, count in others)
        return steps + ", from a warm start" * self.warm_started + ", polished" * self.polished

    def _rows(self) -> list[Row]:
        advice = [("advice", self.advice)] if self.advice else []
        return [("status", self.status), ("after", self._steps), *self.certificate._rows(), *advice]

    def __repr__(self) -> str:
        return printable(f"{self.status} after {self._steps}\n{self.certificate}\n{self.advice}".rstrip())
