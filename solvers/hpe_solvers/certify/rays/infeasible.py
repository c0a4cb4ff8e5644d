"""The Farkas certificate of primal infeasibility.

Every feasible y has ⟨xᵢ, Kᵢy + bᵢ⟩ ≤ σᵢ(xᵢ), where σᵢ is the support function of the term's domain. Their
sum is ⟨d, y⟩ ≤ −margin, with d = ΣKᵢᵀxᵢ. That is a contradiction if d = 0 and the margin is positive.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hpe_solvers.certify.rays.exactness import MIN_MARGIN, RayTest, rounding, stack
from hpe_solvers.linalg.arrays import Array, join, norm
from hpe_solvers.linalg.correction import Corrector
from hpe_solvers.linalg.maps.transposed import Transposed
from hpe_solvers.model.atoms import Set
from hpe_solvers.model.recession import domain
from hpe_solvers.model.scaling import Scaling
from hpe_solvers.model.scaling.coordinates import Coordinates


class Conflict(RayTest):
    """The test of a Farkas certificate x: the stacked multipliers of the terms whose domain is restricted."""

    has_only_equations = True

    def __init__(self, coordinates: Coordinates, scaling: Scaling) -> None:
        domains = {i: found for i, term in enumerate(coordinates.original.terms) if (found := domain(term))}
        self.domains = {i: term for i, term in domains.items() if term.atom.has_conjugate}
        super().__init__(coordinates, list(self.domains.values()))
        self.corrector, self._b = Corrector(Transposed(self.K)), join([term.b for term, _ in self.parts])
        self._lengths = np.sqrt(self.K.squared.apply(1 / scaling.columns))
        self._is_wide = join([np.full(term.size, term.width > 1) for term, _ in self.parts]) > 0

    def pack(self, multipliers: Sequence[Array]) -> Array:
        return join([multipliers[i] for i in self.domains])

    def unpack(self, x: Array) -> list[Array]:
        """One multiplier for each term of the model."""
        own = {i: at for i, (_, at) in zip(self.domains, self.parts, strict=True)}
        return [x[own[i]].copy() if i in own else np.zeros(term.size) for i, term in enumerate(self.model.terms)]

    def admit(self, x: Array) -> Array:
        x = self.onto_faces(x)
        return join([term.admit(x[at]) for term, at in self.parts])

    def residual(self, x: Array) -> Array:
        return self.K.adjoint(x)

    def is_void(self, x: Array) -> bool:
        return not (x.any() if self.in_cones.any() else self.margin(x))

    def freedom(self, x: Array) -> Array:
        return self.by_piece(np.abs(x))

    def weights(self, x: Array) -> Array:
        """A row without variables is weighed by its part in the margin."""
        weights = np.abs(x) * self._lengths
        if not self._lengths.all():
            parts = np.abs(x * self._b)
            factor = (weights.max(initial=0) or 1.0) / (parts.max(initial=0) or 1.0)
            weights = np.where(self._lengths == 0, factor * parts, weights)
        return self.by_piece(weights)

    def allowance(self, x: Array, linear: float | None, curved: float) -> Array:
        def summands(sizes: Array) -> Array:
            return np.sqrt(self.K.squared.adjoint(sizes * sizes))

        sizes = self.freedom(x)
        if linear:
            return summands(np.where(self._is_wide, curved, linear) * sizes)
        of_sums = 0.0 if linear == 0 else rounding(self.K.pattern.adjoint(1.0 * (x != 0))) * summands(sizes)
        return of_sums + (curved * summands(sizes * self.in_cones) if self.in_cones.any() else np.zeros(self.model.n))

    def margin(self, x: Array) -> float:
        """Σ⟨xᵢ, bᵢ⟩ − σᵢ(xᵢ), or 0 if that is not clearly positive."""
        parts = join([np.append(x[at] * term.b, -term.conjugate(x[at])) for term, at in self.parts])
        return float(parts.sum()) if parts.sum() > MIN_MARGIN * np.abs(parts).sum() else 0.0

    def excluded_distance(self, x: Array) -> float:
        """No feasible point has a smaller norm."""
        return float(np.divide(self.margin(x), norm(np.abs(self.residual(x)) + self.allowance(x, None, 0.0))))

    def is_robust(self, x: Array) -> bool:
        weights = self.freedom(x) * self.row_sizes(x)
        weights /= join([np.full(term.size, term.width) for term, _ in self.parts])
        in_cones = weights[self.in_cones].sum()
        return self.margin(x) > MIN_MARGIN * weights.sum() + (in_cones and self.perturbation(x, x) * in_cones)

    def row_sizes(self, x: Array) -> Array:
        """Each row's size at the distance from the centre at which the furthest set of the conflict lies."""
        lengths, b, distances = self._centred
        return self.by_piece(lengths * distances[x != 0].max(initial=0) + np.abs(b))

    @cached_property
    def _centred(self) -> tuple[Array, Array, Array]:
        """In the centred model, each row's equilibrated length, its constant, and the distance to its set."""
        terms = [domain(self.coordinates.model.terms[i]) for i in self.domains]
        sets = [(term, term.atom) for term in terms if term and isinstance(term.atom, Set)]
        K = self.K if self.coordinates.is_identity else stack([term.K for term, _ in sets], self.model.n)
        lengths, b = np.sqrt(K.squared.apply(1 / self.coordinates.scaling.columns)), join([term.b for term, _ in sets])
        missed = b - join([atom.project(term.batch(term.b)).ravel() for term, atom in sets])
        return lengths, b, np.divide(np.abs(missed), lengths, out=np.zeros(len(b)), where=lengths > 0)

    def names(self, x: Array) -> list[str]:
        """The user's names for the constraints in the conflict, largest contribution first."""
        return self.model.names(self.unpack(self.weights(x) * (x != 0)))
