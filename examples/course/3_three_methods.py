# %% [markdown]
# # 3. From a model to (F, A, B)
#
# The paper's methods solve an inclusion in two blocks, (19):
#
# $$0 \in F_x(x, y) + A(x), \qquad 0 \in F_y(x, y) + B(y) .$$
#
# $F$ is a monotone map that the methods evaluate. $A$ and $B$ are used only through their **resolvents**, such as
# $(I + \lambda A)^{-1}$, which for $A = \partial f$ is the prox of $f$. The methods update one block at a time, hence
# the name block decomposition (BD). This lesson brings one model into the form (19) in three ways. The model recovers a
# nonnegative signal with few jumps from blurred data.

# %%
import matplotlib.pyplot as plt
import numpy as np

import hpe_model as hm
import hpe_solvers as hs

n = 60
signal = np.repeat([0.0, 2.0, 0.5, 3.0, 0.0], n // 5)
G = np.exp(-((np.arange(n)[:, None] - np.arange(n)) ** 2) / 2) / 2.5
data = G @ signal + 0.1 * np.random.default_rng(0).standard_normal(n)

u = hm.Variable(n)
problem = hm.Problem(hm.Minimize(0.5 * hm.sum_squares(G @ u - data) + 0.2 * hm.tv(u)), [u >= 0])
optimum = problem.solve(tol=1e-9)
solution = u.value

figure, axes = plt.subplots(figsize=(7, 3.2), layout="constrained")
axes.plot(data, ".", color="0.6", label="data")
axes.plot(signal, "k:", drawstyle="steps-mid", label="signal")
axes.plot(solution, drawstyle="steps-mid", label="solution")
axes.legend()
figure.savefig("3_model.png")

# %% [markdown]
# ## Terms, and a saddle point
#
# The model is a sum of terms. Write $y$ for its variable, $\varphi$ for the smooth terms, $h$ for those that act on $y$
# directly, and $g(Ky + b)$ for the rest. The prox of $g(Ky + b)$ has no closed form, because of $K$. Writing $g$ as the
# conjugate of $g^*$ separates it from $K$:
#
# $$\min_y \max_x \; \varphi(y) + h(y) + \langle x, Ky + b \rangle - g^*(x) .$$
#
# A saddle point is a solution of (19), with
#
# $$F(x, y) = \left( -Ky - b, \; K^\top x + \nabla\varphi(y) \right), \qquad A = \partial g^*, \qquad B = \partial h .$$
#
# The methods differ in what they do with the smooth term:
#
# | Method | The sum of squares | The main cost of a step |
# |---|---|---|
# | Tseng-BD (§5.2) | is $\varphi$, inside $F$ | two gradients |
# | exact BD-HPE (§5.1) | joins $g$, so $K$ gains its rows | products with $K$ and $K^\top$ |
# | ADMM (§7) | is minimised exactly, together with $\rho \lVert Ky + b - s \rVert^2 / 2$ | a linear solve |
#
# `explain` shows each splitting. `textbook=True` turns off presolve, scaling, adaptive step sizes and acceleration.

# %%
methods = ("tseng-bd", "exact-bd", "admm")
for method in methods:
    print(hm.explain(problem, algorithm=method, textbook=True), end="\n\n")

# %% [markdown]
# ## The three methods on one problem
#
# All three reach the same point. The left panel shows the paper's iterates, and the right one the same methods with the
# solver's presolve, scaling and acceleration. On a large model, an iteration of ADMM costs the most.

# %%
figure, panels = plt.subplots(1, 2, figsize=(9, 3.6), sharex=True, sharey=True, layout="constrained")
for axes, textbook in zip(panels, (True, False), strict=True):
    for method in methods:
        problem.solve(algorithm=method, textbook=textbook, warm_start=False, tol=1e-3 if textbook else 1e-6)
        assert problem.status == "optimal" and np.isclose(problem.value, optimum, rtol=1e-3)
        history = hm.result(problem).history
        errors = [abs(record.objective / optimum - 1) for record in history]
        axes.loglog([record.iteration for record in history], errors, "-" if textbook else ".-", label=method)
    axes.set(xlabel="iteration", title="Textbook, to tol = 1e-3" if textbook else "Tuned, to tol = 1e-6")
panels[0].set(ylabel="relative error of the objective")
panels[0].legend()
figure.savefig("3_methods.png")

# %% [markdown]
# ## The method by hand
#
# `hm.inclusion` returns $F$, $A$ and $B$. As $F_x$ does not depend on $x$, nor $F_y$ on $y$, exact BD-HPE, (53),
# is four lines. The third corrects $x$, which was computed from the old $y$. It is the extragradient move of lesson 2.

# %%
P = hm.inclusion(problem, "exact-bd")
x, y, lam = np.zeros(P.sizes[0]), np.zeros(P.sizes[1]), 0.9 / P.L_xy
for _ in range(500):
    x_tilde, _ = P.A.resolve(x - lam * P.F_x(x, y), lam)
    y_tilde, _ = P.B.resolve(y - lam * P.F_y(x_tilde, y), lam)
    x = x_tilde - lam * (P.F_x(x_tilde, y_tilde) - P.F_x(x_tilde, y))
    y = y_tilde

assert np.allclose(y, hs.exact_bd(P, sigma=0.9, iterations=500).last.y_tilde)
print(f"After 500 steps the largest error is {np.abs(y - solution).max():.1e}.")

# %% [markdown]
# ## How long a step may be
#
# The two blocks are solved one after the other, so $\tilde x$ has seen the old $y$. If $F_x$ has the Lipschitz constant
# $L_{xy}$ in $y$, that is an error of at most $\lambda L_{xy} \lVert \tilde y - y \rVert$ in the condition (8). Each
# block may also be solved inexactly, with the relative errors $\sigma_x$ and $\sigma_y$, where $\tilde\sigma_x$ is the
# part of $\sigma_x$ that is not due to an ε. Condition (26) adds these errors up, with $\theta_{\max}$ for the largest
# eigenvalue:
#
# $$\theta_{\max} \begin{pmatrix} \sigma_x^2 & \lambda \tilde\sigma_x L_{xy} \\
# \lambda \tilde\sigma_x L_{xy} & \sigma_y^2 + \lambda^2 L_{xy}^2 \end{pmatrix} \le \sigma^2 .$$
#
# If it holds, the pair of block steps is one HPE step: Proposition 3.1. Exact blocks leave $\lambda L_{xy} \le \sigma$,
# which is the step size above. Inexact blocks must take shorter steps.

# %%
assert np.isclose(hs.largest_step(0.9, P.L_xy), lam)
for error in (0.0, 0.3, 0.6, 0.85):
    print(f"With σx = σy = {error}, λ may be {hs.largest_step(0.9, P.L_xy, sigma_x=error, sigma_y=error):.3f}.")

# %% [markdown]
# ## Tseng's step by hand
#
# In the split for Tseng-BD, $F_y$ contains $\nabla\varphi(y)$, so an exact step in $y$ would be a problem of its own.
# Tseng's step (56) evaluates $F$ at the old point instead, and (57) corrects both blocks by what $F$ has changed. The
# errors are $\sigma_x = \tilde\sigma_x = \lambda L_{xx}$ and $\sigma_y = \lambda L_{yy}$. All entries of the matrix in
# (26) are then multiples of $\lambda^2$, and it becomes $\lambda \le \sigma / \tilde L$, with the $\tilde L$ of (55).

# %%
P = hm.inclusion(problem, "tseng-bd")
corner = P.L_xx * P.L_xy
L_tilde = np.linalg.eigvalsh([[P.L_xx**2, corner], [corner, P.L_yy**2 + P.L_xy**2]])[-1] ** 0.5
x, y, lam = np.zeros(P.sizes[0]), np.zeros(P.sizes[1]), 0.9 / L_tilde
for _ in range(500):
    x_tilde, _ = P.A.resolve(x - lam * P.F_x(x, y), lam)  # (56)
    y_tilde, _ = P.B.resolve(y - lam * P.F_y(x_tilde, y), lam)
    x = x_tilde - lam * (P.F_x(x_tilde, y_tilde) - P.F_x(x, y))  # (57)
    y = y_tilde - lam * (P.F_y(x_tilde, y_tilde) - P.F_y(x_tilde, y))

assert np.allclose(y_tilde, hs.tseng_bd(P, sigma=0.9, iterations=500).last.y_tilde)
print(f"After 500 of Tseng's steps the largest error is {np.abs(y_tilde - solution).max():.1e}.")

# %% [markdown]
# ## Exercises
#
# 1. Write down $K$, $b$, $g^*$ and $h$ for the split of exact BD-HPE. What is the resolvent of $A$?
# 2. Leave out the correction, so that `x = x_tilde`. Does the loop still converge? Try again with `hm.norm1` in place
#    of the sum of squares.
# 3. Multiply `G` and `data` by 10, and the weight of `tv` by 100. The solution is the same. Which textbook runs slow
#    down, and why do the tuned ones not?
# 4. Here $L_{xx} = 0$. What does (26) then say for Tseng-BD? Measure the relative error in (8) of each of its steps,
#    and compare it with $\sigma$.
#
# [Worked solutions](solutions/3_three_methods.py)
