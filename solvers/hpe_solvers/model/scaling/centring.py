"""An origin for y that the data names, where the user's own origin is far from it."""

from collections.abc import Sequence

import numpy as np

from hpe_solvers.linalg.arrays import Array, join, norm
from hpe_solvers.linalg.maps import LinearMap, Selection, Stack
from hpe_solvers.model import Term
from hpe_solvers.model.atoms import Box, Linear
from hpe_solvers.model.scaling.sizes import offsets

# The origin is moved only if that makes the rows smaller by this factor.
MIN_GAIN = 100.0
# Conjugate gradients end once this many steps have not halved the residual.
PATIENCE = 2


def _without_origin(terms: Sequence[Term], n: int) -> Array:
    """The entries of y that have no norm or bound at zero, which would say that zero is a meaningful origin."""
    free = np.ones(n, dtype=bool)
    for term in terms:
        if isinstance(term.K, Selection) and not isinstance(term.atom, Linear):
            free[term.K.columns[(offsets(term, term.b) == 0) & (term.K.factors != 0)]] = False
    return free


def find_centre(terms: Sequence[Term], original: Sequence[Term]) -> Array | None:
    """The least-squares point of all rows, in those entries where it is far from zero, or None.

    The terms may be the `original` ones in another basis.
    """
    terms = [term for term in terms if not isinstance(term.atom, Linear)]
    residuals = [offsets(term, term.b) for term in terms]
    if not any(residual.any() for residual in residuals):
        return None
    if not (free := _without_origin(original, n := terms[0].K.shape[1])).any():
        return None
    K, residual = Stack([term.K for term in terms], n), join(residuals)
    # A limit that zero meets, and that lies far beyond all the other rows, says nothing of where the solution is.
    met = join([_is_met(term) for term in terms]) > 0
    used = ~met | (np.abs(residual) <= MIN_GAIN * np.abs(residual[~met]).max(initial=0))
    lengths = np.sqrt(K.squared.adjoint(1.0 * used))
    scale = np.divide(free, lengths, out=np.zeros(n), where=lengths > 0)
    centre, left = _least_squares(K, used, scale, used * residual)
    if not MIN_GAIN * norm(left) < norm(used * residual):
        return None
    # Entries that are small beside what is left of their rows stay as they are, with their exact zeros.
    noise = sum(term.K.pattern.adjoint(left[span] ** 2) for term, span in zip(terms, K.spans, strict=True))
    return np.where((centre * lengths) ** 2 > noise, centre, 0.0)


def _is_met(term: Term) -> Array:
    return term.atom.project(term.b) == term.b if isinstance(term.atom, Box) else np.zeros(term.size)


def _least_squares(K: LinearMap, used: Array, scale: Array, residual: Array) -> tuple[Array, Array]:
    """A y that makes Ky + residual small in the rows used, and what is left, by conjugate gradients (CGLS)."""
    y, direction, last, sizes = np.zeros(len(scale)), np.zeros(len(scale)), 1.0, [norm(residual)]
    while len(sizes) <= PATIENCE or sizes[-1] < sizes[-1 - PATIENCE] / 2:
        gradient = scale * K.adjoint(residual)
        size = float(gradient @ gradient)
        direction, last = size / last * direction - scale * gradient, size
        image = used * K.apply(direction)
        if not (bend := float(image @ image)) > 0 or not size > 0:
            break
        y, residual = y + size / bend * direction, residual + size / bend * image
        sizes.append(norm(residual))
    return y, residual
