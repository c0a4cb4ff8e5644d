"""The symbolic analysis of a sparse LDLᵀ factorisation: the order of elimination, the supernodes and their sizes."""

from typing import Any

import cython
import numpy as np
from cython.cimports.hpe_solvers.linalg.maps.products import Csr
from cython.cimports.hpe_solvers.linalg.pointers import Buffers, Ints, Size, Sizes, ints, sizes

from hpe_solvers.linalg.deadline import heed_deadline
from hpe_solvers.linalg.factorisations.ordering import minimum_degree

# A supernode joins its parent if that stores at most this fraction of zeros, plus this many, as blocks are quicker.
ZERO_FRACTION, SPARE_ZEROS = 0.1, 4
# Supernodes with the same rows below them are joined, up to a width of this fraction of those rows.
SIBLING_FRACTION = 0.3
# A wider supernode is cut, as its panel would store a large triangle of zeros and be factored in thin blocks.
MAX_WIDTH = 128
# A column with at most this many entries is quicker to eliminate alone than in a panel.
THIN = 16
# The ordering is slow if the ends of the edges have more neighbours than this, on average.
HUB_DEGREE = 30


def analyse(n: Size, rows: Any, columns: Any, max_work: float = np.inf) -> "Supernodes | None":
    """For symmetric matrices with entries in these places, each of which may be given in either triangle or twice.

    The result is None if a factorisation would take more than `max_work` multiply-adds.
    """
    heed_deadline()
    graph = _graph(n, rows, columns)
    if _is_banded(graph):
        ordering = np.arange(n, dtype=np.intc), np.arange(n + 1, dtype=np.intc)
    else:
        ordering = _order(graph, max_work)
    found = None if ordering is None else Supernodes(graph, *ordering)
    return found if found is not None and found.work <= max_work else None


@cython.cfunc
@cython.exceptval(-1, check=False)
def _is_banded(graph: Csr) -> cython.bint:
    """Whether the given order has next to no fill, which can only lie between a row's first entry and the diagonal."""
    envelope = 0.0
    for i in range(graph.n):
        first = i
        for k in range(graph.starts[i], graph.starts[i + 1]):
            first = min(first, graph.columns[k])
        envelope += i - first
    return envelope <= (1 + ZERO_FRACTION) * graph.nnz / 2


@cython.cfunc
def _order(graph: Csr, max_work: float) -> Any:
    """As `minimum_degree`, which scans a hub's whole list for each of its neighbours that it eliminates.

    So where that is slow, as in a transportation problem, variables with at most two neighbours go first, all at once.
    """
    n, starts, work = graph.n, graph.starts, Buffers()
    scans = 0.0
    for i in range(n):
        scans += cython.cast(cython.double, starts[i + 1] - starts[i]) ** 2
    if scans <= HUB_DEGREE * graph.nnz:
        return minimum_degree(graph, max_work)
    places, is_blocked = np.zeros(n, np.intc), work.new_ints(n)
    place = ints(places, n)
    kept: Size = 0
    for degree in range(3):
        for i in range(n):
            if starts[i + 1] - starts[i] == degree and not is_blocked[i]:
                place[i] = -1
                for k in range(starts[i], starts[i + 1]):
                    is_blocked[graph.columns[k]] = True
    for i in range(n):
        if not place[i]:
            place[i], kept = kept, kept + 1
    if 4 * kept > 3 * n:
        return minimum_degree(graph, max_work)
    edges, count = np.empty((2, graph.nnz), np.intp), cython.cast(Size, 0)
    one = sizes(edges, 2 * graph.nnz)
    other = one + graph.nnz
    for i in range(n):
        neighbours = graph.columns + starts[i]
        if place[i] < 0 and starts[i + 1] - starts[i] == 2:  # its elimination joins its neighbours
            one[count], other[count], count = place[neighbours[0]], place[neighbours[1]], count + 1
        for k in range(starts[i + 1] - starts[i] if place[i] >= 0 else 0):
            if place[neighbours[k]] > place[i]:
                one[count], other[count], count = place[i], place[neighbours[k]], count + 1
    if (rest := _order(_graph(kept, edges[0, :count], edges[1, :count]), max_work)) is None:
        return None
    order = np.append((places < 0).nonzero()[0], (places >= 0).nonzero()[0][rest[0]])
    return order.astype(np.intc), np.append(np.arange(n - kept), n - kept + rest[1]).astype(np.intc)


