"""A term written with cones, which its atom does in the language of `model/atoms/conic.py`."""

import numpy as np

from hpe_solvers.model import Term
from hpe_solvers.model.atoms.conic import Batch, ConeRows, ConicForm, Kind
from hpe_solvers.model.scaling import typical

__all__ = ["ConeRows", "Kind", "conic_form", "least_cone_cost"]


def conic_form(term: Term) -> ConicForm:
    return term.atom.conic_form(Batch(term.weights, term.width, typical(np.abs(term.b))))


def least_cone_cost(term: Term) -> float:
    """A lower bound on what the term's cones add to a step, which is known before they are built."""
    return len(term.weights) * term.atom.cone_cost(term.width)
