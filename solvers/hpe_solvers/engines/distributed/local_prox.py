"""The client's step: the prox of the terms in memory, in the metric of the workers' rows."""

from collections.abc import Sequence

import numpy as np

from hpe_solvers.certify.residuals import Residuals, examine
from hpe_solvers.engines.splitting.engine import Adaptive
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.maps import LinearMap
from hpe_solvers.model import Model, Term
from hpe_solvers.model.atoms import Square
from hpe_solvers.model.scaling import Scaling
from hpe_solvers.model.scaling.coordinates import Coordinates
from hpe_solvers.model.settings import Settings

# The subproblem is solved to this fraction of the outer tolerance, so that its error does not limit the outer one.
FRACTION_OF_TOL = 1e-2
# The subproblem gets at most this many iterations. The next one is warm-started from its result.
MAX_ITERATIONS = 200


class LocalProx:
    """The operator B = M⁻¹∂f, with M = RᵀR. It keeps the `multipliers` of its last resolvent."""

    R: LinearMap
    start: Array | None

    def __init__(self, terms: Sequence[Term], tol: float) -> None:
        self.terms, self._settings = terms, Settings(tol=FRACTION_OF_TOL * tol)
        self._engine: Adaptive | None = None

    def resolve(self, v: Array, lam: float) -> tuple[Array, Array]:
        distance = Term(Square(), self.R, -self.R.apply(v), np.full(self.R.shape[0], 0.5 / lam))
        found = self._minimise(Model((*self.terms, distance), np.array([len(v)])))
        self.multipliers = found.multipliers[:-1]
        return found.point, (v - found.point) / lam

    def _minimise(self, model: Model) -> Residuals:
        """Solve the subproblem by an inner splitting engine, warm-started from the previous one."""
        scaling, next_check = Scaling(model), 1.0
        engine = self._engine = Adaptive(Coordinates(model, scaling), self._settings, self._engine)
        engine.start(self.start)
        self.start = None
        while engine.step():
            if engine.residual is None or engine.steps < next_check:
                continue
            found, next_check = examine(model, scaling, *engine.read(), mend=True), 1.5 * engine.steps
            if max(found.violation, found.stationarity) <= self._settings.tol or engine.steps >= MAX_ITERATIONS:
                break
        return found