@cython.cfunc
def _graph(n: Size, rows: Any, columns: Any) -> Csr:
    work, count = Buffers(), cython.cast(Size, len(rows))
    row, column = work.keep_indices(rows, count, n), work.keep_indices(columns, count, n)
    ends, met = work.new_sizes(n + 1), work.new_sizes(n)
    for k in range(count):
        ends[row[k] + 1] += row[k] != column[k]
        ends[column[k] + 1] += row[k] != column[k]
    for i in range(n):
        ends[i + 1] += ends[i]
    indices, indptr = np.empty(ends[n], np.intc), np.zeros(n + 1, np.intc)
    neighbours, starts = ints(indices, ends[n]), ints(indptr, n + 1)
    for k in range(count):
        if row[k] != column[k]:
            neighbours[ends[row[k]]], neighbours[ends[column[k]]] = column[k], row[k]
            ends[row[k]] += 1
            ends[column[k]] += 1
    kept: Size = 0
    for i in range(n):
        for k in range(ends[i - 1] if i else 0, ends[i]):
            if met[neighbours[k]] != i + 1:
                met[neighbours[k]], neighbours[kept] = i + 1, neighbours[k]
                kept += 1
        starts[i + 1] = kept
    return Csr(np.zeros(kept), indices[:kept], indptr, n)  # zeros that are never read take no memory


