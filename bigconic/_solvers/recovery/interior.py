"""A small Dantzig selector by Mehrotra's interior-point method, which conditioning does not slow.

With the Gram matrix G and t = (x, y), the optimality conditions are 0 ∈ Mt + f + β·∂|t|, where

    M = [mu  G]     f = [−mu·x0]     β = [weights]
        [−G  0],        [  Aᵀb ],        [ delta ].

Split t = p₊ − p₋ and let q± = β ± (Mt + f). They then say that p ≥ 0, q ≥ 0 and p·q = 0.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from bigconic._engine.vectors import Array

LIKELY_STEPS = 20
_MOST_STEPS = 80
_SIDES = np.array([[1.0], [-1.0]])
_START = 10.0
_TO_BOUNDARY = 0.995
_REGULARISER = 1e-15  # For dependent columns.


def step_flops(width: int) -> float:
    return 2 * (2 * width) ** 3 / 3


def bytes_needed(width: int) -> int:
    """M, its factors, and copies of G."""
    return 8 * 11 * width**2


@dataclass(frozen=True, eq=False)
class Inclusion:
    """0 ∈ Mt + f + β·∂|t|, with entries of about 1. Where `allowed[1]` is false, t ≥ 0."""

    M: Array
    f: Array
    beta: Array
    allowed: Array  # Which of p₊ and p₋ exist.
    units: Array  # Of t, to give x and y.

    @classmethod
    def of_dantzig(
        cls,
        gram: Array,
        scales: Array,
        correlations: Array,
        delta: float,
        weights: Array,
        positive: bool,
        mu: float,
        x0: Array,
    ) -> "Inclusion":
        """y multiplies the constraints times `scales`, the inverse norms of the columns."""
        G, width = scales[:, None] * gram * scales, len(gram)
        x_unit = max(np.abs(scales * correlations).max(), np.abs(G @ (x0 / scales)).max()) or 1.0
        y_unit = np.max(scales * (weights + mu * (scales * x_unit + np.abs(x0)))) or 1.0
        curvature = np.diag(mu * x_unit / y_unit * scales**2)
        allowed = np.ones((2, 2 * width), bool)
        allowed[1, :width] = not positive
        return cls(
            M=np.block([[curvature, G], [-G, np.zeros_like(G)]]),
            f=np.r_[-mu * x0 * scales / y_unit, correlations * scales / x_unit],
            beta=np.r_[weights * scales / y_unit, delta * scales / x_unit],
            allowed=allowed,
            units=np.r_[x_unit * scales, np.full(width, y_unit)],
        )

    def iterates(self) -> Iterator[tuple[Array, Array]]:
        """x and y after each step, with exact zeros where the slacks exceed them."""
        p, q = _START * self.allowed, np.full(self.allowed.shape, _START)
        for _ in range(_MOST_STEPS):
            newton, gap = _Newton(self, p, q), np.sum(p * q)
            dp, dq = newton.direction(-p * q)
            length = min(1.0, _reach(p, dp), _reach(q, dq))
            centring = (np.sum((p + length * dp) * (q + length * dq)) / gap) ** 3
            dp, dq = newton.direction(centring * gap / self.allowed.sum() - p * q - dp * dq)
            length = min(1.0, _TO_BOUNDARY * min(_reach(p, dp), _reach(q, dq)))
            p, q = p + length * dp, q + length * dq
            if not 1e-40 < np.sum(p * q) < 1e40:
                return
            x, y = np.split(self.units * np.where((p > q).any(axis=0), p[0] - p[1], 0.0), 2)
            yield x, y


class _Newton:
    """The linearisation at (p, q), factorised once for the predictor and the corrector."""

    def __init__(self, problem: Inclusion, p: Array, q: Array) -> None:
        self._problem, self._p, self._q = problem, p, q
        self._residual = problem.beta + _SIDES * (problem.M @ (p[0] - p[1]) + problem.f) - q
        self._stiffness = 1 / np.sum(p / q, axis=0)
        matrix = np.array(problem.M, order="F")
        np.fill_diagonal(matrix, matrix.diagonal() + self._stiffness + _REGULARISER)
        self._factors = lapack.dgetrf(matrix, overwrite_a=True)[:2]

    def direction(self, change: Array) -> tuple[Array, Array]:
        """The step that removes the residual, and changes each p·q by `change`."""
        p, q, allowed = self._p, self._q, self._problem.allowed
        free = allowed * (change - p * self._residual) / q
        dt = lapack.dgetrs(*self._factors, self._stiffness * (free[0] - free[1]))[0]
        dq = allowed * (self._residual + _SIDES * (self._problem.M @ dt))
        dp = allowed * (change - p * dq) / q
        # Dividing by a vanishing q magnifies rounding, so there dp comes from dt, and dq from dp.
        leads = (p > q) & (p / q > (p / q)[::-1])
        dp = np.where(leads, _SIDES * dt + dp[::-1], dp)
        return dp, np.where(leads, (change - q * dp) / p, dq)


def _reach(values: Array, steps: Array) -> float:
    """The longest multiple of `steps` that keeps `values` non-negative."""
    falling = steps < 0
    return float(np.min(-values[falling] / steps[falling], initial=np.inf))
