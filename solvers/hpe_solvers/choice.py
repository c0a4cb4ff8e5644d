"""The choice of a method, from the model's structure and the price of a factorisation."""

from collections.abc import Sequence

from hpe_solvers.arrays import Array
from hpe_solvers.functions import QuadraticForm
from hpe_solvers.linear import Selection
from hpe_solvers.linear.costs import BOOKKEEPING, CALLS
from hpe_solvers.linear.factors import SOLVES
from hpe_solvers.methods.exact_bd import ExactBd
from hpe_solvers.methods.tseng_bd import TsengBd
from hpe_solvers.model import Term
from hpe_solvers.settings import Settings
from hpe_solvers.splits.saddle import SaddleSplit
from hpe_solvers.splits.split import Split
from hpe_solvers.splits.two_block import MOST_COST, TwoBlockSplit

# A method without a factorisation takes about this many times ADMM's iterations …
SLOWDOWN = 4
# … or this many, where constraints couple the variables.
SLOWDOWN_IF_COUPLED = 40
# ADMM takes over once the other method has cost this many times what ADMM's whole run is priced at.
PATIENCE = 2

_BD_METHODS: dict[str, type[ExactBd | TsengBd]] = {"exact-bd": ExactBd, "tseng-bd": TsengBd}


class Choice:
    """The `algorithm`, the model's `split` for it, and the `reason`."""

    def __init__(self, terms: Sequence[Term], columns: Array, settings: Settings) -> None:
        self._admm: TwoBlockSplit | None = None
        self.algorithm, self.reason = settings.algorithm, "It was asked for."
        if settings.algorithm == "auto":
            self._decide(terms, columns, settings)
        self.split: Split
        if self.algorithm == "admm":
            self.split = self._admm or TwoBlockSplit(terms, columns, settings)
        else:
            self.split = SaddleSplit(terms, columns, settings, _BD_METHODS[self.algorithm])

    def _decide(self, terms: Sequence[Term], columns: Array, settings: Settings) -> None:
        if settings.rho is not None:
            self.algorithm, self.reason = "admm", "rho was given, which is its penalty."
            return
        forms = [term.atom for term in terms if isinstance(term.atom, QuadraticForm)]
        self.algorithm = "tseng-bd" if forms else "exact-bd"
        why = (
            "Gradient steps spare the quadratic form's prox a factorisation."
            if forms
            else "Every term has a cheap prox."
        )
        if settings.sigma is not None:
            self.reason = f"sigma was given, which belongs to the BD methods. {why}"
            return

        maps = [term for term in terms if not isinstance(term.K, Selection)]
        entries = len(columns) + sum(term.size for term in maps)
        self._iteration_cost = CALLS + BOOKKEEPING * entries + 3 * sum(term.K.cost for term in maps)
        self._iteration_cost += 4 * sum(form.cost for form in forms)
        slowdown = SLOWDOWN_IF_COUPLED if any(term.is_constraint for term in maps) else SLOWDOWN
        worth, self._admm = slowdown * SOLVES, TwoBlockSplit(terms, columns, settings)
        self._next_review = 2 * PATIENCE * worth
        if plan := self._admm.plan(min(worth * self._iteration_cost, MOST_COST)):
            self.algorithm = "admm"
            self.reason = (
                f"Its linear algebra ({plan}) is priced at {max(plan.cost / self._iteration_cost, 1):,.0f} of the "
                f"iterations without a factorisation, and is expected to save {worth:,}."
            )
        else:
            self.reason = (
                f"ADMM's factorisations would cost more than the {worth:,} iterations that they are expected to "
                f"save. {why}" + " ADMM takes over if the run grows long." * (not settings.textbook)
            )

    def review(self, k: int) -> bool:
        """Change to ADMM if the k iterations so far have made its price worth paying, and say so."""
        if self._admm is None or self.algorithm == "admm" or k < self._next_review:
            return False
        self._next_review = 2 * k
        if not self._admm.plan(min(k * self._iteration_cost / PATIENCE, MOST_COST)):
            return False
        self.algorithm, self.split = "admm", self._admm
        return True
