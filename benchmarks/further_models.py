"""More models, after CVXPY's gallery and the textbooks, in the spellings that their users choose."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from models import Builder, correlated_design, regression, sides, sparse_vector, steps
from numpy.random import Generator

FURTHER: dict[str, Builder] = {}


def model(builder: Builder) -> Builder:
    FURTHER[builder.__name__] = builder
    return builder


def returns(rng: Generator, days: int, assets: int) -> np.ndarray:
    """Daily returns with a few common factors and heavy tails."""
    common = rng.standard_t(5, (days, 5)) @ rng.normal(0.3, 0.5, (5, assets))
    return 0.01 * (common + rng.standard_t(5, (days, assets))) + rng.normal(5e-4, 5e-4, assets)


@model
def elastic_net(rng: Generator, size: float) -> cp.Problem:
    X, y = regression(rng, *sides(size, 1000, 1500))
    beta, alpha = cp.Variable(X.shape[1]), cp.Parameter(nonneg=True, value=0.2)
    penalty = 0.7 * cp.norm(beta, 1) + 0.15 * cp.norm(beta, 2) ** 2
    return cp.Problem(cp.Minimize(cp.norm2(X @ beta - y) ** 2 / (2 * len(y)) + alpha * penalty))


@model
def multi_task(rng: Generator, size: float) -> cp.Problem:
    m, n = sides(size, 200, 400)
    X = correlated_design(rng, m, n)
    Y = X @ (sparse_vector(rng, n)[:, None] * rng.standard_normal((n, 10))) + rng.standard_normal((m, 10))
    W = cp.Variable((n, 10))
    weight = 0.05 * np.linalg.norm(X.T @ Y, axis=1).max()
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(X @ W - Y) + weight * cp.sum(cp.norm(W, 2, axis=1))))


@model
def multinomial(rng: Generator, size: float) -> cp.Problem:
    m, n = sides(size, 1500, 60)
    X = correlated_design(rng, m, n)
    classes = np.argmax(0.3 * X @ rng.standard_normal((n, 6)) + rng.gumbel(size=(m, 6)), axis=1)
    W, bias = cp.Variable((n, 6)), cp.Variable((1, 6))
    scores = X @ W + bias
    likelihood = cp.sum(cp.multiply(np.eye(6)[classes], scores)) - cp.sum(cp.log_sum_exp(scores, axis=1))
    return cp.Problem(cp.Maximize(likelihood / m - 0.005 * cp.norm1(W)))


@model
def poisson_regression(rng: Generator, size: float) -> cp.Problem:
    m, n = sides(size, 3000, 200)
    X = correlated_design(rng, m, n)
    counts = rng.poisson(np.exp(1 + 0.15 * X @ sparse_vector(rng, n)))
    beta, intercept = cp.Variable(n), cp.Variable()
    rate = X @ beta + intercept
    return cp.Problem(cp.Minimize(cp.sum(cp.exp(rate) - cp.multiply(counts, rate)) / m + 0.02 * cp.norm1(beta)))


@model
def square_root_lasso(rng: Generator, size: float) -> cp.Problem:
    X, y = regression(rng, *sides(size, 500, 1500))
    beta = cp.Variable(X.shape[1])
    weight = 0.1 * np.abs(X.T @ y).max() / np.linalg.norm(y)
    return cp.Problem(cp.Minimize(cp.norm(y - X @ beta) + weight * cp.norm(beta, 1)))


@model
def trend_filter(rng: Generator, size: float) -> cp.Problem:
    n = round(20_000 * size)
    series = np.cumsum(steps(rng, n, max(2, n // 200))) / 500 + rng.standard_normal(n)
    trend = cp.Variable(n)
    second = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n))
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(series - trend) + 50 * cp.norm(second @ trend, 1)))


@model
def isotonic_regression(rng: Generator, size: float) -> cp.Problem:
    n = round(100_000 * size)
    observed = np.log1p(np.linspace(0, 20, n)) + 0.5 * rng.standard_normal(n)
    fit = cp.Variable(n)
    return cp.Problem(cp.Minimize(cp.sum_squares(fit - observed)), [cp.diff(fit) >= 0])


@model
def minimax_fit(rng: Generator, size: float) -> cp.Problem:
    m, n = sides(size, 4000, 150)
    X = correlated_design(rng, m, n)
    y = X @ rng.standard_normal(n) + rng.uniform(-1, 1, m)
    beta = cp.Variable(n)
    return cp.Problem(cp.Minimize(cp.max(cp.abs(X @ beta - y))))


@model
def cvar_portfolio(rng: Generator, size: float) -> cp.Problem:
    days, assets = sides(size, 4000, 200)
    R = returns(rng, days, assets)
    w, at_risk = cp.Variable(assets, nonneg=True), cp.Variable()
    cvar = at_risk + cp.sum(cp.pos(-R @ w - at_risk)) / (0.05 * days)
    return cp.Problem(cp.Minimize(cvar), [cp.sum(w) == 1, R.mean(axis=0) @ w >= np.median(R.mean(axis=0))])


@model
def markowitz(rng: Generator, size: float) -> cp.Problem:
    days, assets = sides(size, 2000, 1200)
    R = 15 * returns(rng, days, assets)
    w = cp.Variable(assets)
    utility = R.mean(axis=0) @ w - 2 * cp.quad_form(w, cp.psd_wrap(np.cov(R.T)))
    return cp.Problem(cp.Maximize(utility), [cp.sum(w) == 1, cp.norm(w, 1) <= 1.6])


@model
def kelly_betting(rng: Generator, size: float) -> cp.Problem:
    outcomes, bets = sides(size, 3000, 150)
    payoffs = np.exp(8 * returns(rng, outcomes, bets))
    stakes = cp.Variable(bets)
    growth = rng.dirichlet(np.full(outcomes, 5.0)) @ cp.log(payoffs @ stakes)
    return cp.Problem(cp.Maximize(growth), [cp.sum(stakes) == 1, stakes >= 0])


@model
def max_cut(rng: Generator, size: float) -> cp.Problem:
    (n,) = sides(size, 200)
    edges = np.triu(rng.random((n, n)) < 0.1, 1).astype(float)
    laplacian = np.diag((edges + edges.T).sum(axis=1)) - edges - edges.T
    X = cp.Variable((n, n), symmetric=True)
    return cp.Problem(cp.Maximize(cp.trace(laplacian @ X) / 4), [X >> 0, cp.diag(X) == 1])
