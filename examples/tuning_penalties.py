"""The two penalties of an elastic net, tuned by gradient descent on a validation loss.

Each step is one solve and one `backward()`, however many penalties there are. The data is simulated.
"""

import matplotlib.pyplot as plt
import numpy as np

import hpe_model as hm

rng = np.random.default_rng(0)
truth = np.append(rng.standard_normal(10), np.zeros(90))
A, A_valid = rng.standard_normal((2, 60, 100))
b, b_valid = (rows @ truth + 0.5 * rng.standard_normal(60) for rows in (A, A_valid))

x, penalties = hm.Variable(100), hm.Parameter(2, nonneg=True, value=[100.0, 30.0])
cost = hm.sum_squares(A @ x - b) + penalties[0] * hm.norm1(x) + penalties[1] * hm.sum_squares(x)
problem, losses = hm.Problem(hm.Minimize(cost)), []
for _ in range(30):
    problem.solve(requires_grad=True)
    errors = A_valid @ x.value - b_valid
    losses.append(errors @ errors / len(errors))
    x.gradient = 2 * A_valid.T @ errors / len(errors)
    problem.backward()
    # A step on the logarithms of the loss and of the penalties, which thus stay positive.
    penalties.value = penalties.value * np.exp(-penalties.value * penalties.gradient / losses[-1])
print(f"The validation loss fell from {losses[0]:.2f} to {losses[-1]:.2f}, at penalties of {penalties.value.round(2)}.")
assert losses[-1] < losses[0] / 4

figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
axes.semilogy(losses)
axes.set(xlabel="step", ylabel="validation loss", title="Tuning an elastic net by its gradient")
figure.savefig("tuning_penalties.png")
print("Wrote tuning_penalties.png")
