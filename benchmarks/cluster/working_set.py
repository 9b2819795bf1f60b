"""Two one-thread workers against one, on a logistic regression whose set fits neither alone.

The problem is the click log of `benchmarks.regression`, with `--rows` times its rows. Each of the
two workers, and the driver, has `--rows` times `--memory` bytes. The single worker has twice that.
"""

import tempfile

import bigconic as bc
from benchmarks import harness
from benchmarks.cluster import support as cluster
from benchmarks.regression.problems import PROBLEMS


def measure(workers, store, problem, memory):
    A, b = bc.load(store)
    with cluster.start(workers) as client:
        given = problem.options | {"client": client, "memory": memory}
        lam = bc.lam_max(A, b, **given) / problem.divisor
        results = [bc.regress(A, b, lam, **given) for _ in range(2)]  # The first loads the kernels.
    result = min(results, key=lambda own: own.seconds)
    harness.row(workers, round(memory / 1e6), str(result.status), result.passes, result.seconds)
    return result.seconds


if __name__ == "__main__":
    options, problem = harness.options(__doc__, rows=4, memory=46e6), PROBLEMS["clicks"]
    with tempfile.TemporaryDirectory() as directory:
        store, memory = (
            f"{directory}/A.zarr",
            int(options.rows * options.memory * options.scale**0.5),
        )
        bc.to_zarr(
            problem.generated(options.scale, options.seed, options.rows), store, memory="50MB"
        )
        harness.header("workers", "each one's budget, MB", "status", "passes", "seconds")
        one, two = (measure(count, store, problem, 2 * memory // count) for count in (1, 2))
    print(f"\nSpeed-up: {one / two:.2f}×")
