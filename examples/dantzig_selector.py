"""The experiments of Becker, Candès and Grant (2011) on the Dantzig selector."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from tqdm import tqdm

import bigconic as bc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--size", type=int, default=2048, help="unknowns (%(default)s)")
parser.add_argument("--products", type=int, default=6000, help="for each curve (%(default)s)")
parser.add_argument("--picture", default="dantzig_selector.png")
options = parser.parse_args()

# A quarter of a DCT's rows see a signal with a range of 60 dB, at 30 dB of signal to noise.
rng, n, m = np.random.default_rng(7), options.size, options.size // 4
A = bc.ops.Subsample(n, np.sort(rng.permutation(n)[:m])) @ bc.ops.DCT(n)
truth, support = np.zeros(n), rng.permutation(n)[: m // 4]
truth[support] = np.where(rng.random(m // 4) < 0.5, -1, 1) * 10 ** (3 * rng.random(m // 4) - 2)
sigma = np.sqrt(np.mean((A @ truth) ** 2)) * 10 ** (-30 / 20)
b, delta = A @ truth + sigma * rng.standard_normal(m), sigma * np.sqrt(2 * np.log(n) * m / n)
exact, smoothed = (bc.dantzig(A, b, delta, mu=mu, tol=1e-9).x for mu in (None, 0.25))


def error(x, solution):
    return np.linalg.norm(x - solution) / np.linalg.norm(solution)


def draw(ax, label, solution, mu, **tuning):
    """The error of the smoothed dual method, against its products with A and Aᵀ."""
    trace = []

    def record(iterate):
        trace.append((2 * iterate.products, error(iterate.x, solution)))
        return trace[-1][0] >= options.products

    constraint = (A.T @ A, -(A.T @ b)), bc.prox.L1(delta)
    bc.tfocs_scd(bc.prox.L1(), *constraint, mu, tol=1e-9, callback=record, **tuning)
    ax.semilogy(*np.transpose(trace), label=label, linewidth=1)
    ax.set(xlabel="products", xlim=(0, options.products), ylim=(1e-7, 2))


figure = plt.figure(figsize=(10, 6.4), layout="constrained")
axes = figure.subplot_mosaic("aabbcc;dddeee")
steps = {
    "Fixed steps": {"L": 1 / 0.25, "restart": None},  # L = ‖AᵀA‖² / mu
    "Backtracking": {"restart": None},
    "Backtracking and restart": {},
}
for panel, (title, tuning) in zip("abc", steps.items(), strict=True):
    for method in tqdm(["AT", "LLM", "N83", "N07", "TS", "GRA"], title):
        draw(axes[panel], method, smoothed, 0.25, method=method, **tuning)
    axes[panel].set_title(title)
axes["a"].set_ylabel("error from the solution for mu = 0.25")
axes["a"].legend(ncols=2)

mus = np.geomspace(1e-4, 1, 13)
errors = [error(bc.dantzig(A, b, delta, mu=mu, tol=1e-8).x, exact) for mu in tqdm(mus, "Penalty")]
axes["d"].loglog(mus, np.maximum(errors, 1e-12), "o-")
axes["d"].set(title="Exact penalty", xlabel="mu", ylabel="error from the unsmoothed solution")

for mu in tqdm([0.25, 0.025, 0.0025], "Fixed smoothing"):
    draw(axes["e"], f"mu = {mu}", exact, mu)
draw(axes["e"], "continuation from 0.25", exact, 0.25, continuation=True)
axes["e"].set_title("Fixed smoothing and continuation")
axes["e"].legend()

print(f"‖x‖₁ = {np.abs(exact).sum():.5f}, error from the signal {error(exact, truth):.3f}")
figure.savefig(options.picture, dpi=90)
