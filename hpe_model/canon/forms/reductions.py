"""Complex and geometric problems, which CVXPY's own reductions turn into real DCP ones."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from hpe_model.canon import private
from hpe_model.canon.expressions.data import GIVEN, checked_value
from hpe_model.canon.expressions.parameter_map import clone
from hpe_model.canon.expressions.recording import ACTIVE, Recording, Stale, copied, same, setting
from hpe_model.canon.expressions.tree import Tree, reading
from hpe_model.canon.expressions.variables import check_continuous
from hpe_model.canon.forms.canonical import Canonical
from hpe_model.canon.forms.names import origins_of
from hpe_model.canon.rules.complexes import RealParts
from hpe_model.canon.rules.geometric import Logarithms
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.matrices import dense
from hpe_solvers.linalg.shared_setting import SharedSetting
from hpe_solvers.model import Term

_uncounted = SharedSetting(private.uncounted)


class Reduced:
    """A user's problem, with the `canonical` form of its reduction. Most problems need none.

    It is for one value of the parameters, and never changes. `at` gives the form for others.
    """

    def __init__(
        self,
        problem: cp.Problem,
        gp: bool,
        recorded: bool | None = None,
        differentiable: bool = False,
        masked: bool = False,
    ) -> None:
        """Unless the reading is `recorded`, the first change of a parameter needs another.

        By default it is as in the last solve, so that the terms fit that solve's multipliers: a recorded reading keeps
        the places of zeros. Before any solve, it is recorded if that is cheap. A `differentiable` one always is.
        A recorded one may be `masked`, so that it also serves weights that turn to zero.
        """
        self.gp, self.is_differentiable, self.tree = gp, differentiable, Tree(problem)
        if gp and not problem.is_dgp():
            raise cp.DGPError(
                "Problem does not follow DGP rules. Specifically:\n"
                + private.build_non_disciplined_error_msg(problem, "DGP")
            )
        self._fingerprints = tuple(each.fingerprint() for each in self.tree.operators)
        if recorded is None:
            recorded = problem.solution.attr.get("recorded") if problem.solution else self.tree.is_cheap_to_record
            masked = bool(problem.solution and problem.solution.attr.get("masked"))
        self._read(problem, bool(recorded or differentiable), masked and self._may_mask, ())

    def at(self, problem: cp.Problem, values: Mapping[cp.Parameter, Any] | None = None) -> "Reduced":
        """The form for these values of some parameters, and the present values of the others.

        The values must have their parameters' attributes, which are not checked here. While the guards hold, the
        model has the same structure as this one, and shares each term, map, atom and vector that has not changed.
        Otherwise the problem is read afresh, during which the parameters hold the given values.
        """
        moved, given = clone(self), {each: stored_value(each, value) for each, value in (values or {}).items()}
        moved._fingerprints = tuple([each.fingerprint() for each in self.tree.operators])
        if has_same_operators := same(moved._fingerprints, self._fingerprints):
            inputs = self.inputs(given)
            if self.is_recorded:
                with suppress(Stale):
                    moved.canonical = self.canonical.at(inputs)
                    return moved
            elif not given and all(same(inputs[key], old) for key, old in self._read_at.items()):
                return self
        with private.lent(given):
            earlier = self.canonical.model.terms if has_same_operators else ()
            moved._read(problem, True, self.is_masked, earlier)
            if moved.canonical.would_mask and self._may_mask:
                moved._read(problem, True, True, earlier)
        return moved

    @property
    def _may_mask(self) -> bool:
        """A large model is better off without the rows of a weight that is zero."""
        return self.tree.is_small and not self.is_differentiable

    def inputs(self, given: Mapping[cp.Parameter, Any]) -> dict[Hashable, Any]:
        """Those of the recording, for these stored values of some parameters and the present ones of the others."""
        inputs: dict[Hashable, Any] = {id(each): value for each, value in given.items()}
        for parameter in self.tree.parameters:
            if given and isinstance(parameter, cp.CallbackParam):
                with private.lent(given):
                    inputs[id(parameter)] = checked_value(parameter)
            elif id(parameter) not in inputs:
                inputs[id(parameter)] = checked_value(parameter)
        for new, old, function in self.stand_ins:
            inputs[id(new)] = function(dense(inputs[id(old)]))
        return inputs

    @reading()
    def _read(self, problem: cp.Problem, recorded: bool, masked: bool, earlier: Sequence[Term]) -> None:
        self.is_recorded, self.is_masked = recorded, masked
        self._read_at = {id(each): copied(checked_value(each)) for each in self.tree.parameters if not recorded}
        recording = Recording(self.is_differentiable, masked) if recorded else None
        with setting(ACTIVE, recording), setting(GIVEN, None if recorded else self._read_at):
            self._reduce(problem, earlier)
        keys = recording.pinned_inputs() if recording and self.is_differentiable else set()
        #: In a differentiable form, the `id` of each parameter whose value a rule has copied.
        self.pinned = keys | {id(old) for new, old, _ in self.stand_ins if id(new) in keys}

    def _reduce(self, problem: cp.Problem, earlier: Sequence[Term]) -> None:
        reduced, renamings = problem, []
        self._steps: list[tuple[Any, Any]] = []
        self.stand_ins = []
        if self.gp or self.tree.is_complex:
            for variable in self.tree.variables:
                check_continuous(variable)
            reduction = Logarithms() if self.gp else RealParts()
            with _uncounted:
                reduced, inverse = reduction.apply(problem)
            reduction.update_parameters(problem)
            self.stand_ins = private.stand_ins(reduction)
            self._steps, renamings = [(reduction, inverse)], [inverse.cons_id_map if self.gp else inverse.real2imag]
        tree = None if self._steps else self.tree
        parts = self._steps[0][0].var_id_map if self._steps else None
        origins = origins_of(problem, *renamings, variables=self.tree.variables, parts=parts)
        self.canonical: Canonical = Canonical(reduced, tree, origins, earlier)

    @property
    def statistics(self) -> dict[str, bool]:
        """What a solution keeps, so that a later reading has the same terms."""
        return {"gp": self.gp, "recorded": self.is_recorded, "masked": self.is_masked}

    @property
    def is_reduced(self) -> bool:
        """Whether the canonical form is that of another problem, with other variables."""
        return bool(self._steps)

    @property
    def is_plain(self) -> bool:
        """Whether the user's answer follows from the model's, without a form for the present parameters."""
        return not (self.is_differentiable or self.tree.has_indicator or self.canonical.infinite)

    @property
    def logarithms(self) -> dict[int, list[int]]:
        """In a geometric problem, the id of each variable's logarithm, by the variable's."""
        return self._steps[0][0].var_id_map if self.gp else {}

    def prepare_start(self) -> None:
        """Copy the values in the user's variables to the variables of the reduced problem, for a warm start."""
        if self._steps:
            values = carried(self.tree.variables, [reduction for reduction, _ in self._steps])
            for variable in self.canonical.variables:
                if id(variable) not in self.tree.nodes:
                    variable.save_value(values.get(variable.id))

    def start(self, base: Array) -> Array:
        """As `Canonical.start`, from the values in the user's variables."""
        self.prepare_start()
        return self.canonical.start(base)

    def answer(
        self, y: Array, multipliers: list[Array], divisors: Callable[[], Array] | None = None
    ) -> tuple[dict[int, Any], dict[int, Any]]:
        """The values and duals of the user's problem, by id, from a point and multipliers of the model."""
        return self.invert(y, self.canonical.duals_by_id(multipliers, divisors))

    def invert(self, y: Array, duals: dict[int, Any]) -> tuple[dict[int, Any], dict[int, Any]]:
        """The values and duals of the user's problem, by id. CVXPY would drop the duals of an infeasible one."""
        values = self.canonical.values(y)
        for reduction, inverse in self._steps:
            known = defaultdict(lambda: np.nan, duals)  # some constraints have no dual
            solution = reduction.invert(private.Solution(cp.OPTIMAL, 0.0, values, known, {}), inverse)
            values = solution.primal_vars
            duals = {key: dual for key, dual in solution.dual_vars.items() if not np.isnan(dual).any()}
        return values, duals


