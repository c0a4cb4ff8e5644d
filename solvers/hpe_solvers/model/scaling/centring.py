"""An origin for y that the data names, where the user's own origin is far from it."""

from collections.abc import Sequence

import cython
from cython.cimports.hpe_solvers.linalg.pointers import (
    Buffers,
    Doubles,
    Size,
    add_multiple,
    at,
    dot,
    doubles,
    fill,
    norm,
    zeros,
)
from cython.cimports.hpe_solvers.model.term_rows import PATTERN, PLAIN, SQUARED, Power, TermRows
from cython.cimports.libc.math import fabs, sqrt

from hpe_solvers.linalg.arrays import Array
from hpe_solvers.model import Term

# The origin is moved only if that makes the rows smaller by this factor.
MIN_GAIN = cython.declare(cython.double, 100.0)
# Conjugate gradients end once this many steps have not halved the residual.
PATIENCE = 2


def find_centre(terms: Sequence[Term], original: Sequence[Term]) -> Array | None:
    """The least-squares point of all rows, in those entries where it is far from zero, or None.

    The terms may be the `original` ones in another basis.
    """
    rows: TermRows
    stack, work = [term.rows for term in terms if not term.atom.is_linear], Buffers()
    m: Size = sum([each.m for each in stack])
    n: Size = stack[0].n if stack else 0
    residual, used, free = work.new_doubles(m), work.new_doubles(m), work.new_doubles(n)
    start, unmet, most = cython.cast(Size, 0), 0.0, 0.0
    for rows in stack:
        if rows.n != n:
            raise ValueError(f"A map of {rows.n:,} columns cannot act on {n:,} unknowns.")
        rows.offsets(rows.b, residual + start)
        for r in range(rows.m):
            used[start + r] = not (rows.is_box and at(rows.lower, r) <= rows.b[r] <= at(rows.upper, r))
        start += rows.m
    for r in range(m):
        unmet, most = max(unmet, used[r] * fabs(residual[r])), max(most, fabs(residual[r]))
    if not (most and _without_origin(original, free, n)):
        return None
    # A limit that zero meets, and that lies far beyond all the other rows, says nothing of where the solution is.
    for r in range(m):
        used[r] = used[r] or fabs(residual[r]) <= MIN_GAIN * unmet
        residual[r] *= used[r]
    lengths, noise, centre, before = work.new_doubles(n), work.new_doubles(n), zeros(n), norm(residual, m)
    _add_adjoints(stack, SQUARED, used, lengths)
    for j in range(n):
        lengths[j] = sqrt(lengths[j])
        free[j] = free[j] / lengths[j] if lengths[j] > 0 else 0.0
    y = doubles(centre, n)
    _least_squares(stack, used, free, y, residual, m, n)
    if not MIN_GAIN * norm(residual, m) < before:
        return None
    # Entries that are small beside what is left of their rows stay as they are, with their exact zeros.
    for r in range(m):
        residual[r] *= residual[r]
    _add_adjoints(stack, PATTERN, residual, noise)
    for j in range(n):
        y[j] = y[j] if (y[j] * lengths[j]) ** 2 > noise[j] else 0.0
    return centre


@cython.cfunc
@cython.exceptval(-1, check=False)
def _without_origin(terms: Sequence[Term], free: Doubles, n: Size) -> cython.bint:
    """Mark the entries of y that have no norm or bound at zero, which would say that zero is a meaningful origin.

    Returns whether there are any.
    """
    work = Buffers()
    fill(free, 1.0, n)
    for term in terms:
        rows: TermRows = term.rows
        if rows.is_selection and rows.n == n and not term.atom.is_linear:
            A, offsets = rows.csr, work.new_doubles(rows.m)
            rows.offsets(rows.b, offsets)
            for r in range(rows.m):
                if offsets[r] == 0 and A.values[r] != 0:
                    free[A.columns[r]] = 0.0
    return norm(free, n) > 0


@cython.cfunc
def _add_adjoints(stack: list, power: Power, x: Doubles, out: Doubles) -> None:
    rows: TermRows
    for rows in stack:
        rows.add_adjoint(power, x, out)
        x += rows.m


@cython.cfunc
def _least_squares(stack: list, used: Doubles, scale: Doubles, y: Doubles, residual: Doubles, m: Size, n: Size) -> None:
    """Make Ky + residual small in the rows used, by conjugate gradients (CGLS). The residual becomes what is left."""
    rows: TermRows
    work, last, sizes = Buffers(), 1.0, [norm(residual, m)]
    gradient, direction, image = work.new_doubles(n), work.new_doubles(n), work.new_doubles(m)
    while len(sizes) <= PATIENCE or sizes[-1] < sizes[-1 - PATIENCE] / 2:
        fill(gradient, 0.0, n)
        _add_adjoints(stack, PLAIN, residual, gradient)
        for j in range(n):
            gradient[j] *= scale[j]
        size, part = dot(gradient, gradient, n), image
        for j in range(n):
            direction[j] = size / last * direction[j] - scale[j] * gradient[j]
        for rows in stack:
            rows.multiply(PLAIN, direction, part)
            part += rows.m
        for r in range(m):
            image[r] *= used[r]
        bend, last = dot(image, image, m), size
        if not (bend > 0 and size > 0):
            break
        add_multiple(size / bend, direction, y, n)
        add_multiple(size / bend, image, residual, m)
        sizes.append(norm(residual, m))
