"""Finds the columns of a linear map that may be nearly dependent, and writes them out."""

from collections.abc import Sequence
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from hpe_solvers.linalg.arrays import Array, Matrix
from hpe_solvers.linalg.costs import BLOCKED, CALLS
from hpe_solvers.linalg.maps.composite import Chain, Sum
from hpe_solvers.linalg.maps.convolution import Convolution
from hpe_solvers.linalg.maps.csr import take_columns, to_dense
from hpe_solvers.linalg.maps.dense import Dense
from hpe_solvers.linalg.maps.kronecker import Kronecker
from hpe_solvers.linalg.maps.linear_map import LinearMap
from hpe_solvers.linalg.maps.selection import Selection
from hpe_solvers.linalg.maps.sparse import Sparse
from hpe_solvers.linalg.tolerances import ROUNDOFF
from hpe_solvers.linalg.vectors import is_constant

# A column is nearly dependent if its distance from the span of the others is below this fraction of its norm.
NEARLY_DEPENDENT = 1e-2
# A dense factorisation of some columns is affordable up to this cost, which is that of a few iterations.
AFFORDABLE = 10 * CALLS
# Random combinations of the rows that are compared to find parallel columns. With fewer, many agree by chance.
PROBES = 6
# Weights of rows are uneven if they differ by more than this factor.
UNEVEN = 1.5


def dense_cost(rows: int, columns: int) -> float:
    """The estimated cost of a Gram matrix of so many columns and of its factorisation."""
    return BLOCKED * columns**2 * (rows + columns) / 2


class _Survey:
    """What set-up and every thorough check ask of a map, also in later solves. One pass over it serves for all."""

    def __init__(self, K: LinearMap) -> None:
        m, probes = K.shape[0], _probes(K.shape[0])
        combined = _combinations(K, np.vstack([probes, np.ones(m)]))
        self.sketch, self._sums, self._means, self._rows = combined[:-1], combined[-1], probes[:2].mean(axis=1), m

    @cached_property
    def has_parallel_columns(self) -> bool:
        return bool(len(_parallel_pairs(self.sketch)[1]))

    @cached_property
    def has_offset_column(self) -> bool:
        spread, mean = (
            np.hypot(*(self.sketch[:2] - np.outer(self._means, self._sums))),
            np.abs(self._sums) / self._rows**0.5,
        )
        return bool(np.any((spread > ROUNDOFF * mean) & (spread < NEARLY_DEPENDENT**2 * mean)))


_SURVEYS: WeakKeyDictionary[LinearMap, _Survey] = WeakKeyDictionary()


def _survey(K: LinearMap) -> _Survey:
    if K not in _SURVEYS:
        _SURVEYS[K] = _Survey(K)
    return _SURVEYS[K]


def _probes(m: int) -> Array:
    return np.random.default_rng(m).random((PROBES, m)) - 0.5


def _combinations(K: LinearMap, factors: Array) -> Array:
    """factors · K."""
    if isinstance(K, Dense):
        padded = np.resize(factors, (8, K.shape[0]))  # BLAS takes less time for eight rows than for six or seven
        return np.array([K.reads.adjoint(row) for row in (padded @ K.entries)[: len(factors)]])
    if isinstance(K, Sparse) and K.cost > CALLS / 5:
        return np.ascontiguousarray(factors @ K.entries)
    return np.array([K.adjoint(row) for row in factors])


def _is_even(weights: Array) -> bool:
    """Such weights change no angle by more than the choice of the probes does."""
    return bool(len(weights) and 0 < weights.max() <= UNEVEN * weights.min())


def sketch(K: LinearMap, weights: Array, columns: Array) -> Array:
    """Random combinations of the rows of diag(weights) K, in these columns. They roughly keep the angles."""
    if PROBES * len(columns) < K.shape[1] and K.separable and K not in _SURVEYS:
        return _combinations(K.on(columns), weights * _probes(len(weights)))
    if len(weights) and is_constant(weights, weights[0]):
        return weights[0] * _survey(K).sketch[:, columns]
    return _combinations(K, weights * _probes(len(weights)))[:, columns]


