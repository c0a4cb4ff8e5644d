"""Stricter measures of the violation than the certificate's own, which a distant origin or a large point inflates."""

from collections.abc import Callable

import numpy as np

from hpe_solvers.certify.residuals import EPSILON, Residuals, project_onto_domain, violations
from hpe_solvers.certify.row_sums import row_sizes
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.maps import Selection
from hpe_solvers.linalg.vectors import largest
from hpe_solvers.model import Model, Term
from hpe_solvers.model.scaling import Scaling
from hpe_solvers.model.scaling.sizes import FINEST, FRACTION_OF_LARGEST, offsets

# An entry of y that is this many times its local length is mostly an offset, and counts for that length alone.
OFFSET_RATIO = 30.0
# A few of an entry's rows set its local length if they make that less than this fraction of the entry.
TINY_FRACTION = 1e-4
# Polishing leaves this fraction of a row's summands.
NEGLIGIBLE = 1e-9

Sizes = Callable[[Term, Array], Array]


def local_lengths(model: Model, scaling: Scaling, y: Array) -> Array:
    """For each yⱼ, the change that moves its rows by as much as their distance from a bound, a kink or zero.

    A slack bound must not inflate it. So the length in the objective's rows alone, or the distance that the
    constraints' constants name, takes its place if it is tiny beside yⱼ, as a duration is beside a timestamp.
    """
    losses, limits = sums = np.zeros((2, 3, len(y)))
    for term in (term for term in model.terms if term.atom.curvature != 0):
        sums[int(term.is_constraint)] += term.summed(_sums, None, y, scaling.credible(np.abs(y)))
    of_all = np.sqrt((losses[0] + limits[0]) / (losses[1] + limits[1]))
    of_some = np.fmin(np.sqrt(losses[0] / losses[1]), limits[2] ** -0.5)
    return np.fmin(of_all, np.where(of_some < TINY_FRACTION * np.abs(y), of_some, np.inf))


def _sums(term: Term, _: None, y: Array, credible: Array) -> Array:
    """For each yⱼ: the squared offsets of its rows, its squared coefficients, and those over squared constants."""
    K, distances, inverses = term.K, term.per_piece(offsets(term, term.argument(y)) ** 2), np.zeros(len(y))
    if term.is_constraint and not (term.atom.elementwise and isinstance(K, Selection)):
        constants = term.per_piece(offsets(term, term.b) ** 2)
        is_rounded_zero = constants <= FINEST**2 * K.squared.apply(credible**2)
        inverses = K.squared.adjoint(np.where(is_rounded_zero, 0.0, 1 / constants))
    return np.array([K.pattern.adjoint(distances), K.squared.adjoint(np.ones(term.size)), inverses])


def without_offsets(model: Model, scaling: Scaling, y: Array, magnitudes: Array) -> Array:
    """The magnitudes, in which an entry of y that is mostly an offset counts for its local length."""
    lengths = local_lengths(model, scaling, y)
    return np.where(np.abs(y) > OFFSET_RATIO * lengths, lengths, magnitudes)


def local_sizes(model: Model, scaling: Scaling, y: Array, tol: float, is_strict: bool = False) -> Sizes:
    """The sizes of rows without offsets. Each keeps a small fraction of them, or if `is_strict` their rounding."""
    local = without_offsets(model, scaling, y, magnitudes := scaling.magnitudes(y))
    fraction, credible = (
        min(max(FRACTION_OF_LARGEST * (not is_strict), FINEST / tol), 1.0),
        scaling.credible(magnitudes),
    )

    def sizes(term: Term, u: Array) -> Array:
        constants = np.minimum(np.abs(offsets(term, term.b)), np.abs(offsets(term, u)))
        own = np.maximum(np.sqrt(term.K.squared.apply(local * local)), constants)
        return np.minimum(row_sizes(term, u, magnitudes), np.maximum(own, fraction * row_sizes(term, term.b, credible)))

    return sizes


def strict_sizes(scaling: Scaling, y: Array, tol: float) -> Sizes:
    """Sizes to which no large entry of y adds outside its own rows, and in which a row's constant is met to √tol.

    Only a constant that is negligible beside the row's own variables, or mere rounding of the data, is taken for a zero.
    """
    reach = scaling.within_reach(y)
    magnitudes = np.maximum(scaling.magnitudes(reach), np.abs(y))
    near = np.maximum(scaling.magnitudes(reach, NEGLIGIBLE), EPSILON / NEGLIGIBLE * scaling.typical_point)

    def sizes(term: Term, u: Array) -> Array:
        constants = term.per_piece(np.abs(offsets(term, term.b)))
        own = np.maximum(constants / tol**0.5, NEGLIGIBLE / tol * row_sizes(term, term.b, near))
        return np.minimum(row_sizes(term, u, magnitudes), np.where(constants > 0, own, np.inf))

    return sizes


def violation(model: Model, found: Residuals, sizes: Sizes) -> float:
    """The largest residual of a constraint, relative to these sizes."""
    pairs = zip(model.terms, found.multipliers, strict=True)
    return largest([term.summed(_violation, x, found.point, sizes) for term, x in pairs if term.atom.restricted])


def _violation(term: Term, x: Array, y: Array, sizes: Sizes) -> float:
    u = term.argument(y)
    r = u - project_onto_domain(term, u, x)[0]
    return largest(violations(term, r, sizes(term, u))) if r.any() else 0.0
