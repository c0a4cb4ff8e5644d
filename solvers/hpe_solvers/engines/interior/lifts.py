"""The conic form of each atom g(u), with auxiliary variables t where it needs them."""

from collections.abc import Sequence
from enum import IntEnum
from math import isqrt
from typing import NamedTuple

import numpy as np

from hpe_solvers.linalg.arrays import Array, Numbers, join
from hpe_solvers.linalg.costs import BLOCKED
from hpe_solvers.model import Term
from hpe_solvers.model import atoms as fn
from hpe_solvers.model.costs import EIGEN
from hpe_solvers.model.scaling import typical

#: Rows, columns and coefficients. The columns are the entries of u, and then those of t.
Entries = tuple[Array, Array, Numbers]
_NO_COSTS = np.zeros(0)


class Kind(IntEnum):
    ZERO, ORTHANT, SECOND_ORDER, SEMIDEFINITE, EXPONENTIAL, POWER = range(6)


class ConeRows(NamedTuple):
    """The constraint that `size` affine functions of (u, t) lie in a product of cones of this kind and width."""

    kind: Kind
    size: int
    entries: Sequence[Entries]
    shift: Numbers = 0.0
    width: int = 1
    #: If positive, a ZERO row is a quadratic penalty: its residual r costs r²/(2 · compliance).
    compliance: Numbers = 0.0
    #: The two exponents of each power cone.
    alpha: Array | None = None


class ConicForm(NamedTuple):
    """g(u) = min ⟨costs, t⟩ subject to the rows. The term's multiplier is minus their adjoint's image of the dual."""

    rows: list[ConeRows]
    costs: Array = _NO_COSTS


CONIC_ATOMS = (
    *(fn.Square, fn.Box, fn.L1Norm, fn.Pinball, fn.Huber, fn.Maximum, fn.LinfNorm, fn.SumLargest, fn.L1Ball),
    *(fn.L2Norm, fn.L2Ball, fn.SecondOrderCone, fn.PsdCone, fn.LargestEigenvalue),
    *(fn.ExponentialCone, fn.PowerCone, fn.Exp, fn.NegativeLog, fn.NegativeEntropy, fn.RelativeEntropy, fn.Inverse),
    *(fn.Logistic, fn.LogSumExp, fn.SquaredHinge, fn.AbsolutePower),
    *(fn.NegativeLogDet, fn.NuclearNorm, fn.SpectralNorm),
)
CONES: dict[type, Kind] = {fn.SecondOrderCone: Kind.SECOND_ORDER, fn.ExponentialCone: Kind.EXPONENTIAL}


