"""From an `Affine` to the `LinearMap` with the most structure.

A map is deferred if parameters reach its numbers. It then keeps its class and its pattern.
"""

from typing import Any

import numpy as np

from hpe_model.canon.expressions.affine import MAPPED, NOISE, Affine, denoised, is_traced, total
from hpe_model.canon.expressions.products import Products
from hpe_model.canon.expressions.recording import Deferred, decided, later, now, same
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.costs import DENSE_FROM
from hpe_solvers.linalg.maps import (
    Chain,
    Convolution,
    Dense,
    Kronecker,
    LinearMap,
    Operator,
    Selection,
    Sparse,
    Sum,
    chain,
    from_matrix,
)
from hpe_solvers.linalg.maps.csr import canonical, stacked, take_columns, to_dense
from hpe_solvers.linalg.maps.csr import product as multiplied
from hpe_solvers.linalg.maps.operator import WRITTEN_UP_TO
from hpe_solvers.linalg.maps.products import Csr
from hpe_solvers.linalg.matrices import used_columns

# A map of more products than this becomes one matrix, so that an iteration makes few calls of Python.
MAX_PRODUCTS = 8


class Lowering:
    """Makes maps on y, which has n entries."""

    def __init__(self, products: Products, n: int) -> None:
        self.products, self._owners, self.n = products.all, products.owners, n
        self._writable: dict[int, bool] = {}
        self._arguments: dict[int, Any] = {}

    def __call__(self, affine: Affine) -> Any:
        """The linear part."""
        mapped = affine.columns >= MAPPED
        if not mapped.any():
            return _explicit(affine, self.n)
        direct, rest = affine.only(~mapped), affine.only(mapped)
        first, last = self._owners(np.array([rest.columns.min(), rest.columns.max()])).tolist()
        by_product = {first: rest}
        if first != last:
            owners = self._owners(rest.columns)
            order = np.argsort(owners, kind="stable")
            groups = np.split(order, np.flatnonzero(np.diff(owners[order])) + 1)
            by_product = {int(owners[group[0]]): rest.only(group) for group in groups}
        if len(by_product) > MAX_PRODUCTS and all(self._can_be_written(index) for index in by_product):
            K = self._assembled(direct, rest, list(by_product))
        else:
            parts = [self._through(index, outputs) for index, outputs in by_product.items()]
            K = later(summed_map, *parts, *([] if direct.is_constant else [_explicit(direct, self.n)]))
        if isinstance(K, Deferred):
            decided(contents, K, False)  # a factor of 0 or 1 can change the way in which the parts are joined
        return K

    def _read_by(self, affine: Affine) -> list[int]:
        return np.unique(self._owners(affine.columns[affine.columns >= MAPPED])).tolist()

    def _can_be_written(self, index: int) -> bool:
        if index not in self._writable:
            K, inner = now(self.products[index].K), self._read_by(self.products[index].argument)
            small = not isinstance(K, Operator) or K.shape[0] * K.shape[1] <= WRITTEN_UP_TO
            self._writable[index] = small and all(map(self._can_be_written, inner))
        return self._writable[index]

    def _argument(self, index: int) -> Any:
        if index not in self._arguments:
            self._arguments[index] = self(self.products[index].argument)
        return self._arguments[index]

    def _through(self, index: int, outputs: Affine) -> Any:
        """The part of a map that reads one product."""
        product, rows = self.products[index], None if outputs.is_selection else outputs.rows
        outer = _explicit(Affine(rows, outputs.columns - product.first, outputs.values, outputs.offset), product.size)
        return later(composed, outer, product.K, self._argument(index))

    def _assembled(self, direct: Affine, rest: Affine, indices: list[int]) -> Any:
        blocks = [later(chain, self.products[i].K, self._argument(i)) for i in indices]
        outputs = np.concatenate([self.products[i].first + np.arange(self.products[i].size) for i in indices])
        zero = np.zeros(rest.size)
        outer = Affine(rest.rows, np.searchsorted(outputs, rest.columns), rest.values, zero)
        both = total([outer, Affine(direct.rows, direct.columns + len(outputs), direct.values, zero)])
        A = later(written, _explicit(both, len(outputs) + self.n), *blocks, Selection(np.arange(self.n), self.n))
        return later(from_matrix, later(sharing, A, now(A).indices, now(A).indptr))


