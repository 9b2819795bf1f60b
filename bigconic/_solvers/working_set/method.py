"""The working-set method as the driver runs it. An iteration is one round."""

from collections.abc import Sequence
from typing import NamedTuple

from bigconic._solvers.method import Certificate, Method, Report, Snapshot
from bigconic._solvers.working_set.penalty import Gap
from bigconic._solvers.working_set.regression import Fit
from bigconic._solvers.working_set.rounds import WorkingSet

NAME = "working_set"


class State(NamedTuple):
    fit: Fit
    gap: Gap


class Rounds(Method[State]):
    """At one lam, from `first`. A path's `upcoming` values may be solved in the same passes."""

    name = NAME
    patience = 3

    def __init__(
        self, solver: WorkingSet, lam: float, first: Fit, upcoming: Sequence[float] = ()
    ) -> None:
        self._solver, self._lam, self._first, self._upcoming = solver, lam, first, upcoming
        self._tol = solver.problem.session.options.tol
        self.shape = (len(first.gradient),)

    def _state(self, fit: Fit) -> State:
        return State(fit, self._solver.gap(fit, self._lam))

    def start(self, saved: Snapshot | None) -> State:
        return self._state(self._solver.problem.fit_at(saved["x"]) if saved else self._first)

    def step(self, state: State) -> State:
        return self._state(self._solver.improve(state.fit, self._lam, self._tol, self._upcoming))

    def report(self, state: State) -> Report:
        fit, gap = state
        extras = {"nonzeros": len(fit.support)}
        return Report(gap.objective, gap.error, test_now=gap.error <= self._tol, extras=extras)

    def certify(self, state: State) -> Certificate:
        fit, gap = state
        dual = None if fit.slope is None else -gap.scale * fit.slope
        residuals = {"dual": gap.residual}
        return Certificate(fit.x, gap.objective, gap.gap, residuals, dual, fit.intercept)

    def snapshot(self, state: State) -> Snapshot:
        return {"x": state.fit.x, "intercept": state.fit.intercept}
