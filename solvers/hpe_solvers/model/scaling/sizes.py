"""The sizes against which residuals are measured. They come from the data and the point, and never from a unit."""

from functools import cached_property

import numpy as np

from hpe_solvers.linalg.arrays import Array, join
from hpe_solvers.model.atoms import Box
from hpe_solvers.model.scaling.equilibration import column_weights, typical
from hpe_solvers.model.terms import Model, Term

# Double precision cannot tell a sum from zero below the first fraction of its summands. Iterations leave the second.
ROUNDING_OF_SUMS, FINEST = 2e-15, 1e-13
# An entry near zero counts as a fraction of its variable's root mean square, and of the largest entry of y.
FRACTION_OF_VARIABLE, FRACTION_OF_LARGEST = 0.1, 1e-6
# Nearly dependent columns can make a solution this many times larger than any distance that the data names.
FURTHEST = 1e6


class Scaling:
    """The equilibration of the variables, and the distances that the model's constants name."""

    def __init__(self, model: Model, columns: Array | None = None) -> None:
        """The `columns` of a model that differs only in its shifts serve again."""
        self.lengths, self._terms = model.lengths, [term.stand_in for term in model.terms]
        self.columns = column_weights(self._terms, model.lengths) if columns is None else columns

    @cached_property
    def units(self) -> Array:
        """For each entry of y, the change that has length 1 after equilibration."""
        return self.columns**-0.5

    @cached_property
    def distances(self) -> Array:
        """How far the equilibrated y must go to cancel each constant. Those of zero are left out."""
        constants = join([np.abs(offsets(term, term.b)) for term in self._terms])
        lengths = join([term.K.squared.apply(1 / self.columns) for term in self._terms])
        named = (constants > 0) & (lengths > 0)
        return constants[named] / np.sqrt(lengths[named])

    @cached_property
    def _variables(self) -> tuple[Array, float]:
        """The variable of each entry, and the typical distance."""
        owners = np.arange(len(self.lengths)).repeat(self.lengths)
        return owners, typical(self.distances) if len(self.distances) else np.inf

    def magnitudes(self, y: Array, fraction: float = FRACTION_OF_LARGEST) -> Array:
        """|y|, raised where it vanishes, since a row whose summands are all zero has no size of its own."""
        (owners, distance), scaled = self._variables, np.abs(y) / self.units

        def fraction_of_variable(v: Array) -> Array:
            return FRACTION_OF_VARIABLE * np.sqrt(np.bincount(owners, v * v, len(self.lengths)) / self.lengths)[owners]

        # The cap keeps the large entries of a variable in mixed units from excusing its small ones.
        of_variable = np.minimum(fraction_of_variable(scaled), distance)
        # At y = 0 exactly, a constant that is tiny beside the others and tiny in itself is a zero that was rounded.
        of_largest = fraction * (scaled.max(initial=0) or min(distance, 1.0))
        least = np.maximum(np.minimum(of_variable * self.units, fraction_of_variable(y)), of_largest * self.units)
        return np.maximum(np.abs(y), least)

    @property
    def typical_point(self) -> Array:
        """For each entry of y, the typical distance that the data names, or zero if it names none."""
        return self.units * (typical(self.distances) if len(self.distances) else 0.0)

    def within_reach(self, y: Array) -> Array:
        """|y|, but no further from zero than any distance that the data names."""
        return np.minimum(np.abs(y), (self.distances.max(initial=0) or np.inf) * self.units)

    def credible(self, magnitudes: Array) -> Array:
        """The magnitudes, capped by what the data explains, so that a distant point does not raise any allowance."""
        return np.minimum(magnitudes, FURTHEST * (self.distances.max(initial=0) or np.inf) * self.units)


def offsets(term: Term, u: Array) -> Array:
    """u, measured from the nearest bound of a box, and from zero for any other atom."""
    if not isinstance(term.atom, Box):
        return u
    below, above = u - term.atom.lower, u - term.atom.upper
    nearest = np.where(np.abs(below) < np.abs(above), below, above)
    return np.where(np.isinf(nearest), 0.0, nearest)