def stored_value(parameter: cp.Parameter, value: Any) -> Any:
    """The value as the parameter would hold it. Its shape and type are checked."""
    if isinstance(parameter, cp.CallbackParam):
        raise ValueError(f"{parameter.name()} takes its value from a callback, and cannot be given one.")
    value = value if sp.issparse(value) else np.asarray(value)
    if value.shape != parameter.shape or value.dtype.kind not in ("biufc" if parameter.is_complex() else "biuf"):
        raise ValueError(
            f"{parameter.name()} has the shape {parameter.shape}, and cannot take {value.dtype} of shape {value.shape}."
        )
    if parameter.sparse_idx is None:
        return value
    entries = (sp.csr_array(value) if value.ndim == 2 else dense(value))[parameter.sparse_idx]
    return sp.coo_array((entries, parameter.sparse_idx), parameter.shape)


def carried(variables: Sequence[cp.Variable], reductions: Sequence[Any]) -> dict[int, Any]:
    """The values in the variables, by the ids and in the form that they have after these reductions."""
    values = {each.id: dense(value) for each in variables if (value := private.value_of(each)) is not None}
    for reduction in reductions:
        if isinstance(reduction, private.Complex2Real):
            values = reduction.var_backward(values)  # it splits values as it does gradients
        elif isinstance(reduction, private.Dgp2Dcp):
            with np.errstate(all="ignore"):
                values = {new: np.log(values[old]) for old, (new,) in reduction.var_id_map.items() if old in values}
        elif isinstance(reduction, private.CvxAttr2Constr):
            renamed = reduction.var_id_map
            for variable in (*reduction._variables, *reduction._symmetric_vars):
                if variable.id in values:
                    (new,) = renamed.get(variable.id, [variable.id])
                    values[new] = private.lower_value(variable, values.pop(variable.id))
    return values
