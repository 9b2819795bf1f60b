"""A sweep for many sparse points at once.

Their vectors lie side by side, so that each entry of the matrix is read once and updates them all.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bigconic._engine.columns import adjoints
from bigconic._engine.columns.picking import Picker, Wanted
from bigconic._engine.columns.source import ScannedColumns
from bigconic._engine.grids.grid import Panel
from bigconic._engine.matrix import Rowwise, Swept, Totals, stack_sweeps
from bigconic._engine.vectors import Array
from bigconic._kernels.products import batches as loops


def sweep_batch(
    source: ScannedColumns, wanted: Wanted, points: Array, rowwise: Rowwise, *by_row: Any
) -> Swept:
    """`Matrix.sweep` for the columns of `points`, which give the `wanted` coordinates.

    The products in `back` are strided views of one array.
    """
    shared = (Picker(wanted), points, rowwise, source.shape[1], source.sparse)
    results, totals = source.matrix.scan(_visit, shared, by_row)
    source.on_pass(2 * points.shape[1])
    return stack_sweeps(results)._replace(back=tuple(totals[0].T))


def _visit(
    panel: Panel,
    totals: Totals,
    picker: Picker,
    points: Array,
    rowwise: Rowwise,
    width: int,
    sparse: bool,
    *by_row: Any,
) -> Swept:
    swept = rowwise(_forwards(panel, picker, points, sparse), *by_row)
    slopes = np.column_stack(swept.back).T
    adjoints.add_of_panel(panel, slopes, totals.of(0, (width, len(slopes)), float))
    return swept._replace(back=())


def _forwards(panel: Panel, picker: Picker, points: Array, sparse: bool) -> Sequence[Array]:
    if not sparse:
        return list(points.T @ picker.array(panel.height, panel.blocks).T)
    products = np.zeros((panel.height, points.shape[1]))
    for columns, block in panel.blocks:
        loops.add_forwards(*picker.coordinates(columns, block), points, products)
    return list(products.T)
