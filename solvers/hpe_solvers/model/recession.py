"""The domains of a model's terms and their recession functions, which define its rays."""

from dataclasses import replace

import numpy as np

from hpe_solvers.linalg.maps import Dense, chain, from_matrix
from hpe_solvers.model import atoms as fn
from hpe_solvers.model.terms import Model, Term


def domain(term: Term) -> Term | None:
    """The constraint that keeps the term finite, closed, or None if there is none."""
    if (allowed := term.atom.domain) is None:
        return None
    weights = np.ones(term.size) if allowed.elementwise else term.weights
    return term if term.is_constraint else replace(term, atom=allowed, weights=weights)


def feasibility(model: Model) -> Model:
    """The model with its domains for constraints, and no objective."""
    return Model(tuple(filter(None, map(domain, model.terms))), model.lengths)


def recession(term: Term) -> Term:
    """The term's recession function, g∞(Kp) = lim g(u + tKp)/t as t → ∞."""
    term, atom = replace(term, b=np.zeros(term.size)), term.atom
    if (limit := atom.recession) is not None:
        return replace(term, atom=limit)
    K = term.K
    if isinstance(atom, fn.QuadraticForm):  # it is flat on the null space of P, which is no atom
        K = chain(Dense(atom.P) if isinstance(atom.P, np.ndarray) else from_matrix(atom.P.copy()), K)
    return Term(fn.Point(), K, term.b, np.ones(term.size))
