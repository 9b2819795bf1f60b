"""Euclidean norms along the middle axis of an array, which NumPy takes slowly when it is short."""

import math
from typing import Any

from numpy.typing import NDArray

from bigconic._kernels.jit import inline, kernel

Array = NDArray[Any]


@inline
def _squared_norm(x: Array, i: int, k: int) -> float:
    total = 0.0
    for j in range(x.shape[1]):
        total += x[i, j, k].real ** 2 + x[i, j, k].imag ** 2
    return total


@kernel
def norms(x: Array, out: Array) -> None:
    for i in range(x.shape[0]):
        for k in range(x.shape[2]):
            out[i, k] = math.sqrt(_squared_norm(x, i, k))


@kernel
def clip(x: Array, radius: float, out: Array) -> None:
    """Project each line onto the ball of a positive radius."""
    for i in range(x.shape[0]):
        for k in range(x.shape[2]):
            factor = radius / max(math.sqrt(_squared_norm(x, i, k)), radius)
            for j in range(x.shape[1]):
                out[i, j, k] = factor * x[i, j, k]
