"""The working-set method as the driver runs it. An iteration is one round.

The sets grow as those of Massias, Gramfort and Salmon (2018) do.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from bigconic._engine.vectors import Array
from bigconic._run.method import Certificate, Method, Report, Snapshot
from bigconic._run.result import Status
from bigconic._run.watch import StallWatch
from bigconic._solvers.working_set.certificate import Gap
from bigconic._solvers.working_set.regression import SparsePoint
from bigconic._solvers.working_set.rounds import WorkingSet

NAME = "working_set"
_PATIENCE = 3
_MOST_ROUNDS = 200  # On numerically singular data, the objective can creep on for ever.
_SHORT_SIDE = 1000  # Up to this, a second method can factorise, so any setbacks count as failures.
_WIDE, _CREEPING = 4, 100  # Columns for each row, and iterations.
_SMALL = 1 << 20  # Entries of a matrix on which a second method is tried at no great cost.
_OBSTACLE = (
    "rounding hides the rest, as it does with a tiny lam or with unpenalised columns that are "
    "nearly dependent; loosen tol, drop such columns, or add a small l2"
)


class State(NamedTuple):
    point: SparsePoint
    gap: Gap
    rounds: int = 0
    has_stalled: bool = False


class Rounds(Method[State]):
    """At one lam, from the solver's last fit. A path has `upcoming` values, and needs no dual.

    If it `has_backup`, it soon gives up on a set that has all the columns needed, and yet fails.
    """

    name = NAME

    def __init__(
        self,
        solver: WorkingSet,
        lam: float,
        upcoming: Sequence[float] | None = None,
        *,
        has_backup: bool = False,
    ) -> None:
        self._solver, self._lam, self._upcoming = solver, lam, upcoming
        self._tol, self.shape = solver.problem.session.options.tol, (solver.problem.width,)
        # A round is worth many iterations of other methods, so it has a watch of its own.
        self._watch, self._failures = StallWatch(_PATIENCE, 0), 0
        problem = solver.problem
        self._is_factorisable = problem.outputs * min(problem.A.shape) <= _SHORT_SIDE
        is_small = self._is_factorisable and problem.entries < _SMALL
        self._most_failures = (1 if is_small else _PATIENCE) if has_backup else math.inf

    def start(self, saved: Snapshot | None) -> State:
        solver = self._solver
        if saved:
            solver.fit = solver.problem.fit_at(saved["x"])
        elif self._lam in solver.solved:
            return State(*solver.solved.pop(self._lam))
        return State(solver.fit.point, solver.gap(solver.fit, self._lam))

    def step(self, state: State) -> State:
        point, gap = self._solver.round(self._lam, self._tol, self._upcoming or ())
        rounds = state.rounds + 1
        has_stalled = self._watch.has_stalled(Report(gap.objective, gap.error), rounds)
        self._failures += gap.error > self._tol and self._solver.had_all_it_needed(self._lam)
        self._failures += gap.error > self._tol and self._is_factorisable and self._was_laborious()
        has_stalled = has_stalled or self._failures >= self._most_failures
        return State(point, gap, rounds, has_stalled or rounds >= _MOST_ROUNDS)

    def _was_laborious(self) -> bool:
        """The last solve gave up, or crept along on a set far wider than the matrix is tall."""
        held, problem = self._solver.holder.last, self._solver.problem
        assert held is not None
        is_wide = len(held.which) > _WIDE * problem.outputs * problem.A.shape[0]
        return held.setbacks > 1 or (is_wide and held.effort > _CREEPING)

    def report(self, state: State) -> Report:
        gap = state.gap
        extras = {"nonzeros": len(state.point.support), "error": max(gap.gap, gap.residual)}
        is_over = gap.error <= self._tol or state.has_stalled
        return Report(gap.objective, math.inf, test_now=is_over, extras=extras)

    def certify(self, state: State) -> Certificate:
        """A state is tested only when it is the last, so the set makes way for the answer."""
        point, gap = state.point, state.gap
        dual = None if self._upcoming is not None else self._dual(state)
        return Certificate(
            point.dense(self.shape[0]),
            gap.objective,
            gap.gap,
            {"dual": gap.residual},
            dual,
            point.intercept,
            Status.stalled if state.has_stalled else None,
            obstacle=_OBSTACLE if state.has_stalled else "",
        )

    def _dual(self, state: State) -> Array:
        solver, fit = self._solver, self._solver.fit
        solver.release()
        is_known = fit.coefficients is state.point.coefficients and fit.slope is not None
        slope = fit.slope if is_known else solver.problem.slope_at(state.point)
        assert slope is not None
        return -state.gap.scale * slope.ravel()

    def snapshot(self, state: State) -> Snapshot:
        return {"x": state.point.dense(self.shape[0]), "intercept": state.point.intercept}
