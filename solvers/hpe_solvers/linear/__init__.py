"""Linear maps that keep their structure, and solvers of linear systems that use it."""

from hpe_solvers.linear.composite import Chain, Stack, Sum, chain
from hpe_solvers.linear.convolution import Convolution
from hpe_solvers.linear.dense import Dense
from hpe_solvers.linear.explicit import from_matrix
from hpe_solvers.linear.kronecker import Kronecker
from hpe_solvers.linear.linear_map import LinearMap
from hpe_solvers.linear.operator import Operator
from hpe_solvers.linear.selection import Selection
from hpe_solvers.linear.sparse import Sparse

__all__ = [
    "Chain",
    "Convolution",
    "Dense",
    "Kronecker",
    "LinearMap",
    "Operator",
    "Selection",
    "Sparse",
    "Stack",
    "Sum",
    "chain",
    "from_matrix",
]
