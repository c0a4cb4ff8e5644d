"""The user's names for the rows of a model, as conflicts and advice print them."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import islice
from math import prod
from textwrap import shorten
from typing import Any

import cvxpy as cp
import numpy as np

from hpe_model.canon import private
from hpe_model.canon.forms.user_rows import MAX_LISTED, WHOLE, ranges, row_shape, rows_in
from hpe_solvers.certify.console import printable
from hpe_solvers.linalg.arrays import Array, spans
from hpe_solvers.model import Model

# A name is cut to this many characters.
LONGEST = 110
# Only this many names show a formula. The others show their label or class, as a loop may have thousands.
MAX_SPELT = 20
# The main rows of a ray, or its main entries, have at least this fraction of the largest.
MAIN = 0.1
# How users write the atoms whose classes CVXPY prints under other names.
WRITTEN = {
    **{
        kind + end: name
        for kind, name in (("Pnorm", "pnorm"), ("Power", "power"), ("GeoMean", "geo_mean"))
        for end in ("", "Approx")
    },
    **{
        "QuadForm": "quad_form",
        "MatrixFrac": "matrix_frac",
        "SuppFuncAtom": "suppfunc",
        "Sum": "sum",
        "Trace": "trace",
    },
    **{"Hstack": "hstack", "Vstack": "vstack", "PartialProblem": "partial_optimize", "CustomAtomNode": "a custom atom"},
}

# Text whose brackets match, to more levels than fit in a name.
_NESTED = reduce(lambda inner, _: rf"(?:[^()]|\({inner}\))*", range(8), "[^()]*")
# CVXPY prints its broadcasts, its form of `sum_squares` and the defaults of `axis`, none of which the user wrote.
UNWRITTEN = {
    r", (?:None|(\d)), False\)": lambda found: f", axis={found[1]})" if found[1] else ")",
    rf"\b(?:Promote|broadcast_to)\(({_NESTED}?), \([\d, ]*\)\)": lambda found: (
        f"({found[1]})" if " " in found[1] else found[1]
    ),
    rf"\bquad_over_lin\(({_NESTED}?), 1\.0\)": lambda found: f"sum_squares({found[1]})",
    rf"\b({'|'.join(WRITTEN)})\(": lambda found: f"{WRITTEN[found[1]]}(",
    r"\+ -": lambda _: "- ",
}
#: The owner of rows that CVXPY's reductions have added, and that lead back to nothing of the user's.
ADDED = "the constraints that CVXPY adds for atoms"

#: By the id that a constraint or a variable has after CVXPY's reductions, the user's own, and a constraint's place.
Origins = Mapping[int, tuple[int | None, Any]]


def atom_name(node: cp.Expression) -> str:
    return WRITTEN.get(type(node).__name__, type(node).__name__)


def origins_of(
    problem: cp.Problem,
    *renamings: Mapping[int, int],
    variables: Sequence[cp.Variable] = (),
    parts: Mapping[int, list[int]] | None = None,
) -> Origins:
    """Each renaming gives further ids, by the ids of the user's constraints. `parts` does so for the variables."""
    own: Origins = {constraint.id: (place, constraint) for place, constraint in enumerate(problem.constraints)}
    renamed = {new: own[old] for renaming in renamings for old, new in renaming.items() if old in own}
    leaves = {key: (None, each) for each in variables for key in (each.id, *(parts or {}).get(each.id, ()))}
    return {**own, **renamed, **leaves}


def chain_origins(problem: cp.Problem, chain: Any) -> Origins:
    """For the cone form that CVXPY's chain of reductions makes."""
    renaming, parts = chain.compose_constr_id_map(), chain.compose_var_id_map()
    return origins_of(problem, renaming, variables=problem.variables(), parts=parts)


