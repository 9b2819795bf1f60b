"""The working-set method: choose columns, solve on them, and check all the others in one pass.

The sets grow as those of Massias, Gramfort and Salmon (2018) do. On a path, one round serves
several values of lam. Where a pass is costly it serves more, and the other folds of a
cross-validation too.
"""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bigconic._engine.vectors import Array
from bigconic._solvers.working_set import batches
from bigconic._solvers.working_set.candidates import Candidates, CandidateUnits, Units
from bigconic._solvers.working_set.certificate import Gap
from bigconic._solvers.working_set.checking import Heavy, check, heavy_columns
from bigconic._solvers.working_set.holding import Holder
from bigconic._solvers.working_set.penalty import Penalty
from bigconic._solvers.working_set.regression import Fit, Measured, Regression, SparsePoint
from bigconic._solvers.working_set.selection import Need, Outgrown, select
from bigconic._solvers.working_set.subproblem.narrowing import Narrowing
from bigconic._solvers.working_set.subproblem.newton import Restricted
from bigconic._solvers.working_set.subproblem.quadratic import WorkingColumns
from bigconic._solvers.working_set.subproblem.set_loss import Local

_MARGIN = 0.7  # The set is solved to this share of `tol`, since the check rounds differently.
_ROUGH = 0.1  # The share of the violation that is left while columns are known to be missing.
_FAR = 0.3  # A point is far from the answer if its dual point must shrink by more than this.
_MOST_BOUNDED_TRIES = 2  # At one lam, after which the bounds on light columns may be to blame.
_MOST_TRIES = 10  # At one lam, for a fold that is only being taken along.
_LONGEST_STRIDE = 2.0  # Of an extrapolation along a path, over the last step.


class Solution(NamedTuple):
    point: SparsePoint
    gap: Gap


class _Job(NamedTuple):
    """A solver with its `Part` of a round."""

    solver: "WorkingSet"
    lams: list[float]
    lowest: float


