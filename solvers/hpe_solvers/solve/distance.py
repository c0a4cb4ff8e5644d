"""The d₀ of the paper's bounds: the distance from a textbook run's start to a solution."""

from collections.abc import Callable
from time import perf_counter

import numpy as np

from hpe_solvers.engines.textbook.engine import Textbook
from hpe_solvers.engines.textbook.theory import Theorems
from hpe_solvers.model.scaling import Scaling
from hpe_solvers.model.scaling.coordinates import Coordinates
from hpe_solvers.model.settings import Settings
from hpe_solvers.paper.runs.bounds import Bounds, NotApplicable
from hpe_solvers.solve.result import OPTIMAL
from hpe_solvers.solve.run import Run

# The solution that d₀ is measured to. Its own error is then far below what a plot of the bounds can show.
SOLUTION = Settings(tol=1e-7)


def initial_distance(bounds: Callable[[float], Bounds]) -> float:
    """Solve the run's model again, with the tuned solver. The bounds hold for the distance to any solution."""
    bounds(0.0)  # raises if no theorem applies to the run
    if not isinstance(bounds, Theorems) or (model := bounds.model) is None:
        raise NotApplicable("This result was stored without what is needed to find d₀. Give d0.")
    found = Run(model, SOLUTION, start=np.zeros(model.n)).solve(perf_counter())
    if not found.status.startswith(OPTIMAL):
        raise NotApplicable(f"d₀ is the distance to a solution, but the search for one ended as {found.status}.")
    engine = Textbook(Coordinates(model, Scaling(model)), Settings(textbook=True, **bounds.options))
    engine.start(None)
    multipliers = dict(zip(engine.presolved.terms, found.certificate.multipliers, strict=True))
    return engine.theory.distance(found.certificate.point, multipliers)
