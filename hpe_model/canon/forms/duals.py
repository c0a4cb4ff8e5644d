"""From the terms' multipliers to the constraints' duals, by index arrays that are found once."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise

import numpy as np

from hpe_model.canon.expressions.pieces import Piece
from hpe_model.canon.rules.constraints import Membership, Norms
from hpe_solvers.linalg.arrays import Array, join


class DualMap:
    """It gives all duals as one vector, in which each membership has one of the `spans`."""

    def __init__(self, memberships: Sequence[Membership], places: Mapping[Piece, tuple[int, slice]]) -> None:
        """`places` has each piece's term, and its rows there."""
        groups = defaultdict(list)
        for number, membership in enumerate(memberships):
            term, rows = places[membership.piece]
            groups[membership.dual, term].append((number, rows))
        self._groups: list[tuple[Callable[[Array], Array], int, slice | Array]] = []
        self.spans, self.size = [slice(0)] * len(memberships), 0
        for (rule, term), members in groups.items():
            self._groups.append((rule, term, _joined([rows for _, rows in members])))
            for number, rows in members:
                end = self.size + (rows.stop - rows.start) // memberships[number].width
                self.spans[number], self.size = slice(self.size, end), end

    def __call__(self, multipliers: list[Array]) -> Array:
        return join([rule(multipliers[term][rows]) for rule, term, rows in self._groups]) + 0.0

    def adjoint(self, multipliers: list[Array], gradient: Array) -> list[Array]:
        """That of its derivative at these multipliers."""
        found, start = [np.zeros(len(x)) for x in multipliers], 0
        for rule, term, rows in self._groups:
            x = multipliers[term][rows]
            own = gradient[start : (start := start + len(rule(x)))]
            if isinstance(rule, Norms):
                found[term][rows] = own.repeat(rule.width) * rule.slopes(x)
            else:  # the other rules pick entries, and may change their signs
                picked = rule(np.arange(len(x)) + 1)
                found[term][rows] = np.bincount(np.abs(picked) - 1, np.sign(picked) * own, len(x))
        return found


def _joined(spans: list[slice]) -> slice | Array:
    if all(a.stop == b.start for a, b in pairwise(spans)):
        return slice(spans[0].start, spans[-1].stop)
    return np.concatenate([np.arange(span.start, span.stop) for span in spans])
