"""Minimise a convex quadratic plus a structured penalty.

It is conjugate descent in a diagonal metric, whose conjugacy takes in the penalty's curvature too.
Where the Gram matrix is at hand, Newton's steps on the current face take turns with that.
"""

from collections.abc import Callable

import numpy as np

from bigconic._engine.columns.rows import BLAS_COST
from bigconic._engine.vectors import Array, dot
from bigconic._kernels.working_set import descent as loops
from bigconic._solvers.working_set.structured.bounded import Bounded, Face
from bigconic._solvers.working_set.subproblem.conjugate_descent import LONGEST, Descent, Move
from bigconic._solvers.working_set.subproblem.gram_descent import gram_entry_cost, gram_times

_FLATNESS = 0.02  # A line search ends where the slope is this share of the first one,
_MOST_TRIALS = 8  # or after so many trials.
_BEFORE = 1 - 1e-6  # The share of a step at which to look for the slope that leads to its end.
_PAST = 1 + 1e-9  # And that which surely gets to a kink.
_CALL_COST = 150_000  # Of the Python in an iteration, in entries of a sparse product.
_FEWEST_ITERATIONS, _FEWEST_STEPS, _MOST_HALVINGS = 2, 3, 12
_MOST_TURNS = 5  # Each is longer than the last. After them, the caller judges the progress.
_BRISK = 0.2  # A Newton step does well if it leaves at most this share of the violation.
_ON_FACE = 0.3  # Of what is allowed, since the proximal step that follows may add to it.


class Jacobi:
    """The Hessian's diagonal, as far as the penalty's prox allows, as the metric."""

    def __init__(self, diagonal: Array, penalty: Bounded) -> None:
        least = diagonal[diagonal > 0].min(initial=1.0)
        self.diagonal, self.step = penalty.admissible(np.where(diagonal > 0, diagonal, least)), 1.0

    def prox(self, x: Array, gradient: Array, penalty: Bounded, lam: float) -> Array:
        """The proximal step from x."""
        diagonal = self.diagonal / self.step
        return penalty.prox(diagonal * x - gradient, diagonal, lam)


class StructuredDescent(Descent[Jacobi]):
    def __init__(
        self,
        hessian_times: Callable[[Array], Array],
        penalty: Bounded,
        lam: float,
        start: tuple[Array, Array],
        allowed: Array,
    ) -> None:
        super().__init__(hessian_times, start, allowed)
        self._penalty, self._lam = penalty, lam

    def _trial(self, metric: Jacobi, last: Move | None) -> Array:
        penalty, lam, x, gradient = self._penalty, self._lam, self.x, self.gradient
        z = metric.prox(x, gradient, penalty, lam)
        if last is None:
            return z
        move, change = last
        if (turn := penalty.turn(x - move, x)) is not None:
            change = change + lam * turn
        if not ((curvature := dot(move, change)) > 0 and (lean := dot(x - z, change)) > 0):
            return z
        push = lean / curvature * move * (z != 0)
        if turn is not None:  # From a pushed point, the curved norm would bend the step.
            return penalty.stopped(z, z + push)
        return metric.prox(penalty.projected(x + push), gradient, penalty, lam)

    def _violation(self, x: Array, gradient: Array) -> float:
        residuals = self._penalty.least_subgradient(x, gradient, self._lam)
        return float((np.abs(residuals) / self._allowed).max(initial=0.0))

    def _line_minimum(self, direction: Array, curvature: float) -> float:
        """By secants. The proximal step ends at kinks, so it is often the answer itself."""
        penalty, linear = self._penalty, dot(self.gradient, direction)

        def slope(t: float) -> float:
            of_norm = penalty.slope_along(self.x + t * direction, direction)
            return linear + t * curvature + self._lam * of_norm

        if not (first := slope(0.0)) < 0:
            return 0.0
        low, at_low, high, at_high = 0.0, first, _BEFORE, slope(_BEFORE)
        if at_high < 0:
            if (at_low := slope(1.0)) >= 0:
                return 1.0
            rise, low = max(at_high - first, curvature, 1e-300), 1.0
            high = min(1 - at_low / rise, max(penalty.room(self.x, direction), 1.0), LONGEST)
            if (at_high := slope(high)) <= -_FLATNESS * first:
                return high
        for trial in range(_MOST_TRIALS):
            share = at_low / (at_low - at_high)
            t = low + (high - low) * (0.5 if trial % 2 else share)
            if abs(value := slope(t)) <= -_FLATNESS * first:
                return t
            low, at_low, high, at_high = (
                (t, value, high, at_high) if value < 0 else (low, at_low, t, value)
            )
        return low or high * first / (first - at_high)


