"""Lines of a diagnosis, in the user's names."""

from typing import Any

import cvxpy as cp
import numpy as np

from hpe_model.canon.forms.names import Names, name_of
from hpe_solvers.linalg.arrays import Array


def rows_of(names: Names, owner: Any, mask: Array, atom: str = "the domain of ") -> str:
    """A constraint without a label of its own is followed by its place and its formula."""
    rows = names.rows(owner, mask)
    if isinstance(owner, cp.Variable):
        return f"the {'definiteness' if mask.all() and (owner.is_psd() or owner.is_nsd()) else 'bounds'} of {rows}"
    if not isinstance(owner, cp.Constraint):
        return rows if isinstance(owner, str) else atom + rows
    if names.origin(owner)[0] is None:
        return rows
    if not owner.label:
        return f"{rows}: {name_of(owner, {})}"
    is_shared = any(other is not owner and other.label == owner.label for _, other in names.origins.values())
    return f"{rows} (constraints[{names.origin(owner)[0]}])" if is_shared else rows


def extent(values: Array) -> str:
    """The nonzero values, as one number, as a short list, or as the least and the largest."""
    values = np.abs(values) if np.iscomplexobj(values) else values
    listed = [f"{value:.6g}" for value in np.ravel(values, order="F") if value]
    if values.ndim == 1 and len(set(listed)) > 1 and len(listed) <= 5:
        return ", ".join(listed)
    least, largest = (f"{end(values[values != 0]):.6g}" for end in (np.min, np.max))
    return least if least == largest else f"{least} to {largest}"


def doubt(stopped: str, claim: str) -> str:
    """Why a search has not shown that all it has kept is needed."""
    return f"{claim}, as {f'{stopped} ended the search' if stopped else 'some trials were undecided'}"
