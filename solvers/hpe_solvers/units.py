"""Natural units for a model's variables and rows, so that nothing depends on those the user chose."""

from collections.abc import Sequence

import numpy as np

from hpe_solvers.arrays import Array
from hpe_solvers.functions import QuadraticForm, Set, Square
from hpe_solvers.linear import Selection, Stack
from hpe_solvers.model import Model, Term

# Passes of row and column equilibration. More change the iteration counts little.
PASSES = 3
# Comparing the units of whole variables takes a product for each, so it is done for this many at most.
MOST_VARIABLES = 16
# An entry that vanishes is measured against this share of its variable's root mean square …
SHARE_OF_VARIABLE = 0.1
# … and a variable that vanishes against this share of the largest entry of all …
SHARE_OF_LARGEST = 1e-6
# … and an answer that vanishes against this share of the least distance that the data names.
SHARE_OF_DISTANCE = 1e-3


def curvatures(terms: Sequence[Term], n: int) -> Array:
    """About the diagonal of the Hessian of the quadratic terms."""
    total = np.zeros(n)
    for term in terms:
        if isinstance(term.atom, Square):
            total += term.K.squared.adjoint(2 * term.weights)
        elif isinstance(term.atom, QuadraticForm):
            total += term.K.squared.adjoint(2 * term.entry_weights * np.abs(term.atom.P.diagonal()))
    return total


def column_weights(terms: Sequence[Term], lengths: Array) -> Array:
    """The w for which the maps and the Hessian have columns of like size in the variables √w · y.

    A term on y itself says nothing of y's units: its rows can be scaled to match any.
    """
    n = int(lengths.sum())
    curvature = curvatures(terms, n)
    maps = [
        term for term in terms if not (isinstance(term.K, Selection) or isinstance(term.atom, Square | QuadraticForm))
    ]
    weights = np.repeat(_variable_weights(maps, lengths), lengths)
    for _ in range(PASSES if maps else 1):
        coupling = sum((term.K.squared.adjoint(row_weights(term, weights)) for term in maps), np.zeros(n))
        found = coupling + curvature / typical(curvature / weights) * typical(coupling / weights)
        weights = np.where(found > 0, found / typical(found / weights), weights)
    return weights


def _variable_weights(maps: Sequence[Term], lengths: Array) -> Array:
    """One weight for each variable, which gives those that share a row like shares of it.

    Equilibration alone barely sees a variable whose units make it a speck in every row that it shares.
    This least-squares fit of logarithms is the same in any units of rows and variables.
    """
    count = len(lengths)
    if not (maps and 1 < count <= MOST_VARIABLES):
        return np.ones(count)
    owners, squares = (
        np.repeat(np.arange(count), lengths),
        Stack([term.K for term in maps], int(lengths.sum())).squared,
    )
    shares = np.array([squares.apply(1.0 * (owners == variable)) for variable in range(count)])
    present = shares > 0
    logs, sharers = np.log(np.where(present, shares, 1)), np.maximum(present.sum(axis=0), 1)
    laplacian = np.diag(present.sum(axis=1)) - (present / sharers) @ present.T
    excess = (logs - present * (logs.sum(axis=0) / sharers)).sum(axis=1)
    return np.exp(np.linalg.lstsq(laplacian, excess, rcond=1e-10)[0])


def row_weights(term: Term, columns: Array) -> Array:
    """The w for which the rows of √w · K have unit length in the variables √columns · y."""
    lengths = term.K.squared.apply(1 / columns)
    if not term.atom.uneven_steps:
        lengths = term.spread(typical_of_rows(term.batch(lengths)))
    return 1 / np.where(lengths > 0, lengths, typical(lengths))


def typical(sizes: Array) -> float:
    """The geometric mean of the positive sizes, or 1 if there are none."""
    positive = sizes[sizes > 0]
    return float(np.exp(np.log(positive).mean())) if positive.size else 1.0


def typical_of_rows(sizes: Array) -> Array:
    """For each row, the geometric mean of the positive sizes, or 0 if there are none."""
    counts = np.einsum("ij->i", sizes > 0, dtype=float)
    logs = np.einsum("ij->i", np.log(np.where(sizes > 0, sizes, 1)))
    return np.exp(logs / np.maximum(counts, 1)) * (counts > 0)


class Units:
    """The sizes against which a certificate's residuals are measured. They depend on the data alone."""

    def __init__(self, model: Model) -> None:
        self.lengths = model.lengths
        self.columns = column_weights(model.terms, model.lengths)
        #: The least distance in y that the data names, for when the whole answer vanishes.
        self.least_distance = min((_least_distance(term) for term in model.terms), default=1.0)

    def magnitudes(self, y: Array) -> Array:
        """|y|, with a floor for the entries that vanish."""
        variable = np.repeat(np.arange(len(self.lengths)), self.lengths)
        mean_squares = np.bincount(variable, y * y, len(self.lengths)) / np.maximum(self.lengths, 1)
        # The cap keeps the large entries of a variable in mixed units from excusing its small ones.
        floors = np.minimum(SHARE_OF_VARIABLE * np.sqrt(mean_squares), 1.0)
        least = max(SHARE_OF_LARGEST * np.abs(y).max(initial=0), SHARE_OF_DISTANCE * self.least_distance)
        return np.maximum(np.abs(y), np.maximum(floors, least)[variable])


def _least_distance(term: Term) -> float:
    """How far y must go to cross the nearest shift or the smallest set, or 1 if that is less."""
    reaches = np.where(term.b != 0, np.abs(term.b), np.inf)
    if isinstance(term.atom, Set):
        reaches = np.minimum(reaches, term.spread(term.atom.extent + np.zeros(len(term.weights))))
    if np.isinf(reaches).all():
        return 1.0
    lengths = np.sqrt(term.K.squared.apply(np.ones(term.K.shape[1])))
    return float(np.min(reaches[lengths > 0] / lengths[lengths > 0], initial=1.0))


def row_sizes(term: Term, u: Array, magnitudes: Array) -> Array:
    """The size of each row's summands in u = Ky + b, before they cancel."""
    summands = np.sqrt(term.K.squared.apply(magnitudes**2))
    return np.maximum(summands, np.maximum(np.abs(term.b), np.abs(u - term.b)))
