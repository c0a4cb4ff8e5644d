"""Method selection: a factorisation-free method, or ADMM once its factorisation is expected to save time."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hpe_solvers.engines.splitting.splits.one_prox import OneProx
from hpe_solvers.engines.splitting.splits.operators import Direct
from hpe_solvers.engines.splitting.splits.saddle import SaddleSplit, saddle_cost
from hpe_solvers.engines.splitting.splits.smooth import SmoothSplit, direct_part
from hpe_solvers.engines.splitting.splits.split import TunedSplit
from hpe_solvers.engines.splitting.splits.two_block import TwoBlockSplit
from hpe_solvers.engines.splitting.tuning.balance import TRANSIENT
from hpe_solvers.engines.splitting.tuning.working_set import is_wide_linear_program
from hpe_solvers.linalg.arrays import Array, norm
from hpe_solvers.linalg.costs import CALLS
from hpe_solvers.linalg.factorisations.factorisation import SOLVES
from hpe_solvers.linalg.maps import LinearMap, Selection, Sparse
from hpe_solvers.linalg.maps.grid import Grid
from hpe_solvers.linalg.tolerances import ROUNDING
from hpe_solvers.model import Term
from hpe_solvers.model.atoms import L1Norm, TotalVariation
from hpe_solvers.model.settings import Settings
from hpe_solvers.presolve.chains import find_total_variation
from hpe_solvers.presolve.rewrite import Rule
from hpe_solvers.presolve.simplex import find_simplex

# Typical iteration counts of FISTA and of the BD methods, against which the cost of ADMM's factorisation is weighed.
FISTA_ITERATIONS, BD_ITERATIONS = 30, 200
# The BD methods are much slower where constraints couple the variables.
BD_ITERATIONS_IF_COUPLED = 2000
# A later switch to ADMM would cost about this much in planning and checks, so a cheaper plan is taken at once.
PLANNING = 20 * CALLS


class MethodSelection:
    """The `split` for the method in use, and the `reason` for the first one."""

    def __init__(
        self, terms: Sequence[Term], columns: Array, settings: Settings, previous: TunedSplit | None, fista: bool
    ) -> None:
        """Without `fista`, the automatic choice is among the paper's three methods."""
        self.terms, self.columns, self.settings, self._previous = terms, columns, settings, previous
        self._estimated_up_to = 0.0
        self.split, self.reason = self._automatic(fista) if settings.splitting_method == "auto" else self._requested()
        self._previous = None

    @cached_property
    def _admm(self) -> TwoBlockSplit:
        return TwoBlockSplit(self.terms, self.columns, self.settings, self._previous)

    @property
    def _roots_cost(self) -> float:
        """What ADMM spends in a typical solve on the proxes of smooth terms, whose gradients FISTA takes instead."""
        return SOLVES * sum([term.atom.root_cost * term.size for term in self.terms])

    def _bd(self, algorithm: str) -> TunedSplit:
        return SaddleSplit(self.terms, self.columns, self.settings, algorithm, self._previous)

    def _fista(self) -> SmoothSplit | OneProx | None:
        if (h := direct_part(self.terms, len(self.columns))) is None:
            return None
        if len(h.terms) == len(self.terms) and h.curvature.all() and not self.settings.textbook:
            return OneProx(h)
        return SmoothSplit(self.terms, h, self.columns, self.settings, self._previous)

    def _requested(self) -> tuple[TunedSplit, str]:
        algorithm = self.settings.algorithm
        split = self._admm if algorithm == "admm" else self._fista() if algorithm == "fista" else self._bd(algorithm)
        if split is None:
            nonsmooth = "; ".join(str(term) for term in self.terms if term.atom.curvature is None)
            raise ValueError(
                'algorithm="fista" takes smooth terms plus one prox on each variable itself, but this model has: '
                f'{nonsmooth}. Use "auto", "admm", "exact-bd" or "tseng-bd", which take any model.'
            )
        return split, "It was asked for."

    def _automatic(self, may_use_fista: bool) -> tuple[TunedSplit, str]:
        if self.settings.rho is not None:
            return self._admm, "rho was given, which is ADMM's penalty parameter."
        bd, why = "exact-bd", "Every term has a cheap prox."
        if any(term.atom.needs_factorisation for term in self.terms):
            bd, why = "tseng-bd", "Gradient steps avoid the factorisation that the quadratic form's prox needs."
        if self.settings.sigma is not None:
            return self._bd(bd), f"sigma was given, which belongs to the BD methods. {why}"

        fista = self._fista() if may_use_fista else None
        if isinstance(fista, OneProx):
            return fista, "One prox solves the whole model."
        if fista and isinstance(self._previous, SmoothSplit):
            return fista, "The previous solve used it."
        if isinstance(self._previous, TwoBlockSplit) and self._admm.plan():
            return self._admm, "The previous solve used it."
        if fista and bd == "exact-bd" and all(isinstance(term.K, Selection) for term in self.terms):
            return fista, "The terms are smooth but for one prox, and no map couples the entries."
        if not (fista or self.settings.textbook) and (_is_two_proxes(self.terms) or _is_two_chains(self.terms)):
            return self._bd(bd), "Both terms act on y directly, and ADMM would need a copy of y for each."
        if fista:
            iterations = BD_ITERATIONS if any(_annuls_constants(term.K) for term in self.terms) else FISTA_ITERATIONS
            cost, why = fista.iteration_cost, "The terms are smooth but for one prox."
        else:
            coupled = any(term.is_constraint and not isinstance(term.K, Selection) for term in self.terms)
            iterations, cost = (
                BD_ITERATIONS_IF_COUPLED if coupled else BD_ITERATIONS,
                saddle_cost(self.terms, len(self.columns)),
            )
        self._estimated_up_to = iterations * cost + PLANNING - self._roots_cost * bool(fista)
        if plan := self._admm.plan(self._estimated_up_to):
            return self._admm, (
                f"Its linear algebra ({plan}) is estimated to cost as much as {max(plan.cost / cost, 1):,.0f} "
                f"iterations without a factorisation, and is expected to save {iterations:,}."
            )
        return fista or self._bd(bd), (
            f"ADMM's factorisations would cost more than the {iterations:,} iterations that they are expected to "
            f"save. {why}" + " ADMM takes over if progress is slow." * (not self.settings.textbook)
        )

    @property
    def may_switch(self) -> bool:
        settings = self.settings
        is_free = settings.splitting_method == "auto" and not (settings.rho or settings.sigma)
        return is_free and self.split.algorithm != "admm" and not _is_two_chains(self.terms)

    def switch_to_admm(self, k: int, remaining: float) -> bool:
        """Switch to ADMM if it costs less than the `remaining` iterations after step k. Returns whether it did."""
        if not self.may_switch or k < TRANSIENT:
            return False
        # ADMM may save less than the forecast says, so it may cost at most twice what the run has cost.
        saved = min(remaining - SOLVES, 2 * k)
        budget = saved * self.split.iteration_cost - self._roots_cost * (self.split.algorithm == "fista")
        if budget <= 2 * self._estimated_up_to:  # estimating the cost is itself expensive
            return False
        self._estimated_up_to = budget
        if not self._admm.plan(budget):
            return False
        self.split = self._admm
        return True


