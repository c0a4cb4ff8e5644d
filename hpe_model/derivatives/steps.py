"""The derivative of each kind of call that the map from the parameters makes.

| Value | Its change | Its gradient |
|---|---|---|
| an array | an array | an array |
| a linear map | a list of summands, each a list of maps to compose | a list of pairs (l, r), for Σ lrᵀ |
| a term, an atom or the model | `Parts` | any object whose `get` gives a part's gradient |
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from hpe_model.canon.expressions import data, lowering, products
from hpe_model.canon.expressions.reader import oriented
from hpe_model.canon.forms import stacking
from hpe_model.canon.forms.canonical import numbers_of
from hpe_model.derivatives.constants import Differential, Parts, of_constant
from hpe_solvers.linalg.arrays import Array, spans
from hpe_solvers.linalg.maps import Convolution, LinearMap, Selection, Stack, chain, from_matrix
from hpe_solvers.linalg.matrices import dense
from hpe_solvers.model import Term

Arguments = Sequence[Any]
_SAME = Differential(lambda change: change, lambda gradient: gradient)


def of_call(function: Any, arguments: Arguments, k: int) -> Differential:
    """That of function(*arguments) in argument k."""
    if isinstance(function, partial):
        function, arguments, k = function.func, [*function.args, *arguments], len(function.args) + k
    if function in _SLOPES:
        return _entrywise(_SLOPES[function](k, *arguments), arguments[k])
    if function in _ENTRIES:
        return Differential(
            lambda change: [[function(*arguments[:k], change, *arguments[k + 1 :])]],
            lambda pairs: _ENTRIES[function](*map(np.array, zip(*pairs, strict=True)), *arguments),
        )
    if function not in _RULES:
        raise cp.SolverError(f"HPE cannot differentiate this model's use of {function.__name__}. Rewrite that part.")
    return _RULES[function](arguments, k)


def applied(change: list[list[LinearMap]], vector: Array, transposed: bool = False) -> Any:
    """The change of a map, or its adjoint, times a vector."""
    if transposed:
        return sum([reduce(lambda v, K: K.adjoint(v), maps, vector) for maps in change])
    return sum([reduce(lambda v, K: K.apply(v), maps[::-1], vector) for maps in change])


def shaped(gradient: Any, value: Any) -> Any:
    """The gradient in a value that may have been broadcast."""
    return np.reshape(gradient if np.size(value) > 1 else np.sum(gradient), np.shape(value))


def _entrywise(slopes: Any, argument: Any) -> Differential:
    """An infinite slope, as of a root at zero, does not count where nothing depends on it."""

    def times(vector: Any) -> Any:
        return np.where(vector == 0, 0.0, slopes * vector)

    return Differential(times, lambda gradient: shaped(times(gradient), argument))


def _part(key: Any, value: Any = None) -> Differential:
    def pull(gradient: Any) -> Any:
        found = gradient.get(key)
        return found if value is None or sp.issparse(value) else shaped(found, value)

    return Differential(lambda change: Parts({key: change}), pull)


def _between(left: Sequence[LinearMap], right: Sequence[LinearMap]) -> Differential:
    """For a map that is composed with these."""
    return Differential(
        lambda change: [[*left, *maps, *right] for maps in change],
        lambda pairs: [(applied([[*left]], a, True), applied([[*right]], b)) for a, b in pairs],
    )


def _written(arguments: Arguments, k: int) -> Differential:
    outer, *blocks = arguments
    if k == 0:
        return _between([], [Stack(blocks, blocks[0].shape[1])])
    size, rows = blocks[k - 1].shape[0], np.arange(outer.shape[1]) - sum(block.shape[0] for block in blocks[: k - 1])
    return _between([outer, Selection(rows % size, size, 1.0 * (rows // size == 0))], [])


def _product(transposed: bool, arguments: Arguments, k: int) -> Differential:
    K, vector = arguments
    if k == 1:
        return Differential(K.adjoint, K.apply) if transposed else Differential(K.apply, K.adjoint)
    return Differential(
        lambda change: applied(change, vector, transposed),
        lambda gradient: [(vector, gradient) if transposed else (gradient, vector)],
    )


def _entries_at(arguments: Arguments, k: int) -> Differential:
    matrix, rows, columns = arguments
    return Differential(
        lambda change: sp.csr_array(change)[rows, columns],
        lambda gradient: sp.csr_array((gradient, (rows, columns)), matrix.shape),
    )


def _oriented(arguments: Arguments, k: int) -> Differential:
    matrix, transposed = arguments
    return Differential(
        lambda change: oriented(change, transposed),
        lambda gradient: oriented(gradient, transposed) if matrix.ndim == 2 else dense(gradient).ravel(),
    )


def _block_diagonal(arguments: Arguments, k: int) -> Differential:
    weights, *blocks = arguments
    places = spans([P.shape[0] for P in blocks])
    if k == 0:
        return Differential(
            lambda change: Parts(P=stacking.block_diagonal(change, *blocks).P),
            lambda form: np.array([np.vdot(form.block(at), dense(P)) for at, P in zip(places, blocks, strict=True)]),
        )
    only = weights * (np.arange(len(blocks)) == k - 1)
    return Differential(
        lambda change: Parts(P=stacking.block_diagonal(only, *blocks[: k - 1], change, *blocks[k:]).P),
        lambda form: weights[k - 1] * form.block(places[k - 1]),
    )


#: For a function of each entry, its slopes in argument k. At a tie, the later argument is the parameter's bound.
_SLOPES: dict[Any, Callable[..., Any]] = {
    np.multiply: lambda k, a, b: a if k else b,
    np.divide: lambda k, a, b: -a / b**2 if k else 1 / b,
    np.sqrt: lambda k, a: 0.5 / np.sqrt(a),
    np.maximum: lambda k, a, b: 1.0 * (a <= b if k else a > b),
    np.minimum: lambda k, a, b: 1.0 * (a >= b if k else a < b),
}
#: For a map that is made from its entries, their gradient. L and R have the pairs (l, r) as rows.
_ENTRIES: dict[Any, Callable[..., Any]] = {
    Selection: lambda L, R, columns, n, factors: (L * R[:, columns]).sum(axis=0),
    Convolution: lambda L, R, kernel, n: sum(Convolution(b, len(kernel)).adjoint(a) for a, b in zip(L, R, strict=True)),
    lowering.sparse_map: lambda L, R, _, columns, starts, n: (L.repeat(np.diff(starts), 1) * R[:, columns]).sum(axis=0),
    lowering.dense_map: lambda L, R, _, columns, n: (L.T @ R[:, columns]).ravel(),
    products.structured: lambda L, R, A, copies: L.reshape(-1, A.shape[0]).T @ R.reshape(-1, A.shape[1]),
}
_RULES: dict[Any, Callable[[Arguments, int], Differential]] = {
    **dict.fromkeys((lowering.summed_map, lowering.sharing, from_matrix), lambda arguments, k: _SAME),
    **dict.fromkeys((lowering.composed, chain), lambda maps, k: _between(maps[:k], maps[k + 1 :])),
    lowering.written: _written,
    products.image_of: partial(_product, False),
    products.adjoint_of: partial(_product, True),
    products.entries_at: _entries_at,
    oriented: _oriented,
    data.by_keys: lambda arguments, k: _part(arguments[0][k - 1]),
    data.derived: lambda arguments, k: of_constant(*arguments[1:]),
    data.flattened: lambda values, k: Differential(data.flattened, lambda g: g.reshape(values[0].shape, order="F")),
    stacking.with_numbers: lambda arguments, k: _part(arguments[2][k - 3], arguments[k]),
    stacking.block_diagonal: _block_diagonal,
    Term: lambda arguments, k: _part(("atom", "K", "b", "weights")[k]),
    numbers_of: lambda arguments, k: _part(("constant", "epigraphs", "divisors")[k - 2] if k < 5 else k - 5),
}
