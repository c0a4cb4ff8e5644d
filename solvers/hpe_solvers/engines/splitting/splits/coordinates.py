"""A proximal Newton method for min φ(Ky + b) + h(y), whose steps are found by coordinate descent on a working set.

φ and h are sums over single entries. A step takes one product with the whole Kᵀ, and reads no other column outside the
set. This is the scheme of glmnet (Friedman, Hastie and Tibshirani), with Anderson's acceleration as in skglm.
"""

from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np

from hpe_solvers.engines.forecast import Forecast
from hpe_solvers.engines.splitting.iteration import Iteration
from hpe_solvers.engines.splitting.splits.operators import Direct
from hpe_solvers.engines.splitting.splits.smooth import direct_part
from hpe_solvers.engines.splitting.splits.split import Move, NumpySplit, State, TunedSplit, WarmStart
from hpe_solvers.engines.splitting.steps.coordinates import Sweep
from hpe_solvers.engines.splitting.steps.stepper import Stepper
from hpe_solvers.linalg.arrays import Array, norm
from hpe_solvers.linalg.maps import Dense, Sparse
from hpe_solvers.linalg.maps.csr import take_rows, transposed
from hpe_solvers.linalg.matrices import dense
from hpe_solvers.linalg.tolerances import ROUNDING
from hpe_solvers.model import Term
from hpe_solvers.model.atoms import L1Norm
from hpe_solvers.model.atoms.atom import Elementwise
from hpe_solvers.model.costs import iteration_cost
from hpe_solvers.model.scaling import typical
from hpe_solvers.presolve.pairs import ClippedEntries

# The working set at most doubles in a step, but may always grow by this fraction of all entries.
ENTERING = 0.05
# The sweeps of a step cost at most as much as this many over all entries.
SWEEPS = 10
# The method gets this many steps before its rate is judged.
TRIAL_STEPS = 10
# The sweeps reduce the residual by this factor, and by its square once no entry is about to enter the set.
REDUCTION = 0.03


class Columns:
    """The columns of K, each contiguous. Those of a dense K are copied when they are first needed."""

    def __init__(self, K: Dense | Sparse) -> None:
        self.K = K
        self.stored: Any = transposed(K.csr) if isinstance(K, Sparse) else np.zeros((0, K.shape[0]))
        self._places = np.arange(K.shape[1]) if isinstance(K, Sparse) else np.full(K.shape[1], -1)

    def places(self, chosen: Array) -> Array:
        """The rows of `stored` that hold these columns."""
        if len(new := chosen[self._places[chosen] < 0]):
            self._places[new] = len(self.stored) + np.arange(len(new))
            grown = np.empty((len(self.stored) + len(new), self.K.shape[0]))
            self.stored = np.concatenate([self.stored, dense(self.K.on(new).matrix()).T], out=grown)
        return self._places[chosen]

    def combined(self, places: Array, factors: Array) -> Array:
        if isinstance(self.K, Sparse):
            return take_rows(self.stored, places).adjoint(factors)
        return np.bincount(places, factors, len(self.stored)) @ self.stored


