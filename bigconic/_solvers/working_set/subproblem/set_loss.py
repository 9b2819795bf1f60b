"""The loss as a function of the set's coefficients: its value, gradient and Hessian."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bigconic._engine.columns.parts import Part
from bigconic._engine.columns.submatrix import Submatrix, in_order
from bigconic._engine.matrix import Totals
from bigconic._engine.vectors import Array, dot
from bigconic._solvers.working_set.losses import LONGEST_REACH, SHORTEST_REACH, Misfit
from bigconic._solvers.working_set.regression import Fit, Measured, Regression, SparsePoint

BALANCED = 1e-14  # The slopes add up to no more than this share of their sizes.
_MOST_BALANCINGS = 60
_stamps = itertools.count()


@dataclass(frozen=True, eq=False)
class Curvatures:
    """The second derivatives of loss number `index` at a point. A part keeps the latest."""

    index: int
    x: Any = None  # None for a quadratic loss.
    intercept: Any = 0.0
    reach: float = math.inf
    width: float = 0.0
    stamp: int = -1

    def __call__(self, part: Part) -> Any:
        if self.x is None:
            return part.by_row[self.index].weights
        if part.cache.get("stamp") != self.stamp:
            self.measure(part)
        return part.cache["curvatures"]

    def measure(self, part: Part) -> tuple[Misfit, Array]:
        """The loss and its slope at the point, which give the curvatures too."""
        loss = part.by_row[self.index].narrowed(self.width)
        part.cache.clear()
        misfit, slope = loss.measure(u := part.matrix.forward(self.x, self.intercept))
        if not loss.quadratic:
            part.cache.update(
                curvatures=loss.row_curvatures(u, slope, self.reach), stamp=self.stamp
            )
        return misfit, slope


@dataclass(frozen=True, eq=False)
class Local:
    """A point on the set. The intercept is eliminated from the gradient and the Hessian.

    So it is as if the columns had their `centres` taken out: their means, weighted by the
    `curvatures`, which add up to `mass`. The best intercept is about `imbalance` lower.
    """

    x: Array
    intercept: Any  # For the columns as they are held, less their shifts.
    misfit: Misfit
    gradient: Array
    curvatures: Curvatures
    centres: Array
    mass: Any
    imbalance: Any = 0.0
    slope: Array | None = None


class SetLoss:
    """Of the `problem`, whose loss is number `index` of those that the `columns` have by row.

    They are the columns `which`, less their `shifts`. Where a loss is nearly linear, a Newton step
    would go anywhere, so the Hessian is raised until no row alone asks for more than `reach`.
    Any kinks of the loss are smoothed to the `width`.
    """

    def __init__(
        self, problem: Regression, index: int, columns: Submatrix, which: Array, shifts: Array
    ) -> None:
        self.problem, self.columns, self._index = problem, columns, index
        self.which, self.shifts, self.norms = which, shifts, problem.norms[which]
        self.reach, self.width = LONGEST_REACH, 0.0
        self._idle = np.flatnonzero(self.norms == 0)  # Another fold may need them.
        self._means = np.zeros(len(which))
        if problem.has_intercept and problem.means is not None:
            self._means = problem.means[which] - shifts
        # Where a pass is cheap, the slope saves the check a product. Elsewhere it would be sent.
        self._keeps_slope = not problem.saves_passes

    def start(self, fit: Fit, is_far: bool) -> Local:
        """At a point whose support is within the set."""
        self.reach = SHORTEST_REACH if is_far else LONGEST_REACH
        x, self.width = fit.on(self.which), fit.width
        if self.problem.loss.quadratic and fit.is_exact(self.which).all():
            return self.of_quadratic(x, fit.misfit, fit.gradient[self.which])
        return self.at(x, fit.intercept + self.shift_by(self.shifts, x))

    def of_quadratic(self, x: Array, misfit: Misfit, gradient: Array) -> Local:
        intercept = self.problem.intercept_at_zero - dot(self._means, x)
        hessian = Curvatures(self._index), self._means, self.problem.mass
        return Local(x, intercept, misfit, gradient, *hessian)

    def at(self, x: Array, intercept: Any) -> Local:
        """One scan."""
        problem, curvatures = self.problem, self._curvatures(x, intercept)
        shared = curvatures, problem.has_intercept, self._keeps_slope
        results, totals = self.columns.scan(_evaluate, *shared, total_bytes=2 * x.nbytes)
        *misfit, total_slope, mass = totals["sums"].tolist()
        gradient, centres, imbalance = totals["gradient"], self._means, 0.0
        if problem.loss.quadratic:
            mass, curvatures = problem.mass, Curvatures(self._index)
        if problem.has_intercept and mass > 0:
            centres = centres if problem.loss.quadratic else totals["centres"] / mass
            gradient -= total_slope * centres
            imbalance = total_slope / mass
        gradient[self._idle] = 0.0
        slope = in_order(results) if self._keeps_slope else None
        given = gradient, curvatures, centres, mass, imbalance, slope
        return Local(x, intercept, Misfit(*misfit), *given)

    def measured(self, points: Sequence[SparsePoint]) -> list[Measured]:
        """One scan, for a loss without kinks."""
        xs = np.array([own.on(self.which) for own in points])
        intercepts = [
            own.intercept + dot(self.shifts, x) for own, x in zip(points, xs, strict=True)
        ]
        results, totals = self.columns.scan(_measure, self._index, xs, np.array(intercepts))
        found = zip(points, totals[0].tolist(), in_order(results), strict=True)
        return [Measured(point, Misfit(*sums), slope) for point, sums, slope in found]

    def _curvatures(self, x: Array, intercept: Any) -> Curvatures:
        return Curvatures(self._index, x, intercept, self.reach, self.width, next(_stamps))

    def balanced(self, at: Local) -> Local:
        """With the best intercept, by Newton's method within a bracket."""
        self.reach, loss = LONGEST_REACH, self.problem.loss.narrowed(self.width)
        low, high, longest = -math.inf, math.inf, math.inf if loss.quadratic else loss.f._unit
        for _ in range(_MOST_BALANCINGS):
            sizes = math.sqrt(self.problem.mass * at.misfit.slope_squares)
            if not abs(at.imbalance) * at.mass > BALANCED * sizes:
                break
            low, high = (low, at.intercept) if at.imbalance > 0 else (at.intercept, high)
            step, longest = min(max(at.imbalance, -longest), longest), 2 * longest
            if (better := at.intercept - step) == at.intercept:
                break
            at = self.at(at.x, better if low < better < high else (low + high) / 2)
            if loss.quadratic or abs(step) < 1e-8 * loss.f._unit:  # The error squares.
                break
        return at

    def shift_by(self, means: Array, x: Array) -> Any:
        """What taking these means out of the columns takes out of Cx."""
        return dot(means, x)

    def intercept_after(self, at: Local, step: Array) -> Any:
        """The best one after a step in x, by the quadratic model."""
        return at.intercept - at.imbalance - dot(at.centres, step)

    def steepest(self, at: Local) -> float:
        """The root of the largest second derivative of a row's loss. One scan, as a rule."""
        if self.problem.loss.quadratic:
            return 1.0
        return math.sqrt(max(self.columns.scan(_steepest, at.curvatures).results))

    def diagonal(self, at: Local) -> Array:
        """About that of the Hessian."""
        return np.asarray(self.norms**2 * (at.mass / (self.problem.mass or 1.0)))

    def half_grams(self, at: Local, layout: Array, size: int) -> tuple[Array, Array]:
        """As `Submatrix.half_grams`; and the c for which centring takes ccᵀ from each block."""
        return self.columns.half_grams(at.curvatures, layout, size), np.sqrt(at.mass) * at.centres

    def hessian_times(self, at: Local, v: Array) -> Array:
        """One scan."""
        product = self.columns.normal(at.curvatures, v, -dot(at.centres, v))
        product[self._idle] = 0.0
        return product

    def hessian(self, at: Local, among: Array | None = None) -> Array:
        """One scan."""
        gram = self._gram(at, among)
        own = slice(None) if among is None else among
        if self.problem.has_intercept:
            rounding = 1e-15 * gram.diagonal()
            self._centre(gram, at, own)
            np.fill_diagonal(gram, np.maximum(gram.diagonal(), rounding))
        if len(self._idle):
            idle = self.norms[own] == 0
            gram[idle] = gram[:, idle] = 0.0
        return gram

    def _gram(self, at: Local, among: Array | None) -> Array:
        return self.columns.gram(at.curvatures, among)

    def _centre(self, gram: Array, at: Local, own: Array | slice) -> None:
        centres = at.centres[own]
        for top in range(0, len(gram), 256):
            gram[top : top + 256] -= np.outer(at.mass * centres[top : top + 256], centres)

    def hessian_in_basis(self, at: Local, among: Array, basis: Array) -> Array:
        """basisᵀ·hessian·basis, formed so as to lose no digits. One scan."""
        return self.columns.gram_in_basis(at.curvatures, among, at.centres[among], basis)


