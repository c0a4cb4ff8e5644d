"""Weights that parameters turn on and off, as in cross-validation.

A term has positive weights, so a part whose weight is zero is left out, and the model's structure changes with the
parameters. A masked part keeps its place instead: 0 · g(u) is written as w · g(0 · u) − w · g(0), for some w > 0.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from hpe_model.canon.expressions.affine import is_traced, summed
from hpe_model.canon.expressions.recording import Deferred
from hpe_model.canon.expressions.traced import computed
from hpe_model.canon.rules.atoms import Match
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.model.scaling import typical


def can_mask(found: Match, weights: Array) -> bool:
    """Whether parameters reach the weights of an atom that is finite everywhere, and that they reach no further."""
    atom = found.atom
    if not is_traced(weights) or any(isinstance(each, Deferred) for each in atom.parameters.values()):
        return False
    return bool(atom.stored_name) and not (atom.restricted or atom.needs_factorisation)


def masked(found: Match, weights: Array) -> tuple[Match, Array, Any]:
    """The match with its rows masked, its weights, and the constant that the objective gains."""
    width, added = found.argument.size // found.count, computed(_for_zeros, weights)
    at_zero = found.atom.value(np.zeros(found.count if found.atom.elementwise else (found.count, width)))
    argument = found.argument * computed(_mask, weights).repeat(width)
    return (
        replace(found, argument=argument),
        weights + added,
        -summed(np.zeros(found.count, int), added * at_zero, 1)[0],
    )


def _mask(weights: Array) -> Array:
    return 1.0 * (weights != 0)


def _for_zeros(weights: Array) -> Array:
    """A weight like the others, so that the scaling of the model stays as it is."""
    return typical(weights) * (weights == 0)
