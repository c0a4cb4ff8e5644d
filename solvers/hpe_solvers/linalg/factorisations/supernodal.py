"""The left-looking supernodal LDLᵀ factorisation of a quasi-definite matrix, which needs no pivoting.

The thin columns go first and are right-looking: each subtracts its outer product at places that are found once.
A solve applies them to the vector in place, so only the other columns need a permutation.
"""

from typing import Any

import cython
from cython.cimports.hpe_solvers.linalg.blas import gemm_nt, gemv, trsv
from cython.cimports.hpe_solvers.linalg.factorisations.factors import Factor
from cython.cimports.hpe_solvers.linalg.factorisations.symbolic import Supernodes
from cython.cimports.hpe_solvers.linalg.pointers import Buffers, Doubles, Size, doubles, empty, fill, vector
from cython.cimports.libc.math import fabs

# Panels are factored and applied so many columns at a time, which keeps BLAS fast and the work space small.
PANEL_BLOCK = cython.declare(Size, 16)
BLOCK = cython.declare(Size, 128)
# With fewer multiply-adds than this, a call of BLAS takes longer than a plain loop.
BLAS_FROM = cython.declare(Size, 400)


class Ldl(Factor):
    """For matrices with entries in these places, as in `analyse`, whose pivots have these signs."""

    def __init__(self, structure: Supernodes, rows: Any, columns: Any, signs: Any) -> None:
        n, count, first, work = structure.n, structure.count, structure.first, Buffers()
        self.structure, self.n, self.entries = structure, n, len(rows)
        self.row_start, self.panel_start = self.new_sizes(count + 1), self.new_sizes(count + 1)
        tallest: Size = 0
        for s in range(count):
            width: Size = first[s + 1] - first[s]
            height = width + structure.below[s]
            self.row_start[s + 1], tallest = self.row_start[s] + height, max(tallest, height)
            self.panel_start[s + 1] = self.panel_start[s] + width * height
        # Each panel lists its own columns, and then the rows below them.
        self.rows, self.progress = self.new_ints(self.row_start[count]), self.new_sizes(count)
        for s in range(count):
            self.progress[s] = self.row_start[s]
            for j in range(first[s], first[s + 1]):
                self.rows[self.progress[s]] = j
                self.progress[s] += 1
        structure.visit_rows(self.rows, self.progress)
        self.panels, self.pivots = (
            self.keep(empty(self.panel_start[count]), self.panel_start[count]),
            self.new_doubles(n),
        )
        self.signs, self.permuted, self.gathered = self.new_doubles(n), self.new_doubles(n), self.new_doubles(tallest)
        room = min(BLOCK, tallest) * tallest
        self.scaled, self.update = self.keep(empty(room), room), self.keep(empty(room), room)
        self.relative, self.waiting, self.next_waiting = self.new_ints(n), self.new_ints(count), self.new_ints(count)
        self.places, given = self.new_ints(tallest), work.keep(signs, n)
        for j in range(n):
            self.signs[j] = given[structure.order[j]]

        # The place of each entry in the panels. Entries are sorted by panel, so that one table of its rows serves all.
        row, column = work.keep_indices(rows, self.entries, n), work.keep_indices(columns, self.entries, n)
        self.slots, latest = self.new_sizes(self.entries), work.new_sizes(count)
        for k in range(self.entries):
            s = structure.owner[min(structure.position[row[k]], structure.position[column[k]])]
            self.slots[k], latest[s] = latest[s], k + 1
        for s in range(count):
            height = self.row_start[s + 1] - self.row_start[s]
            for i in range(height):
                self.relative[self.rows[self.row_start[s] + i]] = i
            k = latest[s] - 1
            while k >= 0:
                a, b, earlier = structure.position[row[k]], structure.position[column[k]], self.slots[k] - 1
                i = self.relative[max(a, b)]
                if i >= height or self.rows[self.row_start[s] + i] != max(a, b):
                    raise ValueError(f"The entry ({row[k]}, {column[k]}) was not in the pattern that was analysed.")
                self.slots[k] = self.panel_start[s] + (min(a, b) - first[s]) * height + i
                k = earlier
        self.thin = structure.thin if self.panel_start[count] < 2**31 else 0  # as the targets have 32 bits
        self._find_targets()
        entries = self.thin_entries = self.row_start[self.thin] - self.thin
        self.thin_rows, self.thin_columns = self.new_ints(entries), self.new_ints(entries)
        self.thin_values, self.inverses = self.new_doubles(entries), self.new_doubles(self.thin)
        for s in range(self.thin):
            for k in range(self.row_start[s] + 1, self.row_start[s + 1]):
                self.thin_rows[k - s - 1] = structure.order[self.rows[k]]
                self.thin_columns[k - s - 1] = structure.order[s]

    def _find_targets(self) -> cython.int:
        """The places in the panels of the lower triangle of each thin column's outer product, column by column."""
        work, first, rows = Buffers(), self.structure.first, self.rows
        ends = work.new_sizes(self.thin + 1)
        for s in range(self.thin):
            ends[s + 1] = ends[s] + self.structure.below[s] * (self.structure.below[s] + 1) // 2
        self.targets = self.new_ints(ends[self.thin])
        for s in range(self.structure.count):
            self.waiting[s] = -1
        for s in range(self.structure.count):
            source, height = self.waiting[s], self.row_start[s + 1] - self.row_start[s]
            for i in range(height):
                self.relative[rows[self.row_start[s] + i]] = i
            while source >= 0:
                following, j, end = self.next_waiting[source], self.progress[source], self.row_start[source + 1]
                column = self.panel_start[s] + (rows[j] - first[s]) * height
                for i in range(j, end):
                    self.targets[ends[source] + i - j] = column + self.relative[rows[i]]
                ends[source], self.progress[source] = ends[source] + end - j, j + 1
                if j + 1 == end or rows[j + 1] >= first[s + 1]:
                    self._wait(source)
                    source = following
            if s < self.thin:
                self.progress[s] = self.row_start[s] + 1
                self._wait(s)
        return 0

    def refactor(self, values: Any) -> bool:
        """Factor the matrix with these entries, and return whether each pivot has its sign."""
        values = vector(values)
        entries = doubles(values, self.entries)
        with cython.nogil:
            wrong = self.factor(entries, 0.0)
        return not wrong

    def factor(self, values: Doubles, floor: float) -> Size:
        """Returns how many pivots were zero or had the wrong sign. Each gets its sign, and at least this size."""
        count, first = self.structure.count, self.structure.first
        fill(self.panels, 0.0, self.panel_start[count])
        for k in range(self.entries):
            self.panels[self.slots[k]] += values[k]
        wrong = self._eliminate_thin(floor)
        for s in range(self.thin, count):
            self.waiting[s] = -1
        for s in range(self.thin, count):
            source = self.waiting[s]
            if source >= 0:
                for i in range(self.row_start[s + 1] - self.row_start[s]):
                    self.relative[self.rows[self.row_start[s] + i]] = i
            while source >= 0:
                following = self.next_waiting[source]
                self._subtract(source, s)
                self._wait(source)
                source = following
            wrong += self._factor_panel(s, floor)
            self.progress[s] = self.row_start[s] + first[s + 1] - first[s]
            self._wait(s)
        return wrong

    def _eliminate_thin(self, floor: float) -> Size:
        panels, targets, starts, L = self.panels, self.targets, self.panel_start, self.thin_values
        wrong: Size = 0
        for s in range(self.thin):
            pivot, end = panels[starts[s]], starts[s + 1]
            if not pivot * self.signs[s] > 0:
                pivot, wrong = self.signs[s] * max(fabs(pivot), floor), wrong + 1
            inverse = self.inverses[s] = 1 / pivot
            for j in range(starts[s] + 1, end):
                factor = panels[j] * inverse
                for i in range(j, end):
                    panels[targets[i - j]] -= factor * panels[i]
                L[j - s - 1], targets = factor, targets + end - j
        return wrong

    def _wait(self, s: Size) -> cython.void:
        """Put a finished panel in the queue of the next supernode that it updates."""
        if self.progress[s] < self.row_start[s + 1]:
            target = self.structure.owner[self.rows[self.progress[s]]]
            self.next_waiting[s], self.waiting[target] = self.waiting[target], s

    def _subtract(self, source: Size, target: Size) -> cython.void:
        """Subtract the source's part of LDLᵀ from the target's panel."""
        first, relative, scaled, update = self.structure.first, self.relative, self.scaled, self.update
        width: Size = first[source + 1] - first[source]
        height = self.row_start[source + 1] - self.row_start[source]
        rows, left = self.rows + self.progress[source], self.row_start[source + 1] - self.progress[source]
        L, pivots = self.panels + self.panel_start[source] + height - left, self.pivots + first[source]
        panel, stride = self.panels + self.panel_start[target], self.row_start[target + 1] - self.row_start[target]
        count: Size = 1
        while count < left and rows[count] < first[target + 1]:
            count += 1
        self.progress[source] += count
        places = self.places
        for i in range(left):
            places[i] = relative[rows[i]]
        if width == 1 or width * count * left < BLAS_FROM:
            # Two columns at a time halve the scattered writes.
            for c in range(width - 1, -1, -2):
                one, other = L + c * height, L + max(c - 1, 0) * height
                for j in range(count):
                    column, factor = panel + places[j] * stride, one[j] * pivots[c]
                    if c:
                        second = other[j] * pivots[c - 1]
                        for i in range(j, left):
                            column[places[i]] -= factor * one[i] + second * other[i]
                    else:
                        for i in range(j, left):
                            column[places[i]] -= factor * one[i]
            return
        while count > 0:
            block = min(count, BLOCK)
            for c in range(width):
                for j in range(block):
                    scaled[c * block + j] = L[c * height + j] * pivots[c]
            if places[left - 1] - places[0] == left - 1:  # without a gap there is nothing to scatter
                gemm_nt(left, block, width, -1.0, L, height, scaled, 1.0, panel + places[0] * (stride + 1), stride)
            else:
                gemm_nt(left, block, width, 1.0, L, height, scaled, 0.0, update, left)
                for j in range(block):
                    column = panel + places[j] * stride
                    for i in range(j, left):
                        column[places[i]] -= update[j * left + i]
            L, places, left, count = L + block, places + block, left - block, count - block

    def _factor_panel(self, s: Size, floor: float) -> Size:
        first, height = self.structure.first[s], self.row_start[s + 1] - self.row_start[s]
        width: Size = self.structure.first[s + 1] - first
        panel, pivots = self.panels + self.panel_start[s], self.pivots + first
        wrong: Size = 0
        start: Size = 0
        while start < width:
            block = min(width - start, PANEL_BLOCK)
            if start:
                for c in range(start):
                    for j in range(block):
                        self.scaled[c * block + j] = panel[c * height + start + j] * pivots[c]
                corner = panel + start * height + start
                gemm_nt(height - start, block, start, -1.0, panel + start, height, self.scaled, 1.0, corner, height)
            for j in range(start, start + block):
                column = panel + j * height
                if (j - start) * (height - j) >= BLAS_FROM:
                    for c in range(start, j):
                        self.scaled[c - start] = panel[c * height + j] * pivots[c]
                    earlier = panel + start * height + j
                    gemv(False, height - j, j - start, -1.0, earlier, height, self.scaled, 1.0, column + j)
                else:
                    for c in range(start, j):
                        factor = panel[c * height + j] * pivots[c]
                        for i in range(j, height):
                            column[i] -= factor * panel[c * height + i]
                pivots[j] = column[j]
                if not pivots[j] * self.signs[first + j] > 0:
                    pivots[j], wrong = self.signs[first + j] * max(fabs(pivots[j]), floor), wrong + 1
                factor = 1 / pivots[j]
                for i in range(j + 1, height):
                    column[i] *= factor
            start += block
        return wrong

    def solve(self, x: Doubles) -> cython.int:
        order, z, inverses = self.structure.order, self.permuted, self.inverses
        L, rows, columns = self.thin_values, self.thin_rows, self.thin_columns
        for k in range(self.thin_entries):
            x[rows[k]] -= L[k] * x[columns[k]]
        for j in range(self.thin, self.n):
            z[j] = x[order[j]]
        self._solve_panels(z)
        for j in range(self.thin, self.n):
            x[order[j]] = z[j]
        for s in range(self.thin - 1, -1, -1):
            known = x[order[s]] * inverses[s]
            for k in range(self.row_start[s + 1] - s - 2, self.row_start[s] - s - 1, -1):
                known -= L[k] * x[rows[k]]
            x[order[s]] = known
        return 0

    def _solve_panels(self, z: Doubles) -> cython.void:
        first, gathered = self.structure.first, self.gathered
        for s in range(self.thin, self.structure.count):
            width: Size = first[s + 1] - first[s]
            rows, height = self.rows + self.row_start[s], self.row_start[s + 1] - self.row_start[s]
            panel, own = self.panels + self.panel_start[s], z + first[s]
            if width * height < BLAS_FROM or width == 1:
                for j in range(width):
                    known = own[j]
                    for i in range(j + 1, height):
                        z[rows[i]] -= panel[j * height + i] * known
            else:
                trsv(False, True, width, panel, height, own)
                gemv(False, height - width, width, 1.0, panel + width, height, own, 0.0, gathered)
                for i in range(width, height):
                    z[rows[i]] -= gathered[i - width]
        for j in range(self.thin, self.n):
            z[j] /= self.pivots[j]
        for s in range(self.structure.count - 1, self.thin - 1, -1):
            width = first[s + 1] - first[s]
            rows, height = self.rows + self.row_start[s], self.row_start[s + 1] - self.row_start[s]
            panel, own = self.panels + self.panel_start[s], z + first[s]
            if width * height < BLAS_FROM or width == 1:
                for j in range(width - 1, -1, -1):
                    known = own[j]
                    for i in range(height - 1, j, -1):
                        known -= panel[j * height + i] * z[rows[i]]
                    own[j] = known
            else:
                for i in range(width, height):
                    gathered[i - width] = z[rows[i]]
                gemv(True, height - width, width, -1.0, panel + width, height, gathered, 1.0, own)
                trsv(True, True, width, panel, height, own)
