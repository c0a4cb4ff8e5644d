"""A proximal Newton method for min φ(Ky + b) + h(y), whose steps are found by coordinate descent on a working set.

φ and h are sums over single entries. A step takes one product with the whole Kᵀ, and reads no other column outside the
set. This is the scheme of glmnet (Friedman, Hastie and Tibshirani), with Anderson's acceleration as in skglm.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from hpe_solvers.engines.forecast import Forecast
from hpe_solvers.engines.splitting.iteration import Iteration
from hpe_solvers.engines.splitting.splits.operators import Direct
from hpe_solvers.engines.splitting.splits.smooth import direct_part
from hpe_solvers.engines.splitting.splits.split import Move, NumpySplit, State, TunedSplit, WarmStart
from hpe_solvers.engines.splitting.steps.coordinates import Sweep
from hpe_solvers.engines.splitting.steps.stepper import Stepper
from hpe_solvers.linalg.arrays import Array, norm
from hpe_solvers.linalg.maps import Dense, LinearMap, Sparse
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
# They go much further if the model is exact, and the set grows by no more than this fraction.
SETTLED = 0.2


class _Point(NamedTuple):
    """y, u = Ky + b, the gradient of φ in y, and the size of its gradient in u."""

    y: Array
    u: Array
    gradient: Array
    size: float


class Columns:
    """The columns of K, each contiguous. Those of a dense K are copied when they are first needed."""

    def __init__(self, K: LinearMap) -> None:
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

    def __init__(self, phi: Term, h: Direct, entrywise: Array, goal: float, previous: TunedSplit | None) -> None:
        """`entrywise` has h's curvature, penalty, lower and upper bound as rows. No sweep aims beyond the `goal`."""
        self.phi, self.h, self.entrywise, self.goal = phi, h, entrywise, goal
        last = previous if isinstance(previous, CoordinateSplit) and previous.phi.K is phi.K else None
        self.columns: Columns = last.columns if last else Columns(phi.K)
        self._at: _Point | None = last._at if last and last.phi is phi else None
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
        return cls(phi, h, entrywise, goal, previous)

    @property
    def iteration_cost(self) -> float:
        return iteration_cost([self.phi], len(self._metric))

    def resume(self, warm: WarmStart) -> Stepper:
        return self.begin(warm.y)

    def start(self, y: Array) -> State:
        y = np.clip(y, *self.entrywise[2:])
        if not (self._at and np.array_equal(self._at.y, y)):  # along a path, the last solve has ended here
            support = y.nonzero()[0]
            self._at = self._point(y, self.phi.b + self.columns.combined(self.columns.places(support), y[support]))
        self._evaluate(self._at)
        return ()

    def _point(self, y: Array, u: Array) -> _Point:
        slopes = self.phi.gradient(u)
        return _Point(y, u, self.phi.K.adjoint(slopes), norm(slopes / np.sqrt(self._bound)) or 1.0)

    def _evaluate(self, at: _Point) -> None:
        """The residual, and h's multipliers, in a proximal gradient step from this point."""
        (curvature, penalty, lower, upper), metric, y = self.entrywise, self._metric, at.y
        self._gradient = at.gradient + curvature * y + self.h.slope if self.h.quadratics else at.gradient
        v = metric * y - self._gradient
        kink = np.minimum(np.maximum(v, -penalty), penalty)
        free = (v - kink) / metric
        inside = np.minimum(np.maximum(free, lower), upper)
        self._multipliers = kink + metric * (free - inside)
        self._residual = (y - inside) * np.sqrt(metric)

    def move(self, state: State) -> Move:
        assert self._at is not None
        y, u, phi = self._at.y.copy(), self._at.u, self.phi
        chosen, goal = self._working_set(y)
        goal = max(goal, self.goal * self._at.size / 2)
        places, start, h = self.columns.places(chosen), y[chosen], self.entrywise.take(chosen, axis=1)
        sweeps, bend = int(SWEEPS / max(len(chosen) / len(y), ENTERING)), phi.weights * self._atom.second_derivative(u)
        while True:
            weights = np.maximum(bend, self._damping * self._bound)
            sweep = Sweep(self.columns.stored, places, weights, start, self._gradient[chosen], h, self._metric[chosen])
            Iteration(sweep, 1.0).run(2 * sweeps, 0, sweeps, goal)
            (end,) = sweep.primal_dual()
            moved = u + self.columns.combined(places, end - start)
            if self._damping >= 1 or phi.atom.is_square or self._descends(chosen, start, end, u, moved):
                break
            self._damping /= REDUCTION
        self._damping = max(self._damping * REDUCTION, ROUNDING)
        y[chosen] = end
        self._at = self._point(y, moved)
        self._evaluate(self._at)
        self._steps, residual = self._steps + 1, self._residual / self._at.size
        self._forecast.note(self._steps, norm(residual))
        self.is_slow = self._steps >= TRIAL_STEPS and self._forecast.remaining(self.goal) > self._steps
        return Move((), residual, (y, self._multipliers))

    def _working_set(self, y: Array) -> tuple[Array, float]:
        """The entries that are off their kinks and bounds, with the most violated others, and the sweeps' goal."""
        _, penalty, lower, upper = self.entrywise
        is_chosen = ((y != 0) | (penalty == 0)) & (lower < y) & (y < upper)
        violated = np.flatnonzero(~is_chosen & (self._residual != 0))
        sizes, room = np.abs(self._residual[violated]), max(int(np.count_nonzero(is_chosen)), int(ENTERING * len(y)), 1)
        goal = norm(self._residual) * (REDUCTION if len(violated) else REDUCTION**2)
        if self.phi.atom.is_square and len(violated) <= SETTLED * room:
            goal *= REDUCTION**3
        if len(violated) > room:
            order = np.argpartition(-sizes, room)
            violated, goal = violated[order[:room]], max(goal, REDUCTION * norm(sizes[order[room:]]))
        is_chosen[violated] = True
        return np.flatnonzero(is_chosen), goal

    def _descends(self, chosen: Array, start: Array, end: Array, u: Array, moved: Array) -> bool:
        """Whether the objective has not risen, but for rounding."""
        (curvature, penalty), before = self.entrywise[:2, chosen], self.phi.value(u)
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
