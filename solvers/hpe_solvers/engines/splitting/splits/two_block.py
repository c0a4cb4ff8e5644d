"""The split for ADMM: f holds the quadratic terms, and g the others."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from hpe_solvers.engines.splitting.splits.added_rows import STRUCTURED_FROM, identity_rows, padding
from hpe_solvers.engines.splitting.splits.split import Separable, TunedSplit, WarmStart
from hpe_solvers.engines.splitting.steps.admm import AdmmStepper
from hpe_solvers.engines.splitting.steps.stepper import Stepper
from hpe_solvers.engines.splitting.tuning.balance import MIN_INTERVAL, next_update
from hpe_solvers.engines.splitting.tuning.penalties import Penalties
from hpe_solvers.linalg.arrays import Array, join, median
from hpe_solvers.linalg.costs import CALLS, MAX_AUXILIARY_COST
from hpe_solvers.linalg.factorisations.factorisation import FACTORINGS, Part, as_part
from hpe_solvers.linalg.least_squares.planning import LeastSquaresPlan, iterative_plan, plan, structured_plan
from hpe_solvers.linalg.least_squares.problem import LeastSquares, WeightedRows
from hpe_solvers.linalg.maps import Convolution, Selection, Sparse
from hpe_solvers.linalg.maps.composite import all_same
from hpe_solvers.linalg.maps.csr import product, to_csr, transposed
from hpe_solvers.linalg.maps.products import Csr
from hpe_solvers.model import Term
from hpe_solvers.model.atoms import QuadraticForm, Square
from hpe_solvers.model.costs import step_cost
from hpe_solvers.model.scaling import initial_ratio, row_weights, typical
from hpe_solvers.model.settings import Settings

# Equality rows would ideally get an infinite penalty, and the identity rows that make C injective none, like OSQP's σ.
# Their penalties are ρ multiplied and divided by this, which keeps the linear system well enough conditioned.
EXTREME_WEIGHT = 1e5
# Over-relaxation. Any factor below 2 converges, and those from 1.5 to 1.8 are known to do best.
RELAXATION = 1.6
# But for the first change of ρ, penalties wait until the steps since the last factorisation cost this fraction of one.
FACTOR_FRACTION = 0.25
# Linear algebra that is estimated to take longer than this many seconds is never started.
MAX_SECONDS = 500
# From this iteration on, a solver that needs a uniform ρ is replaced if a general one costs less than the run so far.
FIRST_SOLVER_REVIEW = 150


class TwoBlockSplit(TunedSplit):
    """min f(y) + g(s) subject to −Ky + s = b. With C = −K the paper's x has CVXPY's sign."""

    algorithm = "admm"

    def __init__(
        self, terms: Sequence[Term], columns: Array, settings: Settings, previous: TunedSplit | None = None
    ) -> None:
        n, before = len(columns), previous if isinstance(previous, TwoBlockSplit) else None
        self.f = [term for term in terms if term.atom.is_quadratic]
        self.squares = [term for term in self.f if isinstance(term.atom, Square)]
        others = [term for term in terms if term not in self.f]
        self.layout: _Layout = (
            before.layout
            if before and before.layout.fits(terms, columns)
            else _Layout(terms, self.f, others, columns, settings.textbook)
        )
        self.identity, self.padding = self.layout.identity, self.layout.padding
        self.g = Separable([*others, *self.padding, *self.identity])
        self.c, self.equalities = self.g.b, np.zeros(len(self.g.b), bool)
        for term, span in zip(others, self.g.spans, strict=False):
            if ends := term.atom.bounds:
                self.equalities[span] = ends[0] == ends[1]

        weights, fixed = self.layout.weights, self.equalities | self.layout.is_identity
        if not settings.textbook:
            weights = np.where(self.equalities, EXTREME_WEIGHT * weights, weights)
        # With equalities alone, a plain step is nearly the answer, and a relaxed one would overshoot it.
        self.relaxation = 1.0 if fixed.all() and not settings.textbook else RELAXATION
        self.penalties = Penalties(self.g.terms, weights, fixed, settings.rho or self.layout.ratio)
        self._adapts = not (settings.rho or settings.textbook)
        if before and self._adapts:
            self.penalties.step_ratio.take(before.penalties.step_ratio)

        # The least-squares problem is in −y, whose image under K is Cy.
        rows = [WeightedRows(term.K, 2 * term.weights, term.b) for term in self.squares]
        penalties = self.penalties.step_ratio.value * weights
        for term, span in zip(self.g.terms, self.g.spans, strict=True):
            is_fixed = not self._adapts or np.count_nonzero(fixed[span]) == term.size
            rows.append(WeightedRows(term.K, penalties[span], None, is_fixed))
        slope, self._hessians = np.zeros(n), dict[Term, Part]()
        for term in self.f:
            if term.atom.needs_factorisation:
                self._hessians[term] = _hessian(term, before._hessians if before else {})
            if term.atom.is_linear or (term in self._hessians and np.count_nonzero(term.b)):
                slope -= term.K.adjoint(term.gradient(term.b))
        self.least_squares = LeastSquares(slope, list(self._hessians.values()), rows)
        # A factorisation cannot be interrupted, so none is started that alone would take longer than `time_limit`.
        self._max_cost: float = max(1e9 * min(MAX_SECONDS, FACTORINGS * settings.time_limit), MAX_AUXILIARY_COST)
        self._plan: LeastSquaresPlan | None = None
        is_as_free = before and before._max_cost >= self._max_cost
        if is_as_free and before and before._plan and before._plan.solver.is_compatible(self.least_squares):
            self._plan = before._plan
        self._reuses_plan = self._plan is not None

    def plan(self, budget: float = np.inf) -> LeastSquaresPlan | None:
        """How the y-step is solved, unless that costs more than the budget."""
        if self._plan is None:
            is_large, budget = len(self.least_squares.slope) >= STRUCTURED_FROM, min(budget, self._max_cost)
            structured = structured_plan(self.least_squares, budget) if is_large else None
            if structured and self._adapts and self._is_polyhedral:
                # A linear program is slow with a uniform ρ, so the review of its solver need not wait.
                budget = FIRST_SOLVER_REVIEW * step_cost(len(self.c), structured.solve_cost)
                structured = plan(self.least_squares, min(budget, self._max_cost)) or structured
            self._plan = structured or plan(self.least_squares, budget)
        return self._plan

    @property
    def _is_polyhedral(self) -> bool:
        return all(term.atom.is_polyhedral and term.atom.elementwise for term in [*self.f, *self.g.terms])

    def _chosen(self) -> LeastSquaresPlan:
        self._plan = self.plan() or iterative_plan(self.least_squares)
        return self._plan

    @property
    def iteration_cost(self) -> float:
        return step_cost(len(self.c), self._chosen().solve_cost)

    def resume(self, warm: WarmStart) -> Stepper:
        y, m = warm.y, len(self.c)
        self.solver = self._chosen().solver
        if self._adapts and warm.factors:
            self.penalties.resume(np.ones(m) if self.solver.needs_uniform_rho else self.g.joined(warm.factors, 1.0))
        self.solver.set_problem(self.least_squares)
        self._factored_at, self._next_solver_review = 0, FIRST_SOLVER_REVIEW
        # With a reused factorisation the first update of ρ waits longer, because it would force a new one.
        self.next_update = np.inf if not self._adapts else 2 * MIN_INTERVAL if self._reuses_plan else 1.0
        Cy = -join([term.K.apply(y) for term in self.g.terms]) if np.count_nonzero(y) else np.zeros(m)
        self._stepper = AdmmStepper(self.g.kernel(), self.c, self.g.joined(warm.multipliers), Cy, len(y))
        self._set_rho()
        return self._stepper

    def warm_start(self, primal_dual: Sequence[Array]) -> WarmStart:
        return WarmStart(*self.read(primal_dual), self.g.parts(self.penalties.factors))

    def _set_rho(self) -> None:
        rho, large = self.penalties.rho, (self.equalities | (self.penalties.factors > 1)).nonzero()[0]
        self._stepper.set_penalties(rho, large, self.solver.factor(rho))

    def outputs(self) -> dict[Term, Array]:
        return self.g.parts(self._stepper.outputs())

    def adapt(self, k: int) -> bool:
        self.next_update = next_update(k)
        switched = self.solver.needs_uniform_rho and self._switch_solver(k)
        spent = CALLS + (k - self._factored_at) * self.iteration_cost
        is_affordable = spent >= FACTOR_FRACTION * self._chosen().factor_cost
        if self._factored_at and not (is_affordable or switched):
            return False
        by_row = is_affordable and not self.solver.needs_uniform_rho
        if not (self.penalties.adapt(k, self._stepper.latest(), self.c, by_row) or switched):
            return False
        self._factored_at = k
        self._set_rho()
        return True

    def _switch_solver(self, k: int) -> bool:
        """Switch to a solver that allows a ρ for each row, if one is now affordable. Returns whether it did."""
        if k < self._next_solver_review:
            return False
        self._next_solver_review = 2 * k
        if found := plan(self.least_squares, min(k * self.iteration_cost, self._max_cost)):
            self._plan, self.solver = found, found.solver
        return found is not None

    def read(self, primal_dual: Sequence[Array]) -> tuple[Array, dict[Term, Array]]:
        y, x = primal_dual
        return y, self.g.parts(x)

    def describe(self, name: Callable[[Sequence[Term]], str]) -> list[str]:
        added = "".join(f", and {term.size:,} identity rows that make K injective" for term in self.identity)
        added += "".join(f", and {term.size:,} differences that complete the grid" for term in self.padding)
        own = [term for term in self.g.terms if term not in [*self.identity, *self.padding]]
        return [
            "min f(y) + g(s) subject to Ky - s = -b",
            f"f: {name(self.f)}",
            f"g: {name(own)}{added}",
            "F(x, y) = (-ρ(Ky + b), (ρKᵀK)⁻¹Kᵀx),  A = ρ ∂g*,  B = (ρKᵀK)⁻¹ ∂f",
            f"y-step: {self._chosen()}",
        ]


class _Layout:
    """What ADMM derives from the maps alone: the rows that it adds, the weight of each row, and a first ρ."""

    def __init__(
        self, terms: Sequence[Term], f: Sequence[Term], others: Sequence[Term], columns: Array, textbook: bool
    ) -> None:
        self._maps, self._columns, n = [term.K for term in terms], columns, len(columns)
        self._kinds = [(type(term.atom), term.width) for term in terms]
        squares = [term for term in f if term.atom.is_separable_quadratic and not term.atom.is_linear]
        self.identity = identity_rows([*others, *squares], n)
        found = None if textbook else padding(f, others, n)
        self.padding, g = found or [], [*others, *(found or []), *self.identity]
        self.weights, self.ratio = np.ones(sum([term.size for term in g])), 1.0
        self.is_identity = np.zeros(len(self.weights), bool)
        if textbook:
            return
        columns = columns if found is None else np.full(n, typical(columns))
        known = {term: row_weights(term, columns) for term in g}
        self.weights = join([_evened(term, weights) for term, weights in known.items()])
        self.ratio = initial_ratio(terms, columns, known)
        for term in self.identity:
            self.weights[-term.size :] /= EXTREME_WEIGHT
            self.is_identity[-term.size :] = True

    def fits(self, terms: Sequence[Term], columns: Array) -> bool:
        """Whether the terms differ from ours in numbers alone."""
        if [(type(term.atom), term.width) for term in terms] != self._kinds:
            return False
        return all_same(self._maps, [term.K for term in terms]) and np.array_equal(columns, self._columns)


def _evened(term: Term, weights: Array) -> Array:
    """The equilibration's row weights, but uniform for a convolution, whose end rows are merely truncated."""
    return np.full(term.size, median(weights)) if isinstance(term.K, Convolution) else weights


def _hessian(term: Term, known: Mapping[Term, Part]) -> Part:
    """The Hessian of a quadratic form. An equal term's matrix in `known` is reused, so its factorisation is too."""
    assert isinstance(term.atom, QuadraticForm)
    for old, hessian in known.items():
        if old.atom is term.atom and old.weights[0] == term.weights[0] and old.K.same(term.K):
            return hessian
    P, K, factor = term.atom.P, term.K, 2 * term.weights[0]
    if isinstance(P, np.ndarray) and isinstance(K, Selection) and K.in_order and K.unscaled:
        return factor * P
    if isinstance(K, Selection) or (isinstance(K, Sparse) and not isinstance(P, np.ndarray)):
        H = product(transposed(K.csr), product(to_csr(P), K.csr))
        return Csr(factor * H.data, H.indices, H.indptr, H.n)
    matrix = K.matrix()
    return as_part(factor * (matrix.T @ P @ matrix))
