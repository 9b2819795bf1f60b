"""Complete a matrix of rank 10 from 120 entries a row, without ever forming it."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp

import bigconic as bc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--size", type=int, default=10_000, help="rows and columns (%(default)s)")
parser.add_argument("--picture", default="matrix_completion.png")
options = parser.parse_args()

rng, n, rank = np.random.default_rng(0), options.size, 10
left, right = rng.standard_normal((2, n, rank))
rows, columns = np.divmod(rng.choice(n * n, 120 * n, replace=False), n)
values = sum(left[rows, k] * right[columns, k] for k in range(rank))
M = sp.csr_array((values, (rows, columns)), (n, n))

result = bc.matrix_completion(M, tol=1e-4, progress=True)

block = np.s_[:300]  # Nearly all of its entries were unseen.
truth, found = left[block] @ right[block].T, (result.U[block] * result.s) @ result.Vh[:, block]
print(result, f"of rank {len(result.s)}, from {M.nnz / n**2:.2%} of the entries")
print(f"relative error {np.linalg.norm(found - truth) / np.linalg.norm(truth):.2e}")

figure, axes = plt.subplots(1, 3, figsize=(9, 3.4), layout="constrained")
corners = {
    "A corner of the matrix": truth,
    "Observed": M[block, block].toarray(),
    "Completed": found,
}
for ax, (title, corner) in zip(axes, corners.items(), strict=True):
    ax.imshow(corner[:40, :40], cmap="RdBu", vmin=-8, vmax=8)
    ax.set(title=title, xticks=[], yticks=[])
figure.savefig(options.picture)
