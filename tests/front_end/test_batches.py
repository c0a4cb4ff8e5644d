"""`solve_batch`, against closed forms and loops with Clarabel."""

import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import distributed
import numpy as np
import pytest
import scipy.sparse as sp

import hpe_model as hm
from hpe_model.batches import scheduling
from zoo import A, P, b

TARGETS = np.random.default_rng(0).standard_normal((30, 6))


def clipping():
    x, target, cap = cp.Variable(6), cp.Parameter(6, name="target"), cp.Parameter(nonneg=True, name="cap", value=0.5)
    return hm.Problem(cp.Minimize(cp.sum_squares(x - target)), [x <= cap]), x, target, cap


def test_a_batch_has_the_values_and_duals_and_changes_nothing():
    problem, x, target, cap = clipping()
    batch, clipped = hm.solve_batch(problem, {target: TARGETS}), np.minimum(TARGETS, 0.5)
    np.testing.assert_allclose(batch[x], clipped, atol=1e-6)
    np.testing.assert_allclose(batch[problem.constraints[0]], 2 * (TARGETS - clipped), atol=1e-6)
    np.testing.assert_allclose(batch.value, ((TARGETS - clipped) ** 2).sum(axis=1), atol=1e-7)
    assert repr(batch) == "A batch of 30: 30 optimal" and all(batch.result(k).certificate.verify() for k in range(30))
    assert x.value is target.value is problem.status is problem.constraints[0].dual_value is None and cap.value == 0.5
    with pytest.raises(KeyError, match="of its problem"):
        batch[cp.Variable(6)]


def lifted():
    x, p = cp.Variable(6), cp.Parameter(6)
    twice = cp.CallbackParam(lambda: 2 * p.value, 6)
    cone = cp.SOC(x[0] + 1, x[1:] - p[1:])
    return cp.Problem(cp.Maximize(-cp.square(cp.norm1(x - twice)) - cp.sum_squares(x)), [cone]), {p: TARGETS[:4]}


def geometric():
    x, p = cp.Variable(6, pos=True), cp.Parameter(6, pos=True)
    return cp.Problem(cp.Minimize(cp.sum(1 / x)), [p @ x <= 1]), {p: np.exp(TARGETS[:4])}


def sparse():
    places, x = np.nonzero(A > 0), cp.Variable(6)
    S = cp.Parameter(A.shape, sparsity=places)
    stack = [sp.coo_array((k * A[places], places), A.shape) for k in (1, 0, 2)]
    return cp.Problem(cp.Minimize(cp.sum_squares(S @ x - b) + cp.sum_squares(x))), {S: stack}


def complex_data():
    z, p = cp.Variable(6, complex=True), cp.Parameter(6, complex=True)
    return cp.Problem(cp.Minimize(cp.sum_squares(z - p) + cp.norm1(z))), {p: TARGETS[:3] + 1j * TARGETS[3:6]}


@pytest.mark.filterwarnings("ignore:.*sparse", "ignore:.*DPP")
@pytest.mark.parametrize("build", [lifted, geometric, sparse, complex_data])
def test_members_agree_with_a_loop(build):
    (problem, values), gp = build(), build is geometric
    batch, ((parameter, stack),), (x,) = hm.solve_batch(problem, values, gp=gp), values.items(), problem.variables()
    assert x.value is None
    for k, value in enumerate(stack):
        parameter.value = value.toarray() if sp.issparse(value) else value
        assert batch.value[k] == pytest.approx(problem.solve("CLARABEL", gp=gp, ignore_dpp=True), rel=1e-6)
        np.testing.assert_allclose(batch[x][k], x.value, atol=2e-3)
        for constraint in problem.constraints:
            parts = batch[constraint] if isinstance(constraint, cp.SOC) else [batch[constraint]]
            for part, dual in zip(parts, constraint.dual_variables, strict=True):
                np.testing.assert_allclose(part[k], dual.value, atol=2e-3)


def test_members_that_fail_do_not_stop_the_others():
    x, slope, low, divisor = cp.Variable(), cp.Parameter(), cp.Parameter(), cp.Parameter()
    problem = hm.Problem(cp.Minimize(slope * x / divisor), [x <= 1, low * x >= 2 * low**2])
    with pytest.warns(UserWarning, match="1 of 4 members. Member 0 is solver_error"):
        batch = hm.solve_batch(problem, {slope: [1, 1, 1, -1], low: [0, 1, 0, 0], divisor: [0, 1, 1, 1]})
    assert batch.status.tolist() == ["solver_error", "infeasible", "unbounded", "optimal"]
    np.testing.assert_allclose(batch.value, [np.nan, np.inf, -np.inf, -1], atol=1e-7)
    for key in (x, problem.constraints[0]):
        np.testing.assert_allclose(batch[key], [np.nan, np.nan, np.nan, 1], atol=1e-7)
    with pytest.raises(ValueError, match="zero"):
        batch.result(0)


