"""`inclusion`: a CVXPY problem as the monotone inclusion 0 ∈ F + A + B that `hpe_solvers` takes."""

import cvxpy as cp

from hpe_model.canon.forms.reductions import Reduced
from hpe_model.saddle.form import SaddleForm
from hpe_model.saddle.problem import SaddleProblem
from hpe_solvers import Inclusion
from hpe_solvers.engines.textbook.inclusions import inclusion_of
from hpe_solvers.model.settings import Settings
from hpe_solvers.solve.run import Run


def inclusion(problem: cp.Problem, algorithm: str = "exact-bd", rho: float | None = None) -> Inclusion:
    """The F, A and B on which `solve(algorithm=algorithm, textbook=True, rho=rho)` works, for `hpe_solvers`.

    y is laid out as a certificate's `point`. For a `TwoBlockProblem` that ADMM takes as written it is f's part.
    """
    form = SaddleForm(problem.sides) if isinstance(problem, SaddleProblem) else Reduced(problem, False).canonical
    settings = Settings(algorithm="tseng-bd" if algorithm == "fista" else algorithm, rho=rho, textbook=True)
    return inclusion_of(Run(form.model, settings).workspace.splitting.split, form.model.n, algorithm, rho)
