"""Products with constant matrices. Small and sparse ones are written out; the others keep their structure."""

from array import array
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from hpe_model.canon.expressions.affine import (
    MAPPED,
    NONLINEAR,
    Affine,
    Shape,
    flat,
    is_traced,
    is_zero,
    may_be_nonzero,
    positions,
    stacked,
    summed,
)
from hpe_model.canon.expressions.recording import Deferred, Stale, decided, is_differentiable, later, now
from hpe_model.canon.expressions.traced import computed
from hpe_solvers.linalg.arrays import Array, Matrix
from hpe_solvers.linalg.costs import SMALL
from hpe_solvers.linalg.maps import Convolution, Dense, Kronecker, LinearMap
from hpe_solvers.linalg.maps.csr import to_csr
from hpe_solvers.linalg.maps.products import Csr

# An array with at most this fraction of nonzeros, such as np.eye, is treated as a sparse matrix.
SPARSE_UP_TO = 0.05
# Products of products, such as AXAᵀ, are symmetric only to this fraction of their largest entry.
ASYMMETRY = 1e-12
# Copies of a small matrix of parameters are written out up to this many entries, so that a re-solve can follow them.
MAX_REPEATED = 16 * SMALL


@dataclass(frozen=True)
class KeptProduct:
    """A map applied to an `Affine` without offset. Its outputs are the columns from `first` on."""

    #: A `LinearMap`, which is deferred if its matrix has parameters.
    K: Any
    argument: Affine
    first: int
    size: int


class VaryingMatrix(NamedTuple):
    """A matrix with parameters. A large one is not a part of θ, as M would take several times its memory."""

    whole: Deferred
    #: By rows, if the matrix is a small array or a vector.
    entries: Array | None


def _is_mostly_zero(matrix: Matrix) -> bool:
    """The first rows already decide it for most dense matrices, which saves a pass over the data."""
    if not isinstance(matrix, np.ndarray):
        return True
    most, head = SPARSE_UP_TO * matrix.size, matrix[: int(2 * SPARSE_UP_TO * len(matrix)) + 1]
    return bool(np.count_nonzero(head) <= most and np.count_nonzero(matrix) <= most)


def _is_large(m: int, n: int, copies: int) -> bool:
    return m > 1 and n > 1 and m * n * copies > SMALL


def structured(matrix: Matrix, copies: int) -> LinearMap:
    if not isinstance(matrix, np.ndarray):
        raise Stale
    return Dense(matrix) if copies == 1 else Kronecker(matrix, copies)


def image_of(K: LinearMap, vector: Array) -> Array:
    return K.apply(vector)


def adjoint_of(K: LinearMap, vector: Array) -> Array:
    return K.adjoint(vector)


def _triplets(matrix: VaryingMatrix) -> tuple[Array, Array, Array]:
    """The entries that parameters can reach. Of a large matrix, those are taken to be the ones that it stores now."""
    if matrix.entries is not None:
        places = np.flatnonzero(may_be_nonzero(matrix.entries))
        return *np.divmod(places, matrix.whole.value.shape[1]), matrix.entries[places]
    stored = sp.coo_array(matrix.whole.value, copy=True)
    stored.sum_duplicates()
    rows, columns = stored.row.astype(int), stored.col.astype(int)
    return rows, columns, computed(entries_at, matrix.whole, rows, columns)


def entries_at(matrix: Matrix, rows: Array, columns: Array) -> Array:
    """There must be no others."""
    matrix = sp.csr_array(matrix) if sp.issparse(matrix) else matrix
    entries = matrix[rows, columns] if len(rows) else np.zeros(0)
    if np.count_nonzero(entries) != (matrix.count_nonzero() if sp.issparse(matrix) else np.count_nonzero(matrix)):
        raise Stale
    return entries


def _within(affine: Affine, first: int, count: int) -> Array:
    """The sums of the values in each of `count` columns."""
    if not count:
        return np.zeros(0)
    inside = (first <= affine.columns) & (affine.columns < first + count)
    targets = affine.columns[inside]
    targets -= first
    return summed(targets, affine.values[inside], count)


def _are_symmetric(shape: Shape, *vectors: Array) -> bool:
    parts = [vector.reshape(shape, order="F") for vector in vectors]
    return all(np.abs(part - part.mT).max() <= ASYMMETRY * np.abs(part).max() for part in parts)


def _written(matrix: Matrix, copies: int, argument: Affine) -> Affine:
    if copies == 1:
        return argument.after(matrix)
    A = to_csr(matrix)
    shifts, starts = np.arange(copies)[:, None], A.indptr[:-1]
    columns, starts = (A.indices + A.n * shifts).ravel(), np.append(starts + A.nnz * shifts, copies * A.nnz)
    return argument.after(Csr(np.tile(A.data, copies), columns, starts, copies * A.n))


