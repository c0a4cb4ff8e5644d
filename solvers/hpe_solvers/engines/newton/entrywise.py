"""The reduced Newton system of a model whose atoms act entry by entry, so that J and W are diagonal.

It is solved by Cholesky's method on the free unknowns, or by a sparse LDLᵀ whose one pattern serves every active set.
"""

from typing import Any

import cython
import numpy as np
from cython import cast, pointer
from cython.cimports.hpe_solvers.engines.newton.conditions import Conditions, Trial
from cython.cimports.hpe_solvers.engines.newton.step import StepEquations
from cython.cimports.hpe_solvers.linalg.factorisations.supernodal import Ldl
from cython.cimports.hpe_solvers.linalg.maps.products import Csr
from cython.cimports.hpe_solvers.linalg.pointers import Doubles, Size, copied, item, store
from cython.cimports.hpe_solvers.linalg.scratch import Scratch
from cython.cimports.hpe_solvers.linalg.triangles import add_part, factorise, rescale, substitute
from cython.cimports.hpe_solvers.model.term_rows import TermRows
from cython.cimports.libc.math import INFINITY

from hpe_solvers.linalg import costs
from hpe_solvers.linalg.arrays import join
from hpe_solvers.linalg.factorisations.ldl import ORDERING, PANEL_WORK, ldl_costs
from hpe_solvers.linalg.factorisations.symbolic import analyse
from hpe_solvers.linalg.maps.csr import rows_of

# On small matrices, BLAS takes about twice as long for a multiply-add as on large ones.
BLOCKED = cython.declare(cython.double, 2 * costs.BLOCKED)


def is_entrywise(conditions: Conditions) -> bool:
    return conditions.model.is_explicit and all([rows.atom.elementwise for rows in conditions.kept.parts])  # noqa: C419


