"""The split for a model that is h alone, with curvature in every entry. One prox is its solution."""

from collections.abc import Callable, Sequence

import numpy as np

from hpe_solvers.engines.splitting.splits.operators import Direct
from hpe_solvers.engines.splitting.splits.split import Move, NumpySplit, State, TunedSplit, WarmStart
from hpe_solvers.engines.splitting.steps.stepper import Stepper
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.model import Term
from hpe_solvers.model.costs import step_cost


class OneProx(NumpySplit, TunedSplit):
    """FISTA's step without φ, and of infinite length. It is the same from every start, so it has no state."""

    algorithm = "fista"
    relaxation = 0.0
    next_update = np.inf

    def __init__(self, h: Direct) -> None:
        self.h = h
        self._outputs: dict[Term, Array] = {}

    @property
    def iteration_cost(self) -> float:
        return step_cost(len(self.h.slope), 0.0)

    def resume(self, warm: WarmStart) -> Stepper:
        return self.begin(warm.y)

    def start(self, y: Array) -> State:
        return ()

    def move(self, state: State) -> Move:
        y, multipliers = -self.h.slope / self.h.curvature, []  # where the quadratics are least
        for term, K in self.h.others.items():
            u, steps = term.argument(y), K.squared.apply(1 / self.h.curvature)
            s = self._outputs[term] = term.proximal(steps)(u)
            y[K.index] = s - term.b if K.unscaled else (s - term.b) / K.factors
            multipliers.append((u - s) / steps)
        return Move((), np.zeros(0), (y, *multipliers))

    def outputs(self) -> dict[Term, Array]:
        return self._outputs

    def read(self, primal_dual: Sequence[Array]) -> tuple[Array, dict[Term, Array]]:
        return primal_dual[0], dict(zip(self.h.others, primal_dual[1:], strict=True))

    def describe(self, name: Callable[[Sequence[Term]], str]) -> list[str]:
        return self.h.describe([], name)
