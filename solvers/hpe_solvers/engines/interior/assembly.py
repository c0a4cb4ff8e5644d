"""The numbers of a model's cone program, and the map from its solution back to the model's terms."""

from typing import Any

import cython
import numpy as np
from cython import cast
from cython.cimports.hpe_solvers.engines.interior.scaling import extend_scaling, nonzero_median, solution_size
from cython.cimports.hpe_solvers.linalg.maps.patterns import FixedProduct
from cython.cimports.hpe_solvers.linalg.maps.products import Csr
from cython.cimports.hpe_solvers.linalg.pointers import (
    Buffers,
    Doubles,
    Ints,
    add_multiple,
    copied,
    copy,
    doubles,
    empty,
    fill,
    item,
    store,
)
from cython.cimports.hpe_solvers.linalg.scratch import Scratch
from cython.cimports.hpe_solvers.model.model_rows import ModelRows
from cython.cimports.hpe_solvers.model.term_rows import PLAIN, SQUARED, TermRows
from cython.cimports.hpe_solvers.presolve.prox_outputs import Copies
from cython.cimports.libc.float import DBL_MIN
from cython.cimports.libc.math import fabs, sqrt

# After scaling, a prox with this step rounds nearly active bounds and near zeros, and barely moves other entries.
FINAL_PROX_STEP = cython.declare(cython.double, 1e-4)


