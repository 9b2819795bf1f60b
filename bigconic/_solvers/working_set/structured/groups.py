"""The penalty of the sparse group lasso (Simon and others, 2013), and so of the plain one."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from bigconic._engine.vectors import Array, readonly
from bigconic._functions.base import Function
from bigconic._kernels.working_set import structured as loops
from bigconic._solvers.working_set.structured.bounded import Bounded, least_ratio
from bigconic._solvers.working_set.structured.whole import OnWhole
from bigconic.prox import GroupL2, SparseGroup

_MOST_NEWTON_STEPS = 100


@dataclass(frozen=True, eq=False, kw_only=True)
class Groups(Bounded):
    """N(x) = Σ weightsⱼ|xⱼ| + Σ radii_g‖(scales·x)_g‖₂, where coordinate j is in group labelsⱼ."""

    labels: Array
    radii: Array
    scales: Array

    _by_coordinate: ClassVar[tuple[str, ...]] = (*Bounded._by_coordinate, "scales")

    def _taken(self, which: Array) -> dict[str, Any]:
        present, labels = np.unique(self.labels[which], return_inverse=True)
        return super()._taken(which) | {"labels": labels, "radii": self.radii[present]}

    def _sums(self, values: Array) -> Array:
        return np.bincount(self.labels, values, len(self.radii))

    def _lengths(self, values: Array) -> Array:
        sums = np.zeros(len(self.radii))
        loops.add_squares(readonly(self.labels), readonly(values), sums)
        return np.sqrt(sums)

    @functools.cached_property
    def _sizes(self) -> Array:
        return np.bincount(self.labels, minlength=len(self.radii))

    @functools.cached_property
    def _has_scales(self) -> bool:
        return bool(np.any(self.scales != 1))

    @functools.cached_property
    def _has_l1(self) -> bool:
        return bool(self.weights.any())

    @functools.cached_property
    def strengths(self) -> Array:
        shares = self.radii / np.sqrt(np.maximum(self._sizes, 1))
        return np.asarray(self.weights + self.scales * shares[self.labels])

    def _pulls(self, x: Array) -> Array:
        """Each group's radius over its length, or 0 if that is 0."""
        lengths = self.lengths(x)
        return np.asarray(self.radii / np.where(lengths > 0, lengths, np.inf))

    def slopes(self, x: Array) -> Array:
        return np.asarray(self.weights + self._pulls(x)[self.labels] * self.scales**2 * np.abs(x))

    def _beyond(self, rates: Array, lam: Any) -> Array:
        """What the L1 term leaves to the groups' norms, in their units."""
        return np.asarray(
            np.maximum(rates - lam * self.weights if self._has_l1 else rates, 0) / self.scales
        )

    def dual_norm(self, rates: Array) -> float:
        """Each group's excess is convex and falls with lam, so Newton's steps rise to its root."""
        rates, is_loose = np.where(self.strengths > 0, rates, 0.0), self.radii == 0
        if not self._has_l1:
            return float(
                (self._lengths(self._beyond(rates, 0)) / (self.radii + is_loose)).max(initial=0)
            )
        lam = super().dual_norm(np.where(is_loose[self.labels], rates, 0.0))
        for _ in range(_MOST_NEWTON_STEPS):
            lengths = self._lengths(beyond := self._beyond(rates, lam))
            late = np.flatnonzero((lengths > lam * self.radii) & ~is_loose)
            falls = self._sums(beyond * self.weights / self.scales)[late] / lengths[late]
            steps = (lengths - lam * self.radii)[late] / (falls + self.radii[late])
            lam += (step := float(steps.max(initial=0.0)))
            if not step > 1e-15 * lam:
                break
        return lam

    def _unheld(self, x: Array, rates: Array, lam: float) -> Array:
        lengths, is_zero = self._lengths(rates / self.scales), self._sums(np.abs(x)) == 0
        held = np.minimum(is_zero * lam * self.radii / np.where(lengths > 0, lengths, 1.0), 1.0)
        return np.asarray(rates * (1 - held)[self.labels])

    @property
    def units(self) -> Array:
        return self.labels

    @property
    def ignores_signs(self) -> bool:
        return not (self.is_bounded or self._has_scales or self._has_l1)

    def excess(self, rates: Array, support: Array) -> Callable[[float], Array]:
        if self._has_l1:
            return lambda lam: self._lengths(self._beyond(rates, lam)) - lam * self.radii
        lengths = self._lengths(rates if self.ignores_signs else self._beyond(rates, 0.0))
        return lambda lam: lengths - lam * self.radii

    def unit_norms(self, norms: Array) -> Array:
        return self._lengths(norms / self.scales)

    @functools.cached_property
    def _layout(self) -> tuple[Array, Array, Array, Array]:
        members = np.argsort(self.labels, kind="stable")
        starts = np.concatenate([[0], np.cumsum(self._sizes)])
        return readonly(members), readonly(starts), readonly(self.radii), readonly(self.scales)

    def prox(self, pull: Array, diagonal: Array, lam: float) -> Array:
        pull = self._shrunk(pull, lam) if self._has_l1 else pull
        limits, z = np.where(pull > 0, self.upper, -self.lower), np.empty(len(pull))
        given = readonly(pull), readonly(diagonal), readonly(limits)
        loops.shrink_groups(*self._layout, float(lam), *given, z)
        return z

    def slope_along(self, x: Array, direction: Array) -> float:
        slope = loops.slope_of_groups(*self._layout, readonly(x), readonly(direction))
        return slope + super().slope_along(x, direction) if self._has_l1 else slope

    def turn(self, x: Array, y: Array) -> Array:
        loops.turn_of_groups(*self._layout, readonly(x), readonly(y), change := np.empty(len(x)))
        return change

    @property
    def first_members(self) -> Array:
        members, starts, *_ = self._layout
        return np.asarray(members[starts[:-1]])

    def lengths(self, x: Array) -> Array:
        return self._lengths(self.scales * x)

    def directions(self, x: Array, otherwise: Array) -> Array:
        """Each group of x at length 1. Where it is zero, that of `otherwise`, or else zeros."""
        members, starts, _, scales = self._layout
        given, out = (readonly(x), readonly(otherwise)), np.empty(len(x))
        loops.normalise_groups(members, starts, scales, *given, out)
        return out

    def along(
        self, directions: Array, gradient: Array, diagonal: Array, lam: float
    ) -> tuple[Array, Array]:
        """The objective's slope as each group grows in its direction, and the diagonal there."""
        terms = directions * gradient
        if self._has_l1:
            terms += lam * self.weights * np.abs(directions)
        return self._sums(terms) + lam * self.radii, self._sums(diagonal * directions**2)

    def add_hessian(self, x: Array, which: Array, lam: float, hessian: Array) -> None:
        labels, squares = self.labels[which], self.scales[which] ** 2
        pulls = lam * self._pulls(x)[labels]
        along = np.sqrt(pulls) * squares * x[which] / self.lengths(x)[labels]
        rows, columns = np.nonzero(labels[:, None] == labels)
        hessian[rows, columns] -= along[rows] * along[columns]
        hessian[np.diag_indices(len(which))] += pulls * squares

    def stopped(self, x: Array, y: Array) -> Array:
        """A group that has turned round has passed by zero."""
        goes_on = (self._sums(self.scales**2 * x * y) > 0) | (self.radii == 0)
        y = y * goes_on[self.labels]
        return super().stopped(x, y) if self._has_l1 else self.projected(y)

    def first_kink(self, x: Array, direction: Array) -> float:
        weighted = self.scales**2 * x
        inward = -self._sums(weighted * direction) * (self.radii > 0)
        return min(least_ratio(self._sums(weighted * x), inward), super().first_kink(x, direction))

    def in_unit_scale(self) -> tuple[Self, Array | None]:
        if not self._has_scales:
            return self, None
        return replace(self._divided(self.scales), scales=np.ones(len(self.scales))), self.scales

    def function(self, lam: float) -> Function:
        if self.is_bounded:
            return OnWhole(self, lam)
        radii = lam * self.radii[self._sizes > 0]
        if self._has_l1:
            return SparseGroup(self.labels, radii, lam * self.weights)
        return GroupL2(self.labels, radii)
