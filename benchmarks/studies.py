"""Measurements beside the race. Each study yields the lines of its report."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from math import inf
from statistics import median
from time import perf_counter

import cvxpy as cp
import numpy as np
import scipy.fft
import scipy.sparse as sp
from cases import TINY, build, built_in
from further_models import FURTHER
from isolation import Row, isolated
from judge import ACCURACY, options, timed
from models import MODELS, regression, sparse_vector
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import LinearOperator

LIMIT = 120.0
ALGORITHMS = ("auto", "admm", "fista", "exact-bd", "tseng-bd")
# The sparse, signal and image models, whose linear algebra grows about as the data does.
SCALED = ("sparse_lasso", "tv_signal", "deconvolution", "tv_denoise", "tv_inpaint", "transport", "control")
# Models whose time goes into splitting, into the interior-point method, and into canonicalization in Python.
THREADED = ("tv_denoise", "fair_bandwidth", "capacity_expansion", "cable_net", "site_battery")
# A short time is the median of this many.
REPEATS = 7


def _solve(problem: cp.Problem) -> Row:
    return timed(problem, **options("hpe", ACCURACY, LIMIT))


def _at_size(name: str, size: float) -> Row:
    _solve(build(name, TINY))
    return _solve(build(name, size))


def _measured(measure: Callable[[], Row]) -> Row:
    row = isolated(measure, LIMIT)
    if row["status"] != cp.OPTIMAL:
        raise RuntimeError(f"A solve of the study has ended as: {row['status']}")
    return row


def scaling() -> Iterator[str]:
    """The factor by which each figure grows at ten times the size."""
    figures = ("seconds", "iterations", "set_up", "iteration", "added_mb")
    yield f"{'problem':16}" + "".join(f"{figure:>12}" for figure in figures)
    for name in SCALED:
        small, large = (_measured(partial(_at_size, name, size)) for size in (1, 10))
        yield f"{name:16}" + "".join(f"{large[figure] / small[figure]:11.1f}×" for figure in figures)


def _by_method(name: str) -> Row:
    _solve(build(name, TINY))
    times: dict[str, float] = {}
    for algorithm in ALGORITHMS * 2:
        # A method that is far behind the best is not waited for.
        limit = 3 * min(times.values(), default=LIMIT)
        with suppress(ValueError):  # FISTA does not take every model
            row = timed(build(name), **options(f"hpe:{algorithm}", ACCURACY, limit))
            times[algorithm] = min(times.get(algorithm, inf), row["seconds"] if row["status"] == cp.OPTIMAL else inf)
    return {"status": cp.OPTIMAL, "times": times}


def methods() -> Iterator[str]:
    """Every method on every model: the better of two times, as a multiple of the best, or `>` if that is over three."""
    yield f"{'problem':22}" + "".join(f"{algorithm:>10}" for algorithm in ALGORITHMS) + f"{'auto/best':>11}"
    for name in MODELS | FURTHER:
        times = _measured(partial(_by_method, name))["times"]
        best = min(times.values())
        cells = {algorithm: f"{time / best:.1f}" if time < inf else ">" for algorithm, time in times.items()}
        row = "".join(f"{cells.get(algorithm, '-'):>10}" for algorithm in ALGORITHMS)
        yield f"{name:22}{row}{times['auto'] / best:11.2f}"


def _low_rank_plus_sparse(n: int = 200) -> cp.Problem:
    rng = np.random.default_rng(0)
    M = rng.standard_normal((n, 5)) @ rng.standard_normal((5, n))
    M += 10 * rng.standard_normal((n, n)) * (rng.random((n, n)) < 0.05)
    L = cp.Variable((n, n))
    return cp.Problem(cp.Minimize(cp.normNuc(L) + cp.sum(cp.abs(M - L)) / np.sqrt(n)))


def _graph_denoising(n: int = 4000) -> cp.Problem:
    rng = np.random.default_rng(0)
    group = np.arange(n) % 2
    i, j = rng.integers(n, size=(2, 10 * n))
    links = (group[i] == group[j]) | (rng.random(10 * n) < 0.02)
    W = sp.coo_array((np.ones(links.sum()), (i[links], j[links])), shape=(n, n))
    measured, x = 3 * group + rng.standard_normal(n), cp.Variable(n, nonneg=True)
    roughness = cp.quad_form(x, laplacian(W + W.T).tocsr(), assume_PSD=True)
    return cp.Problem(cp.Minimize(roughness), [cp.norm2(x - measured) <= np.sqrt(n)])


def _with_defaults(model: Callable[..., cp.Problem], algorithm: str) -> Row:
    _solve(model(50))
    rows = [timed(model(), method="hpe", algorithm=algorithm) for _ in range(3)]
    return min(rows, key=lambda row: row["seconds"])


def bd_methods() -> Iterator[str]:
    """The two models of docs/methods.md, on which "auto" picks a BD method: the best of three times, at tol=1e-5."""
    for name, model in {"low rank plus sparse": _low_rank_plus_sparse, "graph denoising": _graph_denoising}.items():
        for algorithm in ("auto", "admm", "exact-bd", "tseng-bd"):  # FISTA accepts neither model
            row = _measured(partial(_with_defaults, model, algorithm))
            steps = f"{row['iterations']} iterations of {row['algorithm']}"
            yield f"{name:22}{algorithm:10}{1e3 * row['seconds']:7,.0f} ms, {steps}"


def image() -> Iterator[str]:
    """A 1024 × 1024 image, denoised."""
    row = _measured(partial(_at_size, "tv_denoise", 16))
    yield f"{row['seconds']:.1f} s, {row['iterations']} iterations, {row['peak_mb']:.0f} MB for the whole process"


def _lasso() -> Row:
    from sklearn.linear_model import Lasso

    optimum = next(case.truth for case in built_in("models") if case.name == "lasso")
    A, b = regression(np.random.default_rng(0), 500, 2000)
    weight = 0.02 * np.abs(A.T @ b).max()

    def theirs(tol: float) -> tuple[float, float]:
        began = perf_counter()
        x = Lasso(weight / len(b), fit_intercept=False, tol=tol, max_iter=10**6).fit(A, b).coef_
        return perf_counter() - began, 0.5 * np.sum((A @ x - b) ** 2) + weight * np.abs(x).sum()

    def ours(tol: float) -> tuple[float, float]:
        problem = build("lasso")
        return timed(problem, **options("hpe", tol, LIMIT))["seconds"], problem.objective.value

    def seconds(solve: Callable[[float], tuple[float, float]], accuracy: float) -> float:
        """At the loosest tolerance, in steps of √10, that truly reaches the accuracy."""
        tol = next(tol for tol in np.logspace(-1, -12, 23) if solve(tol)[1] / optimum - 1 <= accuracy)
        return median(solve(tol)[0] for _ in range(REPEATS))

    return {
        "status": cp.OPTIMAL,
        "times": {goal: (seconds(ours, goal), seconds(theirs, goal)) for goal in (1e-4, 1e-7)},
    }


def lasso() -> Iterator[str]:
    """The lasso against scikit-learn's coordinate descent, at the same true accuracy."""
    for accuracy, (ours, theirs) in _measured(_lasso)["times"].items():
        yield f"to {accuracy:.0e}: {1e3 * ours:.1f} ms against {1e3 * theirs:.1f} ms, {ours / theirs:.2f}× its time"


