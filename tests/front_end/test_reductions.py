"""Complex and geometric atoms whose reduction in CVXPY is wrong. At a fixed argument each must have its own value."""

import cvxpy as cp
import numpy as np
import pytest

import hpe_model  # noqa: F401

each_route = pytest.mark.parametrize("route", [{"method": "hpe"}, {"solver": "HPE"}], ids=["method", "solver"])
POSITIVE, IMAGINARY = np.random.default_rng(0).uniform(0.5, 2, (2, 3, 3))
ATOMS = {
    "squares of columns": lambda X: cp.sum_squares(X, axis=0),
    "squares of rows": lambda X: cp.quad_over_lin(X, 2, axis=1, keepdims=True),
    "l1 norms of rows": lambda X: cp.norm1(X, axis=1, keepdims=True),
    "largest of rows": lambda X: cp.norm_inf(X, axis=1, keepdims=True),
    "all squares": cp.sum_squares,
}
ARGUMENTS = {"complex": POSITIVE + 1j * IMAGINARY, "imag": 1j * IMAGINARY, "pos": POSITIVE}


@each_route
@pytest.mark.parametrize("kind", ARGUMENTS)
@pytest.mark.parametrize("name", ATOMS)
def test_an_atom_along_an_axis(name, kind, route):
    X, value, gp = cp.Variable((3, 3), **{kind: True}), ARGUMENTS[kind], kind == "pos"
    expected = ATOMS[name](cp.Constant(np.abs(value))).value
    bound = cp.Variable(ATOMS[name](X).shape, pos=gp)
    cp.Problem(cp.Minimize(cp.sum(bound)), [cp.Constant(value) == X, ATOMS[name](X) <= bound]).solve(**route, gp=gp)
    np.testing.assert_allclose(bound.value, expected, rtol=1e-4)


@each_route
def test_an_atom_without_a_complex_rule_is_named(route):
    X = cp.Variable((2, 2), hermitian=True)
    with pytest.raises(cp.SolverError, match="no rule for tr_inv of a complex argument"):
        cp.Problem(cp.Minimize(cp.tr_inv(X) + cp.real(cp.trace(X)))).solve(**route)


@each_route
@pytest.mark.filterwarnings("ignore:You are solving a parameterized problem that is not DPP")
@pytest.mark.parametrize("norm", [cp.norm1, cp.norm_inf])
def test_a_norm_keeps_its_dimensions_when_parameters_are_replaced(norm, route):
    X, bound, p = cp.Variable((3, 3)), cp.Variable((3, 1)), cp.Parameter(value=1.0)
    limits = [X == POSITIVE, norm(p * p * X, axis=1, keepdims=True) <= bound]
    cp.Problem(cp.Minimize(cp.sum(bound)), limits).solve(**route)
    np.testing.assert_allclose(bound.value, norm(POSITIVE, axis=1, keepdims=True).value, rtol=1e-4)
