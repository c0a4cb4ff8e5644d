"""The sizes of a term's rows, and its residuals relative to them."""

from typing import Any

import cython
import numpy as np
from cython.cimports.hpe_solvers.linalg.pointers import Buffers, Size, doubles, empty
from cython.cimports.hpe_solvers.model.term_rows import TermRows
from cython.cimports.libc.float import DBL_MIN
from cython.cimports.libc.math import fabs, sqrt

from hpe_solvers.linalg.arrays import Array


def row_sizes(term: Any, u: Array, magnitudes: Array) -> Array:
    """The size of each row's summands in u = Ky + b, before they cancel."""
    rows: TermRows = term.rows
    work, sizes = Buffers(), empty(rows.m)
    rows.sizes(work.keep(u, rows.m), work.keep(magnitudes, rows.n), doubles(sizes, rows.m))
    return sizes


def relative_distances(residuals: Any, sizes: Any, width: Size, extents: Any, fraction: float) -> Array:
    """The norm of each piece over its largest size, which an extent may reduce, but only to this fraction."""
    m, work = len(residuals), Buffers()
    step = cython.cast(Size, isinstance(extents, np.ndarray) and extents.size > 1)
    r, size, extent = work.keep(residuals, m), work.keep(sizes, m), work.keep(extents, m // width if step else 1)
    distances = empty(m // width)
    out = doubles(distances, m // width)
    for k in range(m // width):
        squares = largest = 0.0
        for i in range(k * width, (k + 1) * width):
            squares, largest = squares + r[i] * r[i], max(size[i], largest)
        largest = min(max(extent[k * step], fraction * largest), largest)
        out[k] = (fabs(r[k]) if width == 1 else sqrt(squares)) / max(largest, DBL_MIN)
    return distances
