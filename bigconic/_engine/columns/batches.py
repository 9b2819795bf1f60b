"""A sweep for many sparse points at once.

Their vectors lie side by side, so that each entry of the matrix is read once and updates them all.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from bigconic._engine.columns import adjoints
from bigconic._engine.columns.picking import Picker, Wanted
from bigconic._engine.columns.source import ScannedColumns
from bigconic._engine.grids.blocks import Block, CsrBlock, TiledBlock
from bigconic._engine.grids.grid import Panel
from bigconic._engine.matrix import Rowwise, Swept, Totals, stack_sweeps
from bigconic._engine.vectors import Array
from bigconic._kernels.products import batches as loops


def sweep_batch(
    source: ScannedColumns,
    wanted: Wanted,
    exact: Wanted | None,
    points: Array,
    rowwise: Rowwise,
    *by_row: Any,
) -> tuple[Swept, Array | None]:
    """`Matrix.sweep` for the columns of `points`, which give the `wanted` coordinates.

    The products in `back` are strided views of one array. If only some sparse columns are to be
    `exact`, the products have only those, and come with one bound on their sizes for every column.
    """
    pickers = Picker(wanted), exact and Picker(exact)
    shared = (*pickers, points, rowwise, source.shape[1], source.sparse)
    results, totals = source.matrix.scan(_visit, shared, by_row)
    source.on_pass(2 * points.shape[1])
    return stack_sweeps(results)._replace(back=tuple(totals[0].T)), totals.get("bounds")


def _visit(
    panel: Panel,
    totals: Totals,
    picker: Picker,
    exact: Picker | None,
    points: Array,
    rowwise: Rowwise,
    width: int,
    sparse: bool,
    *by_row: Any,
) -> Swept:
    swept = rowwise(_forwards(panel, picker, points, sparse), *by_row)
    slopes = np.column_stack(swept.back)
    out = totals.of(0, (width if exact is None else exact.count, slopes.shape[1]), float)
    if exact is None:
        adjoints.add_of_panel(panel, slopes.T, out)
        return swept._replace(back=())
    envelope = np.maximum(slopes.max(axis=1), -slopes.min(axis=1))
    for columns, block in panel.blocks:
        rows, slots, values = exact.coordinates(columns, block)
        loops.add_forwards(slots, rows, values, slopes, out)
        del rows, slots, values
        _absolute(block).add_adjoint(envelope, totals.of("bounds", width, float)[columns])
    return swept._replace(back=())


def _absolute(block: Block) -> Block:
    if not isinstance(block, TiledBlock):
        return CsrBlock.of(abs(sp.csr_array(block.to_array())))
    if block.palette is None:
        return replace(block, values=np.abs(block.values))
    return replace(block, palette=np.abs(block.palette))


def _forwards(panel: Panel, picker: Picker, points: Array, sparse: bool) -> Sequence[Array]:
    if not sparse:
        return list(points.T @ picker.array(panel.height, panel.blocks).T)
    products = np.zeros((panel.height, points.shape[1]))
    for columns, block in panel.blocks:
        loops.add_forwards(*picker.coordinates(columns, block), points, products)
    return list(products.T)
