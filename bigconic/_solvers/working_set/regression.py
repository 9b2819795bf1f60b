"""The problem min loss(Ax + c) + penalty(x) on a matrix whose columns can be picked."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bigconic._engine.columns.parts import Allowance
from bigconic._engine.columns.source import ColumnSource, CompressedColumns, ScannedColumns, Survey
from bigconic._engine.columns.submatrix import given_weights
from bigconic._engine.grids.memory import CsrGrid
from bigconic._engine.vectors import Array, MaybeVector, dot
from bigconic._problems.gap import LAST_DIGITS, ratio
from bigconic._run.session import Session
from bigconic._solvers.working_set.certificate import Basis
from bigconic._solvers.working_set.losses import Loss, Misfit
from bigconic.ops._algebra.per_class import PerClass
from bigconic.ops._algebra.transposed import Transposed
from bigconic.ops._base import Operator
from bigconic.ops._blocked import BlockedMatrix

# Below this share of its mean square, a column's variance is taken from its entries again.
_CANCELLED = 1e-5
_CONSTANT = 1e-24  # And below this share, it is the rounding of the mean.


def has_columns(A: Operator) -> bool:
    """Whether A is a real matrix with entries, in panels or in the caller's CSC."""
    inner = A.T if isinstance(A, Transposed) else None
    is_csc = isinstance(inner, BlockedMatrix) and isinstance(inner._grid, CsrGrid)
    return (is_csc or isinstance(A, BlockedMatrix)) and A.dtype.kind != "c" and max(A.shape) < 2**31


def column_source(session: Session, A: Operator) -> ColumnSource | None:
    """The columns of one of the session's operators, if it has them and vectors are in memory."""

    def count(products: int) -> None:
        session.products += products
        session.passes += 1

    if session.engine.chunked or not has_columns(A):
        return None
    if isinstance(A, BlockedMatrix):
        return ScannedColumns(session.engine.matrix(A._grid), count)
    return CompressedColumns(A.T._grid.matrix, count)  # type: ignore[attr-defined]


@dataclass(frozen=True, eq=False)
class SparsePoint:
    """A sparse x and its best intercept, with a `basis` for its free columns if one is known.

    With several classes, x holds one's coefficients after another's, and each has an intercept.
    """

    support: Array  # Increasing.
    coefficients: Array
    intercept: Any
    basis: Basis | None = field(default=None, kw_only=True)
    width: float = field(default=0.0, kw_only=True)  # To which any kinks of the loss are smoothed.

    def dense(self, length: int) -> Array:
        x = np.zeros(length, self.coefficients.dtype)
        x[self.support] = self.coefficients
        return x

    def on(self, which: Array) -> Array:
        """x on the increasing columns `which`."""
        x, places = np.zeros(len(which)), np.searchsorted(which, self.support)
        if len(which):
            is_there = which[np.minimum(places, len(which) - 1)] == self.support
            x[places[is_there]] = self.coefficients[is_there]
        return x


@dataclass(frozen=True, eq=False)
class Fit(SparsePoint):
    """A point, with the loss and its gradient there. Nothing here depends on lam."""

    misfit: Misfit
    gradient: Array
    slope: MaybeVector  # Not always kept.
    imbalance: float = 0.0  # The relative sum of the slopes, which the best intercept makes 0.
    exact: Array | None = None  # If only these columns have their gradients, the rest have bounds.

    def is_exact(self, columns: Array) -> Array:
        """Whether each of these columns of A has its gradient."""
        return np.ones(len(columns), bool) if self.exact is None else np.isin(columns, self.exact)

    @property
    def point(self) -> SparsePoint:
        return SparsePoint(self.support, self.coefficients, self.intercept, width=self.width)

    @property
    def x(self) -> Array:
        return self.dense(len(self.gradient))


class Measured(NamedTuple):
    """A point with the loss there, and its slope if that is known."""

    point: SparsePoint
    misfit: Misfit
    slope: MaybeVector


