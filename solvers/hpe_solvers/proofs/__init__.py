"""Bounds without a radius. Each proof removes the term ⟨d, y − ŷ⟩ from a certificate's inequality."""

import numpy as np

from hpe_solvers.evidence import Evidence
from hpe_solvers.model import Model
from hpe_solvers.proofs.bounded_domain import by_bounded_domain
from hpe_solvers.proofs.rescaled_dual import by_rescaled_dual
from hpe_solvers.proofs.strong_convexity import by_strong_convexity
from hpe_solvers.units import Units

PROOFS = {
    "strong convexity": by_strong_convexity,
    "a bounded domain": by_bounded_domain,
    "a rescaled dual": by_rescaled_dual,
}


@np.errstate(all="ignore")
def least_objective(model: Model, units: Units, evidence: Evidence) -> tuple[float, str | None]:
    """A lower limit on the objective of every feasible point and the kind of its proof, or −∞ and None."""
    if not np.isfinite(evidence.lagrangian):
        return -np.inf, None
    if not evidence.d.any():
        return evidence.lagrangian, "exact multipliers"
    for kind, proof in PROOFS.items():
        if (least := proof(model, units, evidence)) > -np.inf:
            return least, kind
    return -np.inf, None
