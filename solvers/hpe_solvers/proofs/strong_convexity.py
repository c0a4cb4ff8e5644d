"""If the quadratic terms have a positive definite Hessian H, the Lagrangian is least at ŷ − H⁻¹d."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from hpe_solvers.arrays import Array
from hpe_solvers.evidence import Evidence, examine
from hpe_solvers.functions import QuadraticForm, Square
from hpe_solvers.linear.costs import CALLS
from hpe_solvers.model import Model
from hpe_solvers.proofs.balanced import if_balanced, rounding_of_d
from hpe_solvers.units import Units, curvatures

# Conjugate gradients take this many steps for each unknown at most, and products of this price in all.
STEPS, MOST_COST = 10, 1e9


def by_strong_convexity(model: Model, units: Units, evidence: Evidence) -> float:
    quadratics = [term for term in model.terms if isinstance(term.atom, Square | QuadraticForm)]
    diagonal, n = curvatures(quadratics, model.n), model.n
    if sum(term.size for term in quadratics) < n or not diagonal.all():
        return -np.inf
    multipliers = [None if term in quadratics else x for term, x in zip(model.terms, evidence.multipliers, strict=True)]
    d = examine(model, units, evidence.point, multipliers, mend=False, contacts=evidence.contacts).d
    scale = diagonal**-0.5

    def product(v: Array) -> Array:
        return scale * sum(term.K.adjoint(term.gradient(term.K.apply(scale * v))) for term in quadratics)

    cost = CALLS + sum(2 * term.K.cost + getattr(term.atom, "cost", 0) for term in quadratics)
    goal, most = (scale * rounding_of_d(model, evidence)).min() / 2, max(min(STEPS * n, int(MOST_COST / cost)), 5)
    step, _ = cg(LinearOperator((n, n), product, dtype=float), scale * d, rtol=1e-15, atol=goal, maxiter=most)
    return if_balanced(model, units, evidence, evidence.point - scale * step, multipliers)
