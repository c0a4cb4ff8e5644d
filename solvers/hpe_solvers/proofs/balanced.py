"""The bound that other multipliers give, if they make d vanish."""

from collections.abc import Sequence

import numpy as np

from hpe_solvers.arrays import Array
from hpe_solvers.evidence import Evidence, examine
from hpe_solvers.functions.atom import ROUNDING
from hpe_solvers.model import Model
from hpe_solvers.units import Units, curvatures

# The rounding error of a gradient, relative to the curvature times the size of the point.
GRADIENT_ROUNDING = 1e-14


def rounding_of_d(model: Model, evidence: Evidence) -> Array:
    """The size below which each dⱼ is only the rounding of its summands."""
    roots = np.sqrt(curvatures(model.terms, model.n))
    return ROUNDING * np.sqrt(evidence.summands) + GRADIENT_ROUNDING * roots * np.linalg.norm(roots * evidence.point)


def if_balanced(
    model: Model, units: Units, evidence: Evidence, point: Array, multipliers: Sequence[Array | None]
) -> float:
    """The Lagrangian of this point and these multipliers if their d is zero up to rounding, and else −∞."""
    other = examine(model, units, point, multipliers, mend=False, contacts=evidence.contacts)
    balanced = np.all(np.abs(other.d) <= rounding_of_d(model, evidence))
    return other.lagrangian if balanced and np.isfinite(other.lagrangian) else -np.inf
