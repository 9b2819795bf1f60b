"""Recover a sparse signal from an eighth of its cosine transform, with no matrix."""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import bigconic as bc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--size", type=int, default=2**24, help="unknowns (%(default)s)")
parser.add_argument("--picture", default="partial_dct.png")
options = parser.parse_args()

rng, n, noise = np.random.default_rng(0), options.size, 0.01
truth, support = np.zeros(n), rng.choice(n, n // 200, replace=False)
truth[support] = rng.choice([-1, 1], len(support)) * 10 ** rng.random(len(support))
A = bc.ops.Subsample(n, rng.random(n) < 1 / 8) @ bc.ops.DCT(n)
b = A @ truth + noise * rng.standard_normal(A.shape[0])

lam = noise * np.sqrt(2 * np.log(n) / 8)  # The noise's largest correlation with a column.
result = bc.lasso(A, b, lam, progress=True)
x = np.asarray(result.x)

print(result)
print(f"relative error {np.linalg.norm(x - truth) / np.linalg.norm(truth):.2e}")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
spikes, found = np.flatnonzero(truth[:8000]), np.flatnonzero(x[:8000])
left.vlines(spikes, 0, truth[spikes], color="0.6", label="signal")
left.plot(found, x[found], ".", label="recovered")
left.set(title=f"The start of {n:,} unknowns")
left.legend()
result.plot(right, against="products")
figure.savefig(options.picture)
