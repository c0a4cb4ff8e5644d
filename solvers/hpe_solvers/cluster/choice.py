"""The choice of a method for a model with far terms."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpe_solvers.arrays import Array
from hpe_solvers.choice import Choice
from hpe_solvers.cluster.far_term import FarTerm
from hpe_solvers.cluster.near import Runner
from hpe_solvers.cluster.split import FarSplit
from hpe_solvers.linear.factors import DENSE_BYTES
from hpe_solvers.linear.memory import fits
from hpe_solvers.model import Term
from hpe_solvers.settings import Settings
from hpe_solvers.splits.split import Move

# Beyond this many columns, each worker's Gram matrix is too large to send and too slow to sum.
WIDE = 3000
# Each column beside the Dask array, such as an intercept, costs the Gram matrix a pass over the data.
MOST_BESIDE = 50


class FarChoice(Choice):
    """It stands for the whole run."""

    def __init__(self, terms: Sequence[Term], columns: Array, settings: Settings, runner: Runner) -> None:
        given = {"textbook": settings.textbook, "rho": settings.rho, "sigma": settings.sigma}
        given['algorithm="fista"'] = settings.algorithm == "fista"
        for option in (option for option, value in given.items() if value):
            raise ValueError(f"A model with a Dask array does not take {option}. Leave it out, or use A.compute().")
        far = [term for term in terms if isinstance(term, FarTerm)]
        used = np.flatnonzero(sum(term.stand_in.K.adjoint(np.ones(1)) for term in far))
        beside = sum(np.count_nonzero(part.counts[1]) for term in far for part in term.cut.others)
        self.algorithm, self.reason = settings.algorithm, "It was asked for."
        if self.algorithm == "auto" and len(used) <= WIDE and beside <= MOST_BESIDE:
            self.algorithm, self.reason = (
                "admm",
                f"The Gram matrix of {len(used):,} columns is cheap to sum and factor.",
            )
        elif self.algorithm == "auto":
            self.algorithm, self.reason = "exact-bd", f"The Gram matrix of {len(used):,} columns is too dear."
        elif self.algorithm == "admm" and not fits(DENSE_BYTES * len(used) ** 2):
            raise ValueError(f'The Gram matrix of {len(used):,} columns does not fit in memory. Use algorithm="auto".')
        elif self.algorithm == "tseng-bd":
            self.reason += " As F is bilinear here, its steps are those of exact BD-HPE."
        self.split, self.move = (
            FarSplit(terms, columns, used, replace(settings, algorithm=self.algorithm), runner),
            None,
        )

    def resumed(self) -> None:
        return None

    def review(self, k: int, move: Move, size: float) -> None:
        return None