class WorkingSet:
    """Solves a `Regression` with a `Penalty` at any lam, each time going on from `fit`.

    Attributes
    ----------
    solved : dict
        What rounds have certified ahead of its turn, by lam.
    companions : list
        Solvers on the same matrix and `holder`, whose `agenda` of lams this one's rounds serve too.
    """

    def __init__(
        self, problem: Regression, penalty: Penalty, holder: Holder, *, keeps_slope: bool = True
    ) -> None:
        self.problem, self.penalty, self.holder, self.fit = problem, penalty, holder, problem.origin
        self.solved: dict[float, Solution] = {}
        self.companions: list[WorkingSet] = []
        self.agenda: list[float] = []
        self._keeps_slope, self._tries, self._was_precise = keeps_slope, 0, False
        self._tol = problem.session.options.tol
        self._restricted: Restricted | None = None
        self._seen: Candidates | None = None
        self._units = None if penalty.is_plain and problem.outputs == 1 else Units(problem, penalty)
        self._trail: list[tuple[float, SparsePoint]] = []  # The last two answers on a set.

    def join(self, companions: Sequence["WorkingSet"]) -> None:
        """Passes that several share are worth saving, even where the matrix is pinned."""
        self.companions, self.problem.saves_passes = list(companions), True
        for own in companions:
            own.fit = dataclasses.replace(own.fit, slope=None)
            own.problem.forget_origin()

    def round(self, lam: float, tol: float, upcoming: Sequence[float] = ()) -> Solution:
        """Improve the answer at `lam`, and perhaps at the falling `upcoming` ones."""
        self.problem.forget_origin()
        jobs, heavy = self._jobs(lam, upcoming)
        held, is_complete, jobs = self._fitting(jobs)
        points = [job.solver._solve(held, job.lams, tol, is_complete) for job in jobs]
        fits = self._check(jobs, points, heavy)
        solutions = [
            own._accept(lams, itertools.islice(fits, len(lams)), tol) for own, lams, _ in jobs
        ]
        self.solved.pop(lam, None)
        return solutions[0]

    def solve(self, lam: float, tol: float) -> None:
        """Take rounds until the error is within `tol`, stops falling, or the time is up."""
        gap = self.gap(self.fit, lam)
        while gap.error > tol and not self.problem.session.out_of_time:
            gap, before = self.round(lam, tol).gap, gap
            if not (gap.error < 0.9 * before.error or gap.objective < before.objective):
                break

    def had_all_it_needed(self, lam: float) -> bool:
        """Whether the last solve was meant to be precise, on a set that lacked no column."""
        held = self.holder.last
        return (
            self._was_precise
            and held is not None
            and self._candidates(self.fit, lam).are_all_among(held.which)
        )

    def gap(self, fit: Fit, lam: float) -> Gap:
        """The certificate of the full problem."""
        return self._candidates(fit, lam).gap

    def confirm(self, lams: Sequence[float], points: Sequence[SparsePoint]) -> list[Gap | None]:
        """The gap of each point at its lam, if that is within the tolerance."""
        size, gaps = 1, []
        if self.problem.saves_passes:
            size = batches.points_that_fit(self.problem, self.holder.memory)
        for first in range(0, len(points), size):
            pairs = [(self.problem, point) for point in points[first : first + size]]
            gaps += list(map(self.gap, check(pairs, False), lams[first:]))
        self._seen = None
        return [gap if max(gap.gap, gap.residual) <= self._tol else None for gap in gaps]

    def release(self) -> None:
        """Let go of the set."""
        self._restricted = None
        self.holder.release()

    def _candidates(self, fit: Fit, lam: float) -> Candidates:
        seen = self._seen
        if seen is None or seen.fit.gradient is not fit.gradient or seen.lam != lam:
            light, problem = dataclasses.replace(fit, slope=None), self.problem
            if self._units is None:
                seen = self._seen = Candidates(problem, self.penalty, light, lam)
            else:
                seen = self._seen = CandidateUnits(problem, self._units, light, lam, seen)
        return seen

    def _jobs(self, lam: float, upcoming: Sequence[float]) -> tuple[list[_Job], Array | None]:
        """With the columns whose gradients to compute, if memory is short for all."""
        problem, holder = self.problem, self.holder
        is_watched = problem.session.options.callback is not None  # It is shown every lam.
        if not (problem.saves_passes or (upcoming and not (is_watched or self._tries))):
            return [_Job(self, [lam], lam)], None
        agendas = {self: [lam, *self._unsolved(upcoming)]}
        for other in self.companions:
            if other._tries < _MOST_TRIES and (left := other._unsolved(other.agenda)):
                agendas[other] = left
        parts, heavy = batches.planned([*agendas.values()], problem, holder.memory, self._heavy_at)
        if not problem.saves_passes:  # Picking a set again would cost more than a pass.
            size = (len(parts[0].lams) - 1) * batches.bytes_a_point(problem)
            holder.batch_bytes = max(holder.batch_bytes, size)
        return [_Job(own, *part) for own, part in zip(agendas, parts, strict=False)], heavy

    def _unsolved(self, lams: Sequence[float]) -> list[float]:
        return [lam for lam in lams if lam not in self.solved]

    def _heavy_at(self, lam: float) -> Array | None:
        if self._tries > _MOST_BOUNDED_TRIES:
            return None
        return heavy_columns(self.problem, self.penalty, self.fit, lam)

    def _fitting(self, jobs: list[_Job]) -> tuple[WorkingColumns, bool, list[_Job]]:
        """As `_select`, for as many of the jobs as fit."""
        try:
            return *self._select(jobs), jobs
        except Outgrown:
            if len(jobs) > 1:
                return self._fitting(jobs[: (len(jobs) + 1) // 2])
        lam, self.holder.batch_bytes = jobs[0].lams[0], 0  # That memory may make the difference.
        return *self._select(jobs := [_Job(self, [lam], lam)]), jobs

    def _select(self, jobs: Sequence[_Job]) -> tuple[WorkingColumns, bool]:
        """The set, and whether no more columns may be needed."""
        holder, problems = self.holder, [job.solver.problem for job in jobs]
        if holder.held is not None and not set(problems) <= set(holder.held.problems):
            self.release()
        needs = [Need(own._candidates(own.fit, lams[-1]), lowest) for own, lams, lowest in jobs]
        is_smooth = not self.penalty.selects(jobs[0].lams[-1])
        which, is_complete = select(needs, self.problem, holder, is_smooth)
        if which is not None:
            self._restricted = None
            holder.hold(which, problems)
        assert holder.held is not None
        return holder.held, is_complete

    def _solve(
        self, held: WorkingColumns, lams: Sequence[float], tol: float, is_complete: bool
    ) -> list[Measured]:
        restricted = self._restricted
        if restricted is None or restricted.held is not held:
            kind = Narrowing if self.problem.loss.has_kinks else Restricted
            restricted = kind(self.problem, self.penalty, held)
        self.fit = dataclasses.replace(self.fit, slope=None)
        is_far = not (self.problem.loss.quadratic or self.gap(self.fit, lams[0]).scale > _FAR)
        at, answers = restricted.start(self.fit, is_far), []
        roughness = 0.0 if is_complete or len(lams) > 1 else self._roughness(restricted)
        self._was_precise, held.setbacks, held.solves = not roughness, 0, len(lams)
        # The set gives the slopes of a batch in memory, so that its check is one product.
        needs_slopes = restricted.trusts_model = len(lams) > 1 and not self.problem.saves_passes
        for lam in lams:
            at = self._predicted(restricted, at, lam)
            at, point = restricted.solve(at, lam, _MARGIN * tol, roughness)
            self._trail = [*(own for own in self._trail[-2:] if own[0] > lam), (lam, point)][-2:]
            if needs_slopes and at.slope is None and not self.problem.loss.quadratic:
                at = restricted.loss.at(at.x, at.intercept)
            answers.append(Measured(point, at.misfit, at.slope))
        if needs_slopes and self.problem.loss.quadratic:
            answers = restricted.loss.measured([own.point for own in answers])
        if self.holder.is_tight:
            restricted.model.forget_blocks()
            restricted.model.forget_gram()
            held.columns.forget()
        self._restricted = restricted if len(held.problems) == 1 else None
        return answers

    def _roughness(self, restricted: Restricted) -> float:
        """While columns may be missing, a precise answer is worth only the passes that it saves."""
        if not self.problem.saves_passes:
            return _ROUGH
        if restricted.model.is_cheap:
            return 0.0
        return _ROUGH if restricted.held.reads else _ROUGH**3

    def _predicted(self, restricted: Restricted, at: Local, lam: float) -> Local:
        """A path is piecewise smooth, so the line through its last two points is a good guess."""
        if len(self._trail) < 2 or not lam < self._trail[1][0]:
            return at
        (earlier, before), (later, _) = self._trail
        ratio = (later - lam) / (earlier - later)
        return restricted.extrapolated(at, before, ratio, lam) if ratio <= _LONGEST_STRIDE else at

    def _check(
        self, jobs: Sequence[_Job], answers: Sequence[list[Measured]], heavy: Array | None
    ) -> Iterator[Fit]:
        """One pass, for the gradient of all columns at every point."""
        if len(jobs) == 1 and all(own.slope is not None for own in answers[0]):
            return iter(self.problem.completed(answers[0]))
        each, held = zip(jobs, answers, strict=True), self.holder.held
        pairs = [(job.solver.problem, own.point) for job, several in each for own in several]
        assert held is not None
        if heavy is not None:
            heavy = np.union1d(heavy, self.problem.columns_of(held.which))
        size = (len(pairs) - 1) * batches.bytes_a_point(self.problem, heavy)
        if size and not self.holder.has_room_for(size):
            self.release()  # The next round will most likely need another set anyway.
        signs = self.penalty.steepest_signs
        return check(pairs, self._keeps_slope, None if heavy is None else Heavy(heavy, signs))

    def _accept(self, lams: Sequence[float], fits: Iterable[Fit], tol: float) -> Solution:
        """Note the fits that pass, go on from the first that does not, and return the first."""
        solutions: list[Solution] = []
        for lam, fit in zip(lams, fits, strict=True):
            if all(own.gap.error <= tol for own in solutions):
                self.fit = fit
            solutions.append(Solution(fit.point, self.gap(fit, lam)))
            if solutions[-1].gap.error <= tol:
                self.solved[lam] = solutions[-1]
        self._tries = 0 if lams[0] in self.solved else self._tries + 1
        self._seen = self._seen if self.fit is fit else None
        return solutions[0]
