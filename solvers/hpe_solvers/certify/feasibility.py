"""Stricter measures of the violation than the certificate's own, which a distant origin or a large point inflates."""

from collections.abc import Callable
from functools import partial

import cython
import numpy as np
from cython.cimports.hpe_solvers.linalg.pointers import Buffers, Doubles, doubles, fill, zeros
from cython.cimports.hpe_solvers.model.term_rows import PATTERN, SQUARED, TermRows, maximum, minimum
from cython.cimports.libc.math import INFINITY, fabs, fmin, sqrt

from hpe_solvers.certify.residuals import EPSILON, Residuals, project_onto_domain, violations
from hpe_solvers.certify.row_sums import row_sizes
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.vectors import is_constant, largest
from hpe_solvers.model import Model, Term
from hpe_solvers.model.scaling import Scaling
from hpe_solvers.model.scaling.sizes import FINEST, FRACTION_OF_LARGEST

# An entry of y that is this many times its local length is mostly an offset, and counts for that length alone.
OFFSET_RATIO = 30.0
# A few of an entry's rows set its local length if they make that less than this fraction of the entry.
TINY_FRACTION = cython.declare(cython.double, 1e-4)
# Polishing leaves this fraction of a row's summands.
NEGLIGIBLE = 1e-9

Sizes = Callable[[Term, Array], Array]


def local_lengths(model: Model, scaling: Scaling, y: Array) -> Array:
    """For each yⱼ, the change that moves its rows by as much as their distance from a bound, a kink or zero.

    A slack bound must not inflate it. So the length in the objective's rows alone, or the distance that the
    constraints' constants name, takes its place if it is tiny beside yⱼ, as a duration is beside a timestamp.
    """
    n, work, credible = len(y), Buffers(), scaling.credible(np.abs(y))
    sums, lengths = [zeros(3 * n), zeros(3 * n)], zeros(n)
    for term in model.terms:
        if term.atom.curvature != 0:
            sums[term.is_constraint] += term.summed(_sums, None, y, credible)
    losses, limits, entry, out = doubles(sums[0], 3 * n), doubles(sums[1], 3 * n), work.keep(y, n), doubles(lengths, n)
    for j in range(n):
        of_all = sqrt((losses[j] + limits[j]) / (losses[n + j] + limits[n + j]))
        of_some = fmin(sqrt(losses[j] / losses[n + j]), 1 / sqrt(limits[2 * n + j]))
        out[j] = fmin(of_all, of_some if of_some < TINY_FRACTION * fabs(entry[j]) else INFINITY)
    return lengths


def _sums(term: Term, _: None, y: Array, credible: Array) -> Array:
    """For each yⱼ: the squared offsets of its rows, its squared coefficients, and those over squared constants."""
    rows: TermRows = term.rows
    m, n, work, sums = rows.m, rows.n, Buffers(), zeros(3 * rows.n)
    weights, out, finest = work.keep(rows.argument(y), m), doubles(sums, 3 * n), cython.cast(cython.double, FINEST)
    _absolute_offsets(rows, weights, weights)
    rows.per_piece(weights)
    for r in range(m):
        weights[r] *= weights[r]
    rows.add_adjoint(PATTERN, weights, out)
    fill(weights, 1.0, m)
    rows.add_adjoint(SQUARED, weights, out + n)
    if term.is_constraint and not (rows.is_selection and term.atom.elementwise):
        constants = work.new_doubles(m)
        _absolute_offsets(rows, rows.b, constants)
        rows.per_piece(constants)
        rows.norms(work.keep(credible, n), weights)
        for r in range(m):
            is_rounded_zero = constants[r] ** 2 <= (finest * weights[r]) ** 2
            weights[r] = 0.0 if is_rounded_zero else 1 / constants[r] ** 2
        rows.add_adjoint(SQUARED, weights, out + 2 * n)
    return sums


