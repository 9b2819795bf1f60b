"""The other solvers of sparse regressions, and a fair way to time them. It measures nothing itself.

A peer is a function of (loss, A, b, lams, tol, groups) that returns x and the intercept at each
lam. Its tolerance means something else in each, so the loosest one that reaches the accuracy is
searched for, and only that run is timed.
"""

import bisect
import functools
import importlib
import math
import multiprocessing
import os
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from benchmarks import harness

ACCURACY = 1e-6
_TIGHTEST = 1e-15


@functools.cache
def _imported_adelie():
    """The import binds its thread to one core, which every other contender would inherit."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(importlib.import_module, "adelie").result()


def adelie(loss, A, b, lams, tol, groups=None):
    ad, m, threads = _imported_adelie(), len(b), os.cpu_count()
    family = {
        "squared": lambda: ad.glm.gaussian(b),
        "logistic": lambda: ad.glm.binomial(1.0 * (b > 0)),
        "poisson": lambda: ad.glm.poisson(b),
        "multinomial": lambda: ad.glm.multinomial(np.eye(b.max() + 1)[b]),
    }[loss]()
    wrap = ad.matrix.sparse if sp.issparse(A) else ad.matrix.dense
    options = {"tol": tol, "irls_tol": tol, "early_exit": False, "progress_bar": False}
    if groups is not None:
        options["groups"] = np.flatnonzero(np.diff(groups, prepend=-1))
    classes = b.max() + 1 if loss == "multinomial" else 1
    if loss == "multinomial":  # Its groups span the classes, and its loss is a mean over them too.
        options["penalty"] = np.ones(A.shape[1])
    state = ad.grpnet(
        wrap(A, method="naive", n_threads=threads),
        family,
        lmda_path=np.asarray(lams) / (m * classes),
        n_threads=threads,
        **options,
    )
    xs = (state.betas[[k]].toarray().ravel() for k in range(state.betas.shape[0]))
    xs = (x.reshape(-1, classes).T if classes > 1 else x for x in xs)
    return zip(xs, state.intercepts, strict=True)


def adelie_from_the_top(loss, A, b, lams, tol, groups=None):
    """Its screening is made for paths, so a short one may reach a single lam sooner."""
    slope = b - b.mean() if loss == "squared" else (b > 0) - np.mean(b > 0)
    path = np.geomspace(np.abs(A.T @ slope).max(), lams[-1], 10)
    return list(adelie(loss, A, b, path, tol))[-1:]


def liblinear(loss, A, b, lams, tol, groups=None):
    from liblinear import liblinearutil

    model = liblinearutil.train(b, A, f"-q -s 6 -c {1 / lams[0]} -B 1 -R -e {tol}")
    w, sign = np.ctypeslib.as_array(model.w, (A.shape[1] + 1,)), model.get_labels()[0]
    return [(sign * w[:-1], sign * w[-1])]


def _along(estimator, A, b, lams):
    """A scikit-learn estimator with a warm start."""
    points = []
    for lam in lams:
        estimator.set_params(alpha=lam / len(b)).fit(A, b)
        points.append((np.ravel(estimator.coef_).copy(), np.ravel(estimator.intercept_)[0]))
    return points


def skglm(loss, A, b, lams, tol, groups=None):
    import skglm as sk

    options = {"tol": tol * lams[-1] / len(b), "max_iter": 1000, "warm_start": True}
    if groups is not None:
        sizes = np.bincount(groups)
        return _along(sk.GroupLasso(sizes.tolist(), weights=np.sqrt(sizes), **options), A, b, lams)
    return _along(
        (sk.Lasso if loss == "squared" else sk.SparseLogisticRegression)(**options), A, b, lams
    )


def celer(loss, A, b, lams, tol, groups=None):
    import celer

    return _along(celer.Lasso(tol=tol, max_iter=1000, warm_start=True), A, b, lams)


def scikit_learn(loss, A, b, lams, tol, groups=None):
    from sklearn.linear_model import Lasso

    return _along(Lasso(tol=tol, max_iter=100_000, warm_start=True), A, b, lams)


def glum(loss, A, b, lams, tol, groups=None):
    from glum import GeneralizedLinearRegressor

    alphas = list(np.asarray(lams) / len(b))
    options = {"l1_ratio": 1, "alpha_search": True, "gradient_tol": tol * alphas[-1]}
    fitted = GeneralizedLinearRegressor(family=loss, alpha=alphas, **options).fit(A, b)
    return zip(fitted.coef_path_, fitted.intercept_path_, strict=True)


class Peer(NamedTuple):
    solve: Callable
    losses: tuple[str, ...]  # That it fits with a free intercept.
    tol: float  # One of those that are tried,
    factor: float = 10.0  # and the ratio of each to the next.
    by_rows: bool = False  # It prefers CSR.


PEERS = {
    "adelie": Peer(adelie, ("squared", "logistic", "poisson", "multinomial"), 1e-10, 30),
    "adelie, 10 lams": Peer(adelie_from_the_top, ("squared", "logistic"), 1e-10, 30),
    "LIBLINEAR": Peer(liblinear, ("logistic",), 1e-4, by_rows=True),
    "skglm": Peer(skglm, ("squared", "logistic"), 1e-2),
    "celer": Peer(celer, ("squared",), 1e-4),
    "scikit-learn": Peer(scikit_learn, ("squared",), 1e-4),
    "glum": Peer(glum, ("poisson",), 1e-1),
}


def warm_up(peer, loss, A, b, lam, groups=None):
    """Let it compile for this kind of matrix; but adelie's threads would not survive a fork."""
    if peer.solve in (adelie, adelie_from_the_top):
        _imported_adelie()
        return
    rows = np.linspace(0, len(b) - 1, 50).astype(int)
    part = A[:, :40][rows]
    part = part.asformat(A.format) if sp.issparse(A) else np.asfortranarray(part)
    labels = np.resize([1.0, -1.0], 50) if loss == "logistic" else b[rows]
    with warnings.catch_warnings(action="ignore"):
        peer.solve(loss, part, labels, [1e-3], 1e-1, None if groups is None else groups[:40])


