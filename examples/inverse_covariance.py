"""Sparse inverse covariance: which chemical properties of a wine are related, once all the others are known?

The data is the UCI wine recognition set of Forina and others, as shipped in scikit-learn.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_wine

import hpe_model as hm

wines = load_wine()
correlation, n = np.corrcoef(wines.data.T), len(wines.feature_names)
penalty = 0.25 * (1 - np.eye(n))

P = hm.Variable((n, n), symmetric=True)
likelihood = hm.log_det(P) - hm.trace(correlation @ P)
problem = hm.Problem(hm.Maximize(likelihood - hm.sum(hm.multiply(penalty, hm.abs(P)))))
problem.solve(tol=1e-7)
print(hm.result(problem))
print(f"{np.count_nonzero(np.triu(P.value, 1))} of {n * (n - 1) // 2} pairs are related directly.")
# The optimality condition: the fitted covariance is within the penalty of the measured one.
assert np.all(np.abs(np.linalg.inv(P.value) - correlation) <= penalty + 1e-3)

scale = np.sqrt(np.diag(P.value))
matrices = {"correlation": correlation, "sparse partial correlation": -P.value / np.outer(scale, scale)}
figure, panels = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
for axes, title in zip(panels, matrices, strict=True):
    shown = np.where((matrices[title] == 0) | (penalty == 0), np.nan, matrices[title])
    image = axes.imshow(shown, cmap="coolwarm", vmin=-0.8, vmax=0.8)
    axes.set(title=title, xticks=range(n))
    axes.set_yticks(range(n), [f"{name} {j}" for j, name in enumerate(wines.feature_names)])
figure.colorbar(image, shrink=0.8, label="white: diagonal, or exactly zero")
figure.savefig("inverse_covariance.png")
print("Wrote inverse_covariance.png")
