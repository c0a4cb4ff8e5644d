"""The numerical library behind `hpe_model`: block-decomposition HPE methods, and their certificates.

It follows R. D. C. Monteiro and B. F. Svaiter, SIAM J. Optim. 23(1), 2013, whose equation and theorem
numbers the docstrings cite. It never imports CVXPY. Only the names in `__all__` here are public.
"""

from hpe_solvers.certificate import Certificate
from hpe_solvers.library.blocks import affine_inclusion, bd_hpe, exact_bd, tseng_bd
from hpe_solvers.library.bounds import Bounds, NotApplicable
from hpe_solvers.library.constrained import inexact_bd
from hpe_solvers.library.proximal import hpe
from hpe_solvers.library.sums import InverseOracle, exact_sum, inexact_sum
from hpe_solvers.library.trace import BrokenStep, Trace
from hpe_solvers.library.two_block import TwoBlock, admm
from hpe_solvers.methods.bd_hpe import largest_step
from hpe_solvers.methods.block_steps import Exact, Korpelevich, Oracle, ProximalGradient, Tseng
from hpe_solvers.monotone.enlargement import transport
from hpe_solvers.monotone.forms import Inclusion
from hpe_solvers.monotone.lipschitz import operator_norm
from hpe_solvers.monotone.operators import AffineMap, Composite, NormalCone, Resolvent, Subdifferential, inverse
from hpe_solvers.rays.ray import Ray
from hpe_solvers.result import Record, Result

__all__ = [
    "AffineMap",
    "Bounds",
    "BrokenStep",
    "Certificate",
    "Composite",
    "Exact",
    "Inclusion",
    "InverseOracle",
    "Korpelevich",
    "NormalCone",
    "NotApplicable",
    "Oracle",
    "ProximalGradient",
    "Ray",
    "Record",
    "Resolvent",
    "Result",
    "Subdifferential",
    "Trace",
    "Tseng",
    "TwoBlock",
    "admm",
    "affine_inclusion",
    "bd_hpe",
    "exact_bd",
    "exact_sum",
    "hpe",
    "inexact_bd",
    "inexact_sum",
    "inverse",
    "largest_step",
    "operator_norm",
    "transport",
    "tseng_bd",
]