class Regression:
    """A loss on a matrix. One pass finds the gradient at x = 0, and describes the columns.

    That `survey` may have been made already, by `surveys`.

    Attributes
    ----------
    norms : array
        The columns' weighted norms, about their means if there is an intercept. A column of norm
        0 cannot affect the loss.
    means, deviations : array or None
        Their weighted means if there is an intercept; both if the `spread` was asked for.
    counts : array
        Their stored entries.
    saves_passes : bool
        Whether a pass over A is worth more work on the set.
    outputs, width : int
        The loss's classes, and the length of x. The arrays above are repeated for each class.
    """

    def __init__(
        self,
        session: Session,
        A: Operator,
        source: ColumnSource,
        loss: Loss,
        *,
        intercept: bool = False,
        spread: bool = False,
        survey: Survey | None = None,
    ) -> None:
        self.session, self.A, self.source = session, session.operator(A), source
        self.loss, self.has_intercept = loss, intercept
        self.saves_passes = self.A._costly and isinstance(source, ScannedColumns)
        self.outputs, self.width = loss.outputs, loss.outputs * A.shape[1]
        self._design = self.A if self.outputs == 1 else PerClass(self.A, self.outputs)
        self.mass = loss.mass(self._zero[: A.shape[0]])
        self.intercept_at_zero, self.at_zero, slope = self._measure(self._zero)
        memory = max(session.engine.spare_bytes, 0) + 32 * A.shape[1]
        gradient, sums, squares, self.counts = survey or source.survey(
            np.atleast_2d(slope)[0], loss.weights, memory
        )
        if not math.isfinite(self.at_zero.value + squares.sum()):
            raise ValueError("the squares of the data overflow; scale A and b down")
        self.means: Array | None = None
        self.deviations: Array | None = None
        if intercept or spread:
            self.means = np.divide(sums, self.mass or 1.0, out=sums)
            about_means = self._about_means(squares, self.means)
            if spread:
                self.deviations = np.sqrt(about_means / (self.mass or 1.0))
            if intercept:
                self._constant = np.flatnonzero((about_means == 0) & (squares > 0))
                squares = about_means
        self.norms = np.sqrt(squares, out=squares)
        if self.outputs > 1:
            (gradient,) = self._gradients([slope])
            for name in ("norms", "means", "deviations", "counts"):
                if (values := getattr(self, name)) is not None:
                    setattr(self, name, np.tile(values, self.outputs))
        self.entries = int(self.counts.sum(dtype=np.int64))
        start = self._point(np.empty(0, np.int64), np.empty(0), self.intercept_at_zero)
        self._origin: Fit | None = self.fit(
            start, self.at_zero, gradient, slope.sum(axis=-1), slope
        )

    @property
    def _zero(self) -> Array:
        return np.broadcast_to(0.0, self._design.shape[:1])

    @property
    def origin(self) -> Fit:
        """x = 0. Once it has been forgotten, it takes a pass."""
        return self._origin or self._fit_of(np.empty(0, np.int64), np.empty(0), self._zero)

    def _point(self, support: Array, coefficients: Array, intercept: Any) -> SparsePoint:
        width = self.loss.f._unit if self.loss.has_kinks else 0.0
        return SparsePoint(support, coefficients, intercept, width=width)

    def columns_of(self, which: Array) -> Array:
        """The columns of A in a set, which has each of them in every class."""
        return which[: len(which) // self.outputs]

    def forget_origin(self) -> None:
        self._origin = None

    def _about_means(self, squares: Array, means: Array) -> Array:
        about_means = means**2
        about_means *= -self.mass
        about_means += squares
        if len(which := np.flatnonzero(about_means < _CANCELLED * squares)):
            wanted = self.source.wanted(which, int(self.counts[which].sum()))
            allowance = Allowance(self.session.engine.spare_bytes)
            columns = self.source.hold(wanted, (self.loss.weights,), allowance)
            stored, first, second = columns.deviations(given_weights, means[which]).T
            columns.close()
            absent = np.where(self.mass - stored > 1e-14 * self.mass, self.mass - stored, 0.0)
            absent[self.counts[which] == self.A.shape[0]] = 0.0
            error = (first - absent * means[which]) / self.mass  # Of the mean.
            second += absent * means[which] ** 2 - self.mass * error**2
            means[which] += error
            about_means[which] = np.where(second > _CONSTANT * squares[which], second, 0.0)
        return np.asarray(about_means)

    def large_means(self, which: Array) -> Array:
        """The means of the full columns that are too far from 0 to centre implicitly, else 0."""
        if not self.has_intercept or self.means is None:
            return np.zeros(len(which))
        means, is_full = self.means[which], self.counts[which] == self.A.shape[0]
        is_far = _CANCELLED * self.mass * means**2 > self.norms[which] ** 2
        return np.where(is_full & is_far, means, 0.0)

    def sizes(self, which: Array | slice) -> Array:
        """The norms of the columns as they are stored, on which their rounding depends."""
        if not self.has_intercept or self.means is None:
            return self.norms[which]
        return np.asarray(np.hypot(self.norms[which], math.sqrt(self.mass) * self.means[which]))

    def rounding(self, x: Array, sizes: Array, is_penalised: bool) -> float:
        """How far a loss near 0 moves with the last digits of x, for columns of these `sizes`."""
        if self.loss.quadratic:
            return (LAST_DIGITS * dot(sizes, np.abs(x))) ** 2 / 2
        # Separable classes have no minimiser. They are fitted once the chances round to 0 and 1.
        return 0.0 if is_penalised else LAST_DIGITS * self.at_zero.value

    def _measure(self, product: Array) -> tuple[Any, Misfit, Array]:
        """The best intercept for the product Ax, and the loss and its slope with that intercept."""
        intercept = 0.0 if self.outputs == 1 else np.zeros(self.outputs)
        intercept = self.loss.best_shift(product) if self.has_intercept else intercept
        return intercept, *self.loss.measure(product, intercept)

    def fit_at(self, x: Array) -> Fit:
        """Two passes, unless x is 0."""
        x = np.where(self.norms > 0, x, 0.0)
        if not len(support := np.flatnonzero(x)):
            return self.origin
        return self._fit_of(support, x[support], self._design._forward(x))

    def _fit_of(self, support: Array, coefficients: Array, product: Array) -> Fit:
        intercept, misfit, slope = self._measure(product)
        point = self._point(support, coefficients, intercept)
        return self.completed([Measured(point, misfit, slope)])[0]

    def completed(self, points: Sequence[Measured]) -> list[Fit]:
        """One pass for their gradients, which are views of one array."""
        gradients = self._gradients([own.slope for own in points])
        return [
            self.fit(point, misfit, gradient, slope.sum(axis=-1), slope)
            for (point, misfit, slope), gradient in zip(points, gradients, strict=True)
        ]

    def _gradients(self, slopes: Sequence[Array]) -> Sequence[Array]:
        if len(slopes) == 1 and (self.outputs == 1 or self.saves_passes):
            return [self._design._adjoint(slopes[0].ravel())]
        by_class = [own for slope in slopes for own in np.atleast_2d(slope)]
        return list(self.source.adjoints(by_class).reshape(len(slopes), -1))

    def slope_at(self, point: SparsePoint) -> Array:
        """One pass."""
        product = self._design._forward(point.dense(self.width))
        return self.loss.narrowed(point.width).measure(product, point.intercept)[1]

    def fit(
        self,
        at: SparsePoint,
        misfit: Misfit,
        gradient: Array,
        totals: Any,
        slope: Array | None,
        exact: Array | None = None,
    ) -> Fit:
        """At the best intercept the slopes' `totals` are 0, but large means magnify rounding."""
        imbalance = 0.0
        if self.has_intercept and self.means is not None:
            by_class = gradient.reshape(self.outputs, -1)
            for row, total in zip(by_class, np.reshape(totals, -1).tolist(), strict=True):
                for own in pieces(len(row)):
                    row[own] -= total * self.means[own]
                row[self._constant] = 0.0
            if not self.loss.quadratic:
                sizes = math.sqrt(self.mass * misfit.slope_squares)
                imbalance = ratio(np.abs(totals).sum(), sizes)
        place = at.support, at.coefficients, at.intercept
        return Fit(
            *place, misfit, gradient, slope, imbalance, exact, basis=at.basis, width=at.width
        )


def surveys(
    source: ScannedColumns, losses: Sequence[Loss], intercept: bool, memory: float
) -> list[Survey]:
    """Those that regressions with these losses begin with, all in one pass."""
    zero = np.broadcast_to(0.0, losses[0].outputs * source.shape[0])
    slopes = (own.measure(zero, own.best_shift(zero) if intercept else 0.0)[1] for own in losses)
    pairs = [
        (np.atleast_2d(slope)[0], own.weights) for slope, own in zip(slopes, losses, strict=True)
    ]
    return source.surveys(pairs, memory)


def pieces(length: int) -> list[slice]:
    """Of a vector as long as x, so that its temporaries stay in cache and within the budget."""
    return [slice(first, min(first + (1 << 15), length)) for first in range(0, length, 1 << 15)]
