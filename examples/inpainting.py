"""Inpainting: the image of least total variation that agrees with the pixels that are left.

The photograph of Eileen Collins is NASA's (public domain), as shipped in scikit-image. The damage is added here.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data

import hpe_model as hm

photograph = data.astronaut()[:256:2, 96:352:2].mean(axis=2) / 255
known = np.random.default_rng(0).random(photograph.shape) < 0.5
known[40:43], known[:, 90:93] = False, False  # two scratches

X = hm.Variable(photograph.shape)
problem = hm.Problem(hm.Minimize(hm.tv(X)), [X[known] == photograph[known]])
problem.solve(tol=1e-4)
print(hm.result(problem))

error = np.abs(X.value - photograph)[~known].mean()
print(f"{1 - known.mean():.0%} of the pixels were lost. Their mean error is {error:.1%} of the range.")
assert error < 0.06 and np.allclose(X.value[known], photograph[known], atol=1e-4)

images = {"original": photograph, "damaged": np.where(known, photograph, 0), "restored": X.value}
figure, panels = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for axes, title in zip(panels, images, strict=True):
    axes.imshow(images[title], cmap="gray", vmin=0, vmax=1)
    axes.set(title=title, xticks=[], yticks=[])
figure.savefig("inpainting.png")
print("Wrote inpainting.png")
