"""Whether an objective is zero: whether rounding in its summands at this point could hide it."""

from typing import Any

import cython
from cython import cast
from cython.cimports.hpe_solvers.certify.feasibility import drop_offsets
from cython.cimports.hpe_solvers.certify.residuals import Residuals
from cython.cimports.hpe_solvers.certify.row_sums import project
from cython.cimports.hpe_solvers.linalg.averages import has_nonzero
from cython.cimports.hpe_solvers.linalg.pointers import (
    Buffers,
    Doubles,
    Size,
    add_multiple,
    copied,
    copy,
    doubles,
    fill,
    item,
    store,
    zeros,
)
from cython.cimports.hpe_solvers.linalg.scratch import Scratch
from cython.cimports.hpe_solvers.model.scaling.measures import FRACTION_OF_LARGEST, Measures
from cython.cimports.hpe_solvers.model.term_rows import PATTERN, TermRows
from cython.cimports.libc.math import fabs, fmax, isfinite, sqrt

from hpe_solvers.linalg import tolerances

ROUNDOFF = cython.declare(cython.double, tolerances.ROUNDOFF)
# An epigraph variable takes its error from the rows that hold it up, through at most this many nested atoms.
NESTING = cython.declare(cython.int, 3)


def zero_level(found: Residuals, measures: Measures, constant: float, fraction: float, work: Scratch) -> float:
    """How much the objective changes with the errors of its summands, if that could make it zero. Otherwise 0.

    Those errors are rounding, and this fraction of whatever in y is no offset. Each piece is judged by its own, so
    that a steep one cannot hide the others.
    """
    n, depth = measures.n, work.depth
    own, held, sums = work.take(n), work.take(n), work.take(n + 3)
    copy(found.y, held, n)
    if not has_nonzero(found.y, n):
        measures.magnitudes(found.y, FRACTION_OF_LARGEST, held)
    measures.cap(held, True, held)
    copy(held, own, n)
    drop_offsets(found, measures, own, work)
    for j in range(n):
        own[j] = held[j] = ROUNDOFF * held[j] + fraction * own[j]
    for _ in range(NESTING):
        fill(sums, 0.0, n + 3)
        for i in range(found.rows.count):
            if cast(TermRows, item(found.rows.parts, i)).is_constraint:
                _add_term(found, i, held, sums, work)
        for j in range(n):
            held[j] = fmax(held[j], sqrt(sums[j] / found._summands[j]))
    for i in range(found.rows.count):
        if not cast(TermRows, item(found.rows.parts, i)).is_constraint:
            _add_term(found, i, held if cast(TermRows, item(found.rows.parts, i)).is_polyhedral else own, sums, work)
    level, visible, of_visible = sums[n], sums[n + 1], sums[n + 2]
    work.release(depth)
    is_zero: cython.bint = fabs(visible + constant) <= of_visible + ROUNDOFF * fabs(constant)
    return level if is_zero or fabs(visible) <= of_visible else 0.0


def _add_term(found: Residuals, i: Size, errors: Doubles, sums: Doubles, work: Scratch) -> cython.int:
    n, x = found.rows.n, found.x + found.rows.starts[i]
    if not cast(TermRows, item(found.rows.parts, i)).is_remote:
        return _add_rows(cast(TermRows, item(found.rows.parts, i)), found.y, x, errors, sums, work)
    with cython.gil:
        total = found.model.terms[i].summed(_of_part, found.multipliers[i], found.point, copied(errors, n))
        add_multiple(1.0, doubles(total, n + 3), sums, n + 3)
    return 0


def _of_part(term: Any, x: Any, y: Any, errors: Any) -> Any:
    rows: TermRows = term.rows
    kept, sums = Buffers(), zeros(rows.n + 3)
    multiplier = kept.new_doubles(rows.m) if x is None else kept.keep(x, rows.m)
    _add_rows(rows, kept.keep(y, rows.n), multiplier, kept.keep(errors, rows.n), doubles(sums, rows.n + 3), Scratch())
    return sums


def _add_rows(rows: TermRows, y: Doubles, x: Doubles, errors: Doubles, sums: Doubles, work: Scratch) -> cython.int:
    """A constraint adds Σ(xᵣ · errorᵣ)² to each entry's sum, so a slack row counts for little, and a cone as a whole.

    Any other term adds its changes to the last three sums.
    """
    depth, move = work.depth, work.take(rows.m)
    rows.norms(errors, move, work)
    for r in range(rows.m):
        move[r] = max(ROUNDOFF * fabs(rows.b[r]), move[r])
    if rows.is_constraint:
        for r in range(rows.m):
            move[r] = (x[r] * move[r]) ** 2
        rows.per_piece(move)
        rows.add_adjoint(PATTERN, move, sums)
    else:
        _add_changes(rows, y, x, move, sums + rows.n, work)
    work.release(depth)
    return 0


def _add_changes(rows: TermRows, y: Doubles, x: Doubles, move: Doubles, sums: Doubles, work: Scratch) -> cython.int:
    """The errors of all pieces, and the values and errors of those pieces that their errors do not hide."""
    m, count = rows.m, rows.count
    u, s, values, moved, changes = work.take(m), work.take(m), work.take(count), work.take(count), work.zeros(count)
    rows.apply(y, u)
    project(rows, u, x, s, values, work)
    # Up and down, and then with alternating signs, as some atoms do not change when all entries of a piece do alike.
    for turn in range(2 if rows.width == 1 else 4):
        for r in range(m):
            u[r] = s[r] - move[r] if (turn + (turn >= 2) * r) % 2 else s[r] + move[r]
        if rows.kernel is None and rows.P is None:
            with cython.gil:
                store(rows.term().value(copied(u, m)), moved, count)
        else:
            project(rows, u, x, work.take(m), moved, work)
        for k in range(count):
            changes[k] = max(changes[k], fabs(moved[k] - values[k])) if isfinite(moved[k] - values[k]) else changes[k]
    for k in range(count):
        change = changes[k] + ROUNDOFF * fabs(values[k])
        sums[0] += change
        if fabs(values[k]) > change:
            sums[1], sums[2] = sums[1] + values[k], sums[2] + change
    return 0
