"""The keyword arguments of `solve`: ours, CVXPY's own, and the names that SCS, OSQP and Clarabel have for ours."""

from collections.abc import Callable, Mapping
from functools import lru_cache, wraps
from numbers import Real
from typing import Any, NamedTuple, TypeVar

from hpe_model.canon import private
from hpe_model.citation import CITATION
from hpe_solvers.certify.console import show
from hpe_solvers.model.settings import Settings

# These steer CVXPY's own compilation or its printing.
OF_CVXPY = ("bibtex", "canon_backend", "enforce_dpp", "ignore_dpp", "use_quad_obj")
# Clarabel's thresholds for reporting infeasibility. Our proofs of that have no tolerance to set.
OF_INFEASIBILITY = ("tol_infeas_abs", "tol_infeas_rel", "tol_ktratio")
ABSOLUTE_TOLERANCES = ("eps_abs", "tol_gap_abs")
#: Our name for each option of another solver.
SYNONYMS = {
    **dict.fromkeys(("eps", "eps_rel", "tol_gap_rel", "tol_feas", *ABSOLUTE_TOLERANCES), "tol"),
    "max_iters": "max_iter",
    "time_limit_secs": "time_limit",
}
# Arguments of CVXPY's `solve` that ask for something else than a convex problem solved by us.
REFUSED = ("solver", "nlp")
# Options of CVXPY's bisection that may be left over. Ours needs no limit on its levels, and a DCP problem no interval.
UNUSED = ("low", "high", "max_iters", "max_iters_interval_search")
# Options of these types cannot change and hold nothing of the user's, so what is made of them can be kept.
_PLAIN = frozenset({bool, int, float, str, type(None)})

Parsed = TypeVar("Parsed")


class Request(NamedTuple):
    """What the arguments of `solve(method="hpe")` ask for."""

    gp: bool
    qcp: bool
    requires_grad: bool
    settings: Settings


def _remembered(parse: Callable[..., Parsed]) -> Callable[[Mapping[str, Any]], Parsed]:
    """A loop gives the same options again and again."""
    cached = lru_cache(maxsize=32, typed=True)(parse)
    return wraps(parse)(lambda given: (cached if _PLAIN.issuperset(map(type, given.values())) else parse)(**given))


@_remembered
def request_of(gp: Any = False, qcp: Any = False, requires_grad: Any = False, **options: Any) -> Request:
    for name in REFUSED:
        if value := options.pop(name, None):
            raise ValueError(f'method="hpe" does not take {name}={value!r}. Leave out one of the two.')
    if gp and qcp:
        raise ValueError("At most one of `gp` and `qcp` can be True.")
    settings = settings_of({name: value for name, value in options.items() if not (qcp and name in UNUSED)})
    refuse_gap(settings, gp)
    return Request(bool(gp), bool(qcp), bool(requires_grad), settings)


@_remembered
def settings_of(**options: Any) -> Settings:
    """Our own name for an option overrides its synonyms."""
    ours = {name: value for name, value in options.items() if name not in (*OF_CVXPY, *OF_INFEASIBILITY)}
    if (verbose := ours.pop("solver_verbose", None)) is not None:
        ours["verbose"] = verbose
    synonyms = {name: value for name in SYNONYMS if (value := ours.pop(name, None)) is not None}
    for name, value in _translated(synonyms).items():
        if ours.get(name) is None:
            ours[name] = value
    return Settings.of(**ours)


def _translated(synonyms: Mapping[str, Any]) -> dict[str, Any]:
    """The strictest value for each of our options. Zero turns off a tolerance or the time limit, as it does in SCS."""
    found: dict[str, Any] = {}
    for synonym, value in synonyms.items():
        name = SYNONYMS[synonym]
        is_number = isinstance(value, Real)
        if is_number and value == 0 and name != "max_iter":
            continue
        # Our tolerance is relative, so an absolute one says nothing of how much it may be loosened.
        if is_number and synonym in ABSOLUTE_TOLERANCES and value > Settings.tol:
            continue
        try:
            Settings(**{name: value})
        except ValueError as error:
            raise ValueError(f"{synonym} stands for {name} here. {error}") from None
        found[name] = min(value, found.get(name, value))
    return found


def cite(options: Mapping[str, Any]) -> None:
    """Print the citations if they are asked for, which as in CVXPY takes both `bibtex` and `verbose`."""
    if options.get("bibtex") and options.get("verbose"):
        show(f"{private.CITATION_DICT['CVXPY']}\n{CITATION}\n")


def refuse_gap(settings: Settings, gp: bool) -> None:
    if gp and settings.gap:
        raise ValueError("With gp=True the option gap would bound the objective's logarithm. Use tol instead.")
