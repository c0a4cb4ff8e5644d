"""A solve of CVXPY's cone form, for the custom solver."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any

import cvxpy as cp
import numpy as np

from hpe_model.canon import private
from hpe_model.canon.expressions.recording import Stale
from hpe_model.canon.expressions.tree import reading
from hpe_model.canon.expressions.variables import check_continuous
from hpe_model.canon.forms.cone_form import ConeForm, inputs_of
from hpe_model.canon.forms.names import chain_origins
from hpe_model.canon.forms.reductions import carried
from hpe_model.evaluation import Evaluation
from hpe_model.keeping import Resolved
from hpe_model.options import refuse_gap, settings_of
from hpe_model.running import Memory, conclude, has_point, resolve, run
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.tolerances import ROUNDING
from hpe_solvers.model import Model
from hpe_solvers.model.settings import Settings
from hpe_solvers.solve.history import Values

# Our key in a problem's solver cache. `method="hpe"` uses a different one.
CACHE_KEY = "HPE"


def solve_cones(data: Any, options: dict[str, Any], cache: Any, caller: private.Caller | None) -> private.Solution:
    """The solution of the cone form. Without a `caller`, the user's names, starting values and sense are unknown."""
    began, settings, program = perf_counter(), settings_of(options), data["param_prob"]
    for variable in program.variables:  # CVXPY overlooks the integer variables that a FiniteSet adds
        check_continuous(variable)
    memory = Memory() if cache is None else cache.setdefault(CACHE_KEY, Memory())
    if caller:
        refuse_gap(settings, any(isinstance(each, private.Dgp2Dcp) for each in caller.chain.reductions))
        began -= caller.problem.compilation_time
    last = memory.form
    is_same = bool(caller and last and last.has_origins and last.program is program)
    if caller and is_same and (both := _resolved(memory, data, caller, settings, began)):
        found, statistics = both
        value, primal = found.objective, {program.x.id: found.point.copy()}
        caller.then(lambda: None)
        return private.Solution(cp.OPTIMAL, value, primal, last.duals(found.multipliers), statistics)
    with reading():
        form = _form(data, caller, last, is_same)
    memory.form = form

    def values(y: Array, multipliers: list[Array]) -> dict[int, Any]:
        found = private.Solution(cp.OPTIMAL, 0.0, {program.x.id: y.copy()}, form.duals(multipliers), {})
        return dict((caller.chain.invert(found, caller.inverse_data) if caller else found).primal_vars)

    model, gap = form.model, settings.gap
    if caller and gap:
        # Half of it is left for what a violated epigraph hides of the user's own objective.
        settings = replace(settings, gap=gap / 2)
        excess = partial(_excess, caller.problem, model, values, 2 * settings.tol / gap)
        model = replace(model, further_error=excess)
    outcome, statistics = run(form, settings, memory, began, values, model)
    statistics["gap"] = gap
    certificate = outcome.certificate
    solution = private.Solution(
        outcome.status,
        form.model.sense * certificate.objective,
        {program.x.id: certificate.point.copy()} if has_point(outcome) else {},
        form.duals(certificate.multipliers),
        statistics,
    )
    if caller:
        caller.then(lambda: conclude(outcome))
    else:
        conclude(outcome)
    return solution


def _resolved(
    memory: Memory, data: Any, caller: private.Caller, settings: Settings, began: float
) -> tuple[Resolved, dict[str, Any]] | None:
    variables = caller.problem.variables()

    def guess(base: Array) -> Array:
        return memory.form.start(base, carried(variables, caller.chain.reductions))

    is_held = private.hold_solution(caller.problem, variables)
    return resolve(memory, inputs_of(data), settings, began, None if is_held else guess)


def _excess(problem: cp.Problem, model: Model, values: Values, factor: float, y: Array, x: list[Array]) -> float:
    """The factor times by how much the user's objective is worse than the cone form's."""
    costs = (term.value(term.argument(y)).sum() for term in model.terms if not term.is_constraint)
    own = float(np.real(Evaluation(values(y, x), ROUNDING)(problem.objective.expr)).item())
    return factor * float(np.fmax(model.sense * own - model.constant - sum(costs), 0.0))


def _form(data: Any, caller: private.Caller | None, last: ConeForm | None, is_same: bool) -> ConeForm:
    """From the last solve's form, unless CVXPY has compiled the problem anew, as it does one that is not DPP."""
    earlier = last.model.terms if last else None
    if not caller:  # then anyone may have edited the data
        return ConeForm(data, 1, None, {}, earlier)
    problem, chain, _ = caller
    values = carried(problem.variables(), chain.reductions)
    if last and is_same:
        with suppress(Stale):
            return last.at(data, values)
    sense = 1 if isinstance(problem.objective, cp.Minimize) else -1
    return ConeForm(data, sense, chain_origins(problem, chain), values, earlier)
