"""Σ wᵢ·max(0, margin − yᵢuᵢ)²."""

import math
from dataclasses import dataclass

import numpy as np

from bigconic._engine.vectors import Vector, mapped, summed
from bigconic._functions.base import Step
from bigconic._functions.groups import quotient
from bigconic._functions.labels import OfMargins


@dataclass(frozen=True, eq=False)
class SquaredHinge(OfMargins):
    """Σ wᵢ·max(0, margin − yᵢuᵢ)². By default, Σ max(0, 1 − uᵢ)².

    Parameters
    ----------
    weight, labels, margin
        As in `prox.Hinge`.
    """

    def _shortfall(self, u: Vector) -> Vector:
        return np.maximum(self.margin - self.labels * u, 0.0)

    @summed
    def _value(self, u: Vector) -> float:
        return float(np.sum(self.weight * self._shortfall(u) ** 2))

    @mapped
    def _grad(self, u: Vector) -> Vector:
        return -2 * self.weight * self.labels * self._shortfall(u)

    @mapped
    def _curvature(self, u: Vector) -> Vector:
        return 2 * self.weight * (self._shortfall(u) > 0)

    @mapped
    def _prox(self, u: Vector, t: Step) -> Vector:
        return u - t * self._grad(u) / (1 + 2 * t * self.weight)

    @summed
    def _conjugate(self, y: Vector) -> float:
        if np.any(self._project_dual(y) != y):
            return math.inf
        return float(np.sum(self.margin * self.labels * y + quotient(y * y, 4 * self.weight)))

    @mapped
    def _project_dual(self, y: Vector) -> Vector:
        return np.where((self.labels * y > 0) | (self.weight == 0), 0.0, y)
