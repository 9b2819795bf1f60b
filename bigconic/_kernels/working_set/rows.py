"""Loops over the compressed rows of a working set.

The row at place p has the entries from indptr[p] up to indptr[p + 1], in no particular order. If
`slots` is None the rows are dense. Entry k is palette[values[k]] where there is a palette, and 1
where there are no values. Weights of None are all 1.

Within each `WINDOW` of them, sparse rows may be in `order` of their length. The processor then
foresees where each loop ends, which makes short rows 2.5 times as fast.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bigconic._kernels.jit import inline, kernel, summing_kernel
from bigconic._kernels.products.tiles import _value
from bigconic._kernels.working_set.gathering import WINDOW, weight_at

Array = NDArray[Any]
Optional = Array | None


@kernel
def row_at(order: Optional, p: int) -> Any:
    if order is None:
        return np.uint64(p)
    return np.uint64(p - p % WINDOW) + order[p]


@kernel
def slot_at(slots: Optional, start: Any, offset: Any) -> Any:
    if slots is None:
        return offset
    return slots[start + offset]


@kernel
def value_at(values: Optional, palette: Optional, k: Any) -> Any:
    if values is None:
        return 1.0
    return _value(values, palette, k)


@kernel
def _term(slots: Array, values: Optional, palette: Optional, k: Any, x: Array) -> Any:
    return value_at(values, palette, k) * x[slots[k]]


@inline
def _dot(
    indptr: Array, slots: Optional, values: Optional, palette: Optional, p: int, x: Array
) -> float:
    start, end = np.uint64(indptr[p]), np.uint64(indptr[p + 1])
    a = b = c = d = 0.0
    if slots is None:
        for k in range(end - start):
            a += value_at(values, palette, start + k) * x[k]
        return a
    # Four sums hide the latency of an addition, and beat the processor's gather instruction.
    while start + np.uint64(4) <= end:
        a += _term(slots, values, palette, start, x)
        b += _term(slots, values, palette, start + np.uint64(1), x)
        c += _term(slots, values, palette, start + np.uint64(2), x)
        d += _term(slots, values, palette, start + np.uint64(3), x)
        start += np.uint64(4)
    while start < end:
        a += _term(slots, values, palette, start, x)
        start += np.uint64(1)
    return (a + b) + (c + d)


@inline
def _add(
    indptr: Array,
    slots: Optional,
    values: Optional,
    palette: Optional,
    p: int,
    factor: float,
    out: Array,
) -> None:
    start = np.uint64(indptr[p])
    for k in range(np.uint64(indptr[p + 1]) - start):
        out[slot_at(slots, start, k)] += factor * value_at(values, palette, start + k)


@summing_kernel
def forward(
    order: Optional,
    indptr: Array,
    slots: Optional,
    values: Optional,
    palette: Optional,
    x: Array,
    shift: float,
    out: Array,
) -> None:
    """out = Cx + shift."""
    for p in range(len(out)):
        out[row_at(order, p)] = _dot(indptr, slots, values, palette, p, x) + shift


@summing_kernel
def add_adjoint(
    order: Optional,
    indptr: Array,
    slots: Optional,
    values: Optional,
    palette: Optional,
    y: Array,
    out: Array,
) -> None:
    """out += Cᵀy."""
    for p in range(len(y)):
        _add(indptr, slots, values, palette, p, y[row_at(order, p)], out)


@summing_kernel
def add_normal(
    order: Optional,
    indptr: Array,
    slots: Optional,
    values: Optional,
    palette: Optional,
    weights: Optional,
    x: Array,
    shift: float,
    out: Array,
) -> None:
    """out += Cᵀ diag(weights) (Cx + shift), which reads each row once."""
    for p in range(len(indptr) - 1):
        weight = weight_at(weights, row_at(order, p))
        if weight != 0:
            factor = weight * (_dot(indptr, slots, values, palette, p, x) + shift)
            _add(indptr, slots, values, palette, p, factor, out)


@kernel
def add_half_gram(
    order: Optional,
    indptr: Array,
    slots: Array,
    values: Optional,
    palette: Optional,
    weights: Optional,
    half: Array,
) -> None:
    """Add a matrix which, with its transpose, adds up to Cᵀ diag(weights) C."""
    for p in range(len(indptr) - 1):
        weight = weight_at(weights, row_at(order, p))
        if weight == 0:
            continue
        start = np.uint64(indptr[p])
        for k in range(start, np.uint64(indptr[p + 1])):
            value, out = value_at(values, palette, k), half[slots[k]]
            factor = weight * value
            for earlier in range(start, k):
                out[slots[earlier]] += factor * value_at(values, palette, earlier)
            out[slots[k]] += factor * value / 2


@kernel
def densify(
    order: Optional,
    indptr: Array,
    slots: Array,
    values: Optional,
    palette: Optional,
    top: int,
    out: Array,
) -> None:
    """The rows from `top` on. `out` starts as zeros."""
    bottom = top + len(out)
    for p in range(top - top % WINDOW, min(bottom + -bottom % WINDOW, len(indptr) - 1)):
        row = np.int64(row_at(order, p))
        if top <= row < bottom:
            for k in range(np.uint64(indptr[p]), np.uint64(indptr[p + 1])):
                out[row - top, slots[k]] = value_at(values, palette, k)


@kernel
def add_deviations(
    order: Optional,
    indptr: Array,
    slots: Optional,
    values: Optional,
    palette: Optional,
    weights: Optional,
    means: Array,
    sums: Array,
) -> None:
    """Add Σ weights·(a − mean)ᵖ over the stored entries of column j to sums[j, p], for p ≤ 2."""
    for p in range(len(indptr) - 1):
        start, weight = np.uint64(indptr[p]), weight_at(weights, row_at(order, p))
        for k in range(np.uint64(indptr[p + 1]) - start):
            j = slot_at(slots, start, k)
            deviation = value_at(values, palette, start + k) - means[j]
            sums[j, 0] += weight
            sums[j, 1] += weight * deviation
            sums[j, 2] += weight * deviation * deviation
