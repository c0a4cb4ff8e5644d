"""What a loaded certificate or ray proves, recomputed from its data."""

import numpy as np

from hpe_solvers.certify.bounds import GlobalBound, estimated_bound
from hpe_solvers.certify.certificate import Certificate
from hpe_solvers.certify.display import stated_bound
from hpe_solvers.certify.rays.ray import MAX_NAMES, Ray
from hpe_solvers.certify.report import CheckReport, Finding
from hpe_solvers.certify.residuals import Residuals, admitted
from hpe_solvers.certify.row_sums import project_onto_domain
from hpe_solvers.certify.within_gap import criterion_for
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.model import Model
from hpe_solvers.model.costs import is_small
from hpe_solvers.model.recession import feasibility
from hpe_solvers.model.scaling import Scaling
from hpe_solvers.model.scaling.coordinates import Coordinates
from hpe_solvers.model.settings import Settings

CLAIM = "the claims in the file hold"
PROVEN = "proven, with all rounding errors bounded"


@np.errstate(all="ignore")
def audit(certificate: Certificate | Ray, tol: float | None = None) -> CheckReport:
    """With `tol`, the point of a certificate must also be optimal to that tolerance."""
    model = certificate._model
    sizes = f"{model.n:,} unknowns, {len(model.terms):,} terms, {model.size - model.n:,} rows"
    findings = [Finding("model", True, f"{'minimise' if model.sense > 0 else 'maximise'}; {sizes}")]
    if isinstance(certificate, Ray):
        return CheckReport(CLAIM, [*findings, ray_finding(certificate)])
    if not model.fits(certificate.point, certificate.multipliers):
        return CheckReport(CLAIM, [*findings, Finding("vectors", False, "they are not finite")])
    found = certificate._examine(scaling := Scaling(model))
    findings += [_violation(model, found), Finding("objective", True, f"{model.sense * found.objective:.10g}")]
    if wrong := certificate._false_claims(found):  # then no bound is worth a search
        texts = (f"the {name} is stated as {stated:.10g}, but is {true:.10g}" for name, (stated, true) in wrong.items())
        return CheckReport(CLAIM, [*findings, *(Finding("claim", False, text) for text in texts)])
    if saved := certificate._saved_bound:
        findings += _bound(certificate, found, certificate._saved_bound_again(), PROVEN)
    else:
        bound = estimated_bound(model, scaling, found)
        findings += _bound(certificate, found, bound, f"by {bound.proof}, with rounding errors only estimated")
    verdict = optimality(model, admitted(model, scaling, found), tol or Settings.tol, is_small(model))
    findings.append(verdict if tol else verdict._replace(holds=True))
    claim = CLAIM if saved or not np.isinf(found.epsilon) else f"{CLAIM}, but they bound nothing"
    return CheckReport(f"{claim}, and the point is optimal" if tol else claim, findings)


def optimality(
    model: Model, found: Residuals, tol: float, needs_proof: bool, label: str = "optimal", gap: float | None = None
) -> Finding:
    """The solver's own verdict on a point and its multipliers."""
    scaling = Scaling(model)
    criterion = criterion_for(coordinates := Coordinates.of(model, scaling), scaling, tol, gap)
    if not criterion.is_resolved(found):
        column = model.name_of(coordinates.unresolved or 0)
        return Finding(label, False, f"no: rounding hides whether the column of {column} depends on the others")
    error = criterion.assess(found).error
    figures = f"violation {found.violation:.1e}, stationarity {found.stationarity:.1e}, epsilon {found.epsilon:.1e}"
    text = (
        f"at a tolerance of {tol:.0e}{f' and a gap of {gap:.1e}' if gap else ''}, the error is {error:.1e} ({figures})"
    )
    if error <= tol and needs_proof and not criterion.is_proven(found):
        return Finding(label, False, f"not proven: {text}, but nothing rules out a better point far away")
    return Finding(label, bool(error <= tol), f"{'yes' if error <= tol else 'no'}: {text}")


def ray_finding(ray: Ray) -> Finding:
    holds = ray.verify()
    if ray.origin is not None:
        if not holds:
            return Finding("unbounded", False, "the direction or its origin does not prove it")
        domains = feasibility(ray._model)
        largest = _distances(domains, ray.origin, [np.zeros(term.size) for term in domains.terms])[1]
        origin = f"a point whose violation is at most {ray._origin_tol:.0e} relative, and {largest:.1e} absolute"
        return Finding("unbounded", True, f"the objective improves without end along the ray, from {origin}")
    if not holds:
        return Finding("infeasible", False, "the multipliers do not prove it")
    names = ray._model.names([np.abs(x) for x in ray.multipliers])
    more = f"; and {len(names) - MAX_NAMES:,} more" * (len(names) > MAX_NAMES)
    return Finding("infeasible", True, f"no point meets all of: {'; '.join(names[:MAX_NAMES])}{more}")


def _distances(model: Model, point: Array, multipliers: list[Array]) -> tuple[list[Array], float]:
    """How far each row is from its term's domain, and the largest of these."""
    parts = ((term, term.argument(point), x) for term, x in zip(model.terms, multipliers, strict=True))
    residuals = [np.abs(u - project_onto_domain(term, u, x)[0]) for term, u, x in parts]
    return residuals, max((float(r.max()) for r in residuals), default=0.0)


def _violation(model: Model, found: Residuals) -> Finding:
    residuals, largest = _distances(model, found.point, found.multipliers)
    where = "".join(f", in {name}" for name in model.names([1.0 * (r == largest) for r in residuals])[:1] if largest)
    return Finding("violation", True, f"{found.violation:.1e} relative, {largest:.1e} absolute{where}")


def _bound(certificate: Certificate, found: Residuals, bound: GlobalBound, how: str) -> list[Finding]:
    sense = certificate._model.sense
    if bound.value == -np.inf:
        level, slope = certificate._nearby()
        text = f"within distance R of the point, the objective is {stated_bound(sense, level, 10, slope)}"
        return [Finding("bound", True, text), Finding("gap", True, "unknown, as there is no global bound")]
    gap = found.objective - bound.value
    relative = f", or {gap / abs(found.objective):.1e} of the objective" if found.objective else ""
    return [
        Finding("bound", True, f"the optimum is {stated_bound(sense, bound.value, 10)}: {how}"),
        Finding("gap", True, f"{gap:.1e}{relative}"),
    ]
