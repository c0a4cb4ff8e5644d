"""The way from the parameters to the numbers of a model, for a re-solve that makes no terms."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from copy import copy
from functools import partial
from typing import Any

import numpy as np

from hpe_model.canon.expressions.affine import NOISE, Affine, total
from hpe_model.canon.expressions.data import flattened
from hpe_model.canon.expressions.lowering import dense_map, sparse_map
from hpe_model.canon.expressions.parameter_map import Recorded, matrix_of_forms
from hpe_model.canon.expressions.recording import Deferred, Recording, Stale, later, now
from hpe_model.canon.expressions.traced import COMPARISONS, Traced
from hpe_model.canon.forms.stacking import with_numbers
from hpe_solvers.linalg.arrays import Array, join
from hpe_solvers.linalg.maps import Selection
from hpe_solvers.linalg.maps.patterns import denoised_product
from hpe_solvers.model import Model
from hpe_solvers.model.varying import Field, NumberMap, VaryingModel, can_vary, entries

_LARGEST, _TINY = np.finfo(float).max, np.finfo(float).tiny
#: For each function that only puts numbers into a map, which argument those are.
_PLACING = {Selection: 2, sparse_map: 0, dense_map: 0}


class Feed:
    """θ is the recording's, and then the entries of each field that some other function of the parameters gives.

    After the fields, Mθ has the `extra` numbers, and a row for each comparison that must come out the same.
    """

    def __init__(self, recording: Recording, model: Model, terms: Sequence[Any], constant: Any, extra: Any) -> None:
        """The terms, the constant and the extra numbers may be deferred. Raises `Stale` if there can be no such map."""
        fields = {(i, name): value for i, term in enumerate(terms) for name, value in _varying_parts(term)}
        if not all(can_vary(model.terms[i], name) for i, name in fields):
            raise Stale
        computed, forms, length = [], [], recording.length
        for value in (constant, *fields.values(), extra):
            if isinstance(value, Traced) or not isinstance(value, Deferred):
                forms.append(_form(value))
            else:
                computed.append(later(entries, value))
                forms.append(Affine.of_columns(length, size := len(computed[-1].value)))
                length += size
        self.first = join([recording.theta[: recording.length], *map(now, computed)]).copy()
        self.extra = slice(end := sum([form.size for form in forms[:-1]]), end + forms[-1].size)
        comparisons = [each for guard in recording.guards if (each := _comparison(guard))]
        self.numbers = self._number_map(model, list(fields), forms, comparisons)
        rest = copy(recording)
        rest.guards = [guard for guard in recording.guards if not _comparison(guard)]
        keys = {id(each): key for key, each in recording.inputs.items()}
        #: If θ is no more than the parameters' entries, the key and the place of each.
        self.places = [
            (keys.get(id(part.arguments[0])), span) for part, span in recording.parts if part.function is flattened
        ]
        is_direct = len(self.places) == len(recording.parts) and all(key for key, _ in self.places)
        self._rest = (
            None if is_direct and not (rest.guards or computed) else Recorded.of(rest, later(_listed, *computed))
        )
        self.is_direct = self._rest is None

    def _number_map(self, model: Model, fields: list[Field], forms: list[Affine], comparisons: list[Any]) -> NumberMap:
        # An infinite entry of θ has become a constant, so it must stay as it is.
        infinite = np.flatnonzero(np.isinf(self.first))
        M = matrix_of_forms([*forms, Affine.selecting(infinite), *(form for form, _ in comparisons)], len(self.first))
        present = denoised_product(M, self.first, NOISE)
        lower, upper = (np.where(np.isinf(present), present, end) for end in (-_LARGEST, _LARGEST))
        start = M.m - sum([form.size for form, _ in comparisons])
        for form, function in comparisons:
            own = slice(start, start := start + form.size)
            # A difference may be zero, or change its sign, where the comparison then comes out the same.
            outcome, is_positive, is_negative = function(present[own], 0), present[own] > 0, present[own] < 0
            at_zero, below, above = (function(sign, 0) == outcome for sign in (0, -1, 1))
            lower[own] = np.where(below & (at_zero | is_negative), -np.inf, np.where(at_zero, 0.0, _TINY))
            upper[own] = np.where(above & (at_zero | is_positive), np.inf, np.where(at_zero, 0.0, -_TINY))
        return NumberMap(VaryingModel(model, fields), M, NOISE, lower, upper)

    def theta(self, inputs: Mapping[Hashable, Any]) -> Array:
        """Raises `Stale` if a guard fails that the bounds on Mθ do not stand for."""
        if self._rest:
            moved = self._rest.at(inputs)
            return np.concatenate([moved.compiled()[1].theta, *moved.value])
        theta = self.first.copy()
        for key, span in self.places:
            theta[span] = flattened(inputs[key])
        return theta

    def extra_numbers(self, theta: Array) -> Array:
        return self.numbers.numbers(theta)[self.extra]


def _varying_parts(term: Any) -> Iterator[tuple[str, Any]]:
    """By name. A map that is made of traced numbers is given as those."""
    if not isinstance(term, Deferred):
        return
    atom, K, b, weights = term.arguments
    if isinstance(K, Deferred) and K.function in _PLACING:
        K = K.arguments[_PLACING[K.function]]
    parts = {"K": K, "b": b, "weights": weights}
    if isinstance(atom, Deferred) and isinstance(atom.function, partial) and atom.function.func is with_numbers:
        parts |= dict(zip(atom.function.args[2], atom.arguments, strict=True))
    elif isinstance(atom, Deferred):  # quadratic forms that have been joined
        parts["P"] = later(getattr, atom, "P")
    yield from ((name, value) for name, value in parts.items() if isinstance(value, Deferred))


def _form(value: Any) -> Affine:
    return value.form if isinstance(value, Traced) else Affine.constant(np.atleast_1d(np.asarray(value, float)))


def _comparison(guard: Deferred) -> tuple[Affine, Any] | None:
    """For a guard that compares traced numbers, the difference of its two sides, and the comparison."""
    (result,) = guard.arguments
    if result.function not in COMPARISONS or any(type(side) is Deferred for side in result.arguments):
        return None
    size, sides = np.size(result.value), map(_form, result.arguments)
    left, right = (side if side.size == size else side.take(np.zeros(size, int)) for side in sides)
    with np.errstate(invalid="ignore"):
        difference = total([left, -right])
    return difference.with_offset(np.where(np.isnan(difference.offset), 0.0, difference.offset)), result.function


def _listed(*values: Array) -> tuple[Array, ...]:
    return values
