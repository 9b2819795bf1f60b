"""The zero function."""

from dataclasses import dataclass

from bigconic._engine.vectors import Vector, max_abs, zeros_like
from bigconic._functions.base import Elementwise, Step, indicator_value


@dataclass(frozen=True, eq=False)
class Zero(Elementwise):
    """The function that is 0 everywhere: the indicator of the whole space."""

    quadratic = True
    indicator = True
    _accepts_complex = True
    _homogeneous = True
    _restricted = False

    def _value(self, x: Vector) -> float:
        return 0.0

    def _grad(self, x: Vector) -> Vector:
        return zeros_like(x)

    def _curvature(self, x: Vector) -> float:
        return 0.0

    def _prox(self, x: Vector, t: Step) -> Vector:
        return x

    def _conjugate(self, y: Vector) -> float:
        return indicator_value(max_abs(y) == 0)

    def _project_dual(self, y: Vector) -> Vector:
        return zeros_like(y)
