"""The rows of a constraint, a variable or an atom, as the user counts and indexes them. A cone is one row."""

from collections.abc import Iterator
from itertools import pairwise
from math import prod
from typing import Any

import cvxpy as cp
import numpy as np

from hpe_model.canon import private
from hpe_model.canon.expressions.affine import Shape
from hpe_solvers.linalg.arrays import Array

#: It stands for all rows of an owner together, as for the cone of a PSD variable.
WHOLE = -1
# A list within a line shows this many ranges, names or numbers, as a loop may have made thousands.
MAX_LISTED = 4


def row_shape(owner: Any) -> Shape:
    if isinstance(owner, (str, *private.QUADRATURES)):
        return ()
    if isinstance(owner, cp.PSD):
        return owner.shape[:-2]
    if isinstance(owner, cp.PowConeND):
        return owner.args[1].shape
    return owner.args[0].shape if isinstance(owner, cp.ExpCone | cp.PowCone3D) else owner.shape


def rows_in(owner: Any, span: slice, width: int) -> Array:
    """The owner's row, counted by columns, for each row of a span whose pieces have this width."""
    size, count = span.stop - span.start, prod(row_shape(owner))
    pieces = size // width
    # A row of a constraint can have several pieces, as a bound on `norm_inf` does.
    is_regular = count and (pieces % count == 0 if isinstance(owner, cp.Constraint) else pieces == count)
    return np.arange(size) * count // max(size, 1) if is_regular else np.full(size, WHOLE)


def in_shape(owner: Any, rows: Array) -> Array:
    """One value for each row, repeated over the entries of its cone, so that it has the owner's shape."""
    if isinstance(owner, cp.PSD):
        rows = rows[..., None, None]
    return np.broadcast_to(rows, owner.shape).copy()


def ranges(name: str, mask: Array) -> str:
    """Such as `x[0:3], x[7]` or `X[2, 3]`, or the name alone for all of it."""
    if mask.all():
        return name
    boxes = list(_boxes(mask))
    text = ", ".join(f"{name}[{', '.join(box)}]" for box in boxes[:MAX_LISTED])
    return text + (f", … ({np.count_nonzero(mask):,} in all)" if len(boxes) > MAX_LISTED else "")


def _boxes(mask: Array) -> Iterator[tuple[str, ...]]:
    """The indices of blocks that cover the mask. Neighbours along the first axis are joined if they are alike."""
    if not mask.ndim:
        yield from [()] if mask else []
        return
    changes = np.flatnonzero((mask[1:] != mask[:-1]).any(axis=tuple(range(1, mask.ndim)))) + 1
    for start, stop in pairwise([0, *changes, len(mask)]):
        index = str(start) if stop == start + 1 else ":" if stop - start == len(mask) else f"{start}:{stop}"
        yield from ((index, *rest) for rest in _boxes(mask[start]))
