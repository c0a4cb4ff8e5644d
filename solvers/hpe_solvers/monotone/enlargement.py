"""Points in the graph of an ε-enlargement (5), and the transportation formula, Theorem 2.2."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from hpe_solvers.arrays import Array
from hpe_solvers.monotone import given

Inner = Callable[[Array, Array], float]


def euclidean(u: Array, v: Array) -> float:
    return float(u @ v)


def length(u: Array, inner: Inner) -> float:
    return max(inner(u, u), 0.0) ** 0.5


class Triple(NamedTuple):
    """value ∈ T^ε(point)."""

    point: Array
    value: Array
    epsilon: float = 0.0


def triple(source: str, found: Sequence, size: int | None = None) -> Triple:
    """What a user's function has returned, checked."""
    if not (isinstance(found, tuple | list) and len(found) in (2, 3)):
        raise ValueError(f"{source} must be (point, value) or (point, value, epsilon), not a {type(found).__name__}.")
    point, value, epsilon = Triple(*found)
    point = given.vector(f"The point of {source}", point, size)
    value = given.vector(f"The value of {source}", value, len(point))
    return Triple(point, value, given.nonnegative(f"The epsilon of {source}", epsilon))


class RunningMean:
    """Theorem 2.2, one triple at a time. Sums are centred on the mean so far, so that ε does not cancel away."""

    def __init__(self, inner: Inner = euclidean) -> None:
        self.inner, self.weight = inner, 0.0

    def add(self, new: Triple, weight: float = 1.0) -> Triple:
        """Return the mean of all so far."""
        first, self.weight = not self.weight, self.weight + weight
        old, share = new if first else self.mean, weight / self.weight
        moved, changed = new.point - old.point, new.value - old.value
        epsilon = (1 - share) * (old.epsilon + share * self.inner(moved, changed)) + share * new.epsilon
        self.mean: Triple = Triple(old.point + share * moved, old.value + share * changed, epsilon)
        return self.mean


def transport(triples: Iterable[Sequence], weights: Sequence[float] | None = None) -> Triple:
    """From triples (zᵢ, vᵢ, εᵢ) with vᵢ ∈ T^εᵢ(zᵢ), their mean with vᵃ ∈ T^εᵃ(zᵃ). Weights need not sum to 1."""
    triples = list(triples)
    shares = np.ones(len(triples)) if weights is None else given.vector("weights", weights, len(triples))
    if np.any(shares < 0) or not shares.any():
        raise ValueError("The transportation formula needs weights of at least 0, and a triple with one above 0.")
    running, size = RunningMean(), len(triple("a triple", triples[0]).point)
    for each, share in zip(triples, shares, strict=True):
        if share:
            running.add(triple("a triple", each, size), float(share))
    return running.mean
