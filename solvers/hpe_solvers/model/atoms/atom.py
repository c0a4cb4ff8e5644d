"""What every function of the catalogue provides."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields
from enum import Enum
from functools import reduce
from typing import Any, ClassVar, Self, dataclass_transform

import numpy as np

from hpe_solvers.linalg.arrays import Abstract, Array, Matrix, Numbers
from hpe_solvers.linalg.rounding import Enclosure, gamma
from hpe_solvers.linalg.rows import dots, lengths
from hpe_solvers.linalg.tolerances import ROUNDING
from hpe_solvers.model.atoms.conic import Batch, ConicForm
from hpe_solvers.model.atoms.jacobians import AnyJacobian, Jacobian, by_differences
from hpe_solvers.model.atoms.kernels.kernel import Kernel, KernelCallback

# A prox with this step projects onto the function's domain: its move beyond that is lost in rounding.
MIN_STEP = 1e-18
# Rows up to this length are quicker to reduce column by column.
NARROW = 3


class Layout(Enum):
    """The shape of a parameter."""

    NUMBERS = "a number, or one for each argument"
    VECTOR = "one number for each argument"
    ROWS = "a row for each argument"
    SHORT_ROWS = "a row for each argument, which is shorter by one"
    LINKS = "one number for each pair of neighbours in a single argument"
    SHAPE = "two integers"
    MATRIX = "a square matrix"


@dataclass_transform(eq_default=False, frozen_default=True)
class Atom(metaclass=Abstract):
    """A closed convex function g, applied to a batch of arguments at once.

    A batch is a vector if the atom is elementwise, and otherwise a matrix with one argument in each
    row. Results, steps and the atom's parameters have one entry per argument. Weights, shifts and
    the sum over the batch belong to `Term`.

    A subclass is a frozen dataclass of its parameters. It either has a compiled `kernel`, or overrides `prox`, and
    `gradient` if it is smooth. The other defaults can lose speed, a ray or a bound, but prove nothing false.
    """

    name: ClassVar[str]
    elementwise: ClassVar[bool] = False
    #: The prox takes a step for each entry, not only one for each argument.
    uneven_steps: ClassVar[bool] = False
    #: The prox makes exact zeros, which the solution should keep.
    sparsifies: ClassVar[bool] = False
    #: An entry that is far below the others of its argument may be all that matters, so each has a scale of its own.
    has_entry_scales: ClassVar[bool] = False
    #: A violation is measured after each entry has been divided by its own size, as the domain allows.
    is_equilibrated: ClassVar[bool] = False
    #: It is u² on at least one side of zero, so its gradient there is as inexact as u is.
    is_square_near_zero: ClassVar[bool] = False
    #: See `Compiled`.
    is_compiled: ClassVar[bool] = False
    #: The prox and the conjugate solve a linear system, so methods use the gradient where they can.
    needs_factorisation: ClassVar[bool] = False
    is_linear: ClassVar[bool] = False
    #: A polynomial of degree at most 2.
    is_quadratic: ClassVar[bool] = False
    #: g(u) = u².
    is_square: ClassVar[bool] = False
    is_polyhedral: ClassVar[bool] = False
    is_strictly_convex: ClassVar[bool] = False
    #: The indicator of {0}.
    is_equality: ClassVar[bool] = False
    #: The argument is a square matrix, of which only the symmetric part matters.
    is_symmetric: ClassVar[bool] = False
    #: The estimated cost of the prox for each entry, where it solves an equation, in the units of `linalg.costs`.
    root_cost: ClassVar[float] = 0.0
    #: The name in the file format, which never changes. An atom without one cannot be saved.
    stored_name: ClassVar[str] = ""
    parameter_names: ClassVar[tuple[str, ...]]
    #: The layout of each parameter that is not `NUMBERS`, and the parameters that may be infinite.
    layouts: ClassVar[Mapping[str, Layout]] = {}
    unbounded: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        made: Any = dataclass(frozen=True, eq=False)(cls)
        cls.parameter_names = tuple(field.name for field in fields(made) if field.init)

    @property
    def parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.parameter_names}

    def on(self, arguments: Array | slice) -> Self:
        """The atom for these arguments of the batch alone."""
        given = self.parameters.items()
        return type(self)(**{name: value[arguments] if getattr(value, "ndim", 0) else value for name, value in given})

    def is_valid(self, width: int) -> Array | bool:
        """Whether the parameters, whose layouts are right, define a convex function of this many entries."""
        return True

    @property
    def domain(self) -> "Set | None":
        """The closure of the set on which g is finite, or None if that is everywhere or unknown."""
        return None

    @property
    def restricted(self) -> bool:
        """Whether the function may be infinite somewhere."""
        return self.domain is not None

    @property
    def is_smooth(self) -> bool:
        """Whether it has a `curvature`, which for a quadratic form takes many products to find."""
        return self.is_quadratic or self.curvature is not None

    @property
    def is_separable_quadratic(self) -> bool:
        return self.is_quadratic and self.elementwise

    @property
    def bounds(self) -> tuple[Numbers, Numbers] | None:
        """The lower and upper bounds, if g is the indicator of a box."""
        return None

    @property
    def bounding_box(self) -> tuple[Numbers, Numbers] | None:
        """For a set, bounds on all entries of each argument, if it implies any."""
        return self.bounds

    @property
    def extent(self) -> Numbers:
        """The domain's radius. A violation counts as small only if it is small relative to this."""
        return np.inf

    @property
    def recession(self) -> "Atom | None":
        """g∞(p) = lim g(u + tp)/t as t → ∞, or None if that is taken to be finite only at zero."""
        return None

    @property
    def has_conjugate(self) -> bool:
        """Without one, `conjugate`, `admit` and `gap` are never called, and the prox gives the certificate."""
        return True

    @property
    def curvature(self) -> float | None:
        """A Lipschitz constant of the gradient, or None if there is none."""
        return None

    @property
    def hessian(self) -> Matrix | None:
        """The constant Hessian of an atom that `needs_factorisation`, which Newton's method uses for its prox's."""
        return None

    def hessian_diagonal(self) -> Numbers:
        """An upper bound on the second derivative along each entry, for a smooth atom."""
        return self.curvature or 0.0

    def prox_cost(self, width: int) -> float:
        """The cost of one prox or gradient, where that is more than a few passes over the entries."""
        return 0.0

    def value(self, u: Array) -> Array:
        """g(u)."""
        return self._evaluated("value", u)

    def _evaluated(self, member: str, batch: Array) -> Array:
        if not self.is_compiled:
            raise NotImplementedError(f"The {self.name} must define its {member}.")
        found = self._kernel_for(batch).evaluated(member, batch)
        return found.reshape(batch.shape) if self.elementwise or member == "admit" else found

    def kernel(self, count: int, width: int) -> Kernel:
        """The prox and the gradient for a compiled loop, on a batch of `count` arguments of `width` entries."""
        return KernelCallback(count, width, self)

    def _kernel_for(self, batch: Array) -> Kernel:
        return self.kernel(batch.size, 1) if self.elementwise else self.kernel(*batch.shape)

    def prox(self, v: Array, t: Array) -> Array:
        """The u that minimises g(u) + ‖u − v‖²/(2t)."""
        return self._kernel_for(v).prox_of(v, t)

    def prox_derivative(self, v: Array, t: Array, u: Array) -> AnyJacobian:
        """The derivative in v of the prox, which is u there. The default is by differences."""
        if not self.elementwise:
            return by_differences(lambda moved: self.prox(moved, t), v, t)
        slopes = by_differences(lambda moved: self.prox(moved[:, 0], t)[:, None], v[:, None], t)
        return slopes.explicit()

    def parameter_derivative(self, name: str, u: Array, x: Array) -> tuple[Numbers, Numbers, Numbers]:
        """How a rise of a parameter acts where x ∈ ∂g(u): as a shift of u, plus a change of ∂g(u) and of g(u)."""
        raise NotImplementedError(f"The {self.name} has no derivative in its {name}.")

    def _unit_prox(self, v: Array) -> Array:
        return self._kernel_for(v).prox_of(v, 1.0)

    @abstractmethod
    def conjugate(self, x: Array) -> Array:
        """g*(x) = sup ⟨x, u⟩ − g(u)."""

    def gradient(self, u: Array) -> Array:
        """∇g(u), for an atom that has a `curvature`."""
        if self.curvature is None:
            raise NotImplementedError(f"The {self.name} is not smooth: use its prox.")
        return self._kernel_for(u).gradient_of(u)

    def admit(self, x: Array) -> Array:
        """A point near x at which g* is finite. It repairs multipliers that rounding has pushed out of its domain."""
        return x

    def gap(self, u: Array, x: Array) -> Array:
        """The least ε for which x is an ε-subgradient at u: Proposition 2.3(b)."""
        return self.value(u) + self.conjugate(x) - (x * u if self.elementwise else dots(x, u))

    @property
    def conjugate_bounds(self) -> tuple[Numbers, Numbers] | None:
        """The closure of the domain of g*, if that is a box apart from the `conjugate_equation`."""
        return None

    def conjugate_equation(self, width: int) -> tuple[Array, Numbers] | None:
        """The e and k for which the domain of g* has ⟨e, x⟩ = k."""
        return None

    def largest_conjugate(self, box: Enclosure) -> Array:
        """An upper bound on g* over the box, with rounding included, or ∞.

        The caller proves that the box is within the `conjugate_bounds`, and that x meets the `conjugate_equation`.
        """
        return np.full(len(box.centre), np.inf)

    def inward(self, width: int) -> Array | None:
        """A direction that leads from each point of the domain of g* into its interior. A ball has none."""
        return None

    def admit_strictly(self, x: Array, margins: Array, fraction: float) -> Array:
        """As `admit`, for a domain that has moved `inward` by the margins, or else has shrunk by this fraction."""
        if (direction := self.inward(x.shape[1])) is None:
            return (1 - fraction) * self.admit(x / (1 - fraction))
        return margins * direction + self.admit(x - margins * direction)

    @property
    def has_conic_form(self) -> bool:
        return type(self).conic_form is not Atom.conic_form

    def conic_form(self, batch: Batch) -> ConicForm:
        """The weighted sum over the batch, written with cones for the interior-point method."""
        raise NotImplementedError(f"The {self.name} has no conic form.")

    def cone_cost(self, width: int) -> float:
        """A lower bound on a step's cost for one argument, where its cone is much larger than the argument."""
        return 0.0


