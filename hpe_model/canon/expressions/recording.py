"""Records how a model's numbers follow from the parameters, while the tree is read.

Whatever depends on a parameter is `Deferred`: it has its present value, and says how to compute the next one.
A rule that looks at such a value to choose a structure leaves a guard, which holds while the choice is the same.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from itertools import count
from typing import Any

import numpy as np
import scipy.sparse as sp

from hpe_model.canon.expressions.affine import Affine
from hpe_solvers.linalg.arrays import Array

_serial_numbers = count()


class Stale(Exception):
    """A guard has failed, so the problem must be read again."""


class Deferred:
    """An input, or function(*arguments), or the affine function `form` of θ.

    Its `stage` counts the products with M that must come before it.
    """

    value: Any
    form: Affine | None = None

    def __init__(self, function: Callable[..., Any] | None = None, arguments: Sequence[Any] = (), stage: int = 0):
        self.function, self.arguments, self.stage, self.serial = function, arguments, stage, next(_serial_numbers)


class Recording:
    def __init__(self, is_differentiable: bool = False, is_masking: bool = False) -> None:
        """In a differentiable one, each entry of a parameter has its place, whatever its present value is.

        In a masking one, so has each part of the objective that a parameter weighs.
        """
        self.is_differentiable, self.is_masking = is_differentiable, is_masking
        #: The values that rules have copied, so that derivatives cannot follow them.
        self.pins: list[Deferred] = []
        self.inputs: dict[Hashable, Deferred] = {}
        self.guards: list[Deferred] = []
        #: Each vector that is a part of θ, with its place there. θ begins with a 1, whose column of M is d₀.
        self.parts: list[tuple[Deferred, slice]] = []
        self.theta, self.length = np.ones(1), 1

    def input(self, key: Hashable, value: Any) -> Deferred:
        """A value that is given anew at each solve, under this key."""
        if key not in self.inputs:
            self.inputs[key] = Deferred()
            self.inputs[key].value = copied(value)
        return self.inputs[key]

    def place(self, vector: Deferred) -> slice:
        """Append a vector to θ."""
        span = slice(self.length, self.length + np.size(vector.value))
        if span.stop > len(self.theta):
            self.theta = np.concatenate([self.theta, np.empty(max(span.stop - len(self.theta), len(self.theta) // 4))])
        self.theta[span], self.length = vector.value, span.stop
        self.parts.append((vector, span))
        return span

    def pinned_inputs(self) -> set[Hashable]:
        """The keys of the inputs on which the pins depend."""
        pending, seen = list(self.pins), set()
        while pending:
            if isinstance(each := pending.pop(), Deferred) and id(each) not in seen:
                seen.add(id(each))
                pending += each.arguments
                if each.form:
                    used = each.form.columns
                    pending += [part for part, span in self.parts if np.any((span.start <= used) & (used < span.stop))]
        return {key for key, each in self.inputs.items() if id(each) in seen}


#: The recording of this thread's reading. Without one, parameters are read as constants.
ACTIVE: ContextVar[Recording | None] = ContextVar("recording", default=None)


@contextmanager
def setting(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def active() -> Recording:
    recording = ACTIVE.get()
    assert recording, "A deferred value is used after its reading has ended."
    return recording


def is_differentiable() -> bool:
    return (recording := ACTIVE.get()) is not None and recording.is_differentiable


def is_masking() -> bool:
    return (recording := ACTIVE.get()) is not None and recording.is_masking


def now(value: Any) -> Any:
    """The present value, without a guard. What is chosen by it must be right for any other value too."""
    return value.value if isinstance(value, Deferred) else value


def later(function: Callable[..., Any], *arguments: Any) -> Any:
    """function(*arguments), which is deferred if an argument is. It is called again only when one has changed."""
    stages = [argument.stage for argument in arguments if isinstance(argument, Deferred)]
    if not stages:
        return function(*arguments)
    result = Deferred(function, arguments, max(stages))
    result.value = function(*map(now, arguments))
    return result


def decided(function: Callable[..., Any], *arguments: Any) -> Any:
    """The present function(*arguments), with the guard that it stays the same."""
    result = later(function, *arguments)
    if isinstance(result, Deferred):
        active().guards.append(Deferred(partial(_confirm, result.value), [result], result.stage))
    return now(result)


def pinned(value: Any) -> Any:
    """The present value, with the guard that it does not change."""
    if isinstance(value, Deferred):
        active().pins.append(value)
    return decided(lambda itself: itself, value)


def _confirm(expected: Any, found: Any) -> None:
    if not same(expected, found):
        raise Stale


def copied(value: Any) -> Array:
    """The user may change a parameter's array in place, and earlier models must not change with it."""
    return value.copy() if type(value) is np.ndarray or sp.issparse(value) else np.array(value)


def same(a: Any, b: Any) -> bool:
    """Whether two numbers, arrays, sparse matrices or tuples of them are equal, and are stored alike."""
    if a is b:
        return True
    if type(a) is np.ndarray is type(b):
        return a.shape == b.shape and not np.count_nonzero(a != b)
    if type(a) is tuple is type(b):
        return len(a) == len(b) and all(map(same, a, b))
    if sp.issparse(a) or sp.issparse(b):
        return sp.issparse(a) and sp.issparse(b) and same(_stored(a), _stored(b))
    return np.array_equal(a, b)


def _stored(matrix: Any) -> tuple[Any, ...]:
    matrix = matrix.tocoo()
    return matrix.shape, *matrix.coords, matrix.data