def _evaluate(
    part: Part, totals: Totals, at: Curvatures, centres: bool, keeps_slope: bool
) -> tuple[int, Array] | None:
    matrix, (misfit, slope), mass = part.matrix, at.measure(part), 0.0
    matrix.add_adjoint(slope, totals.of("gradient", matrix.width, float))
    if not part.by_row[at.index].quadratic:
        mass = (weights := at(part)).sum()
        if centres:
            matrix.add_adjoint(weights, totals.of("centres", matrix.width, float))
    totals.of("sums", len(misfit) + 2, float)[:] += (*misfit, slope.sum(), mass)
    return (part.rows.start, slope) if keeps_slope else None


def _measure(
    part: Part, totals: Totals, index: int, xs: Array, intercepts: Array
) -> tuple[int, Array]:
    sums, us = (
        totals.of(0, (len(xs), len(Misfit._fields)), float),
        part.matrix.forward(xs, intercepts),
    )
    for own, u in zip(sums, us, strict=True):
        misfit, u[:] = part.by_row[index].measure(u)
        own += misfit
    return part.rows.start, us


def _steepest(part: Part, totals: Totals, curvatures: Curvatures) -> float:
    return float(part.by_row[curvatures.index]._unweighted(curvatures(part)).max(initial=0.0))
