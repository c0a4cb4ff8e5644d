"""The derivative of a prox, in a form that keeps its structure.

With steps T = diag(t), the prox has the Jacobian T^½ J T^−½, where J is symmetric with eigenvalues in [0, 1]. These
classes hold J, which is the Jacobian itself if the steps of an argument are equal. At a kink it is that of one side.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpe_solvers.linalg.arrays import Array, Numbers
from hpe_solvers.linalg.costs import BLOCKED, CALLS, EIGEN
from hpe_solvers.linalg.maps.csr import from_triplets
from hpe_solvers.linalg.maps.products import Csr
from hpe_solvers.linalg.rows import lengths
from hpe_solvers.linalg.tolerances import DIFFERENCE_STEP, FINEST


class Jacobian(NamedTuple):
    """J = diag(diagonal) + Σ gainsₖ qₖqₖᵀ on a flat batch, for unit vectors qₖ, which are the rows of `vectors`.

    Two vectors have disjoint supports, or are orthogonal on entries where the diagonal is constant. So J plus any
    multiple of I has an inverse of the same form.
    """

    diagonal: Array
    vectors: Csr | None = None
    gains: Array = np.zeros(0)

    def __call__(self, dv: Array) -> Array:
        if self.vectors is None:
            return self.diagonal * dv
        return self.diagonal * dv + self.vectors.adjoint(self.gains * self.vectors.apply(dv))

    def explicit(self) -> "Jacobian":
        return self


class ImplicitJacobian(NamedTuple):
    """J by its product with a batch of this shape. The cost is that of one product."""

    product: Callable[[Array], Array]
    shape: tuple[int, ...]
    cost: float = CALLS / 10
    #: A computed eigenvalue this close to 0 or 1 is exactly that.
    noise: float = FINEST
    #: Gives J's eigenvectors by a formula, where there is one.
    formula: Callable[[], Jacobian] | None = None

    def __call__(self, dv: Array) -> Array:
        return self.product(dv.reshape(self.shape)).ravel()

    @property
    def explicit_cost(self) -> float:
        count, width = self.shape
        return width * self.cost + count * EIGEN * BLOCKED * width**3

    def explicit(self) -> Jacobian:
        if self.formula:
            return self.formula()
        count, width = self.shape
        columns = [self.product(np.tile(unit, (count, 1))) for unit in np.eye(width)]
        return of_blocks(np.stack(columns, axis=2), self.noise)


AnyJacobian = Jacobian | ImplicitJacobian


def low_rank(diagonal: Numbers, directions: Array, gains: Numbers) -> Jacobian:
    """For one direction of any length in each argument, or for several, with the shape (count, rank, width)."""
    count, width = len(directions), directions.shape[-1]
    rows, gains = directions.reshape(-1, width), (gains + np.zeros(directions.shape[:-1])).ravel()
    diagonal, sizes = (diagonal + np.zeros((count, width))).ravel(), lengths(rows)
    kept = ((gains != 0) & (sizes > 0)).nonzero()[0]
    if not len(kept):
        return Jacobian(diagonal)
    columns = width * (kept // (len(rows) // count))[:, None] + np.arange(width)
    values, starts = rows[kept] / sizes[kept, None], width * np.arange(len(kept) + 1)
    return Jacobian(diagonal, Csr(values.ravel(), columns.ravel(), starts, count * width), gains[kept])


def of_blocks(blocks: Array, noise: float = FINEST) -> Jacobian:
    """From a dense block for each argument. Blocks that are diagonal stay so, as their zeros can fix unknowns."""
    diagonal = blocks.diagonal(0, 1, 2)
    if np.abs(blocks - diagonal[:, None] * np.eye(blocks.shape[1])).max() <= noise:
        return Jacobian(rounded(diagonal, noise).ravel())
    values, vectors = np.linalg.eigh((blocks + blocks.mT) / 2)
    return low_rank(1.0, vectors.mT, rounded(values, noise) - 1)


def of_runs(is_tied: Array, t: Array) -> Jacobian:
    """For a prox that ties entries of one row to their next neighbours: each run moves by its weighted mean."""
    run = np.append(0, np.cumsum(~is_tied))
    is_alone = np.bincount(run)[run] == 1
    if is_alone.all():
        return Jacobian(np.ones(len(run)))
    entries = (~is_alone).nonzero()[0]
    run, weights = np.unique(run[entries], return_inverse=True)[1], 1 / t.ravel()[entries]
    totals = np.bincount(run, weights)
    vectors = from_triplets(run, entries, np.sqrt(weights / totals[run]), len(totals), len(is_alone))
    return Jacobian(1.0 * is_alone, vectors, np.ones(len(totals)))


def by_differences(prox: Callable[[Array], Array], v: Array, t: Array) -> ImplicitJacobian:
    """Central differences of a prox with these steps."""
    reach = DIFFERENCE_STEP * np.where(v.any(axis=1), lengths(v), 1.0)
    roots = np.sqrt(t).reshape(len(v), -1)

    def product(dv: Array) -> Array:
        dv = roots * dv
        h = (reach / np.where(dv.any(axis=1), lengths(dv), 1.0))[:, None]
        return (prox(v + h * dv) - prox(v - h * dv)) / (2 * h * roots)

    return ImplicitJacobian(product, v.shape, len(v) * CALLS / 2, DIFFERENCE_STEP)


def quotient(top: Numbers, bottom: Array, otherwise: Numbers = 0.0) -> Array:
    """top/bottom where the bottom is positive."""
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1.0), otherwise)


def rounded(values: Array, noise: float = FINEST) -> Array:
    return np.where(values <= noise, 0.0, np.where(values >= 1 - noise, 1.0, values))
