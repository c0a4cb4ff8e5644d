"""Pairs of terms f and g on the same entries for which prox(f + g) = prox(g) ∘ prox(f), merged into one term."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from hpe_solvers.linalg.arrays import Array, Numbers
from hpe_solvers.linalg.maps import Selection
from hpe_solvers.model import Term
from hpe_solvers.model.atoms import Atom, Box, L1Norm, L2Norm, Linear, TotalVariation
from hpe_solvers.model.atoms.kernels.kernel import ComposedKernel, Kernel, SeparableKernel
from hpe_solvers.presolve.rewrite import Rewrite


class ComposedProx(Atom):
    """The sum of two terms on the same entries. Certificates use the two original terms, so it needs no conjugate."""

    name = "merged pair"
    sparsifies = True
    has_conjugate = False
    first: Term
    second: Term

    def value(self, u: Array) -> Array:
        values = (term.value(u.ravel()).reshape(len(u), -1).sum(axis=1) for term in (self.first, self.second))
        return np.add(*values)

    def kernel(self, count: int, width: int) -> Kernel:
        first, second = (SeparableKernel([term.kernel()], term.entry_weights) for term in (self.first, self.second))
        return ComposedKernel(count, width, first, second)

    def conjugate(self, x: Array) -> Array:
        raise NotImplementedError("The conjugate of a merged pair is not needed: postsolve restores its two terms.")


class Clipped(ComposedProx):
    """The second term is a box, which allows any steps that the first does."""

    name = "merged pair with bounds"
    uneven_steps = restricted = True


class ClippedEntries(Clipped):
    elementwise = True


def drop_signs(terms: Sequence[Term]) -> Rewrite | None:
    """The ℓ1 norm of entries that are constrained to be nonnegative is their sum."""
    plain = [term for term in terms if _is_plain(term)]
    for norm, box in permutations(plain, 2):
        if isinstance(norm.atom, L1Norm) and (ends := box.atom.bounds):
            signed = box.K.adjoint(np.ones(box.size) * (ends[0] >= 0))
            if norm.K.apply(signed).all():
                return Rewrite([norm], [Term(Linear(1.0), norm.K, norm.b, norm.weights)], lambda x: [x])
    return None


def merge_proxes(terms: Sequence[Term]) -> Rewrite | None:
    """Pairs in which the second prox keeps every subgradient of the first term a subgradient."""
    for first, second in permutations([term for term in terms if _is_plain(term)], 2):
        kind = _kind(first, second)
        if kind and np.array_equal(first.K.counts[1], second.K.counts[1]):
            return _merged(first, second, kind)
    return None


def _is_plain(term: Term) -> bool:
    K, known = term.K, type(term.atom) in (L1Norm, L2Norm, TotalVariation, Box)
    return known and isinstance(K, Selection) and K.unscaled and K.one_to_one and not term.b.any()


def _kind(first: Term, second: Term) -> type[ComposedProx] | None:
    atom, ends = second.atom, second.atom.bounds
    if isinstance(first.atom, TotalVariation):
        if ends and all(map(_is_constant, ends)):
            return Clipped
        return ComposedProx if isinstance(atom, L1Norm) and _is_constant(second.weights) else None
    if not isinstance(first.atom, L1Norm):
        return None
    if ends and np.all(ends[0] <= 0) and np.all(ends[1] >= 0):
        return ClippedEntries
    return ComposedProx if isinstance(atom, L2Norm) else None


def _is_constant(numbers: Numbers) -> bool:
    return bool(np.min(numbers) == np.max(numbers))


def _merged(first: Term, second: Term, kind: type[ComposedProx]) -> Rewrite:
    """The merged term has the order of `lead`. The other term is an ℓ1 norm, or the same on every entry."""
    lead, other = (second, first) if isinstance(first.atom, L1Norm) else (first, second)
    moved = Term(other.atom, lead.K, lead.b, lead.K.apply(other.K.adjoint(other.weights)))
    atom = kind(*((moved, lead) if other is first else (lead, moved)))

    def restore(x: Array) -> list[Array]:
        # By Moreau's identity the first term takes as much of x as it can, which leaves the least to the second.
        rest = atom.first.proximal(np.ones(len(x)))(x)
        return [term.K.apply(lead.K.adjoint(part)) for term, part in ((first, x - rest), (second, rest))]

    return Rewrite([first, second], [Term(atom, lead.K, lead.b, np.ones(len(lead.weights)))], restore)
