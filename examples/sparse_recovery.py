"""Recover a sparse signal from a stored matrix that is three times the memory budget.

    python examples/sparse_recovery.py
    python examples/sparse_recovery.py --scheduler tcp://127.0.0.1:8786

At full size the store takes 7 GB of disk until the script ends. A cluster's workers must see it.
"""

import argparse
import contextlib
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from distributed import Client

import bigconic as bc

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--size", type=int, default=10_000_000, help="unknowns (%(default)s)")
parser.add_argument("--memory", default="2.3GB", help="the budget of a process (%(default)s)")
parser.add_argument("--scheduler", help="the address of a Dask cluster to solve on")
parser.add_argument("--folder", type=Path, default=".", help="where the store is put")
parser.add_argument("--picture", default="sparse_recovery.png")
options = parser.parse_args()

rng, n, noise = np.random.default_rng(0), options.size, 0.01
truth, support = np.zeros(n), rng.choice(n, n // 500, replace=False)
truth[support] = rng.choice([-1, 1], len(support)) * 10 ** rng.random(len(support))


def measurements(m, per_row=580, height=5000):
    """Rows of A with their entries of b. Each row has a Gaussian entry in each band of columns."""
    edges = np.linspace(0, n, per_row + 1).astype(np.int32)
    for top in range(0, m, height):
        shape = (min(height, m - top), per_row)
        columns = edges[:-1] + (np.diff(edges) * rng.random(shape)).astype(np.int32)
        values = rng.normal(0, np.sqrt(n / (m * per_row)), columns.size)
        starts = np.arange(0, columns.size + 1, per_row, dtype=np.int32)
        rows = sp.csr_array((values, columns.ravel(), starts), (shape[0], n))
        yield rows, rows @ truth + rng.normal(0, noise, shape[0])


with (
    tempfile.TemporaryDirectory(dir=options.folder.resolve()) as folder,
    Client(options.scheduler) if options.scheduler else contextlib.nullcontext() as client,
):
    bc.to_zarr(measurements(n // 10), f"{folder}/A.zarr", memory=options.memory, progress=True)
    A, b = bc.load(f"{folder}/A.zarr")
    stored = sum(file.stat().st_size for file in Path(folder).rglob("*"))
    print(A, f"takes {stored / 1e9:.2g} GB")
    lam = noise * np.sqrt(2 * np.log(n))
    result = bc.lasso(A, b, lam, memory=options.memory, client=client, progress=True)
    x = np.asarray(result.x)

print(result)
print(f"relative error {np.linalg.norm(x - truth) / np.linalg.norm(truth):.2e}")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
spikes, found = np.flatnonzero(truth[:15_000]), np.flatnonzero(x[:15_000])
left.vlines(spikes, 0, truth[spikes], color="0.6", label="signal")
left.plot(found, x[found], ".", label="recovered")
left.set(title=f"The start of {n:,} unknowns", xticks=[0, 5000, 10_000, 15_000])
left.legend()
result.plot(right, against="passes")
figure.savefig(options.picture)
