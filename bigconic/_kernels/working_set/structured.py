"""Loops of the proximal steps for groups and for sorted sizes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bigconic._kernels.jit import inline, kernel

Array = NDArray[Any]

_MOST_STEPS = 100  # Newton's method takes a few. Bisection stands in where bounds mislead it.


@inline
def _length(
    own: Array, radius: float, scales: Array, pull: Array, diagonal: Array, limits: Array
) -> float:
    """The t = ‖scales·z‖ at which z = pull / (diagonal + scales²·radius / t), within its limits."""
    t = low = high = 0.0
    for k in range(len(own)):
        j = own[k]
        high += (scales[j] * min(abs(pull[j]) / diagonal[j], limits[j])) ** 2
    high = np.sqrt(high)
    for _ in range(_MOST_STEPS):
        squares = falls = 0.0  # Of scales·z / t, whose norm must be 1.
        for k in range(len(own)):
            j = own[k]
            divisor = diagonal[j] * t + scales[j] * scales[j] * radius
            share = abs(pull[j]) / divisor
            if limits[j] > share * t:
                squares += (scales[j] * share) ** 2
                falls += (scales[j] * share) ** 2 * diagonal[j] / divisor
            elif limits[j] > 0:
                squares += (scales[j] * limits[j] / t) ** 2
                falls += (scales[j] * limits[j] / t) ** 2 / t
        if abs(squares - 1) < 1e-15 * (4 + len(own)) or (t == 0 and not squares > 1):
            break
        low, high = (t, high) if squares > 1 else (low, t)
        t += squares * (np.sqrt(squares) - 1) / falls  # The norm's inverse is nearly linear in t.
        if not low < t <= high:
            t = (low + high) / 2
    return t


@kernel
def shrink_groups(
    members: Array,
    starts: Array,
    radii: Array,
    scales: Array,
    lam: float,
    pull: Array,
    diagonal: Array,
    limits: Array,
    z: Array,
) -> None:
    """z = argmin ½⟨diagonal, z²⟩ − ⟨pull, z⟩ + lam·Σ radii_g‖(scales·z)_g‖, with |z| ≤ limits.

    Group g has the coordinates members[starts[g]:starts[g + 1]].
    """
    for g in range(len(radii)):
        own, radius = members[starts[g] : starts[g + 1]], lam * radii[g]
        t = 1.0
        if radius > 0:
            t = _length(own, radius, scales, pull, diagonal, limits)
        for k in range(len(own)):
            j = own[k]
            size = abs(pull[j]) * t / (diagonal[j] * t + scales[j] * scales[j] * radius)
            z[j] = np.copysign(min(size, limits[j]), pull[j]) + 0.0


@inline
def _products(
    members: Array, starts: Array, g: int, scales: Array, x: Array, y: Array
) -> tuple[float, float, float]:
    """⟨x, x⟩, ⟨x, y⟩ and ⟨y, y⟩ within a group, in its scales."""
    of_x = of_both = of_y = 0.0
    for k in range(np.uint64(starts[g]), np.uint64(starts[g + 1])):
        j = np.uint64(members[k])
        u, v = scales[j] * x[j], scales[j] * y[j]
        of_x, of_both, of_y = of_x + u * u, of_both + u * v, of_y + v * v
    return of_x, of_both, of_y


@kernel
def slope_of_groups(
    members: Array, starts: Array, radii: Array, scales: Array, x: Array, direction: Array
) -> float:
    """The one-sided derivative of Σ radii_g‖(scales·x)_g‖."""
    slope = 0.0
    for g in range(len(radii)):
        of_x, of_both, of_direction = _products(members, starts, g, scales, x, direction)
        slope += radii[g] * (of_both / np.sqrt(of_x) if of_x > 0 else np.sqrt(of_direction))
    return slope


@kernel
def turn_of_groups(
    members: Array, starts: Array, radii: Array, scales: Array, x: Array, y: Array, out: Array
) -> None:
    """The change of its gradient from x to y, in the groups that keep to one side of zero."""
    for g in range(len(radii)):
        of_x, of_both, of_y = _products(members, starts, g, scales, x, y)
        before = after = 0.0
        if min(of_x, of_both, of_y) > 0:
            before, after = radii[g] / np.sqrt(of_x), radii[g] / np.sqrt(of_y)
        for k in range(np.uint64(starts[g]), np.uint64(starts[g + 1])):
            j = np.uint64(members[k])
            out[j] = scales[j] * scales[j] * (after * y[j] - before * x[j])


@kernel
def normalise_groups(
    members: Array, starts: Array, scales: Array, x: Array, otherwise: Array, out: Array
) -> None:
    """Each group of x, or of `otherwise` where x is zero, with ‖scales·out‖ = 1 or 0."""
    for g in range(len(starts) - 1):
        of_x, _, of_other = _products(members, starts, g, scales, x, otherwise)
        share = 1 / np.sqrt(of_x) if of_x > 0 else 0.0
        other_share = 1 / np.sqrt(of_other) if of_other > 0 and share == 0 else 0.0
        for k in range(np.uint64(starts[g]), np.uint64(starts[g + 1])):
            j = np.uint64(members[k])
            out[j] = share * x[j] + other_share * otherwise[j]


@kernel
def add_squares(labels: Array, values: Array, sums: Array) -> None:
    for j in range(len(labels)):
        sums[np.uint64(labels[j])] += values[j] * values[j]


@kernel
def pool_violators(clusters: Array, values: Array) -> None:
    """Replace runs by their means, until the values do not rise within any cluster."""
    starts, means, count = np.empty(len(values) + 1, np.int64), np.empty(len(values)), 0
    for k in range(len(values)):
        start, mean = k, values[k]
        while count > 0 and clusters[start - 1] == clusters[k] and means[count - 1] <= mean:
            count -= 1
            mean += (means[count] - mean) * (start - starts[count]) / (k + 1 - starts[count])
            start = starts[count]
        starts[count], means[count] = start, mean
        count += 1
    starts[count] = len(values)
    for run in range(count):
        for k in range(starts[run], starts[run + 1]):
            values[k] = means[run]
