"""The direction of an unbounded problem, in the user's variables."""

import numpy as np

from hpe_model.canon.forms.names import Names
from hpe_model.checking.routes import MethodRoute
from hpe_model.diagnosis.report import Diagnosis
from hpe_model.diagnosis.wording import doubt, extent
from hpe_solvers import Ray
from hpe_solvers.certify.rays.ray import MAX_NAMES
from hpe_solvers.linalg.matrices import dense
from hpe_solvers.solve.diagnosis.deletion import TRIAL_TOL, Trials
from hpe_solvers.solve.diagnosis.directions import DirectionFilter


def add_direction(report: Diagnosis, route: MethodRoute, names: Names, ray: Ray, trials: Trials) -> None:
    model = ray._model
    search = DirectionFilter(ray, int(model.lengths[: len(names.variables)].sum()), trials)
    report.is_irreducible, report.ray = search.run(), search.ray()
    p = search.best[0]
    values, variables = route.answer(p, ray.multipliers)[0], dict.fromkeys(each for each, _ in names.blocks(model))
    moves = {each: np.log(values[each.id]) if route.gp else np.asarray(dense(values[each.id])) for each in variables}
    unit = max(np.abs(move).max(initial=0) for move in moves.values())
    report.direction = direction = {each: np.asarray(move / unit) for each, move in moves.items() if move.any()}
    report.rate = max(-search.slope() / unit, 0.0)

    actions = []
    for verb, test in {
        "raising": lambda v: v.real > 0,
        "lowering": lambda v: v.real < 0,
        "moving": np.iscomplex,
    }.items():
        masks = {each: test(move) & (np.iscomplex(move) == (verb == "moving")) for each, move in direction.items()}
        if moved := [names.rows(each, mask) for each, mask in masks.items() if mask.any()]:
            moved[MAX_NAMES:] = [f"{len(moved) - MAX_NAMES:,} more"] * (len(moved) > MAX_NAMES)
            actions.append(f"{verb} {' and '.join(moved)}")
    sizes = np.concatenate([np.abs(move[move != 0]) for move in direction.values()])
    effect = "lowers the cost" if model.sense > 0 else "raises the objective"
    pace = f"by {report.rate:.6g} for each unit" if report.rate else "without end, but ever more slowly"
    sentence = f"{' and '.join(actions)}{' together' * (len(sizes) > 1)} {effect} {pace}{', in logarithms' * route.gp}"
    if np.ptp(sizes) <= TRIAL_TOL**0.5:
        report._say(sentence)
    else:
        report._say(
            f"{sentence}, in these steps:", direction, lambda v, move: f"{extent(move)}: {names.rows(v, move != 0)}"
        )
    if not report.ray.verify():
        report._say("This direction is only nearly feasible, and proves nothing.")
    if not report.is_irreducible:
        report._say(f"{doubt(trials.stopped, 'Fewer entries may do')}.")