@dataclass(frozen=True, eq=False)
class Names:
    """`spans` has a constraint, variable or atom, with the number of its term and its rows there."""

    spans: Sequence[tuple[Any, int, slice]]
    origins: Origins
    #: The variables that y begins with. There are none if it is not known which are the user's.
    variables: Sequence[cp.Variable] = ()
    #: By the number of a span that holds the cones of a lifted atom, the atom and the first entry of y that they add.
    lifts: Mapping[int, tuple[cp.Expression, int]] | None = None
    #: By the number of a span that holds only some rows of its constraint, those rows.
    subsets: Mapping[int, Array] | None = None

    def __call__(self, weights: list[Array]) -> list[str]:
        totals: dict[tuple[int | None, int], float] = defaultdict(float)
        owners = {}
        for owner, term, rows in self.spans:
            if (weight := float(weights[term][rows].sum())) > 0:
                place, owner = self.origin(owner)
                owners[id(owner)] = owner
                totals[place, id(owner)] += weight
        heaviest = enumerate(sorted(totals, key=lambda key: -totals[key]))
        names = (_name(owners[key], place, rank < MAX_SPELT) for rank, (place, key) in heaviest)
        return list(dict.fromkeys(map(printable, names)))

    def labels(self) -> list[tuple[str, int, slice]]:
        """The spans with a name in place of each owner, as a saved certificate holds them."""
        names: dict[int, str] = {}
        for owner, _, _ in self.spans:
            if id(owner) not in names:
                place, original = self.origin(owner)
                names[id(owner)] = _name(original, place, len(names) < MAX_SPELT)
        return [(names[id(owner)], term, rows) for owner, term, rows in self.spans]

    def origin(self, owner: Any) -> tuple[int | None, Any]:
        """The user's constraint, variable or atom for the owner of a span, after a constraint's place."""
        if isinstance(owner, cp.Constraint | cp.Variable):
            if owner.id in self.origins:
                return self.origins[owner.id]
            leaves = owner.variables() if self.variables else []
            users = [self.origins.get(each.id, (None, None))[1] for each in leaves]
            if any(user is not leaf for user, leaf in zip(users, leaves, strict=True)):
                # A reduction has replaced a PSD or NSD variable by others, and by this constraint on them alone.
                is_attribute = isinstance(owner, cp.PSD) and users[0] is not None and len(set(map(id, users))) == 1
                return None, users[0] if is_attribute and (users[0].is_psd() or users[0].is_nsd()) else ADDED
        return None, owner

    def entries(self, model: Model) -> Iterator[tuple[Any, int, slice, Array]]:
        """Each span with the user's owner, and the owner's row for each of its rows, or `WHOLE`."""
        for number, (owner, term, rows) in enumerate(self.spans):
            owner = self.lifts[number][0] if self.lifts and number in self.lifts else self.origin(owner)[1]
            found = (self.subsets or {}).get(number)
            yield owner, term, rows, rows_in(owner, rows, model.terms[term].width) if found is None else found

    def by_owner(self, model: Model, sizes: list[Array]) -> dict[Any, Array]:
        """From a size for each row of each term, the largest in each of the user's rows. The largest come first."""
        found: dict[Any, Array] = {}
        for owner, term, rows, entries in self.entries(model):
            if (own := sizes[term][rows]).any():
                largest = found.setdefault(owner, np.zeros(prod(row_shape(owner))))
                if entries[0] == WHOLE:
                    np.maximum(largest, own.max(), out=largest)
                else:
                    np.maximum.at(largest, entries, own)
        heaviest = sorted(found.items(), key=lambda item: -item[1].max(initial=0))
        return {owner: own.reshape(row_shape(owner), order="F") for owner, own in heaviest}

    def blocks(self, model: Model) -> Iterator[tuple[cp.Variable, slice]]:
        """The user's variables, each with its entries of y. A complex one comes twice."""
        for variable, span in zip(self.variables, spans(model.lengths), strict=False):
            if variable.id in self.origins:
                yield self.origins[variable.id][1], span

    def rows(self, owner: Any, mask: Array) -> str:
        """Such as `balance[3:6]`, by a constraint's label or else its place, or by a variable's name."""
        if isinstance(owner, cp.Variable):
            return ranges(owner.name(), mask)
        if not isinstance(owner, cp.Constraint):
            return ranges(name_of(owner, {}), mask)
        place = self.origin(owner)[0]
        return ranges(owner.label or (f"({name_of(owner, {})})" if place is None else f"constraints[{place}]"), mask)

    def main_rows(self, model: Model, weights: list[Array]) -> dict[str, str]:
        """By the name of a part that has a large weight in only some of its rows, those rows."""
        heaviest = islice(self.by_owner(model, weights).items(), MAX_SPELT)
        masks = ((owner, own >= MAIN * own.max(initial=0)) for owner, own in heaviest)
        return {printable(name_of(key, self.origins)): self.rows(key, mask) for key, mask in masks if not mask.all()}

    def main_entries(self, model: Model, y: Array) -> list[str]:
        """The large entries of the user's variables."""
        blocks = [(variable, np.abs(y[span])) for variable, span in self.blocks(model)]
        least, found = MAIN * max((own.max(initial=0) for _, own in blocks), default=0), []
        for variable, own in blocks:
            if (mask := own > least).any():
                # A symmetric or sparse variable has fewer entries in y, and is named as a whole.
                shaped = mask.reshape(variable.shape, order="F") if len(own) == variable.size else np.array(True)
                found.append(self.rows(variable, shaped))
        return list(dict.fromkeys(found))


def name_of(owner: Any, origins: Origins, spelt: bool = True) -> str:
    """The user's name for a constraint, a variable or an expression."""
    place, original = origins.get(getattr(owner, "constr_id", -1), (None, owner))
    return _name(original, place, spelt)


def _name(owner: Any, place: int | None, spelt: bool) -> str:
    if isinstance(owner, str):
        return owner
    if isinstance(owner, cp.Variable):
        return f"the attributes of {owner.name()}"
    text = _formula(owner) if spelt else owner.label or atom_name(owner)
    return shorten(text if place is None else f"constraints[{place}]: {text}", LONGEST, placeholder=" …")


def _formula(owner: Any) -> str:
    """With the shape of each long constant in place of its entries, which NumPy is slow to print."""
    shapes = [
        (each, f"({' × '.join(map(str, each.shape))} {'vector' if each.ndim == 1 else 'matrix'})")
        for each in owner.constants()
        if each.size > MAX_LISTED
    ]
    with private.named(shapes):
        text = str(owner)
    for pattern, written in UNWRITTEN.items():
        while (shorter := re.sub(pattern, written, text)) != text:
            text = shorter
    return text
