"""The HPE method of section 2.2 with very long steps, whose subproblems Newton's method solves."""

from collections.abc import Iterator

import numpy as np

from hpe_solvers.arrays import Array, join, norm
from hpe_solvers.newton.path import Path

# The first step λ, in the program's scaled units; its growth at each step taken; and its limit.
FIRST_STEP, GROWTH, LONGEST_STEP = 1e11, 10.0, 1e15
# The relative error allowed in (8).
SIGMA = 0.9
# Newton's method is given up after this many steps, or once this many in a row have not gone this share of one, …
MOST_STEPS, MOST_SHORT, LEAST_WAY = 150, 12, 0.2
# … or this many have not halved the residual.
MOST_IDLE = 30


def newton_points(path: Path, margin: float) -> Iterator[tuple[Array, Array]]:
    """The y and z after each Newton step, for as long as the steps get anywhere."""
    lam, kept, lengths, sizes = FIRST_STEP, path.kept, [], []
    point = path.start(lam, margin)
    n, centre = len(point.y), np.zeros(len(point.y) + len(point.z))
    for _ in range(MOST_STEPS):
        # An interior z is an ε-normal at s, with ε = ⟨s, z⟩. So v is in the ε-enlargement at the point.
        v, epsilon = join(path.residuals(point)), float(point.s @ point.z)
        moved = join([point.y, kept * point.z]) - centre
        error = lam * v + moved
        if error @ error + 2 * lam * epsilon <= SIGMA**2 * (moved @ moved):  # (8)
            centre = centre - lam * v * join([np.ones(n), kept])
            lam = min(GROWTH * lam, LONGEST_STEP)
            error = lam * v + join([point.y, kept * point.z]) - centre
        point, length = path.step(point, error[:n] / lam, error[n:] / lam, lam)
        lengths.append(length)
        sizes.append(norm(v) + epsilon)
        jammed = len(lengths) >= MOST_SHORT and sum(lengths[-MOST_SHORT:]) < LEAST_WAY
        idle = len(sizes) > MOST_IDLE and min(sizes[-MOST_IDLE:]) > min(sizes[:-MOST_IDLE]) / 2
        if jammed or idle or not all(np.isfinite(part).all() for part in point):
            return
        yield point.y, point.z
