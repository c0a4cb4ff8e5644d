"""What a point and one multiplier for each term prove about a model, computed from its data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpe_solvers.arrays import Array, norm
from hpe_solvers.functions import Set
from hpe_solvers.model import Model, Term
from hpe_solvers.units import SHARE_OF_LARGEST, Units, row_sizes


@dataclass(frozen=True)
class Evidence:
    """Every feasible y has objective(y) ≥ objective − epsilon + pairing + ⟨d, y − point⟩."""

    point: Array
    multipliers: list[Array]
    #: For each term, the sᵢ in its domain that stands for Kᵢŷ + bᵢ.
    anchors: list[Array]
    objective: float
    epsilon: float
    #: Σ⟨xᵢ, rᵢ⟩, with rᵢ = Kᵢŷ + bᵢ − sᵢ.
    pairing: float
    #: ΣKᵢᵀxᵢ.
    d: Array
    violation: float
    stationarity: float


def examine(
    model: Model, units: Units, point: Array, multipliers: Sequence[Array | None], mend: bool
) -> Evidence:
    """The evidence. A multiplier that is None becomes the term's gradient.

    With `mend`, a multiplier that rounding has pushed out of the domain of g* is moved back.
    """
    magnitudes = units.magnitudes(point)
    objective, epsilon, pairing, violation = model.constant, 0.0, 0.0, 0.0
    d, summands = np.zeros(model.n), np.zeros(model.n)
    used, anchors = [], []
    for term, given in zip(model.terms, multipliers, strict=True):
        u = term.argument(point)
        x = term.gradient(u) if given is None else given
        s, value = _anchor(term, u, x)
        gaps = term.gap(s, x)
        if mend and np.isinf(gaps).any():
            x = term.admit(x)
            gaps = term.gap(s, x)
        objective += value
        epsilon += float(np.maximum(gaps, 0).sum())
        if s is not u:
            pairing += float(x @ (u - s))
            violation = float(np.maximum(violation, _violation(term, u - s, row_sizes(term, u, magnitudes))))
        d += term.K.adjoint(x)
        summands += term.K.squared.adjoint(x * x)
        used.append(x)
        anchors.append(s)
    scale = np.sqrt(np.sum(summands / units.columns))
    stationarity = norm(d / np.sqrt(units.columns)) / scale if scale else 0.0
    return Evidence(point, used, anchors, objective, epsilon, pairing, d, violation, float(stationarity))


def _anchor(term: Term, u: Array, x: Array) -> tuple[Array, float]:
    """A point of the term's domain near u, which is u itself if it can be, and the value there."""
    if isinstance(term.atom, Set):
        return term.atom.project(term.batch(u)).ravel(), 0.0
    values = term.value(u)
    if not (term.atom.restricted and np.isinf(values).any()):
        return u, float(values.sum())
    # An open domain has no nearest point. This prox lands in it, and would stay at u if x fitted u.
    u_size, x_size = (np.abs(v).reshape(-1, term.width).max(axis=1) for v in (u, x))
    steps = term.spread(np.maximum(u_size, 1e-50) / np.maximum(x_size, 1e-50))
    s = np.where(term.spread(np.isinf(values)), term.proximal(steps)(u + steps * x), u)
    return s, float(term.value(s).sum())


def _violation(term: Term, r: Array, sizes: Array) -> float:
    """The largest residual of a piece, relative to the piece's summands."""
    if term.atom.elementwise:
        distances = np.abs(r)
    else:
        distances, sizes = np.linalg.norm(term.batch(r), axis=1), term.batch(sizes).max(axis=1)
    if isinstance(term.atom, Set):
        sizes = np.clip(term.atom.extent, SHARE_OF_LARGEST * sizes, sizes)
    return float(np.max(distances / np.maximum(sizes, np.finfo(float).tiny)))
