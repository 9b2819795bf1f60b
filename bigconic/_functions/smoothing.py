"""The functions that the smoothed dual is made of."""

import math
from dataclasses import dataclass

from bigconic._engine.vectors import Vector, dot
from bigconic._functions.base import Function, Space, Step
from bigconic._functions.wrapper import Wrapper

_VANISHING_STEP = 1e-30


@dataclass(frozen=True, eq=False)
class Smoothed(Wrapper):
    """f(x) + ½·mu·‖x − centre‖². Its conjugate is smooth, and known whenever f has a prox."""

    mu: float
    centre: Vector

    indicator = False
    has_gradient = False
    has_conjugate = True

    def maximiser(self, v: Vector) -> Vector:
        """The x at which ⟨v, x⟩ less this function is largest: the conjugate's gradient."""
        return self.f._prox(self.centre + v / self.mu, 1 / self.mu)

    def conjugate_at(self, v: Vector, x: Vector) -> float:
        """The conjugate, given `x = maximiser(v)`."""
        return dot(v, x) - (0.0 if self.f.indicator else self.f._value(x)) - self._pull(x)

    def _pull(self, x: Vector) -> float:
        distance = x - self.centre
        return self.mu * dot(distance, distance) / 2

    def _value(self, x: Vector) -> float:
        return self.f._value(x) + self._pull(x)

    def _prox(self, x: Vector, t: Step) -> Vector:
        shrink = 1 / (1 + t * self.mu)
        return self.f._prox(shrink * (x + (t * self.mu) * self.centre), shrink * t)

    def _conjugate(self, y: Vector) -> float:
        return self.conjugate_at(y, self.maximiser(y))

    def _dual_scale(self, y: Vector) -> float:
        return 1.0

    def _project_dual(self, y: Vector) -> Vector:
        return y


@dataclass(frozen=True, eq=False)
class FromConjugate(Wrapper):
    """ψ, given as TFOCS takes it: by f(z) = ψ*(−z). Its value is infinite where it is unknown."""

    quadratic = False
    indicator = False
    has_gradient = False
    has_conjugate = True

    @property
    def _name(self) -> str:
        return self.f._name

    def _bind(self, space: Space) -> Function:
        return FromConjugate(self.f._bind(space))

    def _value(self, u: Vector) -> float:
        return self.f._conjugate(-u) if self.f.has_conjugate else math.inf

    def _prox(self, u: Vector, t: Step) -> Vector:
        if isinstance(t, float) and t < _VANISHING_STEP and self.f.has_conjugate:
            return -self.f._project_dual(-u)  # Moreau's identity would miss the domain by rounding.
        v = -u / t
        return t * (self.f._prox(v, 1 / t) - v)

    def _conjugate(self, y: Vector) -> float:
        return 0.0 if self.f.indicator and self._holds(y) else self.f._value(-y)

    def _holds(self, y: Vector) -> bool:
        """Whether −y is in the set f up to rounding, which a user's own f may not allow for."""
        moved = y - self._project_dual(y)
        return bool(dot(moved, moved) <= 1e-24 * dot(y, y))

    def _dual_scale(self, y: Vector) -> float:
        return 1.0

    def _project_dual(self, y: Vector) -> Vector:
        if not self.f.indicator and math.isfinite(self.f._value(-y)):
            return y
        return -self.f._prox(-y, 1.0 if self.f.indicator else _VANISHING_STEP)
