"""The indicator of ‖x‖₂ ≤ radius."""

from dataclasses import dataclass

import numpy as np

from bigconic._engine.vectors import Vector, mapped
from bigconic._functions.groups import Layout, Values, quotient
from bigconic._functions.sets import Ball


@dataclass(frozen=True, eq=False)
class L2Ball(Ball):
    """The indicator of ‖x‖₂ ≤ radius; with groups, of that in each group.

    Parameters
    ----------
    radius : float or array, default 1
        Non-negative. With groups, it may have one entry per group.
    groups, axis, size : optional
        The groups, as in `GroupL2`.
    """

    def _norms(self, x: Vector, layout: Layout) -> Values:
        return layout.norms(x)

    def _dual_norms(self, y: Vector, layout: Layout) -> Values:
        return layout.norms(y)

    def _project(self, x: Vector, t: float) -> Vector:
        layout, radius = self._partition.of(x)
        return layout.scale(x, _shrinkage(layout.norms(x), t * radius))

    def _linear_minimiser(self, gradient: Vector) -> Vector:
        layout, radius = self._partition.of(gradient)
        return layout.scale(gradient, -quotient(radius, layout.norms(gradient)))


@mapped
def _shrinkage(norms: Values, radius: Values) -> Values:
    """The factor, at most 1, that brings each norm within the radius."""
    if np.ndim(radius) or radius == 0:
        return quotient(radius, np.maximum(norms, radius))
    return radius / np.maximum(norms, radius)
