"""How many values of lam, and of how many folds, one round solves at and one pass checks."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bigconic._engine.columns.source import ScannedColumns
from bigconic._engine.vectors import Array
from bigconic._solvers.working_set.regression import Regression


class _Limits(NamedTuple):
    size: int  # Of one problem's part.
    reach: float  # A set chosen at one lam is trusted down to lam over this.
    share: float  # Of the memory.


# In memory, a pass for four points costs little more than for one, but a failure wastes solves.
_SAVING_PASSES, _IN_MEMORY = _Limits(16, 4.0, 3 / 4), _Limits(4, 1.5, 1 / 8)


class Part(NamedTuple):
    """One problem's falling `lams`, and the `lowest` one that its set should look ahead to."""

    lams: list[float]
    lowest: float


class Batch(NamedTuple):
    parts: list[Part]  # For the first few problems.
    heavy: Array | None = None  # The columns whose gradients to compute, if not all.


def planned(
    agendas: Sequence[list[float]],
    problem: Regression,
    memory: float,
    heavy_at: Callable[[float], Array | None],
) -> Batch:
    """From each problem's falling lams. Where memory is short, only heavy columns count."""
    limits, parts, heavy = _limits(problem), [], None
    for agenda in agendas:
        lams = [lam for lam in agenda[: limits.size] if lam >= agenda[0] / limits.reach]
        parts.append(Part(lams, (agenda if problem.saves_passes else lams)[-1]))
    points = points_that_fit(problem, memory)
    if problem.saves_passes and points < sum(len(own.lams) for own in parts):
        # The next round's set is chosen by these gradients too.
        heavy = heavy_at(max(parts[0].lams[-1] / limits.reach, parts[0].lowest))
        points = points_that_fit(problem, memory, heavy)
    size = max(1, points // len(parts))
    return Batch([own._replace(lams=own.lams[:size]) for own in parts[:points]], heavy)


def _limits(problem: Regression) -> _Limits:
    return _SAVING_PASSES if problem.saves_passes else _IN_MEMORY


def points_that_fit(problem: Regression, memory: float, heavy: Array | None = None) -> int:
    return max(1, int(memory * _limits(problem).share // bytes_a_point(problem, heavy)))


def bytes_a_point(problem: Regression, heavy: Array | None = None) -> int:
    (rows, columns), source, threads = problem.A.shape, problem.source, 0
    if isinstance(source, ScannedColumns):
        threads = min(source.threads, source.matrix.grid.panels)
    if not problem.saves_passes:  # Its slope is whole, and the last batch lives on.
        return 8 * problem.outputs * ((2 + threads) * columns + 4 * rows)
    # Each thread has its gradient, and a panel's rows of its product and slope.
    assert isinstance(source, ScannedColumns)
    rows = int(np.diff(source.matrix.grid.row_bounds).max())
    return 8 * threads * problem.outputs * ((columns if heavy is None else len(heavy)) + 3 * rows)