class FaceDescent:
    """As `GramDescent`, but it may give up. A factorisation may take `memory` bytes."""

    gave_up = True

    def __init__(
        self,
        gram: Array,
        penalty: Bounded,
        lam: float,
        start: tuple[Array, Array],
        allowed: Array,
        memory: float,
    ) -> None:
        self._gram, self._penalty, self._lam, self._memory = gram, penalty, lam, memory
        (self.x, self.gradient), self._allowed = start, allowed

    def _times(self, v: Array) -> Array:
        return np.asarray(gram_times(self._gram, v) + self._penalty.ridge * v)

    def run(self, must_stop: Callable[[], bool]) -> None:
        penalty, ridge = self._penalty, self._penalty.ridge
        start, metric = (
            (self.x, self.gradient + ridge * self.x),
            Jacobi(self._gram.diagonal() + ridge, penalty),
        )
        descent = StructuredDescent(self._times, penalty, self._lam, start, self._allowed)
        for turn in range(1, 1 + _MOST_TURNS):
            size = np.count_nonzero(descent.x)
            iteration = _CALL_COST + gram_entry_cost(len(ridge)) * size * len(ridge)
            price = (size**3 * BLAS_COST / 3 + 10 * size**2) / iteration
            if descent.run(metric, _FEWEST_ITERATIONS + turn * price, must_stop):
                self.gave_up = False
                break
            if turn < _MOST_TURNS:  # The last point is a proximal step's, with exact zeros.
                self._newton_steps(descent, _FEWEST_STEPS + 2 * turn)
        self.x, self.gradient = penalty.projected(descent.x), descent.gradient - ridge * descent.x

    def _newton_steps(self, at: StructuredDescent, most: int) -> None:
        """Until the face is solved. A factor is kept while its steps do well on the same face."""
        penalty, factor, before = self._penalty, None, np.inf
        for _ in range(most):
            face = which, factors, starts = penalty.face(x := at.x)
            if not len(which) or 32 * len(which) ** 2 > self._memory:
                return
            residuals = (at.gradient + self._lam * penalty.slopes(x) * np.sign(x))[which]
            step = -np.add.reduceat(factors * residuals, starts)
            allowed = np.add.reduceat(np.abs(factors) * self._allowed[which], starts)
            if not (worst := (np.abs(step) / allowed).max()) > _ON_FACE:
                return
            is_stale = factor is None or worst > _BRISK * before
            if is_stale and (factor := self._factor(x, face)) is None:
                return
            assert factor is not None
            loops.solve_factored(factor, step)
            direction, before = np.zeros(len(x)), worst
            direction[which] = factors * np.repeat(step, np.diff(starts, append=len(which)))
            if not self._has_moved(at, direction):
                return
            if not all(map(np.array_equal, face, penalty.face(at.x))):
                factor = None

    def _has_moved(self, at: StructuredDescent, direction: Array) -> bool:
        """By the whole step, with what crosses a kink stopped there; or to the first; or less."""
        penalty, lam, x = self._penalty, self._lam, at.x
        before, kink = dot(penalty.slopes(x), np.abs(x)), _PAST * penalty.first_kink(x, direction)
        for t in [1.0] * (kink < 1) + [min(kink, 1.0) / 2**k for k in range(_MOST_HALVINGS)]:
            y = penalty.stopped(x, x + t * direction)
            moved, after = self._times(y - x), dot(penalty.slopes(y), np.abs(y))
            if dot(at.gradient + moved / 2, y - x) + lam * (after - before) < 1e-15 * lam * before:
                at.x, at.gradient = y, at.gradient + moved
                return True
        return False

    def _factor(self, x: Array, face: Face) -> Array | None:
        """Cholesky's, of the objective's Hessian on the face."""
        (which, factors, starts), penalty = face, self._penalty
        hessian = self._gram[which[:, None], which]
        hessian[np.diag_indices(len(which))] += penalty.ridge[which]
        penalty.add_hessian(x, which, self._lam, hessian)
        if np.any(factors != 1):
            hessian *= np.outer(factors, factors)
        if len(starts) < len(which):
            hessian = np.add.reduceat(np.add.reduceat(hessian, starts, 0), starts, 1)
        # Dependent columns then give a long step, which ends where one of them drops out.
        np.fill_diagonal(hessian, hessian.diagonal() * (1 + 1e-14 * (len(starts) + 10)))
        try:
            return np.linalg.cholesky(hessian)
        except np.linalg.LinAlgError:
            return None
