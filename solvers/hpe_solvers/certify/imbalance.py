"""How far the multipliers would have to change to make d = ΣKᵢᵀxᵢ vanish, in any coordinates.

If entry r of the multipliers may change by aᵣ, the least change δ with Kᵀδ = −d has

    ‖δ/a‖ = max over directions p of ⟨d, p⟩ / ‖a ∘ Kp‖.

Neither side depends on the units, the origin or the basis of y. For a sum of squares it is the Newton decrement.
"""

from dataclasses import dataclass
from typing import Any

import cython
import numpy as np
from cython import address, cast, pointer
from cython.cimports.hpe_solvers.certify.imbalance import Descent
from cython.cimports.hpe_solvers.certify.residuals import Residuals
from cython.cimports.hpe_solvers.linalg.averages import ROUNDING_OF_SUMS, has_nonzero, total
from cython.cimports.hpe_solvers.linalg.pointers import (
    Buffers,
    Doubles,
    Size,
    Sizes,
    add_multiple,
    copied,
    doubles,
    empty,
    fill,
    item,
    norm,
    sizes,
    zeros,
)
from cython.cimports.hpe_solvers.linalg.scratch import Scratch
from cython.cimports.hpe_solvers.linalg.triangles import add_part, factorise, rescale, substitute
from cython.cimports.hpe_solvers.model.term_rows import SQUARED, TermRows
from cython.cimports.libc.math import INFINITY, fabs, sqrt

from hpe_solvers.certify import combinations
from hpe_solvers.certify.combinations import Imbalance, steepest_combination
from hpe_solvers.linalg import costs, dependence
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.model import Term, settings

# A negligible multiplier may change by this multiple of itself, so that some hundreds of them can vanish together.
VANISHING = cython.declare(cython.double, 30.0)
POLISHED_TOL = cython.declare(cython.double, settings.POLISHED_TOL)
NEARLY_DEPENDENT = cython.declare(cython.double, dependence.NEARLY_DEPENDENT)
GRAM_RESOLUTION = cython.declare(cython.double, combinations.GRAM_RESOLUTION)
# The Gram matrix of k columns of m entries is affordable if k²(m + k) is at most this.
AFFORDABLE = cython.declare(cython.double, 2 * dependence.AFFORDABLE / costs.BLOCKED)


@dataclass(frozen=True)
class Allowance:
    """How much the multipliers may change."""

    #: The fraction of its own size.
    relative: float
    #: The change of the objective that a change of a quadratic term's gradient may cost.
    budget: float = 0.0
    #: A multiplier may vanish if it changes the objective by less than the budget over these distances in y.
    distances: Array | None = None
    #: The fraction for the slope of a linear term, which is data and no multiplier.
    of_slopes: float = 0.0
    #: A proof is sought once, so it may examine more columns than a termination test does.
    is_for_proof: bool = False

    def squares(self, term: Term, x: Array | None) -> Array:
        """The aᵣ² of one term, without the curvature of a quadratic form."""
        return _of_part(term, x, self, False)


def imbalance(found: Residuals, allowance: Allowance) -> Imbalance:
    kept = Buffers()
    descent = _descent(allowance, found.rows.n, kept)
    find_descent(found, address(descent), Scratch())
    return Imbalance(descent.size, descent.entry, descent.is_collinear)


