"""The cones that constrain each coordinate alone: x = 0, any x, and x ≥ 0."""

import numpy as np

from bigconic._engine.vectors import Vector, zeros_like
from bigconic._functions.base import Step
from bigconic._kernels.cone_kinds import ConeKind
from bigconic.cones._cone import Basic, Cone


class _Linear(Basic):
    """These need neither a table nor their size, so they also run on a part of their vector."""

    @property
    def _dual_for_solvers(self) -> Cone:
        return self.dual


class Zero(_Linear):
    """The cone {0}, for equality constraints. Its dual is `Free`.

    Parameters
    ----------
    size : int, optional
    """

    _kind = ConeKind.ZERO
    _accepts_complex = True

    @property
    def dual(self) -> Cone:
        return Free(self.size)

    def _prox(self, x: Vector, t: Step) -> Vector:
        return zeros_like(x)


class Free(_Linear):
    """The whole space, for rows without a constraint. Its dual is `Zero`.

    Parameters
    ----------
    size : int, optional
    """

    _kind = ConeKind.FREE
    _accepts_complex = True

    @property
    def dual(self) -> Cone:
        return Zero(self.size)

    def _prox(self, x: Vector, t: Step) -> Vector:
        return x


class NonNegative(_Linear):
    """The cone x ≥ 0, for inequality constraints. It is its own dual.

    Parameters
    ----------
    size : int, optional
    """

    _kind = ConeKind.NONNEGATIVE

    def _prox(self, x: Vector, t: Step) -> Vector:
        return np.maximum(x, 0.0)
