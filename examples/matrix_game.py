"""A matrix game: Colonel Blotto spreads 6 regiments over 3 fields, and his enemy 5. The larger force takes a field."""

from itertools import product

import matplotlib.pyplot as plt
import numpy as np

import hpe_model as hm

ours, theirs = (np.array([plan for plan in product(range(n + 1), repeat=3) if sum(plan) == n]) for n in (6, 5))
payoff = np.sign(ours[:, None] - theirs).sum(axis=2)  # the fields that Blotto wins, less those that he loses

p, q = hm.Variable(len(ours), nonneg=True), hm.Variable(len(theirs), nonneg=True)
rules = [hm.sum(p) == 1, hm.sum(q) == 1]
game = hm.SaddleProblem(hm.inner(p, payoff @ q), minimize=[q], maximize=[p], constraints=rules)
game.solve()
print(hm.result(game))

# Each side's mixture guarantees the value against every plan of the other.
least, most = (p.value @ payoff).min(), (payoff @ q.value).max()
print(f"Blotto can secure {least:.4f} fields on balance, and the enemy can hold him to {most:.4f}.")
assert most - least < 1e-4

figure, panels = plt.subplots(1, 2, figsize=(8, 4), sharex=True, sharey=True, layout="constrained")
for axes, title, plans, mixture in zip(panels, ("Blotto", "The enemy"), (ours, theirs), (p, q), strict=True):
    axes.plot(*plans.T[:2], ".", color="0.7")
    axes.scatter(*plans.T[:2], s=4000 * np.maximum(mixture.value, 0), zorder=2)
    axes.set(title=f"{title}: area is probability", xlabel="regiments on the first field", aspect="equal")
panels[0].set(ylabel="regiments on the second field", xlim=(-0.7, 6.5), ylim=(-0.7, 6.5))
figure.savefig("matrix_game.png")
print("Wrote matrix_game.png")
