"""Whether an objective is zero: whether rounding in its summands at this point could hide it."""

import numpy as np

from hpe_solvers.certify.residuals import Residuals, project_onto_domain
from hpe_solvers.certify.row_sums import row_sizes
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.model import Model, Term
from hpe_solvers.model.scaling import Scaling

# An epigraph variable takes its size from the rows that hold it up, through at most this many nested atoms.
NESTING = 3


def zero_level(model: Model, scaling: Scaling, found: Residuals, fraction: float) -> float:
    """How much the objective changes with this fraction of its summands, if that could make it zero. Otherwise 0.

    Each piece is judged by its own rounding, so that a steep one cannot hide the others.
    """
    y, pairs = found.point, list(zip(model.terms, found.multipliers, strict=True))
    own = held = scaling.credible(np.abs(y) if y.any() else scaling.magnitudes(y))
    limits = [(term, x) for term, x in pairs if term.is_constraint]
    for _ in range(NESTING if limits else 0):
        held = np.fmax(held, np.sqrt(sum(term.summed(_stakes, x, held) for term, x in limits) / found.summands))
    losses = [(term, x, held if term.atom.is_polyhedral else own) for term, x in pairs if not term.is_constraint]
    parts = [term.summed(_rounding, x, y, sizes, fraction) for term, x, sizes in losses]
    level, visible, of_visible = sum(parts, np.zeros(3))
    is_zero = any(
        abs(visible + constant) <= of_visible + fraction * abs(constant) for constant in (model.constant, 0.0)
    )
    return float(level) if is_zero else 0.0


def _stakes(term: Term, x: Array, sizes: Array) -> Array:
    """Σ(xᵣ · sizeᵣ)² over each entry's rows, in which a slack row counts for little."""
    rows = row_sizes(term, term.b, sizes)
    rows = rows if term.atom.has_entry_scales else term.per_piece(rows)
    return term.K.pattern.adjoint((x * rows) ** 2)


def _rounding(term: Term, x: Array, y: Array, sizes: Array, fraction: float) -> Array:
    """The rounding errors of all pieces, and the values and rounding errors of those that these do not hide."""
    u = term.argument(y)
    (s, values), move = project_onto_domain(term, u, x), fraction * row_sizes(term, u, sizes)
    # Some atoms do not change when all entries of a piece do alike.
    moves = [move] if term.width == 1 else [move, move * (-1.0) ** np.arange(term.size)]
    changes = np.abs([term.value(s + sign * each) - values for each in moves for sign in (1, -1)])
    errors = np.where(np.isfinite(changes), changes, 0).max(axis=0) + fraction * np.abs(values)
    is_visible = np.abs(values) > errors
    return np.array([errors.sum(), values[is_visible].sum(), errors[is_visible].sum()])
