"""An atom is seen however it is spelt."""

import cvxpy as cp
import numpy as np
import pytest

from hpe_model.canon.forms.canonical import Canonical
from hpe_solvers.model import atoms as fn
from hpe_solvers.model.settings import Settings
from hpe_solvers.solve.run import Run

x, X = cp.Variable(6), cp.Variable((3, 4))
w, P = np.arange(1.0, 7), np.eye(6) + 1
r = x - w

OBJECTIVES = {
    fn.L1Norm: [
        cp.norm1(r), cp.norm(r, 1), cp.pnorm(r, 1), cp.sum(cp.abs(r)), w @ cp.abs(r), cp.mean(cp.abs(X)),
        sum(cp.abs(x[i]) for i in range(6)), cp.sum(cp.multiply(w, cp.abs(r))) / 3, cp.norm1(cp.abs(r)),
        cp.sum(cp.norm(X, 1, axis=0)), cp.trace(cp.abs(X[:, :3])), cp.sum(np.ones((900, 6)) @ cp.abs(r)),
    ],
    fn.Square: [
        cp.sum_squares(r), cp.sum(cp.square(r)), cp.sum(r**2), cp.norm(r) ** 2, cp.square(cp.norm(X, "fro")),
        cp.quad_over_lin(r, 3), cp.quad_form(r, np.diag(w)), sum(x[i] ** 2 for i in range(6)),
        cp.sum(cp.abs(r) ** 2), cp.sum_squares(cp.abs(r)), cp.sum(cp.norm(X, 2, axis=1) ** 2),
        cp.sum_squares(cp.norm(X, 2, axis=0)), w[:3] @ cp.sum_squares(X, axis=1),
    ],
    fn.SquaredHinge: [
        cp.sum_squares(cp.pos(r)), w @ cp.square(cp.neg(r)), cp.sum(cp.maximum(0, r) ** 2), cp.norm(cp.pos(r)) ** 2,
        cp.sum_squares(cp.minimum(r, 0)), w[:3] @ cp.sum_squares(cp.neg(X), axis=1), cp.quad_over_lin(cp.pos(r), 3),
        cp.sum_squares(cp.maximum(x[0], np.zeros(4))),
    ],
    fn.AbsolutePower: [
        w @ cp.power(cp.abs(r), 1.5), cp.sum(cp.abs(X) ** 3), cp.power(cp.abs(x[0]), 1.2, approx=False),
        cp.abs(x[0]) ** 4 + cp.abs(x[1]) ** 2.5,
    ],
    fn.QuadraticForm: [cp.quad_form(r, P), x @ P @ x, cp.quad_form(r, cp.psd_wrap(P)), -cp.quad_form(r, -P)],
    fn.L2Norm: [
        cp.norm(r), cp.norm2(r), cp.norm(X, "fro"), cp.mixed_norm(X, 2, 1), cp.mixed_norm(X, 2, 2), cp.tv(X),
        w[:4] @ cp.norm(X, 2, axis=0), sum(k * cp.norm(X[k]) for k in range(3)),
    ],
    fn.LinfNorm: [cp.norm_inf(r), cp.norm(r, "inf"), cp.max(cp.abs(r)), cp.sum(cp.max(cp.abs(X), axis=1))],
    fn.Pinball: [
        cp.sum(cp.pos(r)), cp.sum(cp.neg(r)), cp.sum(cp.maximum(0, r)), -cp.sum(cp.minimum(r, 0)),
        cp.sum(cp.maximum(0.9 * r, -0.1 * r)), cp.sum(cp.scalene(x, 2, 3)), cp.norm1(cp.pos(r)),
        cp.sum(cp.maximum(x, w)),
    ],
    fn.Maximum: [cp.max(r), -cp.min(r), cp.maximum(x[0], x[1], x[2]), cp.sum(cp.max(X, axis=0, keepdims=True))],
    fn.SumLargest: [
        cp.sum_largest(r, 2), -cp.sum_smallest(r, 2), cp.cvar(r, 0.6), cp.sum(cp.sum_largest(X, 2, axis=1)),
    ],
    fn.NegativeLog: [-cp.sum(cp.log(x)), -w @ cp.log1p(x), cp.sum(cp.rel_entr(w, x))],
    fn.NegativeEntropy: [-cp.sum(cp.entr(x)), cp.sum(cp.rel_entr(x, w))],
    fn.Inverse: [cp.sum(cp.inv_pos(x)), cp.sum(x**-1)],
    fn.NuclearNorm: [cp.normNuc(X), cp.norm(X, "nuc")],
    fn.SpectralNorm: [cp.sigma_max(X), cp.norm(X, 2)],
}  # fmt: skip

