"""What every function of the catalogue provides."""

from abc import ABC, abstractmethod
from functools import reduce
from typing import ClassVar

import numpy as np

from hpe_solvers.linalg.arrays import Array, Numbers
from hpe_solvers.linalg.rows import dots, lengths
from hpe_solvers.model.atoms.kernels.kernel import Kernel, KernelCallback

# A point this close to a set, relative to its size, is in it: rounding allows no sharper test.
ROUNDING = 1e-11
# The relative rounding error of a short computation, such as a projection or a gradient: some fifty ulps.
ROUNDOFF = 1e-14
# A prox with this step projects onto the function's domain: its move beyond that is lost in rounding.
MIN_STEP = 1e-18
# Rows up to this length are quicker to reduce column by column.
NARROW = 3


class Atom(ABC):
    """A closed convex function g, applied to a batch of arguments at once.

    A batch is a vector if the atom is elementwise, and otherwise a matrix with one argument in each
    row. Results, steps and the atom's parameters have one entry per argument. Weights, shifts and
    the sum over the batch belong to `Term`.

    A subclass either has a compiled `kernel`, or overrides `prox`, and `gradient` if it is smooth.
    """

    name: ClassVar[str]
    elementwise: ClassVar[bool] = False
    #: The prox takes a step for each entry, not only one for each argument.
    uneven_steps: ClassVar[bool] = False
    #: The prox makes exact zeros, which the solution should keep.
    sparsifies: ClassVar[bool] = False
    #: The function is infinite somewhere.
    restricted: ClassVar[bool] = False
    #: An entry that is far below the others of its argument may be all that matters, so each has a scale of its own.
    has_entry_scales: ClassVar[bool] = False
    #: The estimated cost of the prox for each entry, where it solves an equation, in the units of `linalg.costs`.
    root_cost: ClassVar[float] = 0.0

    @property
    def has_conjugate(self) -> bool:
        """Without one, `conjugate`, `admit` and `gap` are never called, and the prox gives the certificate."""
        return True

    @property
    def curvature(self) -> float | None:
        """A Lipschitz constant of the gradient, or None if there is none."""
        return None

    @abstractmethod
    def value(self, u: Array) -> Array:
        """g(u)."""

    def kernel(self, count: int, width: int) -> Kernel:
        """The prox and the gradient for a compiled loop, on a batch of `count` arguments of `width` entries."""
        return KernelCallback(count, width, self)

    def _kernel_for(self, batch: Array) -> Kernel:
        return self.kernel(batch.size, 1) if self.elementwise else self.kernel(*batch.shape)

    def prox(self, v: Array, t: Array) -> Array:
        """The u that minimises g(u) + ‖u − v‖²/(2t)."""
        return self._kernel_for(v).prox_of(v, t)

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


class Elementwise(Atom):
    """A function of one number."""

    elementwise = True
    uneven_steps = True


class Sublinear(Atom):
    """The support function of a set, such as a norm. Its conjugate is the indicator of that set."""

    def admit(self, x: Array) -> Array:
        # By Moreau's identity this is the projection onto the set.
        return x - self._unit_prox(x)


class Set(Atom):
    """The indicator of a closed convex set. Its prox is the projection."""

    restricted = True

    @property
    def extent(self) -> Numbers:
        """The set's radius. A violation counts as small only if it is small relative to this."""
        return np.inf

    def project(self, v: Array) -> Array:
        """The nearest point of the set."""
        return self._unit_prox(v)

    def value(self, u: Array) -> Array:
        distance, size = np.abs(u - self.project(u)), np.abs(u)
        if not self.elementwise:
            distance, size = distance.max(axis=1), size.max(axis=1)
        return indicator(distance <= ROUNDING * size)

    def gap(self, u: Array, x: Array) -> Array:
        """The Fenchel–Young gap, at a point u that is known to be in the set."""
        return self.conjugate(x) - (x * u if self.elementwise else dots(x, u))


class Cone(Set):
    """The indicator of a cone. Its conjugate is the indicator of the polar cone."""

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