def find_descent(found: Residuals, descent: pointer[Descent], work: Scratch) -> cython.int:
    """The maximum over each single entry of y, and over all combinations of as many entries as is affordable."""
    n, d, depth = found.rows.n, found._d, work.depth
    descent.size, descent.entry, descent.is_collinear = 0.0, 0, False
    if not has_nonzero(d, n):
        return 0
    ridge, diagonal, squares, place = work.zeros(n), work.take(n), work.take(found.rows.m), work.indices(n)
    _add_diagonals(found, False, descent, squares, ridge, work)
    # The coupled terms only add to ‖a ∘ Kp‖. If the others' multipliers can take up d alone, no direction is steep.
    for j in range(n):
        diagonal[j] = d[j] * d[j] / ridge[j] if d[j] != 0 else 0.0
    most = total(diagonal, n)
    # That bound may be far too high, so it stands for the size only where it leaves the error that of a polished point.
    if most <= 1 and descent.relative**2 * most <= POLISHED_TOL and not descent.is_for_proof:
        descent.size = sqrt(most)
        work.release(depth)
        return 0
    fill(diagonal, 0.0, n)
    is_coupled = _add_diagonals(found, True, descent, squares, diagonal, work)
    count: Size = 0
    for j in range(n):
        on_y, ridge[j] = ridge[j], ridge[j] + ROUNDING_OF_SUMS**2 * found._summands[j]
        diagonal[j] += ridge[j]
        ratio = 0.0 if d[j] == 0 else fabs(d[j]) / sqrt(diagonal[j])
        if not ratio <= descent.size and descent.size < INFINITY:
            descent.size, descent.entry = ratio if ratio == ratio else INFINITY, j
        # The combinations are those of entries that are in no row of their own.
        place[j] = count if on_y < NEARLY_DEPENDENT**2 * diagonal[j] else -1
        count += place[j] >= 0
    if is_coupled and descent.size <= 1 and count > 1:  # noqa: SIM102
        if not _passes(found, descent, squares, diagonal, ridge, place, count, work):
            with cython.gil:
                _combine(found, descent, diagonal, ridge, place)
    work.release(depth)
    return 0


@cython.cfunc
@cython.nogil
@cython.exceptval(-1, check=False)
def _add_diagonals(
    found: Residuals, coupled: cython.bint, descent: pointer[Descent], squares: Doubles, out: Doubles, work: Scratch
) -> cython.int:
    """For the terms that are `coupled`, or for the others. Returns how many there are."""
    count: cython.int = 0
    for i in range(found.rows.count):
        if _is_coupled(cast(TermRows, item(found.rows.parts, i))) != coupled:
            continue
        start, count = found.rows.starts[i], count + 1
        if cast(TermRows, item(found.rows.parts, i)).is_remote:
            with cython.gil:
                _add_remote_diagonal(found, i, descent, out)
        else:
            _add_diagonal(
                cast(TermRows, item(found.rows.parts, i)), found.x + start, descent, squares + start, out, work
            )
    return count


def _is_coupled(rows: TermRows) -> cython.bint:
    return not (rows.is_linear or (rows.is_selection and not rows.is_form))


def _write_squares(rows: TermRows, x: Doubles, descent: pointer[Descent], a: Doubles, work: Scratch) -> cython.int:
    """A remote gradient is not kept, so x may be null."""
    m, reach = rows.m, work.take(rows.m)
    of_slopes, relative, budget = descent.of_slopes, descent.relative, descent.budget
    if x:
        for r in range(m):
            a[r] = (of_slopes * x[r]) ** 2 if rows.is_linear else fabs(x[r])
    else:
        fill(a, 0.0, m)
    if rows.is_linear:
        return 0
    rows.per_piece(a)
    if descent.distances:
        rows.norms(descent.distances, reach, work)
        for r in range(m):
            a[r] = (relative * a[r] + min(VANISHING * a[r], budget / reach[r])) ** 2
    else:
        for r in range(m):
            a[r] = (relative * a[r]) ** 2
    add_multiple(4 * budget, rows.weights, a, m if rows.is_square else 0)
    return 0


def _add_diagonal(
    rows: TermRows, x: Doubles, descent: pointer[Descent], a: Doubles, out: Doubles, work: Scratch
) -> cython.int:
    """Write the squares a, and add the diagonal of Kᵀ diag(a²) K with the curvature of a quadratic form."""
    depth = work.depth
    _write_squares(rows, x, descent, a, work)
    if rows.is_form:
        bend = work.take(rows.m)
        rows.hessian_diagonal(bend)
        for r in range(rows.m):
            bend[r] = a[r] + 2 * descent.budget * bend[r]
        a = bend
    rows.add_adjoint(SQUARED, a, out)
    work.release(depth)
    return 0


