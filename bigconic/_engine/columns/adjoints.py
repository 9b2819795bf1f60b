"""Aᵀy for several y, which are the rows of an array, at one reading of the entries."""

import itertools
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from bigconic._engine import lanes
from bigconic._engine.columns.rows import Rows, Vectors
from bigconic._engine.grids.blocks import TiledBlock
from bigconic._engine.grids.grid import Panel, balanced_bounds
from bigconic._engine.grids.memory import LANE_ENTRIES
from bigconic._engine.vectors import Array, readonly
from bigconic._kernels.products import batches as loops

T = TypeVar("T")


def of_transpose(transpose: Rows, ys: Vectors) -> Array:
    """From the rows of Aᵀ, which must be in their own order."""
    out = np.empty((len(ys), transpose.height))
    _in_lanes(transpose, lambda rows, part: part.fill_forwards(ys, out[:, rows]))
    return out


def add_of_panel(panel: Panel, ys: Array, out: Array) -> None:
    """`out` has a column for each y."""
    side_by_side = None
    for columns, block in panel.blocks:
        if isinstance(block, TiledBlock):
            side_by_side = readonly(ys.T) if side_by_side is None else side_by_side
            loops.add_adjoints(*block.arrays, side_by_side, out[columns])  # type: ignore[call-arg]
        elif isinstance(matrix := block.to_array(), np.ndarray):
            out[columns] += _of_array(matrix, ys).T
        else:
            out[columns] += matrix.T @ ys.T


def _of_array(matrix: Array, ys: Array) -> Array:
    """BLAS would first repack the matrix, which takes as long as three products."""

    def of_part(rows: slice, part: Rows) -> Array:
        part.add_adjoint(ys[:, rows], out := np.zeros((len(ys), part.width)))
        return out

    if matrix.flags.c_contiguous:
        return np.asarray(sum(_in_lanes(Rows.dense(matrix), of_part)))
    return of_transpose(Rows.dense(matrix.T), ys) if matrix.flags.f_contiguous else ys @ matrix


def _in_lanes(matrix: Rows, work: Callable[[slice, Rows], T]) -> list[T]:
    threads = min(lanes.cores(), 1 + matrix.nnz // (2 * LANE_ENTRIES))
    bounds = balanced_bounds(matrix.indptr, threads).tolist()

    def run(ends: tuple[int, int]) -> T:
        return work(slice(*ends), matrix._replace(indptr=matrix.indptr[ends[0] : ends[1] + 1]))

    return lanes.in_parallel(run, list(itertools.pairwise(bounds)))
