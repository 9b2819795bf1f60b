"""Orthogonal complements, computed so that the result passes its own test."""

from collections.abc import Callable

from bigconic._engine.vectors import Vector, norm


def orthogonal_part(x: Vector, component: Callable[[Vector], Vector]) -> Vector:
    """x less its `component` in a subspace, orthogonal to that at the result's own scale."""
    once = x - component(x)
    twice = once - component(once)
    # If the second pass removes much, the first left only rounding errors.
    return twice if norm(twice) >= norm(once) / 2 else 0.0 * x
