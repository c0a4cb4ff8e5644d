"""Rewrites a function of a symmetric matrix, in which off-diagonal entries appear twice, on the distinct entries."""

from collections.abc import Sequence

import numpy as np

from hpe_solvers.linalg.arrays import Array, norm
from hpe_solvers.linalg.maps import LinearMap, Selection
from hpe_solvers.linalg.tolerances import ROUNDING
from hpe_solvers.model import Term
from hpe_solvers.model.atoms.atom import Atom
from hpe_solvers.presolve.rewrite import Rewrite

# A prox is assumed to preserve symmetry if it does so at a random point at each of these distances.
PROBE_SIZES = (1e-6, 1e-3, 1.0, 1e3, 1e6)


class Folded(Atom):
    """u ↦ g(Ku + b), where KᵀK = scale · I and the prox of g maps range(K) + b into itself. A batch has one row."""

    name = "function of a symmetric matrix"
    term: Term
    K: LinearMap
    scale: float

    def unfolded_prox(self, v: Array, t: float) -> Array:
        return self.term.proximal(self.scale * t)(self.K.apply(v) + self.term.b) - self.term.b

    def multiplier(self, x: Array) -> Array:
        """The multiplier of g that corresponds to the multiplier x of this atom."""
        return self.K.apply(x) / self.scale

    def value(self, u: Array) -> Array:
        return self.term.value(self.K.apply(u[0]) + self.term.b).sum(keepdims=True)

    def prox(self, v: Array, t: Array) -> Array:
        return self.K.adjoint(self.unfolded_prox(v[0], t[0]))[None] / self.scale

    def conjugate(self, x: Array) -> Array:
        own = self.multiplier(x[0])
        return self.term.conjugate(own).sum(keepdims=True) - own @ self.term.b

    def preserves_range(self) -> bool:
        points = np.random.default_rng(0).standard_normal((len(PROBE_SIZES), self.K.shape[1]))
        centre = -self.K.adjoint(self.term.b) / self.scale  # an asymmetric shift matters only near the kinks of g
        images = (
            (size, self.unfolded_prox(centre + size * point, 1.0))
            for size, point in zip(PROBE_SIZES, points, strict=True)
        )
        return all(
            norm(image - self.multiplier(self.K.adjoint(image))) <= ROUNDING * (size + norm(image) + norm(self.term.b))
            for size, image in images
        )


def fold(terms: Sequence[Term]) -> Rewrite | None:
    for term in terms:
        if not isinstance(term.K, Selection) or term.K.one_to_one or term.atom.is_smooth:
            continue
        lengths = term.K.squared.adjoint(np.ones(term.size))
        read = np.flatnonzero(lengths)
        if len(read) and np.ptp(lengths[read]) <= ROUNDING * lengths.max():
            atom = Folded(term, term.K.on(read), float(lengths.max()))
            if atom.preserves_range():
                new = Term(atom, Selection(read, len(lengths)), np.zeros(len(read)), np.ones(1))
                return Rewrite([term], [new], lambda x, atom=atom: [atom.multiplier(x)])
    return None