@cython.cfunc
def _absolute_offsets(rows: TermRows, u: Doubles, out: Doubles) -> cython.void:
    rows.offsets(u, out)
    for r in range(rows.m):
        out[r] = fabs(out[r])


def without_offsets(model: Model, scaling: Scaling, y: Array, magnitudes: Array) -> Array:
    """The magnitudes, in which an entry of y that is mostly an offset counts for its local length."""
    lengths = local_lengths(model, scaling, y)
    return np.where(np.abs(y) > OFFSET_RATIO * lengths, lengths, magnitudes)


def local_sizes(model: Model, scaling: Scaling, y: Array, tol: float, is_strict: bool = False) -> Sizes:
    """The sizes of rows without offsets. Each keeps a small fraction of them, or if `is_strict` their rounding."""
    local = without_offsets(model, scaling, y, magnitudes := scaling.magnitudes(y))
    fraction = min(max(FRACTION_OF_LARGEST * (not is_strict), FINEST / tol), 1.0)
    return partial(_local_sizes, magnitudes, local, scaling.credible(magnitudes), fraction)


def _local_sizes(magnitudes: Array, local: Array, credible: Array, fraction: float, term: Term, u: Array) -> Array:
    rows: TermRows = term.rows
    m, work, sizes = rows.m, Buffers(), row_sizes(term, u, magnitudes)
    constants, offsets = work.new_doubles(m), work.new_doubles(m)
    norms, floors = work.new_doubles(m), work.new_doubles(m)
    _absolute_offsets(rows, rows.b, constants)
    _absolute_offsets(rows, work.keep(u, m), offsets)
    rows.norms(work.keep(local, rows.n), norms)
    rows.sizes(rows.b, work.keep(credible, rows.n), floors)
    size = doubles(sizes, m)
    for r in range(m):
        own = maximum(norms[r], minimum(constants[r], offsets[r]))
        size[r] = minimum(size[r], maximum(own, fraction * floors[r]))
    return sizes


def strict_sizes(scaling: Scaling, y: Array, tol: float) -> Sizes:
    """Sizes to which no large entry of y adds outside its own rows, and in which a row's constant is met to √tol.

    A constant counts as zero only if it is negligible beside the row's own variables, or is rounding of the data.
    """
    reach = scaling.within_reach(y)
    magnitudes = np.maximum(scaling.magnitudes(reach), np.abs(y))
    rounded = np.maximum(EPSILON * scaling.typical_point, FINEST * scaling.root_mean_squares(reach))
    near = np.maximum(scaling.magnitudes(reach, NEGLIGIBLE), rounded / NEGLIGIBLE)
    return partial(_strict_sizes, magnitudes, near, tol)


def _strict_sizes(magnitudes: Array, near: Array, tol: float, term: Term, u: Array) -> Array:
    rows: TermRows = term.rows
    m, work, sizes = rows.m, Buffers(), row_sizes(term, u, magnitudes)
    constants, floors, size = work.new_doubles(m), work.new_doubles(m), doubles(sizes, m)
    _absolute_offsets(rows, rows.b, constants)
    rows.per_piece(constants)
    rows.sizes(rows.b, work.keep(near, rows.n), floors)
    fraction: float = NEGLIGIBLE / tol
    for r in range(m):
        if constants[r] > 0:
            size[r] = minimum(size[r], maximum(constants[r] / sqrt(tol), fraction * floors[r]))
    return sizes


def violation(model: Model, found: Residuals, sizes: Sizes) -> float:
    """The largest residual of a constraint, relative to these sizes."""
    pairs = zip(model.terms, found.multipliers, strict=True)
    return largest([term.summed(_violation, x, found.point, sizes) for term, x in pairs if term.atom.restricted])


def _violation(term: Term, x: Array, y: Array, sizes: Sizes) -> float:
    u = term.rows.argument(y)
    r = u - project_onto_domain(term, u, x)[0]
    return 0.0 if is_constant(r, 0.0) else largest(violations(term, r, sizes(term, u)))