def _run(pipe, solve, error_of):
    warnings.simplefilter("ignore")
    seconds, points = harness.best_time(solve)
    pipe.send(seconds)
    pipe.send(error_of(points))


def _within(cap, solve, error_of):
    """The seconds and the error of one run, in a process that is ended after `cap` seconds."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_run, args=(sender, solve, error_of))
    process.start()
    sender.close()
    try:
        if receiver.poll(cap + harness.LONG_ENOUGH + 0.2):
            return receiver.recv(), receiver.recv()
        return math.inf, math.inf
    finally:
        process.kill()
        process.join()


def seconds_of(peer, solve, error_of, cap):
    """Of `solve(tol)` at the loosest tolerance that is accurate, or ∞ if that takes over `cap`."""
    rungs = (peer.tol * peer.factor**k for k in range(15, -15, -1))
    accurate = [math.inf]

    def is_enough(tol):
        seconds, error = _within(cap, lambda: solve(tol), error_of)
        accurate.append(seconds if error <= ACCURACY else math.inf)
        return error <= ACCURACY or seconds == math.inf  # If not in time, a looser one may be.

    bisect.bisect_left([tol for tol in rungs if _TIGHTEST <= tol < 1], True, key=is_enough)
    return min(accurate) if min(accurate) <= cap else math.inf


def race(names, loss, A, b, lams, error_of, cap, groups=None):
    """A cell for each peer, and the least time. None gets longer than the best before it."""
    cells, best = [], math.inf
    for name in names:
        peer, limit = PEERS[name], min(cap, 2 * best)
        if loss not in peer.losses or (
            groups is not None and (name, loss) == ("skglm", "logistic")
        ):
            cells.append("")
            continue
        matrix = sp.csr_matrix(A) if peer.by_rows else A
        warm_up(peer, loss, matrix, b, lams[0], groups)

        def solve(tol, peer=peer, matrix=matrix):
            return peer.solve(loss, matrix, b, lams, tol, groups)

        seconds = seconds_of(peer, solve, error_of, limit)
        cells.append(f"{seconds:.3g}" if seconds < math.inf else f"> {limit:.3g}")
        best = min(best, seconds)
    return cells, best


def verdict(ours, best, cap):
    """The best peer's time over ours, and the same as a cell."""
    ratio = min(best, cap) / ours
    return ratio, f"{'> ' if best > cap else ''}{ratio:.2f}×"
