"""A forward and a backward pass in PyTorch: our layer against cvxpylayers, with diffcp and with Moreau.

python benchmarks/layers.py    # after pip install ".[torch]" cvxpylayers diffcp moreau

Each time is the median of three passes on new inputs, after one that compiles. The error is that of the gradient along
a random direction, relative to central differences of Clarabel's solutions. Each entry runs in a process of its own.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial

import cvxpy as cp
import numpy as np
from isolation import Row, isolated, peak_mb

Model = tuple[cp.Problem, cp.Variable, dict[cp.Parameter, np.ndarray]]
STEP, DRIFT, PASSES = 1e-4, 0.02, 3


def quadratic_programs(rng: np.random.Generator, n: int, count: int) -> Model:
    x, q, G, h = cp.Variable(n), cp.Parameter(n), cp.Parameter((n, n)), cp.Parameter(n)
    values = {q: 3 * rng.standard_normal((count, n)), G: rng.standard_normal((n, n)), h: rng.uniform(1, 2, (count, n))}
    return cp.Problem(cp.Minimize(cp.sum_squares(x) / 2 + q @ x), [G @ x <= h]), x, values


def capped_softmax(rng: np.random.Generator) -> Model:
    p, logits = cp.Variable(100), cp.Parameter(100)
    problem = cp.Problem(cp.Maximize(logits @ p + cp.sum(cp.entr(p))), [cp.sum(p) == 1, p <= 0.02])
    return problem, p, {logits: rng.standard_normal((32, 100))}


def lasso(rng: np.random.Generator) -> Model:
    A, x, b, penalty = rng.standard_normal((200, 1000)), cp.Variable(1000), cp.Parameter(200), cp.Parameter(nonneg=True)
    targets = rng.standard_normal((2, 10)) @ A[:, :10].T + 0.1 * rng.standard_normal((2, 200))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) / 2 + penalty * cp.norm1(x)))
    return problem, x, {b: targets, penalty: np.array(20.0)}


def denoising(rng: np.random.Generator) -> Model:
    U, noisy, weight = cp.Variable((64, 64)), cp.Parameter((64, 64)), cp.Parameter(nonneg=True)
    images = np.kron(rng.random((2, 4, 4)), np.ones((16, 16))) + 0.1 * rng.standard_normal((2, 64, 64))
    variation = sum(cp.sum(cp.abs(cp.diff(U, axis=axis))) for axis in (0, 1))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(U - noisy) + weight * variation))
    return problem, U, {noisy: images, weight: np.array(0.08)}


MODELS: dict[str, Callable[[np.random.Generator], Model]] = {
    "128 QPs in 8 variables": partial(quadratic_programs, n=8, count=128),
    "32 QPs in 50 variables": partial(quadratic_programs, n=50, count=32),
    "32 capped softmaxes of 100": capped_softmax,
    "2 lassos, 200 x 1,000": lasso,
    "2 images, 64 x 64": denoising,
}


def trial(name: str) -> tuple[Model, np.ndarray, list[np.ndarray]]:
    """The model, the loss's weights on each member's solution, and a direction for each parameter."""
    _, x, values = model = MODELS[name](rng := np.random.default_rng(0))
    count = len(next(iter(values.values())))
    return model, rng.standard_normal((count, *x.shape)), [v * rng.choice([-1, 1], v.shape) for v in values.values()]


def reference(name: str) -> float:
    ((problem, x, values), weights, directions), slope = trial(name), 0.0
    for step in (STEP, -STEP):
        for k, weight in enumerate(weights):
            for (parameter, value), direction in zip(values.items(), directions, strict=True):
                parameter.value = (value + step * direction)[k if value.ndim > parameter.ndim else ...]
            problem.solve("CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12, max_step_fraction=0.5)
            slope += np.vdot(weight, x.value) / (2 * step)
    return slope


def measure(name: str, solver: str) -> Row:
    import torch

    (problem, x, values), weights, directions = trial(name)
    if solver == "HPE":
        from hpe_model.torch import Layer

        layer = Layer(problem, list(values), [x])
    else:
        from cvxpylayers.torch import CvxpyLayer

        layer = CvxpyLayer(problem, list(values), [x], solver=solver)
    times = []
    for k in range(PASSES, -1, -1):
        moved = [value + k * DRIFT * direction for value, direction in zip(values.values(), directions, strict=True)]
        inputs, began = [torch.tensor(each, requires_grad=True) for each in moved], time.perf_counter()
        (layer(*inputs)[0] * torch.tensor(weights)).sum().backward()
        times.append(time.perf_counter() - began)
    slope = sum(np.vdot(each.grad.numpy(), direction) for each, direction in zip(inputs, directions, strict=True))
    return {"seconds": np.median(times[1:]), "first": times[0], "slope": slope, "memory": peak_mb()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", default="", help="the models whose names hold this text")
    parser.add_argument("--limit", type=float, default=300, help="seconds for each entry")
    options = parser.parse_args()
    print("| Batch | Layer | Seconds | First pass | Peak MB | Error |\n|---|---|--:|--:|--:|--:|")
    for name in (name for name in MODELS if options.only in name):
        truth = reference(name)
        for solver in ("HPE", "DIFFCP", "MOREAU"):
            row = isolated(partial(measure, name, solver), options.limit)
            if "status" not in row:
                error = abs(row["slope"] / truth - 1)
                row["status"] = f"{row['seconds']:.3f} | {row['first']:.3f} | {row['memory']:.0f} | {error:.0e}"
            print(f"| {name} | {solver} | {row['status']} |", flush=True)


if __name__ == "__main__":
    main()
