"""The columns of a real matrix: a survey of all, or some of them as a submatrix."""

import functools
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import numpy as np

from bigconic._engine import lanes
from bigconic._engine.columns import adjoints
from bigconic._engine.columns.parts import PICKING_SHARE, Allowance, Part, Parts
from bigconic._engine.columns.picking import PICKING_BYTES, CscBand, Wanted, kernel_for
from bigconic._engine.columns.rows import ROW_COST, Rows, frozen
from bigconic._engine.columns.submatrix import Submatrix
from bigconic._engine.grids.blocks import Block, CsrBlock, DenseBlock
from bigconic._engine.grids.grid import Panel, balanced_bounds
from bigconic._engine.grids.memory import LANE_ENTRIES
from bigconic._engine.local_matrix import LocalMatrix
from bigconic._engine.matrix import InProcess, Matrix, Scanned, Share, Totals, joined
from bigconic._engine.vectors import Array, readonly, restrict
from bigconic._kernels.working_set import gathering as loops

_BAND_ENTRIES = 1 << 19  # Of a CSC matrix, transposed at a time. More would leave the cache.


class Survey(NamedTuple):
    """For each column a."""

    products: Array  # ⟨a, slope⟩
    sums: Array  # ⟨a, weights⟩
    squares: Array  # ⟨a², weights⟩
    counts: Array  # Its stored entries.


def _as_survey(sums: Array) -> Survey:
    products, totals, squares, counts = sums.reshape(-1, loops.SUMS).T
    return Survey(products.copy(), totals.copy(), squares.copy(), counts.astype(np.int32))


class ColumnSource(ABC):
    """Column indices are int64 and distinct. Weights of None are all 1.

    `on_pass` is told of each full read, and of how many products it made. Reads of a submatrix's
    file add up to passes by their share of the matrix's bytes, rounded up.
    """

    shape: tuple[int, int]
    sparse: bool
    threads: int  # Of this process.
    bytes_an_entry: float  # Of a submatrix, at most.

    def __init__(self, on_pass: Callable[[int], None]) -> None:
        self.on_pass, self._prepaid = on_pass, 0.0

    @abstractmethod
    def survey(self, slope: Array, weights: Array | None, memory: float) -> Survey:
        """`memory` limits the threads, each of which has sums of its own."""

    @abstractmethod
    def adjoints(self, ys: Sequence[Array]) -> Array:
        """Aᵀy for each of the `ys`, as rows, in one pass."""

    @abstractmethod
    def hold(self, wanted: Wanted, by_row: tuple[Any, ...], allowance: Allowance) -> Submatrix:
        """The columns, picked at their first scan, and beside the matrix's panels from then on."""

    def wanted(self, which: Array, entries: int, shifts: Array | None = None) -> Wanted:
        shifts = shifts if shifts is not None and shifts.any() else None
        return Wanted(which, self.shape[1], self.sparse, entries, shifts)

    def gather(self, which: Array, entries: int, memory: int) -> Submatrix:
        """The columns in this process's memory, in one pass."""
        streamed = self.hold(self.wanted(which, entries), (), Allowance(memory))
        pieces = streamed.scan(_piece).results
        streamed.close()
        return Submatrix.of_pieces(sorted(pieces, key=lambda piece: piece[0].start))

    def nbytes_of(self, entries: int) -> int:
        """Of a submatrix, at most."""
        return int(self.bytes_an_entry * entries) + (6 if self.sparse else 8) * self.shape[0]

    def room(self, memory: float) -> float:
        """For a submatrix, wherever it is held, if this process has `memory` for it."""
        return memory

    def columns_that_fit(self, counts: Array, memory: float) -> int:
        """How many columns with these `counts` fit in `memory`, from the first on."""
        most = (memory - self.nbytes_of(0)) // self.bytes_an_entry
        return int(np.searchsorted(np.cumsum(counts, dtype=np.int64), most, "right"))

    def picking_bytes(self, memory: float) -> int:
        """What the threads of one process take of `memory` while they pick columns."""
        return int(memory / PICKING_SHARE)

    def _note_read(self, share: float) -> None:
        self._prepaid -= share
        while self._prepaid < -1e-9:
            self._prepaid += 1
            self.on_pass(0)


