"""Equilibration of a model's rows and columns in the 2-norm, for splitting and the interior-point method alike."""

from collections.abc import Mapping, Sequence
from typing import Any

import cython
from cython import cast, pointer
from cython.cimports.hpe_solvers.linalg.averages import (
    FINEST,
    ROUNDING,
    geometric_mean,
    has_nonzero,
    keep_above,
    max_norm,
    median,
    total,
)
from cython.cimports.hpe_solvers.linalg.maps.products import Csr
from cython.cimports.hpe_solvers.linalg.pointers import (
    Buffers,
    Doubles,
    Size,
    Sizes,
    add_multiple,
    copy,
    dot,
    doubles,
    empty,
    fill,
    item,
    vector,
    zeros,
)
from cython.cimports.hpe_solvers.linalg.scratch import Scratch
from cython.cimports.hpe_solvers.model.model_rows import ModelRows
from cython.cimports.hpe_solvers.model.scaling.logarithms import Logarithms, append_row, fit_columns
from cython.cimports.hpe_solvers.model.term_rows import SQUARED, TermRows
from cython.cimports.libc.math import exp, fabs, log, sqrt

from hpe_solvers.linalg.arrays import Array, join
from hpe_solvers.model.terms import Term

# Passes of row and column equilibration. More change the iteration counts little.
PASSES = cython.declare(cython.int, 3)
# Comparing the scales of whole variables takes a matrix product for each, so it is done for this many at most.
MAX_VARIABLES = cython.declare(Size, 16)
# Coefficients that differ by more than this factor, in a matrix or in the objective, are badly scaled.
WIDE_RANGE = cython.declare(cython.double, 1e3)
# The Hessian is scaled to at least this fraction of the mean squared column norm, which tiny entries cannot lower.
FRACTION_OF_MEAN = cython.declare(cython.double, 0.1)


def curvatures(terms: Sequence[Term], n: Size) -> Array:
    """An estimate of the diagonal of the Hessian of the quadratic terms."""
    total, model = zeros(n), ModelRows([term.stand_in.rows for term in terms if term.atom.is_quadratic], n)
    model.add_curvatures(doubles(total, n), Scratch())
    return total


def linear_slopes(terms: Sequence[Term], n: Size) -> Array:
    """The gradient of the linear terms."""
    total = zeros(n)
    ModelRows([term.rows for term in terms if term.atom.is_linear], n).add_slopes(doubles(total, n), Scratch())
    return total


def column_weights(terms: Sequence[Term], lengths: Array) -> Array:
    n: Size = sum(lengths.tolist())
    weights, model, kept = empty(n), ModelRows([term.rows for term in terms], n), Buffers()
    weigh_columns(model, kept.keep_indices(lengths, len(lengths), n + 1), len(lengths), doubles(weights, n), Scratch())
    return weights


def weigh_columns(model: ModelRows, lengths: Sizes, count: Size, w: Doubles, work: Scratch) -> cython.int:
    """The w for which the maps and the Hessian have columns of similar norm in the variables √w · y.

    Terms that act directly on y are left out, as their rows can be scaled to match any scaling of y.
    """
    n, depth = model.n, work.depth
    has_maps: cython.bint = False
    bend, slope, ratio, found = work.zeros(n), work.zeros(n), work.take(n), work.take(n)
    model.add_curvatures(bend, work)
    model.add_slopes(slope, work)
    for i in range(model.count):
        has_maps |= _couples(cast(TermRows, item(model.parts, i)))
    if not _entry_weights(model, slope, bend, w, work):
        _variable_weights(model, lengths, count, w, work)
    is_curved, has_slopes = has_nonzero(bend, n), has_nonzero(slope, n)
    for _ in range(PASSES if has_maps else 1):
        fill(found, 0.0, n)
        for i in range(model.count):
            _add_coupling(cast(TermRows, item(model.parts, i)), w, found, work)
        if is_curved:
            usual = _typical_ratio(found, w, ratio, n) if has_maps else 1.0
            usual = max(usual, FRACTION_OF_MEAN * total(ratio, n) / n) if has_maps else 1.0
            add_multiple(usual / _typical_ratio(bend, w, ratio, n), bend, found, n)
        factor = 1 / _typical_ratio(found, w, ratio, n)
        has_moved: cython.bint = False
        for j in range(n):
            has_moved |= (found[j] > 0) & (fabs(factor * ratio[j] - 1) > ROUNDING)
            w[j] = factor * found[j] if found[j] > 0 else w[j]
        for j in range(n if has_slopes else 0):
            ratio[j] = slope[j] / sqrt(w[j]) if slope[j] else 0.0
        if has_slopes and excess_slopes(ratio, n, work):
            for j in range(n):
                w[j] *= ratio[j] * ratio[j]
        elif not has_moved:
            break
    work.release(depth)
    return 0


