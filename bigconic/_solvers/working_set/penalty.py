"""The penalty of the elastic net, and what a working set asks of any penalty."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from bigconic._engine.vectors import Array, Vector, any_true, dot, is_vector, largest, where
from bigconic._functions.base import Function
from bigconic._functions.parameters import Parameter
from bigconic.prox import L1


@dataclass(frozen=True, eq=False)
class Penalty:
    """lam·N(x) + ½ Σ ridgeⱼxⱼ², with the norm N(x) = Σ weightsⱼ|xⱼ|, and x ≥ 0 if `positive`.

    Each parameter is a number or a vector. The ridge grows by `ridge_a_lam` for each unit of lam,
    which `at` takes into account, and nothing else does. Subclasses have other norms and bounds.
    """

    weights: Parameter = 1.0
    ridge: Parameter = 0.0
    positive: bool = False
    ridge_a_lam: Parameter | None = None

    is_plain: ClassVar[bool] = True  # The compiled coordinate steps apply.
    _by_coordinate: ClassVar[tuple[str, ...]] = ("weights", "ridge", "ridge_a_lam")

    def at(self, lam: float) -> Self:
        if self.ridge_a_lam is None:
            return self
        return replace(self, ridge=self.ridge + lam * self.ridge_a_lam, ridge_a_lam=None)

    def take(self, which: Array) -> Self:
        """On some coordinates, with vectors for numbers."""
        return replace(self, **self._taken(which))

    def _taken(self, which: Array) -> dict[str, Any]:
        given = {name: getattr(self, name) for name in self._by_coordinate}
        return {
            name: values[which] if is_vector(values) else np.full(len(which), values)
            for name, values in given.items()
            if values is not None
        }

    @property
    def is_bounded(self) -> bool:
        return self.positive

    @property
    def strengths(self) -> Parameter:
        """About the slope of N along each coordinate. It is 0 for those that N ignores."""
        return self.weights

    def selects(self, lam: float) -> bool:
        """Whether any coordinate may have a reason to stay at zero."""
        return self.is_bounded or (lam > 0 and self._has_norm)

    @functools.cached_property
    def _has_norm(self) -> bool:
        return any_true(self.strengths > 0)

    def slopes(self, x: Array) -> Array:
        """The sizes of a subgradient of N at x, so that N(x) = ⟨slopes, |x|⟩."""
        return np.asarray(self.weights)

    def value(self, x: Array, lam: float) -> float:
        return lam * dot(self.slopes(x), np.abs(x)) + dot(self.ridge * x, x) / 2

    def descent_rate(self, gradient: Vector) -> Vector:
        """How fast the loss falls as a coordinate leaves zero, in the better way that it may."""
        return -gradient if self.positive else np.abs(gradient)

    @property
    def steepest_signs(self) -> Parameter:
        """Of the gradient of a given size that has the highest `descent_rate`."""
        return -1.0

    def dual_norm(self, rates: Vector) -> float:
        """The least lam that holds all penalised coordinates at zero against these rates."""
        divisors = where(self.weights > 0, self.weights, np.inf)
        return max(0.0, float(largest(rates / divisors)))

    def pressure(self, x: Array, gradient: Array, lam: float) -> Array | None:
        """How hard the objective pushes x against bounds other than 0, if there are any."""
        return None

    def residuals(self, x: Array, gradient: Array, lam: float) -> Array:
        """The least subgradient of the objective, given the loss's gradient. 0 is optimal."""
        return self.least_subgradient(x, gradient + self.ridge * x, lam)

    def least_subgradient(self, x: Array, gradient: Array, lam: float) -> Array:
        """The same, for a `gradient` that includes the ridge's."""
        thresholds = lam * self.weights
        at_zero = np.sign(gradient) * np.maximum(self.descent_rate(gradient) - thresholds, 0)
        return np.where(x == 0, at_zero, gradient + thresholds * np.sign(x))

    def projected(self, x: Array) -> Array:
        """Within the bounds."""
        return np.maximum(x, 0) if self.positive else x

    def stopped(self, x: Array, y: Array) -> Array:
        """y, but for what has crossed a kink on the way from x, which is left at that kink."""
        return np.where(x * y > 0, y, 0.0)

    @property
    def units(self) -> Array | None:
        """A label for each coordinate, if those with the same one leave zero together."""
        return None

    @property
    def ignores_signs(self) -> bool:
        """Whether `excess` can take the gradient for the rates."""
        return False

    def excess(self, rates: Array, support: Array) -> Callable[[float], Array]:
        """At a lam, for each unit at zero: positive if it would leave, and more so the sooner."""
        return lambda lam: rates - lam * self.weights

    def unit_norms(self, norms: Array) -> Array:
        """From those of the columns: by what to divide an excess to compare it with others."""
        return norms

    def fewest_entering(self, rates: Array, support: Array, lam: float) -> int:
        """How many of the coordinates with the most excess it takes for any to leave zero."""
        return 1

    def in_unit_scale(self) -> tuple[Self, Array | None]:
        """The same penalty of scales·x, whose `function` has a simple prox; and those scales."""
        return self, None

    def function(self, lam: float) -> Function:
        """All but the ridge, for the methods that work on all columns at once."""
        return L1(lam * self.weights, positive=self.positive)
