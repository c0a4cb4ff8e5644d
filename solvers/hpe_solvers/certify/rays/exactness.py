"""The test of either kind of ray: it is exact up to rounding, and the small change that makes it so cannot undo it.

Its tolerances are relative and entry by entry, so they are the same in any units.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from hpe_solvers.certify.residuals import EPSILON
from hpe_solvers.linalg.arrays import Array, join, spans
from hpe_solvers.linalg.correction import Corrector
from hpe_solvers.linalg.maps import LinearMap, Selection, Sparse, Stack
from hpe_solvers.linalg.maps.csr import stacked
from hpe_solvers.linalg.tolerances import ROUNDING_OF_SUMS
from hpe_solvers.model import Term
from hpe_solvers.model.atoms import SecondOrderCone
from hpe_solvers.model.atoms.atom import Cone, lengths
from hpe_solvers.model.scaling.coordinates import Coordinates

# A stated ray may miss its conditions by this fraction of their summands, provided that corrections remove that.
STATED = 1e-12
# In a curved set corrections converge slowly, and may leave the first fraction. The second is still good evidence.
CURVED, NEARLY = 1e-9, 1e-6
# A margin or a slope is distinguished from rounding once it is this fraction of its summands.
MIN_MARGIN = 1e-10
# On a curved boundary such as x² = t, removing a residual δ may move a ray by √δ. It must survive this many times that.
SAFETY_FACTOR = 30
# An entry below this fraction of the largest is dropped before any test, so that no rounding can hide its effect.
SWAMPED = 1e-14
# Active-set corrections of one vector. They converge at once if the right rows are active, and else slowly.
# They end once one keeps the same rows and entries and this fraction of the error, unless its rate will do.
ROUNDS, STAGNANT = 10, 0.5
# An entry that a correction shrinks to this fraction of itself is noise, and is set to zero.
VANISHED = 1e-5


class RayTest(ABC):
    """The conditions on a ray v are admit(v) = v and residual(v) = 0. `corrector` has the latter's map."""

    corrector: Corrector
    #: Whether every row of that map must be zero, and so is active from the start.
    has_only_equations = False

    def __init__(self, coordinates: Coordinates, terms: list[Term]) -> None:
        self.coordinates, self.model = coordinates, coordinates.original
        self.K = stack([term.K for term in terms], self.model.n)
        self.parts = list(zip(terms, spans(term.size for term in terms), strict=True))

    @abstractmethod
    def residual(self, v: Array) -> Array: ...

    @abstractmethod
    def allowance(self, v: Array, linear: float | None, curved: float) -> Array:
        """The residual that these relative errors explain. None stands for the rounding of the sums alone."""

    @abstractmethod
    def is_robust(self, v: Array) -> bool:
        """Whether v still proves its claim after the change within its cones that could make it exact."""

    @abstractmethod
    def weights(self, v: Array) -> Array:
        """The size of each entry after equilibration."""

    def admit(self, v: Array) -> Array:
        return v

    def is_void(self, v: Array) -> bool:
        """Whether further corrections would be of no use."""
        return not v.any()

    def freedom(self, v: Array) -> Array:
        """The size against which each entry's change is measured."""
        return np.abs(v)

    def is_within(self, v: Array, linear: float | None = STATED, curved: float = CURVED) -> bool:
        return bool(np.all(np.abs(self.residual(v)) <= self.allowance(v, linear, curved)))

    def holds(self, v: Array, linear: float | None = STATED, curved: float = CURVED) -> bool:
        return self.is_within(v, linear, curved) and self.is_robust(v)

    @np.errstate(all="ignore")
    def proves(self, v: Array) -> bool:
        """The one test of a claim, for the solver and for every checker."""
        v = self.cleaned(v, SWAMPED)
        if self.coordinates.unresolved is not None or not self.holds(v):
            return False
        return any(self.is_within(each, None) and (each is v or self.is_robust(each)) for each in self.corrections(v))

    def cleaned(self, v: Array, noise: float) -> Array:
        """Without the entries below this fraction of the largest, and of a size that cannot overflow when squared."""
        v = np.ldexp(v, -np.frexp(np.abs(v).max(initial=0))[1])
        weights = self.weights(v)
        return self.admit(np.where(weights >= noise * weights.max(initial=0), v, 0.0))

    def corrections(self, v: Array) -> Iterator[Array]:
        """v and its least-squares corrections, while they gain. A row that has once been violated stays active."""
        active, last, progress = np.full(self.corrector.M.shape[0], self.has_only_equations), np.inf, (0, 0)
        yield v
        for _ in range(ROUNDS):
            residual, sizes = self.residual(v), self.allowance(v, 1.0, 1.0)
            active |= residual != 0
            error = np.max(np.abs(residual)[sizes > 0] / sizes[sizes > 0], initial=0)
            counts = int(np.count_nonzero(v)), int(np.count_nonzero(active))
            if counts == progress and not (error < STAGNANT * last or (error / last) ** ROUNDS < CURVED / error < 1):
                return
            last, progress = error, counts
            moved = v - self.corrector(active, residual, self.freedom(v))
            v = self.cleaned(np.where(np.abs(moved) <= VANISHED * np.abs(v), 0.0, moved), SWAMPED)
            if self.is_void(v):
                return
            yield v

    def by_piece(self, sizes: Array) -> Array:
        """The size against which each row's error is measured."""
        return join([sizes[at] if term.atom.has_entry_scales else term.per_piece(sizes[at]) for term, at in self.parts])

    @cached_property
    def in_cones(self) -> Array:
        return join([np.full(term.size, isinstance(term.atom, Cone)) for term, _ in self.parts]) > 0

    def perturbation(self, v: Array, pieces: Array) -> float:
        """The relative change within its cones that v may need in order to be exact. It has these vectors in them.

        Beside a face of a second-order cone, an entry that the change could remove may hold up a tower of others.
        """
        sizes = self.allowance(v, 0.0, 1.0)
        change = np.max(np.abs(self.residual(v))[sizes > 0] / sizes[sizes > 0], initial=EPSILON) ** 0.5
        minor = [_minor(term, pieces[at]) for term, at in self.parts if isinstance(term.atom, SecondOrderCone)]
        return np.inf if any(np.any((each > 0) & (each < 3 * change)) for each in minor) else SAFETY_FACTOR * change

    def onto_faces(self, pieces: Array) -> Array:
        """With zeros for the entries of a second-order cone whose squares rounding would hide."""
        pieces = pieces.copy()
        for term, at in (part for part in self.parts if isinstance(part[0].atom, SecondOrderCone)):
            tails = term.batch(pieces[at])[:, 1:]
            is_minor = np.abs(tails) < np.abs(tails).max(axis=1, keepdims=True, initial=0)
            tails[is_minor & (_minor(term, pieces[at]) < NEARLY)[:, None]] = 0.0
        return pieces


def stack(maps: list[LinearMap], n: int) -> LinearMap:
    """One matrix if the maps are sparse, as its products take one call each."""
    is_sparse = maps and all(isinstance(K, Sparse | Selection) for K in maps)
    return Sparse(stacked([K.csr for K in maps], n)) if is_sparse else Stack(maps, n)


def rounding(counts: Array) -> Array:
    """The relative rounding error of sums of so many numbers."""
    return 2 * ROUNDING_OF_SUMS * np.sqrt(np.maximum(counts, 1))


def _minor(term: Term, pieces: Array) -> Array:
    """For each cone, the norm of the tail without its largest entry, over the head. It is 1 well inside the cone."""
    heads, tails = np.abs(term.batch(pieces)[:, 0]), np.sort(np.abs(term.batch(pieces)[:, 1:]), axis=1)
    return np.where(lengths(tails) > (1 - NEARLY) * heads, np.linalg.norm(tails[:, :-1], axis=1) / heads, 1.0)
