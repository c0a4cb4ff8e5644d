"""A solution's derivative: the Newton system between the map from the parameters and the user's variables."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from hpe_model.canon import private
from hpe_model.canon.expressions.affine import flat
from hpe_model.canon.forms.reductions import Reduced, stored_value
from hpe_model.derivatives.chain_rule import pull, push
from hpe_model.derivatives.constants import Parts
from hpe_model.derivatives.terms import TermAt, TermGradient
from hpe_solvers.engines.distributed.remote_term import with_remote_terms
from hpe_solvers.engines.newton.system import Change, Linearisation
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.matrices import dense
from hpe_solvers.linalg.threads import prepared
from hpe_solvers.model import Model
from hpe_solvers.model.costs import largest_call
from hpe_solvers.model.scaling import Scaling
from hpe_solvers.model.scaling.coordinates import Coordinates


class NoSolution(cp.SolverError, ValueError):
    """CVXPY's `backward` raises the first of these, and its `derivative` the second."""


def check_differentiable(form: Reduced, parameters: Iterable[cp.Parameter]) -> None:
    if form.tree.is_complex:
        raise cp.SolverError("HPE has no derivatives of a complex problem. Write the real and imaginary parts apart.")
    if form.tree.operators and with_remote_terms(form.canonical.model).is_remote:
        raise cp.SolverError("HPE has no derivatives with a Dask array. Call its compute() first.")
    if pinned := [each.name() for each in parameters if id(each) in form.pinned]:
        raise cp.SolverError(
            f"HPE has no derivative in the parameter {pinned[0]}. It is an exponent, is inside a perspective or a "
            "partial problem, or is a singular matrix or a zero weight in an atom that goes through cones. "
            "Make it a constant, or in the last two cases move it slightly."
        )


def is_symmetric(parameter: cp.Parameter) -> bool:
    return any(parameter.attributes[name] for name in ("symmetric", "PSD", "NSD"))


