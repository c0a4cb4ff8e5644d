"""Section 7: problem (79), its inclusion (92), and ADMM."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from hpe_solvers.linalg.arrays import Array, Matrix, norm
from hpe_solvers.linalg.matrices import add
from hpe_solvers.paper.operators import validation as given
from hpe_solvers.paper.operators.enlargement import Transportation, Triple
from hpe_solvers.paper.operators.exactly import minimise, semidefinite_solver
from hpe_solvers.paper.operators.forms import Inclusion, Minimiser, MonotoneOperator, Subproblems
from hpe_solvers.paper.operators.lipschitz import operator_norm
from hpe_solvers.paper.operators.monotone import AffineMap, Resolvent, Subdifferential, is_subdifferential
from hpe_solvers.paper.runs.blocks import product
from hpe_solvers.paper.runs.bounds import Bounds
from hpe_solvers.paper.runs.trace import ITERATIONS, Iterate, IterateBuilder, Loop, Trace
from hpe_solvers.paper.steps.admm import Admm
from hpe_solvers.paper.steps.hpe import RESIDUAL_ROUNDING, ErrorTest, Inequality, MonotonicityTest

# CᵀC counts as nonsingular if a solve with it recovers a random vector to this relative error.
INJECTIVE = 1e-6


class TwoBlock:
    """min f(y) + g(s) subject to Cy + Ds = c.

    `f` is ∂f: a `Subdifferential`, a `NormalCone`, a `Composite` or a symmetric `AffineMap`. Or it is a function
    `f(target, rho)` that itself minimises f(y) + ρ‖Cy − target‖²/2. The same holds for `g`, with D in place of C.
    """

    def __init__(
        self, f: MonotoneOperator | Minimiser, g: MonotoneOperator | Minimiser, C: Matrix, D: Matrix, c: Array
    ) -> None:
        self.C, self.D = given.matrix("C", C), given.matrix("D", D)
        if self.C.shape[0] != self.D.shape[0]:
            raise ValueError(f"C has {self.C.shape[0]} rows and D has {self.D.shape[0]}, but they must have as many.")
        self.c = given.vector("c", c, self.C.shape[0])
        self._y, self._s = _minimiser("f", f, self.C), _minimiser("g", g, self.D)

    def inclusion(self, rho: float = 1.0) -> "TwoBlockInclusion":
        """(92), in the inner products of Proposition 7.3. C must be injective, and dense or sparse."""
        rho, C, D, c = given.positive("rho", rho), self.C, self.D, self.c
        gram_solver = cache(lambda: _gram_solver(C))

        def resolve_A(v: Array, lam: float) -> Array:  # Proposition 7.2
            return v - lam * rho * (D @ self._s(v / (lam * rho), lam * rho))

        return TwoBlockInclusion(
            F_x=lambda x, y: rho * (C @ y - c),
            F_y=lambda x, y: -gram_solver()(C.T @ x) / rho,
            A=Subdifferential(resolve_A),
            B=Subdifferential(lambda v, lam: self._y(C @ v, rho / lam)),
            L_xy=1.0,
            inner_x=lambda u, v: float(u @ v) / rho,
            inner_y=lambda u, v: rho * float((C @ u) @ (C @ v)),
            sizes=C.shape,
            two_block=self,
        )


@dataclass(frozen=True, kw_only=True)
class TwoBlockInclusion(Inclusion):
    """An inclusion (92), with the problem that `admm` takes."""

    two_block: TwoBlock


class _SubproblemTest:
    """⟨Δx, MΔu⟩ ≥ 0 for successive solutions u of (82) or (83), whose multipliers x have Mᵀx ∈ ∂h(u)."""

    def __init__(self, M: Matrix, rho: float) -> None:
        self.M, self.rho, self.curvature = M, rho, rho * operator_norm(M) ** 2
        self._test = MonotonicityTest(lambda u, v: float(u @ v) / rho)
        self._last: Array | None = None

    def __call__(self, u: Array, x: Array, size: float) -> Inequality:
        last, self._last = u if self._last is None else self._last, u
        # The backward error of a solve with ρMᵀM, which is the larger effect of rounding if M is ill-conditioned.
        gradient_error = RESIDUAL_ROUNDING * self.curvature * max(norm(u), norm(last))
        return self._test(Triple(x, self.rho * (self.M @ u)), 1.0, size, gradient_error * norm(u - last))


def admm(
    problem: TwoBlock,
    x0: Array | None = None,
    y0: Array | None = None,
    *,
    rho: float = 1.0,
    iterations: int = ITERATIONS,
    tol: float = 0.0,
    check: bool = True,
) -> Trace:
    """ADMM. Each of its `means` is the certificate of Theorem 7.5, and each of its `steps` the same with ε = 0."""
    if not isinstance(problem, TwoBlock):
        raise ValueError(f"The problem is a {type(problem).__name__}, but it must be a TwoBlock.")
    m, n = problem.C.shape
    pairs = _pairs(problem, given.positive("rho", rho), given.vector("x0", x0, m), given.vector("y0", y0, n))
    hint = "Check that f and g are convex, and that their prox operators or functions solve the subproblems exactly."
    return Loop(iterations, tol, check).run("ADMM", pairs, lambda d0, _: Bounds.admm(d0), hint)


def _pairs(problem: TwoBlock, rho: float, x: Array, y: Array) -> Iterator[tuple[Iterate, Iterate]]:
    C, D, view = problem.C, problem.D, problem.inclusion(rho)
    inner, subproblems = (
        product(view.inner_x, view.inner_y, len(x)),
        Subproblems(problem._y, problem._s, C, D, problem.c),
    )
    builder, of_g, of_f, test, Cy = IterateBuilder(inner), Transportation(), Transportation(), ErrorTest(), C @ y
    monotone_g, monotone_f = _SubproblemTest(D, rho), _SubproblemTest(C, rho)
    while True:
        z = np.concatenate([x, y])
        s, y, x_tilde, x, Cy = Admm(rho).step(subproblems, x, Cy)
        after = np.concatenate([x, y])
        found = Triple(np.concatenate([x_tilde, y]), z - after)  # Proposition 7.3(c), with λ = 1
        step, mean = builder.add(found, 1.0, after)
        step.x, step.inequalities["(8)"] = x, test(z, found, 1.0, 1.0, inner)
        # Whatever the subproblems return, (8) is an equality here. Monotonicity is what tests them.
        step.inequalities["the monotonicity of ∂g"] = monotone_g(s, x_tilde, test.size)
        step.inequalities["the monotonicity of ∂f"] = monotone_f(y, x, test.size)
        g, f = Triple(s, D.T @ x_tilde), Triple(y, C.T @ x)  # (85), (87)
        for each, (in_g, in_f) in ((step, (g, f)), (mean, (of_g.add(g), of_f.add(f)))):
            each.x_tilde, each.y_tilde, each.s_tilde = each.z_tilde[: len(x)], in_f.point, in_g.point
            each.epsilon_x, each.epsilon_y = in_g.epsilon, in_f.epsilon  # (95)
            each.r_x, each.r_y = C @ in_f.point + D @ in_g.point - problem.c, in_f.value - C.T @ each.x_tilde  # (99)
        yield step, mean


def _minimiser(name: str, h: MonotoneOperator | Minimiser, M: Matrix) -> Minimiser:
    """The user's own function; else one prox if MᵀM = αI, a linear solve if h is quadratic, or an inner iteration."""
    n = M.shape[1]
    if not hasattr(h, "resolve"):
        if not callable(h):
            given.operator(name, h)
        return lambda target, rho: given.vector(f"The result of {name}", h(target.copy(), rho), n)
    if isinstance(h, AffineMap | Resolvent) and not is_subdifferential(h):
        raise ValueError(f"{name} must be a subdifferential. Give a Subdifferential, or a symmetric AffineMap.")
    probe = np.random.default_rng(0).standard_normal(n)
    image = M.T @ (M @ probe)
    scale = float(image @ probe / (probe @ probe))
    if scale and norm(image - scale * probe) <= n * np.finfo(float).eps * norm(image):
        return lambda target, rho: h.resolve(M.T @ target / scale, 1 / (rho * scale))[0]
    if isinstance(h, AffineMap) and not hasattr(M, "matvec"):
        solver = lru_cache(1)(lambda rho: semidefinite_solver(add([h.M, rho * (M.T @ M)], np.zeros(n))))
        return lambda target, rho: solver(rho)(rho * (M.T @ target) - h.q)
    L, last = operator_norm(M) ** 2 or 1.0, np.zeros(n)

    def iterate(target: Array, rho: float) -> Array:
        nonlocal last
        last = minimise(h, lambda u: rho * (M.T @ (M @ u - target)), rho * L, last)
        return last

    return iterate


def _gram_solver(C: Matrix) -> Callable[[Array], Array]:
    """A solver for linear systems with CᵀC, which must be nonsingular."""
    if hasattr(C, "matvec"):
        raise ValueError("(92) needs the inverse of CᵀC, so C must be dense or sparse. admm accepts a LinearOperator.")
    gram, probe = C.T @ C, np.random.default_rng(0).standard_normal(C.shape[1])
    solve = semidefinite_solver(gram)
    if not norm(solve(gram @ probe) - probe) <= INJECTIVE * norm(probe):
        raise ValueError(
            "C must be injective (condition C.3), but it is not. Remove dependent columns, or swap the blocks."
        )
    return solve
