"""The loss of logistic regression with many classes. Its u has a row for each class."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import entr

from bigconic._engine.columns.rows import frozen
from bigconic._engine.vectors import Array, Carrier, dot, readonly
from bigconic._functions.base import ROUNDING
from bigconic._kernels.working_set import classes as loops
from bigconic._solvers.working_set.losses import Loss, Misfit

_MOST_STEPS, _MOST_HALVINGS = 100, 50
_LEAST = 1e-130  # Odds that no sum notices.
_REACH = 100.0  # Of a step in the intercepts.


@dataclass(frozen=True, eq=False)
class Classes(Carrier):
    """Each row's place among `count` classes."""

    labels: Array
    count: int

    quadratic = False
    _unit = 1.0

    @property
    def own(self) -> tuple[Array, Array]:
        """Where each row's own class is in u."""
        return self.labels.astype(np.intp, copy=False), np.arange(len(self.labels))


@dataclass(frozen=True, eq=False)
class CrossEntropy(Loss):
    """Σᵢ sᵢ(log Σₖ exp uₖᵢ − u[labelᵢ, i]), in memory. As a `Function`, it takes u flat.

    The offset has a row for each row.
    """

    f: Any  # Classes

    separable = False

    @property
    def outputs(self) -> int:
        return int(self.f.count)

    def shifted(self, u: Array, shift: Any = 0.0) -> Array:
        u = u.reshape(self.outputs, -1)
        u = u + shift[:, None] if np.ndim(shift) else u
        return u if self.offset is None else u + self.offset.T

    def _sums(self, u: Array) -> tuple[Misfit, Array]:
        labels, slope = readonly(self.f.labels), np.empty(u.shape)
        behind, own, others, squares = np.zeros((4, len(labels)))
        loops.subtract_best(readonly(u), labels, slope, behind)
        loops.to_slopes(np.exp(slope, out=slope), labels, own, others, squares)
        terms, spreads = np.log1p(others + (own - 1)) - behind, others / np.maximum(own, _LEAST)
        return Misfit(*map(self._total, (terms, spreads, squares))), self._weighted(slope)

    def row_curvatures(self, u: Array, slope: Array, reach: float) -> Array:
        """The c for which a row's Hessian is diag(c) − ccᵀ/Σc: its chances, raised as in `Loss`."""
        weights, out = frozen(self.weights), np.empty(slope.shape)
        loops.raised_chances(readonly(slope), readonly(self.f.labels), weights, 1 / reach, out)
        return out

    def best_shift(self, u: Array) -> Array:
        """By Newton's method. The shifts add up to 0."""
        masses, shift = (
            np.bincount(self.f.own[0], self.weights, self.outputs),
            np.zeros(self.outputs),
        )
        shift = shift if u.any() else np.log(masses)
        misfit, slope = self.measure(u, shift)
        for _ in range(_MOST_STEPS):
            reach = _REACH * masses.sum() / max(np.abs(total := slope.sum(axis=1)).sum(), 1e-300)
            curvatures = self.row_curvatures(u, slope, reach)
            step = -inverse_mass(mass_of(curvatures, shares_of(curvatures))) @ total
            for _ in range(_MOST_HALVINGS):
                trial, slope = self.measure(u, shift + step)
                if trial.value <= misfit.value * (1 + 1e-14):
                    break
                step /= 2
            misfit, shift = trial, shift + step
            if not np.abs(step).max() > 1e-8:  # The error squares.
                break
        return np.asarray(shift - shift.mean())

    def _value_and_grad(self, u: Array) -> tuple[float, Array]:
        misfit, slope = self.measure(u)
        return misfit.value, slope.ravel()

    def _value(self, u: Array) -> float:
        return self.measure(u)[0].value

    def _grad(self, u: Array) -> Array:
        return self._value_and_grad(u)[1]

    def _hessian(self, x: Array) -> Any:
        curvatures = self.row_curvatures(x, self.measure(x)[1], np.inf)
        return lambda v: bent(curvatures, v.reshape(curvatures.shape).copy()).ravel()

    def _conjugate(self, y: Array) -> float:
        """Minus the entropy of the chances that y stands for."""
        p = np.array(self._unweighted(y.reshape(self.outputs, -1)))
        p[self.f.own] += 1.0
        if p.min() < -ROUNDING or np.abs(p.sum(axis=0) - 1).max() > ROUNDING:
            return np.inf
        tilt = 0.0 if self.offset is None else dot(self.offset.T.ravel(), y)
        return -self._total(entr(np.maximum(p, 0.0)).sum(axis=0)) - tilt

    def _project_dual(self, y: Array) -> Array:
        return y


def shares_of(curvatures: Array) -> Array:
    return np.asarray(curvatures / np.maximum(curvatures.sum(axis=0), 1e-300))


def bent(curvatures: Array, v: Array) -> Array:
    """Each row's Hessian times its column of v, which is overwritten."""
    loops.bend(readonly(curvatures), v)
    return v


def mass_of(curvatures: Array, shares: Array) -> Array:
    """The Hessian in the intercepts. Its rows add up to 0, so the diagonal need not cancel."""
    mass = -np.einsum("ki,li->kl", curvatures, shares)
    np.fill_diagonal(mass, 0.0)
    np.fill_diagonal(mass, -mass.sum(axis=1))
    return np.asarray(mass)


def inverse_mass(mass: Array) -> Array:
    """A generalised inverse, which holds the heaviest class's intercept still."""
    others, inverse = np.arange(len(mass)) != mass.diagonal().argmax(), np.zeros(mass.shape)
    part = mass[np.ix_(others, others)]
    np.fill_diagonal(part, part.diagonal() * (1 + 1e-14) + 1e-300)
    inverse[np.ix_(others, others)] = np.linalg.inv(part)
    return inverse