class CoordinateSplit(NumpySplit, TunedSplit):
    """Its residual is relative to the size of φ's gradient, so it is near the error that a check would find."""

    algorithm = "coordinate-descent"
    relaxation = 0.0
    next_update = np.inf

    def __init__(self, phi: Term, h: Direct, entrywise: Array, columns: Columns, goal: float) -> None:
        """`entrywise` has h's curvature, penalty, lower and upper bound as rows. No sweep aims beyond the `goal`."""
        self.phi, self.h, self.entrywise, self.columns, self.goal = phi, h, entrywise, columns, goal
        self._atom = cast(Elementwise, phi.atom)
        self._bound = (phi.atom.curvature or 0.0) * phi.weights
        diagonal = phi.rows.column_squares(self._bound) + h.curvature
        self._metric = np.where(diagonal > 0, diagonal, typical(diagonal))
        #: The model of φ has at least this fraction of the bound on its curvature. At 1, no step can be too long.
        self._damping = REDUCTION
        #: Whether it is expected to need more steps than it has taken.
        self.is_slow = False
        self._steps, self._forecast = 0, Forecast()

    @classmethod
    def of(cls, terms: Sequence[Term], n: int, goal: float, previous: TunedSplit | None) -> "CoordinateSplit | None":
        """None unless there is one smooth term with a matrix, and the others are ℓ1 norms, bounds and squares."""
        h = direct_part(terms, n)
        smooth = [term for term in terms if h and term not in h.terms]
        if not (h and h.others and len(smooth) == 1 and (entrywise := _entrywise(h)) is not None):
            return None
        (phi,) = smooth
        if not (isinstance(phi.atom, Elementwise) and phi.atom.curvature and isinstance(phi.K, Dense | Sparse)):
            return None
        # Newton's model overshoots where the loss is linear, as Huber's is for an outlier.
        if not phi.atom.is_square and phi.atom.gradient(phi.b)[phi.atom.second_derivative(phi.b) == 0].any():
            return None
        is_known = isinstance(previous, CoordinateSplit) and previous.phi.K is phi.K
        return cls(phi, h, entrywise, previous.columns if is_known else Columns(phi.K), goal)  # type: ignore[union-attr]

    @property
    def iteration_cost(self) -> float:
        return iteration_cost([self.phi], len(self._metric))

    def resume(self, warm: WarmStart) -> Stepper:
        return self.begin(warm.y)

    def start(self, y: Array) -> State:
        y = np.clip(y, *self.entrywise[2:])
        support = y.nonzero()[0]
        self._evaluate(y, self.phi.b + self.columns.combined(self.columns.places(support), y[support]))
        return (y,)

    def _evaluate(self, y: Array, u: Array) -> None:
        """The gradient at y, and the residual and h's multipliers in a proximal gradient step from there."""
        (curvature, penalty, lower, upper), metric, slopes = self.entrywise, self._metric, self.phi.gradient(u)
        self._u, self._gradient = u, self.phi.K.adjoint(slopes) + curvature * y + self.h.slope
        v = metric * y - self._gradient
        kink = np.minimum(np.maximum(v, -penalty), penalty)
        free = (v - kink) / metric
        inside = np.minimum(np.maximum(free, lower), upper)
        self._multipliers = kink + metric * (free - inside)
        self._residual = (y - inside) * np.sqrt(metric)
        self._size = norm(slopes / np.sqrt(self._bound)) or 1.0

    def move(self, state: State) -> Move:
        (y,), phi, u = state, self.phi, self._u
        chosen, goal = self._working_set(y)
        places, start, h = self.columns.places(chosen), y[chosen], self.entrywise.take(chosen, axis=1)
        sweeps, bend = SWEEPS * len(y) // max(len(chosen), 1), phi.weights * self._atom.second_derivative(u)
        while True:
            weights = np.maximum(bend, self._damping * self._bound)
            sweep = Sweep(self.columns.stored, places, weights, start, self._gradient[chosen], h, self._metric[chosen])
            Iteration(sweep, 1.0).run(2 * sweeps, 0, sweeps, goal)
            (end,) = sweep.primal_dual()
            moved = u + self.columns.combined(places, end - start)
            if (weights >= self._bound).all() or self._descends(chosen, start, end, moved):
                break
            self._damping /= REDUCTION
        self._damping = max(self._damping * REDUCTION, ROUNDING)
        y[chosen] = end
        self._evaluate(y, moved)
        self._steps, residual = self._steps + 1, self._residual / self._size
        self._forecast.note(self._steps, norm(residual))
        self.is_slow = self._steps >= TRIAL_STEPS and self._forecast.remaining(self.goal) > self._steps
        return Move((y,), residual, (y, self._multipliers))

    def _working_set(self, y: Array) -> tuple[Array, float]:
        """The entries that are off their kinks and bounds, with the most violated others, and the sweeps' goal."""
        _, penalty, lower, upper = self.entrywise
        is_chosen = ((y != 0) | (penalty == 0)) & (lower < y) & (y < upper)
        violated = np.flatnonzero(~is_chosen & (self._residual != 0))
        sizes, room = np.abs(self._residual[violated]), max(int(np.count_nonzero(is_chosen)), int(ENTERING * len(y)), 1)
        goal = norm(self._residual) * (REDUCTION if len(violated) else REDUCTION**2)
        if len(violated) > room:
            order = np.argpartition(-sizes, room)
            violated, goal = violated[order[:room]], max(goal, REDUCTION * norm(sizes[order[room:]]))
        is_chosen[violated] = True
        return np.flatnonzero(is_chosen), max(goal, self.goal * self._size / 2)

    def _descends(self, chosen: Array, start: Array, end: Array, moved: Array) -> bool:
        """Whether the objective has not risen, but for rounding."""
        (curvature, penalty), before = self.entrywise[:2, chosen], self.phi.value(self._u)
        of_h = (end - start) @ (self.h.slope[chosen] + curvature * (end + start) / 2)
        change = (self.phi.value(moved) - before).sum() + of_h + penalty @ (np.abs(end) - np.abs(start))
        return bool(change <= ROUNDING * np.abs(before).sum())

    def read(self, primal_dual: Sequence[Array]) -> tuple[Array, dict[Term, Array]]:
        y, multipliers = primal_dual
        return y, {term: multipliers[K.index] / K.factors for term, K in self.h.others.items()}

    def describe(self, name: Callable[[Sequence[Term]], str]) -> list[str]:
        return self.h.describe([self.phi], name)


def _entrywise(h: Direct) -> Array | None:
    """Its curvature, penalty and bounds for each entry of y, unless it has another kind of term."""
    found = np.empty((4, len(h.slope)))
    found[0], found[1], found[2], found[3] = h.curvature, 0.0, -np.inf, np.inf
    for whole, K in h.others.items():
        for term in (whole.atom.first, whole.atom.second) if isinstance(whole.atom, ClippedEntries) else (whole,):
            if isinstance(term.atom, L1Norm) and not term.b.any():
                found[1, K.index] = term.weights * np.abs(K.factors)
            elif (ends := term.atom.bounds) and K.unscaled and not term.b.any():
                found[2, K.index], found[3, K.index] = ends
            else:
                return None
    return found