@cython.cfunc
@cython.nogil
def _typical_ratio(sizes: Doubles, w: Doubles, ratios: Doubles, n: Size) -> float:
    for j in range(n):
        ratios[j] = sizes[j] / w[j]
    return geometric_mean(ratios, n, 1.0)


def _couples(rows: TermRows) -> cython.bint:
    return not (rows.is_selection or rows.is_square or rows.is_form)


def _add_coupling(rows: TermRows, w: Doubles, out: Doubles, work: Scratch) -> cython.int:
    if _couples(rows):
        depth, weights = work.depth, work.take(rows.m)
        weigh_rows(rows, w, weights, work)
        rows.add_adjoint(SQUARED, weights, out)
        work.release(depth)
    return 0


def excess_slopes(slopes: Doubles, n: Size, work: Scratch) -> cython.int:
    """Each cost coefficient becomes the factor by which it exceeds `WIDE_RANGE` times their median, or 1.

    Such a coefficient comes from scaling up a column of negligible entries, which is undone by this factor. If all
    would be 1, the result is false and they stay.
    """
    low = max_norm(slopes, n) / WIDE_RANGE
    nonzero: Size = 0
    small: Size = 0
    for j in range(n):
        nonzero += slopes[j] != 0
        small += (slopes[j] != 0) & (fabs(slopes[j]) < low)
    if not small or 2 * small < nonzero:  # the median is above `low`
        return False
    depth, sizes = work.depth, work.take(n)
    for j in range(n):
        sizes[j] = fabs(slopes[j])
    limit = WIDE_RANGE * median(sizes, keep_above(sizes, n, 0.0))
    for j in range(n):
        slopes[j] = max(fabs(slopes[j]) / limit, 1.0)
    work.release(depth)
    return True


def _is_wide(values: Doubles, n: Size) -> cython.bint:
    low, i = max_norm(values, n) / WIDE_RANGE, cast(Size, 0)
    while i < n and not fabs(values[i]) < low:
        i += 1
    return i < n


def _entry_weights(model: ModelRows, slopes: Doubles, curvature: Doubles, w: Doubles, work: Scratch) -> cython.int:
    """Set initial weights if a sparse matrix is badly scaled, which the passes would be slow to correct."""
    n, depth, nnz = model.n, work.depth, 2 * model.n
    curved: Size = 0
    is_wide: cython.bint = False
    for i in range(model.count):
        if cast(TermRows, item(model.parts, i)).is_sparse and _couples(cast(TermRows, item(model.parts, i))):
            A = cast(cython.p_void, cast(TermRows, item(model.parts, i)).csr)
            nnz, is_wide = nnz + cast(Csr, A).nnz, is_wide or _is_wide(cast(Csr, A).values, cast(Csr, A).nnz)
    if not is_wide:
        return False
    for j in range(n):
        curved += curvature[j] != 0
    if curved == n:
        usual = geometric_mean(curvature, n, 1.0)
        for j in range(n):
            w[j] = curvature[j] / usual
        return _is_uneven(w, n)
    B = Logarithms(0, n, work.indices(model.m + 3), work.indices(nnz), work.take(nnz))
    B.starts[0] = 0
    for i in range(model.count):
        _append_rows(cast(TermRows, item(model.parts, i)), cython.address(B))
    append_row(cython.address(B), slopes, cython.NULL, n)
    for j in range(n):
        w[j] = sqrt(curvature[j])
    append_row(cython.address(B), w, cython.NULL, n)
    is_fitted = fit_columns(cython.address(B), w, work)
    for j in range(n):
        w[j] = exp(-2 * w[j])
    work.release(depth)
    return is_fitted and _is_uneven(w, n)


