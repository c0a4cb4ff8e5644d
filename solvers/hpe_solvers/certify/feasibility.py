"""Stricter measures of the violation than the certificate's own, which a distant origin or a large point inflates.

A ruler gives the sizes of rows. It is a vector: whether it is strict, one number, and three sizes for each yⱼ.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import cython
from cython import cast
from cython.cimports.hpe_solvers.certify.residuals import Residuals
from cython.cimports.hpe_solvers.certify.row_sums import project, relative_distances
from cython.cimports.hpe_solvers.linalg.averages import FINEST, has_nonzero, max_norm, maximum, minimum
from cython.cimports.hpe_solvers.linalg.pointers import (
    Buffers,
    Doubles,
    Size,
    add_multiple,
    copied,
    copy,
    dot,
    doubles,
    empty,
    fill,
    item,
    zeros,
)
from cython.cimports.hpe_solvers.linalg.scratch import Scratch
from cython.cimports.hpe_solvers.model.scaling.measures import FRACTION_OF_LARGEST, Measures
from cython.cimports.hpe_solvers.model.term_rows import PATTERN, SQUARED, TermRows
from cython.cimports.libc.float import DBL_EPSILON
from cython.cimports.libc.math import INFINITY, fabs, sqrt

from hpe_solvers.certify.row_sums import project_onto_domain, violations
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.vectors import is_constant, largest
from hpe_solvers.model import Term
from hpe_solvers.model.scaling import Scaling

# An entry of y that is this many times its local length is mostly an offset, and counts for that length alone.
OFFSET_RATIO = cython.declare(cython.double, 30.0)
# A few of an entry's rows set its local length if they make that less than this fraction of the entry.
TINY_FRACTION = cython.declare(cython.double, 1e-4)
# Polishing leaves this fraction of a row's summands.
NEGLIGIBLE = cython.declare(cython.double, 1e-9)

#: From a term and its argument to the sizes of its rows.
RowSizes = Callable[[Term, Array], Array]


def local_lengths(found: Residuals, scaling: Scaling) -> Array:
    lengths = empty(found.rows.n)
    _find_lengths(found, scaling.measures, doubles(lengths, len(scaling.columns)), Scratch())
    return lengths


def _find_lengths(found: Residuals, measures: Measures, out: Doubles, work: Scratch) -> cython.int:
    """For each yⱼ, the change that moves its rows by as much as their distance from a bound, a kink or zero.

    A slack bound must not inflate it. So the length in the objective's rows alone, or the distance that the
    constraints' constants name, takes its place if it is tiny beside yⱼ, as a duration is beside a timestamp.
    """
    n, y, depth = measures.n, found.y, work.depth
    credible, losses, limits = work.take(n), work.zeros(3 * n), work.zeros(3 * n)
    measures.cap(y, True, credible)
    for i in range(found.rows.count):
        sums = limits if cast(TermRows, item(found.rows.parts, i)).is_constraint else losses
        if cast(TermRows, item(found.rows.parts, i)).is_linear:
            continue
        if cast(TermRows, item(found.rows.parts, i)).is_remote:
            with cython.gil:
                _add_remote_sums(found, i, credible, sums)
        else:
            _add_sums(cast(TermRows, item(found.rows.parts, i)), y, credible, sums, work)
    for j in range(n):
        of_all = sqrt((losses[j] + limits[j]) / (losses[n + j] + limits[n + j]))
        of_some = _least(sqrt(losses[j] / losses[n + j]), 1 / sqrt(limits[2 * n + j]))
        out[j] = _least(of_all, of_some if of_some < TINY_FRACTION * fabs(y[j]) else INFINITY)
    work.release(depth)
    return 0


@cython.cfunc
@cython.inline
@cython.nogil
def _least(a: float, b: float) -> float:
    """It ignores a NaN, like `fmin`, but is no call."""
    return a if (a < b) | (b != b) else b


def _add_sums(rows: TermRows, y: Doubles, credible: Doubles, sums: Doubles, work: Scratch) -> cython.int:
    """For each yⱼ: the squared offsets of its rows, its squared coefficients, and those over squared constants."""
    m, n, depth, weights = rows.m, rows.n, work.depth, work.take(rows.m)
    rows.apply(y, weights)
    _absolute_offsets(rows, weights, weights)
    rows.per_piece(weights)
    for r in range(m):
        weights[r] *= weights[r]
    rows.add_adjoint(PATTERN, weights, sums)
    fill(weights, 1.0, m)
    rows.add_adjoint(SQUARED, weights, sums + n)
    if rows.is_constraint and not (rows.is_selection and rows.is_elementwise):
        constants = work.take(m)
        _absolute_offsets(rows, rows.b, constants)
        rows.per_piece(constants)
        rows.norms(credible, weights, work)
        for r in range(m):
            is_rounded_zero: cython.bint = constants[r] ** 2 <= (FINEST * weights[r]) ** 2
            weights[r] = 0.0 if is_rounded_zero else 1 / constants[r] ** 2
        rows.add_adjoint(SQUARED, weights, sums + 2 * n)
    work.release(depth)
    return 0


@cython.cfunc
@cython.exceptval(-1, check=False)
def _add_remote_sums(found: Residuals, i: Size, credible: Doubles, sums: Doubles) -> cython.int:
    total = found.model.terms[i].summed(_sums, None, found.point, copied(credible, found.rows.n))
    add_multiple(1.0, doubles(total, 3 * found.rows.n), sums, 3 * found.rows.n)
    return 0


def _sums(term: Term, _: None, y: Array, credible: Array) -> Array:
    rows: TermRows = term.rows
    kept, sums = Buffers(), zeros(3 * rows.n)
    _add_sums(rows, kept.keep(y, rows.n), kept.keep(credible, rows.n), doubles(sums, 3 * rows.n), Scratch())
    return sums


def _absolute_offsets(rows: TermRows, u: Doubles, out: Doubles) -> cython.void:
    rows.offsets(u, out)
    for r in range(rows.m):
        out[r] = fabs(out[r])


def drop_offsets(found: Residuals, measures: Measures, sizes: Doubles, work: Scratch) -> cython.int:
    """An entry of y that is mostly an offset gets its local length for its size."""
    lengths = work.take(measures.n)
    _find_lengths(found, measures, lengths, work)
    for j in range(measures.n):
        sizes[j] = lengths[j] if fabs(found.y[j]) > OFFSET_RATIO * lengths[j] else sizes[j]
    return 0


def local_sizes(found: Residuals, scaling: Scaling, tol: float) -> RowSizes:
    work = Scratch()
    return partial(_sizes, copied(local_ruler(found, scaling.measures, tol, False, work), 3 * found.rows.n + 2))


def local_ruler(found: Residuals, measures: Measures, tol: float, is_strict: cython.bint, work: Scratch) -> Doubles:
    """The sizes of rows without offsets. Each keeps a small fraction of them, or if `is_strict` their rounding."""
    n, ruler = measures.n, work.take(3 * measures.n + 2)
    magnitudes, local, credible = ruler + 2, ruler + 2 + n, ruler + 2 + 2 * n
    ruler[0], ruler[1] = 0.0, min(max(FRACTION_OF_LARGEST * (not is_strict), FINEST / tol), 1.0)
    measures.magnitudes(found.y, FRACTION_OF_LARGEST, magnitudes)
    measures.cap(magnitudes, True, credible)
    copy(magnitudes, local, n)
    drop_offsets(found, measures, local, work)
    return ruler


def strict_ruler(y: Doubles, measures: Measures, tol: float, work: Scratch) -> Doubles:
    """Sizes to which no large entry of y adds outside its own rows.

    A row with a constant has the size of its own summands as they are, and its constant is met to √tol.
    A constant counts as zero only if it is negligible beside the row's own variables, or is rounding of the data.
    """
    n, ruler, start = measures.n, work.take(3 * measures.n + 2), cast(Size, 0)
    magnitudes, reach, near = ruler + 2, ruler + 2 + n, ruler + 2 + 2 * n
    ruler[0], ruler[1], usual = 1.0, tol, measures.usual if measures.count else 0.0
    measures.cap(y, False, reach)
    measures.magnitudes(reach, FRACTION_OF_LARGEST, magnitudes)
    measures.magnitudes(reach, NEGLIGIBLE, near)
    for k in range(measures.variables):
        length = measures.lengths[k]
        rounded = FINEST * sqrt(dot(reach + start, reach + start, length) / length)
        for j in range(start, start + length):
            magnitudes[j] = maximum(magnitudes[j], fabs(y[j]))
            near[j] = maximum(near[j], maximum(DBL_EPSILON * usual * measures.units[j], rounded) / NEGLIGIBLE)
        start += length
    for j in range(n):
        reach[j] = fabs(y[j])
    return ruler


def _measure(rows: TermRows, ruler: Doubles, u: Doubles, sizes: Doubles, work: Scratch) -> cython.int:
    m, n, constants, floors = rows.m, rows.n, work.take(rows.m), work.take(rows.m)
    rows.sizes(u, ruler + 2, sizes, work)
    rows.sizes(rows.b, ruler + 2 + 2 * n, floors, work)
    _absolute_offsets(rows, rows.b, constants)
    if ruler[0]:
        rows.per_piece(constants)
        root, fraction, summands = sqrt(ruler[1]), NEGLIGIBLE / ruler[1], work.take(m)
        rows.sizes(u, ruler + 2 + n, summands, work)
        rows.per_piece(summands)
        for r in range(m):
            if constants[r] > 0:
                size = minimum(constants[r] / root, maximum(summands[r], constants[r]))
                sizes[r] = minimum(sizes[r], maximum(size, fraction * floors[r]))
        return 0
    offsets, norms = work.take(m), work.take(m)
    _absolute_offsets(rows, u, offsets)
    rows.norms(ruler + 2 + n, norms, work)
    for r in range(m):
        own = maximum(norms[r], minimum(constants[r], offsets[r]))
        sizes[r] = minimum(sizes[r], maximum(own, ruler[1] * floors[r]))
    return 0


def _sizes(ruler: Array, term: Term, u: Array) -> Array:
    rows: TermRows = term.rows
    kept, sizes = Buffers(), empty(rows.m)
    _measure(rows, kept.keep(ruler, 3 * rows.n + 2), kept.keep(u, rows.m), doubles(sizes, rows.m), Scratch())
    return sizes


def worst_violation(found: Residuals, ruler: Doubles, work: Scratch) -> float:
    """The largest residual of a constraint, relative to the ruler's sizes."""
    worst = 0.0
    for i in range(found.rows.count):
        if not cast(TermRows, item(found.rows.parts, i)).is_restricted:
            continue
        if cast(TermRows, item(found.rows.parts, i)).is_remote:
            with cython.gil:
                own = _of_term(found, i, partial(_sizes, copied(ruler, 3 * found.rows.n + 2)))
        else:
            x = found.x + found.rows.starts[i]
            own = _violation(cast(TermRows, item(found.rows.parts, i)), found.y, x, ruler, work)
        worst = maximum(worst, own)
    return worst


