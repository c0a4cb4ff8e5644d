"""The ℓ1 norm of differences along chains, as total variation, whose prox is exact."""

from collections.abc import Sequence

import numpy as np

from hpe_solvers.arrays import Array
from hpe_solvers.functions import L1Norm, TotalVariation
from hpe_solvers.linear import Selection, Sparse
from hpe_solvers.model import Term
from hpe_solvers.rewrites.rewrite import Rewrite


def find_total_variation(terms: Sequence[Term]) -> Rewrite | None:
    """Differences of entries a fixed stride apart: along a vector, or along one axis of an array."""
    for term in terms:
        K = term.K
        if isinstance(term.atom, L1Norm) and isinstance(K, Sparse) and K.is_difference and not term.b.any():
            first, second = K.entries.indices[::2], K.entries.indices[1::2]
            if np.ptp(second - first) == 0 and np.bincount(first).max() == 1:
                return _along_chains(term, first, int(second[0] - first[0]), K.entries.data[1::2])
    return None


def _along_chains(term: Term, first: Array, stride: int, factors: Array) -> Rewrite:
    n = term.K.shape[1]
    touched = np.flatnonzero(term.K.counts[1])
    path = touched[np.argsort(touched % stride, kind="stable")]
    place = np.zeros(n, dtype=int)
    place[path] = np.arange(len(path))
    edges, price = place[first], np.zeros(len(path) - 1)
    price[edges] = term.weights * np.abs(factors)
    new = Term(TotalVariation(price), Selection(path, n), np.zeros(len(path)), np.ones(1))
    return Rewrite([term], [new], lambda x: [-np.cumsum(x)[edges] / factors])
