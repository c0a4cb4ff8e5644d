"""Newton's steps from an answer until its active set has settled, which a derivative needs."""

from collections.abc import Sequence

import numpy as np

from hpe_solvers.certify.optimality import POLISHED_TOL, Criterion
from hpe_solvers.certify.residuals import Residuals, examine
from hpe_solvers.engines.engine import Pause
from hpe_solvers.engines.newton.engine import Newton
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.model import Model
from hpe_solvers.model.scaling import Scaling
from hpe_solvers.model.scaling.coordinates import Coordinates

# Users compare gradients with differences of solutions over steps of 1e-6, so those need this relative residual.
SETTLED = 1e-12
MAX_STEPS = 20


@np.errstate(all="ignore")
def finished(model: Model, scaling: Scaling, y: Array, multipliers: Sequence[Array]) -> Residuals | None:
    """The answer that the steps reach, if it passes the test of a polished one."""
    engine = Newton(Coordinates(model, scaling), y, multipliers)
    engine.start(None)
    while engine.residual > SETTLED and engine.steps < MAX_STEPS and engine.advance(1, Pause(0, 0, 0.0)):
        pass
    residuals = examine(model, scaling, *engine.read(), mend=True)
    error = Criterion(engine.coordinates, scaling, POLISHED_TOL).assess(residuals).error
    return residuals if error <= POLISHED_TOL else None