def _violation(rows: TermRows, y: Doubles, x: Doubles, ruler: Doubles, work: Scratch) -> float:
    m, depth, worst = rows.m, work.depth, 0.0
    u, r, sizes = work.take(m), work.take(m), work.take(m)
    rows.apply(y, u)
    project(rows, u, x, r, sizes, work)
    add_multiple(-1.0, u, r, m)
    if has_nonzero(r, m):
        _measure(rows, ruler, u, sizes, work)
        relative_distances(rows, r, sizes)
        worst = max_norm(r, rows.count)
    work.release(depth)
    return worst


def violation(found: Residuals, sizes: RowSizes) -> float:
    """As `worst_violation`, for any sizes."""
    return largest([_of_term(found, i, sizes) for i, term in enumerate(found.model.terms) if term.atom.restricted])


@cython.cfunc
@cython.exceptval(-1, check=False)
def _of_term(found: Residuals, i: Size, sizes: Any) -> float:
    return found.model.terms[i].summed(_of_part, found.multipliers[i], found.point, sizes)


def _of_part(term: Term, x: Array, y: Array, sizes: RowSizes) -> float:
    u = term.rows.argument(y)
    r = u - project_onto_domain(term, u, x)[0]
    return 0.0 if is_constant(r, 0.0) else largest(violations(term, r, sizes(term, u)))
