"""Products of the compressed rows of `rows` with four vectors, which read each entry once.

`xs`, `ys` and `outs` are tuples of four vectors. Those as long as a sparse row lie side by side in
one array instead, so that an entry touches one line of the cache.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bigconic._kernels.jit import kernel, summing_kernel
from bigconic._kernels.products.fours import four, gathered, numbers_of, scatter
from bigconic._kernels.working_set.rows import row_at, value_at

Array = NDArray[Any]
Optional = Array | None
Vectors = tuple[Array, ...]


@kernel
def sparse_forward(
    order: Optional,
    indptr: Array,
    slots: Array,
    values: Optional,
    palette: Optional,
    x: Array,
    outs: Vectors,
) -> None:
    """outs[k] = Cx[k::4]."""
    first, second, third, fourth = outs
    for p in range(len(indptr) - 1):
        sums = four(0.0, 0.0, 0.0, 0.0)
        for k in range(np.uint64(indptr[p]), np.uint64(indptr[p + 1])):
            sums = gathered(sums, value_at(values, palette, k), x, 4 * np.int64(slots[k]))
        i = row_at(order, p)
        first[i], second[i], third[i], fourth[i] = numbers_of(sums)


@kernel
def add_sparse_adjoint(
    order: Optional,
    indptr: Array,
    slots: Array,
    values: Optional,
    palette: Optional,
    ys: Vectors,
    out: Array,
) -> None:
    """out[k::4] += Cᵀys[k]."""
    first, second, third, fourth = ys
    for p in range(len(indptr) - 1):
        i = row_at(order, p)
        factors = four(first[i], second[i], third[i], fourth[i])
        for k in range(np.uint64(indptr[p]), np.uint64(indptr[p + 1])):
            scatter(factors, value_at(values, palette, k), out, 4 * np.int64(slots[k]))


@summing_kernel
def dense_forward(matrix: Array, xs: Vectors, outs: Vectors) -> None:
    """outs[k] = matrix·xs[k]. Two rows share each load of the vectors."""
    (w, x, y, z), (first, second, third, fourth) = xs, outs
    for i in range(0, len(matrix), 2):
        j = min(i + 1, len(matrix) - 1)
        a = b = c = d = e = f = g = h = 0.0
        for k in range(matrix.shape[1]):
            upper, lower = matrix[i, k], matrix[j, k]
            a, b, c, d = a + upper * w[k], b + upper * x[k], c + upper * y[k], d + upper * z[k]
            e, f, g, h = e + lower * w[k], f + lower * x[k], g + lower * y[k], h + lower * z[k]
        first[i], second[i], third[i], fourth[i] = a, b, c, d
        first[j], second[j], third[j], fourth[j] = e, f, g, h


@summing_kernel
def add_dense_adjoint(matrix: Array, ys: Array, outs: Array) -> None:
    """outs += ys·matrix, for any number of vectors. Four rows share each load and store."""
    whole = len(matrix) - len(matrix) % 4
    for i in range(0, whole, 4):
        for own in range(len(ys)):
            a, b, c, d = ys[own, i], ys[own, i + 1], ys[own, i + 2], ys[own, i + 3]
            for k in range(matrix.shape[1]):
                upper = a * matrix[i, k] + b * matrix[i + 1, k]
                outs[own, k] += upper + c * matrix[i + 2, k] + d * matrix[i + 3, k]
    for i in range(whole, len(matrix)):
        for own in range(len(ys)):
            for k in range(matrix.shape[1]):
                outs[own, k] += ys[own, i] * matrix[i, k]
