"""The numerical library behind `hpe_model`: block-decomposition HPE methods, and their certificates.

It follows R. D. C. Monteiro and B. F. Svaiter, SIAM J. Optim. 23(1), 2013, whose equation and theorem
numbers the docstrings cite. It never imports CVXPY. Only the names in `__all__` here are public.
"""

from hpe_solvers.certificate import Certificate
from hpe_solvers.result import Record, Result

__all__ = ["Certificate", "Record", "Result"]
