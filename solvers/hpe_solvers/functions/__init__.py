"""The catalogue: one atom in each file, with its value, prox and conjugate."""

from hpe_solvers.functions.atom import Atom, Set
from hpe_solvers.functions.box import Box
from hpe_solvers.functions.exp import Exp
from hpe_solvers.functions.exponential_cone import ExponentialCone
from hpe_solvers.functions.half_space import HalfSpace
from hpe_solvers.functions.huber import Huber
from hpe_solvers.functions.inverse import Inverse
from hpe_solvers.functions.l1_ball import L1Ball
from hpe_solvers.functions.l1_norm import L1Norm
from hpe_solvers.functions.l2_ball import L2Ball
from hpe_solvers.functions.l2_norm import L2Norm
from hpe_solvers.functions.largest_eigenvalue import LargestEigenvalue
from hpe_solvers.functions.linear import Linear
from hpe_solvers.functions.linf_norm import LinfNorm
from hpe_solvers.functions.log_sum_exp import LogSumExp
from hpe_solvers.functions.logistic import Logistic
from hpe_solvers.functions.maximum import Maximum
from hpe_solvers.functions.negative_entropy import NegativeEntropy
from hpe_solvers.functions.negative_log import NegativeLog
from hpe_solvers.functions.negative_log_det import NegativeLogDet
from hpe_solvers.functions.nuclear_norm import NuclearNorm
from hpe_solvers.functions.pinball import Pinball
from hpe_solvers.functions.point import Point
from hpe_solvers.functions.power_cone import PowerCone
from hpe_solvers.functions.psd_cone import PsdCone
from hpe_solvers.functions.quadratic_form import QuadraticForm
from hpe_solvers.functions.relative_entropy import RelativeEntropy
from hpe_solvers.functions.second_order_cone import SecondOrderCone
from hpe_solvers.functions.simplex import Simplex
from hpe_solvers.functions.spectral_norm import SpectralNorm
from hpe_solvers.functions.square import Square
from hpe_solvers.functions.sum_largest import SumLargest
from hpe_solvers.functions.total_variation import TotalVariation

__all__ = [
    "Atom",
    "Box",
    "Exp",
    "ExponentialCone",
    "HalfSpace",
    "Huber",
    "Inverse",
    "L1Ball",
    "L1Norm",
    "L2Ball",
    "L2Norm",
    "LargestEigenvalue",
    "Linear",
    "LinfNorm",
    "LogSumExp",
    "Logistic",
    "Maximum",
    "NegativeEntropy",
    "NegativeLog",
    "NegativeLogDet",
    "NuclearNorm",
    "Pinball",
    "Point",
    "PowerCone",
    "PsdCone",
    "QuadraticForm",
    "RelativeEntropy",
    "SecondOrderCone",
    "Set",
    "Simplex",
    "SpectralNorm",
    "Square",
    "SumLargest",
    "TotalVariation",
]
