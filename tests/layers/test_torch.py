"""The layer for PyTorch, and through it what both layers share."""

import copy
import runpy
import subprocess
import sys
from pathlib import Path

import cvxpy as cp
import matplotlib
import numpy as np
import pytest
import torch

from hpe_model.torch import Layer

pytestmark = pytest.mark.filterwarnings("error:The (solution|duals|active)")


def draw(*shape, seed=0, low=None):
    rng = np.random.default_rng(seed)
    return torch.tensor(rng.standard_normal(shape) if low is None else low + rng.random(shape), requires_grad=True)


def clipping(**options):
    x, p, cap = cp.Variable(3), cp.Parameter(3, name="p"), cp.Parameter(name="cap")
    limit = x <= cap
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - p)), [limit, x >= -9])
    return Layer(problem, [p, cap], [x, limit.dual_variables[0]], **options)


def test_gradcheck_of_a_batch_with_shared_parameters_and_duals():
    x, P, q, G, h = (
        cp.Variable(3),
        cp.Parameter((3, 3), PSD=True),
        cp.Parameter(3),
        cp.Parameter((2, 3)),
        cp.Parameter(2),
    )
    constraints = [G @ x <= h, cp.sum(x) == 1]
    problem = cp.Problem(cp.Minimize(cp.quad_form(x, P) + q @ x), constraints)
    layer = Layer(problem, [P, q, G, h], [x, *(each.dual_variables[0] for each in constraints)])
    inputs = torch.eye(3, dtype=torch.float64, requires_grad=True), draw(2, 3), draw(2, 3, seed=4), draw(2, seed=4)
    assert layer(*inputs)[1].max() > 0.01
    assert torch.autograd.gradcheck(layer, inputs)


CONSTRAINTS = {
    "l1 ball": lambda x, r: cp.norm1(x) <= r,
    "l2 ball": lambda x, r: cp.norm2(x) <= r,
    "linf ball": lambda x, r: cp.norm_inf(x) <= r,
    "squares": lambda x, r: cp.sum_squares(x) <= r,
    "absolute values": lambda x, r: cp.abs(x) <= r,
    "cone of a norm": lambda x, r: cp.norm2(x[1:]) <= x[0] + r,
    "second-order": lambda x, r: cp.SOC(x[0] + r, x[1:]),
    "exponential": lambda x, r: cp.ExpCone(x[2], x[1] + r, x[0]),
    "semidefinite": lambda x, r: cp.reshape(x, (2, 2), order="C") + r * np.eye(2) >> 0,
    "lifted": lambda x, r: cp.log_sum_exp(x) <= r,
}


@pytest.mark.parametrize("name", CONSTRAINTS)
def test_gradcheck_of_each_kind_of_dual(name):
    x, p, r = cp.Variable(4), cp.Parameter(4), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - p)), [constraint := CONSTRAINTS[name](x, r)])
    layer, p.value, r.value = Layer(problem, [p, r], constraint.dual_variables), [-1.0, 1.2, 0.9, -0.1], 0.5
    inputs = [torch.tensor(each.value, dtype=torch.float64, requires_grad=True) for each in (p, r)]
    problem.solve("CLARABEL")
    for ours, dual in zip(layer(*inputs), constraint.dual_variables, strict=True):
        np.testing.assert_allclose(ours.detach().ravel(), np.ravel(dual.value), atol=1e-3)
    assert torch.autograd.gradcheck(layer, inputs)


def test_gradcheck_of_a_geometric_problem():
    x, p = cp.Variable(2, pos=True), cp.Parameter(2, pos=True)
    problem = cp.Problem(cp.Minimize(cp.sum(1 / x)), [budget := p @ x <= 1])
    assert torch.autograd.gradcheck(Layer(problem, [p], [x, budget.dual_variables[0]], gp=True), draw(2, low=1))


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32, torch.bfloat16])
@pytest.mark.parametrize("threads", [None, 2])
def test_each_pass_keeps_its_record_and_its_dtype(dtype, threads):
    layer, cap = clipping(threads=threads), torch.tensor(0.3, dtype=dtype, requires_grad=True)
    first, second = (draw(count, 3, seed=count).detach().to(dtype).requires_grad_() for count in (20, 1))
    outputs = layer(first, cap), layer(second, cap)
    assert isinstance(outputs[0], tuple) and outputs[0][0].dtype == dtype and outputs[1][0].shape == (1, 3)
    sum(each[0].sum() for each in outputs).backward()
    for p, (x, _) in zip((first, second), outputs, strict=True):
        torch.testing.assert_close(x, torch.minimum(p, cap))
        torch.testing.assert_close(p.grad, (p < cap).to(dtype))
    assert cap.grad.item() == pytest.approx(((first > cap).sum() + (second > cap).sum()).item())


