"""Loops of other kinds than the everyday ones: paths, warm LPs, larger controllers, and awkward parameters."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
from everyday_models import STEPS, LoopBuilder, Parametric, daily_returns, weather
from numpy.random import Generator

FURTHER_LOOPS: dict[str, LoopBuilder] = {}


def loop(builder: LoopBuilder) -> LoopBuilder:
    FURTHER_LOOPS[builder.__name__] = builder
    return builder


def following(values: dict[cp.Parameter, np.ndarray]) -> Callable[[int], None]:
    def advance(k: int) -> None:
        for parameter, sequence in values.items():
            parameter.value = sequence[k]

    return advance


def drifting(rng: Generator, count: int) -> np.ndarray:
    return np.column_stack([weather(rng, STEPS, 0.9) for _ in range(count)])


@loop
def lasso_path(rng: Generator) -> Parametric:
    """QP: 200 correlated features and 80 samples, from an empty model to a dense one."""
    A = rng.standard_normal((80, 200))
    A[:, 1:] += 0.7 * A[:, :-1]
    b = A[:, ::20] @ rng.normal(0, 2, 10) + rng.standard_normal(80)
    x, penalty = cp.Variable(200), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) / 2 + penalty * cp.norm1(x)))
    return problem, following({penalty: np.abs(A.T @ b).max() * np.geomspace(0.95, 0.01, STEPS)})


@loop
def efficient_frontier(rng: Generator) -> Parametric:
    """QP: a long-only portfolio of 60 assets, for a growing aversion to risk."""
    returns, w, aversion = daily_returns(rng, 500, 60), cp.Variable(60, nonneg=True), cp.Parameter(nonneg=True)
    utility = 252 * (returns.mean(axis=0) @ w - aversion * cp.quad_form(w, np.cov(returns.T)))
    return cp.Problem(cp.Maximize(utility), [cp.sum(w) == 1]), following({aversion: np.geomspace(0.1, 300, STEPS)})


@loop
def cross_validation(rng: Generator) -> Parametric:
    """QP: a robust lasso, in which weights of zero leave out one fold after another."""
    A = rng.standard_normal((100, 15))
    b = A[:, :4].sum(axis=1) + rng.standard_t(3, 100)
    x, kept, penalty = cp.Variable(15), cp.Parameter(100, nonneg=True), cp.Parameter(nonneg=True)
    steps = np.arange(STEPS)
    values = {kept: 1.0 * (np.arange(100) % 5 != steps[:, None] % 5), penalty: 3.0 * (steps // 5)}
    return cp.Problem(cp.Minimize(kept @ cp.huber(A @ x - b) + penalty * cp.norm1(x))), following(values)


@loop
def capped_polynomial(rng: Generator) -> Parametric:
    """QP with nearly dependent columns: a polynomial of degree six that stays below a cap."""
    times, x, seen = np.linspace(1, 3, 60), cp.Variable(7), cp.Parameter(60)
    curve = np.vander(times, 7) @ x
    problem = cp.Problem(cp.Minimize(cp.sum_squares(curve - seen)), [curve <= 0.8])
    return problem, following({seen: np.sin(2 * times) + 0.1 * rng.standard_normal((STEPS, 60))})


@loop
def thrust_allocation(rng: Generator) -> Parametric:
    """QP whose optimum is often zero: eight bounded thrusters come as near as they can to a commanded force."""
    thrust, command = cp.Variable(8), cp.Parameter(4)
    miss = rng.standard_normal((4, 8)) @ thrust - command
    problem = cp.Problem(cp.Minimize(cp.sum_squares(miss)), [cp.abs(thrust) <= 1])
    return problem, following({command: 3 * rng.standard_normal((STEPS, 4))})


@loop
def plant_mpc(rng: Generator) -> Parametric:
    """QP: predictive control of 12 states by 4 bounded inputs over 30 steps."""
    A, B = np.eye(12) + 0.1 * rng.standard_normal((12, 12)), 0.3 * rng.standard_normal((12, 4))
    A /= np.abs(np.linalg.eigvals(A)).max()
    x, u, measured = cp.Variable((12, 31)), cp.Variable((4, 30)), cp.Parameter(12)
    constraints = [x[:, 0] == measured, x[:, 1:] == A @ x[:, :-1] + B @ u, cp.abs(u) <= 0.5]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) + 0.1 * cp.sum_squares(u)), constraints)
    return problem, following({measured: drifting(rng, 12)})


@loop
def production_plan(rng: Generator) -> Parametric:
    """LP: 60 products from 30 materials, as prices and stocks drift."""
    recipes = rng.random((30, 60)) * (rng.random((30, 60)) < 0.4)
    made, prices, stocks = cp.Variable(60, nonneg=True), cp.Parameter(60), cp.Parameter(30)
    problem = cp.Problem(cp.Maximize(prices @ made), [recipes @ made <= stocks, made <= 40])
    usual = {prices: rng.uniform(1, 5, 60), stocks: 10 * recipes.sum(axis=1)}
    return problem, following({each: mean * (1 + 0.05 * drifting(rng, len(mean))) for each, mean in usual.items()})


@loop
def rolling_dispatch(rng: Generator) -> Parametric:
    """LP: ten plants with limited ramps meet the load of the next 24 hours."""
    costs, capacity, hours = rng.uniform(10, 90, 10), rng.uniform(50, 200, (10, 1)), np.arange(24 + STEPS)
    loads = capacity.sum() * (0.55 + 0.2 * np.sin(hours * np.pi / 12) + 0.04 * weather(rng, len(hours), 0.8))
    power, load = cp.Variable((10, 24), nonneg=True), cp.Parameter(24)
    limits = [power <= capacity, cp.abs(cp.diff(power, axis=1)) <= 0.3 * capacity, cp.sum(power, axis=0) == load]
    windows = np.lib.stride_tricks.sliding_window_view(loads, 24)
    return cp.Problem(cp.Minimize(cp.sum(costs @ power)), limits), following({load: windows})


@loop
def rolling_cvar(rng: Generator) -> Parametric:
    """LP whose whole matrix changes: the least expected shortfall of 30 assets over the last 250 days."""
    history, past = 100 * daily_returns(rng, 250 + STEPS, 30), cp.Parameter((250, 30))
    w, level = cp.Variable(30, nonneg=True), cp.Variable()
    shortfall = level + cp.sum(cp.pos(-past @ w - level)) / (0.05 * 250)
    windows = np.array([history[k : k + 250] for k in range(STEPS)])
    return cp.Problem(cp.Minimize(shortfall), [cp.sum(w) == 1, w <= 0.2]), following({past: windows})


@loop
def fading_channels(rng: Generator) -> Parametric:
    """Exponential cones: power for 32 channels whose gains are new at each step."""
    power, gains = cp.Variable(32, nonneg=True), cp.Parameter(32, pos=True)
    problem = cp.Problem(cp.Maximize(cp.sum(cp.log(1 + cp.multiply(gains, power)))), [cp.sum(power) <= 10])
    return problem, following({gains: 0.01 + rng.exponential(1, (STEPS, 32))})
