"""The numbers of a model for new parameters, with its scaling and its centre, all written in place."""

from typing import Any

import cython
import numpy as np
from cython import cast
from cython.cimports.hpe_solvers.certify.clauses import Clauses
from cython.cimports.hpe_solvers.linalg.maps.patterns import FixedProduct, multiply_denoised
from cython.cimports.hpe_solvers.linalg.pointers import (
    Buffers,
    Doubles,
    add_multiple,
    copied,
    copy,
    doubles,
    item,
    store,
    zeros,
)
from cython.cimports.hpe_solvers.linalg.scratch import Scratch
from cython.cimports.hpe_solvers.model.model_rows import ModelRows
from cython.cimports.hpe_solvers.model.scaling.centring import centre_of
from cython.cimports.hpe_solvers.model.scaling.measures import Measures
from cython.cimports.hpe_solvers.model.scaling.shear import is_well_apart
from cython.cimports.hpe_solvers.model.term_rows import TermRows

from hpe_solvers.linalg.maps.csr import to_csr
from hpe_solvers.model.scaling.basis import Basis, find_basis


class PresentNumbers(Buffers):
    """The `vector` is Mθ. The `model` reads it, and so does the `centred` one, whose unknown w gives y = centre + Tw.

    The `columns` equilibrate w.
    """

    def __init__(self, source: Any, theta: Any, coordinates: Any) -> None:
        """`source` is a `NumberMap`, and `theta` any that meets its guards. The `coordinates` give the basis T."""
        varying, self.M, self.noise, self.coordinates = source.varying, source.M, source.noise, coordinates
        self.vector, n = source.numbers(theta), varying.template.n
        self.values = doubles(self.vector, self.M.m)
        self.lower, self.upper = self.keep(source.lower, self.M.m), self.keep(source.upper, self.M.m)
        self.model = varying.following(self.vector)
        self.rows, self.nonlinear = self.model.rows, _nonlinear(self.model)
        self.only_shifts = all([places.keys() <= {"b"} for places in varying.places])  # noqa: C419
        self.has_new_maps = any(["K" in rows.places for rows in self.nonlinear.parts])  # noqa: C419
        shifts, centre, own_columns = np.concatenate([term.b for term in self.model.terms]), zeros(n), np.ones(n)
        self.shifts, self.centre = self.keep(shifts, self.rows.m), self.keep(centre, n)
        self.measures = Measures(self.rows, self.model.lengths, own_columns)
        self.measures.equilibrate(Scratch())
        self.clauses = Clauses(self.model, self.measures, centre, 0.0, coordinates)
        maps = self._change_basis()
        in_basis = varying.following(self.vector, None, maps) if maps else self.model
        self.rows_in_basis, self.nonlinear_in_basis = in_basis.rows, _nonlinear(in_basis)
        self.centred = varying.following(self.vector, shifts, maps)
        self.hessian = self.rows.hessian()
        if not maps:
            cast(ModelRows, self.centred.rows)._hessian = self.hessian
        self.hessian_in_basis = self.centred.rows.hessian()
        self.columns = coordinates.scaling.columns if maps else own_columns
        self._columns = self.keep(self.columns, n)

    def _change_basis(self) -> dict[int, Any]:
        """KT for each term whose map T changes, by the term's number."""
        self.products, self.product_count = [], 0
        if self.coordinates.T is None:
            return {}
        self.T = to_csr(self.coordinates.T)
        maps, is_moved = {}, np.diff(self.T.indptr) > 1
        for i, rows in enumerate(self.rows.parts):
            if is_moved[rows.K.csr.indices].any():
                product: FixedProduct = FixedProduct(rows.K.csr, [self.T], self.T.n, ["K" in rows.places, False])
                product.refresh(Scratch())
                maps[i] = product.matrix
                self.products += [product] * ("K" in rows.places)
        self.product_count = len(self.products)
        return maps

    def evaluate(self, theta: Doubles) -> cython.bint:
        """Whether the guards hold. A θ that does not begin with 1 stands for one that has failed already."""
        holds: cython.bint = theta[0] == 1
        multiply_denoised(self.M, theta, self.noise, self.values)
        for i in range(self.M.m):
            holds &= self.lower[i] <= self.values[i] <= self.upper[i]
        return holds

    def update(self, theta: Doubles, work: Scratch) -> cython.int:
        """False if a guard fails, or if the columns have come so near to each other that they need another basis.

        The scaling that the test reads and the centre depend on the present numbers alone.
        """
        if not self.evaluate(theta):
            return False
        for i in range(self.product_count):
            cast(FixedProduct, item(self.products, i)).refresh(work)
        self.hessian.refresh(work)
        if self.hessian_in_basis is not self.hessian:
            self.hessian_in_basis.refresh(work)
        if not self.only_shifts:
            self.measures.equilibrate(work)
        self.measures.measure(work)
        if self.has_new_maps and not is_well_apart(self.nonlinear_in_basis, self._columns, work):
            with cython.gil:
                if _needs_basis(self.nonlinear_in_basis, self.columns):
                    return False
        self._move_centre(work)
        self.clauses.refresh(work)
        return True

    def _move_centre(self, work: Scratch) -> cython.int:
        origin = self.centre if self.T is None else work.take(self.rows.n)
        is_moved = centre_of(self.nonlinear_in_basis, self.nonlinear, origin, work)
        for i in range(self.rows.count):
            start, size = self.rows.starts[i], self.rows.starts[i + 1] - self.rows.starts[i]
            if is_moved:
                cast(TermRows, item(self.rows_in_basis.parts, i)).apply(origin, self.shifts + start)
            else:
                copy(cast(TermRows, item(self.rows.parts, i)).b, self.shifts + start, size)
        if self.T is not None:
            self.T.multiply(origin, self.centre)
        return 0

    def to_centred(self, y: Doubles) -> cython.int:
        """In place, y becomes w."""
        add_multiple(-1.0, self.centre, y, self.rows.n)
        if self.T is not None:
            with cython.gil:
                store(self.coordinates.of_change(copied(y, self.rows.n)), y, self.rows.n)
        return 0

    def from_centred(self, w: Doubles, work: Scratch) -> cython.int:
        """In place, w becomes y."""
        if self.T is not None:
            given = work.take(self.rows.n)
            copy(w, given, self.rows.n)
            self.T.multiply(given, w)
        add_multiple(1.0, self.centre, w, self.rows.n)
        return 0


def _nonlinear(model: Any) -> Any:
    return ModelRows([term.rows for term in model.terms if not term.atom.is_linear], model.n)


def _needs_basis(model: ModelRows, columns: Any) -> bool:
    with np.errstate(all="ignore"):
        found: Basis = find_basis([rows.term() for rows in model.parts], columns)
    return found.T is not None or found.unresolved is not None
