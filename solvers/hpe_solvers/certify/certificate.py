"""The ε-certificate that a user receives."""

import os
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hpe_solvers.certify.bounds import PROOF_NAMES, TIGHT, GlobalBound, confirmed_bound, least_objective
from hpe_solvers.certify.bounds.verified.dual import DualPoint
from hpe_solvers.certify.display import FIGURES, Row, Tabular, certificate_rows, rounded, stated_bound
from hpe_solvers.certify.optimality import POLISHED_TOL
from hpe_solvers.certify.portable import ModelWriter, Portable
from hpe_solvers.certify.residuals import Residuals, examine
from hpe_solvers.certify.storage import files
from hpe_solvers.certify.storage.reading import Data, Entry, vectors_of
from hpe_solvers.certify.storage.writing import model_data, vectors_data
from hpe_solvers.certify.two_block import TwoBlockCertificate, two_block_certificate
from hpe_solvers.linalg.arrays import Array, join, norm
from hpe_solvers.linalg.tolerances import REORDERING, ROUNDING, ROUNDOFF
from hpe_solvers.model import Model
from hpe_solvers.model.scaling import Scaling, typical

# `verify` repeats the arithmetic, so its figures differ at most by the order of a BLAS's sums.
AGREEMENT = 1e-9
# A sum that is added up in another order may also differ by this many times the estimate of their rounding error.
ULPS = 100
# Those allowances grow with the vectors. A file chooses its own, so it gets at most this fraction of the data's sizes.
MAX_ALLOWANCE = 1e-6

#: The attribute for each of the figures that a file claims.
CLAIMS = {name.lstrip("_"): name for name in (*FIGURES, "_pairing", "_slope")}


