"""The interface of a cone in the interior-point method, and the linear rows."""

from typing import Any

import cython
import numpy as np
from cython.cimports.hpe_solvers.linalg.maps.products import Csr
from cython.cimports.hpe_solvers.linalg.pointers import Buffers, Doubles, Ints, Size, fill, sizes
from cython.cimports.libc.math import INFINITY, NAN

from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.costs import SPARSE


class Barrier(Buffers):
    """The `size` rows of Gy + h = s from `first` on, which lie in a cone, with multipliers z in its dual.

    The central path is s ∘ z = μe, where e is the `identity`. Its linearisation at the present `s` and `z` is
    Δz = offset − HΔs, where H is the scaling matrix: diag(z/s) for the orthant.

    The KKT system has the entries of Δy, and then each cone's own `nodes`, from `node` on, whose pivots have these
    `signs`. A cone writes so many `entries` off the diagonal. Vectors of rows or nodes start at the cone's own.
    """

    def __init__(self, G: Csr, first: Size, size: Size) -> None:
        if not 0 <= first <= first + size <= G.m:
            raise ValueError(f"The rows from {first:,} to {first + size:,} are not among the {G.m:,} of the matrix.")
        self.G, self.first, self.size = G, first, size

    def pattern(self, node: Size) -> tuple[Array, Array]:
        """The row and the column in the KKT system of each entry that `linearise` writes."""
        raise NotImplementedError

    def reload(self) -> cython.void:
        """A cone may keep `room` for `copies` of its entries of G, each of which is added to the one in its slot."""
        first = self.G.starts[self.first]
        fill(self.copies, 0.0, self.room)
        for k in range(first, self.G.starts[self.first + self.size] if self.room else first):
            self.copies[self.slots[k - first]] += self.G.values[k]

    def margin(self, v: Doubles) -> float:
        """The largest t for which v − te is in the cone."""
        return NAN

    def linearise(self, diagonal: Doubles, values: Doubles, proximal: float) -> cython.bint:
        """Compute H, add to the whole KKT diagonal and write the entries. False if s or z has left its cone."""

    def aim(self, mu: float, ds: Doubles, dz: Doubles) -> cython.void:
        """Set the offset for this μ, with Mehrotra's second-order correction from (Δs, Δz) unless those are null."""

    def right_side(self, primal: Doubles, eliminated: Doubles, rhs: Doubles) -> cython.void:
        """The right side of the cone's nodes, and a vector whose product with Gᵀ joins that of Δy."""

    def recover(self, solution: Doubles, ds: Doubles, dz: Doubles) -> cython.void:
        """Δz from the solution at the cone's nodes. Δs starts as GΔy plus the primal residual."""

    def inverse_step(self, change: Doubles, is_dual: cython.bint) -> float:
        """The reciprocal of the longest step along this change that keeps s, or z, in its cone."""
        return NAN


