"""The options of a solve."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from difflib import get_close_matches
from math import inf
from numbers import Real
from typing import Any

ALGORITHMS = ("auto", "admm", "exact-bd", "tseng-bd", "fista", "coordinate-descent", "interior-point")
# A polished answer passes the termination test at this tolerance.
POLISHED_TOL = 1e-9
# The mean stationarity, whose effect the gap counts too, and the gap to a global bound may be this many times `tol`.
ALLOWANCE = 10
# Parts of other solvers' names for our options.
HABITS = {"eps": "tol", "tol": "tol", "iter": "max_iter", "time": "time_limit", "sec": "time_limit"}


@dataclass(frozen=True)
class Settings:
    """Validated options. A bad one raises `ValueError`."""

    #: One of `ALGORITHMS`.
    algorithm: str = "auto"
    #: The relative violation and relative error of the objective that count as optimal. 0 runs to the limit.
    tol: float = 1e-5
    max_iter: int = 100_000
    #: In seconds, set-up included.
    time_limit: float = inf
    #: Start from the values in the variables.
    warm_start: bool = True
    verbose: bool = False
    #: Called with each `Record` of the history.
    callback: Callable[[Any], object] | None = None
    #: No rewrites, scaling, adaptation or acceleration: the paper's iterates, from zero.
    textbook: bool = False
    #: ADMM's penalty. Giving it turns its adaptation off.
    rho: float | None = None
    #: The relative error that sets the step of the two BD methods.
    sigma: float | None = None
    #: Go on from an optimal point to about nine digits, if that is affordable. By default, only if `is_automatic`.
    polish: bool | None = None
    #: Stop at a point that is feasible to `tol`, once a global bound proves its objective this near the optimum.
    gap: float | None = None

    @property
    def splitting_method(self) -> str:
        """The one that was asked for. Coordinate descent only ever goes before the one that "auto" chooses."""
        return "auto" if self.algorithm == "coordinate-descent" else self.algorithm

    @property
    def is_automatic(self) -> bool:
        """Whether the choice of a method is ours, and there is a tolerance to stop at."""
        return self.algorithm == "auto" and self.tol > 0 and not (self.textbook or self.rho or self.sigma)

    @property
    def polishes(self) -> bool:
        return not (self.textbook or self.gap) and bool(self.is_automatic if self.polish is None else self.polish)

    @property
    def goal(self) -> float:
        """The error that a run aims at."""
        return min(self.tol, POLISHED_TOL) if self.polishes else self.tol

    @classmethod
    def of(cls, **options: Any) -> "Settings":
        """From keyword arguments, where None stands for the default."""
        known = [option.name for option in fields(cls)]
        for name in sorted(options.keys() - known):
            matches = get_close_matches(name, known, 1) or [ours for part, ours in HABITS.items() if part in name]
            guess = f" Did you mean {matches[0]!r}?" if matches else ""
            raise ValueError(f"There is no option {name!r}.{guess} The options are {', '.join(known)}.")
        return cls(**{name: value for name, value in options.items() if value is not None})

    def __post_init__(self) -> None:
        self._require("algorithm", self.algorithm in ALGORITHMS, f"one of {', '.join(map(repr, ALGORITHMS))}")
        self._require_number("tol", lambda tol: 0 <= tol < 1, "at least 0 and below 1")
        self._require_number("max_iter", lambda count: count >= 1 and count % 1 == 0, "whole and at least 1")
        self._require_number("time_limit", lambda seconds: seconds > 0, "above 0, in seconds")
        self._require("callback", self.callback is None or callable(self.callback), "a function of one record")
        self._require("polish", self.polish in (None, True, False), "True or False")
        if self.gap is not None:
            self._require_number("gap", lambda gap: 0 < gap < inf, "finite and above 0")
            self._require("gap", self.tol > 0 and not self.polish, "left out with tol=0 or polish=True, which go on")
        if self.algorithm in ("coordinate-descent", "interior-point"):
            is_plain = not (self.textbook or self.rho or self.sigma)
            self._require("algorithm", is_plain, "a splitting method, such as ADMM, if textbook, rho or sigma is given")
        if self.rho is not None:
            self._require_number("rho", lambda rho: 0 < rho < inf, "finite and above 0")
            fits = self.algorithm in ("auto", "admm") and self.sigma is None
            self._require("rho", fits, "left out with `sigma` or a BD method, as it belongs to ADMM")
        if self.sigma is not None:
            self._require_number("sigma", lambda sigma: 0 < sigma <= 1, "above 0 and at most 1")
            self._require("sigma", self.algorithm != "admm", "left out with ADMM, whose σ is 1")
            self._require("sigma", self.algorithm != "fista", "left out with FISTA, which has no σ")

    def _require_number(self, name: str, holds: Callable[[Any], bool], wanted: str) -> None:
        value = getattr(self, name)
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        self._require(name, is_number and holds(value), f"a number, {wanted}")

    def _require(self, name: str, holds: bool, wanted: str) -> None:
        if not holds:
            raise ValueError(f"The option {name} is {getattr(self, name)!r}, but it must be {wanted}.")
