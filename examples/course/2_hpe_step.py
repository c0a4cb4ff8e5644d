# %% [markdown]
# # 2. The HPE step
#
# Minimising, playing a game and meeting constraints all ask for a zero of a monotone operator: $0 \in T(z)$. The
# proximal point method solves $\lambda T(\tilde z) + \tilde z - z = 0$ at each step, which is as hard as the problem.
# The **hybrid proximal extragradient** method (section 2.2) accepts any $\tilde v \in T^\varepsilon(\tilde z)$ with
#
# $$\lVert \lambda \tilde v + \tilde z - z \rVert^2 + 2 \lambda \varepsilon \le \sigma^2 \lVert \tilde z - z \rVert^2,$$
#
# which is (8). It then moves, not to $\tilde z$, but to $z - \lambda \tilde v$.
#
# Our $T$ is linear and mostly a rotation, as the operator of a game is. Its zero is the origin, and ε is always 0.

# %%
import matplotlib.pyplot as plt
import numpy as np

import hpe_solvers as hs

T = hs.AffineMap(np.array([[0.1, 1.0], [-1.0, 0.1]]))
z, lam = np.array([2.0, 0.0]), 0.6

# %% [markdown]
# ## The error region
#
# Each trial point $\tilde z$ has a least σ for which it passes (8). The exact proximal point has σ = 0, and the region
# around it grows with σ. The plain forward step $z - \lambda T(z)$ is in it once $\sigma \ge \lambda \lVert T \rVert$.
#
# Why the second move? By monotonicity, every zero is in the half-plane $\langle \tilde v, u - \tilde z \rangle \le 0$.
# By (8), $z$ is not. So the move along $-\tilde v$ comes nearer to every solution, even if $\tilde z$ does not.

# %%
grid = np.stack(np.meshgrid(np.linspace(-0.3, 3.5, 200), np.linspace(-0.5, 2.9, 200)), axis=-1)
least_sigma = np.linalg.norm(lam * grid @ T.M.T + grid - z, axis=-1) / np.linalg.norm(grid - z, axis=-1)

exact, _ = T.resolve(z, lam)
trial = z - lam * T(z)
following = z - lam * T(trial)
print("Distances to the solution:", *(f"{np.linalg.norm(point):.2f}" for point in (z, trial, following)))
assert np.linalg.norm(following) < np.linalg.norm(z) < np.linalg.norm(trial)

figure, axes = plt.subplots(figsize=(7, 5.4), layout="constrained")
bands = axes.contourf(*grid.T, least_sigma.T, levels=[0, 0.2, 0.4, 0.65, 0.8], cmap="Blues_r", alpha=0.6)
figure.colorbar(bands, label="the least σ for which z̃ passes (8)")
axes.add_patch(plt.Circle((0, 0), np.linalg.norm(z), fill=False, linestyle=":", label="as far away as z"))
axes.axline(trial, trial + T(trial)[::-1] * [1, -1], color="C1", linestyle="--", label="every solution is above this")
axes.annotate("", following, z, arrowprops={"arrowstyle": "->", "color": "C3", "linewidth": 2})
for name, point in {"solution": 0 * z, "z": z, "exact": exact, "z̃": trial, "z − λṽ": following}.items():
    axes.plot(*point, "ko")
    axes.annotate(name, point, (0, 7), textcoords="offset points", ha="center")
axes.set(xlim=(-0.3, 3.5), ylim=(-0.5, 2.9), aspect="equal", title="One step, with the forward step as z̃")
axes.legend(loc="lower left", bbox_to_anchor=(0, 0.87))
figure.savefig("2_region.png")

# %% [markdown]
# ## Many steps
#
# `hs.hpe` runs the method with any oracle for $(\tilde z, \tilde v, \varepsilon)$, and checks (8) at each step. With
# the forward step as its oracle it is Korpelevich's extragradient method. Forward steps alone spiral outwards.
# Proposition 2.4 says that HPE's distance to a solution never grows.


# %%
def forward(z, lam):
    trial = z - lam * T(z)
    return trial, T(trial), 0.0


figure, axes = plt.subplots(figsize=(6, 5), layout="constrained")
for name, oracle, sigma in (("exact, σ = 0", T.resolve, 0.0), ("forward oracle, σ = 0.65", forward, 0.65)):
    path = np.array([z, *(step.z for step in hs.hpe(oracle, z, sigma=sigma, lam=lam, iterations=25).steps)])
    assert np.all(np.diff(np.linalg.norm(path, axis=1)) < 0)
    axes.plot(*path.T, ".-", label=name)
path = np.array([np.linalg.matrix_power(np.eye(2) - lam * T.M, k) @ z for k in range(8)])
axes.plot(*path.T, ".-", label="forward steps alone")
axes.set(aspect="equal", title="From the same start")
figure.legend(loc="outside lower center", ncols=2)
figure.savefig("2_paths.png")

# %% [markdown]
# Too long a step leaves the region, and the library says so.

# %%
try:
    hs.hpe(forward, z, sigma=0.65, lam=0.7)
except hs.BrokenStep as error:
    print(error)

# %% [markdown]
# ## Exercises
#
# 1. Prove that the forward oracle passes (8) if $T$ is $L$-Lipschitz and $\lambda L \le \sigma$.
# 2. Draw the region for `lam = 3`, where the forward step fails. Write an oracle that takes a few steps of an inner
#    method until (8) holds, and count the calls of $T$ that it needs for a residual of $10^{-6}$.
# 3. Make $T$ a pure rotation, and run the forward oracle with σ = λ = 1. What do the iterates do, and what does their
#    mean, `trace.means[-1].z_tilde`?
