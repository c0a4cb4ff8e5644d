"""Reading a model takes work in proportion to its distinct nodes, however many paths lead to them."""

import sys

import cvxpy as cp
import numpy as np
import pytest

from hpe_model.canon.expressions.products import Products


def stages_of_a_geometric_program(depth):
    """CVXPY writes a vector sum entry by entry, and each entry refers to the whole vector before it."""
    size, delay = cp.Variable((depth, 2), pos=True), np.ones(2)
    for stage in range(depth):
        delay = 1.1 * (delay + np.array([1.0, 2.0]) / size[stage])
    problem = cp.Problem(cp.Minimize(cp.max(delay)), [size <= 2])
    return problem, {"gp": True}, 1.1**depth + sum(1.1**k for k in range(1, depth + 1))


def geometric_mean_of_itself(depth):
    mean = x = cp.Variable(pos=True)
    for _ in range(depth // 2):
        mean = (mean + mean**1.0) / 2
    return cp.Problem(cp.Minimize(mean + 1 / x)), {"gp": True}, 2.0


def unitary_steps(depth, kind=cp.Constant):
    """The real and the imaginary part of each state both read both parts of the state before it."""
    rng, x, start = np.random.default_rng(0), cp.Variable(3, complex=True), np.array([1 + 1j, 2j, 1])
    state, target = x, cp.Constant(start) if kind is cp.Constant else cp.Parameter(3, complex=True, value=start)
    for _ in range(depth):
        U = np.linalg.qr(rng.standard_normal((3, 3)) + 1j * rng.standard_normal((3, 3)))[0]
        state, target = U @ state, U @ target
    return cp.Problem(cp.Minimize(cp.sum_squares(x)), [state == target]), {}, 7.0


def unitary_steps_from_a_parameter(depth):
    return unitary_steps(depth, cp.Parameter)


def hermitian_product_by_entries(count):
    rng, X = np.random.default_rng(0), cp.Variable((16, 16), hermitian=True)
    V = np.linalg.qr(rng.standard_normal((20, 16)))[0]
    lifted, rows = V @ X @ V.T, range(count)
    entries = cp.hstack([lifted[i, j] for i in rows for j in (18, 19)])
    maps = np.array([np.outer(V[i], V[j]) + np.outer(V[j], V[i]) for i in rows for j in (18, 19)]) / 2
    least = np.linalg.lstsq(maps.reshape(len(maps), -1), np.ones(len(maps)))[0]
    return cp.Problem(cp.Minimize(cp.sum_squares(X)), [entries == 1]), {}, least @ least


def calls_to_solve(problem, options, optimum):
    calls, earlier = 0, sys.getprofile()

    def count(frame, event, argument):
        nonlocal calls
        calls += event == "call"

    sys.setprofile(count)
    try:
        value = problem.solve(method="hpe", **options)
    finally:
        sys.setprofile(earlier)
    assert value == pytest.approx(optimum, rel=1e-4)
    return calls


@pytest.mark.parametrize(
    "model", [stages_of_a_geometric_program, geometric_mean_of_itself, unitary_steps, unitary_steps_from_a_parameter]
)
def test_twice_the_depth_takes_about_twice_the_calls(model):
    _, shallow, deep = (calls_to_solve(*model(depth)) for depth in (6, 6, 12))  # the first solve imports modules
    assert deep < 3 * shallow


def test_a_product_that_is_read_entry_by_entry_is_kept_once(monkeypatch):
    kept, keep = [], Products.keep
    monkeypatch.setattr(Products, "keep", lambda *arguments: kept.append(None) or keep(*arguments))
    calls_to_solve(*hermitian_product_by_entries(3))
    few = len(kept)
    calls_to_solve(*hermitian_product_by_entries(12))
    assert len(kept) == 2 * few > 0
