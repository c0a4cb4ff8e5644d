"""The sizes against which residuals are measured. They come from the data and the point, and never from a unit."""

from functools import cached_property

import cython
import numpy as np
from cython.cimports.hpe_solvers.linalg.pointers import Buffers, Size, dot, doubles, empty
from cython.cimports.hpe_solvers.model.term_rows import SQUARED, TermRows, maximum, minimum
from cython.cimports.libc.math import fabs, sqrt

from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.vectors import largest
from hpe_solvers.model.scaling.equilibration import column_weights, typical
from hpe_solvers.model.terms import Model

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
        work, reaches = Buffers(), empty(sum([term.size for term in self._terms]))
        out, inverses, count = doubles(reaches, len(reaches)), 1 / self.columns, cython.cast(Size, 0)
        for term in self._terms:
            rows: TermRows = term.rows
            constants, lengths = work.new_doubles(rows.m), work.new_doubles(rows.m)
            rows.offsets(rows.b, constants)
            rows.multiply(SQUARED, work.keep(inverses, rows.n), lengths)
            for r in range(rows.m):
                if fabs(constants[r]) > 0 and lengths[r] > 0:
                    out[count] = fabs(constants[r]) / sqrt(lengths[r])
                    count += 1
        return reaches[:count].copy()

    @cached_property
    def _typical_distance(self) -> float:
        return typical(self.distances) if len(self.distances) else np.inf

    @cached_property
    def _reach(self) -> Array:
        """How far each entry of y goes within the longest distance."""
        return (largest(self.distances) or np.inf) * self.units

    def magnitudes(self, y: Array, fraction: float = FRACTION_OF_LARGEST) -> Array:
        """|y|, raised where it vanishes, since a row whose summands are all zero has no size of its own."""
        n, work, found = len(y), Buffers(), empty(len(y))
        entry, unit, out = work.keep(y, n), work.keep(self.units, n), doubles(found, n)
        distance: float = self._typical_distance
        of_variable: float = FRACTION_OF_VARIABLE
        most, start = 0.0, cython.cast(Size, 0)
        for j in range(n):
            out[j] = fabs(entry[j]) / unit[j]
            most = maximum(out[j], most)
        # At y = 0 exactly, a constant that is tiny beside the others and tiny in itself is a zero that was rounded.
        of_largest: float = fraction * (most or min(distance, 1.0))
        length: Size
        for length in self.lengths.tolist():
            if not 0 <= length <= n - start:
                raise ValueError(f"The variables do not fit a point of {n:,} entries.")
            # The cap keeps the large entries of a variable in mixed units from excusing its small ones.
            equilibrated = minimum(of_variable * sqrt(dot(out + start, out + start, length) / length), distance)
            as_given = of_variable * sqrt(dot(entry + start, entry + start, length) / length)
            for j in range(start, start + length):
                least = maximum(minimum(equilibrated * unit[j], as_given), of_largest * unit[j])
                out[j] = maximum(fabs(entry[j]), least)
            start += length
        return found

    @property
    def typical_point(self) -> Array:
        """For each entry of y, the typical distance that the data names, or zero if it names none."""
        return self.units * (self._typical_distance if len(self.distances) else 0.0)

    def root_mean_squares(self, y: Array) -> Array:
        """For each entry of y, that of its variable."""
        owners = np.arange(len(self.lengths)).repeat(self.lengths)
        return np.sqrt(np.bincount(owners, y * y)[owners] / self.lengths[owners])

    def within_reach(self, y: Array) -> Array:
        """|y|, but no further from zero than any distance that the data names."""
        return np.minimum(np.abs(y), self._reach)

    def credible(self, magnitudes: Array) -> Array:
        """The magnitudes, capped by what the data explains, so that a distant point does not raise any allowance."""
        return np.minimum(magnitudes, FURTHEST * self._reach)
