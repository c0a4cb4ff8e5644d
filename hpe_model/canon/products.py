"""Products with constant matrices. Small and sparse ones are written out; the others keep their structure."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from hpe_model.canon.affine import MAPPED, NONLINEAR, Affine, flat, positions
from hpe_solvers.arrays import Array, Matrix
from hpe_solvers.linear import Convolution, Dense, Kronecker, LinearMap
from hpe_solvers.linear.costs import SMALL

# An array with at most this share of nonzeros, such as np.eye, is a sparse matrix in all but name.
SPARSE_UP_TO = 0.05


@dataclass(frozen=True)
class Product:
    """A map applied to an `Affine` without offset. Its outputs are the columns from `first` on."""

    K: LinearMap
    argument: Affine
    first: int
    #: What tells the map from another of its kind.
    data: Array


class Products:
    """All the structured products of one problem, each after those that it reads."""

    def __init__(self) -> None:
        self.all: list[Product] = []
        self.end = MAPPED

    def left(self, matrix: Matrix, argument: Affine) -> Affine:
        """matrix @ X, where the argument is X flattened by columns."""
        m, n = matrix.shape
        copies = argument.size // n
        if not sp.issparse(matrix) and np.count_nonzero(matrix) <= SPARSE_UP_TO * matrix.size:
            matrix = sp.csr_array(matrix)
        if sp.issparse(matrix):
            return argument.after(matrix if copies == 1 else sp.kron(sp.eye_array(copies), matrix, format="coo"))
        if m > 1 and n > 1 and m * n * copies > SMALL:
            return self.keep(Dense(matrix) if copies == 1 else Kronecker(matrix, copies), argument, matrix)
        if not argument.is_selection:
            return self.left(sp.coo_array(matrix), argument)
        values = matrix * argument.values.reshape(copies, 1, n)
        columns = np.repeat(argument.columns.reshape(copies, n), m, axis=0)
        offset = argument.offset.reshape(copies, n) @ matrix.T
        return Affine(np.repeat(np.arange(m * copies), n), columns.ravel(), values.ravel(), offset.ravel())

    def right(self, argument: Affine, matrix: Matrix) -> Affine:
        """X @ matrix, as the transpose of matrixᵀ @ Xᵀ."""
        n, m = matrix.shape
        rows = argument.size // n
        if rows == 1:
            return self.left(matrix.T, argument)
        return self.left(matrix.T, argument.take(flat(positions((rows, n)).T))).take(flat(positions((m, rows)).T))

    def convolve(self, kernel: Array, argument: Affine) -> Affine:
        K = Convolution(kernel, argument.size)
        return self.keep(K, argument, kernel) if len(kernel) * argument.size > SMALL else argument.after(K.matrix())

    def keep(self, K: LinearMap, argument: Affine, data: Array) -> Affine:
        """The outputs of a map that stays whole."""
        product = Product(K, argument.with_offset(np.zeros(argument.size)), self.end, data)
        self.all.append(product)
        self.end += K.shape[0]
        outputs = Affine.of_columns(product.first, K.shape[0])
        return outputs.with_offset(K.apply(argument.offset)) if argument.offset.any() else outputs

    def coefficients(self, scalar: Affine, n: int, atoms: int) -> tuple[Array, Array]:
        """A scalar's coefficients on the n entries of y and on the values of atoms, through the adjoints."""
        on_y, on_maps, on_atoms = np.zeros(n), np.zeros(self.end - MAPPED), np.zeros(atoms)

        def distribute(columns: Array, values: Array) -> None:
            for target, first in ((on_y, 0), (on_maps, MAPPED), (on_atoms, NONLINEAR)):
                inside = (first <= columns) & (columns < first + len(target))
                np.add.at(target, columns[inside] - first, values[inside])

        distribute(scalar.columns, scalar.values)
        for product in reversed(self.all):
            weights = on_maps[product.first - MAPPED :][: product.K.shape[0]]
            if weights.any():
                scaled = product.argument * product.K.adjoint(weights)
                distribute(scaled.columns, scaled.values)
        return on_y, on_atoms
