"""A lasso path: which measurements predict the progress of diabetes, as the penalty falls?

The penalty is a `Parameter`, so each solve starts from the last one. Coefficients outside the model are exactly zero.
The data is from Efron, Hastie, Johnstone and Tibshirani (2004), as shipped in scikit-learn.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_diabetes

import hpe_model as hm

patients = load_diabetes()
A, b, names = patients.data, patients.target - patients.target.mean(), np.array(patients.feature_names)

x, penalty = hm.Variable(A.shape[1]), hm.Parameter(nonneg=True)
problem = hm.Problem(hm.Minimize(0.5 * hm.sum_squares(A @ x - b) + penalty * hm.norm1(x)))

penalties, path = np.abs(A.T @ b).max() * np.geomspace(1.1, 1e-3, 50), []
for penalty.value in penalties:
    problem.solve(tol=1e-8)
    path.append(x.value)
    # The lasso's optimality condition: no measurement correlates with the residual by more than the penalty.
    assert np.abs(A.T @ (A @ x.value - b)).max() <= 1.01 * penalty.value
path = np.array(path)
print("The measurements enter in this order:", *names[np.argsort((path != 0).argmax(axis=0), kind="stable")])

figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
axes.semilogx(penalties, path, label=names)
axes.set(xlabel="penalty", ylabel="coefficient", title="The lasso path of the diabetes data")
axes.invert_xaxis()
figure.legend(loc="outside right")
figure.savefig("lasso_path.png")
print("Wrote lasso_path.png")
