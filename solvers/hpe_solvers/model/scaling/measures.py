"""The sizes against which residuals are measured. They come from the data and the point, and never from a unit."""

from typing import Any

import cython
from cython import cast
from cython.cimports.hpe_solvers.linalg.averages import geometric_mean, has_nonzero, max_norm, minimum
from cython.cimports.hpe_solvers.linalg.pointers import (
    Buffers,
    Doubles,
    Size,
    copied,
    dot,
    doubles,
    empty,
    item,
    vector,
)
from cython.cimports.hpe_solvers.linalg.scratch import Scratch
from cython.cimports.hpe_solvers.model.model_rows import ModelRows
from cython.cimports.hpe_solvers.model.scaling.equilibration import weigh_columns
from cython.cimports.hpe_solvers.model.term_rows import SQUARED, TermRows
from cython.cimports.libc.math import INFINITY, fabs, sqrt

from hpe_solvers.linalg import tolerances
from hpe_solvers.linalg.arrays import Array

FRACTION_OF_LARGEST = tolerances.FRACTION_OF_LARGEST
# An entry near zero also counts as this fraction of its variable's root mean square.
FRACTION_OF_VARIABLE = cython.declare(cython.double, 0.1)
# Nearly dependent columns can make a solution this many times larger than any distance that the data names.
FURTHEST = cython.declare(cython.double, 1e6)


class Measures(Buffers):
    """A unit of an entry of y is the change that has length 1 after equilibration.

    The `count` distances say how far the equilibrated y must go to cancel each constant that is not zero. Without
    any, the `least`, the `usual` and the `longest` are infinite.
    """

    def __init__(self, model: ModelRows, lengths: Any, columns: Any) -> None:
        """`lengths` are the variables'. Only `equilibrate` writes to the `columns`."""
        self.model, self.n, self.variables = model, model.n, len(lengths)
        self.lengths = self.keep_indices(lengths, self.variables, self.n + 1)
        if sum(lengths.tolist()) != self.n:
            raise ValueError(f"The variables do not fit a point of {self.n:,} entries.")
        self.columns, self.units = self.keep(columns, self.n), self.keep(empty(self.n), self.n)
        self.distances = self.keep(empty(model.m), model.m)
        self.measure(Scratch())

    def equilibrate(self, work: Scratch) -> cython.int:
        return weigh_columns(self.model, self.lengths, self.variables, self.columns, work)

    def measure(self, work: Scratch) -> cython.int:
        depth, inverses = work.depth, work.take(self.n)
        for j in range(self.n):
            inverses[j] = 1 / self.columns[j]
            self.units[j] = sqrt(inverses[j])
        self.count, self.least = 0, INFINITY
        for i in range(self.model.count):
            self._add_distances(cast(TermRows, item(self.model.parts, i)), inverses, work)
        self.usual = geometric_mean(self.distances, self.count, 1.0) if self.count else INFINITY
        self.longest = max_norm(self.distances, self.count) or INFINITY
        work.release(depth)
        return 0

    def _add_distances(self, rows: TermRows, inverses: Doubles, work: Scratch) -> cython.int:
        depth, constants, lengths = work.depth, work.take(rows.m), work.take(rows.m)
        rows.offsets(rows.b, constants)
        if has_nonzero(constants, rows.m):
            rows.multiply(SQUARED, inverses, lengths)
            for r in range(rows.m):
                lengths[r] = (
                    fabs(constants[r]) / sqrt(lengths[r]) if (fabs(constants[r]) > 0) & (lengths[r] > 0) else -1.0
                )
            distances, count, least = self.distances, self.count, self.least
            for r in range(rows.m):
                if not lengths[r] < 0:
                    distances[count], least = lengths[r], min(least, lengths[r])
                    count += 1
            self.count, self.least = count, least
        work.release(depth)
        return 0

    def magnitudes(self, y: Doubles, fraction: float, out: Doubles) -> cython.void:
        """|y|, raised where it vanishes, since a row whose summands are all zero has no size of its own."""
        unit, start = self.units, cast(Size, 0)
        for j in range(self.n):
            out[j] = fabs(y[j]) / unit[j]
        # At y = 0 exactly, a constant that is tiny beside the others and tiny in itself is a zero that was rounded.
        of_largest = fraction * (max_norm(out, self.n) or min(self.usual, 1.0))
        for k in range(self.variables):
            length = self.lengths[k]
            # The cap keeps the large entries of a variable in mixed units from excusing its small ones.
            scaled = minimum(FRACTION_OF_VARIABLE * sqrt(dot(out + start, out + start, length) / length), self.usual)
            as_given = FRACTION_OF_VARIABLE * sqrt(dot(y + start, y + start, length) / length)
            for j in range(start, start + length):
                out[j] = max(of_largest * unit[j], fabs(y[j]), min(scaled * unit[j], as_given))  # a NaN stays first
            start += length

    def cap(self, y: Doubles, is_lenient: cython.bint, out: Doubles) -> cython.void:
        """|y|, but no further from zero than any distance that the data names, or leniently than it could explain.

        So a distant point does not raise any allowance.
        """
        for j in range(self.n):
            out[j] = minimum(fabs(y[j]), (FURTHEST if is_lenient else 1.0) * self.longest * self.units[j])

    def magnitudes_of(self, y: Any) -> Array:
        y, found = vector(y), empty(self.n)
        self.magnitudes(doubles(y, self.n), FRACTION_OF_LARGEST, doubles(found, self.n))
        return found

    def credible(self, y: Any) -> Array:
        y, found = vector(y), empty(self.n)
        self.cap(doubles(y, self.n), True, doubles(found, self.n))
        return found

    def all_distances(self) -> Array:
        return copied(self.distances, self.count)