def _control_loop(states: int, inputs: int, horizon: int) -> Row:
    rng = np.random.default_rng(0)
    A, B = 0.99 * np.linalg.qr(rng.standard_normal((states, states)))[0], 0.3 * rng.standard_normal((states, inputs))
    now = cp.Parameter(states, value=3 * rng.standard_normal(states))
    x, u = cp.Variable((states, horizon + 1)), cp.Variable((inputs, horizon))
    cost, limits = 0, [x[:, 0] == now]
    for t in range(horizon):
        cost += cp.sum_squares(x[:, t + 1]) + 0.1 * cp.sum_squares(u[:, t])
        limits += [x[:, t + 1] == A @ x[:, t] + B @ u[:, t], cp.norm(u[:, t], "inf") <= 0.5]
    problem = cp.Problem(cp.Minimize(cost), limits)
    _solve(build("control", TINY))
    rows = [_solve(problem)]
    for _ in range(REPEATS):
        now.value = A @ now.value + B @ u.value[:, 0] + 0.05 * rng.standard_normal(states)
        rows.append(_solve(problem))
    failed = [row for row in rows if row["status"] != cp.OPTIMAL]
    return failed[0] if failed else {**rows[0], "again": median(row["seconds"] for row in rows[1:])}


def resolve() -> Iterator[str]:
    """Model-predictive control written as a loop, solved again for each new state."""
    for states, inputs, horizon in ((8, 2, 50), (12, 4, 200), (30, 10, 200)):
        row = _measured(partial(_control_loop, states, inputs, horizon))
        yield (
            f"{states} states, horizon {horizon}: cold {1e3 * row['seconds']:.0f} ms, of which set-up "
            f"{1e3 * row['set_up']:.0f}; again {1e3 * row['again']:.0f} ms, {row['again'] / row['seconds']:.2f} of it"
        )