class Entrywise(StepEquations):
    def __init__(self, conditions: Conditions, sparse_from: float, most: float) -> None:
        """A step may cost the `most`. A sparse factorisation is considered if the dense one exceeds `sparse_from`."""
        StepEquations.__init__(self, conditions, 0.0)
        self._weights, self._place, self._store = (
            self.new_doubles(conditions.m),
            self.new_sizes(conditions.n),
            Scratch(),
        )
        self.delta, self.is_factored = 0.0, False
        self._hessian: Any = conditions.model.hessian().matrix if conditions.model.has_forms else None
        self._sparse_from, self._sparse_cost, self._most = sparse_from, INFINITY, most

    def linearise(self, trial: pointer[Trial], delta: float, work: Scratch) -> cython.int:
        """Whether the step is affordable. While it `is_factored`, the last factor stays if the matrix does."""
        n, m, depth, metric = self.conditions.n, self.conditions.m, work.depth, self.conditions._metric
        slopes, starts = work.take(m), self.conditions.kept.starts
        count: Size = 0
        for i in range(self.conditions.kept.count):
            self._write_slopes(
                cast(TermRows, item(self.conditions.kept.parts, i)), starts[i], trial, slopes + starts[i]
            )
        self.is_factored &= delta == self.delta
        for i in range(m):
            self.is_factored &= slopes[i] == self.slopes[i]
            self.slopes[i] = slopes[i]
        work.release(depth)
        if self.is_factored:
            return True
        self.delta = delta
        self.find_fixed()
        for i in range(m):
            is_kept: cython.bint = self.slopes[i] < 1 and not self.fixing[i]
            rest = 1 - self.slopes[i]
            self._weights[i] = rest / (self.slopes[i] + delta * metric[i] * rest) if is_kept else 0.0
        for j in range(n):
            self._place[j] = -1 if self.squares[j] else count
            count += self._place[j] >= 0
        self.cost = 1.0 * count * count * (1 + BLOCKED * count / 6)
        for i in range(self.conditions.kept.count):
            self.cost += self._gram_cost(cast(TermRows, item(self.conditions.kept.parts, i)), self._weights + starts[i])
        if self.cost > self._sparse_from and not self._is_analysed:
            with cython.gil:
                self._analyse()
        self._is_sparse = self.cost > max(self._sparse_from, self._sparse_cost)
        self.cost = self._sparse_cost if self._is_sparse else self.cost
        return self.cost <= self._most

    def _write_slopes(self, rows: TermRows, first: Size, trial: pointer[Trial], out: Doubles) -> cython.int:
        m, t = rows.m, self.conditions._steps + first
        if rows.kernel is None:
            with cython.gil:
                return store(
                    _slopes(rows.atom, copied(trial.v + first, m), copied(t, m), copied(trial.u + first, m)), out, m
                )
        rows.kernel.second_derivative(trial.u + first, out)
        for r in range(m):
            out[r] = 1 / (1 + t[r] * out[r])
        return 0

    def _gram_cost(self, rows: TermRows, weights: Doubles) -> float:
        free, total = 1.0 * (rows.n - self.fixed), 0.0
        for r in range(rows.m):
            if weights[r]:
                stored = rows._reads.m if rows.csr is None else rows.csr.starts[r + 1] - rows.csr.starts[r]
                total += free * (1 + BLOCKED * free / 2) if 3 * stored > free else stored * stored * free / rows.n
        return total

    def _analyse(self) -> cython.int:
        """The unknowns of [∇²q + δI, Kᵀ; K, −1/W] are dy and the rows. Those of a selection join the diagonal."""
        self._is_analysed, size = True, self.conditions.n
        self._matrices = [None if rows.is_selection else rows.K.csr for rows in self.conditions.kept.parts]
        rows: Any = []
        columns: Any = []
        if self._hessian is not None:
            is_upper = self._hessian.indices > (own := rows_of(self._hessian))
            rows, columns = [own[is_upper]], [self._hessian.indices[is_upper]]
        for A in filter(None, self._matrices):
            rows, columns, size = [*rows, size + rows_of(A)], [*columns, A.indices], size + A.m
        if ORDERING * sum(map(len, rows)) > self._most:
            return 0
        places = np.arange(size)
        rows, columns = join([places, *rows]), join([places, *columns])
        if (structure := analyse(size, rows, columns, self._most / PANEL_WORK)) is not None:
            self._ldl = Ldl(structure, rows, columns, np.where(places < self.conditions.n, 1.0, -1.0))
            self._sparse_cost = sum(ldl_costs(structure)) + 2 * len(rows)
        return 0

    def _factor_dense(self, work: Scratch) -> cython.int:
        n, m, count, place = self.conditions.n, self.conditions.m, self.conditions.n - self.fixed, self._place
        self._store.release(0)
        self._root, weights, units = self._store.zeros(count * count), work.take(m), work.take(count)
        for r in range(m):
            weights[r] = self._weights[r] * self.conditions._rows[r] ** 2
        for i in range(self.conditions.kept.count):
            own = weights + self.conditions.kept.starts[i]
            cast(TermRows, item(self.conditions.kept.parts, i)).add_gram(own, place, count, self._root, work)
        if self._hessian is not None:
            add_part(self._hessian, 1.0, place, count, self._root)
        for j in range(n):
            if place[j] >= 0:
                units[place[j]] = self.conditions._units[j]
        rescale(self._root, units, count)
        for j in range(count):
            self._root[j * (count + 1)] += self.delta
        return factorise(self._root, count) > 0

    def _factor_sparse(self, work: Scratch) -> cython.int:
        """A fixed unknown and an inactive row keep their places, with zeros off the diagonal."""
        n, scale, diagonal = self.conditions.n, self.conditions._rows, work.take(self._ldl.entries)
        units, values, node = work.take(n), diagonal + self._ldl.n, self.conditions.n
        for j in range(n):
            units[j], diagonal[j] = (self.conditions._units[j], self.delta) if self._place[j] >= 0 else (0.0, 1.0)
        for j in range(0 if self._hessian is None else n):
            for k in range(self._hessian.starts[j], self._hessian.starts[j + 1]):
                entry = units[j] * self._hessian.values[k] * units[self._hessian.columns[k]]
                if self._hessian.columns[k] == j:
                    diagonal[j] += entry
                elif self._hessian.columns[k] > j:
                    values[0] = entry
                    values += 1
        for i in range(self.conditions.kept.count):
            first, is_selection = (
                self.conditions.kept.starts[i],
                cast(TermRows, item(self.conditions.kept.parts, i)).is_selection,
            )
            A = (
                cast(cython.p_void, cast(TermRows, item(self.conditions.kept.parts, i)).csr)
                if is_selection
                else item(self._matrices, i)
            )
            starts, columns, entries = cast(Csr, A).starts, cast(Csr, A).columns, cast(Csr, A).values
            for r in range(cast(Csr, A).m):
                weight = self._weights[first + r]
                if is_selection:
                    diagonal[columns[r]] += weight * (scale[first + r] * entries[r] * units[columns[r]]) ** 2
                    continue
                diagonal[node], factor, node = -1 / (weight or 1.0), scale[first + r] if weight else 0.0, node + 1
                for k in range(starts[r], starts[r + 1]):
                    values[k] = factor * entries[k] * units[columns[k]]
            values += 0 if is_selection else cast(Csr, A).nnz
        return not self._ldl.factor(diagonal, 0.0)

    def solve_reduced(self, b: Doubles, c: Doubles, dy: Doubles, xi: Doubles, work: Scratch) -> cython.int:
        if not self.is_factored:
            self.is_factored = self._factor_sparse(work) if self._is_sparse else self._factor_dense(work)
            if not self.is_factored:
                return False
        n, m, count, starts = (
            self.conditions.n,
            self.conditions.m,
            self.conditions.n - self.fixed,
            self.conditions.kept.starts,
        )
        x, node, nodes = work.zeros(n + m), self.conditions.n, work.indices(m)
        for i in range(self.conditions.kept.count):
            has_nodes: cython.bint = (
                self._is_sparse and not cast(TermRows, item(self.conditions.kept.parts, i)).is_selection
            )
            for r in range(starts[i], starts[i + 1]):
                nodes[r], xi[r] = node if has_nodes else -1, 0.0 if has_nodes else self._weights[r] * c[r]
                if has_nodes:
                    x[node], node = c[r] if self._weights[r] else 0.0, node + 1
        self.conditions.add_adjoint(xi, b, work)
        for j in range(n):
            if self._place[j] >= 0:
                x[j if self._is_sparse else self._place[j]] = b[j]
        if self._is_sparse:
            self._ldl.solve(x)
        else:
            substitute(self._root, count, x, False)
            substitute(self._root, count, x, True)
        for j in range(n):
            dy[j] = x[j if self._is_sparse else self._place[j]] if self._place[j] >= 0 else 0.0
        self.conditions.multiply(dy, xi, work)
        for r in range(m):
            xi[r] = x[nodes[r]] if nodes[r] >= 0 else self._weights[r] * (xi[r] - c[r])
        return True


def _slopes(atom: Any, v: Any, t: Any, u: Any) -> Any:
    with np.errstate(all="ignore"):
        return atom.prox_derivative(v, t, u).explicit().diagonal
