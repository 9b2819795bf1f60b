"""The two halves of a dual step of total-variation denoising.

An array is seen as rows along its last axis, and D gives one such array for each axis k that it
differences. `after[k, r]` and `before[k, r]` are the rows next to row r on that axis, or −1 for
zeros. Where k is `last`, the neighbours are within the row, and the tables hold those of its ends.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bigconic._kernels.jit import inline, kernel

Array = NDArray[Any]


@inline
def _square(z: Any) -> Any:
    return (z * np.conj(z)).real


@kernel
def primal(
    v: Array, y: Array, t: float, before: Array, last: int, x: Array, top: int, bottom: int
) -> None:
    """x = v − t·Dᵀy, in the rows from `top` to `bottom`."""
    n = x.shape[1]
    for r in range(top, bottom):
        out, start = x[r], v[r]
        for k in range(len(y)):
            own, source = y[k, r], start if k == 0 else out
            if k == last:
                out[0] = source[0] + t * (own[0] - (own[n - 1] if before[k, r] >= 0 else 0))
                for j in range(n - 1):
                    out[j + 1] = source[j + 1] + t * (own[j + 1] - own[j])
            elif before[k, r] >= 0:
                other = y[k, before[k, r]]
                for j in range(n):
                    out[j] = source[j] + t * (own[j] - other[j])
            else:
                for j in range(n):
                    out[j] = source[j] + t * own[j]


@kernel
def dual(
    x: Array,
    y: Array,
    ahead: Array,
    step: float,
    beta: float,
    radius: float,
    isotropic: bool,
    after: Array,
    last: int,
    top: int,
    bottom: int,
) -> None:
    """y⁺ = the projection of ahead + step·Dx on the balls, then ahead = y⁺ + β(y⁺ − y)."""
    n = x.shape[1]
    scale = np.empty(n)
    for r in range(top, bottom):
        own = x[r]
        for k in range(len(y)):
            q = ahead[k, r]
            if k == last:
                for j in range(n - 1):
                    q[j] += step * (own[j + 1] - own[j])
                q[n - 1] += step * ((own[after[k, r]] if after[k, r] >= 0 else 0) - own[n - 1])
            elif after[k, r] >= 0:
                other = x[after[k, r]]
                for j in range(n):
                    q[j] += step * (other[j] - own[j])
            else:
                for j in range(n):
                    q[j] -= step * own[j]
        together = len(y) if isotropic else 1
        for first in range(0, len(y), together):
            scale[:] = 0.0
            for k in range(first, first + together):
                q = ahead[k, r]
                for j in range(n):
                    scale[j] += _square(q[j])
            for j in range(n):
                length = np.sqrt(scale[j])
                scale[j] = radius / (length if length > radius else radius)
            for k in range(first, first + together):
                q, old = ahead[k, r], y[k, r]
                for j in range(n):
                    new = scale[j] * q[j]
                    q[j], old[j] = new + beta * (new - old[j]), new