def test_a_network_with_a_layer_can_be_copied():
    layer, inputs = clipping(), (draw(3), torch.tensor(0.0))
    expected = layer(*inputs)
    torch.testing.assert_close(copy.deepcopy(layer)(*inputs), expected)


def test_smoothing_gives_a_linear_program_the_gradient_of_its_central_path():
    """Under a barrier of weight μ, min cx on [0, 1] has dx/dc = −μ/c², to first order."""
    x, c = cp.Variable(2, bounds=[0, 1]), cp.Parameter(2)
    costs = torch.tensor([2.0, -0.5], dtype=torch.float64, requires_grad=True)
    for smoothing in (0.0, 1e-4):
        (point,) = Layer(cp.Problem(cp.Minimize(c @ x)), [c], [x], smoothing=smoothing)(costs)
        assert point.tolist() == [0, 1]
        np.testing.assert_allclose(torch.autograd.grad(point.sum(), costs)[0], -smoothing / costs.detach() ** 2, 1e-2)


def test_smoothing_rounds_the_kink_of_an_absolute_value():
    """Under a barrier of weight μ, |x| has the curvature 1/(μ/(1 + c)² + μ/(1 − c)²) where its slope is −c."""
    x, c, cost = cp.Variable(), cp.Parameter(), torch.tensor(0.5, dtype=torch.float64, requires_grad=True)
    Layer(cp.Problem(cp.Minimize(cp.abs(x) + c * x)), [c], [x], smoothing=1e-4)(cost)[0].backward()
    assert cost.grad.item() == pytest.approx(-1e-4 * (1 / 1.5**2 + 1 / 0.5**2), rel=1e-2)


def test_a_member_without_a_unique_solution_or_without_any_is_named():
    with pytest.raises(cp.SolverError, match=r"Member 1 .* infeasible"):
        clipping()(draw(3), torch.tensor([0.0, -10.0]))
    x, p = cp.Variable(2), cp.Parameter(2)
    layer = Layer(cp.Problem(cp.Minimize(cp.sum_squares(cp.multiply(p, x) - 1))), [p], [x])
    with pytest.warns(UserWarning, match="not unique.* member 1 "):
        layer(torch.tensor([[1.0, 1.0], [1.0, 0.0]], requires_grad=True))[0].sum().backward()


def test_bad_arguments_are_named():
    for inputs, message in [
        ((draw(3),), "takes 2 arguments"),
        ((draw(4), draw()), r"p takes the shape \(3,\)"),
        ((draw(2, 3), draw(5)), "cap takes .* batch axis of 2"),
        ((draw(2, 3), torch.tensor([0, np.nan])), "cap .* member 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            clipping()(*inputs)
    x, p = cp.Variable(), cp.Parameter(name="p")
    problem = cp.Problem(cp.Minimize(cp.abs(x - p)))
    for parameters, variables, options, message in [
        ([], [x], {}, "exactly once: p"),
        ([p], [cp.Variable(name="y")], {}, "y is neither"),
        ([p], [], {}, "at least one"),
        ([p], [x], {"smoothing": -1}, "smoothing"),
    ]:
        with pytest.raises(ValueError, match=message):
            Layer(problem, parameters, variables, **options)


def test_the_package_imports_neither_library():
    """CVXPY tries JAX by itself, so they are barred and not looked for."""
    code = "import sys; sys.modules.update(torch=None, jax=None); from hpe_model import sensitivity, solve_batch"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_gallerys_network_learns(tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "layers" / "network.py"))
    assert (tmp_path / "network.png").exists()


def test_a_second_derivative_is_refused():
    x, target = cp.Variable(2), cp.Parameter(2)
    layer = Layer(cp.Problem(cp.Minimize(cp.sum_squares(x - target))), [target], [x])
    with pytest.raises(RuntimeError, match="no second derivatives"):
        torch.autograd.functional.hessian(lambda each: (layer(each)[0] ** 2).sum(), torch.ones(2, dtype=torch.float64))
