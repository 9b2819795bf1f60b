"""Regressions with correlated columns and large supports, against the best of the other solvers.

All have an intercept, and every point must be within 1e-6 of the least objective. Each side gets
the matrix by columns, standardised beforehand where the problem asks for that. `--kind single`
races to one lam, `paths` along 100 values down to it, and `families` along `--lams` values for the
group lasso and the Poisson and multinomial losses. A peer is stopped after `--patience` times
bigconic's time, or at twice the best peer's. `--only mice,topics`, `--family` and `--peers` pick
some of each.
"""

import statistics

import numpy as np
import scipy.sparse as sp
from scipy.special import softmax

import bigconic as bc
from benchmarks import harness
from benchmarks.regression import peers, problems

_GROUP, _CLASSES = 10, 4
_LONGEST = 300.0  # Seconds. A peer that takes longer counts as so many.
_PEERS = {
    "single": ["LIBLINEAR", "adelie", "adelie, 10 lams", "skglm", "celer", "scikit-learn"],
    "paths": ["adelie"],
    "families": ["adelie", "glum", "skglm"],
}
_FAMILY_DIVISORS = {"reviews": 20, "flights": 100, "mice": 10}


def prepared(problem, options):
    A, b = problem.data(options.scale, options.seed)
    A = problems.by_columns(A)
    if problem.standardize:
        scales = 1 / problems.deviations(A)
        A = problems.by_columns(A @ sp.diags_array(scales) if sp.issparse(A) else A * scales)
    return A, b


def simulated_scores(A, count, rng):
    """Standardised, from effects of 200 of the 20,000 fullest columns."""
    fullest = np.argsort(-np.ravel((A != 0).sum(axis=0)), kind="stable")[:20_000]
    scores = np.column_stack(
        [
            A[:, rng.choice(fullest, 200, replace=False)] @ rng.laplace(size=200)
            for _ in range(count)
        ]
    )
    return (scores - scores.mean(axis=0)) / scores.std(axis=0)


def families(problem, A, b, rng):
    """(title, loss, target, groups). Counts and classes are simulated over the real columns."""
    yield "groups", problem.loss, b, np.arange(A.shape[1]) // _GROUP
    rates = np.exp(0.5 + 0.7 * simulated_scores(A, 1, rng)[:, 0].clip(-4, 4))
    yield "Poisson", "poisson", rng.poisson(rates).astype(float), None
    chances = softmax(1.5 * simulated_scores(A, _CLASSES, rng), axis=1)
    labels = (rng.random((len(b), 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
    yield "multinomial", "multinomial", labels, None


def contests(options):
    """(name, loss, A, b, groups, lam_max / the last lam)."""
    for name, problem in problems.chosen(options.only).items():
        if options.kind != "families":
            yield name, problem.loss, *prepared(problem, options), None, problem.divisor
        elif problem.load:
            A, b = prepared(problem, options)
            for title, loss, target, groups in families(problem, A, b, np.random.default_rng(0)):
                if any(word in title for word in options.family.split(",")):
                    yield f"{name}, {title}", loss, A, target, groups, _FAMILY_DIVISORS[name]


def our_solver(loss, A, b, groups, divisor, count):
    """The lams, and a function that solves at all of them."""
    groups = np.arange(A.shape[1]) if loss == "multinomial" else groups  # As adelie has it.
    given = {"loss": loss, "intercept": True, "groups": groups}
    lams = bc.lam_max(A, b, **given) * np.geomspace(1 / divisor, 1, count)[::-1]
    if count == 1:
        return lams, lambda: [bc.regress(A, b, lams[0], **given)]
    return lams, lambda: bc.regress_path(A, b, lams, **given)


def run_race(name, loss, A, b, groups, divisor, options):
    count = {"single": 1, "paths": 100, "families": options.lams}[options.kind]
    lams, solve = our_solver(loss, A, b, groups, divisor, count)
    first = harness.timed(solve)[0]  # It may have to load or compile kernels.
    seconds, results = harness.best_time(solve)
    seconds = min(seconds, first)
    assert all(result.status == "optimal" for result in results)
    checked = np.unique(np.linspace(count - 1, 0, 8).astype(int))

    def objectives(points):
        pairs = (own for k, own in enumerate(zip(lams, points, strict=False)) if k in checked)
        return np.array([problems.objective(loss, A, b, lam, *at, groups) for lam, at in pairs])

    least = objectives((result.x, result.intercept) for result in results)

    def error_of(points):
        reached = objectives(points)
        return float(np.max(reached / least - 1)) if len(reached) == len(least) else np.inf

    cap = min(options.patience * seconds, _LONGEST)
    cells, best = peers.race(chosen_peers(options), loss, A, b, lams, error_of, cap, groups)
    ratio, verdict = peers.verdict(seconds, best, cap)
    harness.row(name, np.count_nonzero(results[-1].x), seconds, *cells, verdict)
    return ratio


def chosen_peers(options):
    return [
        name for name in _PEERS[options.kind] if any(w in name for w in options.peers.split(","))
    ]


def main():
    options = harness.options(
        __doc__, kind="single", only="", family="", peers="", lams=50, patience=20.0
    )
    titles = (f"{name}, s" for name in ("bigconic", *chosen_peers(options)))
    harness.header("problem", "nonzeros", *titles, "best peer / bigconic")
    ratios = [run_race(*contest, options) for contest in contests(options)]
    print(f"\nGeometric mean: {statistics.geometric_mean(ratios):.2f}×")


if __name__ == "__main__":
    main()
