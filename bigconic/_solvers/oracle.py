"""The smooth part g(x) = f(Ax), as the accelerated methods query it: about one pass an iteration.

Each iteration brings one or two new points. Any other is an average of known ones, and so is its
image under A; if f is quadratic, so is its gradient.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from bigconic._engine.matrix import Swept
from bigconic._engine.vectors import Vector, dot, mix
from bigconic._functions.base import Function
from bigconic.ops._base import Operator

T = TypeVar("T")


@dataclass(frozen=True)
class Point:
    """x, with as much as is known of g there."""

    x: Vector
    value: float = math.nan
    gradient: Vector = None
    image: Vector = None  # Ax
    slope: Vector = None  # ∇f(Ax)


class Move(NamedTuple):
    """x⁺ and z⁺. One may be None: it then follows from x⁺ = (1 − θ)x + θz⁺."""

    main: Vector | None
    auxiliary: Vector | None

    @property
    def given(self) -> list[Vector]:
        return [point for point in self if point is not None]


def _complete(
    has: tuple[bool, bool],
    new: Sequence[T],
    x: T,
    theta: float,
    average: Callable[[T, T, float], T],
) -> tuple[T, T]:
    """x⁺ and z⁺ from those that a `Move` has: for points, and likewise for their images."""
    if all(has):
        return new[0], new[1]
    return (
        (new[0], average(x, new[0], 1 / theta)) if has[0] else (average(x, new[0], theta), new[0])
    )


def _step(
    has: tuple[bool, bool], theta: float, main: Vector, y: Vector, auxiliary: Vector, z: Vector
) -> Vector:
    """d = x⁺ − y, or its image. Where it equals θ(z⁺ − z), that form loses fewer digits."""
    return main - y if has[0] else theta * (auxiliary - z)


class Outcome(NamedTuple):
    main: Point
    auxiliary: Point
    step: Vector  # d = x⁺ − y
    curvature: float  # L̂‖d‖²
    ahead: Point | None = None  # The next y, if the same pass could evaluate it.


class Oracle(ABC):
    def __init__(self, f: Function, A: Operator) -> None:
        self.f, self.A = f, A

    @abstractmethod
    def at(self, x: Vector) -> Point:
        """A new point, with its value and gradient."""

    @abstractmethod
    def between(self, x: Point, z: Point, theta: float) -> Point:
        """y = (1 − θ)x + θz, with its value and gradient."""

    @abstractmethod
    def advance(
        self, x: Point, y: Point, z: Point, move: Move, theta: float, next_theta: float
    ) -> Outcome:
        """Evaluate a move from y in one pass. `next_theta` is a guess at the next iteration's θ."""


def _value_rows(images: Sequence[Vector], f: Function, keep: bool) -> Swept:
    values, slopes = zip(*map(f._value_and_grad, images), strict=True)
    return Swept(back=slopes, kept=(images[0], slopes[0]) if keep else (), sums=values)


class QuadraticOracle(Oracle):
    """Keeps gradients and no images, so no vector as long as b is stored or sent anywhere."""

    def at(self, x: Vector) -> Point:
        return self._evaluate([x])[0]

    def _evaluate(self, xs: Sequence[Vector]) -> list[Point]:
        swept = self.A._sweep(_value_rows, xs, self.f, False, separable=self.f.separable)
        return [Point(*known) for known in zip(xs, swept.sums, swept.back, strict=True)]

    def between(self, x: Point, z: Point, theta: float) -> Point:
        if theta == 1:
            return z
        y, gradient = mix(x.x, z.x, theta), mix(x.gradient, z.gradient, theta)
        bend = dot(x.x - z.x, x.gradient - z.gradient)
        return Point(y, (1 - theta) * (x.value - theta * bend / 2) + theta * z.value, gradient)

    def advance(
        self, x: Point, y: Point, z: Point, move: Move, theta: float, next_theta: float
    ) -> Outcome:
        has = (move.main is not None, move.auxiliary is not None)
        main, auxiliary = _complete(has, self._evaluate(move.given), x, theta, self.between)
        step = _step(has, theta, main.x, y.x, auxiliary.x, z.x)
        change = _step(has, theta, main.gradient, y.gradient, auxiliary.gradient, z.gradient)
        return Outcome(main, auxiliary, step, dot(step, change))


def _advance_rows(
    images: Sequence[Vector],
    f: Function,
    has: tuple[bool, bool],
    theta: float,
    next_theta: float | None,
    x: Vector,
    z: Vector,
    slope_at_y: Vector,
) -> Swept:
    """Everything on the range side: x and z are the images of the old iterates."""
    main, auxiliary = _complete(has, images, x, theta, mix)
    step = _step(has, theta, main, mix(x, z, theta) if has[0] else None, auxiliary, z)
    value, slope = f._value_and_grad(main)
    sums = (value, dot(step, slope_at_y), dot(step, slope - slope_at_y))
    if next_theta is None:
        return Swept((), (main, auxiliary), sums)
    value, slope = f._value_and_grad(mix(main, auxiliary, next_theta))
    return Swept((slope,), (main, auxiliary, slope), (*sums, value))


class GeneralOracle(Oracle):
    """Keeps images. Where passes are costly, it bets that the step holds and evaluates ahead."""

    def __init__(self, f: Function, A: Operator, gamma: float) -> None:
        super().__init__(f, A)
        self.gamma = gamma
        self.looks_ahead = f.separable and A._fuses and A._costly

    def at(self, x: Vector) -> Point:
        swept = self.A._sweep(_value_rows, [x], self.f, True, separable=self.f.separable)
        return Point(x, swept.sums[0], swept.back[0], *swept.kept)

    def between(self, x: Point, z: Point, theta: float) -> Point:
        if theta == 1 and z.gradient is not None:
            return z
        image = mix(x.image, z.image, theta)
        value, slope = self.f._value_and_grad(image)
        return Point(mix(x.x, z.x, theta), value, self.A._adjoint(slope), image, slope)

    def advance(
        self, x: Point, y: Point, z: Point, move: Move, theta: float, next_theta: float
    ) -> Outcome:
        has = (move.main is not None, move.auxiliary is not None)
        rows = (self.f, has, theta, next_theta if self.looks_ahead else None, x.image, z.image)
        swept = self.A._sweep(_advance_rows, move.given, *rows, y.slope, separable=self.f.separable)
        new_x, new_z = _complete(has, move.given, x.x, theta, mix)
        step = _step(has, theta, new_x, y.x, new_z, z.x)
        value, descent, change = swept.sums[:3]
        ahead = None
        if self.looks_ahead:
            next_y = mix(new_x, new_z, next_theta)
            ahead = Point(next_y, swept.sums[3], swept.back[0], slope=swept.kept[2])
        if self.f.quadratic:
            curvature = change
        elif abs(y.value - value) >= self.gamma * max(abs(y.value), abs(value)):
            curvature = 2 * (value - y.value - descent)
        else:  # The values agree to too many digits for their difference to be trusted.
            curvature = 2 * abs(change)
        main, auxiliary = (
            Point(new_x, value, image=swept.kept[0]),
            Point(new_z, image=swept.kept[1]),
        )
        return Outcome(main, auxiliary, step, curvature, ahead)
