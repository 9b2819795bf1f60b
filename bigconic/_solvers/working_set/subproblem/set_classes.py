"""The multinomial loss as a function of the set's coefficients, which come class by class."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from bigconic._engine.columns.parts import Part
from bigconic._engine.columns.submatrix import ONE_THREAD, in_order
from bigconic._engine.matrix import Totals
from bigconic._engine.vectors import Array
from bigconic._solvers.working_set.losses import LONGEST_REACH, Misfit
from bigconic._solvers.working_set.multinomial import bent, inverse_mass, mass_of, shares_of
from bigconic._solvers.working_set.subproblem.set_loss import BALANCED, Curvatures, Local, SetLoss

_MOST_BALANCINGS = 30
_PAIRS_AT_ONCE = 8  # Of classes, each of which takes a vector as long as a part.
_BAND = 1 << 18  # Entries that are made dense at a time.


class SetClasses(SetLoss):
    """A point's intercept and imbalance have an entry for each class, and its centres a row.

    Its mass is the Hessian in the intercepts.
    """

    def _by_class(self, x: Array) -> Array:
        return x.reshape(self.problem.outputs, -1)

    def shift_by(self, means: Array, x: Array) -> Array:
        return np.asarray(self._by_class(means * x).sum(axis=1))

    def intercept_after(self, at: Local, step: Array) -> Array:
        return np.asarray(at.intercept - at.imbalance - np.einsum("kj,j->k", at.centres, step))

    def at(self, x: Array, intercept: Array) -> Local:
        count, has_intercept = self.problem.outputs, self.problem.has_intercept
        curvatures = self._curvatures(self._by_class(x), intercept)
        shared = curvatures, has_intercept, self._keeps_slope
        results, totals = self.columns.scan(_evaluate, *shared, total_bytes=count * x.nbytes)
        gradient, mass = totals["gradient"].ravel(), totals["mass"]
        centres, imbalance = np.broadcast_to(0.0, (count, len(x))), np.zeros(count)
        if has_intercept:
            crossed, pairs = np.zeros((count, count, len(x) // count)), np.triu_indices(count, 1)
            crossed[pairs] = crossed[pairs[::-1]] = -totals["pairs"]
            crossed[np.diag_indices(count)] = -crossed.sum(axis=0)
            inverse = inverse_mass(mass)
            centres = np.einsum("kl,lj->kj", inverse, crossed.reshape(count, -1))
            gradient -= np.einsum("k,kj->j", totals["slope"], centres)
            imbalance = inverse @ totals["slope"]
        gradient[self._idle] = 0.0
        slope = in_order(results) if self._keeps_slope else None
        given = gradient, curvatures, centres, mass, imbalance, slope
        return Local(x, intercept, Misfit(*totals["misfit"].tolist()), *given)

    def balanced(self, at: Local) -> Local:
        self.reach = LONGEST_REACH
        for _ in range(_MOST_BALANCINGS):
            sizes = math.sqrt(self.problem.mass * at.misfit.slope_squares)
            if not np.abs(at.mass @ at.imbalance).sum() > BALANCED * sizes:
                break
            longest = np.abs(at.imbalance).max()
            at = self.at(at.x, at.intercept - at.imbalance / max(longest, 1.0))
            if longest < 1e-8:  # The error squares.
                break
        return at

    def steepest(self, at: Local) -> float:
        return 1.0

    def diagonal(self, at: Local) -> Array:
        """The same in each class, so that steps avoid the flat direction along their sum."""
        return np.asarray(self.norms**2 * (at.mass.diagonal().mean() / self.problem.mass))

    def half_grams(self, at: Local, layout: Array, size: int) -> tuple[Array, Array]:
        """No block spans two classes, and each class has the same blocks."""
        count, width = self._by_class(at.x).shape
        halves = [
            self.columns.half_grams(_OfClass(at.curvatures, k), layout[:width], size // count)
            for k in range(count)
        ]
        crossed = np.einsum("kl,lkj->kj", at.mass, at.centres.reshape(count, count, width))
        roots = np.sqrt(np.maximum(at.mass.diagonal(), 1e-300))
        return np.concatenate(halves), (crossed / roots[:, None]).ravel()

    def hessian_times(self, at: Local, v: Array) -> Array:
        shared = at.curvatures, self._by_class(v), -np.einsum("kj,j->k", at.centres, v)
        product = self.columns.scan(_normal, *shared, total_bytes=v.nbytes).totals[0].ravel()
        product[self._idle] = 0.0
        return product

    def _gram(self, at: Local, among: Array | None) -> Array:
        """A row's Hessian is a sum over pairs of classes, of the squares of their differences."""
        among, count = np.arange(len(at.x)) if among is None else among, self.problem.outputs
        columns, runs = _places(self.columns.width, among, count)
        used, places = np.unique(columns, return_inverse=True)
        size = self.columns.gram_bytes(count * len(used))
        halves = self.columns.scan(_add_half_grams, at.curvatures, used, total_bytes=size).totals[0]
        gram = np.zeros((len(among), len(among)))
        for pair, half in zip(itertools.combinations(runs, 2), halves, strict=True):
            whole = half + half.T
            for rows, others in itertools.product(pair, pair):
                block = whole[np.ix_(places[rows], places[others])]
                gram[rows, others] += block if rows is others else -block
        return gram

    def _centre(self, gram: Array, at: Local, own: Array | slice) -> None:
        gram -= at.centres[:, own].T @ at.mass @ at.centres[:, own]

    def hessian_in_basis(self, at: Local, among: Array, basis: Array) -> Array:
        shared = at.curvatures, among, at.centres[:, among] @ basis, basis
        return self.columns.scan(_add_gram_in_basis, *shared, total_bytes=ONE_THREAD).totals[0]


