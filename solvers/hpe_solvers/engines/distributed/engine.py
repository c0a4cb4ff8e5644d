"""The engine for a model with remote terms, and its choice of a method."""

import numpy as np

from hpe_solvers.engines.distributed.remote_term import RemoteTerm
from hpe_solvers.engines.distributed.split import COLUMNS_PER_ITERATION, RemoteSplit
from hpe_solvers.engines.splitting.engine import Splitting
from hpe_solvers.linalg.factorisations.selection import DENSE_BYTES
from hpe_solvers.linalg.memory import fits
from hpe_solvers.model.scaling.coordinates import Coordinates
from hpe_solvers.model.settings import Settings
from hpe_solvers.presolve.presolved import Presolved

# Beyond this many columns, each worker's Gram matrix is too large to send and too slow to sum.
MAX_GRAM_COLUMNS = 3000


class Distributed(Splitting):
    def __init__(self, coordinates: Coordinates, settings: Settings) -> None:
        given = {"textbook": settings.textbook, "rho": settings.rho, "sigma": settings.sigma}
        given['algorithm="fista"'] = settings.algorithm == "fista"
        for option in (option for option, value in given.items() if value):
            raise ValueError(f"A model with a Dask array does not take {option}. Leave it out, or use A.compute().")
        presolved = Presolved(coordinates, ())
        remote = [term for term in presolved.terms if isinstance(term, RemoteTerm)]
        used = np.flatnonzero(sum(term.stand_in.K.adjoint(np.ones(1)) for term in remote))
        local_columns = sum(np.count_nonzero(part.counts[1]) for term in remote for part in term.cut.others)
        algorithm, reason = _method(settings.splitting_method, len(used), int(local_columns))
        split = RemoteSplit(presolved.terms, presolved.columns, used, algorithm, settings.tol)
        super().__init__(presolved, split, reason)


def _method(asked: str, columns: int, local_columns: int) -> tuple[str, str]:
    """The method for a Dask array with these numbers of columns in it and outside it, and the reason."""
    # A column outside the Dask array, such as an intercept, costs the Gram matrix a pass over the data.
    if asked == "auto" and columns + COLUMNS_PER_ITERATION * local_columns <= MAX_GRAM_COLUMNS:
        return "admm", f"The Gram matrix of {columns:,} columns is cheap to sum and factor."
    if asked == "auto":
        return "exact-bd", f"The Gram matrix of {columns:,} columns is too expensive."
    if asked == "admm" and not fits(DENSE_BYTES * columns**2):
        raise ValueError(f'The Gram matrix of {columns:,} columns does not fit in memory. Use algorithm="auto".')
    bilinear = " As F is bilinear here, its steps are those of exact BD-HPE."
    return asked, "It was asked for." + bilinear * (asked == "tseng-bd")
