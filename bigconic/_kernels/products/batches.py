"""Products with several vectors, which are the columns of C-contiguous arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bigconic._kernels.jit import kernel
from bigconic._kernels.products.fours import four, gathered, scatter
from bigconic._kernels.products.prefetch import prefetch
from bigconic._kernels.products.tiles import _value

Array = NDArray[Any]

_LOOKAHEAD = 16


@kernel
def add_forwards(rows: Array, columns: Array, values: Array, xs: Array, out: Array) -> None:
    """out += A xs, for a matrix of coordinates."""
    for k in range(len(values)):
        i, j, value = rows[k], columns[k], values[k]
        for vector in range(xs.shape[1]):
            out[i, vector] += value * xs[j, vector]


@kernel
def add_adjoints(
    tiles: Array,
    rows: Array,
    columns: Array,
    values: Array,
    palette: Array | None,
    ys: Array,
    out: Array,
) -> None:
    """out += Aᵀ ys, for tiles."""
    count, last = ys.shape[1], np.uint64(len(values) - 1)
    whole, zeros = count - count % 4, four(0.0, 0.0, 0.0, 0.0)
    for t in range(len(tiles)):
        top, left = np.uint64(tiles[t, 0]), np.uint64(tiles[t, 1])
        for k in range(np.uint64(tiles[t, 2]), np.uint64(tiles[t, 3])):
            ahead = min(k + np.uint64(_LOOKAHEAD), last)
            for line in range(0, count, 8):
                prefetch(out, (tiles[t, 1] + columns[ahead]) * count + line)
                prefetch(ys, (tiles[t, 0] + rows[ahead]) * count + line)
            i, j, value = top + rows[k], left + columns[k], _value(values, palette, k)
            for vector in range(0, whole, 4):
                own = gathered(zeros, 1.0, ys, np.int64(i) * count + vector)
                scatter(own, value, out, np.int64(j) * count + vector)
            for vector in range(whole, count):
                out[j, vector] += value * ys[i, vector]
