"""`qcp=True`: bisection on the sublevel sets of a quasiconvex objective.

CVXPY's own bisection hands no options to a solver, and takes a run that reached its limit for proof of feasibility.
"""

from dataclasses import replace
from time import perf_counter
from typing import Any

import cvxpy as cp
import numpy as np

from hpe_model.canon import private
from hpe_model.canon.reductions import Reduced
from hpe_model.canon.tree import Tree
from hpe_model.running import Memory, run
from hpe_solvers import Result
from hpe_solvers.settings import Settings

# CVXPY's options for a bisection: an interval that holds the optimal value, and the width at which to stop.
OPTIONS = ("low", "high", "eps")
# A level of this size counts as infinite.
FARTHEST = 1e30
# The search gives up after this many levels that it could not decide.
MOST_UNDECIDED = 4
# No bisection of doubles needs more levels.
MOST_LEVELS = 300


class Bisection:
    """The optimal value of the problem, negated if it maximises, is known to lie between `low` and `high`."""

    def __init__(
        self,
        problem: cp.Problem,
        settings: Settings,
        began: float,
        low: float | None = None,
        high: float | None = None,
        eps: float = 1e-6,
    ) -> None:
        self.variables = Tree(problem).variables
        if not problem.is_dqcp():
            raise cp.error.DQCPError("The problem is not DQCP.")
        if not (eps > 0 and (low is None or high is None or low <= high)):
            raise ValueError(f"A bisection needs eps > 0 and low ≤ high, but got {eps=}, {low=} and {high=}.")
        self.settings, self.began, self.eps = settings, began, eps
        self.sense = 1 if isinstance(problem.objective, cp.Minimize) else -1
        flipped = cp.Problem(cp.Minimize(-problem.objective.expr), problem.constraints) if self.sense < 0 else problem
        self.levels, _ = private.Dqcp2Dcp().apply(flipped)
        self.constraints, self.level, self.raise_low, self.lower_high = self.levels._bisection_data
        #: The user's interval is tried first, not trusted.
        self.hints = [self.sense * end for end in (high, low)[:: self.sense] if end is not None]
        self.low, self.high = 0.0 if self.level.is_nonneg() else -np.inf, np.inf
        self.undecided: list[float] = []
        self.iterations = 0
        self.values: dict[int, Any] = {}

    def solve(self) -> private.Solution:
        best = last = self._query(self.constraints, first=True)
        for _ in range(MOST_LEVELS if last.status == cp.OPTIMAL else 0):
            if self._is_narrow() or (level := self._next_level()) is None:
                break
            self.level.value = level
            last = self._query(self.levels)
            if last.status == cp.OPTIMAL:
                best, self.high = last, float(self.lower_high(level))
            elif last.status == cp.INFEASIBLE:
                self.low = float(self.raise_low(level))
            else:
                self.undecided.append(level)
            if self.settings.verbose:
                print(f"level {self.sense * level:15.8g}  {last.status} after {last.iterations:,} iterations")
            out_of_time = perf_counter() - self.began >= self.settings.time_limit
            if last.interrupted or out_of_time or len(self.undecided) >= MOST_UNDECIDED:
                break
        return self._solution(best, last)

    def _is_narrow(self) -> bool:
        size = min(abs(self.low), abs(self.high))
        return bool(self.high - self.low <= max(self.eps, self.settings.tol * size) and np.isfinite(size))

    def _next_level(self) -> float | None:
        """The middle of the wider side of what is undecided, or a step towards an end that is still infinite."""
        top = 0.0 if self.level.is_nonpos() else np.inf
        while self.hints:
            if self.low < (hint := self.hints.pop(0)) < min(self.high, top):
                return hint
        known = sorted([self.low, *(each for each in self.undecided if self.low < each < self.high), self.high])
        left, right = max(known[:2], known[-2:], key=lambda ends: ends[1] - ends[0])
        if np.isinf(right):
            return None if left >= min(top, FARTHEST) else min(top, max(4 * left, 1.0))
        if np.isinf(left):
            return None if right <= -FARTHEST else min(4 * right, -1.0)
        return (left + right) / 2

    def _query(self, source: cp.Problem, first: bool = False) -> Result:
        """Look for a point of one sublevel set, and keep it if there is one."""
        problem = cp.Problem(cp.Minimize(0), [*source.constraints, *(make() for make in source._lazy_constraints)])
        reduced = Reduced(problem, gp=False)
        outcome, _ = run(reduced.canonical, replace(self.settings, verbose=False), Memory(), self.began)
        self.iterations += outcome.iterations
        if outcome.status == cp.OPTIMAL or first:
            self.values, _ = reduced.invert(outcome.certificate.point, {})
        return outcome

    def _solution(self, best: Result, last: Result) -> private.Solution:
        """Its `Result` has the certificate of the lowest sublevel set in which a point was found."""
        status, value, advice = best.status, self.sense * self.high, best.advice
        if status == cp.OPTIMAL and not self._is_narrow():
            ends = sorted([self.sense * self.low, value])
            status = cp.USER_LIMIT
            advice = f"The bisection stopped with the optimal value between {ends[0]:.8g} and {ends[1]:.8g}. "
            advice += last.advice or "The problem may be unbounded."
        outcome = replace(best, status=status, iterations=self.iterations, advice=advice, interrupted=last.interrupted)
        values = {each.id: self.values.get(each.id, np.zeros(each.shape)) for each in self.variables}
        seconds = perf_counter() - self.began
        statistics = {"setup_time": 0.0, "solve_time": seconds, "num_iters": self.iterations}
        statistics |= {"solver_specific_stats": outcome}  # type: ignore[dict-item]
        if self.settings.verbose:
            print(f"\n{outcome}")
        return private.Solution(status, np.float64(value), {} if status == cp.INFEASIBLE else values, {}, statistics)
