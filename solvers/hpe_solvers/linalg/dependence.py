"""Finds the columns of a linear map that may be nearly dependent, and writes them out."""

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
from hpe_solvers.linalg.maps.linear_map import LinearMap
from hpe_solvers.linalg.maps.selection import Selection
from hpe_solvers.linalg.maps.sparse import Sparse

# A column is nearly dependent if its distance from the span of the others is below this fraction of its norm.
NEARLY_DEPENDENT = 1e-2
# A dense factorisation of some columns is affordable up to this cost, which is that of a few iterations.
AFFORDABLE = 10 * CALLS
# Where near dependence is evident, or a proof is asked for, it may cost this much, which is about a second.
MAX_COST = 3e8
# Random combinations of the rows that are compared to find parallel columns. With fewer, many agree by chance.
PROBES = 6
# A column whose spread is below this fraction of its mean is constant, up to the rounding of a sum.
CONSTANT = 1e-14


def dense_cost(rows: int, columns: int) -> float:
    """The estimated cost of a Gram matrix of so many columns and of its factorisation."""
    return BLOCKED * columns**2 * (rows + columns) / 2


# Set-up and every thorough check ask this of the same maps.
_HAS_OFFSET: WeakKeyDictionary[LinearMap, bool] = WeakKeyDictionary()


def sketch(K: LinearMap, weights: Array) -> Array:
    """Random combinations of the rows of diag(weights) K. They keep the angles between columns, roughly."""
    rng = np.random.default_rng(K.shape[0])
    return _adjoints(K, weights * (rng.random((PROBES, len(weights))) - 0.5))


def _adjoints(K: LinearMap, rows: Array) -> Array:
    """Kᵀx for each row x. A dense matrix is read once for all of them."""
    if isinstance(K, Dense):
        return np.array([K.reads.adjoint(row) for row in rows @ K.entries])
    if isinstance(K, Sum):
        return sum((_adjoints(part, rows) for part in K.parts[1:]), _adjoints(K.parts[0], rows))
    if isinstance(K, Chain):
        return _adjoints(K.inner, _adjoints(K.outer, rows))
    return np.array([K.adjoint(row) for row in rows])


def may_be_collinear(K: LinearMap) -> bool:
    """False for the maps whose columns are well apart by their structure, so that no time is spent on them."""
    return not (isinstance(K, Selection | Convolution) or (isinstance(K, Sparse) and K.is_difference))


def nearly_parallel(sketched: Array) -> Array:
    """The numbers of the columns that are nearly a multiple of another one, the most nearly parallel first."""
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
    directions = sketched / np.copysign(np.linalg.norm(sketched, axis=0) + np.finfo(float).tiny, sketched[0])
    orders = np.argsort(np.abs(directions[:2]))  # other columns may come between two parallel ones in a single order
    row, place = np.nonzero(np.abs(np.diff(directions[-1][orders])) < NEARLY_DEPENDENT)  # one entry rules out most
    pairs = np.array([orders[row, place], orders[row, place + 1]])
    angles = np.linalg.norm(directions[:, pairs[0]] - directions[:, pairs[1]], axis=0)
    is_near = (angles < NEARLY_DEPENDENT) & directions.any(axis=0)[pairs[0]]
    return pairs[:, is_near], angles[is_near]


def has_offset_column(K: LinearMap) -> bool:
    """Whether a column is nearly constant, but not exactly. Any columns that add up to a constant are then suspects."""
    if K not in _HAS_OFFSET:
        _HAS_OFFSET[K] = K.shape[0] >= PROBES and _has_offset_column(K)
    return _HAS_OFFSET[K]


def _has_offset_column(K: LinearMap) -> bool:
    probes = np.random.default_rng(0).random((2, K.shape[0]))
    *spreads, total = _adjoints(K, np.vstack([probes - probes.mean(axis=1, keepdims=True), np.ones(K.shape[0])]))
    spread, mean = np.hypot(*spreads), np.abs(total) / K.shape[0] ** 0.5
    return bool(np.any((spread > CONSTANT * mean) & (spread < NEARLY_DEPENDENT**2 * mean)))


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
    if isinstance(K, Chain) and isinstance(K.outer, Selection):
        return K.outer.matrix() @ columns_of(K.inner, columns)
    if isinstance(K, Chain) and isinstance(K.outer, Dense | Sparse):
        return K.outer.matrix() @ columns_of(K.inner, columns)
    return sp.csr_array(np.array([K.apply(np.eye(1, K.shape[1], column)[0]) for column in columns]).T)
