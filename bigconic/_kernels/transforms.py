"""The loops of the fast transforms."""

from typing import Any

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
def hadamard_pieces(x: Array, stride: int, piece: int, lane: int, lanes: int) -> None:
    """All stages from `stride` up within each piece of x that belongs to this lane."""
    count = len(x) // piece
    for k in range(count * lane // lanes, count * (lane + 1) // lanes):
        step = stride
        while step < piece:
            hadamard_stage(x[k * piece : (k + 1) * piece], step, 0, step)
            step *= 2
