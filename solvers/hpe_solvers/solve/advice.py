"""What to tell a user whose run has ended without a proof."""

from enum import Enum

import numpy as np

from hpe_solvers.certify.display import rounded
from hpe_solvers.certify.feasibility import local_lengths
from hpe_solvers.certify.optimality import Assessment, Criterion
from hpe_solvers.certify.rays.infeasible import Conflict
from hpe_solvers.certify.rays.ray import Ray
from hpe_solvers.certify.residuals import Residuals
from hpe_solvers.certify.row_sums import project_onto_domain, row_sizes, violations
from hpe_solvers.linalg.arrays import Array, norm
from hpe_solvers.linalg.tolerances import FINEST
from hpe_solvers.model import Model, Term
from hpe_solvers.model.scaling import Scaling
from hpe_solvers.model.settings import Settings


class Limit(Enum):
    """Why a run has ended, and the remedy."""

    ITERATIONS = "max_iter was reached", "raise max_iter"
    TIME = "time_limit was reached", "raise time_limit"
    INTERRUPT = "it was interrupted", "solve again to go on from this point"
    CALLBACK = "the callback raised StopIteration", "solve again to go on from this point"
    ROUNDING = "rounding errors allow no more progress", "remove constants and terms that nearly cancel"
    PRECISION = "double precision cannot tell the columns apart", "use an orthogonal basis, such as Legendre's"
    STANDSTILL = (
        "the iterates have stopped moving",
        "bring the data to like sizes, and bound any variable that has no bounds",
    )
    UNDECIDED = (
        "the objective improves without end along a ray, but no feasible point was found",
        "raise max_iter and time_limit, to learn whether the problem is unbounded or infeasible",
    )
    MIXED_SIZES = (
        "a constraint holds only beside far larger entries of the point, so the problem may be infeasible",
        "bring the variables and the constants to like sizes",
    )
    RUNAWAY = "the iterates grew without bound", "bound the variables, as the optimum may not be attained"


def advise(
    model: Model, scaling: Scaling, settings: Settings, limit: Limit, found: Assessment, unresolved: int | None
) -> str:
    """What was reached, what lags, and what to try. `unresolved` is as in `Basis`."""
    best, error = found.residuals, found.error
    cause, remedy = limit.value
    remedies = [remedy]
    if unresolved is None and found.imbalance and found.imbalance.is_collinear and found.imbalance.size > 1:
        unresolved = found.imbalance.entry
    if unresolved is not None:
        column = model.name_of(unresolved)
        remedies.insert(0, f"centre or rescale the column of {column}, which is nearly a combination of others")
    elif (entry := _offset_entry(scaling, best, settings.tol)) is not None:
        remedies.insert(0, f"centre {model.name_of(entry)} or its column, as its size cancels in every row")
    if settings.tol < error < 1e-2 and limit is not Limit.PRECISION:
        remedies.append(f"accept this answer with tol={10 ** np.ceil(np.log10(error)):.0e}")
    if limit in (Limit.ITERATIONS, Limit.TIME):
        remedies.append("bring the data to like sizes")
        if settings.textbook:
            remedies.append("leave out textbook=True")
        elif settings.algorithm != "auto":
            remedies.append('use algorithm="auto"')
        else:
            remedies.append("use an interior-point solver")
    return (
        f"Stopped because {cause}. The best point has a relative error of {error:.1e} (violation "
        f"{best.violation:.1e}, stationarity {best.stationarity:.1e}), where tol is {settings.tol:.1e}."
        f"{laggard(model, scaling, best, error)} What to try: {'; '.join(remedies)}."
    )


@np.errstate(all="ignore")
def hedge(criterion: Criterion, found: Assessment, ray: Ray | None) -> str:
    """What is proven, where the evidence for a verdict is good but falls short."""
    best, sense, remedy = found.residuals, criterion.model.sense, "What to try: bring the data to like sizes"
    if ray is None:
        nearby = f"{sense * best.lagrangian:.8g} {'-' if sense > 0 else '+'} {norm(best.d):.1e} R"
        return (
            f"The point has a relative error of {found.error:.1e} (violation {best.violation:.1e}), but nothing rules "
            "out a better one far away. What is proven: no feasible point within a distance R is better than "
            f"{nearby}. {remedy}; bound any variable that has no bounds."
        )
    if ray.origin is not None:
        return (
            "The objective improves along a ray that nearly stays feasible, but no exact one was found. Nothing is "
            f"proven: the optimum may be finite and very far away. {remedy}; bound the variables."
        )
    conflict = Conflict(criterion.coordinates, criterion.scaling)
    distance = conflict.excluded_distance(conflict.pack(ray.multipliers))
    return (
        "The constraints seem to conflict, but no exact ray was found. What is proven: no feasible point lies within "
        f"a distance of {rounded(distance, 1, up=False)} of zero. {remedy}."
    )


@np.errstate(all="ignore")
def _offset_entry(scaling: Scaling, best: Residuals, tol: float) -> int | None:
    """The entry of y whose size costs its rows most digits, if too few are left for the tolerance."""
    ratios = np.nan_to_num(np.abs(best.point) / local_lengths(best, scaling), posinf=0.0)
    ratios[scaling.credible(np.abs(best.point)) < np.abs(best.point)] = 0  # such an entry has run away
    return int(ratios.argmax()) if FINEST**0.5 * ratios.max(initial=0) > tol**0.5 > 0 else None


@np.errstate(all="ignore")
def laggard(model: Model, scaling: Scaling, best: Residuals, error: float) -> str:
    """The part of the model with the largest violation, or else with the largest part of the gap."""
    magnitudes, violated = scaling.magnitudes(best.point), 10 * best.violation >= min(error, 1)
    drifts = np.divide(np.abs(best.d) * magnitudes, best.summands, out=np.zeros(model.n), where=best.summands > 0)
    arguments, weights = (best.point, magnitudes, None if violated else drifts), []
    for term, x in zip(model.terms, best.multipliers, strict=True):
        lags = term.summed(_total_lag, x, *arguments) / term.size if term.is_remote else _lags(term, x, *arguments)
        weights.append(np.broadcast_to(lags, term.size))
    names = model.names(weights)
    return f" {'The most violated is' if violated else 'The furthest from optimal is'} {names[0]}." if names else ""


def _lags(term: Term, x: Array, point: Array, magnitudes: Array, drifts: Array | None) -> Array:
    """Each row's violation, or with `drifts` its part in the gap."""
    u = term.argument(point)
    s, values = project_onto_domain(term, u, x)
    if drifts is None:
        return np.nan_to_num(term.spread(violations(term, u - s, row_sizes(term, u, magnitudes))))
    gaps = term.spread(term.gap(s, x, values)) / term.width if term.atom.has_conjugate else 0.0
    # The drift |dⱼyⱼ| of each entry is attributed to the rows in proportion to their summands in dⱼ.
    return np.nan_to_num(np.abs(gaps) + np.abs(x * (u - s)) + x * x * term.K.squared.apply(drifts))


def _total_lag(term: Term, x: Array, point: Array, magnitudes: Array, drifts: Array | None) -> float:
    return float(_lags(term, x, point, magnitudes, drifts).sum())
