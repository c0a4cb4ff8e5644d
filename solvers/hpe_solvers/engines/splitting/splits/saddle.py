"""The split for the two BD methods: min over y, max over x, of φ(y) + h(y) + ⟨x, Ky + b⟩ − g*(x)."""

from collections.abc import Callable, Sequence

import numpy as np

from hpe_solvers.engines.splitting.splits.operators import Direct, gram_norm
from hpe_solvers.engines.splitting.splits.split import Separable, TunedSplit, WarmStart
from hpe_solvers.engines.splitting.steps.bd import BdStepper
from hpe_solvers.engines.splitting.steps.stepper import Stepper
from hpe_solvers.engines.splitting.tuning.balance import StepRatio, next_update
from hpe_solvers.linalg.arrays import Array, join, norm
from hpe_solvers.linalg.maps import Selection
from hpe_solvers.model import Term
from hpe_solvers.model.costs import atom_cost, step_cost
from hpe_solvers.model.scaling import initial_ratio, row_weights
from hpe_solvers.model.settings import Settings
from hpe_solvers.paper.steps.exact_bd import ExactBd
from hpe_solvers.paper.steps.tseng_bd import L_tilde, TsengBd

# The pointwise bounds need σ < 1. Tseng's correction also undoes the stiffest part of a step as σ nears 1.
SIGMA = {ExactBd: 0.99, TsengBd: 0.9}
# Below this fraction of L_yy/L_xy, a lower step ratio only shortens the dual steps, as φ limits the primal ones.
MIN_RATIO = 0.3

_KINDS: dict[str, type[ExactBd | TsengBd]] = {"exact-bd": ExactBd, "tseng-bd": TsengBd}


def saddle_cost(terms: Sequence[Term], n: int) -> float:
    """The estimated cost of an iteration."""
    maps = [term for term in terms if not isinstance(term.K, Selection)]
    forms = sum(atom_cost(term) for term in terms if term.atom.needs_factorisation)
    return step_cost(n + sum(term.size for term in maps), 3 * sum(term.K.cost for term in maps) + 4 * forms)


class SaddleSplit(TunedSplit):
    """F(x, y) = (−Ky − b, Kᵀx + ∇φ(y)), A = ∂g* and B = ∂h. For the exact method φ is empty."""

    relaxation = 1.0

    def __init__(
        self,
        terms: Sequence[Term],
        columns: Array,
        settings: Settings,
        algorithm: str,
        previous: TunedSplit | None = None,
    ) -> None:
        n, kind = len(columns), _KINDS[algorithm]
        self.terms, self.algorithm, self.textbook = terms, algorithm, settings.textbook
        self.kind, self.sigma = kind, settings.sigma or SIGMA[kind]
        smooth = [term for term in terms if kind is TsengBd and term.atom.curvature is not None]
        self.phi, self.h = Separable(smooth), Direct([term for term in terms if term not in smooth], n)
        self.g = Separable([term for term in terms if term not in smooth and term not in self.h.terms])
        self.columns = self.h.even_out(np.ones(n) if settings.textbook else columns)
        self.rows, self.step_ratio = np.ones(len(self.g.b)), StepRatio(1.0)
        if not settings.textbook:
            known = {term: row_weights(term, self.columns) for term in self.g.terms}
            self.rows, self.step_ratio = join([*known.values()]), StepRatio(initial_ratio(terms, self.columns, known))
        if isinstance(previous, SaddleSplit):
            self.step_ratio.take(previous.step_ratio)

    @property
    def iteration_cost(self) -> float:
        return saddle_cost(self.terms, len(self.columns))

    def resume(self, warm: WarmStart) -> Stepper:
        n, phi = len(warm.y), self.phi
        self.coupling = gram_norm(self.g, self.rows, self.columns, self.textbook) ** 0.5
        curvatures = join([(term.atom.curvature or 0.0) * term.entry_weights for term in phi.terms])
        self.smoothness = gram_norm(phi, curvatures, self.columns, self.textbook)
        if self.coupling and not self.textbook:
            self.step_ratio.keep_above(MIN_RATIO * self.smoothness / self.coupling)
        self._prox, x = self.h.prox(), self.g.joined(warm.multipliers)
        self._stepper = BdStepper(self.g.compiled(n), phi.compiled(n), self._prox, x, warm.y)
        self._set_steps()
        self.next_update = np.inf if self.textbook else 1.0
        self._last: Sequence[Array] | None = None
        return self._stepper

    def _set_steps(self) -> None:
        """Each operator is multiplied by its steps. It stays monotone in their inverse's metric: Proposition 7.3."""
        self.dual, self.primal = self.step_ratio.value * self.rows, 1 / (self.step_ratio.value * self.columns)
        self.L_yy = self.smoothness / self.step_ratio.value
        # Without coupling any positive number is a Lipschitz constant.
        self.L_xy = self.coupling or 1e-3 * self.L_yy or 1.0
        self.lam = self.sigma / L_tilde(0.0, self.L_xy, self.L_yy)  # without φ, L̃ is L_xy
        self._stepper.set_steps(self.lam, self.dual, self.primal)

    def adapt(self, k: int) -> bool:
        self.next_update = next_update(k)
        last, self._last = self._last, self._stepper.primal_dual()[:2]
        if last is None:
            return False
        delta_y, delta_x = (new - old for new, old in zip(self._last, last, strict=True))
        if not self.step_ratio.adapt(norm(np.sqrt(self.columns) * delta_y), norm(delta_x / np.sqrt(self.rows))):
            return False
        self._set_steps()
        return True

    def outputs(self) -> dict[Term, Array]:
        return self.h.rows.parts(self._prox.outputs()) | self.g.parts(self._stepper.outputs())

    def read(self, primal_dual: Sequence[Array]) -> tuple[Array, dict[Term, Array]]:
        y, x, multipliers, gradients = primal_dual
        found = self.g.parts(x) | self.h.rows.parts(multipliers) | self.phi.parts(gradients)
        return y, {term: x for term, x in found.items() if not term.atom.needs_factorisation}

    def describe(self, name: Callable[[Sequence[Term]], str]) -> list[str]:
        smooth = self.kind is TsengBd
        return [
            f"min {'φ(y) + ' * smooth}h(y) + g(s) subject to Ky - s = -b",
            *[f"φ: {name(self.phi.terms)}"] * smooth,
            f"h: {name(self.h.terms)}",
            f"g: {name(self.g.terms)}",
            f"F(x, y) = (-Ky - b, Kᵀx{' + ∇φ(y)' * smooth}),  A = ∂g*,  B = ∂h",
        ]