class Derivative:
    """At a point and multipliers of a differentiable form. It stays valid when the parameters change."""

    def __init__(self, form: Reduced, y: Array, x: list[Array], scaling: Scaling | None = None) -> None:
        self.form, self._y, self._x, self._scaling = form, y, x, scaling
        canonical = form.canonical
        self._terms = [TermAt(term, y, own) for term, own in zip(canonical.model.terms, x, strict=True)]
        self._terms += [TermAt(term, y) for term in canonical.dormant]
        self.smoothing = 0.0
        #: Why the derivatives may be wrong, as far as is known yet.
        self.doubt = ""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """A copy of a problem has other nodes, and must be solved again."""
        return type(None), ()

    @cached_property
    def _frame(self) -> Coordinates:
        """In the model's own, nearly dependent columns would look like a solution that is not unique."""
        model = self.form.canonical.model
        return Coordinates.of(model, self._scaling or Scaling(model))

    @cached_property
    def _system(self) -> Linearisation:
        canonical, frame, model = self.form.canonical, self._frame, self._frame.model
        system = Linearisation.at(model, frame.scaling.columns, frame.of_point(self._y), self._x, self.smoothing)
        if not system.has_unique_point(int(model.lengths[: len(canonical.variables)].sum())):
            self.doubt = (
                "The solution is not unique, so its derivative is a least-squares one. "
                "Add a small multiple of sum_squares of the variables to the objective."
            )
        return system

    def _solve(self, w: Array, shifts: list[Array] | None) -> Change:
        with prepared(map(largest_call, self.form.canonical.model.terms)), np.errstate(all="ignore"):
            frame = self._frame
            change = self._system.solve(frame.of_gradient(w), shifts and _for_terms(frame.model, shifts))
            u = change.y if frame.T is None else frame.T @ change.y
            change = change._replace(y=u, multipliers=_for_terms(frame.original, change.multipliers))
        if change.is_singular and not self.doubt:
            self.doubt = (
                "The duals are not unique, so the derivative is a least-squares one. Remove redundant constraints."
            )
        return change

    def forward(self, changes: Mapping[cp.Parameter, Any]) -> dict[int, Any]:
        """The variables' changes by their ids, from those of all the parameters."""
        inputs: dict[Any, Any] = {id(each): _restricted(each, change) for each, change in changes.items()}
        inputs |= {id(new): inputs[id(old)] * slope for new, old, slope in self._logarithms()}
        moved = push(self.form.canonical.recorded, inputs)
        pushed = [at.pushed(moved.get(k, Parts())) for k, at in enumerate(self._terms)]
        w = -sum([turn for _, turn in pushed], np.zeros(len(self._y)))
        found = self.form.canonical.values(self._solve(w, [shift for shift, _ in pushed]).y)
        if self.form.gp:
            values = self.form.canonical.values(self._y)
            return {old: found[new] * np.exp(values[new]) for old, (new,) in self.form.logarithms.items()}
        return found

    def backward(
        self, gradients: Mapping[int, Any], duals: Iterable[tuple[cp.Constraint, int, Any]] = ()
    ) -> dict[cp.Parameter, Any]:
        """The parameters' gradients, from those of some variables by their ids, and of some constraints' duals."""
        canonical, w = self.form.canonical, np.zeros(len(self._y))
        for key, gradient in gradients.items():
            placement = canonical.placement(self.form.logarithms[key][0] if self.form.gp else key)
            placement.put(w, flat(gradient * np.exp(placement.value(self._y)) if self.form.gp else gradient))
        in_x, in_divisors = self._in_multipliers(list(duals))
        u, v, _ = self._solve(w, [-each for each in in_x])
        found = Parts(divisors=in_divisors)
        for k, at in enumerate(self._terms):
            shift, force = (-v[k], in_x[k]) if k < len(v) else (at.x, at.x)  # a dormant term has zeros
            found[k] = TermGradient(at, shift, force - at.term.K.apply(u), -u, 0.0)
        return self._in_parameters(found)

    def _in_multipliers(self, duals: list[tuple[cp.Constraint, int, Any]]) -> tuple[list[Array], Array | None]:
        if not duals:
            return [np.zeros(len(x)) for x in self._x], None
        places, size = self.form.canonical.dual_places()
        places, whole = self.form.invert(self._y, places)[1], np.zeros(size)
        for constraint, k, gradient in duals:
            whole[flat(private.dual_parts(constraint, places[constraint.id])[k])] += flat(gradient)
        return self.form.canonical.dual_adjoint(self._x, whole)

    def of_value(self) -> dict[cp.Parameter, Any]:
        """The gradients of the model's optimal value, which by the envelope theorem are those of its Lagrangian."""
        zero = np.zeros(len(self._y))
        found = Parts({k: TermGradient(at, at.x, 0 * at.x, zero, 1.0) for k, at in enumerate(self._terms)})
        return self._in_parameters(found + Parts(constant=1.0))

    def _in_parameters(self, gradient: Parts) -> dict[cp.Parameter, Any]:
        found = pull(self.form.canonical.recorded, gradient)
        for new, old, slope in self._logarithms():
            found[id(old)] = found.get(id(old), 0.0) + slope * found.get(id(new), 0.0)
        return {each: _restricted(each, found.get(id(each))) for each in self.form.tree.parameters}

    def _logarithms(self) -> list[tuple[cp.Parameter, cp.Parameter, Array]]:
        """In a geometric problem, each logarithm that the model reads, its parameter, and its derivative in that."""
        parameter_map, state = self.form.canonical.recorded.compiled()
        slots = [(new, old, parameter_map.inputs.get(id(new))) for new, old, _ in self.form.stand_ins]
        return [(new, old, np.exp(-state.slots[slot])) for new, old, slot in slots if slot is not None]


def _for_terms(model: Model, vectors: list[Array]) -> list[Array]:
    """A linear term has no part in the system, and another basis gives it other rows."""
    pairs = zip(model.terms, vectors, strict=False)
    return [np.zeros(term.size) if term.atom.is_linear else vector for term, vector in pairs]


def _restricted(parameter: cp.Parameter, array: Any) -> Any:
    """The projection on the matrices that the parameter can hold, for a change or a gradient. None is zero."""
    if parameter.sparse_idx is not None:
        return stored_value(parameter, sp.coo_array(parameter.shape) if array is None else array)
    array = np.zeros(parameter.shape) if array is None else np.asarray(dense(array), float)
    if is_symmetric(parameter):
        return (array + array.mT) / 2
    return np.diag(array.diagonal()) if parameter.attributes["diag"] else array