def _piece(part: Part, totals: Totals) -> tuple[slice, Rows]:
    return part.rows, part.matrix


class CompressedColumns(ColumnSource):
    """The caller's CSC matrix, given as the CSR form of its transpose."""

    sparse, bytes_an_entry = True, 10

    def __init__(self, transpose: Any, on_pass: Callable[[int], None]) -> None:
        super().__init__(on_pass)
        self._arrays, self.shape = CsrBlock.of(transpose).arrays, transpose.shape[::-1]
        self.threads = lanes.cores()

    def _threads_for(self, entries: int) -> int:
        return min(self.threads, 1 + entries // (2 * LANE_ENTRIES))

    def survey(self, slope: Array, weights: Array | None, memory: float) -> Survey:
        indptr, indices, data = self._arrays
        sums = np.empty(loops.SUMS * self.shape[1])

        def run(bounds: tuple[int, int]) -> None:
            arrays, own = (indptr[bounds[0] : bounds[1] + 1], indices, data), loops.SUMS * bounds[0]
            loops.survey_csc(*arrays, readonly(slope), frozen(weights), sums[own:])

        bounds = balanced_bounds(indptr, self._threads_for(int(indptr[-1]))).tolist()
        lanes.in_parallel(run, list(itertools.pairwise(bounds)))
        self.on_pass(1)
        return _as_survey(sums)

    def adjoints(self, ys: Sequence[Array]) -> Array:
        self.on_pass(len(ys))
        return adjoints.of_transpose(Rows(self.shape[0], None, *self._arrays, None), ys)

    def hold(self, wanted: Wanted, by_row: tuple[Any, ...], allowance: Allowance) -> Submatrix:
        height, memory = self.shape[0], allowance.memory
        threads = self._threads_for(wanted.entries + ROW_COST * height)
        # Each band searches every column, so a wide set gets larger bands.
        size = min(
            max(_BAND_ENTRIES, 32 * len(wanted.which)), memory / (2 * PICKING_BYTES * threads)
        )
        each = math.ceil(wanted.entries / (threads * max(size, len(wanted.which), 1))) or 1
        bounds = np.arange(threads * each + 1) * height // (threads * each)
        bands = [CscBand(slice(*own), self._arrays) for own in itertools.pairwise(bounds.tolist())]
        runs = [bands[k * each : (k + 1) * each] for k in range(threads)]
        share = Share(functools.partial(_scan_bands, runs, by_row), None, memory, threads)
        parts = InProcess(Parts(share, wanted, allowance, self.nbytes_of(wanted.entries), False))
        return Submatrix(parts, (height, len(wanted.which)), wanted.entries)


def _scan_bands(
    runs: Sequence[Sequence[CscBand]],
    by_row: tuple[Any, ...],
    visit: Callable[..., Any],
    shared: tuple[Any, ...],
    fold: np.ufunc,
) -> Scanned:
    def run(bands: Sequence[CscBand]) -> Scanned:
        done = Scanned([], Totals())
        for band in bands:
            if band.rows.stop > band.rows.start:
                done.results.append(visit(band, done.totals, *shared, *restrict(by_row, band.rows)))
        return done

    return joined(lanes.in_parallel(run, runs), fold)


class ScannedColumns(ColumnSource):
    """A matrix in panels of rows: in memory, in a store or on a cluster."""

    def __init__(self, matrix: Matrix, on_pass: Callable[[int], None]) -> None:
        super().__init__(on_pass)
        self.matrix, self.shape, self.sparse = matrix, matrix.grid.shape, matrix.grid.sparse
        self.threads, self.bytes_an_entry = lanes.cores(), 10.0 if self.sparse else 8.0
        self._nbytes = max(int(matrix.grid.kept_bytes.sum()), 1)
        if self.sparse and not matrix.grid.in_memory:  # A set's entries need no row of their own.
            self.bytes_an_entry = min(10.0, self._nbytes / max(matrix.grid.nnz, 1) - 2)

    def picking_bytes(self, memory: float) -> int:
        grid = self.matrix.grid
        panel = int(grid.entries.sum(axis=1).max()) * (PICKING_BYTES if self.sparse else 16)
        limit = super().picking_bytes(memory) * (1 if grid.in_memory else 2)
        return min(min(self.threads, grid.panels) * panel, limit)

    def room(self, memory: float) -> float:
        return self.matrix.room_for_residents(memory)

    def at_most(self, memory: float, total_bytes: int) -> AbstractContextManager[None]:
        """For a scan whose threads each have so many bytes of totals."""
        if not isinstance(self.matrix, LocalMatrix):
            return nullcontext()
        return self.matrix.at_most(max(1, int(memory // total_bytes)))

    def survey(self, slope: Array, weights: Array | None, memory: float) -> Survey:
        return self.surveys([(slope, weights)], memory)[0]

    def surveys(self, pairs: Sequence[tuple[Array, Array | None]], memory: float) -> list[Survey]:
        """For several slopes, each with its weights, in one pass."""
        self.on_pass(len(pairs))
        with self.at_most(memory, 8 * loops.SUMS * self.shape[1] * len(pairs)):
            totals = self.matrix.scan(_survey, (self.shape[1],), tuple(pairs)).totals
        return [_as_survey(totals.pop(k)) for k in range(len(pairs))]

    def adjoints(self, ys: Sequence[Array]) -> Array:
        self.on_pass(len(ys))
        totals = self.matrix.scan(_add_adjoints, (self.shape[1],), tuple(ys)).totals
        return np.ascontiguousarray(totals[0].T)

    def hold(self, wanted: Wanted, by_row: tuple[Any, ...], allowance: Allowance) -> Submatrix:
        shape = self.shape[0], len(wanted.which)
        # Dense columns are picked as fast as they are read, so a copy of most would gain little.
        spills = not self.matrix.grid.in_memory and (self.sparse or 2 * shape[1] <= self.shape[1])
        shared = wanted, allowance, self.nbytes_of(wanted.entries), spills
        parts = self.matrix.resident(Parts, shared, by_row, allowance.memory)
        return Submatrix(parts, shape, wanted.entries, self._nbytes, self._note_read)


def _add_adjoints(panel: Panel, totals: Totals, width: int, *ys: Array) -> None:
    adjoints.add_of_panel(panel, np.array(ys), totals.of(0, (width, len(ys)), float))


def _survey(panel: Panel, totals: Totals, width: int, *pairs: tuple[Array, Array | None]) -> None:
    for columns, block in panel.blocks:
        for k, (slope, weights) in enumerate(pairs):
            sums = totals.of(k, loops.SUMS * width, float)
            _survey_block(
                block, slope, weights, sums[loops.SUMS * columns.start : loops.SUMS * columns.stop]
            )


def _survey_block(block: Block, slope: Array, weights: Array | None, sums: Array) -> None:
    if not isinstance(block, DenseBlock):
        arrays, survey = kernel_for(block, loops.survey_csr, loops.survey_tiles)
        survey(*arrays, readonly(slope), frozen(weights), sums)
        return
    table, values = sums.reshape(-1, loops.SUMS), block.values
    table[:, 0] += slope @ values
    table[:, 1] += (np.ones(len(slope)) if weights is None else weights) @ values
    if weights is None:
        table[:, 2] += np.einsum("ij,ij->j", values, values)
    else:
        table[:, 2] += np.einsum("ij,ij,i->j", values, values, weights)
    table[:, 3] += len(slope)
