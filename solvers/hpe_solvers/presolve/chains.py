"""Total variation and monotonicity constraints, recognised from first differences and given their exact prox."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.maps import Selection, Sparse
from hpe_solvers.linalg.vectors import is_consecutive
from hpe_solvers.model import Term
from hpe_solvers.model.atoms import Atom, L1Norm, Monotone, TotalVariation
from hpe_solvers.presolve.rewrite import Rewrite


class Chains(NamedTuple):
    """Row r of a term is factorsᵣ · (u[linksᵣ + 1] − u[linksᵣ]), where u is y along the path."""

    path: Array
    links: Array | slice
    factors: Array

    def reversed(self) -> "Chains":
        return Chains(self.path[::-1].copy(), np.arange(len(self.path) - 1)[::-1][self.links], -self.factors)

    def spread(self, values: Array) -> Array:
        """A value for each row, as one for each step of the path. It is zero between two chains."""
        spread = np.zeros(len(self.path) - 1, dtype=values.dtype)
        spread[self.links] = values
        return spread

    def rewrite(self, term: Term, atom: Atom) -> Rewrite:
        new = Term(atom, Selection(self.path, term.K.shape[1]), np.zeros(len(self.path)), np.ones(1))
        return Rewrite([term], [new], lambda x: [-np.cumsum(x)[self.links] / self.factors])


def find_total_variation(terms: Sequence[Term]) -> Rewrite | None:
    """The ℓ1 norm of differences."""
    for term in terms:
        if isinstance(term.atom, L1Norm) and (chains := _chains(term)):
            return chains.rewrite(term, TotalVariation(chains.spread(term.weights * np.abs(chains.factors))))
    return None


def find_monotone(terms: Sequence[Term]) -> Rewrite | None:
    """Differences that must all have one sign."""
    for term in terms:
        if not ((ends := term.atom.bounds) and (chains := _chains(term))):
            continue
        positive, negative = (ends[0] == 0) & np.isinf(ends[1]), (ends[1] == 0) & np.isinf(ends[0])
        rises = np.sign(chains.factors) * (1.0 * positive - negative)
        if rises[0] and np.all(rises == rises[0]):
            chains = chains if rises[0] > 0 else chains.reversed()
            return chains.rewrite(term, Monotone(chains.spread(np.ones(term.size, dtype=bool))))
    return None


def _chains(term: Term) -> Chains | None:
    """Differences of entries a fixed stride apart: along a vector, or along one axis of an array."""
    K = term.K
    if not (isinstance(K, Sparse) and K.is_difference) or term.b.any():
        return None
    first, second = K.csr.indices[::2], K.csr.indices[1::2]
    stride = int(second[0] - first[0])
    if np.any(second - first != stride):
        return None
    if stride == 1 and is_consecutive(first):
        return Chains(np.arange(first[0], second[-1] + 1), slice(0, term.size), K.csr.data[1::2])
    if np.bincount(first).max() > 1:
        return None
    touched = np.flatnonzero(K.counts[1])
    path = touched if stride == 1 else touched[np.argsort(touched % stride, kind="stable")]
    place = np.zeros(K.shape[1], dtype=int)
    place[path] = np.arange(len(path))
    return Chains(path, place[first], K.csr.data[1::2])
