"""Time LIBSVM text to a finished store, against scikit-learn reading the same text into memory.

Run as `python benchmarks/parsing.py [--scale 0.25]`. The target is 3 times scikit-learn's speed.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import workloads
from sklearn.datasets import load_svmlight_file

import bigconic as bc

REPEATS = 2


def write_libsvm(path, A, b, digits):
    pair = f" %d:%.{digits}g"
    with open(path, "w") as file:
        for label, start, stop in zip(b, A.indptr[:-1], A.indptr[1:], strict=True):
            entries = np.c_[A.indices[start:stop] + 1, A.data[start:stop]].ravel().tolist()
            file.write(f"{label:.{digits}g}" + pair * (stop - start) % tuple(entries) + "\n")


def fastest(run):
    seconds = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        result = run()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def compare(folder, A, b, digits):
    text, store = folder / "data.svm", folder / "data.zarr"
    write_libsvm(text, A, b, digits)
    theirs, (expected, labels) = fastest(lambda: load_svmlight_file(text, zero_based=False))
    ours, _ = fastest(lambda: bc.to_zarr(text, store, overwrite=True, progress=False))
    stored, stored_labels = bc.load(store)
    if (stored.to_scipy() != expected).nnz or not np.array_equal(stored_labels, labels):
        raise SystemExit("The store differs from what scikit-learn read.")
    megabytes = text.stat().st_size / 1e6
    print(
        f"{digits:2} digits, {megabytes:4.0f} MB: scikit-learn {theirs:.2f} s, "
        f"bigconic {ours:.2f} s ({megabytes / ours:.0f} MB/s), {theirs / ours:.1f} times as fast"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=0.25, help="1 is 20 million nonzeros")
    A, b = workloads.text(parser.parse_args().scale)
    print(f"{A.shape[0]:,} x {A.shape[1]:,}, {A.nnz:,} nonzeros, the faster of {REPEATS} runs")
    with tempfile.TemporaryDirectory() as folder:
        for digits in (17, 6):
            compare(Path(folder), A, b, digits)


if __name__ == "__main__":
    main()