@cython.cfunc
@cython.nogil
def _is_uneven(w: Doubles, n: Size) -> cython.bint:
    j: Size = 0
    while j < n and w[j] == 1:
        j += 1
    return j < n


def _append_rows(rows: TermRows, B: pointer[Logarithms]) -> cython.void:
    for r in range(rows.m if rows.is_sparse and _couples(rows) else 0):
        first = rows.csr.starts[r]
        append_row(B, rows.csr.values + first, rows.csr.columns + first, rows.csr.starts[r + 1] - first)


def _variable_weights(model: ModelRows, lengths: Sizes, count: Size, w: Doubles, work: Scratch) -> cython.int:
    """One weight for each variable, such that variables in the same row contribute similarly to its norm.

    The passes barely correct a variable whose coefficients are tiny relative to the others in each of its rows.
    This least-squares fit of logarithms is invariant under scaling of rows and variables. Its normal equations are a
    graph Laplacian's, of which conjugate gradients find the shortest solution.
    """
    fill(w, 1.0, model.n)
    if not 1 < count <= MAX_VARIABLES:
        return 0
    depth, L = work.depth, work.zeros(count * (count + 4))
    residual = L + count * count
    logs, direction, image = residual + count, residual + 2 * count, residual + 3 * count
    for i in range(model.count):
        if _couples(cast(TermRows, item(model.parts, i))):
            _compare_variables(cast(TermRows, item(model.parts, i)), lengths, count, L, work)
    size, last = dot(residual, residual, count), 1.0
    least = ROUNDING**2 * max(size, 1.0)
    for _ in range(2 * count):
        for k in range(count):
            direction[k] = residual[k] + size / last * direction[k]
        for k in range(count):
            image[k] = dot(L + k * count, direction, count)
        bend = dot(direction, image, count)
        if not (size > least and bend > ROUNDING * dot(direction, direction, count)):
            break
        add_multiple(size / bend, direction, logs, count)
        add_multiple(-size / bend, image, residual, count)
        size, last = dot(residual, residual, count), size
    for k in range(count):
        fill(w, exp(logs[k]), lengths[k])
        w += lengths[k]
    work.release(depth)
    return 0


def _compare_variables(rows: TermRows, lengths: Sizes, count: Size, L: Doubles, work: Scratch) -> cython.int:
    """Add to the Laplacian L, and to the right side that follows it."""
    m, depth, start = rows.m, work.depth, cast(Size, 0)
    indicator, squares, logs, present = work.zeros(rows.n), work.take(count * m), work.take(count), work.indices(count)
    for variable in range(count):
        fill(indicator + start, 1.0, lengths[variable])
        rows.multiply(SQUARED, indicator, squares + variable * m)
        fill(indicator + start, 0.0, lengths[variable])
        start += lengths[variable]
    for r in range(m):
        mean = 0.0
        found: Size = 0
        for variable in range(count):
            present[found] = variable
            found += squares[variable * m + r] > 0
        for i in range(found if found > 1 else 0):
            logs[i] = log(squares[present[i] * m + r])
            mean += logs[i] / found
        for i in range(found if found > 1 else 0):
            L[count * count + present[i]] += logs[i] - mean
            for j in range(found):
                L[present[i] * count + present[j]] += (i == j) - 1.0 / found
    work.release(depth)
    return 0


def row_weights(term: Term, columns: Any) -> Array:
    rows: TermRows = term.rows
    columns, weights = vector(columns), empty(rows.m)
    weigh_rows(rows, doubles(columns, rows.n), doubles(weights, rows.m), Scratch())
    return weights


