"""A model's terms as one sparse cone program."""

from collections.abc import Sequence

import numpy as np

from hpe_solvers.engines.interior.assembly import Assembly
from hpe_solvers.engines.interior.forms import ConicForms
from hpe_solvers.engines.interior.rescaling import automorphism, cone_sizes, magnitudes
from hpe_solvers.linalg.arrays import Array, join
from hpe_solvers.linalg.maps.csr import diagonal_of, product
from hpe_solvers.linalg.maps.products import Csr
from hpe_solvers.model import Term
from hpe_solvers.model.model_rows import ModelRows


class Program(Assembly):
    def __init__(
        self,
        terms: Sequence[Term],
        columns: Array,
        guess: Array | None = None,
        forms: ConicForms | None = None,
        rows: ModelRows | None = None,
    ) -> None:
        """A `guess` of (y, s, z) sets the scaling in place of the `columns`. The `forms` or `rows` may be known."""
        n, self._terms, conic = len(columns), terms, [term for term in terms if term.atom.has_conic_form]
        self.forms = forms or ConicForms(conic, n)
        super().__init__(rows or ModelRows([term.rows for term in terms], n), self.forms, columns)
        self.is_rescaled = guess is not None
        #: It maps each cone onto itself, before the rows are scaled. None is the identity.
        self._mixing: Csr | None = None
        self.scale(*(() if guess is None else self._around(guess)))

    def _around(self, guess: Array) -> tuple[Array, Array, float]:
        """The factors of the rows, the columns and the objective."""
        forms, G, P, q, h = self.forms, self.G, self.P, self.q, self.h
        y, z = guess[: G.n], guess[G.n + G.m :]
        slope = float(np.abs(q) @ np.abs(y) + y @ P.apply(y) + self.compliance @ (z * z))
        reach = np.fmin(slope / np.abs(q), np.sqrt(slope / diagonal_of(P)))
        columns = magnitudes(G, h, forms.shared_scales, y, z, reach if slope else np.full(G.n, np.inf))
        self._mixing = automorphism(forms.nonlinear, G, h, columns)
        self.G, h[:] = product(self._mixing, G), self._mixing.apply(h)
        rows, slope = 1 / cone_sizes(self.G, h, forms.cones, columns), slope or 1.0
        # The regularisation of an equality assumes that its multiplier is at most about 1.
        rows[: forms.equalities] = np.maximum(rows, np.abs(z) / slope)[: forms.equalities]
        return rows, columns, slope

    @property
    def primal_scale(self) -> Array:
        return self.scales[: self.G.n]

    def unscaled(self, point: Array) -> Array:
        """A (y, s, z) of the path, with y and z as they were before any scaling."""
        point, first = point * self.scales, self.G.n + self.G.m
        return point if self._mixing is None else join([point[:first], self._mixing.adjoint(point[first:])])

    def of_path(self, point: Array, rounds: bool) -> tuple[Array, dict[Term, Array]]:
        """The model's point, and the multipliers of the terms that have rows."""
        y, multipliers = self.reading(self.unscaled(point), rounds)
        return y, {term: x for term, x in zip(self._terms, multipliers, strict=True) if x is not None}
