"""The split for FISTA: min φ(y) + h(y), where φ is smooth and h has a prox in y itself."""

from collections.abc import Callable, Sequence

import numpy as np

from hpe_solvers.engines.splitting.splits.operators import Direct, gram_norm
from hpe_solvers.engines.splitting.splits.split import Separable, TunedSplit, WarmStart
from hpe_solvers.engines.splitting.steps.fista import FistaStepper
from hpe_solvers.engines.splitting.steps.stepper import Stepper
from hpe_solvers.linalg.arrays import Array, join
from hpe_solvers.linalg.maps import Selection, Stack
from hpe_solvers.model import Term
from hpe_solvers.model.costs import atom_cost, step_cost
from hpe_solvers.model.scaling import typical
from hpe_solvers.model.settings import Settings
from hpe_solvers.paper.steps.fista import Fista


def direct_part(terms: Sequence[Term], n: int) -> Direct | None:
    """An h that leaves only smooth terms, with the separable quadratics if it can. None if there is none."""
    nonsmooth = [term for term in terms if term.atom.curvature is None]
    if not all(isinstance(term.K, Selection) for term in nonsmooth):
        return None
    for candidates in ([term for term in terms if term in nonsmooth or Direct.is_quadratic(term)], nonsmooth):
        h = Direct(candidates, n)
        if len(h.others) == len(nonsmooth):
            return h
    return None


class SmoothSplit(TunedSplit):
    algorithm = "fista"
    relaxation = 0.0

    def __init__(
        self, terms: Sequence[Term], h: Direct, columns: Array, settings: Settings, previous: TunedSplit | None
    ) -> None:
        self.h, self.textbook = h, settings.textbook
        self.phi = Separable([term for term in terms if term not in h.terms])
        self.K = Stack([term.K for term in self.phi.terms], len(columns))
        self.columns = columns
        self._stepper: FistaStepper | None = None
        self._first_lam: float = previous.lam if isinstance(previous, SmoothSplit) else 1.0

    @property
    def iteration_cost(self) -> float:
        forms = sum(map(atom_cost, self.phi.terms))
        return step_cost(sum(self.K.shape) / 2, 2 * (self.K.cost + forms))

    @property
    def lam(self) -> float:
        """The latest step size."""
        return self._stepper.lam if self._stepper else self._first_lam

    def resume(self, warm: WarmStart) -> Stepper:
        n, lam = len(warm.y), self.lam
        if self.textbook:
            self.metric = np.ones(n)
            bounds = join([(term.atom.curvature or 0.0) * term.entry_weights for term in self.phi.terms])
            safe = lam = 1 / (gram_norm(self.phi, bounds, self.metric, exact=True) or 1.0)
        else:
            bounds = join([term.atom.hessian_diagonal() * term.entry_weights for term in self.phi.terms])
            self.metric = self._jacobi(self.K.squared.adjoint(bounds))
            # The trace bounds the largest eigenvalue, and the factor allows for error in the estimated diagonal.
            safe = 1e-3 / max(n, 1)
        self._prox, self.method = self.h.prox(), Fista(safe, adapts=not self.textbook)
        self._stepper = FistaStepper(self.phi.compiled(n), self._prox, self.metric, warm.y, lam, self.method)
        return self._stepper

    def _jacobi(self, diagonal: Array) -> Array:
        """The diagonal of φ's Hessian, with a typical value of the model's scale where it is zero."""
        if diagonal.any():
            return self.h.even_out(np.where(diagonal > 0, diagonal, typical(diagonal / self.columns) * self.columns))
        # Without φ, one prox solves for the curved entries if its proximal term is negligible beside their curvature.
        curvature = self.h.curvature
        flat = typical(curvature / self.columns) * self.columns
        return self.h.even_out(np.where(curvature > 0, np.finfo(float).eps * curvature, flat))

    def outputs(self) -> dict[Term, Array]:
        return self.h.rows.parts(self._prox.outputs())

    def read(self, primal_dual: Sequence[Array]) -> tuple[Array, dict[Term, Array]]:
        y, multipliers = primal_dual
        return y, self.h.rows.parts(multipliers)

    def describe(self, name: Callable[[Sequence[Term]], str]) -> list[str]:
        return self.h.describe(self.phi.terms, name)
