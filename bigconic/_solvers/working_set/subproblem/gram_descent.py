"""Minimise a convex quadratic plus the penalty, by coordinate descent on its Gram matrix.

The order matters. Columns that share a direction, as those of counts do, are the worst case for a
cyclic order, so each cycle takes a new random one. If that is slow too, Nesterov's momentum is
added between pairs of cycles, and restarted when they oppose it. Once the cycles have cost
as much as a factorisation would, a Newton step is taken on the support.
"""

import functools
from collections.abc import Callable

import numpy as np

from bigconic._engine.columns.rows import BLAS_COST
from bigconic._engine.vectors import Array, dot
from bigconic._kernels.working_set import descent as loops
from bigconic._solvers.working_set.penalty import Penalty

_CACHED = 1600  # The width of a Gram matrix that stays in cache.
_CALL_COST = 100_000  # Of the Python around some cycles, in entries of a sparse product.
_CYCLES = 4  # At a time, until they prove slow.
_FAST = 8  # They are slow unless they reduce the violation by this factor.
_SHORT = 512  # Fewer coordinates are first taken in turn, which saves the shuffling.
_MOSTLY = 0.75  # A support with this share of the set is not worth taking alone.
_MOST_CALLS = 2000
_PATIENCE = 100  # Calls without a new least violation.


def gram_entry_cost(width: int) -> float:
    """Costs are in units of one entry of a sparse product."""
    return 0.25 if width <= _CACHED else 0.6


def gram_times(gram: Array, x: Array) -> Array:
    out = np.zeros(len(x))
    loops.add_gram_times(gram, x, out)
    return out


class Momentum:
    """Pushes x on along its last move. The gradient is affine in x, and follows."""

    def __init__(self, diagonal: Array, x: Array, gradient: Array) -> None:
        self._diagonal, self._x, self._gradient, self._age = diagonal, x, gradient, 0
        self.last, self._last_gradient, self._pushed = x.copy(), gradient.copy(), x.copy()

    def push(self) -> None:
        x, gradient = self._x, self._gradient
        is_opposed = dot(self._diagonal * (x - self._pushed), x - self.last) < 0
        self._age = 0 if is_opposed else self._age + 1
        weight = self._age / (self._age + 3)
        self._pushed = x + weight * (x - self.last)
        ahead = gradient + weight * (gradient - self._last_gradient)
        self.last[:], self._last_gradient[:] = x, gradient
        x[:], gradient[:] = self._pushed, ahead


