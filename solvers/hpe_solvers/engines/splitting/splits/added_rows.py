"""Terms of value zero that give ADMM's linear system a property it lacks. They change no answer."""

from collections.abc import Sequence

import numpy as np

from hpe_solvers.linalg.maps import Convolution, LinearMap, Selection
from hpe_solvers.linalg.maps.grid import Grid
from hpe_solvers.model import Term
from hpe_solvers.model.atoms import Linear
from hpe_solvers.model.scaling import curvatures

# With fewer unknowns any factorisation is cheap, and no symmetry is looked for.
STRUCTURED_FROM = 500
# Each added difference acts as a proximal term that slows y down, so at most this fraction of a grid's are added.
MAX_PADDING = 0.1


def identity_rows(terms: Sequence[Term], n: int) -> list[Term]:
    """A term on the entries of y that no selection reads, if there are any."""
    read = sum([term.K.counts[1] for term in terms if isinstance(term.K, Selection)], np.zeros(n))
    return [] if np.count_nonzero(read) == n else _zero_term(Selection(np.flatnonzero(read == 0), n))


def padding(f: Sequence[Term], g: Sequence[Term], n: int) -> list[Term] | None:
    """The differences that complete g's on a grid. None unless the model is translation invariant."""
    if n < STRUCTURED_FROM or any(term.atom.needs_factorisation for term in f):
        return None
    terms = [term for term in [*f, *g] if not term.atom.is_linear]
    if not all(term.size == n and term.K.one_to_one for term in terms if isinstance(term.K, Selection)):
        return None
    if np.ptp(curvatures([term for term in f if isinstance(term.K, Selection)], n)):
        return None
    maps = [term.K for term in terms if not isinstance(term.K, Selection)]
    if len(maps) == 1 and isinstance(maps[0], Convolution):
        return []
    grid = Grid.of(maps)
    if grid is None:
        return None
    maps = [term.K for term in g if not isinstance(term.K, Selection)]
    if not maps:
        return []
    rest = grid.rest(maps)
    return _zero_term(rest) if rest.shape[0] <= MAX_PADDING * len(grid.inside) else None


def _zero_term(K: LinearMap) -> list[Term]:
    m = K.shape[0]
    return [Term(Linear(0.0), K, np.zeros(m), np.ones(m))] if m else []
