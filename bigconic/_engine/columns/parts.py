"""One process's rows of a working set: in memory, in a temporary file, or picked at every scan."""

import contextlib
import os
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import IO, Any, NamedTuple, Self

import numpy as np

from bigconic._engine import heap, lanes
from bigconic._engine.columns.picking import PICKING_BYTES, CscBand, Picker, Wanted
from bigconic._engine.columns.rows import ROW_COST, Rows
from bigconic._engine.grids.grid import Panel, share_out
from bigconic._engine.grids.memory import LANE_ENTRIES
from bigconic._engine.matrix import Scanned, Share, Totals, joined
from bigconic._engine.temporary import temporary_folder
from bigconic._engine.vectors import restrict

_SMALL_TOTALS = 1 << 22
PICKING_SHARE = 8  # Picking may take one in so many bytes of the memory.
_LISTING_BYTES = 16  # For each entry of a block, whether or not it is wanted.
_ALIGNMENT = 8
_WORTH_GIVING_BACK = 1 << 22  # Bytes.
_WORTH_A_PART = 1 << 19  # Dense entries.
_HAS_PREAD = hasattr(os, "preadv")  # With it, threads read at the same time.
_BEST_PACKING = 5  # A sparse entry takes from 2 bytes up to 10.


@dataclass(eq=False)
class Part:
    """Consecutive rows of the set, with their entries of the vectors that were given `by_row`.

    A visit may leave something in the `cache` for the next, but must not count on finding it.
    """

    rows: slice
    matrix: Rows
    by_row: tuple[Any, ...]
    cache: dict[str, Any] = field(default_factory=dict)


class Allowance(NamedTuple):
    """The memory for a submatrix. A worker has a budget of its own in place of `memory`."""

    memory: int
    working_bytes: int = 0  # What each process leaves free, for its totals and for picking.
    cache_bytes: int = 0  # What visits will leave with the parts, in all processes together.
    keeps: bool = False  # If not, the columns are picked again at every scan.


class Reading(NamedTuple):
    """What one scan took: the bytes from the file, and whether it read the whole matrix."""

    nbytes: int = 0
    is_a_pass: bool = False