class Supernodes(Buffers):
    """A supernode is a run of columns of L that is stored as one dense panel: a triangle, and the rows `below` it.

    Supernode s has the columns from `first[s]` to `first[s + 1]`, and column j belongs to `owner[j]`. Column j is
    variable `order[j]`, and `position` is the inverse of that. `work` counts the multiply-adds of a factorisation,
    and `fill` the entries of the panels. The first `thin` supernodes are single columns with few entries.
    """

    def __init__(self, graph: Csr, order: Any, first: Any) -> None:
        n = self.n = graph.n
        self.graph, self.order, self.position = graph, self.new_ints(n), self.new_ints(n)
        self.first, self.owner, self.parent = self.new_ints(n + 1), self.new_ints(n), self.new_ints(n)
        self.below, self.signature = self.new_ints(n), self.new_sizes(n)
        self._partition(ints(order, n), ints(first, len(first)), len(first) - 1)
        self._amalgamate()
        for s in range(self.count):
            width, below = cython.cast(cython.double, self.first[s + 1] - self.first[s]), self.below[s]
            self.work += width * below * (below + width) / 2 + width * width * width / 6
            self.fill += width * (width + below)

    def _partition(self, order: Ints, first: Ints, count: Size) -> cython.int:
        self.count = count
        for s in range(count):
            self.first[s + 1] = first[s + 1]
            for j in range(first[s], first[s + 1]):
                self.order[j], self.position[order[j]], self.owner[j] = order[j], j, s
        return self.visit_rows(cython.NULL, cython.NULL)

    def visit_rows(self, rows: Ints, ends: Sizes) -> cython.int:
        """Find each supernode's parent and count its rows, or append those in ascending order at `rows[ends[s]]`.

        Row i of L has an entry in each supernode on the way from one of the matrix's row up to i's own.
        """
        work, graph = Buffers(), self.graph
        last_row, owner, parent, below = work.new_ints(self.count), self.owner, self.parent, self.below
        for s in range(self.count):
            parent[s], below[s], self.signature[s], last_row[s] = -1, 0, 0, -1
        for i in range(self.n):
            own = owner[i]
            for k in range(graph.starts[self.order[i]], graph.starts[self.order[i] + 1]):
                s = owner[self.position[graph.columns[k]]]
                while s < own and last_row[s] != i:
                    last_row[s], below[s] = i, below[s] + 1
                    if rows:
                        rows[ends[s]] = i
                        ends[s] += 1
                    else:
                        self.signature[s] += i
                    if parent[s] < 0:
                        parent[s] = own
                    s = parent[s]
        return 0

    def _place_thin(self, order: Ints, width: Ints) -> Size:
        """Put first the thin columns that depend on no others, and count them. Their supernodes get a width of 0.

        They are sorted by level in the tree, so that neighbours have like lengths and do not wait for one another.
        """
        work, most = Buffers(), cython.cast(cython.int, THIN)
        level, is_blocked, places = work.new_ints(self.count), work.new_ints(self.count), work.new_ints(self.n + 1)
        for s in range(self.count):
            up, is_thin = self.parent[s], not is_blocked[s] and width[s] + self.below[s] <= most
            if up >= 0:
                level[up], is_blocked[up] = max(level[up], level[s] + width[s]), is_blocked[up] or not is_thin
            if is_thin:
                for j in range(width[s]):
                    places[level[s] + j + 1] += 1
                width[s] = 0
        for j in range(self.n):
            places[j + 1] += places[j]
        for j in range(self.n):
            if not width[self.owner[j]]:
                place = places + level[self.owner[j]] + j - self.first[self.owner[j]]
                order[place[0]] = self.order[j]
                place[0] += 1
        return places[self.n]

    def _amalgamate(self) -> cython.int:
        """Join supernodes into groups, and put the groups in postorder, which keeps related columns together."""
        work, count = Buffers(), self.count
        group, width, sibling = work.new_ints(count), work.new_ints(count), work.new_ints(count)
        zeros = work.new_doubles(count)
        fraction: float = ZERO_FRACTION
        spare: float = SPARE_ZEROS
        sibling_fraction: float = SIBLING_FRACTION
        for s in range(count):
            group[s], width[s], sibling[s] = s, self.first[s + 1] - self.first[s], -1
        order, first = work.new_ints(self.n), work.new_ints(count + 1)
        self.thin = self._place_thin(order, width)
        for s in range(count):
            up = self.parent[s]
            if up < 0 or not width[s]:
                continue
            joined = cython.cast(cython.double, width[s] + width[up])
            added = zeros[s] + zeros[up] + 1.0 * width[s] * (width[up] + self.below[up] - self.below[s])
            other = sibling[up]
            if added <= fraction * joined * (joined / 2 + self.below[up]) + spare:
                group[s], width[up], zeros[up] = up, width[up] + width[s], added
            elif width[s] < sibling_fraction * self.below[s] / 2:
                is_alike = other >= 0 and self.signature[other] == self.signature[s]
                if is_alike and width[other] + width[s] <= sibling_fraction * self.below[s]:
                    group[other], width[s] = s, width[s] + width[other]
                sibling[up] = s

        # A group has a higher number than its members and its descendants. So sizes go up the tree in one pass, …
        columns, groups = work.new_ints(count), work.new_ints(count)
        for s in range(count - 1, -1, -1):
            group[s] = group[group[s]]
        for s in range(count):
            if group[s] == s and width[s]:
                columns[s], groups[s] = columns[s] + width[s], groups[s] + 1
                if self.parent[s] >= 0:
                    columns[group[self.parent[s]]] += columns[s]
                    groups[group[self.parent[s]]] += groups[s]
        # … and in a pass down, each subtree takes the last free places of its parent's.
        free_columns, free_groups, place = work.new_ints(count + 1), work.new_ints(count + 1), work.new_ints(count)
        free_columns[count] = self.n
        for s in range(count):
            free_groups[count] += group[s] == s and width[s] > 0
        total = free_groups[count]
        for s in range(count - 1, -1, -1):
            if group[s] == s and width[s]:
                up = group[self.parent[s]] if self.parent[s] >= 0 else count
                first[free_groups[up]] = free_columns[up]
                place[s] = free_columns[s] = free_columns[up] - width[s]
                free_groups[s] = free_groups[up] - 1
                free_columns[up] -= columns[s]
                free_groups[up] -= groups[s]
        for j in range(self.n):
            if width[self.owner[j]]:
                order[place[group[self.owner[j]]]] = self.order[j]
                place[group[self.owner[j]]] += 1
        cut, widest = work.new_ints(self.n + 1), cython.cast(cython.int, MAX_WIDTH)
        count = self.thin
        for j in range(count + 1):
            cut[j] = j
        for s in range(total):
            while cut[count] < first[s + 1]:
                cut[count + 1] = min(cut[count] + widest, first[s + 1])
                count += 1
        return self._partition(order, cut, count)
