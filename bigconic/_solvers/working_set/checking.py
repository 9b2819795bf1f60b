"""The gradients of all columns at many points, in one sweep of a matrix in panels.

Each point takes a vector of totals, and on a wide matrix those limit how many share a pass. But
most of its columns are too light to matter: |⟨a, slope⟩| ≤ ⟨|a|, envelope⟩ is below the threshold,
where the envelope is each row's largest slope at any of the points. That one bound then stands in
for their gradients at all points, and the gap that it gives is still a true one.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from bigconic._engine.columns.batches import sweep_batch
from bigconic._engine.columns.picking import Wanted
from bigconic._engine.columns.source import ScannedColumns
from bigconic._engine.matrix import Swept
from bigconic._engine.vectors import Array, join
from bigconic._solvers.working_set.losses import Loss, Misfit
from bigconic._solvers.working_set.penalty import Penalty
from bigconic._solvers.working_set.regression import Fit, Regression, SparsePoint, pieces

_LIGHT = 0.7  # Of its threshold, for the bound that a column is expected to have.
_MOST_HEAVY = 0.7  # Of the columns. With more, the bounds are not worth their risk of failing.


class Heavy(NamedTuple):
    """The increasing `columns` of A whose gradients are computed. They include all supports."""

    columns: Array
    signs: Any  # For each coefficient, of the gradient that would move it from zero.


def heavy_columns(problem: Regression, penalty: Penalty, fit: Fit, lam: float) -> Array | None:
    """Those whose bound may not hold at `lam`, and the last check's; or None if most are heavy."""
    if not problem.source.sparse:
        return None
    typical, found = math.sqrt(fit.misfit.slope_squares / problem.A.shape[0]), []
    for own in pieces(problem.width):
        expected = typical * np.sqrt(problem.counts[own]) * problem.sizes(own)
        strengths = penalty.strengths[own] if np.ndim(penalty.strengths) else penalty.strengths
        is_heavy = np.maximum(expected, np.abs(fit.gradient[own])) > _LIGHT * lam * strengths
        found.append((own.start + np.flatnonzero(is_heavy)) % problem.A.shape[1])
    heavy = np.unique(np.concatenate(found if fit.exact is None else [*found, fit.exact]))
    return heavy if len(heavy) < _MOST_HEAVY * problem.A.shape[1] else None


def check(
    pairs: Sequence[tuple[Regression, SparsePoint]], keeps_slope: bool, heavy: Heavy | None = None
) -> Iterator[Fit]:
    """Evaluate points of problems on one matrix. Only a single point may keep its slope."""
    first, points = pairs[0][0], [point for _, point in pairs]
    problems = list(dict.fromkeys(problem for problem, _ in pairs))
    count, width, bounds = first.outputs, first.A.shape[1], None
    # A list is not cut to a panel's rows, but a tuple is.
    jobs = [(problems.index(problem), point.intercept, point.width) for problem, point in pairs]
    by_row = tuple(problem.loss for problem in problems), jobs, keeps_slope and len(pairs) == 1
    if len(points) == 1:
        xs = list(points[0].dense(first.width).reshape(count, width))
        swept = first.A._sweep(_measure_rows, xs, *by_row)
    else:
        assert isinstance(first.source, ScannedColumns)
        columns = np.unique(np.concatenate([point.support for point in points]) % width)
        which = (width * np.arange(count)[:, None] + columns).ravel()
        table = np.column_stack([x for own in points for x in own.on(which).reshape(count, -1)])
        wanted = _wanted(first, columns), heavy and _wanted(first, heavy.columns)
        swept, bounds = sweep_batch(first.source, *wanted, table, _measure_rows, *by_row)
    slope = _stacked(swept.kept) if swept.kept else None
    for k, sums in enumerate(np.reshape(swept.sums, (len(points), -1))):
        (problem, point), back, exact = pairs[k], swept.back[k * count : (k + 1) * count], None
        if heavy is None or bounds is None:
            gradient = np.ascontiguousarray(join(back))
        else:
            gradient, exact = heavy.signs * np.tile(bounds, count), heavy.columns
            gradient.reshape(count, width)[:, exact] = back
        misfit = Misfit(*sums[count:].tolist())
        yield problem.fit(point, misfit, gradient, sums[:count], slope, exact)


def _wanted(problem: Regression, columns: Array) -> Wanted:
    return problem.source.wanted(columns, int(problem.counts[columns].sum()))


def _stacked(by_class: Sequence[Array]) -> Array:
    return by_class[0] if len(by_class) == 1 else np.array(by_class)


def _measure_rows(
    products: Sequence[Array],
    losses: Sequence[Loss],
    jobs: list[tuple[int, Any, float]],
    keeps: bool,
) -> Swept:
    count, slopes, sums = losses[0].outputs, [], []
    for first, (k, intercept, width) in zip(range(0, len(products), count), jobs, strict=True):
        u = _stacked(products[first : first + count])
        misfit, slope = losses[k].narrowed(width).measure(u, intercept)
        slopes += list(slope := np.atleast_2d(slope))
        sums += [*slope.sum(axis=1), *misfit]
    return Swept(back=tuple(slopes), kept=tuple(slopes) if keeps else (), sums=tuple(sums))
