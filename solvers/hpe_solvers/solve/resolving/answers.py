"""From the vector that a `Course` writes to a `Result`, whose certificate and history are made when they are read."""

from copy import copy
from functools import partial
from typing import Any

import numpy as np

from hpe_solvers.certify.certificate import certificate_of
from hpe_solvers.certify.optimality import Criterion
from hpe_solvers.certify.residuals import examine
from hpe_solvers.engines.interior.engine import InteriorPoint
from hpe_solvers.engines.newton.engine import Newton
from hpe_solvers.linalg.arrays import Array, spans
from hpe_solvers.model.scaling import Scaling
from hpe_solvers.model.scaling.coordinates import Coordinates
from hpe_solvers.model.varying import NumberMap
from hpe_solvers.solve.resolving.course import FIGURES
from hpe_solvers.solve.result import OPTIMAL, Record, Result


class AnswerLayout:
    """Where an answer has its `figures`, its `point`, and each term's `multipliers`."""

    def __init__(self, source: NumberMap) -> None:
        model, self._source = source.varying.template, source
        self.figures, self.point, *self.multipliers = spans([len(FIGURES), model.n, *(t.size for t in model.terms)])

    def result(self, theta: Array, answer: Array, seconds: float) -> Result:
        _, is_polished, newton, interior, is_warm = answer[self.figures].tolist()
        outcome, steps = object.__new__(Result), int(newton + interior)
        outcome.__dict__ = {
            "status": OPTIMAL,
            "algorithm": InteriorPoint.name if interior else Newton.name,
            "iterations": steps,
            "newton_steps": int(interior),
            "finishing_steps": int(newton),
            "polished": is_polished == 1,
            "warm_started": is_warm == 1,
            "_complete": partial(self._costly_fields, theta, answer, steps, seconds),
        }
        return outcome

    @np.errstate(all="ignore")
    def _costly_fields(self, theta: Array, answer: Array, steps: int, seconds: float) -> dict[str, Any]:
        model = self._source.varying.at(self._source.numbers(theta))
        scaling = Scaling(model)
        found = examine(model, scaling, answer[self.point], [answer[span] for span in self.multipliers], mend=False)
        certificate, criterion = certificate_of(model, found), Criterion(Coordinates.of(model, scaling), scaling, 0.0)
        figures = certificate.objective, found.violation, found.stationarity, found.epsilon
        history = [Record(steps, seconds, *figures, gap=criterion.gap(found))]
        return {"certificate": certificate, "history": history, "_certify_mean": partial(copy, certificate)}