def _explicit(affine: Affine, n: int) -> Any:
    if affine.is_selection:
        return later(Selection, affine.columns, n, affine.values)
    if not is_traced(affine.values):
        return from_matrix(affine.matrix(n))
    # The map of the triplets' numbers, counted from 1, shows where its class keeps each of them.
    affine = affine.merged()
    numbered = from_matrix(
        Affine(affine.rows, affine.columns, 1.0 + np.arange(len(affine.rows)), affine.offset).matrix(n)
    )
    if isinstance(numbered, Sparse):
        return later(sparse_map, affine.values, numbered.csr.indices, numbered.csr.indptr, n)
    padded = np.concatenate([np.zeros(1), affine.values])
    if isinstance(numbered, Selection):
        return later(Selection, numbered.columns, n, padded[numbered.factors.astype(int)])
    assert isinstance(numbered, Dense)
    return later(dense_map, padded[numbered.entries.ravel().astype(int)], numbered.reads.columns, n)


def sparse_map(entries: Array, indices: Array, indptr: Array, n: int) -> Sparse:
    return Sparse(Csr(entries, indices, indptr, n))


def dense_map(entries: Array, columns: Array, n: int) -> Dense:
    return Dense(entries.reshape(-1, len(columns)), columns, n)


def composed(outer: LinearMap, K: LinearMap, inner: LinearMap) -> LinearMap:
    if not (isinstance(K, Dense) and isinstance(inner, Selection) and inner.one_to_one):
        return chain(outer, chain(K, inner))
    entries = K.entries if inner.unscaled else K.entries * inner.factors
    if outer.shape[0] > len(entries):
        return chain(outer, Dense(entries, inner.columns, inner.shape[1]))
    if not (isinstance(outer, Selection) and outer.in_order):
        entries = outer.matrix() @ entries
    elif not outer.unscaled:
        entries = outer.factors[:, None] * entries
    return Dense(entries, inner.columns, inner.shape[1])


def written(outer: LinearMap, *blocks: LinearMap) -> Csr:
    """`outer` times the stack of the blocks."""
    return canonical(multiplied(outer.csr, stacked([block.csr for block in blocks], blocks[0].shape[1]), NOISE))


def sharing(A: Csr, indices: Array, indptr: Array) -> Csr:
    """With these very arrays, if they are its pattern."""
    return Csr(A.data, indices, indptr, A.n) if same((A.indices, A.indptr), (indices, indptr)) else A


def contents(K: Any, numbers: bool = True) -> tuple[Any, ...]:
    """What `same` must compare to tell whether two maps are equal, or without `numbers` whether their patterns are."""
    if isinstance(K, Chain | Sum):
        return type(K), *(contents(part, numbers) for part in (K.parts if isinstance(K, Sum) else (K.outer, K.inner)))
    pattern: Any
    if isinstance(K, Sparse):
        pattern, entries = (K.csr.indices, K.csr.indptr), K.csr.data
    elif isinstance(K, Selection | Dense):
        pattern, entries = (K.columns, K.factors) if isinstance(K, Selection) else (K.reads.columns, K.entries)
    elif isinstance(K, Kronecker | Convolution):
        pattern, entries = (), K.entries if isinstance(K, Kronecker) else K.kernel
    else:
        pattern, entries = id(K.operator if isinstance(K, Operator) else K.rows), None
    return type(K), K.shape, pattern, entries if numbers else None


def summed_map(*parts: LinearMap) -> LinearMap:
    """The sum, in which dense blocks and a few further columns, such as an intercept, form one block."""
    blocks = [(part.entries, part.reads.columns) for part in parts if isinstance(part, Dense)]
    width, others = sum(len(columns) for _, columns in blocks), []
    for part in parts:
        if isinstance(part, Selection | Sparse) and len(used := used_columns(part.csr)) <= DENSE_FROM * width:
            blocks.append((to_dense(take_columns(part.csr, used)), used))
        elif not isinstance(part, Dense):
            others.append(part)
    if len(blocks) <= 1:
        return parts[0] if len(parts) == 1 else Sum(list(parts))
    used = np.unique(np.concatenate([columns for _, columns in blocks]))
    overlap = len(used) < sum(len(columns) for _, columns in blocks)
    entries = (np.zeros if overlap else np.empty)((parts[0].shape[0], len(used)))
    for block, columns in blocks:
        index = Selection(np.searchsorted(used, columns), len(used)).index
        if overlap:
            block = denoised(entries[:, index] + block, np.abs(entries[:, index]) + np.abs(block))
        entries[:, index] = block
    merged = Dense(entries, used, parts[0].shape[1])
    return Sum([merged, *others]) if others else merged
