"""Picking some columns out of a panel."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from bigconic._engine.columns.rows import Rows, frozen, packed
from bigconic._engine.grids.blocks import Block, CsrBlock, DenseBlock, TiledBlock
from bigconic._engine.grids.grid import Panel, regular_bounds
from bigconic._engine.vectors import Array, readonly
from bigconic._kernels.working_set import gathering as loops

PICKING_BYTES = 40  # For each entry, while it is being picked and sorted.
_WORTH_PACKING = 1 << 18  # Entries of a set. A smaller one stays in cache as it is.


class CscBand(NamedTuple):
    """Some rows of the caller's CSC matrix, which stand in for a panel."""

    rows: slice
    arrays: tuple[Array, Array, Array]


@dataclass(frozen=True, eq=False)
class Wanted:
    """The columns `which` of a matrix of this `width`, with at most so many `entries` in all.

    `shifts` are subtracted from their stored entries. A panel in memory is picked in pieces of
    about `at_once` entries.
    """

    which: Array
    width: int
    sparse: bool
    entries: int
    shifts: Array | None = None
    at_once: float = np.inf


class Picker:
    def __init__(self, wanted: Wanted, *, by_rows: bool = True) -> None:
        self._wanted, self.count = wanted, len(wanted.which)
        self._packed = wanted.entries >= _WORTH_PACKING
        if wanted.sparse and by_rows:
            members = np.zeros(-(-wanted.width // 64) * 64, bool)
            slots = np.zeros(wanted.width, np.uint32)
            members[wanted.which], slots[wanted.which] = True, np.arange(self.count)
            bitmap = np.packbits(members, bitorder="little").view(np.uint64)
            self._lookup = readonly(bitmap), readonly(slots)

    def pieces(self, panel: Panel | CscBand) -> Iterator[tuple[slice, Rows]]:
        """Consecutive rows, counted from the panel's first, and the wanted columns in them."""
        if isinstance(panel, CscBand):
            yield slice(0, panel.rows.stop - panel.rows.start), self._from_csc(panel)
            return
        for rows, blocks in self._cut(panel):
            pick = self._from_sparse if self._wanted.sparse else self._from_dense
            yield rows, pick(rows.stop - rows.start, blocks)

    def _cut(self, panel: Panel) -> Iterator[tuple[slice, Any]]:
        is_one_block = isinstance(panel.blocks, list) and len(panel.blocks) == 1
        if is_one_block and self._wanted.entries > self._wanted.at_once:
            ((columns, block),) = panel.blocks
            if not isinstance(block, TiledBlock):
                entries = block.nnz if self._wanted.sparse else panel.height * self.count
                height = int(panel.height * self._wanted.at_once / max(entries, 1))
                for top, bottom in itertools.pairwise(
                    regular_bounds(panel.height, height).tolist()
                ):
                    yield slice(top, bottom), [(columns, _some_rows(block, top, bottom))]
                return
        yield slice(0, panel.height), panel.blocks

    def coordinates(self, columns: slice, block: Block) -> tuple[Array, Array, Array]:
        """The rows, slots and values of the wanted entries of one block."""
        size = 1 + min(block.nnz, self._wanted.entries)
        lists = np.empty(size, np.uint32), np.empty(size, np.uint32), np.empty(size)
        arrays, pick = kernel_for(block, loops.pick_csr, loops.pick_tiles)
        count = pick(*arrays, columns.start, *self._lookup, *lists)
        return lists[0][:count], lists[1][:count], lists[2][:count]

    def _from_sparse(self, height: int, blocks: Any) -> Rows:
        found = [self.coordinates(columns, block) for columns, block in blocks]
        lists = (
            found[0] if len(found) == 1 else tuple(map(np.concatenate, zip(*found, strict=True)))
        )
        del found
        arrays = self._empty(height, len(lists[0]))
        loops.sort_by_row(*map(readonly, lists), *arrays)  # type: ignore[call-arg]
        del lists
        return self._finished(*arrays)

    def _from_csc(self, band: CscBand) -> Rows:
        (indptr, indices, data), which = band.arrays, self._wanted.which
        top, bottom = band.rows.start, band.rows.stop
        whole = np.column_stack((indptr[which], indptr[which + 1])).astype(np.int64)
        spans = np.empty_like(whole)
        count = loops.narrow_spans(readonly(whole), indices, top, bottom, spans)
        arrays = self._empty(bottom - top, count)
        loops.transpose_spans(readonly(spans), indices, data, top, *arrays)
        return self._finished(*arrays)

    def _empty(self, height: int, count: int) -> tuple[Array, Array, Array, Array]:
        indptr = np.empty(height + 1, np.uint32 if count < 2**32 else np.int64)
        slots = np.empty(count, np.uint16 if self.count <= 2**16 else np.uint32)
        return np.empty(height, np.uint16), indptr, slots, np.empty(count)

    def _finished(self, order: Array, indptr: Array, slots: Array, values: Array) -> Rows:
        if self._wanted.shifts is not None:
            values -= self._wanted.shifts[slots]
        kept, palette = (values, None) if not self._packed else packed(values)
        return Rows(
            self.count, frozen(order), readonly(indptr), *map(frozen, (slots, kept, palette))
        )

    def _from_dense(self, height: int, blocks: Any) -> Rows:
        array = self.array(height, blocks)
        if self._wanted.shifts is not None:
            array -= self._wanted.shifts
        return Rows.dense(array, self._packed)

    def array(self, height: int, blocks: Any) -> Array:
        """A copy of the wanted columns of dense blocks."""
        which, out = self._wanted.which, np.empty((height, self.count))
        for columns, block in blocks:
            here = np.flatnonzero((which >= columns.start) & (which < columns.stop))
            values, own = block.to_array(), which[here] - columns.start
            values = values.toarray() if sp.issparse(values) else values  # An empty block.
            if len(here) == len(which) and values.flags.c_contiguous:
                return np.asarray(values.take(own, axis=1, out=out, mode="clip"))
            out[:, slice(None) if len(here) == len(which) else here] = values[:, own]
        return out


def _some_rows(block: Block, top: int, bottom: int) -> Block:
    if isinstance(block, CsrBlock):
        shape = bottom - top, block.shape[1]
        return CsrBlock(shape, block.indptr[top : bottom + 1], block.indices, block.data)
    return DenseBlock(block.to_array()[top:bottom])


def kernel_for(block: Block, for_csr: Any, for_tiles: Any) -> tuple[tuple[Any, ...], Any]:
    """The arrays of a block of a sparse matrix, and the one of two kernels that takes them."""
    if isinstance(block, TiledBlock):
        return block.arrays, for_tiles
    if not isinstance(block, CsrBlock):  # A dense chunk among sparse ones.
        block = CsrBlock.of(sp.csr_array(block.to_array()))
    return block.arrays, for_csr
