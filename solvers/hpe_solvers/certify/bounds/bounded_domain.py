"""If the constraints keep y in a box, ⟨d, y − ŷ⟩ is bounded below by its value at a vertex."""

from math import isqrt

import numpy as np
import scipy.sparse as sp

from hpe_solvers.certify.bounds.balanced import Estimate
from hpe_solvers.certify.residuals import Residuals
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.maps import Selection
from hpe_solvers.linalg.maps.explicit import explicit_size
from hpe_solvers.linalg.tolerances import ROUNDING_OF_SUMS
from hpe_solvers.model import Model, Term
from hpe_solvers.model.atoms import Box
from hpe_solvers.model.atoms.spectra import mirrored
from hpe_solvers.model.recession import feasibility
from hpe_solvers.model.scaling import Scaling

# Passes of bound propagation. Each carries bounds through one more constraint, and long chains are rare.
PASSES = 3
# A map whose product costs more than this is not formed as a matrix, and is left out of the propagation.
MAX_COST = 5e6


def by_bounded_domain(model: Model, scaling: Scaling, residuals: Residuals) -> Estimate:
    terms = [term for term in feasibility(model).terms if term.atom.bounding_box or term.atom.is_symmetric]
    entries = {t: sp.coo_array(t.K.matrix()) for t in terms if max(t.K.cost, explicit_size(t.K)) <= MAX_COST}
    lower, upper = np.full(model.n, -np.inf), np.full(model.n, np.inf)
    for _ in range(PASSES):
        for term, K in entries.items():
            K.eliminate_zeros()
            least, most = _range(term, lower, upper)
            _tighten(K.row, K.col, K.data, most - term.b, lower, upper)
            _tighten(K.row, K.col, -K.data, term.b - least, lower, upper)
    box, error = Box(lower - residuals.point, upper - residuals.point), ROUNDING_OF_SUMS * np.sqrt(residuals.summands)
    # Each dⱼ is taken at the end of its range of rounding that is worse, where that end is bounded.
    losses = np.array([box.conjugate(sign * error - residuals.d) for sign in (-1, 0, 1)])
    loss = np.where(np.isinf(losses), losses[1], losses).max(axis=0).sum()
    return Estimate(residuals.lagrangian - float(loss) - residuals.rounding, residuals)


def _range(term: Term, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Bounds on the entries of the term's argument, given those on y. A set without a box is the PSD cone."""
    K = term.K
    if ends := term.atom.bounding_box:
        least, most = (term.spread(end + np.zeros(len(term.weights))) for end in ends)
        return least, most
    side = isqrt(term.width)
    most, on_diagonal = np.full(term.size, np.inf), np.resize(np.eye(side, dtype=bool), term.size)
    mirror = mirrored(term.size, term.width)
    if isinstance(K, Selection) and all(np.array_equal(v, v[mirror]) for v in (K.columns, K.factors, term.b)):
        # A symmetric PSD matrix has |uᵢⱼ| ≤ √(uᵢᵢ · uⱼⱼ).
        highest = Box(lower[K.columns], upper[K.columns]).conjugate(K.factors) + term.b
        roots = np.sqrt(np.maximum(highest[on_diagonal], 0)).reshape(-1, side)
        most = np.nan_to_num(roots[:, :, None] * roots[:, None, :], nan=0.0, posinf=np.inf).ravel()
    return np.where(on_diagonal, 0.0, -most), most


def _tighten(row: Array, column: Array, factors: Array, limits: Array, lower: Array, upper: Array) -> None:
    """Add the bounds that Σ factors · y ≤ limit implies for each entry, from the least activity of the others."""
    least = factors * np.where(factors > 0, lower[column], upper[column])
    infinite, count = np.isinf(least), len(limits)
    least[infinite] = 0.0
    others = np.bincount(row, least, count)[row] - least
    # What the subtraction may have lost to rounding.
    lost = np.finfo(float).eps * (np.bincount(row, np.abs(least), count) * (np.bincount(row, minlength=count) - 1))[row]
    room = np.where(np.bincount(row, infinite, count)[row] == infinite, limits[row] - others + lost, np.inf) / factors
    np.minimum.at(upper, column[factors > 0], room[factors > 0])
    np.maximum.at(lower, column[factors < 0], room[factors < 0])
