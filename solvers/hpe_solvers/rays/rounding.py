"""How exact a ray must be. The limits are shares of single entries, so units do not move them."""

from hpe_solvers.arrays import Array
from hpe_solvers.model import Term

# A ray is exact for a model whose coefficients differ from the user's by about this share of each …
ENTRY_ROUNDING = 1e-12
# … or, in a curved set, whose projection mixes its entries, by this share of the largest.
PIECE_ROUNDING = 1e-9
# A margin or a slope counts once it is this share of its summands.
LEAST_MARGIN = 1e-10


def allowance(term: Term, sizes: Array) -> Array:
    """The error that a ray may have in rows of these sizes."""
    return ENTRY_ROUNDING * sizes if term.atom.elementwise else PIECE_ROUNDING * term.per_piece(sizes)
