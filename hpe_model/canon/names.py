"""The user's names for the rows of a model, as conflicts and advice print them."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from textwrap import shorten
from typing import Any

import cvxpy as cp

from hpe_solvers.arrays import Array

# A name is cut to this many characters, and shows the entries of a constant only up to this number.
LONGEST, MOST_ENTRIES = 110, 4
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
    **{"Hstack": "hstack", "Vstack": "vstack", "PartialProblem": "partial_optimize", "OwnAtom": "a user's atom"},
}

#: By the id that a constraint has after CVXPY's reductions, the user's constraint and its place in their list.
Origins = Mapping[int, tuple[int, cp.Constraint]]


def atom_name(node: cp.Expression) -> str:
    return WRITTEN.get(type(node).__name__, type(node).__name__)


def origins_of(problem: cp.Problem, *renamings: Mapping[int, int]) -> Origins:
    """Each renaming gives further ids, by the ids of the problem's own constraints."""
    own = {constraint.id: (place, constraint) for place, constraint in enumerate(problem.constraints)}
    return own | {new: own[old] for renaming in renamings for old, new in renaming.items() if old in own}


@dataclass(frozen=True, eq=False)
class Names:
    """`spans` has a constraint, variable or atom, with the number of its term and its rows there."""

    spans: Sequence[tuple[Any, int, slice]]
    origins: Origins

    def __call__(self, weights: list[Array]) -> list[str]:
        totals: dict[str, float] = defaultdict(float)
        for owner, term, rows in self.spans:
            if (weight := float(weights[term][rows].sum())) > 0:
                totals[self._name(owner)] += weight
        return sorted(totals, key=lambda name: -totals[name])

    def _name(self, owner: Any) -> str:
        if isinstance(owner, cp.Variable):
            return f"the attributes of {owner.name()}"
        if isinstance(owner, cp.Constraint) and owner.id in self.origins:
            place, constraint = self.origins[owner.id]
            return _brief(f"constraints[{place}]: {constraint}", constraint)
        return _brief(str(owner), owner)


def _brief(text: str, owner: Any) -> str:
    """With the shape of each long constant in place of its entries."""
    for constant in [] if isinstance(owner, str) else owner.constants():
        if constant.size > MOST_ENTRIES and not constant.name().isidentifier():
            shape = " × ".join(map(str, constant.shape))
            text = text.replace(constant.name(), f"({shape} {'vector' if constant.ndim == 1 else 'matrix'})")
    text = text.replace("+ -", "- ").replace(", None, False)", ")")
    return shorten(
        re.sub(rf"\b({'|'.join(WRITTEN)})\(", lambda found: f"{WRITTEN[found[1]]}(", text), LONGEST, placeholder=" …"
    )
