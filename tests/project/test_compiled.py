"""What compiled code must not cost: checked input, Ctrl-C, limits, exceptions, and memory that does not grow."""

import _thread
import gc
import shutil
import subprocess
import sys
import threading
import tracemalloc
from contextlib import contextmanager
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import hpe_model as hm
import hpe_solvers
from hpe_solvers.engines.interior.engine import InteriorPoint
from hpe_solvers.linalg import rows
from hpe_solvers.linalg.maps import csr
from hpe_solvers.linalg.maps.products import Csr
from hpe_solvers.solve.loop import SolverLoop

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
each_engine = pytest.mark.parametrize("algorithm", ["admm", "exact-bd", "tseng-bd", "interior-point"])
A, b = np.random.default_rng(0).standard_normal((40, 12)), np.random.default_rng(1).standard_normal(40)


def regression(penalty=cp.norm1):
    x = cp.Variable(12)
    return cp.Problem(cp.Minimize(cp.norm1(A @ x - b) + penalty(x)), [cp.norm(x) <= 0.3])


def assert_solves_afterwards(problem, algorithm):
    value = problem.solve(method="hpe", algorithm=algorithm)
    assert problem.status == "optimal" and value == pytest.approx(regression().solve(solver="CLARABEL"), rel=1e-4)


@pytest.mark.parametrize(
    "call",
    [
        lambda: Csr([1.0], np.array([2**32]), [0, 1], 2),  # as a 32-bit integer it is 0
        lambda: Csr([1.0], [0], np.array([0, 2**32 + 1]), 2),
        lambda: Csr([1.0], np.array([0.5]), [0, 1], 2),
        lambda: Csr([1.0], [0], [0, 1], -1),
        lambda: Csr([1.0, 1.0], [0], [0, 2], 2),
        lambda: csr.to_csr(np.eye(2)).apply(np.ones(3)),
        lambda: csr.to_csr(np.ones((2, 3))).adjoint(np.ones(3)),
        lambda: csr.scaled(np.ones(2), csr.to_csr(np.eye(2)), np.ones(1)),
        lambda: rows.dots(np.ones((2, 3)), np.ones((2, 2))),
    ],
)
def test_what_does_not_fit_is_refused_before_a_pointer_is_taken(call):
    with pytest.raises((TypeError, ValueError), match=r"Expected|out of range|must be integers"):
        call()


@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_a_users_matrix_may_have_either_index_type(index):
    matrix, x = sp.csc_array(A), cp.Variable(12)
    matrix.indices, matrix.indptr = matrix.indices.astype(index), matrix.indptr.astype(index)
    cp.Problem(cp.Minimize(cp.sum_squares(matrix @ x - b))).solve(method="hpe")
    np.testing.assert_allclose(x.value, np.linalg.lstsq(A, b)[0], atol=1e-4)


@contextmanager
def ctrl_c_after_steps(monkeypatch, steps):
    """Another thread presses Ctrl-C once the run has taken so many steps. The run does not return to us to be told."""
    advance, is_due = SolverLoop._advance, threading.Event()
    presser = threading.Thread(target=lambda: is_due.wait() and _thread.interrupt_main(), daemon=True)

    def watched(loop):
        if loop.k >= steps:
            is_due.set()
            if isinstance(loop.engine, InteriorPoint):  # its few steps could end before the thread wakes
                presser.join()
        return advance(loop)

    with monkeypatch.context() as patch:
        patch.setattr(SolverLoop, "_advance", watched)
        presser.start()
        yield


@each_engine
def test_ctrl_c_ends_a_run_without_a_callback(algorithm, monkeypatch):
    problem = regression()
    with pytest.raises(KeyboardInterrupt), ctrl_c_after_steps(monkeypatch, 2):
        problem.solve(method="hpe", algorithm=algorithm, tol=0, max_iter=10**9)
    result = hm.result(problem)
    assert (problem.status, result.interrupted, result.certificate.verify()) == ("user_limit", True, True)
    assert_solves_afterwards(problem, algorithm)


@each_engine
def test_the_time_limit_ends_a_run_that_nothing_else_would(algorithm):
    problem = regression()
    with pytest.warns(UserWarning, match="time_limit"):
        problem.solve(method="hpe", algorithm=algorithm, tol=0, max_iter=10**9, time_limit=0.02)
    assert problem.status == "user_limit" and hm.result(problem).certificate.verify()


