# %% [markdown]
# # 4. ADMM as BD-HPE, and what ρ does
#
# ADMM solves problem (79), $\min f(y) + g(s)$ subject to $Cy + Ds = c$. It minimises the augmented Lagrangian
#
# $$f(y) + g(s) - \langle x, Cy + Ds - c \rangle + \frac{\rho}{2} \lVert Cy + Ds - c \rVert^2$$
#
# over $s$, then over $y$, and then moves $x$ by $-\rho (Cy + Ds - c)$. Take
# $f(y) = \lVert y - b \rVert^2 / 2$ and $g(s) = \lVert s \rVert_1$, with $Cy - s = 0$.

# %%
import matplotlib.pyplot as plt
import numpy as np

import hpe_model as hm
import hpe_solvers as hs

rng, m, n = np.random.default_rng(0), 30, 20
C, b = rng.standard_normal((m, n)), 6 * rng.standard_normal(n)


def shrink(w, lam):
    return np.sign(w) * np.maximum(np.abs(w) - lam, 0)


def admm(rho, iterations):
    x, y = np.zeros(m), np.zeros(n)
    for _ in range(iterations):
        s = shrink(C @ y - x / rho, 1 / rho)  # (82)
        y = np.linalg.solve(np.eye(n) + rho * C.T @ C, b + C.T @ (x + rho * s))  # (83)
        x = x - rho * (C @ y - s)
        yield x, y


# %% [markdown]
# ## The same iterates
#
# Proposition 7.3: ADMM is the exact BD-HPE method of lesson 3, with σ = λ = 1, on the inclusion (92),
#
# $$F(x, y) = \left( \rho (Cy - c), \; -(\rho C^\top C)^{-1} C^\top x \right), \quad
# A = \rho \, \partial (g^* \circ D^\top), \quad B = (\rho C^\top C)^{-1} \partial f ,$$
#
# if lengths are measured by
#
# $$\lVert (x, y) \rVert_\rho^2 = \frac{1}{\rho} \lVert x \rVert^2 + \rho \lVert Cy \rVert^2 .$$
#
# So ADMM's distance to a solution never grows in this norm, by Proposition 2.4. Each part alone may.

# %%
two_block = hs.TwoBlock(hs.AffineMap(np.eye(n), -b), hs.Subdifferential(shrink), C, -np.eye(m), np.zeros(m))
rho = 0.1
xs, ys = map(np.array, zip(*admm(rho, 40), strict=True))
steps = hs.exact_bd(two_block.inclusion(rho), sigma=1.0, iterations=40).steps
difference = max(np.abs(xs - [step.x for step in steps]).max(), np.abs(ys - [step.y for step in steps]).max())
print(f"ADMM and exact BD-HPE differ by {difference:.0e}.")
assert difference < 1e-10

y, s = hm.Variable(n), hm.Variable(m)
problem = hm.TwoBlockProblem(0.5 * hm.sum_squares(y - b), hm.norm1(s), C @ y - s == 0)
problem.solve(tol=1e-10)
x_star, y_star = -problem.constraint.dual_value, y.value  # CVXPY's dual has the other sign

of_x, of_y = np.sum((xs - x_star) ** 2, axis=1) / rho, rho * np.sum(((ys - y_star) @ C.T) ** 2, axis=1)
assert np.all(np.diff(of_x + of_y) < 0)
figure, axes = plt.subplots(figsize=(7, 3.6), layout="constrained")
axes.semilogy(range(1, 41), np.column_stack([of_x, of_y]), label=["‖x − x*‖²/ρ", "ρ‖C(y − y*)‖²"])
axes.semilogy(range(1, 41), of_x + of_y, color="black", label="their sum")
axes.set(xlabel="iteration", title=f"The squared distance to the solution, at ρ = {rho}")
axes.legend()
figure.savefig("4_distance.png")

# %% [markdown]
# ## ρ is a choice of norm
#
# The step λ is always 1. All that ρ changes is how an error in $x$ weighs against one in $Cy$. Theorem 7.4's bounds
# grow with the first distance $d_0$, and from zero that is least at
#
# $$\rho = \frac{\lVert x^* \rVert}{\lVert Cy^* \rVert} .$$
#
# A bound is no forecast, but this ρ lies in the valley. Nobody knows it beforehand. The solver estimates such a ratio
# from how far the two sides have moved, which is why a default solve needs no ρ from you.


# %%
def iterations_needed(rho):
    errors = (np.linalg.norm(y - y_star) for _, y in admm(rho, 20_000))
    return next(k for k, error in enumerate(errors, 1) if error <= 1e-4 * np.linalg.norm(y_star))


rhos, balanced = np.geomspace(3e-3, 10, 22), np.linalg.norm(x_star) / np.linalg.norm(C @ y_star)
counts = [iterations_needed(rho) for rho in rhos]
problem.solve(algorithm="admm", warm_start=False)
print(f"At ρ = {balanced:.2f}: {iterations_needed(balanced)} iterations. The best of the grid: {min(counts)}.")
print(f"The tuned solver, with no ρ given: {hm.result(problem).iterations}.")
assert iterations_needed(balanced) < min(counts[0], counts[-1]) / 3

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
left.loglog(rhos, counts, ".-", color="black")
left.axvline(balanced, linestyle="--", color="0.5", label="the ρ of the least d₀")
left.set(xlabel="ρ", ylabel="iterations", title="To four digits of y")
left.legend()
for factor in (1 / 30, 1, 30):
    errors = [(np.linalg.norm(C @ (y - y_star)), np.linalg.norm(x - x_star)) for x, y in admm(factor * balanced, 60)]
    right.loglog(*np.transpose(errors), ".-", label=f"ρ = {factor * balanced:.2g}")
right.set(xlabel="‖C(y − y*)‖", ylabel="‖x − x*‖", title="60 iterations, from the upper right")
right.legend()
figure.savefig("4_rho.png")

# %% [markdown]
# ## Exercises
#
# 1. Derive the two lines (82) and (83) of `admm` from the augmented Lagrangian.
# 2. Multiply $f$ and $g$ by 100. Predict the best ρ from the formula, and check it. Do the same for the constraint.
# 3. Make `admm` adapt: at iterations 5, 10, 20, 40, … set ρ to $\lVert \Delta x \rVert / \lVert C \Delta y \rVert$,
#    from the changes since the last time. Start it at ρ = 0.001 and at 1000. Why must the changes stop, or die down?
