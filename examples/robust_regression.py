"""Robust regression: three losses on data of which a tenth was recorded ten times too large.

The data is from Efron, Hastie, Johnstone and Tibshirani (2004), as shipped in scikit-learn. The errors are added here.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_diabetes

import hpe_model as hm

patients = load_diabetes(scaled=False)
bmi, progress = patients.data[:, patients.feature_names.index("bmi")], patients.target
slipped = np.random.default_rng(0).random(len(bmi)) < 0.1
recorded = np.where(slipped, 10 * progress, progress)

slope, intercept = hm.Variable(), hm.Variable()
residual = slope * bmi + intercept - recorded
losses = {"squares": hm.sum_squares(residual), "Huber": hm.sum(hm.huber(residual, 50)), "ℓ1": hm.norm1(residual)}

figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
axes.plot(bmi, recorded, ".", color="0.7")
grid, errors = np.linspace(bmi.min(), bmi.max()), {}
for name, loss in losses.items():
    hm.Problem(hm.Minimize(loss)).solve()
    errors[name] = np.abs(slope.value * bmi + intercept.value - progress).mean()
    print(f"{name:8} slope {slope.value:5.2f}, mean error against the true values {errors[name]:5.1f}")
    axes.plot(grid, slope.value * grid + intercept.value, label=name)
assert max(errors["Huber"], errors["ℓ1"]) < errors["squares"] / 2

axes.set(xlabel="body mass index", ylabel="recorded progress of diabetes", yscale="log", title="Three linear fits")
axes.legend(title="loss")
figure.savefig("robust_regression.png")
print("Wrote robust_regression.png")
