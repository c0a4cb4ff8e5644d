"""If the quadratic terms have a positive definite Hessian H, the Lagrangian has its minimum at ŷ − H⁻¹d."""

from scipy.sparse.linalg import LinearOperator, cg

from hpe_solvers.certify.bounds.balanced import Estimate, dual_bound, rounding_of_d
from hpe_solvers.certify.residuals import Residuals, examine
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.costs import CALLS
from hpe_solvers.model import Model
from hpe_solvers.model.scaling import Scaling, curvatures

# The conjugate gradient solve may cost this much, about a second.
MAX_COST = 1e9


def by_strong_convexity(model: Model, scaling: Scaling, residuals: Residuals) -> Estimate:
    quadratics = [term for term in model.terms if term.atom.is_quadratic and not term.atom.is_linear]
    diagonal, n = curvatures(quadratics, model.n), model.n
    if sum(term.size for term in quadratics) < n or not diagonal.all():
        return Estimate()
    multipliers = [
        None if term in quadratics else x for term, x in zip(model.terms, residuals.multipliers, strict=True)
    ]
    d = examine(model, scaling, residuals.point, multipliers, mend=False, prox_points=residuals.prox_points).d
    scale = diagonal**-0.5

    def product(v: Array) -> Array:
        return scale * sum(term.K.adjoint(term.gradient(term.K.apply(scale * v))) for term in quadratics)

    cost = CALLS + sum(2 * term.K.cost + getattr(term.atom, "cost", 0) for term in quadratics)
    goal, most = (scale * rounding_of_d(model, residuals)).min() / 2, max(int(MAX_COST / cost), 5)
    step, _ = cg(LinearOperator((n, n), product, dtype=float), scale * d, rtol=1e-15, atol=goal, maxiter=most)
    return dual_bound(model, scaling, residuals, residuals.point - scale * step, multipliers)