def conic_form(term: Term) -> ConicForm:
    """The conic form of a term whose atom is in `CONIC_ATOMS`."""
    atom, weights, size, count, width = term.atom, term.weights, term.size, len(term.weights), term.width
    u = np.arange(size)
    if isinstance(atom, fn.Box):
        return _box(atom.lower + np.zeros(size), atom.upper + np.zeros(size))
    if isinstance(atom, fn.Square):
        return ConicForm([ConeRows(Kind.ZERO, size, [(u, u, 1.0)], compliance=0.5 / weights)])
    if kind := CONES.get(type(atom)):
        return ConicForm([ConeRows(kind, size, [(u, u, 1.0)], width=width)])
    if isinstance(atom, fn.PowerCone):
        return _power_cones(u.reshape(count, width), atom.alpha + np.zeros((count, 1)))

    # The first t's are one for each piece. Any further ones are one for each entry.
    pieces, piece = np.arange(count), u // width
    t, own_t, further = size + pieces, size + piece, size + count + u
    parts: list[tuple[Array, Array, Array, float]]
    match atom:
        case fn.L1Norm() | fn.LinfNorm():
            return ConicForm([_at_least(own_t, u, 1.0), _at_least(own_t, u, -1.0)], weights)
        case fn.Pinball():
            return ConicForm([_at_least(t, u, atom.left), _at_least(t, u, atom.right)], weights)
        case fn.Maximum():
            return ConicForm([_at_least(own_t, u, 1.0)], weights)
        case fn.Huber():  # min (u − t₁ + t₂)² + 2M(t₁ + t₂) over t ≥ 0
            square = ConeRows(Kind.ZERO, size, [(u, u, 1.0), (u, t, -1.0), (u, further, 1.0)], compliance=0.5 / weights)
            return ConicForm([square, _nonnegative(t), _nonnegative(further)], np.tile(2 * atom.M * weights, 2))
        case fn.SquaredHinge():  # min (u + t)² over t ≥ 0
            square = ConeRows(Kind.ZERO, size, [(u, u, 1.0), (u, t, 1.0)], compliance=0.5 / weights)
            return ConicForm([square, _nonnegative(t)], np.zeros(size))
        case fn.AbsolutePower():  # min cᵖ⁻¹t subject to |u|ᵖ ≤ cᵖ⁻¹t, which is well scaled if c is of the size of u
            c, alpha = typical(np.abs(term.b)), 1 / atom.p + np.zeros(size)
            cones = _triples(Kind.POWER, [(0, t, 1.0), (2, u, 1.0)], (0, c, 0))
            return ConicForm([cones._replace(alpha=np.array([alpha, 1 - alpha]).T)], weights * c ** (atom.p - 1))
        case fn.SumLargest():  # min k·t₁ + Σt₂ over t₂ ≥ max(u − t₁, 0)
            above = ConeRows(Kind.ORTHANT, size, [(u, u, -1.0), (u, own_t, 1.0), (u, further, 1.0)])
            return ConicForm([above, _nonnegative(further)], join([atom.k * weights, term.entry_weights]))
        case fn.L1Ball():
            total = ConeRows(Kind.ORTHANT, count, [(piece, size + u, -1.0)], atom.radius)
            return ConicForm([_at_least(size + u, u, 1.0), _at_least(size + u, u, -1.0), total], np.zeros(size))
        case fn.L2Norm():
            entries = [(u + piece + 1, u, 1.0), (pieces * (width + 1), t, 1.0)]
            return ConicForm([ConeRows(Kind.SECOND_ORDER, size + count, entries, width=width + 1)], weights)
        case fn.L2Ball():
            radii = np.zeros(size + count)
            radii[:: width + 1] = atom.radius
            return ConicForm([ConeRows(Kind.SECOND_ORDER, size + count, [(u + piece + 1, u, 1.0)], radii, width + 1)])
        case fn.Exp():
            return ConicForm([_triples(Kind.EXPONENTIAL, [(0, u, 1.0), (2, t, 1.0)], (0, 1, 0))], weights)
        case fn.NegativeLog():
            return ConicForm([_triples(Kind.EXPONENTIAL, [(0, t, -1.0), (2, u, 1.0)], (0, 1, 0))], weights)
        case fn.NegativeEntropy():
            return ConicForm([_triples(Kind.EXPONENTIAL, [(0, t, -1.0), (1, u, 1.0)], (0, 0, 1))], weights)
        case fn.RelativeEntropy():
            return ConicForm([_triples(Kind.EXPONENTIAL, [(0, t, -1.0), (1, u[::2], 1.0), (2, u[1::2], 1.0)])], weights)
        case fn.Inverse():
            sums = [(0, u, 1.0), (0, t, 1.0), (1, u, 1.0), (1, t, -1.0)]
            return ConicForm([_triples(Kind.SECOND_ORDER, sums, (0, 0, 2))], weights)
        case fn.Logistic() | fn.LogSumExp():
            # min t₁ subject to exp(uⱼ − t₁) ≤ t₂ⱼ and Σt₂ ≤ 1. The logistic loss is the log-sum-exp of (u, 0).
            rows = [_triples(Kind.EXPONENTIAL, [(0, u, 1.0), (0, own_t, -1.0), (2, further, 1.0)], (0, 1, 0))]
            summands = [(piece, further, -1.0)]
            if isinstance(atom, fn.Logistic):
                rows.append(_triples(Kind.EXPONENTIAL, [(0, t, -1.0), (2, further + size, 1.0)], (0, 1, 0)))
                summands.append((piece, further + size, -1.0))
            costs = join([weights, np.zeros(size * len(rows))])
            return ConicForm([*rows, ConeRows(Kind.ORTHANT, count, summands, 1.0)], costs)
        case fn.PsdCone():
            return ConicForm([_semidefinite(count, isqrt(width), [(*np.divmod(u[:width], isqrt(width)), u, 0.5)])])
        case fn.LargestEigenvalue():  # min t subject to tI − U ⪰ 0
            side, diagonal = isqrt(width), np.arange(isqrt(width))
            parts = [(*np.divmod(u[:width], side), u, -0.5), (diagonal, diagonal, t.repeat(side), 0.5)]
            return ConicForm([_semidefinite(count, side, parts)], weights)
        case fn.SpectralNorm():  # min t subject to [tI, U; Uᵀ, tI] ⪰ 0
            (m, n), diagonal = atom.shape, np.arange(sum(atom.shape))
            i, j = np.divmod(np.arange(width), n)
            parts = [(i, m + j, u, 1.0), (diagonal, diagonal, t.repeat(m + n), 0.5)]
            return ConicForm([_semidefinite(count, m + n, parts)], weights)
        case fn.NuclearNorm():  # min (tr V + tr W)/2 subject to [V, U; Uᵀ, W] ⪰ 0
            m, n = atom.shape
            i, j = np.divmod(np.arange(width), n)
            a, b = np.hstack([np.tril_indices(m), np.add(m, np.tril_indices(n))])
            parts = [(i, m + j, u, 1.0), (a, b, size + np.arange(count * len(a)), 1.0)]
            return ConicForm([_semidefinite(count, m + n, parts)], np.outer(weights, a == b).ravel())
        case fn.NegativeLogDet():
            return _log_determinant(isqrt(width), weights)
    raise NotImplementedError(f"The {atom.name} has no conic form.")


