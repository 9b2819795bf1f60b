"""The indicator of |xᵢ| ≤ radius."""

from dataclasses import dataclass

import numpy as np

from bigconic._engine.vectors import Vector
from bigconic._functions.base import Elementwise, Parameter, Step, parameter
from bigconic.prox._l1 import L1, unchecked_l1


@dataclass(frozen=True, eq=False)
class LinfBall(Elementwise):
    """The indicator of |xᵢ| ≤ radius, for real or complex x.

    Parameters
    ----------
    radius : float or array, default 1
        Non-negative.
    """

    radius: Parameter = 1.0

    indicator = True
    _accepts_complex = True

    def __post_init__(self) -> None:
        self._set(radius=parameter(self.radius, "LinfBall's radius", minimum=0))

    @property
    def _dual_norm(self) -> L1:
        return unchecked_l1(self.radius)

    def _value(self, x: Vector) -> float:
        return self._dual_norm._conjugate(x)

    def _prox(self, x: Vector, t: Step) -> Vector:
        return self._dual_norm._project_dual(x)

    def _domain_scale(self, x: Vector) -> float:
        return self._dual_norm._dual_scale(x)

    def _linear_minimiser(self, gradient: Vector) -> Vector:
        return -self.radius * np.sign(gradient)

    def _conjugate(self, y: Vector) -> float:
        return self._dual_norm._value(y)

    def _conjugate_prox(self, y: Vector, t: Step) -> Vector:
        return self._dual_norm._prox(y, t)
