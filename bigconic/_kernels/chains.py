"""Exact proximal operators on a chain of numbers, in linear time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bigconic._kernels.jit import kernel

Array = NDArray[Any]


@kernel
def total_variation(v: Array, weights: Array, out: Array) -> None:
    """For each row of v, argmin ½‖x − v‖² + Σ weights[i]·|x[i + 1] − x[i]|.

    Dynamic programming. The least cost of x[:i + 1], as a function of x[i], has a piecewise linear
    derivative. Minimising x[i] out clips that derivative to ±weights[i], which happens at `low[i]`
    and `high[i]`; given x[i + 1], the best x[i] is x[i + 1] clipped to those. The derivative's
    knots are kept in a double-ended queue, each with the change of slope across it.
    """
    n = v.shape[1]
    knots, bends = np.empty(2 * n + 2), np.empty(2 * n + 2)
    low, high = np.empty(n), np.empty(n)
    for row in range(len(v)):
        first, end, tail = n + 1, n + 1, 0.0  # Beyond the knots, the derivative is x − v[i] ± tail.
        for i in range(n):
            bound = weights[i] if i < n - 1 else 0.0

            at, height, left_slope = v[row, i], -tail, 1.0
            while first < end and height + left_slope * (knots[first] - at) < -bound:
                height += left_slope * (knots[first] - at)
                at = knots[first]
                left_slope += bends[first]
                first += 1
            low[i] = at + (-bound - height) / left_slope

            at, height, right_slope = v[row, i], tail, 1.0
            while first < end and height + right_slope * (knots[end - 1] - at) > bound:
                end -= 1
                height += right_slope * (knots[end] - at)
                at = knots[end]
                right_slope -= bends[end]
            high[i] = max(at + (bound - height) / right_slope, low[i])

            first -= 1
            knots[first], bends[first] = low[i], left_slope
            knots[end], bends[end] = high[i], -right_slope
            end += 1
            tail = bound
        x = low[n - 1]
        for i in range(n - 1, -1, -1):
            x = min(max(x, low[i]), high[i])
            out[row, i] = x
