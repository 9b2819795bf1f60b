"""The elastic net within bounds, and what proximal and Newton steps ask of a penalty."""

import functools
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from bigconic._engine.vectors import Array, Vector, dot, mapped, maximised, summed, where
from bigconic._functions.base import ROUNDING, Elementwise, Function, Step
from bigconic._functions.parameters import Parameter
from bigconic._solvers.working_set.penalty import Penalty


class Face(NamedTuple):
    """Where the penalty is smooth around a point: x[which] = factors·θ, and the rest are fixed.

    The coordinates from each of `starts` up to the next share one θ.
    """

    which: Array
    factors: Array
    starts: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Bounded(Penalty):
    """With lower ≤ x ≤ upper, where lower ≤ 0 ≤ upper. All parameters are vectors in memory."""

    lower: Array
    upper: Array

    is_plain = False
    _by_coordinate: ClassVar[tuple[str, ...]] = (*Penalty._by_coordinate, "lower", "upper")

    @functools.cached_property
    def is_bounded(self) -> bool:
        return bool(
            self.lower.max(initial=-np.inf) > -np.inf or self.upper.min(initial=np.inf) < np.inf
        )

    @functools.cached_property
    def is_on_a_cone(self) -> bool:
        """Whether the bounds are on signs alone."""
        return all((np.isinf(own) | (own == 0)).all() for own in (self.lower, self.upper))

    def projected(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper) if self.is_bounded else x

    def descent_rate(self, gradient: Array) -> Array:
        if not self.is_bounded:
            return np.abs(gradient)
        up = np.where(self.upper > 0, -gradient, -np.inf)
        return np.asarray(np.maximum(up, np.where(self.lower < 0, gradient, -np.inf)))

    @property
    def steepest_signs(self) -> Parameter:
        return np.where(self.upper > 0, -1.0, 1.0) if self.is_bounded else -1.0

    def pressure(self, x: Array, gradient: Array, lam: float) -> Array | None:
        if self.is_on_a_cone:
            return None
        outward = -np.sign(x) * gradient - lam * self.slopes(x)
        return np.where((x <= self.lower) | (x >= self.upper), np.maximum(outward, 0), 0.0)

    def least_subgradient(self, x: Array, gradient: Array, lam: float) -> Array:
        if (pressure := self.pressure(x, gradient, lam)) is not None:
            gradient = gradient + np.sign(x) * pressure
        beyond = np.maximum(self.descent_rate(gradient) - lam * self.weights, 0)
        at_zero = np.sign(gradient) * self._unheld(x, beyond, lam)
        return np.where(x == 0, at_zero, gradient + lam * self.slopes(x) * np.sign(x))

    def _unheld(self, x: Array, rates: Array, lam: float) -> Array:
        """What the rest of the norm leaves of the rates that exceed the L1 term's hold."""
        return rates

    def admissible(self, diagonal: Array) -> Array:
        """A diagonal metric near this one in which the prox is known."""
        return diagonal

    def prox(self, pull: Array, diagonal: Array, lam: float) -> Array:
        """The z within the bounds that minimises ½⟨diagonal, z²⟩ − ⟨pull, z⟩ + lam·N(z)."""
        return self.projected(self._shrunk(pull, lam) / diagonal)

    def _shrunk(self, pull: Array, lam: float) -> Array:
        return np.asarray(np.copysign(np.maximum(np.abs(pull) - lam * self.weights, 0), pull))

    def slope_along(self, x: Array, direction: Array) -> float:
        """The one-sided derivative of N."""
        return dot(self.weights * np.sign(np.where(x == 0, direction, x)), direction)

    def turn(self, x: Array, y: Array) -> Array | None:
        """How the gradient of N changes from x to y by its curvature, if it has any."""
        return None

    def add_hessian(self, x: Array, which: Array, lam: float, hessian: Array) -> None:
        """That of lam·N among the coordinates of a face."""

    def face(self, x: Array) -> Face:
        which = np.flatnonzero((x != 0) & (x > self.lower) & (x < self.upper))
        return Face(which, np.ones(len(which)), np.arange(len(which)))

    def stopped(self, x: Array, y: Array) -> Array:
        return self.projected(np.where((x * y > 0) | (self.weights == 0), y, 0.0))

    def room(self, x: Array, direction: Array) -> float:
        """The longest step that stays within the bounds."""
        if not self.is_bounded:
            return np.inf
        return least_ratio(np.where(direction > 0, self.upper - x, x - self.lower), abs(direction))

    def first_kink(self, x: Array, direction: Array) -> float:
        """The step along a face at which it ends."""
        inward = -np.sign(x) * direction * (self.weights > 0)
        return min(least_ratio(np.abs(x), inward), self.room(x, direction))

    def _divided(self, scales: Array) -> Self:
        """The parameters that all these penalties have, for scales·x."""
        bounds: dict[str, Any] = {"lower": self.lower * scales, "upper": self.upper * scales}
        return replace(self, weights=self.weights / scales, ridge=self.ridge / scales**2, **bounds)

    def function(self, lam: float) -> Function:
        return _L1InBox(lam * self.weights, self.lower, self.upper)


def least_ratio(distances: Array, speeds: Array) -> float:
    """When the first distance has been covered."""
    moving = speeds > 0
    return float((distances[moving] / speeds[moving]).min(initial=np.inf))


@dataclass(frozen=True, eq=False)
class _L1InBox(Elementwise):
    """Σ weightᵢ|xᵢ| on lower ≤ x ≤ upper, where lower ≤ 0 ≤ upper."""

    weight: Parameter
    lower: Parameter
    upper: Parameter

    @summed
    def _value(self, x: Vector) -> float:
        is_inside = np.all((x >= self.lower) & (x <= self.upper))
        return float(np.sum(self.weight * np.abs(x))) if is_inside else np.inf

    @mapped
    def _prox(self, x: Vector, t: Step) -> Vector:
        return self._project_domain(x - np.clip(x, -t * self.weight, t * self.weight))

    @mapped
    def _project_domain(self, x: Vector) -> Vector:
        return np.clip(x, self.lower, self.upper)

    def _reach(self, y: Vector) -> Vector:
        """How far x may go along each y."""
        return where(y > 0, self.upper, -self.lower)

    @summed
    def _conjugate(self, y: Vector) -> float:
        is_beyond = np.abs(y) > self.weight * (1 + ROUNDING)
        return float(np.sum((self._reach(y) * (np.abs(y) - self.weight))[is_beyond]))

    def _dual_scale(self, y: Vector) -> float:
        return 1 / max(1.0, self._worst_ratio(y))

    @maximised
    def _worst_ratio(self, y: Vector) -> float:
        return 1 / max(
            least_ratio(self.weight, abs(y) * self._limits(y) * (self.weight > 0)), 1e-300
        )

    def _limits(self, y: Vector) -> Vector:
        """Whether the conjugate is finite only up to the weight."""
        return np.isinf(self._reach(y))

    @mapped
    def _project_dual(self, y: Vector) -> Vector:
        return np.where(self._limits(y), np.clip(y, -self.weight, self.weight), y)
