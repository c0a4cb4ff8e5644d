"""Complex and geometric atoms whose reduction in CVXPY is wrong. At a fixed argument each must have its own value."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import hpe_model as hm
from hpe_model.canon.rules.complexes import RealParts
from hpe_solvers.linalg.matrices import dense

each_route = pytest.mark.parametrize("route", [{"method": "hpe"}, {"solver": "HPE"}], ids=["method", "solver"])
POSITIVE, IMAGINARY = np.random.default_rng(0).uniform(0.5, 2, (2, 3, 3))
ATOMS = {
    "squares of columns": lambda X: cp.sum_squares(X, axis=0),
    "squares of rows": lambda X: cp.quad_over_lin(X, 2, axis=1, keepdims=True),
    "l1 norms of rows": lambda X: cp.norm1(X, axis=1, keepdims=True),
    "largest of rows": lambda X: cp.norm_inf(X, axis=1, keepdims=True),
    "all squares": cp.sum_squares,
    "one square": lambda X: cp.sum_squares(X[0, 1]),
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


PLACES = [0, 1, 2], [1, 1, 0]
#: Each attribute, with the projection onto the matrices that have it.
STRUCTURES = {
    "symmetric": (True, lambda M: (M + M.T) / 2),
    "diag": (True, lambda M: np.diag(M.diagonal())),
    "sparsity": (PLACES, lambda M: sp.coo_array((M[PLACES], PLACES), M.shape).toarray()),
}


@each_route
@pytest.mark.filterwarnings("ignore:Reading from a sparse CVXPY expression")
@pytest.mark.parametrize("kind", ["complex", "imag"])
@pytest.mark.parametrize("name", STRUCTURES)
def test_a_complex_variable_keeps_its_structure(name, kind, route):
    (attribute, project), target = STRUCTURES[name], cp.Parameter((3, 3), complex=True)
    X = cp.Variable((3, 3), **{kind: True, name: attribute})
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - target)))
    for target.value in (ARGUMENTS["complex"], ARGUMENTS["complex"].T ** 2):
        nearest = project(target.value if kind == "complex" else 1j * target.value.imag)
        assert problem.solve(**route) == pytest.approx(np.linalg.norm(nearest - target.value) ** 2)
        np.testing.assert_allclose(dense(X.value), nearest, atol=1e-6)
        assert hm.check(problem)


def test_check_notices_a_lost_structure(monkeypatch):
    monkeypatch.setattr(RealParts, "_keep_structure", lambda *_: None)
    X = cp.Variable((3, 3), complex=True, diag=True, name="X")
    problem = hm.Problem(cp.Minimize(cp.sum_squares(X - ARGUMENTS["complex"])))
    problem.solve()
    assert "the attributes of X" in hm.check(problem).failures[0]


def test_an_imaginary_hermitian_variable_is_refused():
    with pytest.raises(cp.SolverError, match="both imaginary and Hermitian"):
        hm.Problem(cp.Minimize(cp.sum_squares(cp.Variable((2, 2), imag=True, hermitian=True)))).solve()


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
