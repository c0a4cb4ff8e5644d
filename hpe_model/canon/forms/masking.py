"""Weights that parameters turn on and off, as in cross-validation.

A term has positive weights, so a part whose weight is zero is left out, and the model's structure changes with the
parameters. A masked part keeps its place instead: if g(0) = 0, then 0 · g(u) is w · g(0 · u) for any w > 0.
For other atoms w · g(0) would have to be subtracted, in whose rounding a small objective would be lost.
"""

from dataclasses import replace

import numpy as np

from hpe_model.canon.expressions.affine import is_traced
from hpe_model.canon.expressions.recording import Deferred
from hpe_model.canon.expressions.traced import computed
from hpe_model.canon.rules.atoms import Match
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.model.scaling import typical


def can_mask(found: Match, weights: Array) -> bool:
    """Whether parameters reach the weights of an atom that is finite everywhere and zero at zero, and not the atom."""
    atom = found.atom
    if not is_traced(weights) or any(isinstance(each, Deferred) for each in atom.parameters.values()):
        return False
    if not atom.stored_name or atom.restricted or atom.needs_factorisation:
        return False
    zeros = np.zeros(found.argument.size)
    return not atom.value(zeros if atom.elementwise else zeros.reshape(found.count, -1)).any()


def masked(found: Match, weights: Array) -> tuple[Match, Array]:
    """The match with its rows masked, and its weights."""
    argument = found.argument * computed(_mask, weights).repeat(found.argument.size // found.count)
    return replace(found, argument=argument), weights + computed(_for_zeros, weights)


def _mask(weights: Array) -> Array:
    return 1.0 * (weights != 0)


def _for_zeros(weights: Array) -> Array:
    """A weight like the others, so that the scaling of the model stays as it is."""
    return typical(weights) * (weights == 0)