def _recovery(n: int) -> Row:
    import hpe_model

    rng = np.random.default_rng(0)
    seen, signal, x = rng.choice(n, n // 4, replace=False), sparse_vector(rng, n, 0.03), cp.Variable(n)
    sampled = LinearOperator(
        (len(seen), n),
        matvec=lambda y: scipy.fft.dct(y, norm="ortho")[seen],
        rmatvec=lambda z: scipy.fft.idct(np.bincount(seen, z, n), norm="ortho"),
    )
    row = _solve(cp.Problem(cp.Minimize(cp.norm1(x)), [hpe_model.apply(sampled, x) == sampled @ signal]))
    return {**row, "error": np.linalg.norm(x.value - signal) / np.linalg.norm(signal)}


def operator() -> Iterator[str]:
    """A sparse signal of length 2¹⁷, from a quarter of its DCT coefficients."""
    row = _measured(partial(_recovery, 2**17))
    yield f"{row['seconds']:.1f} s, {row['iterations']} iterations, relative error {row['error']:.0e}"


def _long_sum(n: int) -> Row:
    _solve(build("control", TINY))
    x = cp.Variable(n)
    return _solve(cp.Problem(cp.Minimize(sum(cp.abs(x[k] - k) for k in range(n)))))


def long_sum() -> Iterator[str]:
    """A Python sum of scalar terms."""
    for n in (2_000, 20_000):
        yield f"{n:,} terms: set-up {_measured(partial(_long_sum, n))['set_up']:.2f} s"


def _nested_sums(n: int = 20, stages: int = 3) -> tuple[cp.Problem, dict[str, bool]]:
    """The delay of each of n lines after some stages. Every entry of a sum refers to the whole vector before it."""
    loads = np.random.default_rng(5).uniform(1, 5, (stages, n))
    size, delay = cp.Variable((stages, n), pos=True), np.ones(n)
    for stage in range(stages):
        delay = 1.1 * (delay + loads[stage] / size[stage])
    return cp.Problem(cp.Minimize(cp.max(delay)), [cp.prod(size) <= 2]), {"gp": True}


def _product_by_entries(n: int = 20, rank: int = 16) -> tuple[cp.Problem, dict[str, bool]]:
    """A Hermitian product that is read entry by entry, as libraries for quantum information write partial traces."""
    rng = np.random.default_rng(0)
    V, C = np.linalg.qr(rng.standard_normal((n, rank)))[0], rng.standard_normal((n, n))
    X, Y = cp.Variable((rank, rank), hermitian=True), cp.Variable((n, n), complex=True)
    lifted = V @ X @ V.T
    entries = cp.bmat([[lifted[i, j] for j in range(n)] for i in range(n)])
    energy = cp.sum(cp.multiply(C + C.T, cp.real(Y)))
    return cp.Problem(cp.Minimize(energy + cp.sum_squares(X)), [entries == Y]), {}


def _against(model: Callable[[], tuple[cp.Problem, dict[str, bool]]], peer: str) -> Row:
    _solve(build("control", TINY))
    (ours, given), (theirs, _) = model(), model()
    row = timed(ours, **options("hpe", ACCURACY, LIMIT), **given)
    row["peer"] = timed(theirs, **options(peer, ACCURACY, LIMIT), **given)["seconds"]
    return row | {"error": abs(ours.value / theirs.value - 1)}


def shared_subtrees() -> Iterator[str]:
    """Models in which many paths lead to one node."""
    for model, peer in ((_nested_sums, "CLARABEL"), (_product_by_entries, "SCS")):
        row = _measured(partial(_against, model, peer))
        times = f"{row['seconds']:.2f} s against {row['peer']:.2f} s for {peer}"
        yield f"{model.__name__[1:]:20}{times}, and the values differ by {row['error']:.0e}"


def _matrix_equation(n: int) -> Row:
    rng, Z = np.random.default_rng(0), cp.Variable((n, n))
    C, D = rng.standard_normal((2, n // 2, n))
    return _solve(cp.Problem(cp.Minimize(cp.sum_squares(Z)), [C @ Z == D]))


def matrix_equation() -> Iterator[str]:
    """C @ Z == D with a 1,500 × 1,500 variable, whose Kronecker matrix would take 20 GB."""
    row = _measured(partial(_matrix_equation, 1500))
    yield f"{row['seconds']:.1f} s, {row['iterations']} iterations, {row['peak_mb']:.0f} MB for the whole process"


FIRST_SOLVE = """
from time import perf_counter
began = perf_counter()
import cvxpy as cp
with_cvxpy = perf_counter()
import hpe_model
imported = perf_counter()
import numpy as np
rng, x, t = np.random.default_rng(0), cp.Variable(300), cp.Variable(300)
signal = np.repeat(rng.uniform(1, 3, 10), 30) + 0.3 * rng.standard_normal(300)
problem = cp.Problem(cp.Minimize(cp.sum(t) + cp.tv(x)), [cp.PowCone3D(t, np.ones(300), x - signal, 2 / 3)])
built = perf_counter()
problem.solve(method="hpe")
solved = perf_counter()
assert problem.status == "optimal"
print(with_cvxpy - began, imported - with_cvxpy, solved - built)
"""


def imports() -> Iterator[str]:
    """In a fresh process: the import, and the first solve of 600 variables with total variation and power cones."""
    runs = [subprocess.check_output([sys.executable, "-c", FIRST_SOLVE]).split() for _ in range(REPEATS)]
    theirs, ours, solve = 1e3 * np.median(np.array(runs, float), axis=0)
    yield (
        f"import hpe_model {ours:.0f} ms and first solve {solve:.0f} ms, "
        f"together {(ours + solve) / theirs:.2f} of import cvxpy ({theirs:.0f} ms)"
    )


def _two_solves(name: str) -> Row:
    def seconds(threads: int) -> float:
        problems = [build(name), build(name)]
        with ThreadPoolExecutor(threads) as pool:
            began = perf_counter()
            rows = list(pool.map(_solve, problems))
            elapsed = perf_counter() - began
        return elapsed if all(row["status"] == cp.OPTIMAL for row in rows) else inf

    _solve(build(name, TINY))
    in_turn, together = np.min([[seconds(1), seconds(2)] for _ in range(3)], axis=0)
    return {"status": cp.OPTIMAL if max(in_turn, together) < inf else "unsolved", "times": (in_turn, together)}


def threads() -> Iterator[str]:
    """Two solves of a model in two threads, against one after the other: the best of three times."""
    for name in THREADED:
        in_turn, together = _measured(partial(_two_solves, name))["times"]
        yield f"{name:22}{1e3 * together:7,.0f} ms against {1e3 * in_turn:7,.0f} ms, {in_turn / together:.2f}× as fast"


STUDIES = {
    study.__name__: study
    for study in (
        *(methods, bd_methods, scaling, image, lasso, resolve),
        *(operator, long_sum, shared_subtrees, matrix_equation, imports, threads),
    )
}
