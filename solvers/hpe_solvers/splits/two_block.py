"""The split for ADMM: f holds the quadratic terms, and g the others."""

from collections.abc import Callable, Sequence

import numpy as np

from hpe_solvers.arrays import Array, Matrix, join
from hpe_solvers.functions import Box, Linear, QuadraticForm, Square
from hpe_solvers.linear import Selection, Stack
from hpe_solvers.linear.costs import BOOKKEEPING, CALLS
from hpe_solvers.linear.least_squares import LeastSquares, Rows
from hpe_solvers.linear.planning import Plan, iterative_plan, plan
from hpe_solvers.methods.admm import Admm
from hpe_solvers.model import Term
from hpe_solvers.settings import Settings
from hpe_solvers.splits.split import Move, Separable, State
from hpe_solvers.tuning.balance import first_guess, next_try
from hpe_solvers.tuning.penalties import Penalties
from hpe_solvers.units import row_weights

# An equality's rows weigh this much more, so that the y-step all but meets them. Dependent rows do no harm.
EQUALITY_WEIGHT = 1e5
# The identity rows that make C injective weigh this much less, so that they hardly hold y back.
IDENTITY_WEIGHT = 1e-6
# Any factor below 2 converges, and those from 1.5 to 1.8 are known to do best.
RELAXATION = 1.6
# Single rows' penalties change only after iterations that have cost this share of the new factorisation.
FACTOR_SHARE = 0.5
# Linear algebra priced above this, some minutes, is not begun.
MOST_COST = 5e11


class TwoBlockSplit:
    """min f(y) + g(s) subject to −Ky + s = b. With C = −K the paper's x has CVXPY's sign."""

    relaxation = RELAXATION

    def __init__(self, terms: Sequence[Term], columns: Array, settings: Settings) -> None:
        n = len(columns)
        self.f = [term for term in terms if isinstance(term.atom, Linear | Square | QuadraticForm)]
        self.squares = [term for term in self.f if isinstance(term.atom, Square)]
        others = [term for term in terms if term not in self.f]
        self.identity = _identity_rows([*self.squares, *others], n)
        self.g = Separable([*others, *self.identity])
        self.c = self.g.b
        self.equalities = join([_equalities(term) for term in self.g.terms]) > 0

        weights, fixed = np.ones(len(self.c)), self.equalities.copy()
        if not settings.textbook:
            weights = join([row_weights(term, columns) for term in self.g.terms])
            weights[self.equalities] *= EQUALITY_WEIGHT
            if self.identity:
                weights[self.g.spans[-1]] *= IDENTITY_WEIGHT
                fixed[self.g.spans[-1]] = True
        rho = settings.rho or (1.0 if settings.textbook else first_guess(terms, columns))
        self.penalties = Penalties(self.g.terms, weights, fixed, rho)
        self._next_try = np.inf if settings.rho else 1.0

        rows = [Rows(term.K, 2 * term.weights, -term.b) for term in self.squares]
        rows += [Rows(term.K, part) for term, part in self.g.parts(self.penalties.rho).items()]
        rest = [term for term in self.f if term not in self.squares]
        slope = sum((term.K.adjoint(term.gradient(term.b)) for term in rest), np.zeros(n))
        hessians = [_hessian(term, term.atom.P) for term in rest if isinstance(term.atom, QuadraticForm)]
        self.least_squares = LeastSquares(slope, hessians, rows)
        self._plan: Plan | None = None

    def plan(self, budget: float = np.inf) -> Plan | None:
        """How the y-step is solved, unless that costs more than the budget."""
        self._plan = self._plan or plan(self.least_squares, budget)
        return self._plan

    def _chosen(self) -> Plan:
        self._plan = self.plan(MOST_COST) or iterative_plan(self.least_squares)
        return self._plan

    def start(self, y: Array) -> State:
        chosen = self._chosen()
        self.solver = chosen.solver
        #: How many iterations cost as much as the factorisation after a change of single rows.
        self._factor_price = chosen.factor_cost / (chosen.solve_cost + BOOKKEEPING * len(self.c) + CALLS)
        self._factored_at = 0
        self._set_rho()
        return np.zeros(len(self.c)), -Stack([term.K for term in self.g.terms], len(y)).apply(y)

    def _set_rho(self) -> None:
        rho = self.penalties.rho
        self.method, self.prox = Admm(rho), self.g.proximal(1 / rho)
        self._stiff = self.equalities | (self.penalties.factors > 1)
        self.root_rho = np.sqrt(rho)
        self.solver.factor([rho[span] for span in self.g.spans])

    def s_step(self, target: Array) -> tuple[Array, Array]:
        s = self.prox(target)
        return s, s

    def y_step(self, target: Array) -> tuple[Array, Array]:
        y, Ky = self.solver.solve([-target[span] for span in self.g.spans])
        return y, -join(Ky)

    def move(self, state: State) -> Move:
        step = self.method.step(self, *state)
        self._step = step
        # The iterates depend on x/ρ + Cy alone (Douglas–Rachford's variable), and this is its change.
        residual = self.root_rho * (self.c - state[1] - step.s)
        # A large penalty magnifies the last change of y into x̃. On such rows the y-step's x is the better one.
        x = np.where(self._stiff, step.x, step.x_tilde) if self._stiff.any() else step.x_tilde
        return Move((step.x, step.Cy), residual, (step.y, x), lambda: self.g.parts(step.s))

    def adapt(self, k: int) -> bool:
        if k < self._next_try:
            return False
        self._next_try = next_try(k)
        by_row = k - self._factored_at >= FACTOR_SHARE * self._factor_price
        if not self.penalties.adapt(k, self._step, self.c, by_row):
            return False
        self._factored_at = k
        self._set_rho()
        return True

    def read(self, witnesses: Sequence[Array]) -> tuple[Array, dict[Term, Array]]:
        y, x = witnesses
        return y, self.g.parts(x) | {term: term.gradient(term.argument(y)) for term in self.squares}

    def describe(self, name: Callable[[Sequence[Term]], str]) -> list[str]:
        added = "".join(f", and {term.size:,} identity rows that make K injective" for term in self.identity)
        return [
            "min f(y) + g(s) subject to Ky - s = -b",
            f"f: {name(self.f)}",
            f"g: {name([term for term in self.g.terms if term not in self.identity])}{added}",
            "F(x, y) = (-ρ(Ky + b), (ρKᵀK)⁻¹Kᵀx),  A = ρ ∂g*,  B = (ρKᵀK)⁻¹ ∂f",
            f"y-step: {self._chosen()}",
        ]


def _identity_rows(terms: Sequence[Term], n: int) -> list[Term]:
    """A term of value zero on the entries of y that no selection reads, if there are any."""
    read = sum((term.K.counts[1] for term in terms if isinstance(term.K, Selection)), np.zeros(n))
    unread = np.flatnonzero(read == 0)
    return [Term(Linear(0.0), Selection(unread, n), np.zeros(len(unread)), np.ones(len(unread)))] * bool(len(unread))


def _equalities(term: Term) -> Array:
    return np.broadcast_to(isinstance(term.atom, Box) and term.atom.lower == term.atom.upper, term.size)


def _hessian(term: Term, P: Matrix) -> Matrix:
    K = term.K.matrix()
    return 2 * term.weights[0] * (K.T @ P @ K)
