"""The size below which an objective counts as zero, as an optimum of zero has no relative error."""

import numpy as np

from hpe_solvers.arrays import Array
from hpe_solvers.evidence import Evidence, anchor
from hpe_solvers.functions import Exp, Linear, Logistic, LogSumExp
from hpe_solvers.model import Model, Term
from hpe_solvers.units import Units, row_sizes

# An objective is zero if it is no more than moving each summand by a share would change it.
# The share is tol times this or times tol, whichever is less, and is kept within the limits.
ZERO_SHARE, ZERO_LIMITS = 1e-5, (1e-13, 1e-8)
# The floor is costly. It is not found anew for a size this far above the last, unless so many times in a row.
FAR_ABOVE, MOST_SKIPS = 1e5, 12


class Floor:
    def __init__(self, model: Model, units: Units, tol: float) -> None:
        self.model, self.units = model, units
        self.nudge = float(np.clip(tol * min(tol, ZERO_SHARE), *ZERO_LIMITS))
        self._last, self._skips = np.inf, 0

    def near(self, size: float, evidence: Evidence) -> float:
        """The floor, or 0 if this size is far above what it was a moment ago."""
        self._skips += 1
        if size > FAR_ABOVE * self._last > 0 and self._skips <= MOST_SKIPS:
            return 0.0
        self._last, self._skips = self._noise(evidence), 0
        return self._last

    def _noise(self, evidence: Evidence) -> float:
        magnitudes, pairs = (
            self.units.magnitudes(evidence.point),
            zip(self.model.terms, evidence.multipliers, strict=True),
        )
        parts = (term.summed(_noise_of, x, evidence.point, magnitudes, self.nudge) for term, x in pairs)
        noise, held, slopes = sum(parts, np.zeros(3))
        # A cone program's objective may be one vanishing entry, whose summands are in the constraints. Their
        # multipliers can be needlessly large, so these count for no more than the objective's slopes allow.
        return float(noise + self.nudge * min(held, slopes * magnitudes.max(initial=0)))


def _noise_of(term: Term, x: Array, point: Array, magnitudes: Array, nudge: float) -> Array:
    """The change of the term's value under a nudge; what its multiplier holds, if it is a constraint; its slopes."""
    u = term.argument(point)
    sizes = row_sizes(term, u, magnitudes)
    if term.is_constraint:
        return np.array([0, np.abs(x) @ sizes, 0])
    (s, values), shift = anchor(term, u, x), nudge * sizes
    # Some atoms do not change when all entries of a piece do alike.
    shifts = [shift] if term.width == 1 else [shift, shift * (-1.0) ** np.arange(term.size)]
    changes = np.abs([term.value(s + sign * each) - values for each in shifts for sign in (1, -1)])
    noise = np.where(np.isfinite(changes), changes, 0).max(axis=0).sum() + nudge * np.abs(values).sum()
    if isinstance(term.atom, Exp | Logistic | LogSumExp):  # they near zero without reaching it
        noise += nudge * np.minimum(np.abs(term.value(term.b)), term.weights).sum()
    return np.array([noise, 0, np.abs(term.K.adjoint(x)).sum() if isinstance(term.atom, Linear) else 0])
