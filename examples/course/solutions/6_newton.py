# %% [markdown]
# # Solutions to lesson 6
#
# The lesson's step is in `paper/steps/newton.py` too. The solver supplies the solution.

# %%
import numpy as np

import hpe_model as hm
from hpe_solvers.paper.steps.newton import NewtonHpe, ProxProblem

rng, m, n = np.random.default_rng(0), 40, 60
A = rng.standard_normal((m, n)) / m**0.5
data, weight = A[:, :5] @ [2, -1, 1, -2, 1] + 0.05 * rng.standard_normal(m), 0.1
K, b = np.vstack([A, np.eye(n)]), np.r_[-data, np.zeros(n)]


def prox(v):
    return np.r_[v[:m] / 2, v[m:] - np.clip(v[m:], -weight, weight)]


def jacobian(v):
    return np.diag(np.r_[np.full(m, 0.5), np.abs(v[m:]) > weight])


def solution(data):
    y = hm.Variable(n)
    hm.Problem(hm.Minimize(0.5 * hm.sum_squares(A @ y - data) + weight * hm.norm1(y))).solve(tol=1e-10)
    return y.value


def step(z, lam):
    return NewtonHpe(lam, sigma=0.9).step(ProxProblem(K, b, prox, jacobian), z, z)


y = solution(data)
exact = np.r_[y, A @ y - data, A.T @ (data - A @ y)]
near = exact + 1e-4 * rng.standard_normal(len(exact))

# %% [markdown]
# ## Exercise 1: the error of (8)
#
# The error is $\lambda$ times what the linearisation misses. From zero the step crosses kinks, so only a short one
# passes. Near the solution it crosses none, and the error is rounding for each $\lambda$.


# %%
def relative_error(z, lam):
    found = step(z, lam)
    return np.linalg.norm(lam * found.v_tilde + found.z_tilde - z) / np.linalg.norm(found.z_tilde - z)


far, close = ([relative_error(z, lam) for lam in (0.01, 1, 100, 1e4)] for z in (0 * exact, near))
print("From zero:", np.round(far, 2), "From near the solution:", np.round(close, 6))
assert far[0] < 0.9 < far[-1] and max(close) < 1e-4

# %% [markdown]
# ## Exercise 2: the step on the support
#
# Without the proximal term the second equation is $(I - J) K \, dy - J \, dx = \mathrm{prox}(a + x) - a$. For an entry
# with $J = 0$ it sets $y_j = 0$. For one with $J = 1$ it sets $x_j = \pm 0.1$. The rows of $A$ give $x = Ay - $ data.
# On the support $S$, the equation $K^\top x = 0$ is then $A_S^\top (A_S y_S - \mathrm{data}) \pm 0.1 = 0$. Its order is
# the size of the support, however many unknowns the lasso has. The solver factors only this system.

# %%
v = (K @ near[:n] + b + near[n:])[m:]
S = np.abs(v) > weight
on_support = np.zeros(n)
on_support[S] = np.linalg.solve(A[:, S].T @ A[:, S], A[:, S].T @ data - weight * np.sign(v[S]))
print(f"The system has order {S.sum()}, and not {len(exact)}.")
assert np.allclose(step(near, 1e8).z_tilde[:n], on_support) and np.allclose(on_support, y, atol=1e-7)

# %% [markdown]
# ## Exercise 3: the derivative of the solution
#
# Differentiate $K^\top x = 0$ and $u = \mathrm{prox}(u + x)$, with $u = Ky + b$. That gives $K^\top dx = 0$ and
# $(I - J)(K \, dy + db) - J \, dx = 0$, whose matrix is Newton's with $\lambda = \infty$.

# %%
J, change = jacobian(K @ y + b + exact[n:]), rng.standard_normal(m)
G, db = np.eye(m + n) - J, np.r_[-change, np.zeros(n)]
dy = np.linalg.solve(np.block([[np.zeros((n, n)), K.T], [G @ K, -J]]), np.r_[np.zeros(n), -G @ db])[:n]
assert np.allclose(dy, (solution(data + 1e-4 * change) - solution(data - 1e-4 * change)) / 2e-4, atol=1e-4)
