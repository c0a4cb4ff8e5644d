"""Numbers that depend on parameters. The rules compute with them as with NumPy's vectors.

| Operation | What is recorded |
|---|---|
| indexing, joining, sums, products with constants | rows of M |
| any other arithmetic, such as a product of two of them or a root | new entries of θ |
| a comparison | the guard that it comes out the same |
| anything else | the guard that the numbers do not change |

So a rule that knows nothing of parameters is still right, and at worst makes each change a fresh reading.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from hpe_model.canon.expressions.affine import Affine, denoised, may_be_nonzero, stacked, total
from hpe_model.canon.expressions.recording import Deferred, active, decided, later, pinned
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.maps.products import Csr

COMPARISONS = (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal)


class Traced(Deferred, NDArrayOperatorsMixin):
    """A vector or a number, as an affine function of θ. Its entries that are not finite are constants."""

    form: Affine

    def __init__(self, form: Affine, stage: int, ndim: int) -> None:
        super().__init__(stage=stage)
        self.form, self.ndim = form, ndim

    @cached_property
    def value(self) -> Any:
        form = self.form
        numbers = form.values * active().theta[form.columns]
        if not form.is_selection or np.count_nonzero(form.offset):
            sums, sizes = (np.bincount(form.rows, each, form.size) for each in (numbers, np.abs(numbers)))
            numbers = denoised(form.offset + sums, np.abs(form.offset) + sizes)
        return numbers if self.ndim else numbers[0]

    def may_be_nonzero(self) -> Array:
        found = self.form.offset != 0
        found[self.form.rows] = True
        return found

    def summed(self, targets: Array, size: int) -> Any:
        return _traced(self.form.gather(targets, size), [self])

    def after(self, matrix: Csr) -> Any:
        return _traced(self.form.after(matrix), [self])

    @staticmethod
    def total(summands: Sequence[Any]) -> Any:
        return _traced(total(_forms(summands)), summands, _ndim(summands))

    def repeat(self, times: int) -> Any:
        return self if times == self.ndim == 1 else self[np.arange(len(self)).repeat(times)]

    def __len__(self) -> int:
        return self.form.size

    def __getitem__(self, key: Any) -> Any:
        entries = np.arange(*key.indices(len(self))) if isinstance(key, slice) else np.asarray(key)
        entries = np.flatnonzero(entries) if entries.dtype == bool else entries
        return _traced(self.form.take(np.atleast_1d(entries)), [self], entries.ndim)

    def __array_ufunc__(self, function: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        if method != "__call__" or options or any(np.ndim(each) > 1 for each in operands):
            return getattr(function, method)(*map(pinned, operands), **options)
        if function is np.negative:
            return Traced(-self.form, self.stage, self.ndim)
        if function in (np.add, np.subtract):
            return self.total([operands[0], operands[1] if function is np.add else -operands[1]])
        if function in (np.multiply, np.divide):
            return _product(operands[0], operands[1] if function is np.multiply else _inverse(operands[1]))
        others = [each for each in operands if each is not self]
        if function in (np.isfinite, np.isinf, np.isnan) or (function in COMPARISONS and _is_infinite(others)):
            offset = self.form.offset if self.ndim else self.form.offset[0]
            return function(*[offset if each is self else each for each in operands])
        return (decided if function in COMPARISONS else computed)(function, *operands)

    def __array_function__(self, function: Callable[..., Any], types: Any, operands: Any, options: Any) -> Any:
        if function is np.ndim:
            return self.ndim
        if function is np.concatenate and len(operands) == 1 and not options:
            return _traced(stacked([_form(part) for part in operands[0]]), operands[0])
        if function is np.where and len(operands) == 3 and np.ndim(operands[0]) == 1:
            chosen, n = np.asarray(operands[0], bool), len(operands[0])
            return _traced(stacked(_forms(operands[1:], n)).take(np.arange(n) + n * ~chosen), operands[1:])
        plain = [list(map(pinned, each)) if isinstance(each, list | tuple) else pinned(each) for each in operands]
        return function(*plain, **{name: pinned(option) for name, option in options.items()})

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(pinned(self), dtype)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(pinned(self), name)

    def __float__(self) -> float:
        return float(pinned(self))

    def __bool__(self) -> bool:
        return bool(self != 0)


def computed(function: Callable[..., Any], *arguments: Any) -> Any:
    """The vector or number function(*arguments). If it is deferred, it becomes a part of θ."""
    result = later(function, *arguments)
    if not isinstance(result, Deferred):
        return result
    span, numbers = active().place(result), np.atleast_1d(result.value)
    form, is_finite = Affine.of_columns(span.start, len(numbers)), np.isfinite(numbers)
    if not is_finite.all():
        form = form.only(is_finite).with_offset(np.where(is_finite, 0.0, numbers))
    return result.value if form.is_constant else Traced(form, result.stage + 1, np.ndim(result.value))


def _traced(form: Affine, operands: Sequence[Any], ndim: int = 1) -> Any:
    """Plain numbers, if no parameter reaches them."""
    form = form.only(form.values != 0)
    if form.is_constant:
        return form.offset if ndim else form.offset[0]
    return Traced(form, max(each.stage for each in operands if isinstance(each, Traced)), ndim)


def _form(numbers: Any) -> Affine:
    return (
        numbers.form if isinstance(numbers, Traced) else Affine.constant(np.array(numbers, float, ndmin=1, copy=None))
    )


def _forms(operands: Sequence[Any], size: int | None = None) -> list[Affine]:
    """Broadcast to one length."""
    forms = [_form(each) for each in operands]
    if size is None:
        size = next((form.size for form in forms if form.size != 1), 1)
    return [form if form.size == size else form.take(np.zeros(size, int)) for form in forms]


def _ndim(operands: Sequence[Any]) -> int:
    return max(getattr(each, "ndim", 0) for each in operands)


def _is_infinite(operands: Sequence[Any]) -> bool:
    return len(operands) == 1 and isinstance(operands[0], float) and bool(np.isinf(operands[0]))


def _inverse(divisors: Any) -> Any:
    return computed(np.divide, 1.0, divisors)


def _product(a: Any, b: Any) -> Any:
    first, second = _forms([a, b])
    if first.is_constant or second.is_constant:
        varying, factors = (second, first.offset) if first.is_constant else (first, second.offset)
        return _traced(varying * factors, [a, b], _ndim([a, b]))
    product = computed(np.multiply, a, b)
    if not _ndim([a, b]):
        return product
    # An entry that is zero for all parameters must not get a place in a pattern.
    is_reached = may_be_nonzero(a) & may_be_nonzero(b)
    return product if is_reached.all() else product * is_reached
