"""How a working set is held within the memory budget.

Its entries stay in memory as far as they fit, and the rest go to a temporary file. Only the vectors
of its solver must fit: about 250 bytes for each of its columns.
"""

import math
from collections.abc import Sequence

import numpy as np

from bigconic._engine.columns.parts import Allowance
from bigconic._engine.vectors import Array
from bigconic._solvers.working_set.regression import Regression
from bigconic._solvers.working_set.subproblem.blocks import LARGEST_BLOCK, bytes_a_column
from bigconic._solvers.working_set.subproblem.quadratic import (
    LIKELY_ITERATIONS,
    WorkingColumns,
    gram_price,
)

# Vectors as long as x: the columns' means, norms and counts, a gradient, and a check's two.
_ACROSS, _ACROSS_IN_A_CHECK = 6, 2
# Vectors as long as b: the target, and a slope with its pieces, or the curvatures.
_DOWN, _DOWN_IN_A_CHECK = 3, 2
_VECTOR_BYTES = 8 * 24  # For each column of the set.
_CLASS_BYTES = 8 * 6  # And for each further class, by which its intercept is eliminated.
_NEGLIGIBLE = 1 << 25  # Bytes.
_GRAM_BYTES = 24  # For each pair of them, while their Gram matrix is formed.


def vector_counts(in_memory: bool, quadratic: bool) -> tuple[int, int]:
    """How many vectors as long as x, and as long as b, are alive at once, besides the set's."""
    return _ACROSS, _DOWN + in_memory * (2 if quadratic else 3)


class Holder:
    """Holds one set at a time, as `held`, in `memory` bytes beyond those of `vector_counts`."""

    def __init__(self, problem: Regression, memory: float) -> None:
        self._problem, self._source, self.memory = problem, problem.source, memory
        self.held: WorkingColumns | None = None
        self.last: WorkingColumns | None = None  # The same, even once it has been released.
        self._taken = 0.0  # Of this process's memory, between solves.
        self.is_tight = False  # The solver uses a check's memory, and must leave it before one.
        self.batch_bytes = 0  # Of `memory`, which is kept from the set for checking many points.
        height, width = problem.outputs * problem.A.shape[0], problem.width
        self._vector_bytes = _VECTOR_BYTES + _CLASS_BYTES * (problem.outputs - 1)
        self._borrowed = 8 * (_ACROSS_IN_A_CHECK * width + _DOWN_IN_A_CHECK * height)
        self._curvature_bytes = 0 if problem.loss.quadratic else 8 * height

    @property
    def has_room_for_slope(self) -> bool:
        """Keeping a check's slope, and its pieces, saves the dual point a pass."""
        problem = self._problem
        return 16 * problem.outputs * problem.A.shape[0] <= max(self.memory / 8, _NEGLIGIBLE)

    @property
    def has_room_for_all(self) -> bool:
        """For every column, and their Gram matrix."""
        entries, width = self._problem.entries, self._problem.width
        return 2 * (self._source.nbytes_of(entries) + _GRAM_BYTES * width**2) < self._spare

    def has_room_for(self, size: float) -> bool:
        """Beside the set that is held."""
        return size + self._taken <= self._spare

    @property
    def _spare(self) -> float:
        """What no check needs."""
        spare = self.memory - self.batch_bytes
        return spare - self._source.picking_bytes(spare)

    @property
    def _for_solving(self) -> float:
        return self._spare + self._borrowed - self._curvature_bytes

    def capacity(self, ranked: Array) -> tuple[int, int]:
        """How many of the `ranked` columns fit with no file, and how many fit at all."""
        widest = int(self._for_solving // (self._vector_bytes + bytes_a_column(1)))
        source, counts = self._source, self._problem.counts[ranked]
        entries = np.cumsum(counts, dtype=np.int64) // self._problem.outputs
        taken = source.nbytes_of(0) + source.bytes_an_entry * entries
        working = (self._vector_bytes + bytes_a_column(LARGEST_BLOCK)) * np.arange(
            1, len(ranked) + 1
        )
        room, for_solving = source.room(self._spare), self._for_solving
        fits = (taken <= room) & (taken + working <= room + for_solving - self._spare)
        fits &= working <= for_solving
        at_ease = int(np.count_nonzero(fits))
        if self._problem.loss.quadratic:
            at_ease = max(at_ease, math.isqrt(int(max(self._spare, 0) / (_GRAM_BYTES + 8))))
        return at_ease, widest

    def hold(self, which: Array, problems: Sequence[Regression]) -> WorkingColumns:
        """For problems that differ only in their losses."""
        iterations = 0.0 if self.last is None else self.last.iterations
        self.release()
        problem, source, width, spare = self._problem, self._source, len(which), self._spare
        picked = problem.columns_of(which)
        entries = int(problem.counts[picked].sum())
        vectors = self._vector_bytes * width
        largest = LARGEST_BLOCK
        while largest > 1 and vectors + bytes_a_column(largest) * width > self._for_solving:
            largest //= 2
        working, gram = vectors + bytes_a_column(largest) * width, _GRAM_BYTES * width**2
        left = min(source.room(spare) - source.nbytes_of(entries), spare)
        left -= vectors + self._curvature_bytes
        reads = left < 0 and not problem.session.grids[0].in_memory
        price = gram_price(problem, width, entries, reads)
        is_cheaper = price.forming + price.solving < LIKELY_ITERATIONS
        plans_gram = is_cheaper and gram <= spare - vectors - self._curvature_bytes
        # One Gram matrix is all that least squares needs of the rows.
        needs_no_rows = plans_gram and problem.loss.quadratic and len(problems) == 1
        is_a_copy = not source.sparse and 2 * width > problem.width
        keeps = not (needs_no_rows and (problem.saves_passes or is_a_copy or left < gram))
        modest = min(spare / 4, 2 * gram) if gram <= spare / 4 else 0  # It may displace entries.
        gram_memory = max(left, modest, plans_gram * gram)
        if problem.saves_passes and working - vectors <= left < gram:  # It would cause a spill.
            plans_gram, gram_memory = False, left
        if not keeps:
            gram_memory = spare - vectors
        borrowed = min(self._borrowed, working + self._curvature_bytes)
        if gram <= gram_memory and (plans_gram or gram_memory > left):
            working, borrowed = vectors + int(gram_memory if gram_memory > left else gram), 0
        self.is_tight = left < working - vectors and borrowed > 0
        memory = int(self.memory - self.batch_bytes + borrowed)
        working += source.picking_bytes(self.memory - self.batch_bytes)
        allowance = Allowance(memory, working, self._curvature_bytes, keeps)
        shifts = problem.large_means(which)
        losses = tuple(own.loss for own in problems)
        wanted = source.wanted(picked, entries, shifts[: len(picked)])
        columns = source.hold(wanted, losses, allowance)
        self._taken = spare - left if keeps else vectors
        self._taken += gram / 3 if gram <= gram_memory and len(problems) == 1 else 0
        self.held = self.last = WorkingColumns(
            which, shifts, columns, problems, keeps, reads, gram_memory, largest, iterations
        )
        return self.held

    def release(self) -> None:
        if self.held is not None:
            self.held.columns.close()
        self.held = None