class GramDescent:
    """One minimisation, which moves `x` and the quadratic's `gradient`. `cost` is its work.

    Coordinate j is finished when it violates optimality by at most `allowed[j]`. A factorisation
    may take `memory` bytes.
    """

    def __init__(
        self,
        gram: Array,
        penalty: Penalty,
        lam: float,
        start: tuple[Array, Array],
        allowed: Array,
        memory: float,
    ) -> None:
        self._gram, self.x, self.gradient, self.cost = gram, start[0].copy(), start[1].copy(), 0.0
        self._positive, self._memory, self._cost_at_newton = penalty.positive, memory, 0.0
        self._terms = np.array([gram.diagonal(), lam * penalty.weights, penalty.ridge, allowed])
        self._thresholds, self._ridge = self._terms[loops.THRESHOLD], self._terms[loops.RIDGE]

    def run(self, must_stop: Callable[[], bool]) -> None:
        everything, least, stale = np.arange(len(self.x)), np.inf, 0
        in_turn = len(everything) < _SHORT

        def cycle(which: Array, count: int) -> float:
            orders = np.tile(which, (count, 1))
            return self._cycle(
                orders if in_turn else self._rng.permuted(orders, axis=1, out=orders)
            )

        which, worst, goal, momentum = everything, 0.0, 0.0, None
        for _ in range(_MOST_CALLS):
            if worst <= goal:  # Find the support again, and then work on it alone.
                if (worst := cycle(everything, 1)) <= 1:
                    return
                moving = self.x if momentum is None else (self.x != 0) | (momentum.last != 0)
                which, goal = np.flatnonzero(moving), max(1.0, worst / (10 if momentum else 100))
                if len(which) > _MOSTLY * len(everything):
                    which, goal = everything, 1.0
            if momentum:
                momentum.push()
            cheap = int(_CALL_COST / (1 + gram_entry_cost(0) * len(which) * len(everything)))
            before, worst = worst, cycle(which, 2 if momentum else min(_CYCLES + cheap, 32))
            if worst <= 1 and which is everything:
                return
            if worst > 1 and (momentum or worst * _FAST > before):
                in_turn, jumped = False, self._newton_step()
                if jumped or not momentum:
                    momentum = Momentum(self._terms[loops.CURVATURE], self.x, self.gradient)
                goal = np.inf if jumped else goal
            least, stale = min(least, worst), 0 if worst < least else stale + 1
            if stale > _PATIENCE or not np.isfinite(worst) or must_stop():
                return

    @functools.cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(0)

    def _cycle(self, orders: Array) -> float:
        """The worst violation in the last cycle."""
        model = self._gram, self.gradient, self._terms, self._positive
        worst, cycles = loops.descend_on_gram(*model, orders, self.x)
        entries = cycles * orders.shape[1] * len(self.x)
        self.cost += gram_entry_cost(len(self.x)) * entries + _CALL_COST
        return worst

    def _newton_step(self) -> bool:
        """Minimise over the support's orthant, if that is due, fits and helps."""
        size, paid = np.count_nonzero(self.x), self.cost - self._cost_at_newton
        price = size**3 * BLAS_COST + 10 * size**2
        if not size or 32 * size**2 > self._memory or price > paid:
            return False
        which = np.flatnonzero(self.x)
        self._cost_at_newton = self.cost
        x, ridge, thresholds = self.x[which], self._ridge[which], self._thresholds[which]
        gradient, hessian = self.gradient[which], self._gram[which[:, None], which]
        gradient += ridge * x + thresholds * np.sign(x)
        # Dependent columns then give a long step, which ends where one of them drops out.
        np.fill_diagonal(hessian, (hessian.diagonal() + ridge) * (1 + 1e-14 * (size + 10)))
        point = _minimise_in_orthant(hessian, gradient, x, (thresholds > 0) | self._positive)
        point = np.maximum(point, 0) if self._positive else point
        step, whole_step = point - x, np.zeros(len(self.x))
        whole_step[which] = step
        moved = gram_times(self._gram, whole_step)
        change = dot(self.gradient[which] + moved[which] / 2 + ridge * (x + step / 2), step)
        if not change + dot(thresholds, np.abs(point) - np.abs(x)) < 0:
            return False
        self.gradient += moved
        self.x[which] = point
        return True


def _minimise_in_orthant(hessian: Array, gradient: Array, x: Array, signed: Array) -> Array:
    """Newton steps from x, on which a `signed` coordinate that reaches zero stays there."""
    point, free = np.zeros(len(x)), np.arange(len(x))
    while len(x):
        try:  # SciPy's LAPACK has threads of its own, which would spin against NumPy's.
            factor = np.linalg.cholesky(hessian)
        except np.linalg.LinAlgError:
            break
        # Updates of the inverse lose digits, so the factor is formed anew after so many.
        before, x, drops = x, x.copy(), np.zeros((20 + len(x) // 4, len(x)))
        if loops.walk_in_orthant(factor, -gradient, signed, x, drops) < len(drops):
            break
        del factor, drops
        kept = np.flatnonzero(x)
        gradient = (gradient + hessian @ (x - before))[kept]
        hessian, x, signed, free = hessian[kept[:, None], kept], x[kept], signed[kept], free[kept]
    point[free] = x
    return point