@dataclass(frozen=True, eq=False)
class _OfClass:
    """The rows' second derivatives in the score of one class."""

    curvatures: Curvatures
    k: int

    def __call__(self, part: Part) -> Array:
        curvatures = self.curvatures(part)
        others = curvatures[: self.k].sum(axis=0) + curvatures[self.k + 1 :].sum(axis=0)
        return np.asarray(curvatures[self.k] * others / (curvatures[self.k] + others + 1e-300))


def _evaluate(
    part: Part, totals: Totals, at: Curvatures, has_intercept: bool, keeps_slope: bool
) -> tuple[int, Array] | None:
    matrix, (misfit, slope), (count, width) = part.matrix, at.measure(part), at.x.shape
    shares = shares_of(curvatures := at(part))
    matrix.add_adjoint(slope, totals.of("gradient", (count, width), float))
    totals.of("misfit", len(misfit), float)[:] += misfit
    totals.of("slope", count, float)[:] += slope.sum(axis=1)
    totals.of("mass", (count, count), float)[:] += mass_of(curvatures, shares)
    if has_intercept:
        first, second = np.triu_indices(count, 1)
        pairs = totals.of("pairs", (len(first), width), float)
        for own in (slice(k, k + _PAIRS_AT_ONCE) for k in range(0, len(first), _PAIRS_AT_ONCE)):
            matrix.add_adjoint(curvatures[first[own]] * shares[second[own]], pairs[own])
    return (part.rows.start, slope) if keeps_slope else None


def _normal(part: Part, totals: Totals, curvatures: Curvatures, v: Array, shifts: Array) -> None:
    slope = bent(curvatures(part), part.matrix.forward(v, shifts))
    part.matrix.add_adjoint(slope, totals.of(0, v.shape, float))


def _places(width: int, among: Array, count: int) -> tuple[Array, list[slice]]:
    """The column of each of the increasing coefficients, and where those of each class are."""
    classes, columns = np.divmod(among, width)
    bounds = np.searchsorted(classes, np.arange(count + 1)).tolist()
    return columns, [slice(*own) for own in itertools.pairwise(bounds)]


def _add_half_grams(part: Part, totals: Totals, at: Curvatures, among: Array) -> None:
    """One for each pair of classes."""
    matrix = part.matrix if len(among) == part.matrix.width else part.matrix.take(among)
    pairs = list(itertools.combinations(range(len(curvatures := at(part))), 2))
    halves, shares = (
        totals.of(0, (len(pairs), len(among), len(among)), float),
        shares_of(curvatures),
    )
    for (k, other), half in zip(pairs, halves, strict=True):
        matrix.add_half_gram(curvatures[k] * shares[other], half)


def _add_gram_in_basis(
    part: Part, totals: Totals, at: Curvatures, among: Array, centres: Array, basis: Array
) -> None:
    curvatures, gram = at(part), totals.of(0, (basis.shape[1],) * 2, float)
    columns, runs = _places(part.matrix.width, among, len(curvatures))
    shares = shares_of(curvatures)
    for rows, band in part.matrix.bands(
        1 + _BAND // len(runs) // max(len(among), part.matrix.width)
    ):
        scores = np.array([band[:, columns[run]] @ basis[run] for run in runs]) - centres[:, None]
        scores -= np.einsum("ki,kir->ir", shares[:, rows], scores)
        scores = (scores * np.sqrt(curvatures[:, rows, None])).reshape(-1, len(gram))
        gram += scores.T @ scores
