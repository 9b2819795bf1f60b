"""A sparse regression at work: one set-up, then solves at any lam, each from the last answer."""

import functools
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bigconic._engine.columns.source import ScannedColumns, Survey
from bigconic._engine.vectors import Vector, any_true, astype, gather, is_vector, largest, where
from bigconic._models.regression.arguments import FOR_KINKS, SMOOTH, Model
from bigconic._models.regression.penalties import PROHIBITIVE, PlacedPenalty
from bigconic._models.regression.stated import AsStated, Offsets
from bigconic._run.driver import Stage, drive
from bigconic._run.result import Result, Status
from bigconic._run.session import Session
from bigconic._solvers.accelerated.method import Accelerated
from bigconic._solvers.descent.lbfgs import LBFGS
from bigconic._solvers.fallback import Maker, plan_of
from bigconic._solvers.multipliers.method import Multipliers
from bigconic._solvers.working_set.certificate import Gap
from bigconic._solvers.working_set.holding import Holder
from bigconic._solvers.working_set.losses import Loss
from bigconic._solvers.working_set.method import Rounds
from bigconic._solvers.working_set.moments import Moments, moments_by_products
from bigconic._solvers.working_set.penalty import Penalty
from bigconic._solvers.working_set.regression import Regression, SparsePoint, column_source, surveys
from bigconic._solvers.working_set.rounds import WorkingSet
from bigconic._solvers.working_set.selection import Outgrown
from bigconic._solvers.working_set.streamed import ClassesLBFGS, InUserTerms, Streamed
from bigconic.ops._algebra.per_class import PerClass
from bigconic.ops._base import Operator

_WORTH_TILING = 1 << 21  # Entries, for the many passes of a path.
_TEAM_SHARE = 0.7  # Of the memory for a set, that the folds' vectors may take.
_BACKUP_VECTORS = 40  # As long as x, and as b, that the method of multipliers keeps.
_LEAST_L1_RATIO = 1e-3  # No lam makes a ridge's x zero, so its path starts where this one's would.


def placed_target(model: Model, session: Session) -> Vector:
    name = "labels" if model.family.classifies else "b"
    return model.family.coded(session.vector(model.target, model.A.output_shape, name))


def placed_loss(model: Model, session: Session, target: Vector | None = None) -> Loss:
    rows, offset = session.space(model.A.output_shape), model.offset
    weights = rows.parameter(model.sample_weight, "sample_weight", minimum=0)
    if weights is not None and not is_vector(weights):
        weights = rows.zeros() + weights
    if offset is not None:
        offset = rows.parameter(offset, "offset") if model.outputs == 1 else np.asarray(offset)
    target = placed_target(model, session) if target is None else target
    return model.family.loss(target, weights, offset)