def _passes(
    found: Residuals,
    descent: pointer[Descent],
    squares: Doubles,
    diagonal: Doubles,
    ridge: Doubles,
    place: Sizes,
    count: Size,
    work: Scratch,
) -> cython.int:
    """Whether one Cholesky factorisation shows that no combination is too steep, as it does on most small models."""
    m: Size = 0
    for i in range(found.rows.count):
        m += (found.rows.starts[i + 1] - found.rows.starts[i]) * _is_coupled(cast(TermRows, item(found.rows.parts, i)))
    if not (found.rows.is_explicit and 1.0 * count * count * (m + count) <= AFFORDABLE):
        return False
    G, scale, slopes = work.zeros(count * count), work.take(count), work.take(count)
    for i in range(found.rows.count):
        if _is_coupled(cast(TermRows, item(found.rows.parts, i))):
            cast(TermRows, item(found.rows.parts, i)).add_gram(squares + found.rows.starts[i], place, count, G, work)
    if found.rows.has_forms:
        if found.rows._hessian is None:
            with cython.gil:
                found.rows.hessian()
        add_part(found.rows._hessian.matrix, 2 * descent.budget, place, count, G)
    for j in range(found.rows.n):
        if place[j] >= 0:
            scale[place[j]] = 1 / sqrt(diagonal[j])
            slopes[place[j]] = scale[place[j]] * found._d[j]
            G[place[j] * (count + 1)] += ridge[j] + GRAM_RESOLUTION * diagonal[j]
    rescale(G, scale, count)
    if (NEARLY_DEPENDENT * factorise(G, count)) ** 2 < GRAM_RESOLUTION:
        return False
    substitute(G, count, slopes, False)
    if not norm(slopes, count) <= 1:
        return False
    descent.size = max(descent.size, norm(slopes, count))
    return True


def _combine(
    found: Residuals, descent: pointer[Descent], diagonal: Doubles, ridge: Doubles, place: Sizes
) -> cython.int:
    n, parts = found.rows.n, zip(found.model.terms, found.rows.parts, found.multipliers, strict=True)
    coupled = [(rows.term() if rows.places else term, x) for term, rows, x in parts if _is_coupled(rows)]
    columns, worst = np.empty(n, np.intp), Imbalance(descent.size, descent.entry)
    chosen, count = sizes(columns, n), cast(Size, 0)
    for j in range(n):
        chosen[count] = j
        count += place[j] >= 0
    given = found.d, copied(diagonal, n), copied(ridge, n), columns[:count], _allowance(descent, n), worst
    with np.errstate(all="ignore"):
        descent.size, descent.entry, descent.is_collinear = steepest_combination(coupled, *given)
    return 0


def _add_remote_diagonal(found: Residuals, i: Size, descent: pointer[Descent], out: Doubles) -> cython.int:
    total = found.model.terms[i].summed(_of_part, found.multipliers[i], _allowance(descent, found.rows.n), True)
    add_multiple(1.0, doubles(total, found.rows.n), out, found.rows.n)
    return 0


def _of_part(term: Term, x: Any, allowance: Allowance, is_diagonal: bool) -> Array:
    """Its part of the diagonal, or else its squares."""
    rows: TermRows = term.rows
    kept, squares, diagonal = Buffers(), empty(rows.m), zeros(rows.n * is_diagonal)
    descent, a = _descent(allowance, rows.n, kept), doubles(squares, rows.m)
    multiplier = cast(Doubles, cython.NULL) if x is None else kept.keep(x, rows.m)
    if is_diagonal:
        _add_diagonal(rows, multiplier, address(descent), a, doubles(diagonal, rows.n), Scratch())
    else:
        _write_squares(rows, multiplier, address(descent), a, Scratch())
    return diagonal if is_diagonal else squares


def _allowance(descent: pointer[Descent], n: Size) -> Any:
    distances = copied(descent.distances, n) if descent.distances else None
    return Allowance(descent.relative, descent.budget, distances, descent.of_slopes, descent.is_for_proof)


@cython.cfunc
@cython.exceptval(check=True)
def _descent(allowance: Any, n: Size, kept: Buffers) -> Descent:
    distances = cast(Doubles, cython.NULL) if allowance.distances is None else kept.keep(allowance.distances, n)
    return Descent(
        allowance.relative, allowance.budget, distances, allowance.of_slopes, allowance.is_for_proof, 0, 0, 0
    )