@dataclass(eq=False, repr=False)
class Certificate(Tabular, Portable):
    """A proof of how good a point is, true however the point and the multipliers were found.

    Attributes:
        point: ŷ, the variables end to end, each flattened by columns.
        multipliers: one vector xᵢ for each term gᵢ(Kᵢy + bᵢ), in the order that `explain` lists them.
        objective: the objective at ŷ, with the user's sign.
        violation: the largest residual of a constraint, relative to the size of its summands.
        stationarity: the norm of d = ΣKᵢᵀxᵢ, relative to the size of its summands.
        epsilon: Σεᵢ, where xᵢ is an εᵢ-subgradient of gᵢ (Proposition 2.3), in the objective's units.
    """

    point: Array
    multipliers: list[Array]
    objective: float
    violation: float
    stationarity: float
    epsilon: float
    _pairing: float
    _slope: float
    _prox_points: dict[int, Array]
    _model: Model = field(repr=False)
    #: The figures that an older version stored by another definition.
    _unverifiable: tuple[str, ...] = ()
    #: Whether it comes from a file or a pickle, and so perhaps from another machine.
    _is_restored: bool = False
    #: The verified bound that its file claims.
    _saved_bound: GlobalBound | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _is_restored=True)

    def bound(self, radius: float = np.inf) -> float:
        """No feasible point within this Euclidean distance of `point` has a better objective.

        Without a radius it holds for all feasible points, and is finite if there is a `proof`.
        """
        if not radius >= 0:
            raise ValueError(f"The radius is a distance, so it must be at least 0, but it is {radius}.")
        if radius == np.inf:
            return self._model.sense * self._least_objective().value
        level, slope = self._nearby()
        return self._model.sense * (level - slope * radius if radius else level)

    @np.errstate(all="ignore")
    def _nearby(self) -> tuple[float, float]:
        """The a and b of the lower bound a − b · radius. They are recomputed, and allow for what rounding may hide."""
        model = self._model
        if model.is_remote:
            return model.sense * self.objective - self.epsilon + self._pairing, self._slope
        found, stake, squares = self._examine(Scaling(model)), 0.0, 0.0
        for term, x in zip(model.terms, found.multipliers, strict=True):
            # A multiplier may miss the domain of g* by `ROUNDING` times the size of its whole piece.
            misses = ROUNDING * term.per_piece(np.abs(x))
            stake += float(misses @ np.abs(term.argument(found.point)))
            squares += term.K.squared.adjoint(misses**2).sum()
        level = found.lagrangian - found.rounding - stake - ROUNDOFF * (abs(found.objective) + found.epsilon)
        slope = norm(found.d) + abs(squares) ** 0.5
        return (float(level), float(slope)) if np.isfinite(level + slope) else (-np.inf, 0.0)

    @property
    def proof(self) -> str | None:
        """What makes `bound()` finite without a radius, such as "strong convexity", or None if nothing does."""
        return self._least_objective().proof

    @property
    def is_rigorous(self) -> bool:
        """Whether all rounding errors in `bound()` are bounded, and not only estimated."""
        return self._least_objective().dual is not None

    @property
    def two_block(self) -> TwoBlockCertificate | None:
        """For a `TwoBlockProblem`, what the same vectors prove in terms of its f, g, C and D. Otherwise None."""
        if (blocks := self._model.blocks) is None:
            return None
        return two_block_certificate(self._model, blocks, self.point, self.multipliers, self._prox_points)

    def _least_objective(self) -> GlobalBound:
        if self._saved_bound and (saved := self._saved_bound_again()).value > -np.inf:
            return saved._replace(value=min(saved.value, self._saved_bound.value))
        scaling = Scaling(self._model)
        return least_objective(self._model, scaling, self._examine(scaling))

    def _saved_bound_again(self) -> GlobalBound:
        return confirmed_bound(self._model, self._saved_bound) if self._saved_bound else GlobalBound()

    @np.errstate(all="ignore")
    def _examine(self, scaling: Scaling, magnitudes: Array | None = None) -> Residuals:
        point, *multipliers = (np.asarray(vector, dtype=float) for vector in (self.point, *self.multipliers))
        return examine(self._model, scaling, point, multipliers, False, self._prox_points, magnitudes)

    def verify(self) -> bool:
        """Whether the model's data, `point` and `multipliers` give the figures stated here."""
        fits = self._model.fits(self.point, self.multipliers)
        return fits and not self._false_claims(self._examine(Scaling(self._model)))

    @np.errstate(all="ignore")
    def _false_claims(self, found: Residuals) -> dict[str, tuple[float, float]]:
        """The stated and the true value of each figure that is wrong."""
        again, wrong = certificate_of(self._model, found), {}
        # A cluster or another machine adds up in an order of its own, which shows in the figures that cancel.
        of_sums = REORDERING * abs(found.objective) + ULPS * found.rounding
        of_slope, size = REORDERING * float(np.sqrt(found.summands.sum())), np.inf
        if not self._model.is_remote:
            size, slope = _sizes_of_data(self._model) if self._is_restored else (0.0, 0.0)
            of_sums, of_slope = min(MAX_ALLOWANCE * size, of_sums), min(MAX_ALLOWANCE * slope, of_slope)
        allowed = dict.fromkeys(("objective", "epsilon", "_pairing"), of_sums) | {"_slope": of_slope}
        allowed |= dict.fromkeys(("violation", "stationarity"), REORDERING if size else 0.0)
        for name in (name for name in allowed if name not in self._unverifiable):
            stated, true = getattr(self, name), getattr(again, name)
            if not np.isclose(stated, true, rtol=AGREEMENT, atol=allowed[name] if allowed[name] < np.inf else 0):
                wrong[name.lstrip("_")] = stated, true
        for name in {"violation", "stationarity"} & wrong.keys() if self._is_restored else ():
            if self._depends_on_sizes(name, found):
                del wrong[name]
        if saved := self._saved_bound:
            true = self._saved_bound_again().value
            excess = min(AGREEMENT * abs(true) + min(AGREEMENT * size, of_sums), abs(saved.value) + abs(true))
            if not saved.value <= true + excess:
                wrong["bound"] = self._model.sense * saved.value, self._model.sense * true
        return wrong

    def _depends_on_sizes(self, name: str, found: Residuals) -> bool:
        """Whether a relative figure is right for some size of the entries near zero, which a file does not fix."""
        scaling, sizes = Scaling(self._model), np.abs(self.point)
        others = (self._examine(scaling, each) for each in (sizes, np.maximum(sizes, max(sizes.max() / 10, 1e-3))))
        low, *_, high = sorted(getattr(each, name) for each in (found, *others))
        return bool(low * low / (high or 1.0) <= getattr(self, name) and low * getattr(self, name) <= high * high)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model's terms, the vectors and the claims to an `.npz` file, which `load` reads.

        It seeks the global bound, and stores its proof. A custom atom, an operator or a Dask array raises `ValueError`.
        """
        model, again = model_data(self._model), certificate_of(self._model, self._examine(Scaling(self._model)))
        figures = {name: getattr(again, name) for name in self._unverifiable}
        saved = replace(self, **figures, _unverifiable=(), _saved_bound=self._least_objective())
        files.write(saved._to_data(lambda _: model), path, self._from_data)

    def _to_data(self, write: ModelWriter) -> Data:
        data = {"model": write(self._model), "kind": "certificate", **vectors_data(self.point, self.multipliers)}
        data["claims"] = {claim: float(getattr(self, name)) for claim, name in CLAIMS.items()}
        if (bound := self._saved_bound) and bound.dual:
            data["bound"] = {"value": self._model.sense * bound.value, "proof": bound.proof, **bound.dual._asdict()}
        return data | ({"unverifiable": list(self._unverifiable)} if self._unverifiable else {})

    @classmethod
    def _from_data(cls, root: Entry, model: Model) -> "Certificate":
        point, multipliers = vectors_of(root, model)
        figures: Any = {name: root["claims"][claim].number(finite=False) for claim, name in CLAIMS.items()}
        found = cls(point, multipliers, **figures, _prox_points={}, _model=model, _is_restored=True)
        if "bound" in root:
            bound, rows = root["bound"], model.size - model.n
            dual = DualPoint(bound["z"].array(rows), bound["room"].array(rows))
            value, proof = model.sense * bound["value"].number(), bound["proof"].text(PROOF_NAMES)
            found._saved_bound = GlobalBound(value, proof, dual)
        return found

    def _rows(self) -> list[Row]:
        # Seeking a proof takes many passes over the data, which printing should not ask of a cluster.
        least, two_block = (GlobalBound(), None) if self._model.is_remote else (self._least_objective(), self.two_block)
        *figures, claim = certificate_rows(self, self._claim(least))
        optimum = [("optimum", self._optimum(least.value))] if least.dual else []
        return [*figures, *optimum, claim, *(two_block._rows() if two_block else [])]

    def _optimum(self, least: float) -> str:
        """Where the optimum lies, given a rigorous bound."""
        sense = self._model.sense
        # An infeasible point may be better than the optimum, to first order by the pairing.
        reached = self.objective + 2 * sense * abs(self._pairing)
        if not (self.violation <= POLISHED_TOL and least <= sense * reached):
            end = stated_bound(sense, least, 8)
            return f"{end}, which is proven; the point is too far from feasible to limit the other side"
        low, high = sorted([sense * least, reached])
        proven, other = ("lower", "upper")[::sense]
        ends = f"the {proven} end is proven; the {other} assumes that the point is feasible"
        return f"[{rounded(low, 8, up=False)}, {rounded(high, 8, up=True)}]: {ends}"

    def _claim(self, least: GlobalBound) -> str:
        sense, (level, slope) = self._model.sense, self._nearby()
        anywhere = f"{stated_bound(sense, least.value, 8)}, by {least.proof}."
        if least.proof and level - least.value <= TIGHT * abs(self.objective):
            return f"Every feasible point has objective {anywhere}"
        nearby = f"Every feasible point within distance R has objective {stated_bound(sense, level, 8, slope)}."
        return f"{nearby} At any distance it is {anywhere}" if least.proof else nearby


@np.errstate(all="ignore")
def _sizes_of_data(model: Model) -> tuple[float, float]:
    """The sizes of the objective and of its slope, at the distance from zero that the model's constants imply."""
    scaling = Scaling(model)
    y = (typical(scaling.distances)) * scaling.units
    terms = (term for term in model.terms if not term.is_constraint)
    values = np.abs(join([term.value(np.sqrt(term.K.squared.apply(y * y)) + np.abs(term.b)) for term in terms]))
    size = float(values[np.isfinite(values)].sum()) or 1.0
    return size + abs(model.constant), size * norm(1 / y)


def certificate_of(model: Model, residuals: Residuals) -> Certificate:
    """The residuals as a certificate, which owns its vectors."""
    return Certificate(
        point=residuals.point.copy(),
        multipliers=[np.array(x) for x in residuals.multipliers],
        objective=model.sense * residuals.objective,
        violation=residuals.violation,
        stationarity=residuals.stationarity,
        epsilon=residuals.epsilon,
        _pairing=residuals.pairing,
        _slope=norm(residuals.d),
        _prox_points=residuals.prox_points,
        _model=model,
    )
