"""A model in which some numbers vary, and lie in one vector."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hpe_solvers.linalg.arrays import Array, spans
from hpe_solvers.linalg.maps import Dense, LinearMap, Selection, Sparse
from hpe_solvers.linalg.maps.patterns import denoised_product
from hpe_solvers.linalg.maps.products import Csr
from hpe_solvers.linalg.matrices import dense
from hpe_solvers.model.term_rows import CALLED_BACK, TermRows
from hpe_solvers.model.terms import Model, Term

#: The number of a term, and "K", "b", "weights" or the name of a parameter of its atom.
Field = tuple[int, str]
_OF_TERM = ("K", "b", "weights")


def entries(part: Any) -> Array:
    """The numbers of a field's value: those that a map stores, by rows, and all those of anything else."""
    return part.csr.data if isinstance(part, LinearMap) else np.ravel(dense(part))


def _entries_of(term: Term, name: str) -> Array:
    return entries(getattr(term if name in _OF_TERM else term.atom, name))


def is_written_out(term: Term) -> bool:
    """Whether compiled code has the entries of its map, in the form that it needs for this atom."""
    return term.rows.csr is not None if term.atom.needs_factorisation else term.rows.is_explicit


def can_vary(term: Term, name: str) -> bool:
    """Whether compiled code reads this field in place."""
    if name in ("b", "weights"):
        return True
    if term.atom.needs_factorisation:
        return name == "P" and term.size**2 < CALLED_BACK // 4
    return term.rows.is_explicit if name == "K" else term.atom.is_compiled


class VaryingModel:
    """The vector has the model's constant, and then the entries of each field. It may go on with other numbers."""

    def __init__(self, template: Model, fields: Sequence[Field]) -> None:
        self.template = template
        #: For each term, the place of each of its fields that varies.
        self.places: list[dict[str, slice]] = [{} for _ in template.terms]
        lengths = [len(_entries_of(template.terms[i], name)) for i, name in fields]
        for (i, name), span in zip(fields, spans([1, *lengths])[1:], strict=True):
            self.places[i][name] = span

    def at(self, numbers: Array) -> Model:
        """The model of these numbers, which must not change. It shares what is equal with the template."""
        terms = []
        for term, places in zip(self.template.terms, self.places, strict=True):
            moved = {
                name: at for name, at in places.items() if not np.array_equal(_entries_of(term, name), numbers[at])
            }
            terms.append(_with(term, moved, numbers) if moved else term)
        return replace(self.template, terms=tuple(terms), constant=float(numbers[0]))

    def following(self, numbers: Array, shifts: Array | None = None, maps: Mapping[int, Csr] | None = None) -> Model:
        """A model whose `rows` read these vectors in place, and in which every map is written out.

        The `shifts` of all terms, if given, stand for each b, and the `maps` for the K of the terms with those numbers.
        Nothing else of it is of use once they have changed.
        """
        present, numbers[:] = numbers.copy(), np.nan  # so that no map takes its numbers for special ones
        terms, rows = [], spans([term.size for term in self.template.terms])
        for i, (first, places) in enumerate(zip(self.template.terms, self.places, strict=True)):
            matrix = maps[i] if maps and i in maps else None if is_written_out(first) else first.K.csr
            term = _with(first, places, numbers, matrix, False)
            terms.append(term := term if shifts is None else replace(term, b=shifts[rows[i]]))
            vars(term)["rows"] = TermRows(term, partial(_with, first, places, numbers, matrix), places)
        numbers[:] = present
        return replace(self.template, terms=tuple(terms), constant=numbers[:1])  # type: ignore[arg-type]


class NumberMap(NamedTuple):
    """Mθ is the vector of a `VaryingModel`, and it must lie within the bounds. A sum below `noise` is zero."""

    varying: VaryingModel
    M: Csr
    noise: float
    lower: Array
    upper: Array

    def numbers(self, theta: Array) -> Array:
        return denoised_product(self.M, theta, self.noise)


def _with(
    term: Term, places: Mapping[str, slice], numbers: Array, matrix: Csr | None = None, has_floats: bool = True
) -> Term:
    found = {name: numbers[span] for name, span in places.items()}
    own = {name: _like(getattr(term.atom, name), found[name], has_floats) for name in found if name not in _OF_TERM}
    K = Sparse(matrix) if matrix else _map_like(term.K, found["K"]) if "K" in found else term.K
    return Term(
        type(term.atom)(**term.atom.parameters | own) if own else term.atom,
        K,
        found.get("b", term.b),
        found.get("weights", term.weights),
    )


def _like(old: Any, new: Array, has_floats: bool) -> Any:
    return float(new[0]) if has_floats and not np.ndim(old) else new.reshape(np.shape(old))


def _map_like(K: LinearMap, new: Array) -> LinearMap:
    if isinstance(K, Selection):
        return Selection(K.columns, K.shape[1], new)
    if isinstance(K, Dense):
        return Dense(new.reshape(K.entries.shape), K.reads.columns, K.shape[1])
    return Sparse(Csr(new, K.csr.indices, K.csr.indptr, K.shape[1]))
