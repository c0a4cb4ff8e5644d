"""Solutions that iterates approach without ever passing the termination test, and which rounding them reaches.

An objective, a point or multipliers of zero have no relative error. Whatever is offered here must pass the same test.
"""

from collections.abc import Iterator

import numpy as np

from hpe_solvers.certify.optimality import Criterion
from hpe_solvers.certify.residuals import Residuals, examine
from hpe_solvers.certify.row_sums import row_sizes
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.model import Term
from hpe_solvers.model.scaling.sizes import FINEST

# An entry of y is tried as zero below this fraction of the largest one, or of the largest distance in the data.
NEGLIGIBLE = 1e-5
# A point goes these multiples of its own size along a direction in which the objective only approaches its infimum.
STRIDES = (1e2, 1e4, 1e6)


def candidates(criterion: Criterion, found: Residuals, direction: Array | None = None) -> Iterator[Residuals]:
    """Points and multipliers near these, or further along a `direction`, with exact zeros."""
    model, scaling, y = criterion.model, criterion.scaling, found.point
    scaled = np.abs(y) / scaling.units
    size, excess = scaled.max(initial=0), found.objective - model.least_value
    is_tiny = 0 < size <= NEGLIGIBLE * (scaling.distances.max(initial=0) or 1.0)
    is_least = excess <= criterion.tol * criterion.size(found)
    if is_tiny and (at_zero := examine(model, scaling, 0 * y, found.multipliers, mend=True)).violation <= criterion.tol:
        yield at_zero
    if not (is_least or criterion.may_be_zero(found)):
        return
    rounded = np.where(scaled <= NEGLIGIBLE * size, 0.0, y)
    points = [y, 0 * y] if is_tiny else [y]
    points += [rounded] if (rounded != y).any() else []
    if direction is not None:
        unit = size * direction / np.abs(direction / scaling.units).max()
        points = [point + stride * unit for stride in STRIDES for point in points]
    for point in points:
        pairs = zip(model.terms, found.multipliers, strict=True)
        x = [np.zeros(term.size) if excess < np.inf else _kept(term, own, point) for term, own in pairs]
        other = examine(model, scaling, point, x, mend=True)
        # Rounding a point must not buy a better objective with a violation.
        if point is y or other.violation <= np.clip(found.violation, FINEST / 10, 100 * FINEST):
            yield other


def _kept(term: Term, x: Array, y: Array) -> Array | None:
    """A linear term's slope, and the multipliers of rows in which all summands are zero, since those cost nothing."""
    if term.atom.curvature == 0:
        return None
    if term.is_remote or term.atom.curvature:
        return np.zeros(term.size)
    return np.where(row_sizes(term, term.b, np.abs(y)) == 0, x, 0.0)
