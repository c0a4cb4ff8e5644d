"""A splitting solver for CVXPY models that keeps their structure and certifies its answers.

Importing the package gives every CVXPY problem `solve(method="hpe")` and `solve(solver="HPE")`.
Variables, objectives and atoms are CVXPY's own, so the two libraries mix freely.
"""

from functools import cache as _cache
from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from hpe_model import versions as _versions  # noqa: F401

# isort: split
from cvxpy import (
    PSD,
    SOC,
    Constant,
    Maximize,
    Minimize,
    Parameter,
    Variable,
    abs,
    convolve,
    cumsum,
    diag,
    diff,
    entr,
    exp,
    hstack,
    huber,
    inv_pos,
    kl_div,
    kron,
    lambda_max,
    lambda_min,
    log,
    log1p,
    log_det,
    log_sum_exp,
    logistic,
    matmul,
    max,
    maximum,
    mean,
    min,
    minimum,
    mixed_norm,
    multiply,
    neg,
    norm,
    norm1,
    norm2,
    norm_inf,
    normNuc,
    pnorm,
    pos,
    power,
    quad_form,
    quad_over_lin,
    rel_entr,
    reshape,
    scalene,
    sigma_max,
    square,
    sum,
    sum_largest,
    sum_smallest,
    sum_squares,
    trace,
    tv,
    vec,
    vstack,
)
from cvxpy import Problem as _CvxpyProblem

from hpe_migration import install as _install_old_modules
from hpe_model.canon.private import SOLVER_MAP_CONIC as _SOLVERS
from hpe_model.canon.private import divert_bisection as _divert_bisection
from hpe_model.canon.private import divert_derivatives as _divert_derivatives
from hpe_model.conic import HPE
from hpe_model.conic import is_hpe as _is_hpe
from hpe_model.problems import Problem, TwoBlockProblem
from hpe_model.sets import indicator

if TYPE_CHECKING:
    from hpe_model.batches import BatchResult, solve_batch
    from hpe_model.canon.expressions.custom_atoms import atom
    from hpe_model.canon.expressions.operators import apply
    from hpe_model.checking import check
    from hpe_model.derivatives.interface import sensitivity
    from hpe_model.diagnosis import diagnose
    from hpe_model.inclusions import inclusion
    from hpe_model.saddle.problem import SaddleProblem
    from hpe_model.saddle.sides import inner
    from hpe_model.solving import explain, result
    from hpe_solvers import Certificate, Ray, Record, Result, load

# The module of each name that needs the numerical library. It is imported when the name is first used.
_LAZY_MODULES = {
    "check": ".checking",
    "diagnose": ".diagnosis",
    "inclusion": ".inclusions",
    "apply": ".canon.expressions.operators",
    "atom": ".canon.expressions.custom_atoms",
    "SaddleProblem": ".saddle.problem",
    "sensitivity": ".derivatives.interface",
    "inner": ".saddle.sides",
    **dict.fromkeys(("BatchResult", "solve_batch"), ".batches"),
    **dict.fromkeys(("explain", "result"), ".solving"),
    **dict.fromkeys(("Certificate", "Ray", "Record", "Result", "load"), "hpe_solvers"),
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY_MODULES:
        hint = f". Use cvxpy.{name}: the two libraries mix freely." if name in vars(_import_module("cvxpy")) else ""
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}{hint}")
    return getattr(_import_module(_LAZY_MODULES[name], __name__), name)


def __dir__() -> list[str]:
    return sorted(__all__)


@_cache
def _solving() -> Any:
    return _import_module(".solving", __name__)


def _solve(*args: Any, **options: Any) -> Any:
    return _solving().solve(*args, **options)


def _differentiate(method: str, problem: _CvxpyProblem) -> None:
    getattr(_import_module(".derivatives.interface", __name__), method)(problem)


_install_old_modules()
_CvxpyProblem.register_solve("hpe", _solve)
_CvxpyProblem.register_solve("HPE", _solve)
# CVXPY picks its default solver from another list, so registering ours does not change the default.
_SOLVERS[HPE().name()] = HPE()
# CVXPY's copies of these two atoms forget keepdims, which changes the model wherever a reduction copies the tree.
norm1.get_data = norm_inf.get_data = max.get_data
_divert_bisection(_is_hpe, _solve)
_divert_derivatives(_differentiate, HPE().name())

__all__ = [
    "HPE",
    "PSD",
    "SOC",
    "BatchResult",
    "Certificate",
    "Constant",
    "Maximize",
    "Minimize",
    "Parameter",
    "Problem",
    "Ray",
    "Record",
    "Result",
    "SaddleProblem",
    "TwoBlockProblem",
    "Variable",
    "abs",
    "apply",
    "atom",
    "check",
    "convolve",
    "cumsum",
    "diag",
    "diagnose",
    "diff",
    "entr",
    "exp",
    "explain",
    "hstack",
    "huber",
    "inclusion",
    "indicator",
    "inner",
    "inv_pos",
    "kl_div",
    "kron",
    "lambda_max",
    "lambda_min",
    "load",
    "log",
    "log1p",
    "log_det",
    "log_sum_exp",
    "logistic",
    "matmul",
    "max",
    "maximum",
    "mean",
    "min",
    "minimum",
    "mixed_norm",
    "multiply",
    "neg",
    "norm",
    "norm1",
    "norm2",
    "normNuc",
    "norm_inf",
    "pnorm",
    "pos",
    "power",
    "quad_form",
    "quad_over_lin",
    "rel_entr",
    "reshape",
    "result",
    "scalene",
    "sensitivity",
    "sigma_max",
    "solve_batch",
    "square",
    "sum",
    "sum_largest",
    "sum_smallest",
    "sum_squares",
    "trace",
    "tv",
    "vec",
    "vstack",
]
