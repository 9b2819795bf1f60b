"""Minimise a convex quadratic plus the penalty, by coordinate descent.

The order matters. Columns that share a direction, as those of counts do, are the worst case for a
cyclic order, so each sweep takes a new random one. If that is slow too, an order is kept for a few
sweeps, which lets Anderson extrapolation follow them (Bertrand and Massias, 2021). Once the sweeps
have cost as much as a factorisation would, a Newton step is taken on the support.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from bigconic._engine.columns import BLAS_COST, Columns, frozen, gram_cost, mirrored
from bigconic._engine.vectors import Array, dot
from bigconic._kernels import columns as loops
from bigconic._solvers.working_set.penalty import Penalty

# Costs are in units of one entry of a sparse product.
GRAM_ENTRY_COST = 0.25
_CALL_COST = 30_000  # Of the Python around one round of sweeps.

_SWEEPS = 5  # Between extrapolations.
_FAST = 10  # The first choice of order stays while those reduce the violation by this factor.
_SHORT = 128  # Coordinates that cost less are first taken in turn, which suits the cache.
_MOST_ROUNDS = 400
_PATIENCE = 40  # Rounds without a new least violation.


class Line(NamedTuple):
    """The quadratic along a step, and how to take that step."""

    slope: float
    curvature: float
    follow: Callable[[], object]


class Quadratic(ABC):
    """It knows its gradient at the current point, and follows that point as it moves."""

    diagonal: Array

    @abstractmethod
    def sweep(
        self, terms: Array, positive: bool, orders: Array, x: Array, trail: Array
    ) -> tuple[float, int]:
        """See `_kernels.columns.descend_on_columns`."""

    @abstractmethod
    def sweep_cost(self, which: Array) -> float: ...

    @abstractmethod
    def along(self, which: Array, step: Array) -> Line: ...

    @abstractmethod
    def face(self, which: Array) -> tuple[Array, Array]:
        """Copies of the gradient and the Hessian on some coordinates."""

    @abstractmethod
    def face_cost(self, which: Array) -> float: ...


class GramQuadratic(Quadratic):
    def __init__(self, gram: Array, gradient: Array) -> None:
        self._gram, self._gradient, self.diagonal = gram, gradient.copy(), gram.diagonal()

    def sweep(
        self, terms: Array, positive: bool, orders: Array, x: Array, trail: Array
    ) -> tuple[float, int]:
        return loops.descend_on_gram(self._gram, self._gradient, terms, positive, orders, x, trail)

    def sweep_cost(self, which: Array) -> float:
        return GRAM_ENTRY_COST * len(which) * len(self._gram)

    def along(self, which: Array, step: Array) -> Line:
        change = gram_times(self._gram, _spread(which, step, len(self._gram)))
        return Line(
            dot(self._gradient[which], step),
            dot(change[which], step),
            lambda: np.add(self._gradient, change, out=self._gradient),
        )

    def face(self, which: Array) -> tuple[Array, Array]:
        return self._gradient[which], self._gram[which[:, None], which]

    def face_cost(self, which: Array) -> float:
        return 2 * len(which) ** 2


class ColumnQuadratic(Quadratic):
    """⟨slope, Cd⟩ + ½‖Cd‖², weighted, where C is the columns less their `means`."""

    def __init__(
        self,
        columns: Columns,
        weights: Array | None,
        mass: float,
        moments: tuple[Array, Array],
        slope: Array,
    ) -> None:
        self._columns, self._weights, self._mass = columns, frozen(weights), mass
        self._means, self.diagonal = moments
        self._slope, self._counts = slope.copy(), columns.counts

    def sweep(
        self, terms: Array, positive: bool, orders: Array, x: Array, trail: Array
    ) -> tuple[float, int]:
        c, centring = self._columns, (self._weights, self._means, self._mass)
        return loops.descend_on_columns(
            c.spans, *c.entries, *centring, self._slope, terms, positive, orders, x, trail
        )

    def sweep_cost(self, which: Array) -> float:
        return 2 * float(self._counts[which].sum()) + 10 * len(which)

    def along(self, which: Array, step: Array) -> Line:
        image = self._columns.forward(_spread(which, step, self._columns.width))
        if self._mass:
            image -= dot(self._means[which], step)
        change = image if self._weights is None else self._weights * image
        return Line(
            dot(self._slope, image),
            dot(change, image),
            lambda: np.add(self._slope, change, out=self._slope),
        )

    def face(self, which: Array) -> tuple[Array, Array]:
        part, means = self._columns.take(which), self._means[which]
        gradient = part.adjoint(self._slope) - means * self._slope.sum()
        return gradient, centred(part.gram(self._weights), means, self._mass)

    def face_cost(self, which: Array) -> float:
        entries = int(self._counts[which].sum())
        return 3 * entries + gram_cost(self._columns.height, len(which), entries)


def _spread(which: Array, values: Array, length: int) -> Array:
    full = np.zeros(length)
    full[which] = values
    return full


def gram_times(gram: Array, x: Array) -> Array:
    """Reads only the rows where x is nonzero, and wakes no BLAS threads."""
    return Columns.of_rows(gram).forward(x)


def centred(gram: Array, means: Array, mass: float) -> Array:
    """The Gram matrix of the columns less their means, in place."""
    if mass:
        rounding = 1e-15 * gram.diagonal()
        for top in range(0, len(gram), 256):
            gram[top : top + 256] -= np.outer(mass * means[top : top + 256], means)
        np.fill_diagonal(gram, np.maximum(gram.diagonal(), rounding))
    return gram


class Descent:
    """One minimisation. It changes `x` in place, and `cost` is the work that it has done.

    Coordinate j is finished when it violates optimality by at most `allowed[j]`. A factorisation
    may take `room` bytes.
    """

    def __init__(
        self, model: Quadratic, penalty: Penalty, lam: float, x: Array, allowed: Array, room: float
    ) -> None:
        self.model, self.x, self.cost = model, x, 0.0
        self._positive, self._room, self._cost_at_newton = penalty.positive, room, 0.0
        self._terms = np.array([model.diagonal, lam * penalty.weights, penalty.ridge, allowed])
        self._thresholds, self._ridge = self._terms[loops.THRESHOLD], self._terms[loops.RIDGE]

    def run(self, rng: np.random.Generator, must_stop: Callable[[], bool]) -> None:
        everything, least, stale = np.arange(len(self.x)), np.inf, 0
        whole_cost = self.model.sweep_cost(everything)
        in_turn = whole_cost < _SHORT * len(everything)
        which, worst, goal, slow = everything, 0.0, 0.0, False
        for _ in range(_MOST_ROUNDS):
            if worst <= goal:  # Find the support again, and then work on it alone.
                worst = self._sweep((everything if in_turn else rng.permutation(everything))[None])[
                    0
                ]
                if worst <= 1:
                    return
                which, goal = np.flatnonzero(self.x), max(1.0, worst / 100)
                if 2 * self.model.sweep_cost(which) > whole_cost:
                    which, goal = everything, 1.0
            before, trail = worst, None
            if slow or in_turn:
                order = rng.permutation(which) if slow else which
                worst, trail = self._sweep(np.tile(order, (_SWEEPS, 1)))
            else:
                worst = self._sweep(rng.permuted(np.tile(which, (_SWEEPS, 1)), axis=1))[0]
            if worst <= 1 and which is everything:
                return
            slow = slow or worst * _FAST > before
            if worst > 1 and slow and self._newton_step():
                goal = np.inf
            elif worst > 1 and trail is not None:
                self._extrapolate(order, trail)
            least, stale = min(least, worst), 0 if worst < least else stale + 1
            if stale > _PATIENCE or not np.isfinite(worst) or must_stop():
                return

    def _sweep(self, orders: Array) -> tuple[float, Array]:
        """The last worst violation, and the points before and after each sweep."""
        trail = np.empty((1 + len(orders), orders.shape[1]))
        trail[0] = self.x[orders[0]]
        worst, sweeps = self.model.sweep(self._terms, self._positive, orders, self.x, trail[1:])
        self.cost += sweeps * self.model.sweep_cost(orders[0]) + _CALL_COST
        return worst, trail

    def _extrapolate(self, which: Array, trail: Array) -> None:
        """Move to the affine combination of the sweeps' points whose steps cancel best."""
        steps = (trail[1:] - trail[:-1]) * np.sqrt(self.model.diagonal[which])
        products = np.einsum("ik,jk->ij", steps, steps)
        products.flat[:: _SWEEPS + 1] += 1e-13 * products.trace()
        _, shares, failed = lapack.dposv(products, np.ones(_SWEEPS))
        if not failed:
            last = trail[-1]
            point = last + np.einsum("i,ik->k", shares / shares.sum(), trail[1:] - last)
            keeps_sign = (point * last > 0) | ~self._signed(which)
            self._move_if_better(which, np.where(keeps_sign, point, 0.0))

    def _signed(self, which: Array) -> Array:
        """Where the penalty has a kink at zero."""
        return np.asarray((self._thresholds[which] > 0) | self._positive)

    def _newton_step(self) -> bool:
        """Minimise over the support's orthant, if that is due and fits."""
        which = np.flatnonzero(self.x)
        size, paid = len(which), self.cost - self._cost_at_newton
        price = size**3 * BLAS_COST + 8 * size**2
        if not size or 32 * size**2 > self._room or price > paid:
            return False
        if price + self.model.face_cost(which) > paid:
            return False
        self._cost_at_newton = self.cost
        x, ridge = self.x[which], self._ridge[which]
        gradient, hessian = self.model.face(which)
        gradient += ridge * x + self._thresholds[which] * np.sign(x)
        diagonal = hessian.diagonal() + ridge
        # Dependent columns then give a long step, which ends where one of them drops out.
        np.fill_diagonal(hessian, diagonal * (1 + 1e-12 + 1e-14 * size))
        factor, failed = lapack.dpotrf(hessian.T, overwrite_a=True, clean=False)
        if failed:
            return False
        direction = -lapack.dpotrs(factor, gradient)[0]
        signed = self._signed(which)
        if np.any(signed & (x * (x + direction) < 0)):
            inverse = mirrored(lapack.dpotri(factor, overwrite_c=True)[0].T)
            loops.walk_in_orthant(inverse, direction, signed, x, 20 + size // 4)
        else:
            x += direction
        return self._move_if_better(which, np.maximum(x, 0) if self._positive else x)

    def _move_if_better(self, which: Array, point: Array) -> bool:
        x = self.x[which]
        step = point - x
        line = self.model.along(which, step)
        change = line.slope + line.curvature / 2 + dot(self._ridge[which] * step, x + step / 2)
        if not change + dot(self._thresholds[which], np.abs(point) - np.abs(x)) < 0:
            return False
        line.follow()
        self.x[which] = point
        return True