@pytest.mark.parametrize(
    ("targets", "caps", "message"),
    [
        (TARGETS, np.ones(29), "cap has no value for member 29"),
        (TARGETS, 1.0, "cap has no value for member 0"),
        (TARGETS[:, :5], np.ones(30), "target .* member 0.* shape"),
        ([np.ones(6), np.ones(5)], np.ones(2), "target .* member 1.* shape"),
        (TARGETS[:3], [1, 1, -1], "cap .* member 2.* nonnegative"),
        (TARGETS[:2], [1, np.nan], "cap .* member 1"),
        (1j * TARGETS[:2], [1, 1], "target .* member 0"),
    ],
)
def test_bad_values_are_named(targets, caps, message):
    problem, _, target, cap = clipping()
    with pytest.raises(ValueError, match=message):
        hm.solve_batch(problem, {target: targets, cap: caps})


@pytest.mark.parametrize("attributes", [{"PSD": True}, {"symmetric": True}, {"diag": True}, {"sparsity": [(0, 1)] * 2}])
def test_the_attributes_of_a_matrix_are_checked(attributes):
    X, M = cp.Variable((2, 2)), cp.Parameter((2, 2), name="M", **attributes)
    with pytest.raises(ValueError, match=r"M .* member 1"):
        hm.solve_batch(hm.Problem(cp.Minimize(cp.sum_squares(X - M))), {M: [np.eye(2), np.tri(2)]})


def test_bad_arguments_are_named():
    problem, _, target, _ = clipping()
    for values, options, message in [
        ({}, {}, "at least one parameter"),
        ({"target": TARGETS}, {}, "not a Parameter"),
        ({target: TARGETS, cp.Parameter(6, name="other"): TARGETS}, {}, "no parameter other"),
        ({target: TARGETS}, {"threads": 0}, "threads"),
        ({target: TARGETS}, {"executor": 2}, "get_executor"),
        ({target: TARGETS}, {"tolerance": 1}, "tol"),
    ]:
        with pytest.raises(ValueError, match=message):
            hm.solve_batch(problem, values, **options)


@pytest.mark.parametrize("algorithm", ["auto", "admm"])
def test_answers_do_not_depend_on_the_threads_or_the_executor(algorithm, capsys):
    x, q = cp.Variable(6), cp.Parameter(6)
    problem = hm.Problem(cp.Minimize(cp.quad_form(x, P) + q @ x + cp.norm1(x)), [A @ x <= 0.1])
    first = hm.solve_batch(problem, {q: 3 * TARGETS}, threads=1, algorithm=algorithm)
    with ThreadPoolExecutor(2) as pool:
        for options in ({"threads": 3}, {"verbose": True}, {"executor": pool}):
            batch = hm.solve_batch(problem, {q: 3 * TARGETS}, algorithm=algorithm, **options)
            np.testing.assert_array_equal(batch[x], first[x])
    assert "Solved 30 of 30" in capsys.readouterr().out


def test_a_dask_cluster_gives_the_same_answers():
    problem, x, target, _ = clipping()
    target.value = TARGETS[0]
    problem.solve("CLARABEL")  # which leaves a cache that cannot be pickled
    options = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(silence_logs=50, **options) as cluster, distributed.Client(cluster) as client:
        batch = hm.solve_batch(problem, {target: TARGETS[:12]}, executor=client.get_executor())
    np.testing.assert_array_equal(batch[x], hm.solve_batch(problem, {target: TARGETS[:12]})[x])
    assert batch.result(11).certificate.verify()


@pytest.mark.skipif(sys.platform == "win32", reason="os.kill would end the process")
@pytest.mark.parametrize("count", [1, 30])
def test_ctrl_c_ends_every_thread(count):
    (problem, _, target, _), before, once = clipping(), threading.active_count(), threading.Lock()

    def press(record):
        if once.acquire(blocking=False):
            os.kill(os.getpid(), signal.SIGINT)

    began = time.perf_counter()
    with pytest.raises(KeyboardInterrupt):
        hm.solve_batch(problem, {target: TARGETS[:count]}, threads=2, tol=0, max_iter=10**9, callback=press)
    assert time.perf_counter() - began < 10 and target.value is None
    while threading.active_count() > before:  # the key may have come while the pool was starting one
        assert time.perf_counter() - began < 10
        time.sleep(0.01)


@pytest.mark.parametrize(("parallel", "chosen"), [(1, 1), (2, 2), (8, 6)])
def test_the_default_doubles_the_threads_while_that_is_faster(parallel, chosen, monkeypatch):
    clock, counts = [0.0], []

    def on_threads(threads, tasks, stop):
        clock[0] += len(tasks) / min(threads, parallel)
        counts.append(threads)
        return [task() for task in tasks]

    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(6), raising=False)
    monkeypatch.setattr(scheduling, "_on_threads", on_threads)
    monkeypatch.setattr(scheduling, "perf_counter", lambda: clock[0])
    assert len(list(scheduling.Scheduler().run([lambda: [0]] * 20, 1))) == 20 and counts[-1] == chosen
