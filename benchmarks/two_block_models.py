"""Problems min f(y) + g(s) subject to Cy + Ds = c, each with about 20, 200 and 2,000 variables in y and s together.

The data is well conditioned. The peers cannot take an `indicator`, so a set is written as a variable's attributes.
"""

from collections.abc import Callable
from functools import partial

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from models import Builder, sparse_vector, steps, with_outliers
from numpy.random import Generator

Family = Callable[[Generator, int], tuple[cp.Expression | float, cp.Expression, cp.Constraint]]
TWO_BLOCK: dict[str, Builder] = {}
SIZES = (20, 200, 2000)


def _build(blocks: Family, variables: int, rng: Generator, size: float) -> cp.Problem:
    from hpe_model import TwoBlockProblem

    return TwoBlockProblem(*blocks(rng, max(SIZES[0], 20 * round(variables * size / 20))))


def family(blocks: Family) -> Family:
    TWO_BLOCK.update({f"{blocks.__name__}_{n}": partial(_build, blocks, n) for n in SIZES})
    return blocks


def design(rng: Generator, m: int, n: int) -> np.ndarray:
    return rng.standard_normal((m, n)) / m**0.5


@family
def lasso(rng: Generator, n: int):
    y, s, A = cp.Variable(n // 2), cp.Variable(n // 2), design(rng, n, n // 2)
    b = A @ sparse_vector(rng, n // 2, 0.2) + 0.05 * rng.standard_normal(n)
    return 0.5 * cp.sum_squares(A @ y - b), 0.1 * cp.norm1(s), y - s == 0


@family
def total_variation(rng: Generator, n: int):
    y, s, b = cp.Variable(n // 2), cp.Variable(n // 2 - 1), steps(rng, n // 2, 5) + 0.2 * rng.standard_normal(n // 2)
    C = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(s.size, y.size))
    return 0.5 * cp.sum_squares(y - b), 0.5 * cp.norm1(s), C @ y - s == 0


@family
def least_deviations(rng: Generator, n: int):
    y, s, C = cp.Variable(n // 5), cp.Variable(4 * n // 5), design(rng, 4 * n // 5, n // 5)
    c = with_outliers(rng, C @ rng.standard_normal(y.size) + 0.1 * rng.standard_normal(s.size))
    return 0.0, cp.norm1(s), C @ y - s == c


@family
def sparse_huber(rng: Generator, n: int):
    y, s, C = cp.Variable(n // 2), cp.Variable(n // 2), design(rng, n // 2, n // 2)
    c = with_outliers(rng, C @ sparse_vector(rng, y.size, 0.2) + 0.1 * rng.standard_normal(s.size))
    return 0.3 * cp.norm1(y), cp.sum(cp.huber(s, 0.5)), C @ y - s == c


def margins(rng: Generator, n: int) -> tuple[cp.Variable, cp.Variable, np.ndarray]:
    """A classifier's weights and margins, and its examples times their labels."""
    A = rng.standard_normal((3 * n // 4, n // 4)) / (n // 4) ** 0.5
    labels = np.sign(A @ rng.standard_normal(n // 4) + 0.3 * rng.standard_normal(len(A)))
    return cp.Variable(n // 4), cp.Variable(len(A)), labels[:, None] * A


@family
def svm(rng: Generator, n: int):
    y, s, C = margins(rng, n)
    return 0.5 * cp.sum_squares(y), cp.sum(cp.pos(s)), C @ y + s == 1


@family
def logistic(rng: Generator, n: int):
    y, s, C = margins(rng, n)
    return 0.3 * cp.norm1(y), cp.sum(cp.logistic(s)), C @ y + s == 0


@family
def polyhedron(rng: Generator, n: int):
    """The nearest point of Cy ≤ c in a box."""
    y, s, C = cp.Variable(n // 2, bounds=[-1, 1]), cp.Variable(n // 2, nonneg=True), design(rng, n // 2, n // 2)
    return cp.sum_squares(y - rng.standard_normal(y.size)), 0.0, C @ y + s == rng.uniform(0.1, 0.5, s.size)


@family
def two_dictionaries(rng: Generator, n: int):
    """Neither C nor D is the identity."""
    y, s, (C, D) = cp.Variable(n // 2), cp.Variable((n // 10, 5)), np.hsplit(design(rng, n // 4, n), 2)
    c = C @ sparse_vector(rng, y.size, 0.1) + D @ np.repeat(sparse_vector(rng, n // 10, 0.1), 5)
    return cp.norm1(y), 1.5 * cp.sum(cp.norm(s, 2, axis=1)), C @ y + D @ cp.vec(s, order="C") == c
