"""A grid at work on an engine. Every pass over it is a `scan`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bigconic._checks import working_dtype
from bigconic._engine.grids.grid import Grid, Panel
from bigconic._engine.vectors import Array, Vector, join


class Swept(NamedTuple):
    """What a sweep's function gives for its rows, and what the sweep then gives for all rows."""

    back: tuple[Vector, ...] = ()  # Row vectors w. The sweep returns each Aᴴw.
    kept: tuple[Vector, ...] = ()  # Row vectors that the sweep returns whole.
    sums: tuple[float, ...] = ()  # Numbers that the sweep adds up.


# rowwise(images, *by_row) -> Swept, where images[k] holds some rows of A @ xs[k].
Rowwise = Callable[..., Swept]


class Totals(dict[Hashable, Array]):
    """One lane's running totals, such as its share of an adjoint product."""

    def of(self, key: Hashable, shape: Any, dtype: Any) -> Array:
        if key not in self:
            self[key] = np.zeros(shape, dtype)
        return self[key]

    def absorb(self, other: "Totals", fold: np.ufunc) -> None:
        for key, total in other.items():
            self[key] = fold(self[key], total, out=self[key]) if key in self else total


class Scanned(NamedTuple):
    results: list[Any]  # What `visit` returned, panel by panel from the top.
    totals: Totals


def joined(parts: Iterable[Scanned], fold: np.ufunc = np.add) -> Scanned:
    """The scans of several sets of panels as one."""
    whole = Scanned([], Totals())
    for part in parts:
        whole.results.extend(part.results)
        whole.totals.absorb(part.totals, fold)
        del part  # Its totals go before the next ones are made.
    return whole


class Share(NamedTuple):
    """The panels of a matrix that one process has."""

    scan: Callable[..., Scanned]  # scan(visit, shared) is `Matrix.scan` on them, with their rows.
    matrix: Any  # Their `LocalMatrix`, whose pinned blocks may have to make way.
    memory: int  # The spare bytes of the process, with those that are pinned.
    threads: int


class Resident(ABC):
    """An object in each process that has panels, built from its `Share`, and anew if that changes.

    The object has a method `close`. It must be able to do without what earlier calls left in it.
    """

    @abstractmethod
    def call(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """`function(object, *arguments)` in each process, in a fixed order."""

    @abstractmethod
    def close(self) -> None: ...


class InProcess(Resident):
    def __init__(self, own: Any) -> None:
        self._own = own

    def call(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        return [function(self._own, *arguments)]

    def close(self) -> None:
        self._own.close()


class Matrix(ABC):
    """Products, sweeps and norms, for vectors in memory. Subclasses say where panels are."""

    grid: Grid

    @abstractmethod
    def scan(
        self,
        visit: Callable[..., Any],
        shared: tuple[Any, ...] = (),
        by_row: tuple[Any, ...] = (),
        fold: np.ufunc = np.add,
    ) -> Scanned:
        """One pass: call `visit(panel, totals, *shared, *by_row)` on each panel, in parallel.

        `by_row` is cut to the panel's rows, as by `vectors.restrict`. The lanes' totals are folded
        in a fixed order. `visit` may run in another process, and must keep no view of a block.
        """

    def resident(
        self,
        build: Callable[..., Any],
        shared: tuple[Any, ...],
        by_row: tuple[Any, ...],
        memory: int,
    ) -> Resident:
        """`build(share, *shared)` beside the panels. In this process it may take `memory` bytes."""
        raise TypeError("only a matrix whose vectors are in memory keeps objects by its panels")

    def room_for_residents(self, memory: float) -> float:
        """The bytes that they have in all, if this process has `memory` for one."""
        return memory

    @abstractmethod
    def pin(self, memory: int) -> int:
        """From now on keep up to `memory` bytes of tuned blocks. Returns the bytes claimed."""

    @property
    @abstractmethod
    def costly(self) -> bool:
        """Whether a pass costs more than its arithmetic, so that passes count, not products."""

    @property
    def fuses(self) -> bool:
        """Whether `sweep` is available: a whole panel fits, and the vectors are in memory."""
        return True

    def forward(self, x: Vector) -> Vector:
        return join(self.scan(_forward, (x, self.grid.dtype)).results)

    def adjoint(self, y: Vector) -> Vector:
        return self.scan(_adjoint, (self.grid.shape[1], self.grid.dtype), (y,)).totals[0]

    def sweep(self, rowwise: Rowwise, xs: Sequence[Vector], by_row: tuple[Any, ...]) -> Swept:
        shared = (rowwise, tuple(xs), self.grid.shape[1], self.grid.dtype)
        results, totals = self.scan(_sweep, shared, by_row)
        return stack_sweeps(results)._replace(back=tuple(totals[k] for k in range(len(totals))))

    def norms(self, order: float, row_scale: Vector, column_scale: Vector) -> tuple[Vector, Vector]:
        """The norms of the rows, and of the columns, of diag(row_scale) A diag(column_scale)."""
        rows, columns = self.magnitudes(order, row_scale, column_scale)
        return (np.sqrt(rows), np.sqrt(columns)) if order == 2 else (rows, columns)

    def magnitudes(
        self, order: float, row_scale: Vector, column_scale: Vector
    ) -> tuple[Vector, Vector]:
        """As `norms`, but 2-norms stay squared, so that those of parts can be folded."""
        results, totals = self.scan(
            _magnitudes, (order, column_scale), (row_scale,), fold_of(order)
        )
        return join(results), totals[0]


def fold_of(order: float) -> np.ufunc:
    return np.maximum if order == np.inf else np.add


def stack_sweeps(parts: Sequence[Swept]) -> Swept:
    """The `kept` and `sums` of consecutive sets of rows, put together."""
    kept = tuple(join(pieces) for pieces in zip(*(part.kept for part in parts), strict=True))
    sums = tuple(sum(terms) for terms in zip(*(part.sums for part in parts), strict=True))
    return Swept(kept=kept, sums=sums)


def _forward(panel: Panel, totals: Totals, x: Array, dtype: Any) -> Array:
    return panel.forward(x, working_dtype(dtype, x.dtype))


def _adjoint(panel: Panel, totals: Totals, width: int, dtype: Any, y: Array) -> None:
    panel.add_adjoint(y, totals.of(0, width, working_dtype(dtype, y.dtype)))


def _sweep(
    panel: Panel,
    totals: Totals,
    rowwise: Rowwise,
    xs: tuple[Array, ...],
    width: int,
    dtype: Any,
    *by_row: Any,
) -> Swept:
    swept = rowwise([_forward(panel, totals, x, dtype) for x in xs], *by_row)
    for k, w in enumerate(swept.back):
        panel.add_adjoint(w, totals.of(k, width, working_dtype(dtype, w.dtype)))
    return swept._replace(back=())


def _magnitudes(
    panel: Panel, totals: Totals, order: float, column_scale: Array, row_scale: Array
) -> Array:
    by_row, by_column = np.zeros(panel.height), totals.of(0, len(column_scale), float)
    for columns, block in panel.blocks:
        block.add_magnitudes(order, row_scale, column_scale[columns], by_row, by_column[columns])
    return by_row
