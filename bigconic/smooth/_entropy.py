"""Σ xᵢ log xᵢ."""

from dataclasses import dataclass

import numpy as np
from scipy.special import entr, wrightomega

from bigconic._engine.vectors import Vector, mapped, summed
from bigconic._functions.base import Elementwise, Step


@dataclass(frozen=True, eq=False)
class NegativeEntropy(Elementwise):
    """Σ xᵢ log xᵢ on x ≥ 0. It has a gradient only where x > 0, so start there."""

    @summed
    def _value(self, x: Vector) -> float:
        return -float(np.sum(entr(x)))

    @mapped
    def _grad(self, x: Vector) -> Vector:
        with np.errstate(divide="ignore", invalid="ignore"):
            return 1 + np.log(x)

    def _curvature(self, x: Vector) -> Vector:
        return 1 / x

    @mapped
    def _prox(self, x: Vector, t: Step) -> Vector:
        return t * wrightomega(x / t - 1 - np.log(t))

    def _project_domain(self, x: Vector) -> Vector:
        return np.maximum(x, 0.0)

    @summed
    def _conjugate(self, y: Vector) -> float:
        with np.errstate(over="ignore"):
            return float(np.sum(np.exp(y - 1)))
