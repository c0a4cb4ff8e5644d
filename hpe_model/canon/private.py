"""Every private name of CVXPY that we use. The supported versions are pinned in `pyproject.toml`."""

from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.concatenate import Concatenate
from cvxpy.atoms.affine.diag import diag_mat, diag_vec
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.vstack import Vstack
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.constraints import Equality, Inequality
from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone
from cvxpy.reductions.solution import Solution
from cvxpy.transforms import indicator
from cvxpy.utilities.debug_tools import build_non_disciplined_error_msg

__all__ = [
    "AddExpression",
    "Atom",
    "Concatenate",
    "Dcp2Cone",
    "DivExpression",
    "Equality",
    "Hstack",
    "Inequality",
    "MulExpression",
    "NegExpression",
    "Promote",
    "Solution",
    "SuppFuncAtom",
    "Vstack",
    "Wrap",
    "build_non_disciplined_error_msg",
    "diag_mat",
    "diag_vec",
    "index",
    "indicator",
    "special_index",
]
