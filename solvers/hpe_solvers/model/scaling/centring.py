"""An origin for y that the data names, where the user's own origin is far from it."""

from collections.abc import Sequence

import cython
from cython import cast
from cython.cimports.hpe_solvers.linalg.averages import has_nonzero, max_norm
from cython.cimports.hpe_solvers.linalg.pointers import (
    Doubles,
    Size,
    add_multiple,
    at,
    dot,
    doubles,
    empty,
    fill,
    item,
    norm,
)
from cython.cimports.hpe_solvers.linalg.scratch import Scratch
from cython.cimports.hpe_solvers.model.model_rows import ModelRows
from cython.cimports.hpe_solvers.model.term_rows import PATTERN, PLAIN, SQUARED, TermRows
from cython.cimports.libc.math import INFINITY, fabs, sqrt

from hpe_solvers.linalg.arrays import Array
from hpe_solvers.model import Term

# The origin is moved only if that makes the rows smaller by this factor.
MIN_GAIN = cython.declare(cython.double, 100.0)


def find_centre(terms: Sequence[Term], original: Sequence[Term], n: Size) -> Array | None:
    """The terms may be the `original` ones in another basis."""
    model, first = [ModelRows([t.rows for t in each if not t.atom.is_linear], n) for each in (terms, original)]
    centre = empty(n)
    return centre if centre_of(model, first, doubles(centre, n), Scratch()) else None


def centre_of(model: ModelRows, original: ModelRows, y: Doubles, work: Scratch) -> cython.int:
    """Whether there is a centre y: the least-squares point of all rows, in those entries where it is far from zero.

    The two models have no linear terms. Without a centre, y is zero.
    """
    depth = work.depth
    fill(y, 0.0, model.n)
    is_found = _find(model, original, y, work)
    if not is_found:
        fill(y, 0.0, model.n)
    work.release(depth)
    return is_found


def _find(model: ModelRows, original: ModelRows, y: Doubles, work: Scratch) -> cython.int:
    m, n = model.m, model.n
    residual, used, free = work.take(max(m, original.m)), work.take(m), work.take(n)
    fill(free, 1.0, n)
    for i in range(original.count):
        _mark_origins(cast(TermRows, item(original.parts, i)), free, residual)
    if not has_nonzero(free, n):
        return False
    for i in range(model.count):
        _unmet(cast(TermRows, item(model.parts, i)), residual + model.starts[i], used + model.starts[i])
    if not has_nonzero(residual, m):
        return False
    image = work.take(m)
    for r in range(m):
        image[r] = used[r] * residual[r]
    far = MIN_GAIN * max_norm(image, m)
    # A limit that zero meets, and that lies far beyond all the other rows, says nothing of where the solution is.
    for r in range(m):
        used[r] = 1.0 if fabs(residual[r]) <= far else used[r]
        residual[r] *= used[r]
    lengths, before = work.zeros(n), norm(residual, m)
    model.add_adjoint(SQUARED, used, lengths)
    for j in range(n):
        lengths[j] = sqrt(lengths[j])
        free[j] = free[j] / lengths[j] if lengths[j] > 0 else 0.0
    _least_squares(model, used, free, y, residual, work)
    if not MIN_GAIN * norm(residual, m) < before:
        return False
    # Entries that are small beside what is left of their rows stay as they are, with their exact zeros.
    for r in range(m):
        residual[r] *= residual[r]
    noise = work.zeros(n)
    model.add_adjoint(PATTERN, residual, noise)
    for j in range(n):
        y[j] = y[j] if (y[j] * lengths[j]) ** 2 > noise[j] else 0.0
    return True


def _unmet(rows: TermRows, residual: Doubles, used: Doubles) -> cython.void:
    rows.offsets(rows.b, residual)
    fill(used, 1.0, 0 if rows.is_box else rows.m)
    for r in range(rows.m if rows.is_box else 0):
        used[r] = 0.0 if (at(rows.lower, r) <= rows.b[r]) & (rows.b[r] <= at(rows.upper, r)) else 1.0


def _mark_origins(rows: TermRows, free: Doubles, offsets: Doubles) -> cython.void:
    """An entry of y is not free if it has a norm or a bound at zero, which says that zero is a meaningful origin."""
    if rows.is_selection:
        rows.offsets(rows.b, offsets)
        for r in range(rows.m):
            if offsets[r] == 0 and rows.csr.values[r] != 0:
                free[rows.csr.columns[r]] = 0.0


def _least_squares(
    model: ModelRows, used: Doubles, scale: Doubles, y: Doubles, residual: Doubles, work: Scratch
) -> cython.int:
    """Make Ky + residual small in the rows used, by conjugate gradients (CGLS). The residual becomes what is left.

    They end once two steps have not halved it.
    """
    m, n, last = model.m, model.n, 1.0
    gradient, direction, image = work.take(n), work.zeros(n), work.take(m)
    earlier, previous, present = INFINITY, INFINITY, norm(residual, m)
    while present < earlier / 2:
        fill(gradient, 0.0, n)
        model.add_adjoint(PLAIN, residual, gradient)
        for j in range(n):
            gradient[j] *= scale[j]
        size = dot(gradient, gradient, n)
        for j in range(n):
            direction[j] = size / last * direction[j] - scale[j] * gradient[j]
        model.multiply(PLAIN, direction, image)
        for r in range(m):
            image[r] *= used[r]
        bend, last = dot(image, image, m), size
        if not (bend > 0 and size > 0):
            break
        add_multiple(size / bend, direction, y, n)
        add_multiple(size / bend, image, residual, m)
        earlier, previous, present = previous, present, norm(residual, m)
    return 0