def weigh_rows(rows: TermRows, columns: Doubles, w: Doubles, work: Scratch) -> cython.int:
    """The w for which the rows of √w · K have unit length in the variables √columns · y."""
    m, depth, width = rows.m, work.depth, 1 if rows.uneven_steps else rows.width
    is_whole: cython.bint = True
    inverses = work.take(rows.n)
    for j in range(rows.n):
        inverses[j] = 1 / columns[j]
    rows.multiply(SQUARED, inverses, w)
    for k in range(m // width if width > 1 else 0):
        piece = w + k * width
        noise = FINEST**2 * max_norm(piece, width)
        for r in range(width):  # such as the imaginary part of exp(iπ)
            piece[r] = piece[r] if piece[r] > noise else 0.0
        fill(piece, geometric_mean(piece, width, 0.0), width)
    for r in range(m):
        is_whole &= w[r] > 0
    usual = 1.0 if is_whole else geometric_mean(w, m, 1.0)
    for r in range(m):
        w[r] = 1 / (w[r] if w[r] > 0 else usual)
    work.release(depth)
    return 0


def initial_ratio(terms: Sequence[Term], columns: Any, known: Mapping[Term, Array] | None = None) -> float:
    """An estimate of ‖x‖/‖s‖ for the multipliers x and the terms' arguments s, in the equilibrated model.

    `known` has the `row_weights` that the caller has computed already.
    """
    model, kept = ModelRows([term.stand_in.rows for term in terms], len(columns)), Buffers()
    rows: Doubles = cython.NULL
    if known and not any([term.atom.is_quadratic and not term.atom.is_linear for term in terms]):  # noqa: C419
        rows = kept.keep(join([known[t] if t in known else row_weights(t, columns) for t in terms]), model.m)
    return size_ratio(model, kept.keep(columns, model.n), rows, Scratch())


def size_ratio(model: ModelRows, columns: Doubles, rows: Doubles, work: Scratch) -> float:
    """As `initial_ratio`. The weights of the `rows` may be null."""
    n, m, depth = model.n, model.m, work.depth
    curvature = work.zeros(n)
    model.add_curvatures(curvature, work)
    if has_nonzero(curvature, n):
        for j in range(n):
            curvature[j] /= columns[j]
        ratio = geometric_mean(curvature, n, 1.0)
    else:
        slopes, shifts = work.zeros(m), work.take(m)
        if rows:
            copy(rows, shifts, m)
        for i in range(model.count):
            own = shifts + model.starts[i]
            if not rows:
                weigh_rows(cast(TermRows, item(model.parts, i)), columns, own, work)
            _sizes_of_data(cast(TermRows, item(model.parts, i)), own, slopes + model.starts[i], own)
        size = geometric_mean(shifts, keep_above(shifts, m, ROUNDING), 0.0) or sqrt(geometric_mean(columns, n, 1.0))
        ratio = geometric_mean(slopes, keep_above(slopes, m, ROUNDING), 1.0) / size
    work.release(depth)
    return ratio


def _sizes_of_data(rows: TermRows, w: Doubles, slopes: Doubles, shifts: Doubles) -> cython.int:
    if rows.is_linear:
        rows.gradient(rows.b, slopes)
    elif not rows.is_constraint:
        fill(slopes, 1 / sqrt(rows.width), rows.m)
        rows.weigh(slopes, False)
    for r in range(rows.m):
        root = sqrt(w[r])
        slopes[r], shifts[r] = fabs(slopes[r]) / root, fabs(rows.b[r]) * root
    return 0


def typical(sizes: Any) -> float:
    """The geometric mean of the positive sizes, or 1 if there are none."""
    sizes = vector(sizes)
    return geometric_mean(doubles(sizes, sizes.size), sizes.size, 1.0)


def typical_of_rows(sizes: Any) -> Array:
    """For each row, the geometric mean of the positive sizes, or 0 if there are none."""
    m: Size = sizes.shape[0]
    width: Size = sizes.shape[1]
    sizes, means = vector(sizes), empty(m)
    given, out = doubles(sizes, m * width), doubles(means, m)
    for r in range(m):
        out[r] = geometric_mean(given + r * width, width, 0.0)
    return means
