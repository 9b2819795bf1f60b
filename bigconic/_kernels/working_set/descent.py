"""Loops of coordinate descent on a Gram matrix, of Newton steps, and of conjugate descent."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bigconic._kernels.jit import in_numpy, kernel, summing_kernel

Array = NDArray[Any]

# The rows of the table of terms for coordinate descent. Coordinate j has the penalty
# THRESHOLD·|x| + ½·RIDGE·x², and its violation of optimality counts in units of ALLOWED.
CURVATURE, THRESHOLD, RIDGE, ALLOWED = range(4)


@kernel
def _minimise(terms: Array, positive: bool, j: int, x: float, slope: float) -> tuple[float, float]:
    """The best value of one coordinate, and how far from optimal its present value is."""
    curvature = terms[CURVATURE, j] + terms[RIDGE, j]
    if terms[CURVATURE, j] == 0:
        return 0.0, 0.0
    rate = terms[CURVATURE, j] * x - slope
    best = max(rate - terms[THRESHOLD, j], 0.0)
    if not positive:
        best += min(rate + terms[THRESHOLD, j], 0.0)
    best /= curvature
    return best, abs(best - x) * curvature / terms[ALLOWED, j]


@kernel
def _add_multiple(factor: float, row: Array, out: Array) -> None:
    for j in range(len(out)):
        out[j] += factor * row[j]


@in_numpy(_add_multiple)
def _add_multiple_in_numpy(factor: float, row: Array, out: Array) -> None:
    out += factor * row


@kernel
def add_gram_times(gram: Array, x: Array, out: Array) -> None:
    """out += gram·x. It reads only the rows where x is nonzero, and wakes no BLAS threads."""
    for j in range(len(x)):
        if x[j] != 0:
            _add_multiple(x[j], gram[j], out)


@kernel
def descend_on_gram(
    gram: Array,
    gradient: Array,
    terms: Array,
    positive: bool,
    orders: Array,
    x: Array,
) -> tuple[float, int]:
    """Cycle over the coordinates in each row of `orders`, with `gradient` following x.

    It ends early once the worst violation is 1 or less, and returns that violation and the number
    of cycles.
    """
    worst = 0.0
    for cycle in range(len(orders)):
        worst = 0.0
        for j in orders[cycle]:
            best, violation = _minimise(terms, positive, j, x[j], gradient[j])
            if best != x[j]:
                _add_multiple(best - x[j], gram[j], gradient)
            x[j] = best
            worst = max(worst, violation)
        if worst <= 1:
            return worst, cycle + 1
    return worst, len(orders)


@summing_kernel
def solve_factored(factor: Array, y: Array) -> None:
    """y ← (LLᵀ)⁻¹y, for the lower triangular `factor` L."""
    for i in range(len(y)):
        row, total = factor[i], 0.0
        for j in range(i):
            total += row[j] * y[j]
        y[i] = (y[i] - total) / row[i]
    for i in range(len(y) - 1, -1, -1):
        row = factor[i]
        known = y[i] = y[i] / row[i]
        for j in range(i):
            y[j] -= known * row[j]


@kernel
def walk_in_orthant(factor: Array, direction: Array, signed: Array, x: Array, drops: Array) -> int:
    """Take a Newton step from x. A `signed` coordinate that reaches zero stays there.

    `factor` is the Hessian's Cholesky factor, and `direction` starts as minus the gradient. Each
    coordinate that drops out takes uuᵀ from the inverse Hessian, with u in a row of `drops`. The
    walk ends early if those rows, which start as zeros, run out. Returns how many it used.
    """
    size = len(x)
    solve_factored(factor, direction)
    for count in range(len(drops)):
        step, blocking = 1.0, -1
        for j in range(size):
            if signed[j] and x[j] * direction[j] < 0 and -x[j] / direction[j] < step:
                step, blocking = -x[j] / direction[j], j
        for j in range(size):
            x[j] += step * direction[j]
        if blocking < 0:
            return count
        x[blocking], u = 0.0, drops[count]
        u[blocking] = 1.0
        solve_factored(factor, u)
        for earlier in range(count):
            row = drops[earlier]
            share = row[blocking]
            for j in range(size):
                u[j] -= share * row[j]
        if not u[blocking] > 0:
            break
        root = np.sqrt(u[blocking])
        left = direction[blocking] / root
        for j in range(size):
            u[j] /= root
            direction[j] = 0.0 if x[j] == 0 else (1 - step) * (direction[j] - left * u[j])
    return len(drops)


@kernel
def worst_violation(
    x: Array, gradient: Array, thresholds: Array, positive: bool, allowed: Array
) -> float:
    """Of optimality, in units of `allowed`."""
    worst = poison = 0.0
    for j in range(len(x)):
        if x[j] == 0:
            violation = (-gradient[j] if positive else abs(gradient[j])) - thresholds[j]
        else:
            violation = abs(gradient[j] + np.copysign(thresholds[j], x[j]))
        worst, poison = max(worst, violation / allowed[j]), poison + 0 * violation
    return worst + poison


@kernel
def push(
    x: Array,
    z: Array,
    move: Array,
    weight: float,
    positive: bool,
    pushed: Array,
    changes: Array,
) -> None:
    """Add weight·move to x, giving `pushed`, and to z, where z is nonzero. Mark what crosses 0."""
    for j in range(len(x)):
        extra = weight * move[j] if z[j] != 0 else 0.0
        pushed[j] = max(x[j] + extra, 0.0) if positive else x[j] + extra
        changes[j] = (z[j] + extra) * z[j] < 0
        z[j] += extra


@kernel
def line_kinks(
    x: Array,
    direction: Array,
    gradient: Array,
    thresholds: Array,
    positive: bool,
    curvature: float,
    longest: float,
    kinks: Array,
) -> tuple[float, int]:
    """The objective's slope at x along the direction, and a count of the kinks that may matter.

    Their places on the line go to kinks[0], and the rises of the slope there to kinks[1].
    """
    slope, count = 0.0, 0
    for j in range(len(x)):
        side = direction[j] if x[j] == 0 else x[j]
        slope += (gradient[j] + np.copysign(thresholds[j], side)) * direction[j]
    reach = min(-slope / curvature, longest) if curvature > 0 else longest
    for j in range(len(x)):
        if x[j] * (x[j] + reach * direction[j]) < 0:
            kinks[0, count] = -x[j] / direction[j]
            kinks[1, count] = np.inf if positive else 2 * thresholds[j] * abs(direction[j])
            count += 1
    return slope, count
