"""The largest eigenvalue of a map that is known only by its products."""

from collections.abc import Callable

import numpy as np

from hpe_solvers.linalg.arrays import Array, norm
from hpe_solvers.linalg.deadline import heed_deadline

# After this many Lanczos steps from a random start, the relative error is below the margin with high probability.
LANCZOS_STEPS = 30
# Lanczos's estimate is a lower bound, and step sizes need an upper one, so it is multiplied by this.
MARGIN = 1.03


def largest_eigenvalue(product: Callable[[Array], Array], n: int) -> float:
    """A slight overestimate of λ_max of a symmetric positive semidefinite map, by the Lanczos method."""
    if n == 0:
        return 0.0
    vector = np.random.default_rng(0).standard_normal(n)
    vector, previous = vector / norm(vector), np.zeros(n)
    diagonal, off_diagonal = [], [0.0]
    for _ in range(min(LANCZOS_STEPS, n)):
        heed_deadline()
        image = product(vector)
        diagonal.append(float(image @ vector))
        image = image - diagonal[-1] * vector - off_diagonal[-1] * previous
        off_diagonal.append(norm(image))
        if off_diagonal[-1] <= np.finfo(float).eps * max(diagonal):
            break
        vector, previous = image / off_diagonal[-1], vector
    tridiagonal = np.diag(diagonal) + np.diag(off_diagonal[1:-1], -1)
    return MARGIN * max(float(np.linalg.eigvalsh(tridiagonal)[-1]), 0.0)
