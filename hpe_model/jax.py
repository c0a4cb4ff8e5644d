"""A convex problem as a layer for JAX."""

from collections.abc import Sequence
from functools import partial
from hashlib import blake2b
from threading import Lock
from typing import Any

import cvxpy as cp
import numpy as np

from hpe_model.derivatives.layer import Passes
from hpe_solvers.linalg.arrays import Array

try:
    import jax
    import jax.numpy as jnp
except ModuleNotFoundError as error:
    raise ModuleNotFoundError('hpe_model.jax needs JAX. In a clone, run pip install ".[jax]".') from error

__all__ = ["Layer"]

# JAX keeps only arrays between the passes. So a record is found by its inputs, and any but the last few is made again.
RECORDS = 8


class JaxLayer:
    """Takes an array for each of the `parameters`, with or without a batch axis, and gives a tuple of the `variables`.

    Those may include a constraint's `dual_variables`. The options are `smoothing`, `threads`, and those of `solve`.
    """

    def __init__(
        self, problem: cp.Problem, parameters: Sequence[cp.Parameter], variables: Sequence[cp.Variable], **options: Any
    ) -> None:
        self._passes = Passes(problem, parameters, variables, **options)
        self._records: dict[bytes, Array] = {}
        self._lock = Lock()
        self._solution = jax.custom_vjp(lambda *arrays: self._forward(*arrays)[0])
        self._solution.defvjp(self._forward, self._backward)

    def __call__(self, *arrays: Any) -> tuple[jax.Array, ...]:
        arrays = tuple(map(jnp.asarray, arrays))
        batch, dtype = self._passes.batch_shape([each.shape for each in arrays]), jnp.result_type(float, *arrays)
        pairs = zip(arrays, self._passes.parameters, strict=True)
        outputs = self._solution(*(each.astype(dtype).reshape(-1, *parameter.shape) for each, parameter in pairs))
        return tuple(each if batch else each[0] for each in outputs)

    def _forward(self, *arrays: jax.Array) -> tuple[tuple[jax.Array, ...], tuple[jax.Array, ...]]:
        count, dtype = max(map(len, arrays)), arrays[0].dtype
        shapes = tuple(jax.ShapeDtypeStruct((count, *each.shape), dtype) for each in self._passes.variables)
        return _called(self._solve, shapes, arrays), arrays

    def _backward(self, arrays: tuple[jax.Array, ...], gradients: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        return _called(self._pull, tuple(jax.ShapeDtypeStruct(a.shape, a.dtype) for a in arrays), arrays, gradients)

    def _solve(self, arrays: Sequence[Array]) -> tuple[Array, ...]:
        outputs, record = self._passes.forward(arrays)
        with self._lock:
            self._records = dict([*self._records.items(), (_digest(arrays), record)][-RECORDS:])
        return tuple(each.astype(arrays[0].dtype) for each in outputs)

    def _pull(self, arrays: Sequence[Array], gradients: Sequence[Array]) -> tuple[Array, ...]:
        """Each `vmap` has put one more axis in front, which has length 1 in the arrays that it does not map."""
        passes, depth = self._passes, arrays[0].ndim - self._passes.parameters[0].ndim - 1
        mapped = np.broadcast_shapes(*(each.shape[:depth] for each in (*arrays, *gradients)))
        gradients = [np.broadcast_to(each, mapped + each.shape[depth:]) for each in gradients]
        with self._lock:  # the record's factors serve one thread
            record = self._records.get(_digest(arrays))
            record = passes.forward(arrays)[1] if record is None else record
            found = passes.backward(record, gradients, [(*mapped, each.shape[depth]) for each in arrays])
        return tuple(each.astype(arrays[0].dtype) for each in found)


Layer = JaxLayer


def _called(function: Any, shapes: Any, *arguments: Any) -> tuple[jax.Array, ...]:
    """Outside `jit` and `vmap` it is called directly, so that its errors keep their classes."""
    on_host = partial(_on_host, function)
    if any(isinstance(each, jax.core.Tracer) for each in jax.tree.leaves(arguments)):
        return jax.pure_callback(on_host, shapes, *arguments, vmap_method="expand_dims")
    return tuple(jax.device_put(each, next(iter(arguments[0][0].devices()))) for each in on_host(*arguments))


def _on_host(function: Any, *arguments: Any) -> tuple[Array, ...]:
    return function(*jax.tree.map(np.asarray, arguments))


def _digest(arrays: Sequence[Array]) -> bytes:
    digest = blake2b(repr([(each.shape, each.dtype) for each in arrays]).encode())
    for each in arrays:
        digest.update(each.tobytes())
    return digest.digest()
