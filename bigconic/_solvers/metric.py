"""Functions under a diagonal metric: which coordinates must share a step, and the prox with it."""

import math

import numpy as np

from bigconic._engine.vectors import (
    Array,
    Chunked,
    Vector,
    full_like,
    join,
    largest,
    norm,
    random_like,
    split,
    zeros_like,
)
from bigconic._functions.base import Function
from bigconic._functions.separable_sum import SeparableSum
from bigconic._functions.translated import Translated

_SHORTEST_STEP, _LONGEST_STEP = 1e-40, 1e40


def pool(f: Function, values: Vector) -> Vector:
    """`values`, raised to their largest within each set of coordinates that f couples."""
    if f.separable:
        return values
    if isinstance(f, SeparableSum):
        return join([pool(part, block) for part, block in f._blocks(values)])
    if isinstance(f, Translated):
        return pool(f.f, values)
    if hasattr(f, "_coupled_ranges") and not isinstance(values, Chunked):
        return _pool_ranges(values, *f._coupled_ranges())
    return full_like(values, float(largest(values)))


def _pool_ranges(values: Array, starts: Array, sizes: Array) -> Array:
    offsets = np.cumsum(sizes) - sizes
    members = np.arange(sizes.sum()) + np.repeat(starts - offsets, sizes)
    pooled = values.copy()
    pooled[members] = np.repeat(np.maximum.reduceat(values[members], offsets), sizes)
    return pooled


def prox(f: Function, x: Vector, steps: Vector) -> Vector:
    """The prox of f with a step per coordinate, equal wherever `pool` makes them so."""
    if f.separable:
        return f._prox(x, steps)
    if isinstance(f, SeparableSum):
        blocks = zip(f._blocks(x), split(steps, f._sizes), strict=True)
        return join([prox(part, block, t) for (part, block), t in blocks])
    if isinstance(f, Translated):
        return prox(f.f, x + f.offset, steps) - f.offset
    return f._prox(x, 1.0 if f.indicator else float(largest(steps)))


def cost(f: Function, x: Vector) -> float:
    """The value of f without its constraints, which an iterate meets only in the limit."""
    if f.indicator:
        return 0.0
    if isinstance(f, SeparableSum):
        return sum(cost(part, block) for part, block in f._blocks(x))
    value = f._value(x)
    return value if math.isfinite(value) else f._value(nearest(f, x))


def nearest(f: Function, x: Vector) -> Vector:
    """The point of the domain of f that is nearest to x."""
    return f._prox(x, _SHORTEST_STEP)


def centre(f: Function, like: Vector) -> Vector:
    """The minimiser of f nearest to 0; failing that, the nearest point of its domain."""
    zero = zeros_like(like)
    if isinstance(f, SeparableSum):
        return join([centre(part, block) for part, block in f._blocks(zero)])
    far = f._prox(zero, _LONGEST_STEP)
    if f.indicator or norm(far) < 1e-15 * _LONGEST_STEP:
        return far
    return nearest(f, zero)


def typical_slope(f: Function, magnitudes: Vector) -> Vector:
    """About a subgradient of f, at a point whose entries have about these magnitudes."""
    if f.indicator:
        return zeros_like(magnitudes)
    if isinstance(f, SeparableSum):
        return join([typical_slope(part, block) for part, block in f._blocks(magnitudes)])
    step = _SHORTEST_STEP
    point = nearest(f, magnitudes * random_like(magnitudes))
    while True:
        step *= 1e5
        move = point - f._prox(point, step)
        if norm(move) > 1e-9 * norm(magnitudes):
            return move / step
        if step >= _LONGEST_STEP:
            return zeros_like(magnitudes)
