"""A sparse logistic classifier that tells malignant from benign breast tumours.

The Wisconsin diagnostic data is from Wolberg, Street and Mangasarian (1995), as shipped in scikit-learn.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_breast_cancer

import hpe_model as hm

tumours = load_breast_cancer()
labels = np.where(tumours.target_names[tumours.target] == "malignant", 1, -1)
train = np.random.default_rng(0).random(len(labels)) < 0.7
features = (tumours.data - tumours.data[train].mean(axis=0)) / tumours.data[train].std(axis=0)

w, intercept = hm.Variable(features.shape[1]), hm.Variable()
margins = hm.multiply(labels[train], features[train] @ w + intercept)
problem = hm.Problem(hm.Minimize(hm.mean(hm.logistic(-margins)) + 0.01 * hm.norm1(w)))
problem.solve()
print(hm.result(problem))

scores, kept = features[~train] @ w.value + intercept.value, np.flatnonzero(w.value)
accuracy = np.mean(np.sign(scores) == labels[~train])
print(f"{len(kept)} of {w.size} features classify {accuracy:.1%} of {len(scores)} unseen tumours correctly.")
assert accuracy > 0.93 and len(kept) < w.size / 2

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
left.barh(tumours.feature_names[kept], w.value[kept], color="0.4")
left.set(xlabel="weight", title="The features kept")
right.hist([scores[labels[~train] == sign] for sign in (-1, 1)], bins=30, stacked=True, label=["benign", "malignant"])
right.axvline(0, color="black", linestyle="--")
right.set(xlabel="score", ylabel="tumours", title="Unseen tumours")
right.legend()
figure.savefig("classifier.png")
print("Wrote classifier.png")
