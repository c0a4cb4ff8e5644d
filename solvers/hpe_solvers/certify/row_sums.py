"""The passes over a term's rows and over the entries of d that every check makes."""

from typing import Any

import cython
import numpy as np
from cython.cimports.hpe_solvers.linalg.pointers import Buffers, Size, doubles, empty
from cython.cimports.libc.float import DBL_MIN
from cython.cimports.libc.math import fabs, sqrt

from hpe_solvers.linalg.arrays import Array


def row_sizes(term: Any, u: Array, magnitudes: Array) -> Array:
    """The size of each row's summands in u = Ky + b, before they cancel."""
    m, work = len(term.b), Buffers()
    squares, sizes = work.keep(term.K.squared.apply(magnitudes * magnitudes), m), empty(m)
    b, argument, out = work.keep(term.b, m), work.keep(u, m), doubles(sizes, m)
    for r in range(m):
        out[r] = max(fabs(argument[r] - b[r]), fabs(b[r]), sqrt(squares[r]))
    return sizes


def row_figures(multiplier: Any, argument: Any, shift: Any, sizes: Any, floors: Any) -> tuple[Array, Array, float]:
    """x² + (floors · sizes)² and (x · sizes)² for each row, and Σ|x|(|u| + |b|). Floors of None are zero."""
    m, work, total = len(shift), Buffers(), 0.0
    x, u, b, size = work.keep(multiplier, m), work.keep(argument, m), work.keep(shift, m), work.keep(sizes, m)
    floor = work.keep(floors, m) if floors is not None else cython.NULL
    squares, stakes = empty(m), empty(m)
    square, stake = doubles(squares, m), doubles(stakes, m)
    for r in range(m):
        square[r] = x[r] * x[r] + ((floor[r] * size[r]) * (floor[r] * size[r]) if floor else 0.0)
        stake[r] = (x[r] * size[r]) * (x[r] * size[r])
        total += fabs(x[r]) * (fabs(u[r]) + fabs(b[r]))
    return squares, stakes, total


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
