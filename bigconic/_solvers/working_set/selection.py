"""How many columns the next working set should have."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bigconic._engine.vectors import Array
from bigconic._solvers.working_set.candidates import Candidates
from bigconic._solvers.working_set.holding import Holder
from bigconic._solvers.working_set.regression import Regression

_FEWEST = 64  # New columns that a set may always take.
_SHARE = 32  # A set may have one in so many of the matrix's entries, however small the support.
_SMALL = 1 << 16  # Entries that cost less than a further round.
_NARROW = 400  # With no more columns than this too, the first set takes them all.
_MANY = 1.25  # If the support may grow by this factor, the next set is hardly the last.
_FASTEST = 7  # New columns for each of the support, at most.
_FOLLOWERS = 2  # Columns that may enter, for each that violates optimality now.
_LATECOMERS = 6  # And one may enter for so many of the support.
_WORTH_A_ROUND = 1.5  # A set that fits is taken if it lets the support grow by this factor.
_WORTH_SHARING = 1.1  # The same for several folds, each of which would read the file on its own.
_HARD = 15  # After a solve of so many iterations, the next set is checked early.
_NEAR = 0.5  # A column is a candidate once its gradient is this share of its threshold.


class Outgrown(Exception):
    """Not even the support's vectors fit in the memory budget, or a shared set would spill."""

    x: Array | None = None  # The point that was reached.


class Need(NamedTuple):
    """One problem's `candidates` at the last lam of a round, and the `lowest` lam still to come."""

    candidates: Candidates
    lowest: float


class Selection(NamedTuple):
    which: Array | None  # Increasing. None if the set that is held will do.
    is_complete: bool  # No more columns may be needed.


def select(
    needs: Sequence[Need], problem: Regression, holder: Holder, is_smooth: bool
) -> Selection:
    """The supports, and the likeliest other columns: all, if nothing will stay at zero."""
    held = holder.held
    if held is not None and all(need.candidates.are_all_among(held.which) for need in needs):
        return Selection(None, True)
    if problem.entries <= _SMALL and problem.width <= _NARROW and holder.has_room_for_all:
        return Selection(np.arange(problem.width), True)
    support = _union([need.candidates.support for need in needs])
    violators = max(need.candidates.violators.total for need in needs)
    counts, width, fewest = problem.counts, problem.width, max(own.fewest for own, _ in needs)
    new = (3 * len(support) + 16 * _FEWEST) if problem.saves_passes else len(support) + _FEWEST
    most = max(new, _FASTEST * len(support), _SMALL // 16, width // _SHARE, fewest)
    lists = [_ranked(need, width if is_smooth else most, problem) for need in needs]
    others = lists[0] if len(needs) == 1 else _merged(lists, support)
    entries, in_support = np.cumsum(counts[others], dtype=np.int64), int(counts[support].sum())
    # A round costs what its entries do, so it is those that should double.
    doubling = min(int(np.searchsorted(entries, in_support, "right")), _FASTEST * len(support))
    likely = _FOLLOWERS * violators + len(support) // _LATECOMERS + _FEWEST
    new = max(new, doubling)
    cheap = np.searchsorted(entries, max(problem.entries // _SHARE, _SMALL) - in_support, "right")
    wanted = (
        width if is_smooth else max(int(cheap), new if problem.saves_passes else min(new, likely))
    )
    ranked = np.concatenate([support, others[: max(wanted, fewest)]])
    count, widest = holder.capacity(ranked)
    growth = _WORTH_A_ROUND if len(needs) == 1 else _WORTH_SHARING
    if count < min(growth * len(support) + _FEWEST, len(ranked)):  # The set will spill to a file.
        if len(needs) > 1:
            raise Outgrown
        count = max(count, len(support) + max(min(new, likely), fewest))
    count = min(count, widest, len(ranked))
    which, needed = needs[0].candidates.completed(ranked[:count], widest), len(support) + violators
    if (count := len(which)) < len(support) + min(violators, max(1 + len(support) // 16, fewest)):
        raise Outgrown
    many_enter = needed > _MANY * len(support) and problem.counts[which].sum() > _SMALL
    was_hard = holder.last is not None and holder.last.effort > _HARD
    is_enough = count >= needed and not (many_enter or was_hard)
    return Selection(which, is_enough or count == width)


def _ranked(need: Need, most: int, problem: Regression) -> Array:
    """A column whose gradient is only bounded is no candidate, unless the bound is a violation."""
    own = need.candidates
    ranked = own.ranked(most, _NEAR * need.lowest)
    is_violator = np.arange(len(ranked)) < own.violators.total
    return np.asarray(ranked[is_violator | own.fit.is_exact(ranked % problem.A.shape[1])])


def _union(lists: Sequence[Array]) -> Array:
    return lists[0] if len(lists) == 1 else np.unique(np.concatenate(lists))


def _merged(lists: Sequence[Array], support: Array) -> Array:
    """Several rankings as one, by each column's best rank, without the `support`."""
    ranks = np.concatenate([np.arange(len(own)) for own in lists])
    columns = np.concatenate(lists)[np.argsort(ranks, kind="stable")]
    columns = columns[np.sort(np.unique(columns, return_index=True)[1])]
    return np.asarray(columns[~np.isin(columns, support)])
