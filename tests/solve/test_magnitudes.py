"""No verdict depends on the units of the constants, the objective or the variables. The answers are closed forms."""

import cvxpy as cp
import numpy as np
import pytest

import hpe_model  # noqa: F401

each_route = pytest.mark.parametrize("route", [{"method": "hpe"}, {"solver": "HPE"}], ids=["method", "solver"])
GAINS = np.array([1.0, 2, 4])

# From three unknowns and a constant s to the least value, the objective and the constraints.
FAMILIES = {
    "order quantity": lambda x, s: [2 * s**0.25, s * cp.inv_pos(x[0]) + x[0] / s**0.5],
    "square root": lambda x, s: [-s / 4, x[0] / s - cp.sqrt(x[0])],
    "Cobb-Douglas": lambda x, s: [-s / 6, -cp.geo_mean(x), GAINS @ x <= s],
    "Gibbs": lambda x, s: [s * np.log(s / np.exp(-GAINS).sum()), GAINS @ x - cp.sum(cp.entr(x)), cp.sum(x) == s],
    "beam": lambda x, s: [3 * (3 / s) ** (1 / 3), cp.sum(x), cp.sum(cp.power(x, -3)) <= s],
    "cubic norm": lambda x, s: [3 ** (1 / 3) * s, cp.pnorm(x, 3), cp.sum(x) == 3 * s],
    "queues": lambda x, s: [90 / s, cp.sum(cp.inv_pos(s - x)), cp.sum(x) == 2.9 * s],
    "Schur": lambda x, s: [1 / s, x[0], cp.bmat([[x[0], x[1]], [x[1], x[2]]]) >> 0, x[1] == 1, x[2] <= s],
}


@each_route
@pytest.mark.parametrize("size", [1e-9, 1e-4, 1e4, 1e9])
@pytest.mark.parametrize("name", FAMILIES)
def test_curved_models_at_any_magnitude(name, size, route):
    truth, objective, *constraints = FAMILIES[name](cp.Variable(3), size)
    problem = cp.Problem(cp.Minimize(objective), constraints)
    assert problem.solve(**route) == pytest.approx(truth, rel=1e-4, abs=0)
    assert problem.status == "optimal"


@each_route
@pytest.mark.parametrize("verdict", ["optimal", "infeasible", "unbounded"])
@pytest.mark.parametrize("seed", range(8))
def test_scaling_changes_no_verdict(seed, verdict, route):
    """The distance from a point to a ball, with a half-space that may miss the ball, or a free ray of descent."""
    rng = np.random.default_rng(seed)
    centre, normal = rng.standard_normal(4), rng.standard_normal(4)
    of_constants, of_objective, *units = 10.0 ** rng.uniform(-6, 6, 7)
    *x, t = (unit * cp.Variable() for unit in units)
    x, normal = cp.hstack(x), normal / np.linalg.norm(normal)
    limit = normal @ centre + (-1.5 if verdict == "infeasible" else 0.5)
    constraints = [cp.norm(x - of_constants * centre) <= of_constants, normal @ x <= of_constants * limit, t >= 0]
    cost = cp.norm(x - of_constants * (centre - 3 * normal)) + (-t if verdict == "unbounded" else t)
    problem = cp.Problem(cp.Minimize(of_objective * cost), constraints)
    problem.solve(**route)
    assert problem.status == verdict
    if verdict == "optimal":
        assert problem.value == pytest.approx(2 * of_constants * of_objective, rel=1e-4, abs=0)
