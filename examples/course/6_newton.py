# %% [markdown]
# # 6. The Newton step as an HPE step
#
# The methods of lessons 3 and 4 take cheap steps, whose length (26) limits. The HPE method itself sets no limit on
# $\lambda$: any pair that passes (8) will do, however it was found. This lesson finds the pair by Newton's method.
#
# The model is a lasso, written as $\min g(Ky + b)$. Here $K$ is $A$ stacked on the identity, and
# $g(u_1, u_2) = \lVert u_1 \rVert^2 / 2 + 0.1 \lVert u_2 \rVert_1$. With $z = (y, x)$, a solution is a zero of
#
# $$T(z) = \left( K^\top x, \; \partial g^*(x) - Ky - b \right) .$$
#
# ## The derivative of a prox
#
# By lesson 1, $x \in \partial g(u)$ says the same as $u = \mathrm{prox}(u + x)$. That turns an inclusion into an
# equation. A prox has kinks, but it has a Jacobian $J$ almost everywhere, which is symmetric with eigenvalues in
# $[0, 1]$. Newton's method with such a Jacobian is called **semismooth**. For soft thresholding, $J$ is 0 on the
# entries that are set to zero, and 1 on the others, so it is a guess of the solution's support.

# %%
import matplotlib.pyplot as plt
import numpy as np

rng, m, n = np.random.default_rng(0), 40, 60
A = rng.standard_normal((m, n)) / m**0.5
data, weight = A[:, :5] @ [2, -1, 1, -2, 1] + 0.05 * rng.standard_normal(m), 0.1
K, b = np.vstack([A, np.eye(n)]), np.r_[-data, np.zeros(n)]


def prox(v):
    return np.r_[v[:m] / 2, v[m:] - np.clip(v[m:], -weight, weight)]


def jacobian(v):
    return np.diag(np.r_[np.full(m, 0.5), np.abs(v[m:]) > weight])


v, dv = rng.standard_normal((2, m + n))
assert np.allclose((prox(v + 1e-7 * dv) - prox(v)) / 1e-7, jacobian(v) @ dv, atol=1e-6)

# %% [markdown]
# ## One step
#
# The exact proximal point from the centre $(y_0, x_0)$ solves
#
# $$K^\top x + (y - y_0)/\lambda = 0, \qquad a = \mathrm{prox}(a + x), \qquad a = Ky + b - (x - x_0)/\lambda .$$
#
# Take one Newton step on these equations. One more prox then gives $u$ and $\tilde x \in \partial g(u)$. So
# $\tilde v = (K^\top \tilde x, \; u - Ky - b)$ is in $T(\tilde z)$ for $\tilde z = (y, \tilde x)$, with ε = 0, whether
# the step was good or not. Only the inequality of (8) remains to be tested.


# %%
def newton_step(z, lam):
    """z̃, ṽ, and the relative error of (8)."""
    y, x = z[:n], z[n:]
    a = K @ y + b
    J = jacobian(a + x)
    G = np.eye(m + n) - J
    matrix = np.block([[np.eye(n) / lam, K.T], [G @ K, -G / lam - J]])
    y, x = np.split(z - np.linalg.solve(matrix, np.r_[K.T @ x, a - prox(a + x)]), [n])
    v = K @ y + b - (x - z[n:]) / lam + x
    u = prox(v)
    z_tilde, v_tilde = np.r_[y, v - u], np.r_[K.T @ (v - u), u - K @ y - b]
    return z_tilde, v_tilde, np.linalg.norm(lam * v_tilde + z_tilde - z) / np.linalg.norm(z_tilde - z)


# %% [markdown]
# ## Let (8) choose the step size
#
# If the step passes, make the extragradient move and try a larger $\lambda$. If it fails, stay and try a smaller one.
# Every accepted step is an HPE step, so it brings $z$ nearer to each solution. Far from the solution the support
# changes within a step, and (8) holds $\lambda$ down. Once the support is right the equations are linear, Newton's step
# is exact, and $\lambda$ grows without limit.

# %%
z, lam, sigma, history = np.zeros(n + m + n), 1.0, 0.9, []
for _ in range(100):
    z_tilde, v_tilde, error = newton_step(z, lam)
    history.append((lam, np.linalg.norm(v_tilde), error <= sigma))
    if np.linalg.norm(v_tilde) < 1e-11:
        break
    z, lam = (z - lam * v_tilde, 4 * lam) if error <= sigma else (z, lam / 4)

sizes, residuals, is_accepted = map(np.array, zip(*history, strict=True))
print(f"{len(history)} steps, of which {is_accepted.sum()} passed (8), reach a residual of {residuals[-1]:.0e}.")
assert residuals[-1] < 1e-11

figure, panels = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for axes, values, name in zip(panels, (sizes, residuals), ("step size λ", "residual ‖v‖"), strict=True):
    axes.semilogy(np.flatnonzero(is_accepted), values[is_accepted], "o-", label="accepted")
    axes.semilogy(np.flatnonzero(~is_accepted), values[~is_accepted], "x", label="rejected")
    axes.set(xlabel="Newton step", ylabel=name)
panels[0].legend()
figure.savefig("6_newton.png")

# %% [markdown]
# Each step solves a linear system, and most of them are spent on finding the support. Splitting finds it more cheaply.
# So the solver's Newton engine starts from a point that splitting has reached, with $\lambda = 10^6$ at once.
#
# ## Exercises
#
# 1. Measure the relative error of (8) from $z = 0$ for several $\lambda$. Then do so from a point near the solution.
# 2. Let $\lambda \to \infty$. Show that the step sets $y$ to zero off the guessed support, and solves a least-squares
#    problem on it. How large is the system that must be factored?
# 3. The same matrix differentiates the solution. Find the derivative of $y$ along a change of the data, and compare it
#    with a difference quotient.
#
# [Worked solutions](solutions/6_newton.py)
