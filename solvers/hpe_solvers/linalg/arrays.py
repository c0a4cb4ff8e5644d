"""Type aliases for arrays, and functions that slice, concatenate and measure vectors."""

from abc import ABCMeta
from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Numbers: TypeAlias = Array | float
Matrix: TypeAlias = Any  # a 2-d NumPy array or a SciPy sparse array


class Abstract(ABCMeta):
    """For abstract classes without registered subclasses, so that `isinstance` need not call back into Python."""

    __instancecheck__ = type.__instancecheck__


def spans(lengths: Iterable[int]) -> list[slice]:
    """The slices that vectors of these lengths occupy in their concatenation."""
    return [slice(start, stop) for start, stop in pairwise(accumulate(lengths, initial=0))]


def join(vectors: Sequence[Array]) -> Array:
    """The concatenation of the vectors. A single vector is not copied."""
    if len(vectors) == 1:
        return vectors[0]
    return np.concatenate(vectors) if vectors else np.zeros(0)


def norm(vector: Array) -> float:
    """The Euclidean norm, without the overhead of `np.linalg.norm`."""
    return float(vector.dot(vector)) ** 0.5


def median(values: Array) -> float:
    """Of a vector that is not empty, without the overhead of `np.median`."""
    low, high, values = (len(values) - 1) // 2, len(values) // 2, values.copy()
    values.partition((low, high))
    return (values.item(low) + values.item(high)) / 2


def fit(vectors: Sequence[Array], lengths: Sequence[int]) -> bool:
    """Whether the vectors are finite, and have these lengths."""
    shapes = [np.shape(vector) for vector in vectors]
    return shapes == [(length,) for length in lengths] and all(np.isfinite(vector).all() for vector in vectors)
