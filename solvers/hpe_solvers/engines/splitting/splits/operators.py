"""The parts of a model that FISTA and the BD methods need: the norm of its coupling, and the terms h on y itself."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from hpe_solvers.engines.splitting.splits.split import Separable
from hpe_solvers.engines.splitting.steps.direct import DirectProx
from hpe_solvers.linalg.arrays import Array, join
from hpe_solvers.linalg.maps import Selection, Stack
from hpe_solvers.linalg.spectrum import MARGIN, largest_eigenvalue
from hpe_solvers.model import Term
from hpe_solvers.model.scaling import curvatures, typical_of_rows
from hpe_solvers.paper.operators.lipschitz import top_eigenvalue


def gram_norm(g: Separable, weights: Array, columns: Array, exact: bool) -> float:
    """The norm of Kᵀ diag(weights) K in the variables √columns · y. Unless `exact`, a slight overestimate."""
    if all(isinstance(term.K, Selection) for term in g.terms):  # the matrix is diagonal
        diagonal = Stack([term.K for term in g.terms], len(columns)).squared.adjoint(weights)
        return float(np.max(diagonal / columns, initial=0)) * (1.0 if exact else MARGIN)
    K, scale, eigenvalue = (
        g.product(len(columns)),
        1 / np.sqrt(columns),
        top_eigenvalue if exact else largest_eigenvalue,
    )
    return eigenvalue(lambda v: scale * K.adjoint(weights * K.apply(scale * v)), len(scale)) if weights.any() else 0.0


def _is_even(batch: Array) -> bool:
    return bool(np.all(batch == batch[:, :1]))


class Direct:
    """h: the terms whose sum has a prox in y itself.

    These are a separable quadratic, and on each entry of y at most one other term.
    """

    def __init__(self, candidates: Sequence[Term], n: int) -> None:
        on_y = [(term, term.K) for term in candidates if isinstance(term.K, Selection)]
        self.quadratics = [term for term, _ in on_y if self.is_quadratic(term)]
        self.curvature = curvatures(self.quadratics, n)
        self.slope = sum((term.K.adjoint(term.gradient(term.b)) for term in self.quadratics), np.zeros(n))
        self.others: dict[Term, Selection] = {}
        taken = np.zeros(n, dtype=bool)
        for term, K in sorted(on_y, key=lambda pair: -pair[0].size):
            if term in self.quadratics or not K.one_to_one or taken[K.index].any():
                continue
            if term.atom.uneven_steps or _is_even(term.batch(self.curvature[K.index] / K.factors**2)):
                self.others[term], taken[K.index] = K, True
        self.terms = [*self.quadratics, *self.others]

    @staticmethod
    def is_quadratic(term: Term) -> bool:
        return isinstance(term.K, Selection) and term.atom.is_separable_quadratic

    def even_out(self, columns: Array) -> Array:
        """The variables' weights, averaged over each piece of a term whose prox takes one step size per piece."""
        columns = columns.copy()
        for term, K in self.others.items():
            if not term.atom.uneven_steps:
                squares = K.factors**2
                columns[K.index] = squares * term.spread(typical_of_rows(term.batch(columns[K.index] / squares)))
        return columns

    @cached_property
    def rows(self) -> Separable:
        """The terms that are not quadratic."""
        return Separable(list(self.others))

    def describe(self, smooth: Sequence[Term], name: Callable[[Sequence[Term]], str]) -> list[str]:
        """The lines of a split into these smooth terms and h."""
        return ["min φ(y) + h(y)", f"φ: {name(smooth)}", f"h: {name(self.terms)}", "F = 0,  B = ∇φ + ∂h"]

    def prox(self) -> DirectProx:
        curvature, slope = (self.curvature, self.slope) if self.quadratics else (None, None)
        columns, factors = (
            join([K.columns for K in self.others.values()]),
            join([K.factors for K in self.others.values()]),
        )
        return DirectProx(len(self.slope), curvature, slope, self.rows.kernel(), columns, factors, self.rows.b)
