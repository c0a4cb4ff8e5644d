"""ADMM on a model that is problem (79), with its own f, g, C and D."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sp

from hpe_solvers.engines.splitting.splits.split import Move, NumpySplit, State
from hpe_solvers.engines.textbook.subproblems import Subproblem, exact_subproblem
from hpe_solvers.linalg.arrays import Array, Matrix, join
from hpe_solvers.model import Blocks, Model, Term
from hpe_solvers.model.blocks import part_of, partition
from hpe_solvers.paper.operators.forms import Subproblems
from hpe_solvers.paper.steps.admm import Admm

# The subproblems form their linear maps as matrices. This many nonzeros take a few hundred megabytes.
MAX_NONZEROS = 3e7


class NotExact(Exception):
    """Says why the problem cannot be taken as written."""


class WrittenSplit(NumpySplit):
    """x has the paper's sign here. A term that stacks pieces of f, of g and of the constraint is cut into parts."""

    algorithm, relaxation = "admm", 1.0

    def __init__(self, model: Model, blocks: Blocks, rho: float) -> None:
        self.rho, self.n = rho, model.n
        self.y_columns, self.s_columns = np.flatnonzero(blocks.in_y), np.flatnonzero(~blocks.in_y)
        if not (len(self.y_columns) and len(self.s_columns)):
            raise NotExact("one of its blocks has no variable")
        if sum(term.K.counts[0].sum() for term in model.terms) > MAX_NONZEROS:
            raise NotExact("its linear maps are too large to form as matrices")
        self.coupling, self.rows = model.terms[blocks.term], blocks.rows
        matrix = self.coupling.K.matrix()
        matrix = (sp.csr_array(matrix) if sp.issparse(matrix) else matrix)[self.rows]
        self.C, D, c = matrix[:, self.y_columns], matrix[:, self.s_columns], -self.coupling.b[self.rows]

        in_y, f, g = partition(model, blocks)
        if np.any(in_y != blocks.in_y):
            raise NotExact("f has an atom that is rewritten with cones")
        if any(len(np.intersect1d(f[i], g[i])) for i in f.keys() & g.keys()):
            raise NotExact("the quadratic forms of f and g are stacked into one")
        #: For each part of f and of g, the model's term that it is from, and its rows there.
        self.f, self.g = (
            {part_of(model.terms[i], rows): (model.terms[i], rows) for i, rows in share.items()} for share in (f, g)
        )
        self.s_problem = self._subproblem(self.g, self.s_columns, D, "(82), in g and D,")
        self.y_problem = self._subproblem(self.f, self.y_columns, self.C, "(83), in f and C,")
        self.subproblems = Subproblems(self.y_problem, self.s_problem, self.C, D, c)

    def _subproblem(self, block: dict[Term, tuple[Term, Array]], columns: Array, M: Matrix, name: str) -> Subproblem:
        found = exact_subproblem(list(block), columns, M, self.n)
        if found is None:
            raise NotExact(f"{name} is neither one prox nor a linear solve")
        return found

    def start(self, y: Array) -> State:
        return np.zeros(self.C.shape[0]), self.C @ y[self.y_columns]

    def move(self, state: State) -> Move:
        step, point = Admm(self.rho).step(self.subproblems, *state), np.zeros(self.n)
        point[self.y_columns], point[self.s_columns] = step.y, step.s
        self._found = self.y_problem.multipliers | self.s_problem.multipliers
        residual = join([(step.x - state[0]) / self.rho**0.5, (step.Cy - state[1]) * self.rho**0.5])
        return Move((step.x, step.Cy), residual, (point, step.x, *self._found.values()))

    def read(self, primal_dual: Sequence[Array]) -> tuple[Array, dict[Term, Array]]:
        point, x, *rest = primal_dual
        found, whole = dict(zip(self._found, rest, strict=True)), {self.coupling: np.zeros(self.coupling.size)}
        whole[self.coupling][self.rows] = -x
        for part, (term, rows) in (self.f | self.g).items():
            multiplier = found[part] if part in found else part.gradient(part.argument(point))
            whole.setdefault(term, np.zeros(term.size))[rows] = multiplier
        return point, whole

    def describe(self, name: Callable[[Sequence[Term]], str]) -> list[str]:
        return [
            "F(x, y) = (ρ(Cy - c), -(ρCᵀC)⁻¹Cᵀx),  A = ρ ∂(g* ∘ Dᵀ),  B = (ρCᵀC)⁻¹ ∂f",
            f"s-step (82), first: {self.s_problem.way}",
            f"y-step (83): {self.y_problem.way}",
        ]
