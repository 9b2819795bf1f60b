"""The loops of the fast transforms."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bigconic._kernels.jit import kernel

Array = NDArray[Any]


@kernel
def hadamard_stage(x: Array, stride: int, first: int, last: int) -> None:
    """(a, b) ← (a + b, a − b) for entries `stride` apart, at the offsets from `first` to `last`."""
    for start in range(0, len(x), 2 * stride):
        if stride < 8:  # Too short to be worth a view, which is what lets a loop vectorise.
            for i in range(start + first, start + last):
                x[i], x[i + stride] = x[i] + x[i + stride], x[i] - x[i + stride]
            continue
        a, b = x[start + first : start + last], x[start + stride + first : start + stride + last]
        for i in range(len(a)):
            a[i], b[i] = a[i] + b[i], a[i] - b[i]


@kernel
def hadamard_pieces(x: Array, stride: int, piece: int, first: int, last: int) -> None:
    """All stages from `stride` up within each of the pieces of x from `first` to `last`."""
    for k in range(first, last):
        step = stride
        while step < piece:
            hadamard_stage(x[k * piece : (k + 1) * piece], step, 0, step)
            step *= 2


_TILE = 4  # So many rows of the transposition take a whole cache line of x.


@kernel
def interleave(x: Array, v: Array, back: bool, top: int, bottom: int) -> None:
    """Read by columns, v is x's even entries and then its odd ones reversed. Fill v, or x."""
    height, width = v.shape
    for first in range(top, bottom, _TILE):
        for column in range((width + 1) // 2):
            for row in range(first, min(first + _TILE, bottom)):
                j, opposite = 2 * (column * height + row), (height - 1 - row, width - 1 - column)
                if j < len(x):
                    odd = min(j + 1, len(x) - 1)  # The middle of v is its own opposite.
                    if back:
                        x[j], x[odd] = v[row, column], v[opposite]
                    else:
                        v[row, column], v[opposite] = x[j], x[odd]


@kernel
def twiddle(z: Array, angle: float, top: int, bottom: int) -> None:
    """z[r, c] *= exp(i·angle·(r + ¼)·c), from two short tables a row."""
    fine = np.empty(32, np.complex128)
    for r in range(top, bottom):
        rate = 1j * angle * (r + 0.25)
        for c in range(len(fine)):
            fine[c] = np.exp(rate * c)
        for first in range(0, z.shape[1], len(fine)):
            coarse, run = np.exp(rate * first), z[r, first : first + len(fine)]
            for c in range(len(run)):
                run[c] *= coarse * fine[c]


@kernel
def cosines(y: Array, z: Array, back: bool, top: int, bottom: int) -> None:
    """Half a spectrum z holds the orthonormal DCT y, two entries in each. Fill y, or z."""
    n = len(y)
    for r in range(top, bottom):
        turn = np.sqrt(2 / n) * np.exp(-0.5j * np.pi * r / len(z))
        undo, first = 1 / turn, r * (n // len(z))
        for c in range(1 if r == 0 else 0, z.shape[1]):
            if back:
                z[r, c] = undo * complex(y[first + c], -y[n - first - c])
            else:
                value = turn * z[r, c]
                y[first + c] = value.real
                if 0 < 2 * c < n // len(z):  # The other entries have their own place in z.
                    y[n - first - c] = -value.imag
    if top == 0 and back:
        z[0, 0] = y[0] * np.sqrt(n)
    elif top == 0:
        y[0] = z[0, 0].real / np.sqrt(n)