def least_cone_cost(term: Term) -> float:
    """A lower bound on what a matrix atom's cone adds to a step, which is known before the cone is built."""
    if isinstance(term.atom, fn.NuclearNorm | fn.SpectralNorm):
        m, n = term.atom.shape
        order, added = m + n, (m * m + n * n) / 2 if isinstance(term.atom, fn.NuclearNorm) else 1
    elif isinstance(term.atom, fn.NegativeLogDet):
        order, added = 2 * isqrt(term.width), term.width / 2
    else:
        return 0.0
    # The cone's matrix is decomposed several times, and its added variables are a dense block of the KKT system.
    return len(term.weights) * BLOCKED * (4 * EIGEN * order**3 + added**3 / 6)


def _log_determinant(n: int, weights: Array) -> ConicForm:
    """min −Σ log Lⱼⱼ subject to [U, L; Lᵀ, diag L] ⪰ 0, for a lower triangular L."""
    count, (a, b), diagonal = len(weights), np.tril_indices(n), n + np.arange(n)
    u = np.arange(count * n * n)
    L = len(u) + np.arange(count * len(a))
    pivots, t = L[np.tile(a == b, count)], len(u) + len(L) + np.arange(count * n)
    i, j = np.divmod(np.arange(n * n), n)
    parts = [(i, j, u, 0.5), (a, n + b, L, 1.0), (diagonal, diagonal, pivots, 0.5)]
    logarithms = _triples(Kind.EXPONENTIAL, [(0, t, -1.0), (2, pivots, 1.0)], (0, 1, 0))
    return ConicForm([_semidefinite(count, 2 * n, parts), logarithms], join([np.zeros(len(L)), weights.repeat(n)]))


def _semidefinite(count: int, side: int, parts: Sequence[tuple[Array, Array, Array, float]]) -> ConeRows:
    """M + Mᵀ ⪰ 0 for `count` matrices M. Each part has places (i, j) in M, each matrix's columns, and a coefficient."""
    firsts, entries = side * side * np.arange(count)[:, None], []
    for i, j, columns, coefficient in parts:
        entries += [((firsts + places).ravel(), columns, coefficient) for places in (i * side + j, j * side + i)]
    return ConeRows(Kind.SEMIDEFINITE, count * side * side, entries, width=side * side)


def _triples(kind: Kind, parts: Sequence[tuple[int, Array, float]], shift: Sequence[float] = (0, 0, 0)) -> ConeRows:
    """Cones of width 3. Each part has a place in the cone, a column for each cone, and a coefficient."""
    firsts = 3 * np.arange(len(parts[0][1]))
    entries = [(firsts + place, columns, coefficient) for place, columns, coefficient in parts]
    return ConeRows(kind, 3 * len(firsts), entries, np.full((len(firsts), 3), shift, float).ravel(), 3)


def _power_cones(u: Array, alpha: Array) -> ConicForm:
    """∏ wᵢ^αᵢ ≥ |z| as a tree of cones of width 3, in which a new t bounds the weighted mean of each pair."""
    w, z, count, cones, exponents, end = u[:, :-1], u[:, -1:], len(u), [], [], u.size
    while pairs := w.shape[1] // 2:
        means = z if w.shape[1] == 2 else end + np.arange(count * pairs).reshape(count, pairs)
        left, right, rest = slice(0, 2 * pairs, 2), slice(1, 2 * pairs, 2), slice(2 * pairs, None)
        sums, end = alpha[:, left] + alpha[:, right], end + means.size * (means is not z)
        cones.append([w[:, left].ravel(), w[:, right].ravel(), means.ravel()])
        exponents.append([(alpha[:, left] / sums).ravel(), (alpha[:, right] / sums).ravel()])
        w, alpha = np.hstack([means, w[:, rest]]), np.hstack([sums, alpha[:, rest]])
    if not cones:
        entries = np.arange(count)
        return ConicForm(
            [ConeRows(Kind.ORTHANT, count, [(entries, w[:, 0], 1.0), (entries, z[:, 0], sign)]) for sign in (1.0, -1.0)]
        )
    rows = _triples(Kind.POWER, [(place, columns, 1.0) for place, columns in enumerate(np.hstack(cones))])
    return ConicForm([rows._replace(alpha=np.hstack(exponents).T)], np.zeros(end - u.size))


def _box(lower: Array, upper: Array) -> ConicForm:
    is_open, rows = lower != upper, []
    for kind, at, sign, end in (
        (Kind.ZERO, ~is_open, 1.0, lower),
        (Kind.ORTHANT, is_open & (lower > -np.inf), 1.0, lower),
        (Kind.ORTHANT, is_open & (upper < np.inf), -1.0, upper),
    ):
        if len(u := at.nonzero()[0]):
            rows.append(ConeRows(kind, len(u), [(np.arange(len(u)), u, sign)], -sign * end[u]))
    return ConicForm(rows)


def _at_least(t: Array, u: Array, slope: Numbers) -> ConeRows:
    """t ≥ slope · u, where u is all of the argument."""
    return ConeRows(Kind.ORTHANT, len(u), [(u, u, -slope), (u, t, 1.0)])


def _nonnegative(t: Array) -> ConeRows:
    return ConeRows(Kind.ORTHANT, len(t), [(np.arange(len(t)), t, 1.0)])
