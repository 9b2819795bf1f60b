"""Panels on this process's threads: those that fit are pinned, and the rest stream."""

import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from bigconic._engine import lanes
from bigconic._engine.budget import format_bytes, too_small
from bigconic._engine.grids.blocks import Block
from bigconic._engine.grids.grid import Grid, Panel, Scratch, share_out
from bigconic._engine.grids.memory import LANE_ENTRIES
from bigconic._engine.matrix import InProcess, Matrix, Resident, Scanned, Share, Totals, joined
from bigconic._engine.vectors import restrict


@dataclass
class _BlockByBlock:
    """A panel too large to hold, which is read anew at each use."""

    grid: Grid
    i: int

    def __iter__(self) -> Iterator[tuple[slice, Block]]:
        for j in range(self.grid.strips):
            yield self.grid.columns(j), self.grid.read(self.i, j)


class LocalMatrix(Matrix):
    """The given `panels` of a grid, by default all, scanned within `memory` bytes.

    `working_bytes` is what a scan takes of that memory; pinned blocks come on top.
    """

    def __init__(
        self, grid: Grid, memory: int, threads: int, panels: Sequence[int] | None = None
    ) -> None:
        self.grid, self.threads, self.pinned_bytes = grid, threads, 0
        self.panels = list(range(grid.panels)) if panels is None else list(panels)
        self._to_pin: set[int] = set()
        self._pinned: dict[int, Panel] = {}
        self._scratch: dict[tuple[int, int], Scratch] = {}
        self._one_scan = threading.Lock()

        self._panel_bytes = int(grid.read_bytes[self.panels].sum(axis=1).max(initial=0))
        self._whole_panels = self._panel_bytes <= memory
        held = self._panel_bytes if self._whole_panels else int(grid.read_bytes.max())
        totals = grid.shape[1] * grid.dtype.itemsize  # The first lane's are the caller's result.
        work = int(grid.entries[self.panels].sum())
        wanted = 1 if grid.threaded else min(threads, 1 + work // (2 * LANE_ENTRIES))
        # More than two lanes leave half of the memory, which a working set may need.
        fitting, in_half = ((size + totals) // (held + totals) for size in (memory, memory // 2))
        count = max(1, min(wanted, max(min(fitting, 2), in_half)))
        self._lanes = share_out(self.panels, grid.work(), count) or [[]]
        count = self._at_once = len(self._lanes)
        spare = memory - count * held - (count - 1) * totals
        self._reads_ahead = self._whole_panels and not grid.in_memory and spare >= count * held
        self.working_bytes = count * held * (1 + self._reads_ahead) + (count - 1) * totals

    @staticmethod
    def check_fits(grid: Grid, memory: int, reserved: int) -> None:
        """Raise unless one block fits beside `reserved` bytes of vectors."""
        largest = int(grid.read_bytes.max())
        if reserved + largest > memory:
            reason = f"reading one block of the matrix takes {format_bytes(largest)}"
            if reserved:
                reason += f", and the vectors {format_bytes(reserved)}"
            remedy = ", or write smaller blocks with to_zarr(..., memory=...)"
            raise too_small(memory, reserved + largest, reason, remedy)

    @property
    def costly(self) -> bool:
        return not self.grid.in_memory and len(self._to_pin) < len(self.panels)

    @property
    def fuses(self) -> bool:
        return self._whole_panels

    def pin(self, memory: int) -> int:
        # A cyclic scan never hits a least-recently-used cache, so the choice is fixed. Taking
        # the lanes' panels in turn leaves each lane as much to read as the others.
        sizes = self.grid.kept_bytes.sum(axis=1)
        in_turn = sorted((k, i) for lane in self._lanes for k, i in enumerate(lane))
        self._to_pin, claimed = set(), 0
        for _, i in in_turn:
            if claimed + sizes[i] <= memory:
                self._to_pin.add(i)
                claimed += int(sizes[i])
        self._pinned = {i: panel for i, panel in self._pinned.items() if i in self._to_pin}
        self.pinned_bytes = claimed
        return claimed

    def resident(
        self,
        build: Callable[..., Any],
        shared: tuple[Any, ...],
        by_row: tuple[Any, ...],
        memory: int,
    ) -> Resident:
        scan = functools.partial(self.scan, by_row=by_row)
        return InProcess(
            build(Share(scan, self, memory + self.pinned_bytes, self.threads), *shared)
        )

    def scan(
        self,
        visit: Callable[..., Any],
        shared: tuple[Any, ...] = (),
        by_row: tuple[Any, ...] = (),
        fold: np.ufunc = np.add,
        first_row: int = 0,
    ) -> Scanned:
        """As `Matrix.scan`. The vectors of `by_row` start at row `first_row` of the matrix."""
        abort = threading.Event()

        def run(lane: int, earlier: Scanned | None = None) -> Scanned:
            done = Scanned([], Totals()) if earlier is None else earlier
            with closing(self._read_lane(lane)) as panels:
                for panel in panels:
                    if abort.is_set():
                        break
                    rows = slice(panel.rows.start - first_row, panel.rows.stop - first_row)
                    own = by_row if self.grid.panels == 1 else restrict(by_row, rows)
                    done.results.append(visit(panel, done.totals, *shared, *own))
            return done

        def run_group(first: int) -> Scanned:
            group = range(len(self._lanes))[first : first + self._at_once]
            return joined(lanes.in_parallel(run, group, abort), fold)

        with self._one_scan:
            if self._at_once == 1:  # The lanes then need only one set of totals.
                done = Scanned([], Totals())
                for lane in range(len(self._lanes)):
                    run(lane, done)
                return done
            return joined(map(run_group, range(0, len(self._lanes), self._at_once)), fold)

    @contextmanager
    def at_most(self, threads: int) -> Iterator[None]:
        """For scans whose totals are too large for every lane to have them at the same time."""
        self._at_once = threads if threads >= len(self._lanes) else max(1, threads - 1)
        try:
            yield
        finally:
            self._at_once = len(self._lanes)

    def rest(self) -> None:
        """Give back the buffers for streaming, until the next scan."""
        self._scratch.clear()

    def _read_lane(self, lane: int) -> Any:
        """A generator of the lane's panels, in order."""
        streamed = [i for i in self._lanes[lane] if i not in self._to_pin]
        jobs = [(i, (lane, k % (1 + self._reads_ahead))) for k, i in enumerate(streamed)]
        if self._reads_ahead:
            stream: Any = lanes.read_ahead(self._stream, jobs)
        else:
            stream = (self._stream(job) for job in jobs)
        with closing(stream):
            for i in self._lanes[lane]:
                if i in self._to_pin and i not in self._pinned:
                    self._pinned[i] = self._panel(i, self.grid.keep)
                yield self._pinned[i] if i in self._to_pin else next(stream)

    def _stream(self, job: tuple[int, tuple[int, int]]) -> Panel:
        i, slot = job
        if not self._whole_panels:
            return Panel(self.grid.rows(i), _BlockByBlock(self.grid, i))
        if slot not in self._scratch:
            self._scratch[slot] = Scratch(self._panel_bytes + 64 * self.grid.strips)
        scratch = self._scratch[slot]
        scratch.clear()
        return self._panel(i, lambda i, j: self.grid.read(i, j, scratch))

    def _panel(self, i: int, read: Callable[[int, int], Block]) -> Panel:
        blocks = [(self.grid.columns(j), read(i, j)) for j in range(self.grid.strips)]
        return Panel(self.grid.rows(i), blocks)