def joint_sketch(maps: Sequence[tuple[LinearMap, Array]], columns: Array) -> Array:
    """That of a stack of weighted maps. It has no columns if none are parallel, as one survey may show for good.

    That speaks only for all the columns together, among which a pair can hide that fewer columns would show.
    """
    if len(maps) == 1 and _is_even(maps[0][1]) and len(columns) == maps[0][0].shape[1]:
        K = Dense(maps[0][0].entries) if isinstance(maps[0][0], Kronecker) else maps[0][0]
        if not _survey(K).has_parallel_columns:
            return np.zeros((PROBES, 0))
    return sum(sketch(K, weights, columns) for K, weights in maps) + np.zeros((1, 1))


def may_be_collinear(K: LinearMap) -> bool:
    """False for the maps whose columns are well apart by their structure, so that no time is spent on them."""
    return not (isinstance(K, Selection | Convolution) or (isinstance(K, Sparse) and K.is_difference))


def nearly_parallel(sketched: Array) -> Array:
    """The numbers of the columns that are nearly a multiple of another one, the most nearly parallel first."""
    if sketched.shape[1] < 2:
        return np.zeros(0, int)
    pairs, angles = _parallel_pairs(sketched)
    least = np.full(sketched.shape[1], np.inf)
    np.minimum.at(least, pairs.ravel(), np.tile(angles, 2))
    found = np.flatnonzero(least < np.inf)
    return found[np.argsort(least[found], kind="stable")]


def parallel_groups(sketched: Array) -> tuple[Array, Array]:
    """For each column, the number of its group of nearly parallel ones, and the largest angle found in that group."""
    (pairs, angles), n = _parallel_pairs(sketched), sketched.shape[1]
    count, groups = connected_components(sp.coo_array((np.ones(len(angles)), tuple(pairs)), (n, n)), directed=False)
    largest = np.zeros(count)
    np.maximum.at(largest, groups[pairs[0]], angles)
    return groups, largest[groups]


def _parallel_pairs(sketched: Array) -> tuple[Array, Array]:
    """Two rows with the numbers of columns that are nearly parallel, and the angle of each pair."""
    lengths = np.sqrt(np.einsum("ij,ij->j", sketched, sketched))
    directions = sketched / np.copysign(lengths + np.finfo(float).tiny, sketched[0])
    orders = np.argsort(np.abs(directions[:2]))  # other columns may come between two parallel ones in a single order
    is_close = np.abs(np.diff(directions[-1].take(orders))) < NEARLY_DEPENDENT  # this rules out most
    pairs = np.array([orders[:, :-1][is_close], orders[:, 1:][is_close]])
    angles = np.linalg.norm(directions[:, pairs[0]] - directions[:, pairs[1]], axis=0)
    is_near = (angles < NEARLY_DEPENDENT) & directions[:, pairs[0]].any(axis=0)
    return pairs[:, is_near], angles[is_near]


def has_offset_column(K: LinearMap) -> bool:
    """Whether a column is nearly constant, but not exactly. Any columns that add up to a constant are then suspects."""
    is_short = isinstance(K, Sparse | Selection | Kronecker) and K.counts[1].max(initial=0) < K.shape[0]
    return K.shape[0] >= PROBES and not is_short and _survey(K).has_offset_column


def most_columns(rows: int, budget: float) -> int:
    """About how many columns can be factored within the budget."""
    return int(min((budget / BLOCKED / max(rows, 1)) ** 0.5, (budget / BLOCKED) ** (1 / 3)))


def columns_of(K: LinearMap, columns: Array) -> Matrix:
    """These columns of K, in ascending order, as a dense or a sparse matrix."""
    if isinstance(K, Selection | Sparse | Dense) and K.cost + K.shape[0] * len(columns) <= CALLS / 5:
        return to_dense(take_columns(K.csr, columns))
    if isinstance(K, Sum):
        return sum((columns_of(part, columns) for part in K.parts[1:]), columns_of(K.parts[0], columns))
    if isinstance(K, Selection | Sparse | Dense):
        return K.on(columns).matrix()
    if isinstance(K, Chain) and isinstance(K.outer, Selection | Sparse | Dense):
        return K.outer.matrix() @ columns_of(K.inner, columns)
    return sp.csr_array(np.array([K.apply(np.eye(1, K.shape[1], column)[0]) for column in columns]).T)
