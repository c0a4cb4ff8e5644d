"""A textbook run as an instance of the HPE method: the ‖ṽ‖ and ε that the theorems bound, and the bounds."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from hpe_solvers.engines.engine import Figures
from hpe_solvers.engines.splitting.splits.saddle import SaddleSplit
from hpe_solvers.engines.splitting.splits.split import Split
from hpe_solvers.engines.splitting.splits.two_block import TwoBlockSplit
from hpe_solvers.engines.splitting.steps.stepper import Stepper
from hpe_solvers.engines.textbook.written import WrittenSplit
from hpe_solvers.linalg.arrays import Array, join
from hpe_solvers.paper.operators.enlargement import Transportation, Triple, euclidean, length
from hpe_solvers.paper.runs.bounds import Bounds, NotApplicable
from hpe_solvers.paper.steps.exact_bd import ExactBd


def no_bounds(d0: float) -> Bounds:
    raise NotApplicable(
        "The paper's bounds do not hold for a run with scaling, adaptation, acceleration or momentum. "
        'Solve with textbook=True and algorithm="admm", "exact-bd" or "tseng-bd".'
    )


class Theory:
    """Computes the `Figures` of a split that has been started. `bounds` holds no reference to the split."""

    def __init__(self, split: Split) -> None:
        self._split, self._formula = split, Transportation()
        self.bounds: Callable[[float], Bounds] = Bounds.admm if split.algorithm == "admm" else no_bounds
        if isinstance(split, SaddleSplit) and split.kind is ExactBd:
            self.bounds = partial(Bounds.exact_bd, sigma=split.sigma, L_xy=split.L_xy)
        elif isinstance(split, SaddleSplit):
            self.bounds = partial(Bounds.tseng_bd, sigma=split.sigma, L_xx=0.0, L_xy=split.L_xy, L_yy=split.L_yy)

    @np.errstate(all="ignore")
    def observe(self, before: Sequence[Array], stepper: Stepper) -> Figures:
        """To be called after every step, with the iterate before it."""
        split = self._split
        if isinstance(split, TwoBlockSplit | WrittenSplit):
            # The metric of Proposition 7.3 is the Euclidean one on (x/√ρ, √ρ Cy).
            root = np.sqrt(split.rho if isinstance(split, WrittenSplit) else split.penalties.rho)
            z, after = (join([x / root, root * Cy]) for x, Cy in (before, stepper.iterate()))
            v, m = z - after, len(z) // 2
            found = Triple(join([after[:m] - v[m:], after[m:]]), v)  # (88)
        elif isinstance(split, SaddleSplit):
            (y_tilde, x_tilde), root = stepper.primal_dual()[:2], join([split.dual, split.primal]) ** -0.5
            found = Triple(root * join([x_tilde, y_tilde]), -stepper.residual_vector() / split.lam)
        else:
            return Figures()
        mean = self._formula.add(found)
        return Figures(length(found.value, euclidean), 0.0, length(mean.value, euclidean), max(mean.epsilon, 0.0))