@cython.cclass
class LinearRows(Barrier):
    """The first rows of G: equalities, and then inequalities. Equality r may miss by `compliance[r]` times its z.

    The Newton equations of a row are Δs = GΔy + primal + compliance · Δz = target − (s/z)Δz, with Δs = 0 in an
    equality. A row in one variable is eliminated, unless it is an equality without compliance. It uses the entries
    of Δy directly, which lie before the nodes, so these rows need no product with G.
    """

    equalities: Size
    compliance: Doubles
    is_loaded: cython.bint  # whether the KKT system has the entries of G
    rows: Ints  # those that have a node, and then the eliminated ones; the other arrays are in this order
    column: Ints  # of an eliminated row's one entry
    value: Doubles
    ratio: Doubles  # for a node s/z or the compliance, and for an eliminated row the reciprocal
    known: Doubles  # for a node the target, and for an eliminated row the Δz of Δy = 0
    # The arguments of the last `aim` and `right_side`.
    mu: float
    ds: Doubles
    dz: Doubles
    primal: Doubles

    def __init__(self, G: Csr, equalities: Size, size: Size, compliance: Any) -> None:
        super().__init__(G, 0, size)
        self.equalities, self.identity = min(equalities, size), np.ones(size)
        self.identity[:equalities] = 0.0
        self.known, self.ratio, self.rows = self.new_doubles(size), self.new_doubles(size), self.new_ints(size)
        self.column, self.value = self.new_ints(size), self.new_doubles(size)
        self.soften(compliance)
        for r in range(size):
            if not self._is_eliminated(r):
                self.rows[self.nodes] = r
                self.nodes += 1
                self.entries += G.starts[r + 1] - G.starts[r]
        i = self.nodes
        for r in range(size):
            if self._is_eliminated(r):
                self.rows[i], self.column[i] = r, G.columns[G.starts[r]]
                i += 1
        self.signs, self.cost = np.full(self.nodes, -1.0), 20 * SPARSE * size

    @cython.cfunc
    @cython.final
    def _is_eliminated(self, r: Size) -> cython.bint:
        return self.G.starts[r + 1] - self.G.starts[r] == 1 and (r >= self.equalities or self.compliance[r] > 0)

    def pattern(self, node: Size) -> tuple[Array, Array]:
        rows, columns = np.empty((2, self.entries), np.intp)
        row, column, G = sizes(rows, self.entries), sizes(columns, self.entries), self.G
        count: Size = 0
        for i in range(self.nodes):
            for k in range(G.starts[self.rows[i]], G.starts[self.rows[i] + 1]):
                row[count], column[count] = node + i, G.columns[k]
                count += 1
        return rows, columns

    def soften(self, compliance: Any) -> None:
        """Use this array, which the path rescales in place."""
        self.compliance = self.keep(compliance, self.G.m)

    @cython.cfunc
    @cython.nogil
    def reload(self) -> cython.void:
        self.is_loaded = False
        for i in range(self.nodes, self.size):
            self.value[i] = self.G.values[self.G.starts[self.rows[i]]]

    @cython.cfunc
    @cython.nogil
    def margin(self, v: Doubles) -> float:
        least = INFINITY
        for r in range(self.equalities, self.size):
            least = min(least, v[r])
        return least

    @cython.cfunc
    @cython.nogil
    def linearise(self, diagonal: Doubles, values: Doubles, proximal: float) -> cython.bint:
        s, z, starts, ratio, value = self.s, self.z, self.G.starts, self.ratio, self.value
        for i in range(0 if self.is_loaded else self.nodes):
            for k in range(starts[self.rows[i]], starts[self.rows[i] + 1]):
                values[0] = self.G.values[k]
                values += 1
        self.is_loaded = True
        for i in range(self.nodes):
            r = self.rows[i]
            ratio[i] = s[r] / z[r] if r >= self.equalities else self.compliance[r]
            diagonal[self.node + i] -= ratio[i] + proximal
        for i in range(self.nodes, self.size):
            r = self.rows[i]
            ratio[i] = z[r] / s[r] if r >= self.equalities else 1 / self.compliance[r]
            diagonal[self.column[i]] += value[i] * value[i] * ratio[i]
        return True

    @cython.cfunc
    @cython.nogil
    def aim(self, mu: float, ds: Doubles, dz: Doubles) -> cython.void:
        """The targets are left to `right_side`, which saves a pass over the rows."""
        self.mu, self.ds, self.dz = mu, ds, dz

    @cython.cfunc
    @cython.nogil
    def right_side(self, primal: Doubles, eliminated: Doubles, rhs: Doubles) -> cython.void:
        s, z, ds, dz, mu, equalities, rows = self.s, self.z, self.ds, self.dz, self.mu, self.equalities, self.rows
        known, ratio, value, column, of_y = self.known, self.ratio, self.value, self.column, rhs - self.node
        self.primal = primal
        for i in range(self.nodes):
            known[i] = _target(s, z, ds, dz, mu, rows[i]) if rows[i] >= equalities else 0.0
            rhs[i] = known[i] - primal[rows[i]]
        for i in range(self.nodes, self.size):
            target = _target(s, z, ds, dz, mu, rows[i]) if rows[i] >= equalities else 0.0
            known[i] = ratio[i] * (target - primal[rows[i]])
            of_y[column[i]] += value[i] * known[i]

    @cython.cfunc
    @cython.nogil
    def recover(self, solution: Doubles, ds: Doubles, dz: Doubles) -> cython.void:
        known, ratio, dy = self.known, self.ratio, solution - self.node
        for i in range(self.nodes):
            r = self.rows[i]
            ds[r], dz[r] = known[i] + ratio[i] * solution[i] if r >= self.equalities else 0.0, -solution[i]
        for i in range(self.nodes, self.size):
            r, change = self.rows[i], self.value[i] * dy[self.column[i]]
            ds[r], dz[r] = change + self.primal[r] if r >= self.equalities else 0.0, known[i] - ratio[i] * change

    @cython.cfunc
    @cython.nogil
    def inverse_step(self, change: Doubles, is_dual: cython.bint) -> float:
        v, largest = self.z if is_dual else self.s, 0.0
        for r in range(self.equalities, self.size):
            if -change[r] > largest * v[r]:
                largest, self.blocking = -change[r] / v[r], r
        return largest


@cython.cfunc
@cython.nogil
@cython.inline
def _target(s: Doubles, z: Doubles, ds: Doubles, dz: Doubles, mu: float, r: Size) -> float:
    if ds:
        return (mu - ds[r] * dz[r]) / z[r] - s[r]
    return mu / z[r] - s[r] if mu else -s[r]
