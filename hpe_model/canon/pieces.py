"""Terms as they are found, and the stacking of like ones, so that many small terms cost one prox."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from hpe_model.canon.affine import MAPPED, Affine, stacked
from hpe_model.canon.lowering import MOST_PRODUCTS, Lowering
from hpe_solvers.arrays import Array, spans
from hpe_solvers.functions import Atom, Point, QuadraticForm
from hpe_solvers.model import Term

# A piece this long makes good use of NumPy by itself, and stacking it could only hide its structure.
LONG = 500


@dataclass(frozen=True, eq=False)
class Piece:
    """Σ weights · atom over equal consecutive parts of the argument."""

    atom: Atom
    argument: Affine
    weights: Array

    @classmethod
    def of_set(cls, atom: Atom, argument: Affine, count: int | None = None) -> "Piece":
        """The constraint that each of `count` parts, by default each entry, lies in a set."""
        return cls(atom, argument, np.ones(argument.size if count is None else count))


def stack(pieces: Sequence[Piece], lower: Lowering) -> tuple[list[Term], dict[Piece, tuple[int, slice]]]:
    """The terms, and for each piece its term's number and its rows there."""
    groups: dict[Hashable, list[Piece]] = defaultdict(list)
    for piece in pieces:
        groups[_kind(piece)].append(piece)
    terms: list[Term] = []
    places = {}
    for group in groups.values():
        few_products = len(group) <= MOST_PRODUCTS and _structure(group[0]) == "product"
        for members in [[piece] for piece in group] if few_products else [group]:
            rows = spans(piece.argument.size for piece in members)
            places.update({piece: (len(terms), span) for piece, span in zip(members, rows, strict=True)})
            terms.append(_term(members, lower))
    return terms, places


def _kind(piece: Piece) -> Hashable:
    atom = piece.atom
    if piece.argument.size >= LONG or isinstance(atom, QuadraticForm):
        return piece
    return (
        type(atom),
        piece.argument.size // len(piece.weights),
        getattr(atom, "shape", None),
        _structure(piece),
    )


def _structure(piece: Piece) -> str:
    """Pieces are stacked only with those whose map the solver would treat alike."""
    argument = piece.argument
    if argument.columns.max(initial=0) >= MAPPED:
        return "product"
    if argument.is_selection:
        return "selection"
    if len(argument.values) == 2 * argument.size and abs(argument.values.sum()) <= 1e-12 * abs(argument.values[0]):
        return "difference"
    if isinstance(piece.atom, Point) and not argument.is_constant and np.ptp(argument.values) == 0:
        return "sum"
    return "sparse"


def _term(members: Sequence[Piece], lower: Lowering) -> Term:
    argument, atom = stacked([piece.argument for piece in members]), members[0].atom
    if not (np.isfinite(argument.offset).all() and np.isfinite(argument.values).all()):
        raise ValueError(
            f"The data of the model's {atom.name} is not finite. Only a bound that is slack may be infinite."
        )
    if len(members) > 1:
        names = [field.name for field in fields(atom) if field.name != "shape"]  # type: ignore[arg-type]
        atom = replace(atom, **{name: _numbers(members, name) for name in names})  # type: ignore[type-var]
    return Term(atom, lower(argument), argument.offset, np.concatenate([piece.weights for piece in members]))


def _numbers(members: Sequence[Piece], name: str) -> Array | float:
    """One of the atoms' own numbers, for each part of the stack."""
    numbers = [getattr(piece.atom, name) for piece in members]
    if all(isinstance(number, float) for number in numbers) and len(set(numbers)) == 1:
        return float(numbers[0])
    return np.concatenate(
        [number + np.zeros(len(piece.weights)) for number, piece in zip(numbers, members, strict=True)]
    )
