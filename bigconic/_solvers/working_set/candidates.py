"""Which columns would leave zero, and which should be let in first."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bigconic._engine.vectors import Array, norm
from bigconic._solvers.working_set.certificate import Evidence, Gap, duality_gap
from bigconic._solvers.working_set.penalty import Penalty
from bigconic._solvers.working_set.regression import Fit, Regression, pieces

_IMBALANCE = 0.1  # The share of `tol` to which the slopes must add up to 0, with an intercept.
_MOST_LISTED = 2048  # Of a piece's violators. Of more than that, only the worst are kept.


class Violators(NamedTuple):
    """The columns outside the support that violate optimality: all, or the worst of `count`."""

    listed: Array
    total: int


class Candidates:
    """The columns as one fit sees them at one lam. A set must keep the `support`."""

    def __init__(self, problem: Regression, penalty: Penalty, fit: Fit, lam: float) -> None:
        self.fit, self.lam, self._problem, self._penalty = fit, lam, problem, penalty
        self.support = fit.support
        self._repair = 0.0  # Times its norm, this is how far a gradient may yet move.
        if fit.basis is not None and fit.basis.matrix is not None:
            which = fit.basis.columns
            x, places = (
                fit.on(among := np.union1d(which, fit.support)),
                np.searchsorted(among, which),
            )
            residuals = penalty.take(among).at(lam).residuals(x, fit.gradient[among], lam)
            self._repair = fit.basis.steepest * norm(residuals[places] @ fit.basis.matrix)
        self.violators = self._violators()

    def _violators(self) -> Violators:
        found = [self._violators_in(own) for own in pieces(len(self.fit.gradient))]
        listed = np.concatenate([own.listed for own in found])
        return Violators(listed, sum(own.total for own in found))

    @property
    def fewest(self) -> int:
        """How many violators a set must take for any to leave zero."""
        return 1

    def completed(self, which: Array, widest: int) -> Array:
        """A set of these columns, in order, with any that they need if it is not then too wide."""
        return np.sort(which)

    def _excess(self, which: Array | slice, lam: float) -> Array:
        weights = self._penalty.weights
        excess = self._penalty.descent_rate(self.fit.gradient[which])
        excess -= lam * (weights[which] if np.ndim(weights) else weights)
        if self._repair:
            excess += self._repair * self._problem.norms[which]
        return excess

    def _beyond(self, own: slice, lam: float) -> Array:
        """The columns of a piece that are not in the support, and would enter at `lam`."""
        would_enter, support = self._excess(own, lam) > 0, self.fit.support
        first, end = np.searchsorted(support, (own.start, own.stop))
        would_enter[support[first:end] - own.start] = False
        return np.asarray(own.start + np.flatnonzero(would_enter))

    def _violators_in(self, own: slice) -> Violators:
        which = self._beyond(own, self.lam)
        if len(which) <= _MOST_LISTED:
            return Violators(which, len(which))
        # The worst penalised column sets the scale of the dual point, which then suits them all.
        excess, thresholds = (
            self._excess(which, self.lam),
            self.lam * self._penalty.take(which).weights,
        )
        penalised = np.where(thresholds > 0, excess / thresholds, 0.0)
        free = np.where(thresholds > 0, 0.0, excess / self._problem.norms[which])
        return Violators(which[np.unique([penalised.argmax(), free.argmax()])], len(which))

    @functools.cached_property
    def gap(self) -> Gap:
        """The certificate of the full problem."""
        problem, fit, basis = self._problem, self.fit, self.fit.basis
        parts = self.support, self.violators.listed, *([] if basis is None else [basis.columns])
        tol = problem.session.options.tol
        which = np.unique(np.concatenate(parts)) if basis else np.sort(np.concatenate(parts))
        x, penalty = fit.on(which), self._penalty.take(which).at(self.lam)
        rounding = problem.rounding(x, problem.sizes(which), penalty.value(x, self.lam) > 0)
        given = fit.gradient[which], problem.norms[which], penalty, rounding
        is_complete = self.violators.total == len(self.violators.listed)
        at = Evidence(fit.misfit.unsmoothed(fit.width), x, *given, is_complete)
        if basis is not None:
            basis = basis._replace(columns=np.searchsorted(which, basis.columns))
        gap = duality_gap(at, self.lam, tol, basis)
        if (
            gap.residual
            and max(gap.gap, gap.residual) <= tol
            and (not basis or basis.matrix is not None)
        ):
            return Gap(
                gap.objective, 1.0, 0.0, 0.0
            )  # Free columns must be repaired if they can be.
        if fit.imbalance > max(_IMBALANCE * tol, gap.residual) and gap.scale:
            return gap._replace(residual=fit.imbalance, caution=1 / _IMBALANCE)
        return gap

    def are_all_among(self, which: Array) -> bool:
        """Whether the support and all the violators are among the increasing `which`."""
        is_in_support = self.fit.on(which) != 0
        inside = np.count_nonzero(is_in_support | (self._excess(which, self.lam) > 0))
        return inside == len(self.fit.support) + self.violators.total

    def ranked(self, most: int, lowest: float) -> Array:
        """Up to `most` columns that would enter at the `lowest` lam, by what each would gain."""
        which, gains = np.empty(0, np.int64), np.empty(0)
        for own in pieces(len(self.fit.gradient)):
            near = self._beyond(own, lowest)
            which = np.concatenate([which, near])
            gains = np.concatenate(
                [gains, self._excess(near, self.lam) / self._problem.norms[near]]
            )
            if len(which) > 2 * most:
                best = np.argpartition(gains, -most)[-most:]
                which, gains = which[best], gains[best]
        return np.asarray(which[np.argsort(-gains)[:most]])


class Units:
    """The coefficients that enter a set together: a group's, or a column's in every class."""

    def __init__(self, problem: Regression, penalty: Penalty) -> None:
        self.penalty, self.norms = penalty, penalty.unit_norms(problem.norms)
        if (labels := penalty.units) is None:
            labels = np.tile(np.arange(problem.A.shape[1]), problem.outputs)
            self.norms = self.norms[: problem.A.shape[1]]
        self.labels, self._members = labels, np.argsort(labels, kind="stable")
        self.sizes = np.bincount(labels, minlength=len(self.norms))
        self._starts, self._is_useful = np.cumsum(self.sizes) - self.sizes, self.norms > 0

    def members(self, units: Array) -> Array:
        """Unit by unit."""
        sizes = self.sizes[units]
        shifts = np.repeat(self._starts[units] - (np.cumsum(sizes) - sizes), sizes)
        return np.asarray(self._members[shifts + np.arange(len(shifts))])

    def entering(self, excess: Array, occupied: Array) -> Array:
        """The units that would, by the penalty's excess. A column's is that of its best class."""
        would = (excess > 0).reshape(-1, len(self.norms)).any(axis=0) & self._is_useful
        would[occupied] = False
        return np.flatnonzero(would)

    def gains(self, excess: Array, units: Array) -> Array:
        return np.asarray(
            excess.reshape(-1, len(self.norms))[:, units].max(axis=0) / self.norms[units]
        )


class CandidateUnits(Candidates):
    """The same by whole `units`, for any penalty and any number of classes.

    What does not depend on lam is taken from those of the same fit, if it was `seen` before.
    """

    def __init__(
        self, problem: Regression, units: Units, fit: Fit, lam: float, seen: Candidates | None
    ) -> None:
        self._units, self._occupied = units, np.unique(units.labels[fit.support])
        if isinstance(seen, CandidateUnits) and seen.fit.gradient is fit.gradient and not fit.basis:
            self._rates, self._excess_at = seen._rates, seen._excess_at
        super().__init__(problem, units.penalty, fit, lam)
        self.support = np.sort(units.members(self._occupied))

    @functools.cached_property
    def _rates(self) -> Array:
        if self._penalty.ignores_signs and not self._repair:
            return self.fit.gradient
        rates = self._penalty.descent_rate(self.fit.gradient)
        return np.asarray(rates + self._repair * self._problem.norms if self._repair else rates)

    @functools.cached_property
    def _excess_at(self) -> Callable[[float], Array]:
        return self._penalty.excess(self._rates, self.fit.support)

    def _violators(self) -> Violators:
        self._violating = self._units.entering(self._excess_at(self.lam), self._occupied)
        listed = self._units.members(self._violating)
        return Violators(listed, len(listed))

    @property
    def fewest(self) -> int:
        return self._problem.outputs * self._penalty.fewest_entering(
            self._rates, self.fit.support, self.lam
        )

    def are_all_among(self, which: Array) -> bool:
        is_held = np.zeros(len(self._units.norms), bool)
        is_held[self._units.labels[which]] = True
        return bool(is_held[self._occupied].all() and is_held[self._violating].all())

    def ranked(self, most: int, lowest: float) -> Array:
        near = self._units.entering(self._excess_at(lowest), self._occupied)
        near = np.union1d(near, self._violating)
        near = near[np.argsort(-self._units.gains(self._excess_at(self.lam), near))]
        count = 1 + np.searchsorted(np.cumsum(self._units.sizes[near]), most)
        return self._units.members(near[:count])

    def completed(self, which: Array, widest: int) -> Array:
        units, counts = np.unique(self._units.labels[which], return_counts=True)
        if (sizes := self._units.sizes[units]).sum() > widest:
            units = units[counts == sizes]
        return np.sort(self._units.members(units))