def _annuls_constants(K: LinearMap) -> bool:
    """Differences of any order do. They are ill-conditioned on a long signal or a large grid, so FISTA is slow."""
    return isinstance(K, Sparse) and norm(K.apply(np.ones(K.shape[1]))) <= ROUNDING * norm(K.csr.data)


def _is_two_proxes(terms: Sequence[Term]) -> bool:
    """Whether the model is g(y) + h(y), up to an order and a scale of the entries."""
    return len(terms) == 2 and all(isinstance(term.K, Selection) and term.K.one_to_one for term in terms)


def _is_two_chains(terms: Sequence[Term]) -> bool:
    """Whether it is that with total variation, but for a separable quadratic, as in anisotropic denoising."""
    others = [term for term in terms if not Direct.is_quadratic(term)]
    return _is_two_proxes(others) and any(isinstance(term.atom, TotalVariation) for term in others)


def helpful(rules: Sequence[Rule], terms: Sequence[Term]) -> Sequence[Rule]:
    """The rewrites that help splitting.

    The exact prox of total variation along each axis of an image pays while there are just two proxes. A third, from
    another axis or an ℓ1 data term, makes that slow, whereas ADMM's linear solve couples all the differences at once.
    In a wide linear program, the prox of a simplex would keep all the columns that a working set leaves out.
    """
    if is_wide_linear_program(terms):
        rules = [rule for rule in rules if rule is not find_simplex]
    norms = [term.K for term in terms if isinstance(term.atom, L1Norm)]
    axes = [K for K in norms if isinstance(K, Sparse) and K.is_difference]
    on_y = (term for term in terms if isinstance(term.K, Selection) and not term.atom.bounds)
    if len(axes) >= 2 and (len(axes) > 2 or not all(map(Direct.is_quadratic, on_y))) and Grid.of(axes):
        return [rule for rule in rules if rule is not find_total_variation]
    return rules
