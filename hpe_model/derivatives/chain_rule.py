"""Changes go through the stages of the map from the parameters, and gradients come back through them."""

from collections.abc import Hashable, Mapping
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from hpe_model.canon.expressions.parameter_map import ParameterMap, Recorded
from hpe_model.canon.forms.epigraphs import Epigraphs
from hpe_model.derivatives.constants import Parts
from hpe_model.derivatives.steps import of_call, shaped

_NEEDED: WeakKeyDictionary[ParameterMap, set[int]] = WeakKeyDictionary()


@np.errstate(all="ignore")
def push(recorded: Recorded, changes: Mapping[Hashable, Any]) -> Parts:
    """The change of the result, from those of all the inputs."""
    parameter_map, state = recorded.compiled()
    found = {slot: changes[key] for key, slot in parameter_map.inputs.items()}
    theta, needed = np.zeros(len(state.theta)), _needed(recorded)
    for stage in parameter_map.stages:
        numbers = stage.M.apply(theta)
        found |= {slot: numbers[rows] for slot, rows in stage.blocks}
        for slot, function, arguments in stage.calls:
            values = [state.slots[each] for each in arguments]
            for k, argument in enumerate(arguments):
                if slot in needed and argument in found:
                    _add(found, slot, of_call(function, values, k).push(found[argument]))
        for slot, span in stage.parts:
            theta[span] = found.get(slot, 0.0)
    return found.get(0, Parts())


@np.errstate(all="ignore")
def pull(recorded: Recorded, gradient: Any) -> dict[Hashable, Any]:
    """The gradients in the inputs that have any, from that in the result."""
    parameter_map, state = recorded.compiled()
    found, theta, needed = {0: gradient}, np.zeros(len(state.theta)), _needed(recorded)
    for stage in reversed(parameter_map.stages):
        for slot, span in stage.parts:
            if slot in needed:
                _add(found, slot, shaped(theta[span], state.slots[slot]))
        for slot, function, arguments in reversed(stage.calls):
            if (own := found.pop(slot, None)) is not None:
                values = [state.slots[each] for each in arguments]
                for k, argument in enumerate(arguments):
                    if argument in needed:
                        _add(found, argument, of_call(function, values, k).pull(own))
        numbers = np.zeros(stage.M.m)
        for slot, rows in stage.blocks:
            numbers[rows] = found.pop(slot, 0.0)
        theta += stage.M.adjoint(numbers)
    return {key: found[slot] for key, slot in parameter_map.inputs.items() if slot in found}


def _add(found: dict[int, Any], slot: int, summand: Any) -> None:
    if summand is not None:
        found[slot] = found[slot] + summand if slot in found else summand


def _needed(recorded: Recorded) -> set[int]:
    """The slots that vary, and on which the model depends. The others serve guards and the epigraphs' corrections."""
    parameter_map, state = recorded.compiled()
    if parameter_map not in _NEEDED:
        varying, needed, used = set(parameter_map.inputs.values()), {0}, np.zeros(len(state.theta), bool)
        for stage in reversed(parameter_map.stages):
            needed.update(slot for slot, span in stage.parts if used[span].any())
            for slot, _, arguments in reversed(stage.calls):
                if isinstance(state.slots[slot], Epigraphs):
                    needed.discard(slot)
                if slot in needed:
                    needed.update(arguments)
            for slot, rows in stage.blocks:
                if slot in needed:
                    first, last = (rows.start, rows.stop) if isinstance(rows, slice) else (rows, rows + 1)
                    used[stage.M.indices[stage.M.indptr[first] : stage.M.indptr[last]]] = True
            varying.update(each[0] for each in (*stage.blocks, *stage.calls))
        _NEEDED[parameter_map] = needed & varying
    return _NEEDED[parameter_map]
