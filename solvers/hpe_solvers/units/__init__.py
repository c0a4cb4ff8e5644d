"""Natural units for a model's variables and rows, so that nothing depends on those the user chose."""

from hpe_solvers.units.sizes import SHARE_OF_LARGEST, Units, row_sizes
from hpe_solvers.units.weights import curvatures, excess_slopes, linear_slopes, row_weights, typical, typical_of_rows

__all__ = [
    "SHARE_OF_LARGEST",
    "Units",
    "curvatures",
    "excess_slopes",
    "linear_slopes",
    "row_sizes",
    "row_weights",
    "typical",
    "typical_of_rows",
]
