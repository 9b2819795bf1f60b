"""Loops of the multinomial loss. An array has a row for each class, and a column for each row of A.

The loops run along those rows, so that they vectorise. Exponentials are left to NumPy, whose own
are vectorised too.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bigconic._kernels.jit import kernel
from bigconic._kernels.working_set.gathering import weight_at

Array = NDArray[Any]


@kernel
def subtract_best(u: Array, labels: Array, behind: Array, own: Array) -> None:
    """How far each score is `behind` the best, and that of the row's `own` class."""
    best = u[0].copy()
    for k in range(1, len(u)):
        for i in range(len(best)):
            best[i] = max(best[i], u[k, i])
    for k in range(len(u)):
        for i in range(len(best)):
            behind[k, i] = u[k, i] - best[i]
            own[i] = behind[k, i] if labels[i] == k else own[i]


@kernel
def to_slopes(odds: Array, labels: Array, own: Array, others: Array, squares: Array) -> None:
    """From each class's odds against the best, to its chance, less 1 for the row's own class.

    The odds of that class go to `own`, and are kept apart from the sum of the `others`, so that a
    loss far below 1 keeps its digits. The last two arrays start as zeros.
    """
    for k in range(len(odds)):
        for i in range(len(own)):
            own[i] = odds[k, i] if labels[i] == k else own[i]
            others[i] += 0.0 if labels[i] == k else odds[k, i]
    for k in range(len(odds)):
        for i in range(len(own)):
            odds[k, i] = (-others[i] if labels[i] == k else odds[k, i]) / (others[i] + own[i])
            squares[i] += odds[k, i] * odds[k, i]


@kernel
def raised_chances(
    slope: Array, labels: Array, weights: Array | None, share: float, out: Array
) -> None:
    """The weighted chances, plus a `share` of the slopes' sizes."""
    for k in range(len(slope)):
        for i in range(len(labels)):
            whole = weight_at(weights, i) if labels[i] == k else 0.0
            out[k, i] = max(share * abs(slope[k, i]) + slope[k, i] + whole, 0.0)


@kernel
def bend(curvatures: Array, v: Array) -> None:
    """v ← c·(v − ⟨c, v⟩/Σc), for the c and v of each row."""
    means, totals = np.zeros(v.shape[1]), np.full(v.shape[1], 1e-300)
    for k in range(len(v)):
        for i in range(len(means)):
            means[i] += curvatures[k, i] * v[k, i]
            totals[i] += curvatures[k, i]
    for i in range(len(means)):
        means[i] /= totals[i]
    for k in range(len(v)):
        for i in range(len(means)):
            v[k, i] = curvatures[k, i] * (v[k, i] - means[i])
