"""The solver among other programs: threads, worker processes, consoles, memory limits and other releases of CVXPY."""

import contextlib
import gc
import io
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from textwrap import dedent

import cvxpy as cp
import joblib
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import hpe_model as hm
import hpe_solvers as hs
from hpe_model.canon.expressions import footprint
from hpe_solvers.certify.console import printable
from hpe_solvers.linalg import memory

ROUTES = [{"method": "hpe"}, {"solver": "HPE"}]
each_route = pytest.mark.parametrize("route", ROUTES, ids=["method", "solver"])
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")


def python(code):
    """What a fresh interpreter prints."""
    done = subprocess.run([sys.executable, "-c", dedent(code)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def shrinkage(target, kind=cp.Problem):
    """The optimal value is target − 1/4, for a target of at least 1/2."""
    x = cp.Variable(name="x")
    return kind(cp.Minimize(cp.square(x - target) + cp.abs(x)))


def process_state():
    threads = [pool["num_threads"] for pool in threadpool_info()]
    return sys.getrecursionlimit(), gc.isenabled(), list(warnings.filters), np.geterr(), threads


def test_solves_that_overlap_leave_the_process_as_it_was():
    """The first enters the front end, the second enters, the first leaves, and the second leaves."""
    inside, may_go = [threading.Event() for _ in "ab"], [threading.Event() for _ in "ab"]

    def solve(i):
        def value():
            if np.geterr()["over"] == "ignore":  # as it is, in this thread alone, while the model is read
                inside[i].set()
                may_go[i].wait(20)
            return 1.0

        return shrinkage(2 * cp.CallbackParam(value), hm.Problem).solve()

    shrinkage(1, hm.Problem).solve()
    before, futures = process_state(), []
    with ThreadPoolExecutor(2) as pool:
        for i in range(2):
            futures.append(pool.submit(solve, i))
            assert inside[i].wait(20)
        for future, event in zip(futures, may_go, strict=True):
            event.set()
            assert future.result() == pytest.approx(1.75)
    assert process_state() == before


def test_solves_in_threads_are_correct():
    """The bounds of a symmetric variable change how the custom solver, which the threads share, compiles."""

    def solve(k):
        X = cp.Variable((2, 2), symmetric=k % 3 == 0, bounds=[-1, k])
        return cp.Problem(cp.Minimize(cp.sum_squares(X - 2 * k))).solve(**ROUTES[k % 2])

    solve(1), solve(2)
    interval = sys.getswitchinterval()
    with threadpool_limits(2), ThreadPoolExecutor(4) as pool:
        before = process_state()
        try:
            sys.setswitchinterval(1e-5)
            values = list(pool.map(solve, range(1, 61)))
        finally:
            sys.setswitchinterval(interval)
        assert process_state() == before
    assert values == pytest.approx(4 * np.arange(1, 61) ** 2, rel=1e-5)


@needs_fork
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@each_route
def test_a_fork_while_a_thread_solves(route):
    def fit():
        A, x = np.random.default_rng(0).normal(size=(20, 10)), cp.Variable(10)
        cp.Problem(cp.Minimize(cp.norm1(A @ x - 1) + cp.sum_squares(x)), [x >= -1]).solve(**route)

    def keep_fitting():
        while not done.is_set():
            fit()

    fit()
    done, thread = threading.Event(), threading.Thread(target=keep_fitting)
    thread.start()
    try:
        for _ in range(30):
            time.sleep(0.013)
            if not (child := os.fork()):
                try:
                    signal.signal(signal.SIGALRM, signal.SIG_DFL)
                    signal.alarm(10)
                    fit()
                    os._exit(0 if gc.isenabled() else 1)
                finally:
                    os._exit(2)
            code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
            assert code == 0, {1: "garbage collection stays off", -signal.SIGALRM: "the child hangs"}.get(code)
    finally:
        done.set()
        thread.join()


THREADS = """
    import threading
    from concurrent.futures import ThreadPoolExecutor

    import cvxpy as cp
    from threadpoolctl import threadpool_info, threadpool_limits

    import hpe_model

    def most():
        return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")

    def elsewhere(function):
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(function).result()

    def solve(callback=None):
        x = cp.Variable(3)
        cp.Problem(cp.Minimize(cp.sum_squares(x - 1) + cp.norm1(x))).solve(method="hpe", callback=callback)

    elsewhere(lambda: threadpool_limits(2))  # a thread that has ended owns nothing
    assert most() == 2
"""


def printed(code):
    """By a fresh interpreter whose BLAS has two threads."""
    return int(python(dedent(THREADS) + dedent(code)))


def test_solves_that_overlap_give_blas_its_threads_back():
    """The first begins, the second begins, the first ends, and the second ends."""
    code = """
        inside, may_go = [threading.Event() for _ in "ab"], [threading.Event() for _ in "ab"]

        def pause(i):
            inside[i].set()
            may_go[i].wait(60)

        with ThreadPoolExecutor(2) as pool:
            futures = []
            for i in range(2):
                futures.append(pool.submit(solve, lambda record, i=i: pause(i)))
                assert inside[i].wait(60)
            for future, event in zip(futures, may_go):
                event.set()
                future.result()
        print(most())
    """
    assert printed(code) == 2


def test_after_a_solve_another_thread_can_still_limit_blas():
    code = """
        def limited():
            with threadpool_limits(1):
                return most()

        assert elsewhere(limited) == 1
        solve()
        print(elsewhere(limited))
    """
    assert printed(code) == 1


def test_a_limit_that_another_thread_holds_and_lifts_during_a_solve_stays_lifted():
    code = """
        inside, may_go = threading.Event(), threading.Event()
        with ThreadPoolExecutor(1) as pool:
            with threadpool_limits(3):
                future = pool.submit(solve, lambda record: (inside.set(), may_go.wait(60)) and None)
                assert inside.wait(60)
                is_shut_out = most() > 1
            may_go.set()
            future.result()
        print(most() if is_shut_out else 2)  # before threadpoolctl 3.8, the last to restore its number wins
    """
    assert printed(code) == 2


@needs_fork
def test_a_child_has_the_blas_threads_that_a_solve_in_another_thread_had_taken():
    code = """
        import os

        def fork():
            assert most() == 1
            if not (child := os.fork()):
                os._exit(most())
            return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])

        seen = []
        solve(lambda record: seen.append(elsewhere(fork)))
        print(seen[0])
    """
    assert printed(code) == 2


def test_a_dask_array_under_query_planning_is_refused_with_the_name_of_the_setting():
    pytest.importorskip("dask.array")
    code = """
        import dask

        dask.config.set({"array.query-planning": True})

        import cvxpy as cp
        import dask.array as da

        import hpe_model as hm

        try:
            hm.apply(da.ones((200, 3), chunks=50), cp.Variable(3))
        except ValueError as error:
            print(error)
    """
    assert "array.query-planning" in python(code)


@each_route
def test_a_solve_does_not_bring_back_warnings_that_were_shown(route):
    """Any change of the filters makes Python forget which warnings it has shown."""
    target = cp.Parameter(value=1.0)
    problem = shrinkage(2 * target)
    problem.solve(**route)
    with warnings.catch_warnings(record=True, action="default") as shown:
        for target.value in range(3):
            warnings.warn("the user's own", stacklevel=1)
            problem.solve(**route)
    assert len(shown) == 1


def test_workers_need_no_import_of_their_own():
    """Each worker is a fresh process that gets only CVXPY's `solve` and its arguments."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        first = pool.apply_async(cp.Problem.solve, (shrinkage(2), hm.HPE()))
        second = pool.apply_async(hm.Problem.solve, (shrinkage(3, hm.Problem),))
        jobs = [joblib.delayed(shrinkage(4, hm.Problem).solve)(), joblib.delayed(shrinkage(5).solve)(hm.HPE())]
        with joblib.parallel_config("loky", idle_worker_timeout=1):
            others = joblib.Parallel(2)(jobs)
        assert [first.get(60), second.get(60), *others] == pytest.approx([1.75, 2.75, 3.75, 4.75])


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_everything_prints_on_any_console(encoding):
    x, y, A = cp.Variable(3, name="β"), cp.Variable(3), np.arange(1.0, 7).reshape(2, 3)
    lasso = hm.Problem(cp.Minimize(cp.sum_squares(A @ x - 1) + cp.norm1(x)), [A @ x <= 0.5])
    infeasible = hm.Problem(cp.Minimize(0), [A @ x <= -1, x >= 0])
    game = hm.SaddleProblem(cp.sum_squares(x - 1) + hm.inner(x, y), [x], [y], [cp.norm(y) <= 1])
    stream = io.TextIOWrapper(io.BytesIO(), encoding=encoding, write_through=True)
    with contextlib.redirect_stdout(stream), warnings.catch_warnings(action="always"):
        warnings.showwarning = lambda message, *_: print(message)
        for problem in (lasso, infeasible, game):
            problem.solve(verbose=True)
            text, result = hm.explain(problem), hm.result(problem)
            print(text, f"{text}", repr(text), result, [result, result.certificate], result.certificate)
        print(*hm.result(infeasible).certificate.conflict)
        for route in ROUTES:
            lasso.solve(**route, verbose=True, max_iter=1, warm_start=False)
            print(hm.result(lasso).advice)
        lasso.solve(textbook=True, tol=0, max_iter=2)
        print(hm.result(lasso).bounds(1), hs.exact_bd(hm.inclusion(lasso), iterations=2))
    assert "@ beta <= -1" in stream.buffer.getvalue().decode(encoding)


def test_only_what_the_stream_lacks_is_spelt_out():
    text = "2 × 3, ‖Kᵀx̃‖² ≤ ρ₀, é, 中"
    spelt = [printable(text, io.TextIOWrapper(io.BytesIO(), encoding=each)) for each in ("utf-8", "cp1252", "ascii")]
    assert spelt == [text, r"2 × 3, ||K^Tx~||² <= rho0, é, \u4e2d", r"2 x 3, ||K^Tx~||^2 <= rho0, e, \u4e2d"]


@each_route
def test_a_model_that_cannot_fit_is_refused_with_its_largest_part(route, monkeypatch):
    monkeypatch.setattr(footprint, "memory_limit", lambda: 10**6)
    x, X = cp.Variable(200, name="x"), cp.Variable((200, 200), PSD=True, name="kernel")
    pairs = x[:, None] - x[None, :]
    for objective, constraints, part in [(cp.trace(X), [x >= 0], "variable kernel"), (0, [x >= 0, pairs <= 1], r"\[1")]:
        with pytest.raises(MemoryError, match=rf"GB .*{part}.*\(200, 200\)") as caught:
            cp.Problem(cp.Minimize(objective), constraints).solve(**route)
        assert isinstance(caught.value, cp.SolverError)
    assert cp.Problem(cp.Minimize(cp.sum(x)), [x >= 1]).solve(**route) == pytest.approx(200)


def test_an_expression_that_cannot_fit_is_refused():
    x = cp.Variable(10**6, name="x")
    with pytest.raises(MemoryError, match=r"24,000.0 GB.* expression in x"):
        hm.Problem(cp.Minimize(cp.norm1(cp.diag(x)))).solve()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_the_limit_on_the_address_space_counts():
    import resource

    before = resource.getrlimit(resource.RLIMIT_AS)
    try:
        resource.setrlimit(resource.RLIMIT_AS, (limit := memory.memory_limit() - 4096, before[1]))
        assert memory.memory_limit() == limit
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


@pytest.mark.parametrize(
    ("memberships", "files", "limits"),
    [
        ("0::/slurm/job/step", {"slurm/job/step/memory.max": "max", "slurm/job/memory.max": 5, "x/memory.max": 1}, [5]),
        ("5:cpu:/x\n4:memory:/job\n0::/", {"memory/job/memory.limit_in_bytes": 7, "x/memory.max": 1}, [7]),
        ("4:memory:/docker/abc", {"memory/memory.limit_in_bytes": 9}, [9]),
        (None, {}, []),
    ],
)
def test_the_limits_of_the_own_control_group(memberships, files, limits, tmp_path):
    contents = {f"sys/fs/cgroup/{name}": value for name, value in files.items()}
    for name, value in (contents | ({"proc/self/cgroup": memberships} if memberships else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{value}\n")
    assert list(memory.cgroup_limits(tmp_path)) == limits


def test_other_releases_of_cvxpy():
    """One that is not supported is named. In one whose `huber` is a function, that atom keeps its prox."""
    said = python("""
        import cvxpy as cp
        real, huber = cp.__version__, cp.huber
        for cp.__version__ in ("1.8.2", "1.90.0"):
            try:
                import hpe_model
            except ImportError as error:
                print(error)
        cp.__version__, cp.huber = real, lambda x, M=1: huber(x, M)
        import hpe_model as hm
        problem = hm.Problem(cp.Minimize(cp.huber(cp.abs(x := cp.Variable()), 2)), [x >= 3])
        print(round(problem.solve(), 4), "cones" in hm.explain(problem))
    """).splitlines()
    assert "CVXPY 1.8.2" in said[0] and "cvxpy-base==1.9.*" in said[0] and "CVXPY 1.90.0" in said[1]
    assert said[2] == "8.0 False"
