"""The epigraph of a custom atom, which puts it in a constraint or inside another atom."""

import numpy as np

from hpe_solvers.linalg.arrays import Array, norm
from hpe_solvers.model.atoms.atom import MIN_STEP, Set
from hpe_solvers.model.atoms.custom import CustomAtom

# The bracket of the root search grows by this factor at a time, to cover many orders of magnitude in few calls.
WIDENING = 16.0


class Epigraph(Set):
    """g(u₁, …, uₙ) ≤ u₀."""

    name = "epigraph of a custom atom"
    function: CustomAtom

    @property
    def has_conjugate(self) -> bool:
        return False

    def conjugate(self, x: Array) -> Array:
        raise NotImplementedError("An epigraph is known by its projection alone.")

    def prox(self, v: Array, t: Array) -> Array:
        """A root search for the step at which the atom's prox reaches the boundary."""
        return np.array([self._nearest(row) for row in v])

    def _nearest(self, point: Array) -> Array:
        """The projection is (height + λ, prox of λg), for the λ ≥ 0 that puts it on the graph of g."""
        from scipy.optimize import brentq  # slow to import

        g, height, v = self.function, point[0], point[None, 1:]
        if not np.isfinite(point).all() or (first := g.value(v)[0] - height) <= 0:
            return point

        def excess(step: float) -> float:
            return float(g.value(g.prox(v, np.array([step])))[0] - height - step)

        size = norm(point) or 1.0
        low = high = min(first, size)
        while excess(high) > 0:
            if not (high := WIDENING * high) < size / MIN_STEP:
                raise ValueError(
                    f"The value of the custom atom {g.function.name} is infinite at what its prox returns. "
                    "Let the value allow for rounding at the edge of its domain."
                )
        while (inside := excess(low) <= 0) and low > MIN_STEP * size:
            low, high = low / WIDENING, low
        step = low if inside else brentq(excess, low, high, xtol=np.finfo(float).tiny, disp=False)
        return np.concatenate([[height + step], g.prox(v, np.array([step]))[0]])
