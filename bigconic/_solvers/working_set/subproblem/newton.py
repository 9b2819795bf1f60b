"""The problem on a working set, by the proximal Newton steps of Lee, Sun and Saunders (2014)."""

import math
from dataclasses import replace

import numpy as np

from bigconic._engine.vectors import Array, dot
from bigconic._solvers.working_set.certificate import Basis, Evidence, Gap, duality_gap
from bigconic._solvers.working_set.losses import LONGEST_REACH, SHORTEST_REACH, Misfit
from bigconic._solvers.working_set.penalty import Penalty
from bigconic._solvers.working_set.regression import Fit, Regression, SparsePoint
from bigconic._solvers.working_set.subproblem.gram_descent import gram_times
from bigconic._solvers.working_set.subproblem.quadratic import Quadratic, WorkingColumns
from bigconic._solvers.working_set.subproblem.set_classes import SetClasses
from bigconic._solvers.working_set.subproblem.set_loss import Local, SetLoss
from bigconic._solvers.working_set.subproblem.whitening import WIDEST, whitening

_MOST_STEPS = 50
_MOST_REFINEMENTS = 8  # For a quadratic loss, whose steps only correct rounding and aim lower.
_MOST_HALVINGS = 60
_MOST_BASES = 3
_MOST_SETBACKS = 2  # After these, a check of all columns is due, and perhaps another method.
_LEEWAY = 8.0  # How far the violation may exceed the tolerance, where the gap is that much smaller.
_BRISK = 0.1  # A Gram matrix is kept while each step leaves at most this share of the violation.
_FORCING = 0.05  # The least share of the violation that a step on an inexact model leaves.
_NEARLY_FREE = 1e-4  # A free column at its bound is repaired too, if its gradient is this small.


