"""Measurements beside the race. Each study yields the lines of its report."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from math import inf
from statistics import median
from time import perf_counter

import cvxpy as cp
import numpy as np
import scipy.fft
from cases import TINY, build, built_in
from further_models import FURTHER
from isolation import Row, isolated
from judge import ACCURACY, options, timed
from models import MODELS, regression, sparse_vector
from scipy.sparse.linalg import LinearOperator

LIMIT = 120.0
ALGORITHMS = ("auto", "admm", "fista", "exact-bd", "tseng-bd")
# The sparse, signal and image models, whose linear algebra grows about as the data does.
SCALED = ("sparse_lasso", "tv_signal", "deconvolution", "tv_denoise", "tv_inpaint", "transport", "control")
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
    """Growth at ten times the size."""
    yield f"{'problem':16}{'seconds':>16}{'iterations':>14}{'set-up':>9}{'iteration':>11}{'MB added':>14}"
    for name in SCALED:
        small, large = (_measured(partial(_at_size, name, size)) for size in (1, 10))
        set_up, iteration = (large[key] / small[key] for key in ("set_up", "iteration"))
        yield (
            f"{name:16}{small['seconds']:8.3f} →{large['seconds']:6.2f}{small['iterations']:7} →{large['iterations']:5}"
            f"{set_up:8.1f}×{iteration:10.1f}×{small['added_mb']:7.0f} →{large['added_mb']:5.0f}"
        )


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
    """Every method on every model: the better of two times in ms, or `>` for over three times the best."""
    yield f"{'problem':22}" + "".join(f"{algorithm:>10}" for algorithm in ALGORITHMS) + f"{'auto/best':>11}"
    for name in MODELS | FURTHER:
        times = _measured(partial(_by_method, name))["times"]
        cells = {algorithm: f"{1e3 * seconds:.0f}" if seconds < inf else ">" for algorithm, seconds in times.items()}
        row = "".join(f"{cells.get(algorithm, '-'):>10}" for algorithm in ALGORITHMS)
        yield f"{name:22}{row}{times['auto'] / min(times.values()):11.2f}"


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


def _matrix_equation(n: int) -> Row:
    rng, Z = np.random.default_rng(0), cp.Variable((n, n))
    C, D = rng.standard_normal((2, n // 2, n))
    return _solve(cp.Problem(cp.Minimize(cp.sum_squares(Z)), [C @ Z == D]))


def matrix_equation() -> Iterator[str]:
    """C @ Z == D with a 1,500 × 1,500 variable, whose Kronecker matrix would take 20 GB."""
    row = _measured(partial(_matrix_equation, 1500))
    yield f"{row['seconds']:.1f} s, {row['iterations']} iterations, {row['peak_mb']:.0f} MB for the whole process"


def imports() -> Iterator[str]:
    """What `import hpe_model` adds to `import cvxpy`."""
    code = "import cvxpy, time; began = time.perf_counter(); import hpe_model; print(time.perf_counter() - began)"
    yield f"{median(float(subprocess.check_output([sys.executable, '-c', code])) for _ in range(3)):.3f} s"


STUDIES = {
    study.__name__: study
    for study in (methods, scaling, image, lasso, resolve, operator, long_sum, matrix_equation, imports)
}