class Products:
    """All the structured products of one problem, each after those that it reads."""

    def __init__(self) -> None:
        self.all: list[KeptProduct] = []
        self.end = MAPPED
        self._firsts = array("q")

    def left(self, matrix: Matrix | VaryingMatrix, argument: Affine) -> Affine:
        """matrix @ X, where the argument is X flattened by columns."""
        if isinstance(matrix, VaryingMatrix):
            return self._varying(matrix, argument)
        m, n = matrix.shape
        copies = argument.size // n
        if _is_mostly_zero(matrix):
            return _written(matrix, copies, argument)
        if _is_large(m, n, copies):
            return self.keep(structured(matrix, copies), argument)
        if not argument.is_selection or is_traced(argument.values) or is_traced(argument.offset):
            return _written(matrix, copies, argument)
        values = matrix * argument.values.reshape(copies, 1, n)
        columns = argument.columns.reshape(copies, n).repeat(m, axis=0)
        offset = argument.offset.reshape(copies, n) @ matrix.T
        return Affine(np.arange(m * copies).repeat(n), columns.ravel(), values.ravel(), offset.ravel())

    def _varying(self, matrix: VaryingMatrix, argument: Affine) -> Affine:
        m, n = matrix.whole.value.shape
        copies = argument.size // n
        is_repeated = copies > 1 and matrix.entries is not None and m * n * copies <= MAX_REPEATED
        if _is_large(m, n, copies) and not is_repeated:
            pattern = matrix.whole if matrix.entries is None else may_be_nonzero(matrix.entries).reshape(m, n)
            is_full = is_differentiable() and matrix.entries is None and not sp.issparse(matrix.whole.value)
            if is_full or not decided(_is_mostly_zero, pattern):
                return self.keep(later(structured, matrix.whole, copies), argument)
        rows, columns, entries = _triplets(matrix)
        copy, place = np.divmod(np.arange(copies * len(rows)), max(len(rows), 1))
        return argument.after_triplets(rows[place] + m * copy, columns[place] + n * copy, entries[place], m * copies)

    def right(self, argument: Affine, transposed: Matrix | VaryingMatrix, n: int) -> Affine:
        """X @ matrix, as the transpose of matrixᵀ @ Xᵀ. X has n columns."""
        rows = argument.size // n
        if rows == 1:
            return self.left(transposed, argument)
        image = self.left(transposed, argument.take(flat(positions((rows, n)).T)))
        return image.take(flat(positions((image.size // rows, rows)).T))

    def convolve(self, kernel: Array, argument: Affine) -> Affine:
        k, n = len(kernel), argument.size
        if k * n > SMALL:
            return self.keep(later(Convolution, kernel, n), argument)
        taps, columns = np.divmod(np.arange(k * n), n)
        return argument.after_triplets(taps + columns, columns, kernel[taps], n + k - 1).merged()

    def keep(self, K: Any, argument: Affine) -> Affine:
        """The outputs of a map that keeps its structure and is not written out."""
        product = KeptProduct(K, argument.with_offset(np.zeros(argument.size)), self.end, now(K).shape[0])
        self.all.append(product)
        self._firsts.append(product.first)
        self.end += product.size
        outputs = Affine.of_columns(product.first, product.size)
        if is_zero(argument.offset):
            return outputs
        return outputs.with_offset(computed(image_of, K, argument.offset))

    def owners(self, columns: Array) -> Array:
        """The number of the product that has each of these outputs."""
        return np.searchsorted(self._firsts, columns, side="right") - 1

    def coefficients(self, scalar: Affine, n: int, atoms: int) -> tuple[Array, Array]:
        """A scalar's coefficients on the n entries of y and on the values of atoms, through the adjoints."""
        parts, on_maps = [scalar], _within(scalar, MAPPED, self.end - MAPPED)
        for product in reversed(self.all):
            weights = on_maps[product.first - MAPPED : product.first - MAPPED + product.size]
            if not is_zero(weights):
                parts.append(product.argument * computed(adjoint_of, product.K, weights))
                if parts[-1].columns.max(initial=0) >= MAPPED:
                    on_maps = on_maps + _within(parts[-1], MAPPED, self.end - MAPPED)
        whole = stacked(parts)
        return _within(whole, 0, n), _within(whole, NONLINEAR, atoms)

    def is_symmetric(self, affine: Affine, shape: Shape) -> bool:
        """Whether these matrices are symmetric for every y, up to rounding: in their offset, and at one random y."""
        is_square = len(shape) >= 2 and shape[-1] == shape[-2]
        return is_square and decided(_are_symmetric, shape, affine.offset, self._sample(affine))

    def _sample(self, affine: Affine) -> Array:
        """The linear part at a fixed pseudo-random y."""
        return self.linear_part(affine, lambda columns: np.sin(np.sqrt(columns + 2.0) * 1e4))

    def linear_part(self, affine: Affine, y: Callable[[Array], Array], known: dict[int, Array] | None = None) -> Array:
        """Its value at the point whose entries `y` gives for any columns. `known` has products' outputs there."""
        known = {} if known is None else known
        is_mapped = (affine.columns >= MAPPED) & (affine.columns < NONLINEAR)
        entries = np.zeros(len(is_mapped))
        entries[~is_mapped] = y(affine.columns[~is_mapped])
        if is_mapped.any():
            read, which = np.unique(self.owners(affine.columns[is_mapped]), return_inverse=True)
            products = [self.all[index] for index in read]
            for each in products:
                if each.first not in known:
                    argument = self.linear_part(each.argument, y, known)
                    known[each.first] = computed(image_of, each.K, argument)
            shifts = np.cumsum([each.size for each in products]) - [each.first + each.size for each in products]
            places = np.zeros(len(is_mapped), dtype=int)
            places[is_mapped] = affine.columns[is_mapped] + shifts[which]
            entries = np.where(is_mapped, np.concatenate([known[each.first] for each in products])[places], entries)
        return computed(np.bincount, affine.rows, affine.values * entries, affine.size)