class Restricted:
    """One of the `held` set's problems, on its columns alone."""

    def __init__(self, problem: Regression, penalty: Penalty, held: WorkingColumns) -> None:
        index = held.problems.index(problem)
        self.problem, self.held, self._penalties = problem, held, penalty.take(held.which)
        self._penalty = self._penalties  # At the latest lam.
        kind = SetLoss if problem.outputs == 1 else SetClasses
        self.loss = kind(problem, index, held.columns, held.which, held.shifts)
        self.model = Quadratic(self.loss, held, penalty.is_plain)
        self.trusts_model = False  # A quadratic is not evaluated again, even where that is cheap.
        self._last: tuple[Array, Local] | None = None
        self._sizes, self._basis = problem.sizes(held.which), Basis(np.empty(0, int), None)

    def start(self, fit: Fit, is_far: bool) -> Local:
        """At a point whose support is within the set. The last answer takes no scan."""
        if self._last is None or self._last[0] is not fit.coefficients or is_far:
            return self.loss.start(fit, is_far)
        return self._last[1]

    def solve(
        self, at: Local, lam: float, tol: float, roughness: float
    ) -> tuple[Local, SparsePoint]:
        """Go on until the error is within `tol`, or has stopped falling.

        With a `roughness`, it ends once no more than that share of the violation is left.
        """
        self.held.effort, self._penalty = 0, self._penalties.at(lam)
        basis, bases, enough, progress = None, 0, 0.0, _Progress()
        before, setbacks = math.inf, self.held.setbacks
        for step in range(_MOST_REFINEMENTS if self.problem.loss.quadratic else _MOST_STEPS):
            gap = duality_gap(self._evidence(at, lam), lam, tol, basis)
            if gap.error <= tol or progress.has_stalled(gap):
                is_final = not gap.residual or (basis is not None and basis.matrix is None)
                if is_final or bases == _MOST_BASES:
                    break
                at = self.loss.balanced(at)
                basis, bases, progress = self._basis_at(at, lam), bases + 1, _Progress()
                continue
            units, worst = self._violation(at, lam)
            enough = roughness * worst if step == 0 else enough
            has_given_up = self.held.setbacks >= setbacks + _MOST_SETBACKS
            if worst < enough or has_given_up or self.problem.session.out_of_time:
                break
            is_stale = worst > _BRISK * before or self.problem.loss.has_kinks or basis
            if is_stale or self.model.has_cheap_gram:
                self.model.forget_gram()
            before = worst
            # The error is about the worst violation. Where it has proved otherwise, so is the aim.
            share = max(0.5 * tol * min(_LEEWAY, worst / gap.error), enough / 2)
            if not self.problem.loss.quadratic:  # The model is only worth so much.
                share = max(share, min(_FORCING, worst) * worst)
            noise = 1e-15 * self.loss.norms * math.sqrt(at.misfit.slope_squares) + 1e-300
            x, gradient = self.model.minimise(
                at, self._penalty, lam, np.maximum(share * units, noise)
            )
            if not np.isfinite(x).all():
                break
            at = self._towards(at, x, lam, gradient)
            if basis is not None and basis.matrix is not None:
                at = self._polished(at, lam, basis.columns, basis.matrix)
        at = self.loss.balanced(at)
        point = self._point(at, lam, basis)
        if not self.problem.loss.quadratic:  # Otherwise the check's gradient undoes any drift.
            self._last = point.coefficients, replace(at, slope=None)
        return at, point

    def _point(self, at: Local, lam: float, basis: Basis | None) -> SparsePoint:
        """Of several classes, what only their differences fix is made to add up to 0."""
        x, penalty, which = at.x, self._penalty, self.held.which
        basis = basis and basis._replace(columns=which[basis.columns])
        intercept = at.intercept - self.loss.shift_by(self.held.shifts, at.x)
        if (count := self.problem.outputs) > 1:
            is_held = (lam * penalty.strengths + penalty.ridge > 0) | penalty.is_bounded
            by_class, is_free = x.reshape(count, -1), ~is_held.reshape(count, -1).any(axis=0)
            x, intercept = (
                (by_class - is_free * by_class.mean(axis=0)).ravel(),
                intercept - intercept.mean(),
            )
        nonzero = np.flatnonzero(x)
        return SparsePoint(
            which[nonzero], x[nonzero], intercept, basis=basis, width=self.loss.width
        )

    def gap(self, at: Local, lam: float, tol: float) -> Gap:
        return duality_gap(self._evidence(at, lam), lam, tol)

    def extrapolated(self, at: Local, before: SparsePoint, ratio: float, lam: float) -> Local:
        """Further along the line from an earlier point of a path, if that is better at `lam`."""
        self._penalty = self._penalties.at(lam)
        x = self._penalty.stopped(at.x, at.x + ratio * (at.x - before.on(self.held.which)))
        if self.model.gram is not None and self.problem.loss.quadratic:
            trial = self._by_model(at, x, at.gradient + gram_times(self.model.gram, x - at.x))
        else:
            trial = self.loss.at(x, self.loss.intercept_after(at, x - at.x))
        return trial if self._objective(trial, lam) < self._objective(at, lam) else at

    def _objective(self, at: Local, lam: float) -> float:
        return at.misfit.value + self._penalty.value(at.x, lam)

    def _evidence(self, at: Local, lam: float) -> Evidence:
        is_penalised = self.problem.loss.quadratic or self._penalty.value(at.x, lam) > 0
        rounding = self.problem.rounding(at.x, self._sizes, is_penalised)
        misfit = at.misfit._replace(slack=0.0) if at.misfit.slack else at.misfit
        return Evidence(misfit, at.x, at.gradient, self.loss.norms, self._penalty, rounding)

    def _violation(self, at: Local, lam: float) -> tuple[Array, float]:
        """A unit for each coordinate's violation of optimality, and the worst in those units."""
        largest = self.loss.norms * math.sqrt(at.misfit.slope_squares)  # That a gradient can be.
        are_free = self._evidence(at, lam).are_free(lam)
        units = np.where(are_free, largest, lam * self._penalty.strengths) + 1e-300
        violations = np.abs(self._penalty.residuals(at.x, at.gradient, lam))
        return units, float((violations / units).max(initial=0.0))

    def _towards(self, at: Local, x: Array, lam: float, gradient: Array | None = None) -> Local:
        """Halve the step until the objective falls by a share of what the model promises."""
        step, is_quadratic = x - at.x, self.problem.loss.quadratic
        shift = self.loss.intercept_after(at, step) - at.intercept
        if is_quadratic and gradient is not None:
            if not (self.trusts_model or self.held.columns.share) and self.held.keeps:
                return self.loss.at(x, at.intercept + shift)
            return self._by_model(at, x, gradient)
        penalty = self._penalty.value(at.x, lam)
        promise = dot(at.gradient, step) + self._penalty.value(x, lam) - penalty
        before = (at.misfit.value + penalty) * (1 + 1e-14)
        self.loss.reach = min(10 * self.loss.reach, LONGEST_REACH)
        for _ in range(1 if is_quadratic else _MOST_HALVINGS):
            trial = self.loss.at(x, at.intercept + shift)
            if self._objective(trial, lam) <= before + 1e-3 * promise:
                return trial
            x, shift, promise = (x + at.x) / 2, shift / 2, promise / 2
            self.loss.reach = max(self.loss.reach / 10, SHORTEST_REACH)
        return at

    def _by_model(self, at: Local, x: Array, gradient: Array) -> Local:
        """For a quadratic loss. The check of all columns will correct the rounding."""
        value = at.misfit.value + dot(x - at.x, at.gradient + gradient) / 2
        value = max(value, 1e-14 * at.misfit.value)
        return self.loss.of_quadratic(x, Misfit(value, value, 2 * value), gradient)

    def _basis_at(self, at: Local, lam: float) -> Basis:
        """For the free columns that are not held firmly at a bound."""
        loss, penalty, gram = self.loss, self._penalty, self.model.gram
        near = _NEARLY_FREE * math.sqrt(at.misfit.slope_squares) * loss.norms
        can_move = (at.x != 0) | (penalty.descent_rate(at.gradient) > -near)
        can_move &= self._evidence(at, lam).eased_gradient(lam)[1] <= near
        among = np.flatnonzero(self._evidence(at, lam).are_free(lam) & can_move & (loss.norms > 0))
        if not 0 < len(among) <= WIDEST or 48 * len(among) ** 2 > self.held.gram_memory:
            return Basis(among[:0], None)
        is_quadratic = self.problem.loss.quadratic
        is_fixed = is_quadratic and penalty is self._penalties
        if not (is_fixed and np.array_equal(among, self._basis.columns)):
            has_gram = is_quadratic and gram is not None
            hessian = gram[np.ix_(among, among)] if has_gram else loss.hessian(at, among)  # type: ignore[index]
            matrix = whitening(loss, at, among, hessian, penalty.ridge[among])
            self._basis = Basis(among, matrix, loss.steepest(at))
        return self._basis

    def _polished(self, at: Local, lam: float, among: Array, matrix: Array) -> Local:
        """A Newton step in the free columns, which also moves where their Gram matrix cannot."""
        residuals = self._penalty.residuals(at.x, at.gradient, lam)[among]
        x, step = at.x.copy(), -matrix @ (residuals @ matrix)
        x[among] += step
        return self._towards(at, self._penalty.projected(x), lam)


class _Progress:
    """A solve has stalled after two steps that lower neither the error nor the objective."""

    def __init__(self) -> None:
        self._error = self._objective = math.inf
        self._idle = 0

    def has_stalled(self, gap: Gap) -> bool:
        improved = gap.error < 0.9 * self._error or gap.objective < (1 - 1e-13) * self._objective
        self._error, self._objective = (
            min(self._error, gap.error),
            min(self._objective, gap.objective),
        )
        self._idle = 0 if improved else self._idle + 1
        return self._idle > 1