class Compiled(Atom):
    """Its kernel also has its value and the members below, and keeps no copy of its parameters.

    So a check of it makes no call of Python, and its parameters may change in place.
    """

    is_compiled = True

    def conjugate(self, x: Array) -> Array:
        return self._evaluated("conjugate", x)

    def admit(self, x: Array) -> Array:
        return self._evaluated("admit", x)

    def second_derivative(self, u: Array) -> Array:
        return self._evaluated("second_derivative", u)


class Elementwise(Atom):
    """A function of one number."""

    elementwise = True
    uneven_steps = True
    #: The conjugate's formula has logarithms, so its rounding error is not relative to its value.
    has_logarithm: ClassVar[bool] = False

    @abstractmethod
    def second_derivative(self, u: Array) -> Array:
        """g″(u), which is infinite at a kink and at an end of the domain."""

    @np.errstate(divide="ignore", over="ignore")
    def prox_derivative(self, v: Array, t: Array, u: Array) -> Jacobian:
        return Jacobian(1 / (1 + t * self.second_derivative(u)).ravel())

    def admit(self, x: Array) -> Array:
        return x if (ends := self.conjugate_bounds) is None else np.clip(x, *ends)

    def largest_conjugate(self, box: Enclosure) -> Array:
        if self.conjugate_bounds is None:
            return super().largest_conjugate(box)
        values = np.maximum(self.conjugate(box.low), self.conjugate(box.high))  # a convex function is largest at an end
        return values + gamma(0) * self._summands(np.abs(values), box.sizes)

    def _summands(self, values: Array, sizes: Array) -> Array:
        """What the conjugate's rounding error is relative to, given its absolute values and its arguments' sizes."""
        return (values + 1) * (sizes + 1) if self.has_logarithm else values