class Fitter:
    """`many` says that a whole path will be solved, which repays more set-up."""

    def __init__(
        self, model: Model, session: Session, loss: Loss | None = None, *, many: bool = False
    ) -> None:
        self.model, self.session, self.A = model, session, session.operator(model.A)
        self.loss, self._many = loss or placed_loss(model, session), many
        self.source = column_source(session, model.A) if model.dtype.kind != "c" else None
        self._on_sets = model.on_sets and self.source is not None
        self._given = PlacedPenalty(model.penalty, session, model.shape)
        self._surveyed: Regression | None = None
        self._solver: WorkingSet | None = None
        self._has_intercept, self._offsets = model.intercept, Offsets()
        if not model.intercept and (column := self._free_constant_column()) is not None:
            self._has_intercept, self._offsets, self._surveyed = True, column, None
        if self._has_intercept:
            model.family.check_intercept(self.loss)
        if self._has_intercept and model.family.link == "identity":
            self._take_out_level()
        self._start: Vector | None = None
        self._running: AsStated
        if model.x0 is not None:
            self._start = astype(session.vector(model.x0, model.shape, "x0"), model.dtype)

    def _free_constant_column(self) -> Offsets | None:
        """The user's own column of ones, or of any other number, is an intercept."""
        model, weights = self.model, self._given.weights
        if (
            self.source is None
            or model.outputs > 1
            or model.penalty.positive
            or not model.penalty.is_plain
        ):
            return None
        if not (model.standardize or (weights is not None and np.min(weights) == 0)):
            return None
        found = self._survey(spread=True)
        assert found.means is not None
        is_intercept = (found.deviations == 0) & (found.norms > 0)
        if not self.model.standardize:
            is_intercept &= (weights == 0) & (self._given.l2 == 0)
        elif weights is not None:
            is_intercept &= weights < np.inf
        column = int(np.argmax(is_intercept))
        return Offsets(0.0, column, float(found.means[column])) if is_intercept[column] else None

    def _take_out_level(self) -> None:
        """The mean leaves the target exactly, where the intercept would absorb it with rounding."""
        f: Any = self.loss.f
        level = self.loss.best_shift(self.session.zeros(self.A.shape[0]))
        self.loss = self.loss._with(f=f._with(b=f.b - level))
        self._offsets = self._offsets._replace(level=level)

    def _survey(self, spread: bool = False, made: Survey | None = None) -> Regression:
        if self._surveyed is None:
            assert self.source is not None
            given = self.session, self.model.A, self.source, self.loss
            spread = spread or self.model.standardize
            self._surveyed = Regression(
                *given, intercept=self._has_intercept, spread=spread, survey=made
            )
        return self._surveyed

    @functools.cached_property
    def _moments(self) -> Moments:
        wanted = self._has_intercept, self.model.standardize
        if self._on_sets or (self.source is not None and (self._surveyed or any(wanted))):
            found = self._survey()
            return Moments(found.means, found.norms, found.deviations)
        moments = moments_by_products(self.session, self.A, self.loss.weights, *wanted)
        if (count := self.model.outputs) == 1:
            return moments
        return Moments(*(None if own is None else np.tile(own, count) for own in moments))

    @functools.cached_property
    def penalty(self) -> Penalty:
        if not self.model.standardize:
            return self._given.penalty(None)
        _, norms, scales = self._moments
        if scales is None or norms is None:
            raise ValueError(
                "standardize needs the entries of A, which a matrix-free operator does not "
                "have; give the columns' standard deviations as weights instead"
            )
        is_idle = norms == 0  # Their coefficients are held at 0.
        return self._given.penalty(where(is_idle, 1.0, scales) if any_true(is_idle) else scales)

    def _pin(self) -> int:
        """Keep the matrix if that repays, and return the memory that is left for a set."""
        engine, grid = self.session.engine, self.session.grids[0]
        kept, spare = int(grid.kept_bytes.sum()), engine.spare_bytes
        is_scanned = isinstance(self.source, ScannedColumns)
        repays = not grid.in_memory or (self._many and is_scanned and grid.nnz > _WORTH_TILING)
        kept = kept if repays and kept <= spare // 2 else 0
        engine.pin(reserve=spare - kept)
        return spare - kept

    def _working_set(self, holder: Holder | None = None) -> WorkingSet:
        if self._solver is None:
            if holder is None:
                memory = self._pin()
                holder = Holder(self._survey(), memory)
            keeps_slope = not self._many and holder.has_room_for_slope
            self._solver = WorkingSet(self._survey(), self.penalty, holder, keeps_slope=keeps_slope)
        return self._solver

    def team(self, losses: Iterable[Loss]) -> list["Fitter"]:
        """Fitters for the first few `losses`, whose paths share the passes of this one's."""
        is_read = self.A._costly or not all(grid.in_memory for grid in self.session.grids)
        if not (self._on_sets and is_read and isinstance(self.source, ScannedColumns)):
            return []
        memory, each = float(self._pin()), self._bytes_a_fold
        losses = itertools.islice(losses, int(_TEAM_SHARE * memory // each))
        if not (team := [self._companion(loss) for loss in losses]):
            return []
        memory, everyone = memory - each * len(team), [self, *team]
        if alike := [own for own in everyone if not own._surveyed and own._offsets.column is None]:
            given = [own.loss for own in alike], self.model.intercept, memory
            for fitter, made in zip(alike, surveys(self.source, *given), strict=True):
                problem = fitter._survey(made=made)
                problem.counts = self._survey().counts  # The same, so one copy will do.
        holder = Holder(self._survey(), memory)
        solvers = [own._working_set(holder) for own in everyone]
        for k, own in enumerate(solvers):
            own.join(solvers[k + 1 :])
        return team

    @property
    def _bytes_a_fold(self) -> float:
        """Its columns' means, norms and gradient; and its rows' weights."""
        model, penalty = self.model, self.model.penalty
        across = 3 + model.standardize * (2 + penalty.has_ridge) + 8 * (not penalty.is_plain)
        down = 1 + (self._has_intercept and not model.intercept)
        return 8 * (across * self._design.shape[1] + down * self.A.shape[0])

    def _companion(self, loss: Loss) -> "Fitter":
        """It shares the target, whose level is near enough its own."""
        other = Fitter(self.model, self.session, loss, many=True)
        if self.model.intercept:
            other.loss, other._offsets = other.loss._with(f=self.loss.f), self._offsets
        return other

    def finish(self) -> None:
        """Let go of the working set, unless a companion has yet to use it."""
        if self._solver is not None and not self._solver.companions:
            self._solver.release()

    def lam_max(self) -> float:
        """The least lam at which every penalised coefficient is zero."""
        if (given := self.model.penalty).l1_ratio == 0:
            model = replace(self.model, penalty=replace(given, l1_ratio=_LEAST_L1_RATIO))
            return Fitter(model, self.session, self.loss).lam_max()
        if self._on_sets and self._many:
            self._working_set()  # Its survey also gives the gradient.
        strengths = self.penalty.strengths
        if not any_true(strengths > 0):
            return 0.0
        if any_true(strengths == 0):
            weakest = largest(1 / where(strengths > 0, strengths, np.inf))
            gradient = self._gradient_without_penalised(PROHIBITIVE * weakest)
        elif self._surveyed:
            gradient = self._surveyed.origin.gradient
        else:
            gradient = self._design._adjoint(self._slope_at_zero())
        gradient = gradient if self.penalty.is_plain else gather(gradient, "lam_max")
        return self.penalty.dual_norm(self.penalty.descent_rate(gradient))

    @property
    def _design(self) -> Operator:
        return self.A if self.model.outputs == 1 else PerClass(self.A, self.model.outputs)

    def _slope_at_zero(self) -> Vector:
        u = self.session.zeros(self._design.shape[0], self.model.dtype)
        if self._has_intercept:
            shift = self.loss.best_shift(u)
            u = u + (np.repeat(shift, self.A.shape[0]) if np.ndim(shift) else shift)
        return self.loss._grad(u)

    def _gradient_without_penalised(self, prohibitive_lam: float) -> Vector:
        self._start = None
        if self._drive(self._plan(prohibitive_lam, [])).status == Status.interrupted:
            raise KeyboardInterrupt
        if self._solver:
            return self._solver.fit.gradient
        assert self._running.last.dual is not None
        return -self._design._adjoint(self._running.last.dual)

    def start_at(self, point: SparsePoint) -> None:
        self._start = self.session.engine.vector(point.dense(self._design.shape[1]))

    def gaps(self, lams: Sequence[float], points: Sequence[SparsePoint]) -> Sequence[Gap | None]:
        """Of the user's points, where one pass shows them to be within the tolerance."""
        if not self._on_sets:
            return [None] * len(points)
        return self._working_set().confirm(lams, [self._offsets.taken_from(own) for own in points])

    def solve(self, lam: float, upcoming: Sequence[float] | None = None) -> Result:
        """On a path, the falling `upcoming` values are those that will follow."""
        if lam == 0 and self._given.excludes:
            raise ValueError("an infinite weight needs lam > 0; leave that column out of A instead")
        return self._drive(self._plan(lam, upcoming))

    def _drive(self, plan: Sequence[Maker]) -> Result:
        def stated(make: Maker) -> AsStated:
            self._running = AsStated(make(), self._offsets, self.model.shape)
            return self._running

        try:
            result = drive([Stage(functools.partial(stated, make)) for make in plan], self.session)
        except Outgrown as outgrown:
            outgrown.x = self._working_set().fit.x
            raise
        if not self._on_sets:
            self._start = self._running.last.x
        return result

    def _plan(self, lam: float, upcoming: Sequence[float] | None) -> list[Maker]:
        start, self._start = self._start, None
        if self._on_sets:
            solver = self._working_set()
            if start is not None:
                solver.fit = solver.problem.fit_at(solver.penalty.projected(start))
            for other in solver.companions:
                other.agenda = other.agenda or ([lam, *upcoming] if upcoming else [])
            backup = [functools.partial(self._backup, lam)] if self._has_backup(lam) else []
            return [lambda: Rounds(solver, lam, upcoming, has_backup=bool(backup)), *backup]
        if start is None:
            start = self.session.zeros(self._design.shape[1], self.model.dtype)
        streamed, stages = self._streamed, self._stages(self.model.method, lam, start)
        return [lambda make=make: InUserTerms(streamed, make()) for make, _ in stages]  # type: ignore[misc]

    def _has_backup(self, lam: float) -> bool:
        """Multipliers cope with ramps, a metric that fits badly, and dependent free columns."""
        is_small = self.session.grids[0].nnz <= _WORTH_TILING
        has_free = is_small and not self._many and any_true(self.penalty.strengths == 0)
        is_delicate = self.loss.has_kinks or not self.penalty.is_plain or has_free
        if not (is_delicate and self.model.is_auto and lam < PROHIBITIVE**0.5):
            return False
        fits = 8 * _BACKUP_VECTORS * sum(self.A.shape) <= self.session.engine.spare_bytes
        return fits and (is_small or not self._many)

    def _backup(self, lam: float) -> InUserTerms:
        """It is the second stage of the plan for all columns, if it can run."""
        solver = self._working_set()
        solver.release()
        stages = self._stages(self.model.fallback, lam, solver.fit.x)
        return InUserTerms(self._streamed, stages[min(1, len(stages) - 1)].make())

    def _stages(self, name: str, lam: float, start: Vector) -> list[Stage]:
        """On all columns. A warm path of the elastic net does without a second method."""
        model = self.model
        problem: Any
        if name in FOR_KINKS:
            problem, kind = self._streamed.saddle(lam, start), FOR_KINKS[name]
        else:
            problem = self._streamed.composite(lam, start, smooth=name in SMOOTH)
            kind = SMOOTH.get(name) or functools.partial(Accelerated, name=name)
            kind = ClassesLBFGS if kind is LBFGS and model.outputs > 1 else kind
        is_alone = kind is Multipliers or (
            self._many and self.penalty.is_plain and name not in FOR_KINKS
        )
        return plan_of(functools.partial(kind, problem), problem, model.is_auto and not is_alone)

    @functools.cached_property
    def _streamed(self) -> Streamed:
        self.session.engine.pin()
        (means, norms, _), penalty, self._surveyed = self._moments, self.penalty, None
        means = means if self._has_intercept else None
        return Streamed(self.session, self.A, self.loss, penalty, means, norms)
