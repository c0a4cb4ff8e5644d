"""The catalogue: one atom in each file, with all that the solver knows of it."""

from hpe_solvers.model.atoms.absolute_power import AbsolutePower
from hpe_solvers.model.atoms.atom import Atom, Set
from hpe_solvers.model.atoms.box import Box
from hpe_solvers.model.atoms.exp import Exp
from hpe_solvers.model.atoms.exponential_cone import ExponentialCone
from hpe_solvers.model.atoms.half_space import HalfSpace
from hpe_solvers.model.atoms.huber import Huber
from hpe_solvers.model.atoms.inverse import Inverse
from hpe_solvers.model.atoms.l1_ball import L1Ball
from hpe_solvers.model.atoms.l1_norm import L1Norm
from hpe_solvers.model.atoms.l2_ball import L2Ball
from hpe_solvers.model.atoms.l2_norm import L2Norm
from hpe_solvers.model.atoms.largest_eigenvalue import LargestEigenvalue
from hpe_solvers.model.atoms.linear import Linear
from hpe_solvers.model.atoms.linf_norm import LinfNorm
from hpe_solvers.model.atoms.log_sum_exp import LogSumExp
from hpe_solvers.model.atoms.logistic import Logistic
from hpe_solvers.model.atoms.maximum import Maximum
from hpe_solvers.model.atoms.monotone import Monotone
from hpe_solvers.model.atoms.negative_entropy import NegativeEntropy
from hpe_solvers.model.atoms.negative_log import NegativeLog
from hpe_solvers.model.atoms.negative_log_det import NegativeLogDet
from hpe_solvers.model.atoms.nuclear_norm import NuclearNorm
from hpe_solvers.model.atoms.pinball import Pinball
from hpe_solvers.model.atoms.point import Point
from hpe_solvers.model.atoms.power_cone import PowerCone
from hpe_solvers.model.atoms.psd_cone import PsdCone
from hpe_solvers.model.atoms.quadratic_form import QuadraticForm
from hpe_solvers.model.atoms.relative_entropy import RelativeEntropy
from hpe_solvers.model.atoms.second_order_cone import SecondOrderCone
from hpe_solvers.model.atoms.simplex import Simplex
from hpe_solvers.model.atoms.spectral_norm import SpectralNorm
from hpe_solvers.model.atoms.square import Square
from hpe_solvers.model.atoms.squared_hinge import SquaredHinge
from hpe_solvers.model.atoms.sum_largest import SumLargest
from hpe_solvers.model.atoms.total_variation import TotalVariation

#: The built-in atoms. Custom atoms and their epigraphs hold the user's code, and stand apart.
CATALOGUE: list[type[Atom]] = [kind for kind in list(vars().values()) if getattr(kind, "stored_name", None)]
