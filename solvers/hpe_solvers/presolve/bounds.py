"""All bounds on single entries, as one box on y."""

from collections.abc import Sequence

import numpy as np

from hpe_solvers.linalg.arrays import Array, join, spans
from hpe_solvers.linalg.maps import Selection
from hpe_solvers.model import Term
from hpe_solvers.model.atoms import Box
from hpe_solvers.presolve.rewrite import Rewrite


def merge_bounds(terms: Sequence[Term]) -> Rewrite | None:
    """Intersect the bounds on single entries of y. A multiplier goes back to the row that set its bound."""
    boxes = [(t, ends, t.K) for t in terms if (ends := t.atom.bounds) and isinstance(t.K, Selection)]
    # A row without a variable has no place in the new box, and must stay if it is violated.
    boxes = [(t, ends, K) for t, ends, K in boxes if K.unscaled or np.all((t.project(t.b) == t.b) | (K.factors != 0))]
    if not boxes or (len(boxes) == 1 and is_plain_box(boxes[0][0])):
        return None
    n = boxes[0][2].shape[1]
    all_factors = join([K.factors for _, _, K in boxes])
    rows = np.flatnonzero(all_factors)
    factors, columns = all_factors[rows], join([K.columns for _, _, K in boxes])[rows]
    sides = (
        join([lower - term.b for term, (lower, _), _ in boxes])[rows] / factors + 0.0,
        join([upper - term.b for term, (_, upper), _ in boxes])[rows] / factors + 0.0,
    )
    lower, lower_row = tightest(np.minimum(*sides), columns, n)
    negated_upper, upper_row = tightest(-np.maximum(*sides), columns, n)
    upper = -negated_upper
    bounded = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
    if np.any(lower > upper):
        return None

    def restore(x: Array | None = None) -> list[Array]:
        multipliers = np.zeros(len(all_factors))
        if x is not None:
            owners = np.where(x > 0, upper_row[bounded], lower_row[bounded])
            multipliers[rows[owners]] = x / factors[owners]
        return [multipliers[span] for span in spans(term.size for term, _, _ in boxes)]

    return Rewrite([term for term, _, _ in boxes], box_on(bounded, lower, upper), restore)


def box_on(columns: Array, lower: Array, upper: Array) -> list[Term]:
    """The term that holds these entries of y within their bounds, or no term if there are none."""
    size = len(columns)
    box = Term(Box(lower[columns], upper[columns]), Selection(columns, len(lower)), np.zeros(size), np.ones(size))
    return [box] if size else []


def is_plain_box(term: Term) -> bool:
    """Whether the term is a box on distinct entries of y, without scaling or shift."""
    K = term.K
    return bool(term.atom.bounds) and isinstance(K, Selection) and K.unscaled and K.one_to_one and not term.b.any()


def tightest(bounds: Array, columns: Array, n: int) -> tuple[Array, Array]:
    """For each entry of y the largest of its bounds, and a row that has it."""
    largest, owner = np.full(n, -np.inf), np.zeros(n, dtype=int)
    np.maximum.at(largest, columns, bounds)
    rows = np.flatnonzero(bounds == largest[columns])
    owner[columns[rows]] = rows
    return largest, owner
