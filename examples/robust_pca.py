"""Robust PCA: a film is a background of low rank, plus a foreground that is sparse.

The film is made here: a dark ball crosses a photograph while the light changes.
The photograph of Greek coins is the Brooklyn Museum's, as shipped in scikit-image.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data

import hpe_model as hm

scene, times = data.coins()[20:300:7, :378:7] / 255, np.linspace(0, 1, 30)[:, None, None]
rows, columns = np.indices(scene.shape)
background = scene * (1 - 0.4 * times * columns / columns.max())
ball = np.hypot(rows - 20 - 12 * np.sin(7 * times), columns - 54 * times) < 4
film = np.where(ball, 0, background)

M = film.reshape(len(times), -1).T  # one frame in each column
L, S = hm.Variable(M.shape), hm.Variable(M.shape)
problem = hm.TwoBlockProblem(hm.normNuc(L), hm.norm1(S) / len(M) ** 0.5, L + S == M)
problem.solve()
print(hm.result(problem))

still, moving = (part.value.T.reshape(film.shape) for part in (L, S))
error = np.linalg.norm(still - background) / np.linalg.norm(background)
print(f"The background is recovered with a relative error of {error:.1e}.")
assert error < 0.05

figure, grid = plt.subplots(2, 3, figsize=(9, 4.8), layout="constrained")
for panels, frame in zip(grid, (8, 22), strict=True):
    images = {f"frame {frame}": film, "low rank": still, "sparse": np.abs(moving)}
    for axes, title in zip(panels, images, strict=True):
        axes.imshow(images[title][frame], cmap="gray", vmin=0, vmax=0.9)
        axes.set(title=title, xticks=[], yticks=[])
figure.savefig("robust_pca.png")
print("Wrote robust_pca.png")
