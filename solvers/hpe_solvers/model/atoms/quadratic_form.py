"""The quadratic form."""

from dataclasses import field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp

from hpe_solvers.linalg.arrays import Array, Matrix
from hpe_solvers.linalg.costs import MAX_AUXILIARY_COST, SPARSE, STREAMED
from hpe_solvers.linalg.factorisations.factorisation import FACTORINGS, SOLVES, as_part, diagonal_of
from hpe_solvers.linalg.factorisations.factors import Factor
from hpe_solvers.linalg.factorisations.selection import best_factoring
from hpe_solvers.linalg.least_squares.iterative import USUAL_STEPS, iterative_factor
from hpe_solvers.linalg.matrices import dense
from hpe_solvers.linalg.memory import fits
from hpe_solvers.linalg.rounding import Enclosure, gamma
from hpe_solvers.linalg.spectrum import largest_eigenvalue
from hpe_solvers.model.atoms.atom import ROUNDING, Atom, Layout, dots, indicator, lengths


class QuadraticForm(Atom):
    """g(u) = uᵀPu, for a symmetric positive semidefinite P, dense or sparse. A batch has one row."""

    name = "quadratic form"
    stored_name = "quadratic_form"
    uneven_steps = True
    is_quadratic = needs_factorisation = True
    conjugate_bounds = -np.inf, np.inf
    layouts: ClassVar = {"P": Layout.MATRIX}
    P: Matrix
    _last_factor: dict[bytes, Factor] = field(default_factory=dict, init=False, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last_factor": {}}

    @cached_property
    def curvature(self) -> float:
        return 2 * largest_eigenvalue(lambda u: self.P @ u, self.P.shape[0])

    @property
    def cost(self) -> float:
        """The cost of one product with P."""
        return float(SPARSE * self.P.nnz if sp.issparse(self.P) else STREAMED * self.P.size)

    def value(self, u: Array) -> Array:
        return dots(u, self.gradient(u)) / 2

    def gradient(self, u: Array) -> Array:
        return 2 * (self.P @ u.T).T

    def prox(self, v: Array, t: Array) -> Array:
        """(I + 2tP)⁻¹v, by a factorisation that is cached, or by conjugate gradients if that would cost too much."""
        steps = t.tobytes()
        if steps not in self._last_factor:
            self._last_factor.clear()
            self._last_factor[steps] = self._factor(1 / t[0])
        return self._last_factor[steps](v[0] / t[0])[None]

    def _factor(self, shift: Array) -> Factor:
        hessian, budget = [(2.0, as_part(self.P))], MAX_AUXILIARY_COST + SOLVES * USUAL_STEPS * FACTORINGS * self.cost
        if (factoring := best_factoring(hessian, budget)).cost <= budget and fits(factoring.memory):
            return factoring(hessian, shift)
        P, start = self.P, np.zeros(len(shift))
        return iterative_factor(lambda u: 2 * (P @ u) + shift * u, diagonal_of(hessian, shift), start)

    def conjugate(self, x: Array) -> Array:
        if not x.any():
            return np.zeros(len(x))
        u = np.linalg.lstsq(2 * dense(self.P), x.T)[0].T
        in_range = lengths(self.gradient(u) - x) <= ROUNDING * self.curvature * lengths(u)
        return self.value(u) + indicator(in_range)

    def gap(self, u: Array, x: Array) -> Array:
        # The gap is g*(x − ∇g(u)), which needs no solve with P when x is the gradient.
        if not x.any():
            return self.value(u)
        error = x - self.gradient(u)
        if np.all(lengths(error) <= ROUNDING * lengths(x)):
            return np.zeros(len(x))
        return self.conjugate(error)

    def is_valid(self, width: int) -> Array | bool:
        differs = self.P != self.P.T
        return not (differs.nnz if sp.issparse(differs) else differs.any())

    def prox_cost(self, width: int) -> float:
        return self.cost

    def hessian_diagonal(self) -> Array:
        return 2 * np.abs(self.P.diagonal())

    def largest_conjugate(self, box: Enclosure) -> Array:
        """The box holds z, for the multiplier 2Pz, which avoids the inverse of P."""
        at_z, at_sizes, error = self.P @ box.centre[0], abs(self.P) @ box.sizes[0], gamma(2 * box.width)
        return box.centre @ at_z + (2 * box.radius + error * box.sizes) @ at_sizes * (1 + error)
