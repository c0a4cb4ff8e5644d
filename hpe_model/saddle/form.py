"""The ordinary model that is solved for a min–max problem, and the way back to its two sides."""

from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from hpe_model.canon.expressions.affine import Affine, stacked
from hpe_model.canon.expressions.lowering import Lowering
from hpe_model.canon.forms.canonical import Canonical
from hpe_model.canon.forms.collector import Collector
from hpe_model.saddle.sides import Side, Sides
from hpe_solvers import Result
from hpe_solvers.linalg.arrays import Array, join
from hpe_solvers.linalg.maps import LinearMap
from hpe_solvers.model.settings import Settings
from hpe_solvers.solve.result import INFEASIBLE
from hpe_solvers.solve.run import Run
from hpe_solvers.solve.saddle.dualised import Dualised
from hpe_solvers.solve.saddle.game import Game
from hpe_solvers.solve.saddle.maps import composed, reading


class SaddleForm:
    """For the present values of the parameters."""

    def __init__(self, sides: Sides) -> None:
        low, high = self._low, self._high = Canonical(sides.low.problem()), Canonical(sides.high.problem())
        game = Game.coupled(low.model, high.model, *_halves(sides.low, low), *_halves(sides.high, high))
        self._dualised = Dualised(game, high.tighten)
        self.model, self.lifted = self._dualised.model, sorted({*low.lifted, *high.lifted})
        self.tighten = self._tighten if low.tighten else None

    def _tighten(self, y: Array, exactly: bool = False) -> Array:
        assert self._low.tighten
        n = self._low.model.n
        return join([self._low.tighten(y[:n], exactly), y[n:]])

    def start(self, base: Array | None = None) -> Array:
        """The minimising side's values. The conjugates' unknowns are those of `base`, or zero."""
        y, n = np.zeros(self.model.n) if base is None else base, self._low.model.n
        return join([self._low.start(y[:n]), y[n:]])

    def certified(self, outcome: Result) -> Result:
        """The model's result, with certificates that speak of both sides."""
        convert = partial(_converted, self._dualised, outcome)
        return replace(outcome, certificate=convert("certificate"), _certify_mean=partial(convert, "ergodic"))

    def blamed(self, outcome: Result, settings: Settings, began: float) -> Result:
        """A maximum over no point is −∞, so a model that is unbounded may stand for an infeasible maximiser."""
        limits = Settings(max_iter=settings.max_iter, time_limit=settings.time_limit)
        alone = Run(self._high.model, limits).solve(began)
        if alone.status.startswith(INFEASIBLE):
            outcome = replace(outcome, status=alone.status, certificate=alone.certificate, advice=alone.advice)
        return replace(outcome, interrupted=alone.interrupted)

    def present_values(self, y: Array, multipliers: list[Array]) -> dict[int, Any]:
        """By the variables' ids, from an iterate of the model."""
        return self.values(self._dualised.certify(y, multipliers).point)

    def values(self, point: Array) -> dict[int, Any]:
        """By the variables' ids, from a certificate's point."""
        n = self._low.model.n
        return self._low.values(point[:n]) | self._high.values(point[n:])

    def duals(self, multipliers: list[Array]) -> list[tuple[cp.Constraint, Any]]:
        """Each side's duals are those of its problem when the other side's variables are fixed at their values."""
        return self._low.duals(multipliers) + self._high.duals(multipliers[len(self._dualised.game.f.terms) :])


def _converted(dualised: Dualised, outcome: Result, which: str) -> Any:
    certificate = getattr(outcome, which)
    return dualised.certify(certificate.point, certificate.multipliers)


def _halves(side: Side, canonical: Canonical) -> tuple[LinearMap, Array]:
    """This side's arguments of the inner products, stacked, as a linear map on its unknowns and an offset."""
    found = Collector(canonical.variables)
    affine = stacked([found.read(half) for half in side.halves] or [Affine.constant(np.zeros(1))])
    if not (np.isfinite(affine.values).all() and np.isfinite(affine.offset).all()):
        raise ValueError("The data of an inner product is not finite. Use finite data.")
    K = Lowering(found.products, found.n)(affine)
    return composed(K, reading(slice(0, found.n), canonical.model.n)), affine.offset
