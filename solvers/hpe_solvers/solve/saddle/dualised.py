"""A saddle-point problem as a minimisation, by Fenchel duality on its maximising side.

With h(v) = ⟨c, v⟩ + Σgⱼ(Kⱼv + bⱼ), the maximum of ⟨v, Wu⟩ − h(v) is the minimum of Σgⱼ*(xⱼ) − ⟨xⱼ, bⱼ⟩ subject to
Wu − c − ΣKⱼᵀxⱼ = 0, and v is the multiplier of that equality, called the balance here. If a term acts directly on
entries of v, those rows of the balance are solved for its xⱼ, and its multiplier gives those entries.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hpe_solvers.linalg.arrays import Array, spans
from hpe_solvers.linalg.maps import LinearMap, Selection
from hpe_solvers.model import Model, Term
from hpe_solvers.model.atoms import Point
from hpe_solvers.presolve.bounds import merge_bounds
from hpe_solvers.presolve.merging import Merged
from hpe_solvers.presolve.simplex import find_simplex
from hpe_solvers.solve.saddle.conjugates import dual_of
from hpe_solvers.solve.saddle.game import Game, SaddleCertificate, linear
from hpe_solvers.solve.saddle.maps import composed, reading, summed, transposed


class Dualised:
    """The unknowns of `model` are u, and then a zⱼ for each term of h that does not act directly on v."""

    def __init__(self, game: Game, tighten: Callable[[Array], Array] | None) -> None:
        """`tighten` corrects the unknowns that the front end has added to v."""
        self.game, self.tighten, f = game, tighten, game.f
        self._merged = Merged(game.h.terms, (merge_bounds, find_simplex))
        self._slopes = {term: term.gradient(term.b) for term in self._merged.terms if term.atom.is_linear}
        self._duals = {term: dual_of(term) for term in self._merged.terms if term not in self._slopes}
        self._on_v, self._free = _direct_terms(list(self._duals), game.h.n)
        indirect = [term for term in self._duals if term not in self._on_v]
        lengths = np.array([*f.lengths, *(term.size for term in indirect)], dtype=int)
        n = int(lengths.sum())
        read_u, *reads = (reading(span, n) for span in spans([f.n, *(term.size for term in indirect)]))
        balance, offset = self._balance(read_u, dict(zip(indirect, reads, strict=True)))

        #: Each term's zⱼ, as an affine function of the unknowns.
        self._z: dict[Term, tuple[LinearMap, Array]] = {
            term: (read, np.zeros(term.size)) for term, read in zip(indirect, reads, strict=True)
        }
        for term, selection in self._on_v.items():
            rows = Selection(selection.columns, game.h.n, 1 / (selection.factors * term.entry_weights))
            self._z[term] = composed(rows, balance), rows.apply(offset)

        terms = [replace(term, K=composed(term.K, read_u)) if indirect else term for term in f.terms]
        constant = f.constant - game.h.constant - sum(float(term.value(term.b).sum()) for term in self._slopes)
        slope, self._numbers = np.zeros(n), {}
        for term, (K, b) in self._z.items():
            atom, weights, M, shift = self._duals[term]
            coefficients = M.adjoint(shift - term.b)
            slope, constant = slope + K.adjoint(coefficients), constant + float(coefficients @ b)
            if atom is not None:
                self._numbers[term] = len(terms)
                terms.append(Term(atom, K, b, weights))
        terms += linear(slope)
        if len(self._free):
            rows = Selection(self._free, game.h.n)
            terms.append(Term(Point(), composed(rows, balance), rows.apply(offset), np.ones(len(self._free))))
        self.model = Model(tuple(terms), lengths, constant, name_rows=self._names, further_error=self._violation)

    def _balance(self, read_u: LinearMap, reads: dict[Term, Selection]) -> tuple[LinearMap, Array]:
        """Wu − c − ΣKⱼᵀxⱼ over the terms that have unknowns of their own, as a map and an offset."""
        parts = [composed(self.game.W, read_u)]
        for term, read in reads.items():
            negated = Selection(read.columns, read.shape[1], -read.factors)
            parts.append(composed(transposed(term.K), self._duals[term].M, negated))
        return summed(parts), -sum((term.K.adjoint(c) for term, c in self._slopes.items()), np.zeros(self.game.h.n))

    def certify(self, point: Array, multipliers: Sequence[Array]) -> SaddleCertificate:
        """The game's certificate, from the model's point and multipliers."""
        game, v = self.game, np.zeros(self.game.h.n)
        if len(self._free):
            v[self._free] = multipliers[-1]
        for term, K in self._on_v.items():
            s = multipliers[self._numbers[term]] / term.entry_weights if term in self._numbers else np.zeros(term.size)
            s = s + self._duals[term].shift
            s = term.project(s) if term.is_constraint else s  # undoes rounding
            v[K.index] = (s - term.b) / K.factors
        found = {term: self._duals[term].M.apply(K.apply(point) + b) for term, (K, b) in self._z.items()}
        found = self._merged.multipliers(v, found | self._slopes)
        v = self.tighten(v) if self.tighten else v
        # A quadratic form's conjugate would take a solve, which its gradient does not need.
        of_h = [
            term.gradient(term.argument(v)) if term.atom.needs_factorisation else found[term] for term in game.h.terms
        ]
        return game.certify(point[: game.f.n], v, multipliers[: len(game.f.terms)], of_h)

    def _violation(self, point: Array, multipliers: list[Array]) -> float:
        """The violation of u and v. The model's termination test sees v's only as a dual residual, which is looser."""
        return self.certify(point, multipliers).violation

    def _names(self, weights: list[Array]) -> list[str]:
        count = len(self.game.f.terms)
        other = any(rows.any() for rows in weights[count:])
        return self.game.f.names(weights[:count]) + ["the maximising side, whose maximum must be finite"] * other


def _direct_terms(terms: Sequence[Term], n: int) -> tuple[dict[Term, Selection], Array]:
    """Terms on disjoint entries of v, constraints first so that v̂ satisfies them, and the entries left over."""
    found, taken = {}, np.zeros(n, dtype=bool)
    for term in sorted(terms, key=lambda term: (not term.is_constraint, not term.atom.restricted, -term.size)):
        K = term.K
        if isinstance(K, Selection) and K.one_to_one and not (taken[K.index].any() or term.atom.needs_factorisation):
            found[term], taken[K.index] = K, True
    return found, np.flatnonzero(~taken)
