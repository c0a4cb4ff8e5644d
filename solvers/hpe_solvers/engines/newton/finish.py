"""Newton's steps from an answer until its active set has settled, which a derivative needs."""

from collections.abc import Sequence

import numpy as np

from hpe_solvers.certify.optimality import POLISHED_TOL, Criterion
from hpe_solvers.certify.residuals import Residuals, examine
from hpe_solvers.engines.engine import Stop
from hpe_solvers.engines.newton.engine import Newton
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.model.scaling import Scaling
from hpe_solvers.model.scaling.coordinates import Coordinates

# Users compare gradients with differences of solutions over steps of 1e-6, so those need this relative residual.
SETTLED = 1e-12
MAX_STEPS = 20


@np.errstate(all="ignore")
def finished(
    coordinates: Coordinates, scaling: Scaling, y: Array, multipliers: Sequence[Array], is_polished: bool
) -> Residuals | None:
    """The answer that the steps reach, if it passes the test of a polished one. None too if a polished one stands."""
    engine = Newton(coordinates, y, multipliers)
    engine.max_steps, schedule = MAX_STEPS, engine.schedule(SETTLED, SETTLED, False)
    engine.start(None)
    while engine.residual > SETTLED and engine.advance(1, schedule) is not Stop.STALLED:
        pass
    if is_polished and not engine.steps:
        return None
    residuals = examine(coordinates.original, scaling, *engine.read(), mend=True)
    return residuals if Criterion(coordinates, scaling, POLISHED_TOL).assess(residuals).error <= POLISHED_TOL else None