SETS = {
    fn.L1Ball: [[cp.norm1(r) <= 1], [w @ cp.abs(x) <= 2], [sum(cp.abs(x[i]) for i in range(6)) <= 1]],
    fn.L2Ball: [
        [cp.norm(r) <= 1], [cp.sum_squares(r) <= 4], [cp.norm(X, 2, axis=0) + 1 <= 2], [3 - cp.norm(r) ** 2 >= 0],
    ],
    fn.Box: [[cp.norm_inf(r) <= 1], [cp.abs(r) <= w], [x >= 0, 2 * x <= w], [x[i] <= i for i in range(6)]],
    fn.SecondOrderCone: [[cp.norm(x[1:]) <= x[0]], [cp.SOC(x[0], x[1:])], [cp.norm(X[k]) <= x[k] for k in range(3)]],
    fn.Simplex: [[x >= 0, cp.sum(x) == 1], [x >= 0, x <= 1, np.ones(6) @ x == 2], [X >= 0, cp.sum(X, axis=0) == 1]],
    fn.HalfSpace: [[w @ x <= 1], [cp.sum(x) >= 1]],
}  # fmt: skip


def cases(table):
    return [pytest.param(atom, each, id=f"{atom.__name__}-{k}") for atom in table for k, each in enumerate(table[atom])]


@pytest.mark.parametrize(("atom", "objective"), cases(OBJECTIVES))
def test_objective_is_one_term_with_the_right_value(atom, objective):
    canonical = Canonical(cp.Problem(cp.Minimize(objective)))
    model = canonical.model
    assert [type(term.atom) for term in model.terms] == [atom]
    y = np.random.default_rng(0).uniform(0.1, 7, model.n)
    for variable in objective.variables():
        variable.value = canonical.values(y)[variable.id]
    (term,) = model.terms
    assert model.constant + term.value(term.argument(y)).sum() == pytest.approx(objective.value)


@pytest.mark.parametrize(("atom", "constraints"), cases(SETS))
def test_constraints_are_one_set(atom, constraints):
    model = Canonical(cp.Problem(cp.Minimize(0), constraints)).model
    assert [type(term.atom) for term in Run(model, Settings()).workspace.splitting.presolved.terms] == [atom]


@pytest.mark.parametrize(
    "objective",
    [
        cp.tv(x),
        cp.norm1(cp.diff(x)),
        w[1:] @ cp.abs(x[:-1] - x[1:]),
        sum(cp.abs(x[i + 1] - x[i]) for i in range(5)),
    ],
)
def test_total_variation_gets_its_own_prox(objective):
    model = Canonical(cp.Problem(cp.Minimize(objective))).model
    assert [type(term.atom) for term in Run(model, Settings()).workspace.splitting.presolved.terms] == [
        fn.TotalVariation
    ]


def test_many_small_terms_are_stacked_by_size():
    y = cp.Variable(900)
    groups = [cp.norm2(y[k : k + 2 + k % 2]) for k in range(0, 897, 3)]
    model = Canonical(cp.Problem(cp.Minimize(sum(groups)), [y[k] <= k for k in range(900)])).model
    assert sorted(term.width for term in model.terms) == [1, 2, 3]
