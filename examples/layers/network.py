"""A small network, trained through a convex layer, learns to share out a budget.

The layer projects the network's scores onto the shares that sum to 1 and stay below a cap, so every output is
feasible. The cap is learnt too. The data is simulated. This script needs PyTorch: `pip install ".[torch,plot]"`.
"""

import matplotlib.pyplot as plt
import torch

import hpe_model as hm
from hpe_model.torch import Layer

shares, scores, cap = hm.Variable(5, nonneg=True), hm.Parameter(5), hm.Parameter()
problem = hm.Problem(hm.Minimize(hm.sum_squares(shares - scores)), [hm.sum(shares) == 1, shares <= cap])
allocate = Layer(problem, [scores, cap], [shares])

torch.manual_seed(0)
features = torch.randn(96, 3)
(observed,) = allocate(features @ torch.randn(3, 5) / 3, torch.tensor(0.45))
training, held_out = slice(64), slice(64, None)

network = torch.nn.Sequential(torch.nn.Linear(3, 16), torch.nn.Tanh(), torch.nn.Linear(16, 5))
margin = torch.tensor(-2.0, requires_grad=True)  # the cap is 0.2 + exp(margin), as less would be infeasible


def loss_on(rows):
    (predicted,) = allocate(network(features[rows]), 0.2 + margin.exp())
    return (predicted - observed[rows]).square().mean()


optimiser, losses, before = torch.optim.Adam([*network.parameters(), margin], lr=0.03), [], loss_on(held_out).item()
for _ in range(60):
    optimiser.zero_grad()
    loss = loss_on(torch.randperm(training.stop)[:16])
    loss.backward()
    optimiser.step()
    losses.append(loss.item())
after = loss_on(held_out).item()
print(f"The held-out loss fell from {before:.4f} to {after:.4f}. The cap is {0.2 + margin.exp().item():.2f}, for 0.45.")
assert after < before / 10

figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
axes.semilogy(losses)
axes.set(xlabel="step", ylabel="training loss", title="Training through a convex layer")
figure.savefig("network.png")
print("Wrote network.png")
