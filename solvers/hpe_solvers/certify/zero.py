"""Whether an objective is zero: whether rounding in its summands at this point could hide it."""

import numpy as np

from hpe_solvers.certify.residuals import Residuals, project_onto_domain
from hpe_solvers.certify.row_sums import row_sizes
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.model import Model, Term
from hpe_solvers.model.scaling import Scaling
from hpe_solvers.model.scaling.sizes import FINEST

# An epigraph variable takes its size from the rows that hold it up, through at most this many nested atoms.
NESTING = 3


def zero_level(model: Model, scaling: Scaling, found: Residuals, constants: tuple[float, ...]) -> float:
    """How much rounding may change the objective, if with one of these constants it is zero. Otherwise 0.

    Each piece is judged by its own rounding, so that a steep one cannot hide the others.
    """
    y, pairs = found.point, list(zip(model.terms, found.multipliers, strict=True))
    sizes = scaling.credible(np.abs(y) if y.any() else scaling.magnitudes(y))
    for _ in range(NESTING):
        sums = sum((term.summed(_held, x, sizes) for term, x in pairs if term.is_constraint), np.zeros((2, model.n)))
        sizes = np.fmax(sizes, np.sqrt(sums[0] / sums[1]))
    parts = [term.summed(_rounding, x, y, sizes) for term, x in pairs if not term.is_constraint]
    level, visible, of_visible = sum(parts, np.zeros(3))
    is_zero = any(abs(visible + constant) <= of_visible + FINEST * abs(constant) for constant in constants)
    return float(level) if is_zero else 0.0


def _held(term: Term, x: Array, sizes: Array) -> Array:
    """The two sums of an average over each entry's rows of size/coefficient, weighted by the multipliers."""
    rows = row_sizes(term, term.b, sizes)
    rows = rows if term.atom.has_entry_scales else term.per_piece(rows)
    return np.array([term.K.pattern.adjoint((x * rows) ** 2), term.K.squared.adjoint(x * x)])


def _rounding(term: Term, x: Array, y: Array, sizes: Array) -> Array:
    """The rounding errors of all pieces, and the values and rounding errors of those that these do not hide."""
    u = term.argument(y)
    (s, values), move = project_onto_domain(term, u, x), FINEST * row_sizes(term, u, sizes)
    # Some atoms do not change when all entries of a piece do alike.
    moves = [move] if term.width == 1 else [move, move * (-1.0) ** np.arange(term.size)]
    changes = np.abs([term.value(s + sign * each) - values for each in moves for sign in (1, -1)])
    errors = np.where(np.isfinite(changes), changes, 0).max(axis=0) + FINEST * np.abs(values)
    is_visible = np.abs(values) > errors
    return np.array([errors.sum(), values[is_visible].sum(), errors[is_visible].sum()])
