"""Chordal decomposition: values, duals and certificates are those of the whole matrix."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import hpe_model as hm
from hpe_solvers.presolve import chordal
from hpe_solvers.presolve.cliques import Clique, completion

ROUTES = pytest.mark.parametrize("route", [{"method": "hpe"}, {"solver": hm.HPE()}], ids=["method", "solver"])
N = 100


def band(n, width=2):
    return sum(np.eye(n, k=k) for k in range(1, width + 1))


def arrow(n):
    return np.outer(np.arange(n) < 2, np.ones(n))


PATTERNS = {
    "band": band,
    "arrow": arrow,
    "block arrow": lambda n: np.kron(np.eye(n // 4), np.ones((4, 4))) + arrow(n),
    "grid": lambda n: sp.kronsum(band(4, 1), band(n // 4, 1)).toarray(),
    "forest": lambda n: np.diag(np.arange(n - 1) % 7 > 1, 1),
}


def weights(pattern, seed=0, is_complex=False):
    """A random symmetric or Hermitian matrix with this pattern, and zeros on its diagonal."""
    rng = np.random.default_rng(seed)
    values = rng.standard_normal(pattern.shape)
    upper = np.triu(pattern != 0, 1) * (values + 1j * rng.standard_normal(pattern.shape) if is_complex else values)
    return upper + upper.conj().T


@pytest.fixture
def cones(monkeypatch):
    """The cones whose multipliers were put together from cliques."""
    seen, postsolve = set(), chordal.Decomposed.postsolve

    def record(self, *arguments):
        seen.update(type(cone) for each in self.cones.values() for cone in each)
        return postsolve(self, *arguments)

    monkeypatch.setattr(chordal.Decomposed, "postsolve", record)
    return seen


def solve(problem, route, status="optimal", **options):
    problem.solve(**route, **options)
    assert problem.status == status
    assert hm.result(problem).certificate.verify()
    return problem.value


def inequality(W):
    x = cp.Variable(len(W))
    return cp.Problem(cp.Minimize(cp.sum(x)), [cp.diag(x) - W >> 0])


def relaxation(W):
    """The dual of `inequality`."""
    if np.iscomplexobj(W):
        X = cp.Variable(W.shape, hermitian=True)
        return cp.Problem(cp.Maximize(cp.real(cp.sum(cp.multiply(W.conj(), X)))), [X >> 0, cp.real(cp.diag(X)) == 1])
    X = cp.Variable(W.shape, symmetric=True)
    return cp.Problem(cp.Maximize(cp.sum(cp.multiply(W, X))), [X >> 0, cp.diag(X) == 1])


def assert_optimal_pair(W, x, X, value):
    """diag(x) − W and X are feasible for the two problems, and both have this objective."""
    assert np.linalg.eigvalsh(np.diag(x) - W)[0] > -1e-6
    assert np.linalg.eigvalsh(X)[0] > -1e-6
    np.testing.assert_allclose(X, X.conj().T, atol=1e-9)
    np.testing.assert_allclose(np.diag(X), 1, atol=1e-6)
    np.testing.assert_allclose([x.sum(), np.vdot(W, X).real], value, rtol=1e-6)


@ROUTES
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("pattern", PATTERNS)
def test_a_sparse_inequality_has_a_whole_dual(pattern, is_complex, route, cones):
    problem = inequality(W := weights(PATTERNS[pattern](N), is_complex=is_complex))
    value = solve(problem, route)
    assert cones == {chordal.SparseCones}
    assert_optimal_pair(W, problem.variables()[0].value, problem.constraints[0].dual_value, value)


@ROUTES
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("pattern", PATTERNS)
def test_a_matrix_variable_is_completed(pattern, is_complex, route, cones):
    problem = relaxation(W := weights(PATTERNS[pattern](60), is_complex=is_complex))
    value = solve(problem, route)
    assert cones == {chordal.CompletableCones}
    assert_optimal_pair(W, x := problem.constraints[1].dual_value, problem.variables()[0].value, value)
    np.testing.assert_allclose(problem.constraints[0].dual_value, np.diag(x) - W, atol=1e-6)


@ROUTES
def test_a_hermitian_chain_costs_the_sum_of_its_moduli(route, cones):
    W = weights(band(N, 1), is_complex=True)
    assert solve(inequality(W), route) == pytest.approx(np.abs(W).sum(), rel=1e-7)
    assert cones == {chordal.SparseCones}


@ROUTES
def test_only_the_symmetric_part_of_a_variable_is_completed(route, cones):
    X, W = cp.Variable((N, N)), weights(band(N, 1))
    problem = cp.Problem(cp.Maximize(cp.sum(cp.multiply(W, X))), [X + 0.5 * np.ones((N, N)) >> 0, cp.diag(X) == 0.5])
    assert solve(problem, route) == pytest.approx(np.abs(W).sum() - W.sum() / 2, rel=1e-7)
    assert cones == {chordal.CompletableCones}
    assert np.linalg.eigvalsh((X.value + X.value.T + 1) / 2)[0] > -1e-6


@ROUTES
def test_entries_that_move_together_are_not_free(route):
    """One unknown in two places looks private, but cannot be chosen for each."""
    n = 24
    i, j = np.triu_indices(n, 2)
    shared = cp.Variable(len(i) // 2 + 1)
    placed = sp.csr_array((np.ones(len(i)), (i * n + j, np.arange(len(i)) // 2)), shape=(n * n, shared.size))
    upper, t = cp.reshape(placed @ shared, (n, n), order="C"), cp.Variable()
    problem = cp.Problem(cp.Minimize(t), [upper + upper.T + weights(band(n, 1)) + t * np.eye(n) >> 0])
    assert solve(problem, route) == pytest.approx(problem.solve("CLARABEL"), rel=1e-5)


@ROUTES
def test_the_largest_eigenvalue(route, cones):
    x, W = cp.Variable(N), weights(band(N, 1))
    problem = cp.Problem(cp.Minimize(3 * cp.lambda_max(W + cp.diag(x))), [cp.sum(x) == 0])
    assert solve(problem, route) == pytest.approx(3 * np.abs(W).sum() / N, rel=1e-7)
    assert cones == {chordal.SparseCones}


@ROUTES
def test_several_cones_of_which_one_is_dense(route, cones):
    chains = [weights(band(N, 1), seed) for seed in range(3)]
    parts = [inequality(chains[0]), inequality(chains[1]), -relaxation(chains[2]), inequality(np.ones((N, N)))]
    expected = np.abs(chains[0]).sum() + np.abs(chains[1]).sum() - np.abs(chains[2]).sum() + N * N
    assert solve(sum(parts), route) == pytest.approx(expected, rel=1e-7)
    assert cones >= {chordal.SparseCones, chordal.CompletableCones}


@ROUTES
@pytest.mark.parametrize("case", ["infeasible inequality", "unbounded inequality", "infeasible", "unbounded"])
def test_rays_are_those_of_the_whole_matrix(case, route, cones):
    W, x, t, X = weights(band(N, 1)), cp.Variable(N), cp.Variable(), cp.Variable((N, N), PSD=True)
    best, cut = np.abs(W).sum(), cp.sum(cp.multiply(W, X))
    cost, *constraints = {
        "infeasible inequality": [x[0], cp.diag(x) - W >> 0, cp.sum(x) <= 0.9 * best],
        "unbounded inequality": [cp.sum(x) - 1.1 * best * t, cp.diag(x) - t * W >> np.eye(N)],
        "infeasible": [X[0, 1], cp.diag(X) == 1, cut >= 1.1 * best],
        "unbounded": [cp.trace(X) - cut, cp.diag(X) >= 1],
    }[case]
    solve(cp.Problem(cp.Minimize(cost), constraints), route, case.split()[0])
    assert cones


@ROUTES
@pytest.mark.filterwarnings("ignore:.*parameters")
def test_solving_again_with_other_values_and_another_pattern(route, cones):
    links, x = cp.Parameter(N - 1), cp.Variable(N)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [cp.diag(x) - cp.diag(links, 1) - cp.diag(links, -1) >> 0])
    first = np.random.default_rng(0).standard_normal(N - 1)
    for links.value in (first * (first > 0), first, 1.01 * first, first * (first < 0)):
        cones.clear()
        assert solve(problem, route, warm_start=True) == pytest.approx(2 * np.abs(links.value).sum(), rel=1e-7)
        assert cones


def test_a_guess_does_not_keep_the_cone_whole():
    problem = relaxation(W := weights(band(N, 1)))
    problem.variables()[0].value = np.eye(N)
    assert solve(problem, {"method": "hpe"}, warm_start=True) == pytest.approx(np.abs(W).sum(), rel=1e-7)
    assert hm.result(problem).algorithm == "interior-point"
    assert hm.check(problem)
    assert hm.result(pickle.loads(pickle.dumps(problem))).certificate.verify()


@pytest.mark.parametrize("seed", range(4))
def test_wide_overlaps_still_give_a_proof(seed, cones):
    W = weights(band(300, 5), seed)
    x, prices = cp.Variable(300), np.random.default_rng(seed).uniform(1, 3, 300)
    solve(cp.Problem(cp.Minimize(prices @ x + cp.max(x)), [cp.diag(x) + W >> 0]), {"method": "hpe"})
    assert cones


@pytest.mark.parametrize("build", [inequality, relaxation])
@pytest.mark.parametrize("pattern", [band(10), np.ones((50, 50)), np.random.default_rng(0).random((50, 50)) < 0.4])
def test_small_or_filled_cones_stay_whole(build, pattern, cones):
    solve(build(weights(pattern)), {"method": "hpe"}, algorithm="interior-point")
    assert not cones


def test_the_completion_of_a_chain_is_a_markov_chain():
    distances = np.abs(np.subtract.outer(np.arange(5), np.arange(5)))
    cliques = [Clique(np.array([2, 3]), 0, -1), Clique(np.array([3, 4]), 1, 0)]
    cliques += [Clique(np.array([2, 1]), 1, 0), Clique(np.array([1, 0]), 1, 2)]
    np.testing.assert_allclose(completion(np.where(distances < 2, 0.5**distances, 7.0), cliques), 0.5**distances)
    indefinite = np.where(distances == 1, 1 + 1e-9, 1.0 * (distances == 0))
    np.testing.assert_allclose(whole := completion(indefinite, cliques), np.ones((5, 5)), atol=1e-7)
    assert np.linalg.eigvalsh(whole)[0] > 0