class _Spill:
    """A temporary file of arrays, which is gone once it is closed."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._lock, self.size = threading.Lock(), 0

    def write(self, matrix: Rows) -> "_Spilled":
        with self._lock:
            self._file = self._file or tempfile.TemporaryFile(dir=_folder())  # noqa: SIM115
            start, layout = self.size, []
            for array in matrix.arrays:
                layout.append(
                    None if array is None else (array.dtype, len(array), self.size - start)
                )
                if array is not None:
                    self.size += self._file.write(array.data)
                    self.size += self._file.write(bytes(-self.size % _ALIGNMENT))
            self._file.flush()
            return _Spilled(start, self.size - start, matrix.width, layout)

    def read(self, place: "_Spilled") -> Rows:
        assert self._file is not None
        buffer = np.empty(place.size, np.uint8)
        filled = os.preadv(self._file.fileno(), [buffer.data], place.start) if _HAS_PREAD else 0
        if filled < place.size:
            with self._lock:
                self._file.seek(place.start + filled)
                self._file.readinto(buffer[filled:].data)  # type: ignore[attr-defined]
        buffer.setflags(write=False)
        arrays: Any = (own and np.frombuffer(buffer, *own) for own in place.layout)
        return Rows(place.width, *arrays)

    def close(self) -> None:
        if self._file is not None:
            with contextlib.suppress(OSError):  # What a full disk refused is not needed.
                self._file.close()
        self._file, self.size = None, 0


class _Spilled(NamedTuple):
    start: int
    size: int
    width: int
    layout: list[Any]  # For each array: None, or its dtype, length and offset.


class _Kept(NamedTuple):
    rows: slice
    matrix: Rows | _Spilled
    by_row: tuple[Any, ...]
    cache: dict[str, Any]
    work: int


class _DoesNotFit(Exception):
    """The parts cannot all be kept."""


def _folder() -> str:
    from bigconic._engine.scheduling.held import current_worker

    if (worker := current_worker.get()) is not None:
        return str(worker.local_directory)
    return temporary_folder() or tempfile.gettempdir()


def _has_disk_for(size: float) -> bool:
    """With as much left for others."""
    try:
        return 2 * size <= shutil.disk_usage(_folder()).free
    except OSError:
        return False


class KeptParts:
    """Parts that have been picked, in the order of their rows."""

    def __init__(self, kept: list[_Kept], spill: _Spill) -> None:
        self._kept, self._spill = sorted(kept, key=lambda own: own.rows.start), spill
        self._runs: dict[int, list[list[int]]] = {}  # For each number of threads, their parts.

    @classmethod
    def of_pieces(cls, pieces: Sequence[tuple[slice, Rows]]) -> Self:
        return cls([_Kept(rows, own, (), {}, own.nnz) for rows, own in pieces], _Spill())

    def scan(
        self, visit: Callable[..., Any], shared: tuple[Any, ...], fold: np.ufunc, total_bytes: int
    ) -> tuple[Scanned, Reading, Reading]:
        """As `Parts.scan`. Large totals are not copied for more threads."""
        threads = lanes.cores() if total_bytes < _SMALL_TOTALS else 1
        return self.on_threads(visit, shared, fold, threads), Reading(), Reading()

    def on_threads(
        self, visit: Callable[..., Any], shared: tuple[Any, ...], fold: np.ufunc, threads: int
    ) -> Scanned:
        def run(places: list[int]) -> Scanned:
            done = Scanned([], Totals())
            for k in places:
                rows, matrix, by_row, cache, _ = self._kept[k]
                matrix = matrix if isinstance(matrix, Rows) else self._spill.read(matrix)
                done.results.append(visit(Part(rows, matrix, by_row, cache), done.totals, *shared))
            return done

        if len(self._kept) == 1:
            return run([0])
        if threads not in self._runs:
            work = np.array([own.work for own in self._kept])
            count = min(threads, 1 + int(work.sum()) // (2 * LANE_ENTRIES))
            self._runs[threads] = share_out(range(len(work)), work, count)
        return joined(lanes.in_parallel(run, self._runs[threads]), fold)

    def close(self) -> None:
        self._kept = []


class Parts:
    """The first scan picks the columns, which take at most `nbytes` in all processes together.

    If it `spills`, the parts that do not fit go to a file. Otherwise all are kept, or none.
    """

    def __init__(
        self, share: Share, wanted: Wanted, allowance: Allowance, nbytes: int, spills: bool
    ) -> None:
        self._share, self._spill, matrix = share, _Spill(), share.matrix
        at_once = share.memory / (PICKING_SHARE * PICKING_BYTES * share.threads)
        if not wanted.sparse:  # A dense matrix may be a single panel, and each thread wants a part.
            at_once = min(
                at_once, max(wanted.entries / share.threads + len(wanted.which), _WORTH_A_PART)
            )
        self._wanted = replace(wanted, at_once=max(at_once, len(wanted.which)))
        self._kept: KeptParts | None = None
        self._caches: dict[int, dict[str, Any]] = {}
        self._claimed, self._lock = 0, threading.Lock()
        own, pinned = 1.0, 0
        if matrix is not None:
            own = matrix.grid.entries[matrix.panels].sum() / max(matrix.grid.nnz, 1)
        needed, free = own * nbytes, share.memory - int(own * allowance.cache_bytes)
        allowed = free - allowance.working_bytes
        self._spills = spills and (needed <= allowed or _has_disk_for(needed - allowed))
        self._keeps = allowance.keeps and (self._spills or needed <= _BEST_PACKING * allowed)
        if matrix is not None:
            # The set is read far more often than the matrix, so it has the first claim.
            if matrix.pinned_bytes > (left := max(0, int(allowed - self._keeps * needed))):
                matrix.pin(left)
            pinned = matrix.pinned_bytes
        self._allowed, self._free = allowed - pinned, free - pinned

    def scan(
        self, visit: Callable[..., Any], shared: tuple[Any, ...], fold: np.ufunc, total_bytes: int
    ) -> tuple[Scanned, Reading, Reading]:
        """Call `visit(part, totals, *shared)` on each part, in threads with `total_bytes` each.

        Also returns what this scan has read, and what the next one will.
        """
        fitting = (self._free - self._claimed) // max(total_bytes, 1)
        threads = max(1, min(self._share.threads, fitting))
        if self._kept is not None:
            reading = Reading(self._spill.size)
            return self._kept.on_threads(visit, shared, fold, threads), reading, reading
        try:
            scanned = self._picking(visit, shared, fold, threads)
        except _DoesNotFit:
            self.close()
            scanned = self._picking(visit, shared, fold, threads)
        return scanned, Reading(0, True), Reading(self._spill.size, not self._keeps)

    def _picking(
        self, visit: Callable[..., Any], shared: tuple[Any, ...], fold: np.ufunc, threads: int
    ) -> Scanned:
        matrix, kept = self._share.matrix, []
        picker = Picker(self._wanted, by_rows=matrix is not None)
        if matrix is not None and not matrix.grid.in_memory:  # Its panels are picked whole.
            each = _LISTING_BYTES * int(matrix.grid.entries.max())
            threads = max(1, min(threads, 2 * self._share.memory // (PICKING_SHARE * each + 1)))

        def pick(panel: Panel | CscBand, totals: Totals, *by_row: Any) -> list[Any]:
            results = []
            for part in self._parts_of(panel, picker, by_row):
                results.append(visit(part, totals, *shared))
                if self._keeps:
                    kept.append(self._keep(part))
            return results

        with contextlib.nullcontext() if matrix is None else matrix.at_most(threads):
            results, totals = self._share.scan(pick, (), fold=fold)
        self._kept = KeptParts(kept, self._spill) if self._keeps else None
        return Scanned([result for own in results for result in own], totals)

    def _parts_of(
        self, panel: Panel | CscBand, picker: Picker, by_row: tuple[Any, ...]
    ) -> Iterator[Part]:
        first, height = panel.rows.start, panel.rows.stop - panel.rows.start
        for own, matrix in picker.pieces(panel):
            rows = slice(first + own.start, first + own.stop)
            cut = by_row if matrix.height == height else restrict(by_row, own)
            yield Part(rows, matrix, cut, self._caches.setdefault(rows.start, {}))

    def _keep(self, part: Part) -> _Kept:
        with self._lock:
            fits = self._claimed + part.matrix.nbytes <= self._allowed
            self._claimed += fits * part.matrix.nbytes
        if not (fits or self._spills):
            raise _DoesNotFit
        try:
            matrix = part.matrix if fits else self._spill.write(part.matrix)
        except OSError:  # The disk is full or read-only. The matrix itself is still there to read.
            raise _DoesNotFit from None
        return _Kept(
            part.rows,
            matrix,
            part.by_row,
            part.cache,
            part.matrix.nnz + ROW_COST * part.matrix.height,
        )

    def forget(self) -> None:
        """Empty the parts' caches."""
        for cache in self._caches.values():
            cache.clear()

    def close(self) -> None:
        is_large = self._claimed > max(_WORTH_GIVING_BACK, self._share.memory // 8)
        self._kept, self._keeps, self._claimed, self._caches = None, False, 0, {}
        self._spill.close()
        if is_large:  # What comes next may be made by other threads, or in larger pieces.
            heap.give_back()
