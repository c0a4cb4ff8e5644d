"""A solve of CVXPY's cone form, for the custom solver."""

from time import perf_counter
from typing import Any

import cvxpy as cp

from hpe_model.canon import private
from hpe_model.canon.expressions.tree import reading
from hpe_model.canon.expressions.variables import check_continuous
from hpe_model.canon.forms.cone_form import DATA, ConeForm
from hpe_model.canon.forms.names import origins_of
from hpe_model.canon.forms.reductions import carried
from hpe_model.options import settings_of
from hpe_model.running import Memory, conclude, has_point, run

# Our key in a problem's solver cache. `method="hpe"` uses a different one.
CACHE_KEY = "HPE"


def solve_cones(data: Any, options: dict[str, Any], cache: Any, caller: private.Caller | None) -> private.Solution:
    """The solution of the cone form. Without a `caller`, the user's names, starting values and sense are unknown."""
    began, settings, program = perf_counter(), settings_of(options), data["param_prob"]
    for variable in program.variables:  # CVXPY overlooks the integer variables that a FiniteSet adds
        check_continuous(variable)
    memory = Memory() if cache is None else cache.setdefault(CACHE_KEY, Memory())
    if caller:
        began -= caller.problem.compilation_time
    with reading():
        form = memory.form = _form(data, caller, memory.form)
    outcome, statistics = run(form, settings, memory, began)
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


def _form(data: Any, caller: private.Caller | None, last: ConeForm | None) -> ConeForm:
    """From the last solve's form, if the structure is the same. A first solve does not pay for a map of its data."""
    values = carried(caller.problem.variables(), caller.chain.reductions) if caller else {}
    # Without a caller, anyone may have edited the data. A problem that is not DPP has its parameters as constants.
    is_opaque = not caller or any(isinstance(each, private.EvalParams) for each in caller.chain.reductions)
    varying = DATA if is_opaque else private.varying_data(data["param_prob"]) if last else ()
    if last and (form := last.at(data, values, varying)):
        return form
    sense = -1 if caller and isinstance(caller.problem.objective, cp.Maximize) else 1
    origins = origins_of(caller.problem, caller.chain.compose_constr_id_map()) if caller else None
    return ConeForm(data, sense, origins, values, varying if last else None, last.model.terms if last else ())
