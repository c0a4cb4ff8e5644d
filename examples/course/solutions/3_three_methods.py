# %% [markdown]
# # Solutions to lesson 3

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np

import hpe_model as hm

n = 60
signal = np.repeat([0.0, 2.0, 0.5, 3.0, 0.0], n // 5)
G = np.exp(-((np.arange(n)[:, None] - np.arange(n)) ** 2) / 2) / 2.5
data = G @ signal + 0.1 * np.random.default_rng(0).standard_normal(n)
u = hm.Variable(n)


def model(loss, blur=G):
    return hm.Problem(hm.Minimize(loss(blur @ u - data) + 0.2 * hm.tv(u)), [u >= 0])


def half_square(residual):
    return 0.5 * hm.sum_squares(residual)


# %% [markdown]
# ## Exercise 1: the splitting of exact BD-HPE
#
# Let $D$ be the matrix of differences. Then $K$ is $G$ stacked on $D$, and $b$ is minus the data followed by zeros.
# With $g(s_1, s_2) = \lVert s_1 \rVert^2 / 2 + 0.2 \lVert s_2 \rVert_1$, the conjugate $g^*(x_1, x_2)$ is
# $\lVert x_1 \rVert^2 / 2$ plus the indicator of $\lVert x_2 \rVert_\infty \le 0.2$. So the resolvent of
# $A = \partial g^*$ divides the first part by $1 + \lambda$, and clips the second to $[-0.2, 0.2]$. Finally, $h$ is the
# indicator of $y \ge 0$.

# %%
P, rng = hm.inclusion(model(half_square), "exact-bd"), np.random.default_rng(1)
K, b = np.vstack([G, np.diff(np.eye(n), axis=0)]), np.r_[-data, np.zeros(n - 1)]
x, y, lam = rng.standard_normal(2 * n - 1), rng.standard_normal(n), 0.7
assert np.allclose(P.F_x(x, y), -K @ y - b) and np.allclose(P.F_y(x, y), K.T @ x)
assert np.allclose(P.A.resolve(x, lam)[0], np.r_[x[:n] / (1 + lam), np.clip(x[n:], -0.2, 0.2)])
assert np.allclose(P.B.resolve(y, lam)[0], np.maximum(y, 0))

# %% [markdown]
# ## Exercise 2: without the correction
#
# The loop is then the Arrow–Hurwicz method, which the paper's theorems do not cover. The map $F$ is a rotation, as in
# lesson 2, and without the correction only strong convexity damps it. With `norm1` the problem is a linear program, so
# there is no damping, and the iterates keep oscillating. The sum of squares damps only the components of $y$ that $G$
# preserves. The blur all but removes the high frequencies, so thousands of iterations hardly reduce the oscillation.
# The third panel confirms this: with $G = I$ the uncorrected loop converges.


# %%
def step_lengths(P, corrected, iterations=2000):
    x, y, lam = np.zeros(P.sizes[0]), np.zeros(P.sizes[1]), 0.9 / P.L_xy
    for _ in range(iterations):
        x_tilde, _ = P.A.resolve(x - lam * P.F_x(x, y), lam)
        y_tilde, _ = P.B.resolve(y - lam * P.F_y(x_tilde, y), lam)
        x_next = x_tilde - corrected * lam * (P.F_x(x_tilde, y_tilde) - P.F_x(x_tilde, y))
        yield np.linalg.norm(np.r_[x_next - x, y_tilde - y])
        x, y = x_next, y_tilde


figure, panels = plt.subplots(1, 3, figsize=(9, 3.6), sharey=True, layout="constrained")
models = {"squares": model(half_square), "norm1": model(hm.norm1), "squares, G = I": model(half_square, np.eye(n))}
last = {}
for axes, (name, problem) in zip(panels, models.items(), strict=True):
    for corrected in (True, False):
        lengths = list(step_lengths(hm.inclusion(problem, "exact-bd"), corrected))
        axes.semilogy(lengths, label="exact BD-HPE" if corrected else "without the correction")
        last[name, corrected] = max(lengths[-100:])
    axes.set(xlabel="iteration", title=name)
panels[0].set(ylabel="length of the step", ylim=(1e-12, 10))
panels[0].legend()
figure.savefig("3_correction.png")
assert all(last[name, False] > 0.01 > 10 * last[name, True] for name in ("squares", "norm1"))
assert last["squares, G = I", False] < 1e-6

# %% [markdown]
# ## Exercise 3: other units
#
# The objective is 100 times larger, and so are the multipliers of `tv` and of the constraint, but $y$ is not. All
# three textbook runs slow down. The step size of Tseng-BD falls as the Lipschitz constant of $\nabla\varphi$ grows,
# and that of exact BD-HPE as $\lVert K \rVert$ grows. Both need many steps to build up the larger multipliers.
# ADMM keeps ρ = 1 where ρ = 100 would reproduce its old iterates, as lesson 4 explains. The tuned runs equilibrate
# the problem and adapt the ratio of the primal and dual step sizes, so the units hardly affect them.

# %%
scaled = hm.Problem(hm.Minimize(half_square(10 * G @ u - 10 * data) + 20 * hm.tv(u)), [u >= 0])


def iterations(problem, method, textbook):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # some runs stop at max_iter
        problem.solve(algorithm=method, textbook=textbook, warm_start=False, tol=1e-3, max_iter=1200)
    return hm.result(problem).iterations


print("Iterations before and after the change of units, up to 1,200")
for method in ("tseng-bd", "exact-bd", "admm"):
    book, tuned = ([iterations(each, method, flag) for each in (model(half_square), scaled)] for flag in (True, False))
    print(f"{method:9} textbook: {book}, tuned: {tuned}")
    assert book[1] > 2 * book[0] and tuned[1] < 2 * tuned[0]

# %% [markdown]
# ## Exercise 4: condition (26) for Tseng-BD
#
# With $L_{xx} = 0$ the matrix is diagonal, and (26) says $\lambda^2 (L_{yy}^2 + L_{xy}^2) \le \sigma^2$. The new
# iterate is $z - \lambda \tilde v$, so the error $\lambda \tilde v + \tilde z - z$ of (8) is its distance from
# $\tilde z$. That stays below $\sigma \lVert \tilde z - z \rVert$, as Proposition 3.1 promises.

# %%
P, sigma, errors = hm.inclusion(model(half_square), "tseng-bd"), 0.9, []
x, y, lam = np.zeros(P.sizes[0]), np.zeros(P.sizes[1]), sigma / np.hypot(P.L_yy, P.L_xy)
for _ in range(200):
    z = np.r_[x, y]
    x_tilde, _ = P.A.resolve(x - lam * P.F_x(x, y), lam)
    y_tilde, _ = P.B.resolve(y - lam * P.F_y(x_tilde, y), lam)
    x = x_tilde - lam * (P.F_x(x_tilde, y_tilde) - P.F_x(x, y))
    y = y_tilde - lam * (P.F_y(x_tilde, y_tilde) - P.F_y(x_tilde, y))
    z_tilde = np.r_[x_tilde, y_tilde]
    errors.append(np.linalg.norm(np.r_[x, y] - z_tilde) / np.linalg.norm(z_tilde - z))
print(f"The relative error lies between {min(errors):.2f} and {max(errors):.2f}, and σ is {sigma}.")
assert P.L_xx == 0 and max(errors) <= sigma
