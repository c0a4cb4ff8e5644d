"""A function that the user gives by its value and its prox."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from hpe_solvers.linalg.arrays import Array, norm
from hpe_solvers.linalg.costs import CALLS
from hpe_solvers.linalg.tolerances import ROUNDOFF, RUNAWAY
from hpe_solvers.model.atoms.atom import Atom, dots, lengths
from hpe_solvers.model.atoms.jacobians import AnyJacobian, ImplicitJacobian

# The user's functions contradict one another if they differ by this fraction, which leaves room for an iterative prox.
MISMATCH = 0.1
# The prox is checked at points this far apart: close, so that curvature does not hide a wrong subgradient.
PROBE_DISTANCE = 0.02


@dataclass(frozen=True, eq=False)
class CustomFunction:
    """The user's callables, which take arrays of the argument's shape."""

    value: Callable[..., Any]
    prox: Callable[..., Any]
    conjugate: Callable[..., Any] | None = None
    prox_derivative: Callable[..., Any] | None = None

    def __post_init__(self) -> None:
        for role, given in vars(self).items():
            if not (callable(given) or (role not in ("value", "prox") and given is None)):
                raise ValueError(f"The {role} of an atom must be a function, but it is {given!r}.")

    @property
    def name(self) -> str:
        name = getattr(self.value, "__name__", "")
        return name if name.isidentifier() and name != "value" else "atom"


class CustomAtom(Atom):
    """A function of an array, given by the user's value and prox. What they return is checked."""

    name = "custom atom"
    restricted = True
    function: CustomFunction
    #: The shape of the argument, which is flattened by columns.
    shape: tuple[int, ...]

    @property
    def has_conjugate(self) -> bool:
        return self.function.conjugate is not None

    def value(self, u: Array) -> Array:
        return np.array([self._value(row) for row in u])

    def conjugate(self, x: Array) -> Array:
        if self.function.conjugate is None:
            raise NotImplementedError(f"The atom {self.function.name} was given no conjugate.")
        return np.array([self._number("conjugate", self.function.conjugate, row) for row in x])

    def prox(self, v: Array, t: Array) -> Array:
        """Supplied by the user."""
        return np.array([self._point(row, float(step)) for row, step in zip(v, t, strict=True)])

    def prox_derivative(self, v: Array, t: Array, u: Array) -> AnyJacobian:
        if (derivative := self.function.prox_derivative) is None:
            return super().prox_derivative(v, t, u)

        def product(dv: Array) -> Array:
            return np.array([self._change(derivative, *each) for each in zip(v, t, dv, strict=True)])

        return ImplicitJacobian(product, v.shape, len(v) * CALLS / 4)

    def gap(self, u: Array, x: Array) -> Array:
        value, conjugate, pairing = self.value(u), self.conjugate(x), dots(x, u)
        if np.any(
            value + conjugate - pairing < -MISMATCH * (np.abs(value) + np.abs(conjugate) + lengths(x) * lengths(u) + 1)
        ):
            raise self._error("conjugate", "less than ⟨x, u⟩ − value(u)", "the supremum of that over all u")
        return value + conjugate - pairing

    def check(self) -> None:
        """Raise an error unless (v − prox)/t is a subgradient of the value, as far as a few points can show."""
        rng, size = np.random.default_rng(0), prod(self.shape)
        for t in (0.1, 3.0):
            v, shift = rng.standard_normal((2, size))
            u, *others = (self._point(v + sign * PROBE_DISTANCE * shift, t) for sign in (0, 1, -1))
            value, x = self._value(u), (v - u) / t
            for z in others if np.isfinite(value) else ():
                if self._value(z) < value + x @ (z - u) - MISMATCH * (
                    norm(x * (z - u)) + PROBE_DISTANCE**2 * (abs(value) + 1)
                ):
                    raise self._error(
                        "prox", "a point that does not fit its value", "the u that minimises value(u) + ‖u − v‖²/(2t)"
                    )
            if self.function.prox_derivative:
                self._check_derivative(self.function.prox_derivative, v, t, shift)

    def _value(self, u: Array) -> float:
        """A projection may miss the domain by rounding, so an infinite value is retried slightly further inside."""
        value = self._number("value", self.function.value, u)
        if value == np.inf and (distance := norm(inward := self._domain_point - u)):
            return self._number("value", self.function.value, u + min(ROUNDOFF * norm(u) / distance, 1.0) * inward)
        return value

    @cached_property
    def _domain_point(self) -> Array:
        """A point of the domain."""
        return self._point(np.zeros(prod(self.shape)), 1.0)

    def _array(self, row: Array) -> Array:
        """A copy, as the user's function may write into it."""
        return np.array(row.reshape(self.shape, order="F"), order="C")

    def _flat(self, role: str, returned: Any) -> Array:
        array = np.asarray(returned)
        if array.shape != self.shape or array.dtype.kind not in "fiub":
            raise self._error(role, f"{array.dtype} of shape {array.shape}", f"a real array of v's shape, {self.shape}")
        return array.astype(float).ravel(order="F")

    def _point(self, v: Array, t: float) -> Array:
        u = self._flat("prox", self.function.prox(self._array(v), t))
        if not np.isfinite(u).all() and _is_moderate(v) and 1 / RUNAWAY < t < RUNAWAY:
            raise self._error(
                "prox", f"NaN or infinity at t = {t:.3g}", "a finite point for every v, zero included, and every t > 0"
            )
        return u

    def _change(self, derivative: Callable[..., Any], v: Array, t: float, dv: Array) -> Array:
        du = self._flat("prox_derivative", derivative(self._array(v), float(t), self._array(dv)))
        if not np.isfinite(du).all() and _is_moderate(v) and _is_moderate(dv):
            raise self._error("prox_derivative", "NaN or infinity", "a finite array, at a kink that of either side")
        return du

    def _check_derivative(self, derivative: Callable[..., Any], v: Array, t: float, dv: Array) -> None:
        """It must fit the difference on one side at least, as there may be a kink on the other."""
        du, u = self._change(derivative, v, t, dv), self._point(v, t)
        errors = [norm((self._point(v + h * dv, t) - u) / h - du) for h in (PROBE_DISTANCE**2, -(PROBE_DISTANCE**2))]
        if min(errors) > MISMATCH * norm(dv):
            raise self._error("prox_derivative", "a change that does not fit its prox", "the derivative along dv")

    def _number(self, role: str, function: Callable[..., Any], u: Array) -> float:
        number = np.asarray(function(self._array(u)))
        if number.size != 1 or number.dtype.kind not in "fiub":
            raise self._error(role, f"{number.dtype} of shape {number.shape}", "one real number")
        if not number.item() > -np.inf and _is_moderate(u):
            raise self._error(role, str(number.item()), "a number, or np.inf outside the domain")
        return float(number.item())

    def _error(self, role: str, returned: str, wanted: str) -> ValueError:
        return ValueError(
            f"The {role} of the custom atom {self.function.name} returned {returned}. It must return {wanted}."
        )


def _is_moderate(u: Array) -> bool:
    """A NaN from larger arguments is a run's overflow, not the user's fault."""
    return bool(np.abs(u).max(initial=0) < RUNAWAY)
