"""A model's F, A and B, as the library takes them."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from hpe_solvers.engines.splitting.splits.saddle import SaddleSplit
from hpe_solvers.engines.splitting.splits.split import Split
from hpe_solvers.engines.splitting.splits.two_block import TwoBlockSplit
from hpe_solvers.engines.textbook.subproblems import ByLinearSolve
from hpe_solvers.engines.textbook.written import WrittenSplit
from hpe_solvers.linalg.arrays import Array, join
from hpe_solvers.linalg.maps import Stack
from hpe_solvers.paper.operators.forms import Inclusion
from hpe_solvers.paper.operators.monotone import Composite, Subdifferential
from hpe_solvers.paper.runs.two_block import TwoBlock


def inclusion_of(split: Split, n: int, algorithm: str, rho: float | None) -> Inclusion:
    """The inclusion of a textbook run. For "fista" it is Tseng-BD's, with the smooth terms moved from F into B."""
    if isinstance(split, WrittenSplit):
        return TwoBlock(*split.subproblems).inclusion(split.rho)
    if isinstance(split, TwoBlockSplit):
        return _two_block(split, n).inclusion(rho or 1.0)
    assert isinstance(split, SaddleSplit)
    split.begin(np.zeros(n))
    return saddle_inclusion(split, has_gradients_in_B=algorithm == "fista")


def saddle_inclusion(split: SaddleSplit, has_gradients_in_B: bool = False) -> Inclusion:
    """F(x, y) = (−Ky − b, Kᵀx + ∇φ(y)), A = ∂g* and B = ∂h, each multiplied by the steps of a split that has begun."""
    g, dual, primal, n = split.g, split.dual, split.primal, len(split.primal)
    K, kernel, h = Stack([term.K for term in g.terms], n), g.kernel(), split.h.prox()
    weights = join([term.entry_weights for term in g.terms])

    def gradient(y: Array) -> Array:
        return primal * sum((term.K.adjoint(term.gradient(term.argument(y))) for term in split.phi.terms), np.zeros(n))

    def prox_of_conjugate(v: Array, lam: float) -> Array:
        t = lam * dual
        return t * (v / t - kernel.prox_of(v / t, weights / t))  # Moreau's identity

    B = Subdifferential(lambda v, lam: h(v, lam * primal)[0])
    problem = Inclusion(
        F_x=lambda x, y: -dual * (K.apply(y) + g.b),
        F_y=lambda x, y: primal * K.adjoint(x) + gradient(y),
        A=Subdifferential(prox_of_conjugate),
        B=B,
        L_xy=split.L_xy,
        L_yy=split.L_yy,
        # In a textbook run these steps are 1, unless the entries of one piece of h have unequal factors.
        inner_y=lambda u, v: float(u @ (v / primal)),
        sizes=(len(dual), n),
    )
    if not has_gradients_in_B:
        return problem
    return replace(problem, F_y=lambda x, y: primal * K.adjoint(x), B=Composite(gradient, split.L_yy, B), L_yy=0.0)


def _two_block(split: TwoBlockSplit, n: int) -> TwoBlock:
    """Problem (79) with the constraint −Ky + s = b."""
    g, m = split.g, len(split.g.b)
    C = -Stack([term.K for term in g.terms], n).matrix()
    kernel, weights = g.kernel(), join([term.entry_weights for term in g.terms])

    def s_step(target: Array, rho: float) -> Array:
        return kernel.prox_of(target, weights / rho)

    return TwoBlock(ByLinearSolve(split.f, np.arange(n), C, n), s_step, C, sp.eye_array(m), g.b)
