"""Total-variation denoising of a photograph, with the noise level as a constraint.

The photograph is Lav Varshney's (CC0), as shipped in scikit-image. The noise is added here.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data

import hpe_model as hm

clean, deviation = data.camera()[64:320:2, 128:384:2] / 255, 0.1
noisy = clean + deviation * np.random.default_rng(0).standard_normal(clean.shape)

X = hm.Variable(clean.shape)
problem = hm.Problem(hm.Minimize(hm.tv(X)), [hm.norm(X - noisy, "fro") <= 0.95 * deviation * clean.size**0.5])
problem.solve(tol=1e-4)
print(hm.result(problem))

before, after = (-10 * np.log10(np.mean((image - clean) ** 2)) for image in (noisy, X.value))
print(f"Peak signal-to-noise ratio: {before:.1f} dB before, {after:.1f} dB after")
assert after > before + 5

figure, panels = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for axes, (title, image) in zip(panels, {"original": clean, "noisy": noisy, "denoised": X.value}.items(), strict=True):
    axes.imshow(image, cmap="gray", vmin=0, vmax=1)
    axes.set(title=title, xticks=[], yticks=[])
figure.savefig("denoising.png")
print("Wrote denoising.png")