class Assembly(Buffers):
    """min yᵀPy/2 + ⟨q, y⟩ subject to Gy + h + compliance · z = s, with s in the cones and z its multiplier.

    The data is scaled, and y has the auxiliary variables after the model's n. The `scales` undo that for (y, s, z).
    """

    def __init__(self, model: ModelRows, forms: Any, columns: Any) -> None:
        """`forms` are the `ConicForms` of the terms that have one. The other terms are linear, or quadratic forms.

        `columns` are the weights that equilibrate y. They and the terms' numbers may change in place.
        """
        self.model, self.n, self._columns, self._S = model, model.n, self.keep(columns, model.n), forms.S
        n, m, maps, varies = forms.unknowns, self._S.m, [], [False]
        self._starts, own = self.new_sizes(model.count), iter(zip(forms.starts, forms.added, strict=True))
        for i, rows in enumerate(model.parts):
            self._starts[i], added = next(own) if rows.atom.has_conic_form else (-1, None)
            if self._starts[i] >= 0:
                maps += [rows.K.csr] if added is None else [rows.K.csr, added]
                varies += ["K" in rows.places] + [False] * (added is not None)
        self._product, self._hessian = FixedProduct(forms.S, maps, n, varies), model.hessian()
        G, H = self._product.matrix, self._hessian.matrix
        self.G = Csr(empty(G.nnz), G.indices, G.indptr, n) if not any(varies) else G
        self.P = Csr(empty(H.nnz), H.indices, np.append(H.indptr, np.full(n - H.m, H.nnz, np.intc)), n)
        self.q, self.h, self.compliance, self.scales = empty(n), empty(m), empty(m), empty(n + 2 * m)
        self._q, self._h, self._compliance = doubles(self.q, n), doubles(self.h, m), doubles(self.compliance, m)
        self._scales, self._cones = doubles(self.scales, n + 2 * m), self.keep_indices(forms.cones, m, m)
        self._constants = self.keep(forms.constants.copy(), 2 * m + n - self.n)
        self._equalities, self._linear_rows = forms.equalities, forms.linear_rows
        # The bounds and sparsifying terms that act directly on y.
        exact = [i for i, rows in enumerate(model.parts) if rows.is_selection and (rows.is_box or rows.atom.sparsifies)]
        self._copies = Copies([model.parts[i] for i in exact], [model.starts[i] for i in exact], self.n, model.m)
        self._prox_step = FINAL_PROX_STEP
        self.assemble(Scratch())

    def follow(self, numbers: Any, targets: Any, sources: Any, factors: Any) -> None:
        """Take some constants from the numbers of a `VaryingModel`, as `ConicForms.sources` says."""
        self._varying, self._numbers = len(targets), self.keep(numbers, len(numbers))
        self._targets = self.keep_indices(targets, self._varying, 2 * self.G.m + self.G.n - self.n)
        self._sources = self.keep_indices(sources, self._varying, len(numbers))
        self._factors = self.keep(factors, self._varying)

    def assemble(self, work: Scratch) -> cython.int:
        """The data before scaling, from the terms' present numbers and their Hessian as of its last `refresh`."""
        n, m, added, depth, constants = self.G.n, self.G.m, self.G.n - self.n, work.depth, self._constants
        for k in range(self._varying):
            number = self._numbers[self._sources[k]]
            is_compliance: cython.bint = self._targets[k] >= m + added
            constants[self._targets[k]] = self._factors[k] / number if is_compliance else self._factors[k] * number
        if self.G is self._product.matrix:
            self._product.refresh(work)
        else:
            copy(self._product.matrix.values, self.G.values, self.G.nnz)
        copy(self._hessian.matrix.values, self.P.values, self.P.nnz)
        fill(self._q, 0.0, n)
        copy(constants + m, self._q + self.n, added)
        copy(constants + m + added, self._compliance, m)
        shifts = work.zeros(self._S.n)
        for i in range(self.model.count):
            b, size = cast(TermRows, item(self.model.parts, i)).b, cast(TermRows, item(self.model.parts, i)).m
            if self._starts[i] >= 0:
                copy(b, shifts + self._starts[i], size)
            else:
                slopes = work.take(size)
                cast(TermRows, item(self.model.parts, i)).gradient(b, slopes)
                cast(TermRows, item(self.model.parts, i)).add_adjoint(PLAIN, slopes, self._q)
        self._S.multiply(shifts, self._h)
        add_multiple(1.0, constants, self._h, m)
        work.release(depth)
        return 0

    def equilibrate(self, work: Scratch) -> cython.int:
        """Scale the data that has been assembled."""
        n, m, depth = self.G.n, self.G.m, work.depth
        rows, columns, sizes = work.take(m), work.take(n), work.zeros(2 * n + m)
        for j in range(self.n):
            columns[j] = 1 / sqrt(self._columns[j])
        extend_scaling(self.G, self._q, self._cones, self.n, rows, columns, work)
        for r in range(m):
            sizes[r] = rows[r] * self._h[r]
        size = solution_size(sizes, m, self._equalities, self._linear_rows)
        fill(sizes, 0.0, 2 * n + m)
        for j in range(n):
            columns[j] *= size
            sizes[j] = fabs(self._q[j]) * columns[j]
            for k in range(self.P.starts[j], self.P.starts[j + 1]):
                sizes[n + j] += self.P.values[k] * columns[j] ** 2 * (self.P.columns[k] == j)
        for r in range(m):
            rows[r] /= size
            sizes[2 * n + r] = 1 / (self._compliance[r] * rows[r] * rows[r]) if self._compliance[r] > 0 else 0.0
        self.apply_scales(rows, columns, nonzero_median(sizes, 2 * n + m) or 1.0)
        work.release(depth)
        return 0

    def apply_scales(self, rows: Doubles, columns: Doubles, slope: float) -> cython.void:
        n, m, self.objective_scale = self.G.n, self.G.m, slope
        for j in range(n):
            self._scales[j], self._q[j] = columns[j], columns[j] * self._q[j] / slope
            for k in range(self.P.starts[j], self.P.starts[j + 1]):
                self.P.values[k] = columns[j] / slope * self.P.values[k] * columns[self.P.columns[k]]
        for r in range(m):
            self._scales[n + r], self._scales[n + m + r] = 1 / rows[r], rows[r] * slope
            self._h[r], self._compliance[r] = rows[r] * self._h[r], self._compliance[r] * rows[r] * rows[r] * slope
            for k in range(self.G.starts[r], self.G.starts[r + 1]):
                self.G.values[k] = rows[r] * self.G.values[k] * columns[self.G.columns[k]]

    def read(self, point: Doubles, y: Doubles, x: Doubles, is_gradient: Ints, work: Scratch) -> cython.int:
        """The model's point and multipliers, from a (y, s, z) without scaling."""
        depth, forces, steps, outputs = work.depth, work.zeros(self._S.n), work.take(self.n), work.take(self.model.m)
        self._S.add_adjoint(point + self.G.n + self.G.m, forces)
        copy(point, y, self.n)
        for i in range(self.model.count):
            is_gradient[i], first = self._starts[i] < 0, self.model.starts[i]
            for r in range(0 if is_gradient[i] else self.model.starts[i + 1] - first):
                x[first + r] = 0.0 - forces[self._starts[i] + r]
        # The iterates are strictly interior. A short prox step makes zeros and active bounds exact.
        for j in range(self.n):
            steps[j] = self._prox_step / self.objective_scale * self._scales[j] ** 2
        for k in range(self._copies.count):
            first = self._copies.starts[k]
            self._round(cast(TermRows, item(self._copies.parts, k)), y, x + first, steps, outputs + first, work)
        self._copies.place(y, self.n, outputs, True, work)
        work.release(depth)
        return 0

    def _round(self, rows: TermRows, y: Doubles, x: Doubles, steps: Doubles, out: Doubles, work: Scratch) -> cython.int:
        t, v = work.take(rows.m), work.take(rows.m)
        rows.multiply(SQUARED, steps, t)
        rows.per_piece(t)
        rows.apply(y, v)
        for r in range(rows.m):
            v[r], t[r] = v[r] + t[r] * x[r], max(t[r], DBL_MIN)
        if rows.kernel is None:
            with cython.gil:
                return store(rows.term().proximal(copied(t, rows.m))(copied(v, rows.m)), out, rows.m)
        rows.weigh(t, False)
        return rows.kernel.prox(v, t, out)

    # The same for Python.

    def scale(self, rows: Any = None, columns: Any = None, slope: float = 1.0) -> None:
        """By these factors, or else by equilibration."""
        if rows is None:
            self.equilibrate(Scratch())
        else:
            self.apply_scales(self.keep(rows, self.G.m), self.keep(columns, self.G.n), slope)

    def reading(self, point: Any, rounds: bool) -> tuple[Any, list[Any]]:
        self._prox_step = FINAL_PROX_STEP if rounds else 0.0
        model, kept = self.model, Buffers()
        y, x, is_gradient = empty(model.n), empty(model.m), kept.new_ints(model.count)
        given = kept.keep(point, self.G.n + 2 * self.G.m)
        self.read(given, doubles(y, model.n), doubles(x, model.m), is_gradient, Scratch())
        return y, [None if is_gradient[i] else own for i, own in enumerate(model.split(x))]