class Sublinear(Atom):
    """The support function of a set, such as a norm. Its conjugate is the indicator of that set."""

    @property
    def recession(self) -> Atom:
        return self

    def admit(self, x: Array) -> Array:
        # By Moreau's identity this is the projection onto the set.
        return x - self._unit_prox(x)

    def largest_conjugate(self, box: Enclosure) -> Array:
        return indicator(np.full(len(box.centre), self.conjugate_bounds is not None))


class Set(Atom):
    """The indicator of a closed convex set. Its prox is the projection."""

    @property
    def domain(self) -> "Set":
        return self

    def project(self, v: Array) -> Array:
        """The nearest point of the set."""
        return self._unit_prox(v)

    def value(self, u: Array) -> Array:
        distance, size = np.abs(u - self.project(u)), np.abs(u)
        if not self.elementwise:
            distance, size = distance.max(axis=1), size.max(axis=1)
        return indicator(distance <= ROUNDING * size)

    def inequalities(self, u: Array) -> list[tuple[Array, Numbers]]:
        """The two sides of each single inequality by which a user can have written the set, for each argument."""
        return []

    def gap(self, u: Array, x: Array) -> Array:
        """The Fenchel–Young gap, at a point u that is known to be in the set."""
        return self.conjugate(x) - (x * u if self.elementwise else dots(x, u))


class Ball(Set):
    """‖u‖ ≤ radius, in a norm that is at least the largest entry."""

    conjugate_bounds = -np.inf, np.inf

    radius: Numbers

    @property
    def extent(self) -> Numbers:
        return self.radius

    @property
    def bounding_box(self) -> tuple[Numbers, Numbers]:
        return -self.radius, self.radius

    def parameter_derivative(self, name: str, u: Array, x: Array) -> tuple[Numbers, Numbers, Numbers]:
        return -u / np.reshape(self.radius, (-1, 1)), 0.0, 0.0

    def is_valid(self, width: int) -> Array | bool:
        return self.radius >= 0

    def largest_conjugate(self, box: Enclosure) -> Array:
        return self.conjugate(box.sizes) * (1 + gamma(box.width))


class Cone(Set):
    """The indicator of a cone. Its conjugate is the indicator of the polar cone."""

    @property
    def recession(self) -> Atom:
        return self

    def conjugate(self, x: Array) -> Array:
        return indicator(lengths(self.project(x)) <= ROUNDING * lengths(x))

    def admit(self, x: Array) -> Array:
        return x - self.project(x)  # Moreau's decomposition


def indicator(inside: Array) -> Array:
    """Zero where `inside` holds, and infinity elsewhere."""
    return np.where(inside, 0.0, np.inf)


def at_most(size: Array, limit: Numbers) -> Array:
    """Whether size ≤ limit, up to rounding."""
    return size <= limit + ROUNDING * np.abs(limit)


def maxima(a: Array) -> Array:
    """The largest entry of each row."""
    return reduce(np.maximum, a.T) if a.shape[1] <= NARROW else a.max(axis=1)