def test_the_time_limit_ends_the_interior_point_method_between_its_steps():
    problem = regression()
    problem.solve(method="hpe", algorithm="interior-point", time_limit=1e-9)
    assert (problem.status, problem.solver_stats.num_iters) == ("user_limit", 1)
    assert hm.result(problem).algorithm == "interior-point"


@each_engine
def test_an_exception_in_the_callback_reaches_the_caller(algorithm):
    problem, seen = regression(), []

    def fail(record):
        seen.append(record.iteration)
        if len(seen) == 3:
            raise KeyError("from the callback")

    with pytest.raises(KeyError, match="from the callback"):
        problem.solve(method="hpe", algorithm=algorithm, tol=0, callback=fail)
    assert seen[0] < seen[1] < seen[2] == seen[-1]
    assert_solves_afterwards(problem, algorithm)


@pytest.mark.parametrize("algorithm", ["admm", "exact-bd", "tseng-bd"])
@pytest.mark.parametrize("fault", [lambda v: 1 / 0, lambda v: v[:-1]], ids=["exception", "short result"])
def test_a_fault_in_a_custom_atom_reaches_the_caller(algorithm, fault):
    faults = []

    def prox(v, t):
        return faults.pop()(v) if faults else v - np.clip(v, -t, t)

    problem = regression(hm.atom(value=lambda u: np.abs(u).sum(), prox=prox))
    with pytest.raises((ZeroDivisionError, ValueError), match=r"division|shape|entries"):
        problem.solve(method="hpe", algorithm=algorithm, tol=0, callback=lambda record: faults.append(fault))
    assert not faults
    assert_solves_afterwards(problem, algorithm)


def test_the_interior_point_method_refuses_a_custom_atom():
    problem = regression(hm.atom(value=lambda u: np.abs(u).sum(), prox=lambda v, t: v - np.clip(v, -t, t)))
    with pytest.raises(ValueError, match="interior-point"):
        problem.solve(method="hpe", algorithm="interior-point")


@pytest.mark.parametrize("algorithm", ["auto", "admm"])
def test_solving_again_does_not_grow_the_memory(algorithm):
    rng, x, normals, target = np.random.default_rng(0), cp.Variable(3), cp.Parameter((4, 3)), cp.Parameter(3)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [normals @ x <= 1, x >= -1])
    values = [(rng.standard_normal((4, 3)), 2 * rng.standard_normal(3)) for _ in range(10)]

    def blocks_after(rounds):
        """Every buffer of the compiled code is a NumPy array, so it is counted."""
        for normals.value, target.value in rounds * values:
            problem.solve(method="hpe", algorithm=algorithm)
        gc.collect()
        (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()  # they hold names of attributes
        return sys.getallocatedblocks()

    before, after = blocks_after(5), blocks_after(20)
    assert after - before < 100  # an object kept by each solve would add 200


def test_solving_a_semidefinite_program_again_does_not_grow_the_memory():
    n, rng = 70, np.random.default_rng(0)
    W = rng.standard_normal((n, n))
    X, diagonal = cp.Variable((n, n), PSD=True), cp.Parameter(n, value=np.ones(n))
    problem = cp.Problem(cp.Minimize(cp.trace((W + W.T) @ X)), [cp.diag(X) == diagonal])

    def bytes_after(solves):
        for _ in range(solves):
            diagonal.value = 1 + 1e-3 * rng.random(n)
            problem.solve(method="hpe")
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        before, after = bytes_after(3), bytes_after(8)
    finally:
        tracemalloc.stop()
    assert after - before < 2e6


def test_a_clone_that_has_not_been_built_names_the_remedy(tmp_path):
    package = Path(hpe_solvers.__file__).parent
    (tmp_path / "hpe_solvers" / "linalg").mkdir(parents=True)
    for name in ("__init__.py", "linalg/pointers.py"):
        shutil.copy(package / name, tmp_path / "hpe_solvers" / name)
    run = subprocess.run([sys.executable, "-c", "import hpe_solvers"], cwd=tmp_path, capture_output=True, text=True)
    assert "have not been built" in run.stderr and "pip install" in run.stderr.splitlines()[-1]
