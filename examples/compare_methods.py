"""Plot how the methods of `minimize` converge, against passes over the matrix."""

import argparse
import warnings

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp

import bigconic as bc
from bigconic import prox, smooth

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--size", type=int, default=2000, help="columns (%(default)s)")
parser.add_argument("--passes", type=int, default=5000, help="for each method (%(default)s)")
parser.add_argument("--picture", default="compare_methods.png")
options = parser.parse_args()

rng, n = np.random.default_rng(0), options.size
A = sp.random_array((2 * n, n), density=10 / n, rng=rng).tocsr()
C = sp.random_array((n // 4, n), density=10 / n, rng=rng, data_sampler=rng.standard_normal).tocsr()
truth = rng.standard_normal(n)
b = A @ truth + rng.standard_normal(2 * n)
squares, logistic = (smooth.SquaredError(b), A), (smooth.Logistic(b > 0), A)

problems = {
    "Ridge": ([squares, 0.01 * smooth.SquaredError()], "cg lbfgs sr1 AT gradient"),
    "L2 logistic": ([logistic, 0.01 * smooth.SquaredError()], "lbfgs sr1 newton AT gradient"),
    "Least squares in an ℓ1 ball": (
        [squares, prox.L1Ball(n / 10)],
        "AT gradient admm frank-wolfe subgradient",
    ),
    "Least squares with Cx ≥ 0": (
        [squares, (prox.NonNegative(), C)],
        "pdhg admm multipliers dual-ascent barrier",
    ),
}

warnings.simplefilter("ignore", bc.ConvergenceWarning)
figure, axes = plt.subplots(2, 2, figsize=(9, 6), sharex=True, sharey=True, layout="constrained")
for ax, (title, (terms, methods)) in zip(axes.flat, problems.items(), strict=True):
    optimum = bc.minimize(*terms, tol=1e-11).objective
    for method in methods.split():
        result = bc.minimize(
            *terms, method=method, tol=1e-8, callback=lambda at: at.passes >= options.passes
        )
        errors = np.abs(result.history["objective"] / optimum - 1)
        marker = "." if result.iterations < 30 else ""
        ax.loglog(result.history["passes"], errors, marker=marker, label=method)
        print(f"{title}: {method} reached {errors[-1]:.0e} in {result.passes} passes")
    ax.set(title=title, xlim=(0.3, options.passes), ylim=(1e-9, 10))
    ax.legend(loc="lower left")
figure.supxlabel("passes")
figure.supylabel("relative error of the objective")
figure.savefig(options.picture, dpi=80)
