"""The Dantzig selector on a working set of columns.

Both x and the multipliers are sparse. Restricted to some columns, and to those columns'
constraints, the problem is a Dantzig selector again. One pass then shows which other columns break
their constraint, |⟨a, Ax − b⟩| ≤ delta, or its dual, |⟨a, Az⟩| ≤ weight.

The restricted problem goes to a first-order method. AᵀA squares the condition number, so that may
crawl: once it has cost as much as the interior-point method would, the latter takes over.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bigconic._engine.columns import Columns
from bigconic._engine.matrix import Swept
from bigconic._engine.vectors import Array, Vector
from bigconic._solvers.method import Certificate, Report, Snapshot
from bigconic._solvers.recovery import interior
from bigconic._solvers.recovery.gathered import Gatherer, Held, normal_matrix
from bigconic._solvers.recovery.handover import GivingUp, Shortcut
from bigconic._solvers.recovery.problem import FirstOrder, Recovery, dantzig_constraint, first_order
from bigconic.prox import L1

_TEST_EVERY = 16  # Iterations between two tests of the restricted problem.
_FORCING = 0.03  # It is solved to this fraction of what the other columns violate.
_LOOSEST = 1e-2
_NEAR = 0.7  # A column is a candidate once it reaches this share of one of its two bounds.
_FEWEST = 32  # New columns that a round may add.
# Work is counted in flops of a factorisation. An entry of a product, and a call from Python, cost:
_ENTRY_FLOPS, _CALL_FLOPS = 30, 5e6


@dataclass(frozen=True, eq=False)
class _Round:
    which: Array  # Increasing.
    columns: Columns | None  # None while the method still runs on the whole problem.
    problem: Recovery  # On those columns.
    method: FirstOrder


@dataclass(frozen=True, eq=False)
class State:
    round: _Round
    inner: Any
    target: float = _LOOSEST  # For the error of the restricted problem.
    error: float = math.inf  # Of the whole problem, at the last pass.
    age: int = 0  # Iterations of this round.
    is_checked: bool = False  # The last pass was at this very point.
    work: float = 0.0  # Of the first-order method, in all rounds.
    tried_interior: bool = False  # In this round.
    solution: tuple[Array, Array] | None = None  # What that found, until the next step.
    ray: Array | None = None  # A y which suggests that no x ≥ 0 meets the constraints.

    @property
    def point(self) -> tuple[Array, Array]:
        """x and y of the round's problem."""
        return self.solution or self.round.method.point(self.inner)


def _send_back(images: Sequence[Vector], *rows: Vector) -> Swept:
    return Swept(back=rows)


class DantzigSets(Shortcut[State]):
    """For real data and no W. An iteration is one of `inner` on the restricted problem."""

    def __init__(
        self,
        problem: Recovery,
        gatherer: Gatherer,
        b: Array,
        correlations: Array,
        inner: str,
        mu: float | None,
    ) -> None:
        self.problem, self.shape = problem, problem.shape
        self._gatherer, self._b, self._correlations = gatherer, b, correlations
        self._inner, self._mu, self._tol = inner, mu, problem.session.options.tol
        assert isinstance(problem.f, L1)
        self._penalty = problem.f
        self._scales = problem.bound.scales

    def start(self, saved: Snapshot | None) -> State:
        given = saved or {}
        x, y = given.get("x", self.problem.x0), given.get("y", self.problem.y0)
        if self._gatherer.is_due(len(x)):
            excess = np.abs(self._correlations) / max(self.problem.bound.size, 1e-300)
            if (first := self._chosen(x, y, excess, self._gatherer.first_width)) is not None:
                return self._begin(first, None, x, y)
        return State(*self._round(np.arange(0), None, self.problem, x, y))

    def step(self, state: State) -> State:
        if state.ray is not None:  # It did not pass the test on the whole problem.
            raise GivingUp
        method = state.round.method
        inner = method.step(state.inner)
        state = replace(state, inner=inner, age=state.age + 1, is_checked=False, solution=None)
        if state.age % _TEST_EVERY:
            return state
        if state.round.columns is None:
            return self._gathered_if_due(state)
        found = method.certify(state.inner)
        columns = state.round.columns
        each = _CALL_FLOPS + _ENTRY_FLOPS * min(2 * columns.width**2, 4 * columns.nnz)
        state = replace(state, work=state.work + _TEST_EVERY * each)
        if found.verdict is None and found.error > state.target and self._interior_pays(state):
            state, found = self._by_interior_point(state, found)
        if found.verdict is not None:
            return self._refuted(state, found.dual)
        # Without a pass now and then, a set that lacks a column could be worked on for ever.
        is_overdue = state.age >= 512 and state.age & (state.age - 1) == 0
        is_due = found.error <= state.target or is_overdue or state.solution is not None
        return self._checked(state, found.error) if is_due else state

    def report(self, state: State) -> Report:
        report = state.round.method.report(state.inner)
        if state.round.columns is None:
            return report
        # The error is known at each pass, so only a point that is sure to succeed is tested.
        is_due, error = state.is_checked and state.error <= self._tol, state.error
        is_due = is_due or state.ray is not None
        extras = {"error": error} if error < math.inf else {}
        return Report(report.objective, math.inf, is_due, merit=min(error, 1.0), extras=extras)

    def certify(self, state: State) -> Certificate:
        if state.round.columns is None:
            return state.round.method.certify(state.inner)
        problem, (x, y) = self.problem.smoothed(self._mu), self.point(state)
        proof = None if state.ray is None else problem.certify_ray(0 * x, state.ray, x)
        return proof or problem.certify(x, y)

    def snapshot(self, state: State) -> Snapshot:
        return dict(zip("xy", self.point(state), strict=True))

    def point(self, state: State) -> tuple[Array, Array]:
        x, y = state.point
        if state.round.columns is None:
            return x, y
        whole = np.zeros((2, len(self._correlations)))
        whole[:, state.round.which] = x, y
        return whole[0], whole[1]

    def release(self) -> None:
        """The columns belong to the states."""

    def _gathered_if_due(self, state: State) -> State:
        x, y = self.point(state)
        # A solution has no more multipliers than x has nonzeros, but an iterate has many small ones.
        y = np.where(np.abs(y) >= np.sort(np.abs(y))[-max(np.count_nonzero(x), 1)], y, 0.0)
        if not self._gatherer.is_due(np.count_nonzero(self._needed(x, y))):
            return state
        A = self._gatherer.A
        excess = self._excess(A._forward(x), A._forward(y * self._scales))
        which = self._chosen(x, y, excess, 0)
        return state if which is None else self._begin(which, None, x, y)

    def _interior_pays(self, state: State) -> bool:
        columns = state.round.columns
        assert columns is not None
        price = interior.LIKELY_STEPS * (interior.step_flops(columns.width) + 3 * _CALL_FLOPS)
        room = self._gatherer.room - 2 * columns.nbytes - 16 * columns.width**2
        fits = interior.bytes_needed(columns.width) <= room
        return fits and state.work >= price and not state.tried_interior

    def _by_interior_point(self, state: State, least: Certificate) -> tuple[State, Certificate]:
        """The state at the best of its iterates, if that is better than `least`."""
        which, columns, problem = state.round.which, state.round.columns, state.round.problem
        assert columns is not None
        inclusion = interior.Inclusion.of_dantzig(
            columns.gram(None),
            self._scales[which],
            self._correlations[which],
            problem.bound.radius,
            np.broadcast_to(self._penalty.weight, self._scales.shape)[which],
            self._penalty.positive,
            self._mu or 0.0,
            problem.x0 if self._mu else 0 * problem.x0,
        )
        best, target = None, problem.smoothed(self._mu)
        for x, y in inclusion.iterates():
            if (found := target.certify(x, y)).error < least.error:
                best, least = (x, y), found
            if least.error <= self._tol / 10 or problem.session.out_of_time:
                break
            if (proof := target.certify_ray(0 * x, y)) is not None:
                return state, proof
        state = replace(state, tried_interior=True)
        if best is None:
            return state, least
        restarted, inner = self._round(which, columns, problem, *best)
        return replace(state, round=restarted, inner=inner, solution=best), least

    def _checked(self, state: State, inner_error: float) -> State:
        """One pass. It ends the round if a column outside the set breaks one of its bounds."""
        which, columns = state.round.which, state.round.columns
        assert columns is not None
        x, y = state.point
        excess = self._excess(columns.forward(x), columns.forward(y * self._scales[which]))
        inside = excess[which]
        excess[which] = 0.0
        violation = max(float(excess.max()) - 1, 0.0)
        error = max(inner_error, violation)
        if violation <= max(self._tol / 2, min(inner_error, _LOOSEST)):
            target = max(min(state.target, inner_error * _FORCING), self._tol / 2)
            return replace(state, target=target, error=error, is_checked=True)
        excess[which] = inside
        target = max(min(_FORCING * violation, _LOOSEST), self._tol / 2)
        return replace(self._grown(state, excess, *self.point(state)), target=target, error=error)

    def _refuted(self, state: State, z: Array) -> State:
        """z proves that the set has no feasible x ≥ 0. A column with ⟨a, Az⟩ > 0 may bring one."""
        which, columns = state.round.which, state.round.columns
        assert columns is not None
        pull = self._scales * self._gatherer.A._adjoint(columns.forward(z))
        noise = 1e-9 * np.abs(pull).max()
        pull[which] = 0.0
        x, y = self.point(state)[0], np.zeros(len(pull))
        if pull.max() > noise:
            return self._grown(state, np.where(pull > noise, 1 + pull / pull.max(), 0.0), x, y)
        y[which] = -z / self._scales[which]
        return replace(state, ray=y)

    def _grown(self, state: State, excess: Array, x: Array, y: Array) -> State:
        which, columns = state.round.which, state.round.columns
        assert columns is not None
        if (grown := self._chosen(x, y, excess, len(which), kept=which)) is None:
            raise GivingUp
        return replace(self._begin(grown, (which, columns), x, y), work=state.work)

    def _excess(self, Ax: Array, Az: Array) -> Array:
        """For each column, the larger of its two correlations over their bounds."""
        primal, dual = self._gatherer.A._sweep(_send_back, [], Ax - self._b, Az).back
        bound = self.problem.bound
        primal = 1 + (np.abs(primal) - bound.radius) / max(bound.size, 1e-300)
        pull = -dual if self._penalty.positive else np.abs(dual)
        return np.asarray(np.maximum(primal, pull / np.maximum(self._penalty.weight, 1e-300)))

    def _needed(self, x: Array, y: Array) -> Array:
        needed = (x != 0) | (np.abs(y) > 1e-12 * np.abs(y).max()) | (self._penalty.weight == 0)
        return np.asarray(needed if self._mu is None else needed | (self.problem.x0 != 0))

    def _chosen(
        self, x: Array, y: Array, excess: Array, width: int, kept: Array | None = None
    ) -> Array | None:
        """The columns in use, and the likeliest others; None if there is no room for those."""
        chosen = self._needed(x, y)
        used = np.count_nonzero(chosen)
        if kept is not None:
            chosen[kept] = True
        candidates = np.flatnonzero((excess > _NEAR) & ~chosen)
        held = np.count_nonzero(chosen)
        most = max(self._gatherer.new_columns(used, held, len(candidates)), width - held, _FEWEST)
        if len(candidates) > most:
            candidates = candidates[np.argpartition(-excess[candidates], most)[:most]]
        chosen[candidates] = True
        which = np.flatnonzero(chosen)
        return which if len(which) and self._gatherer.fits(which) else None

    def _begin(self, which: Array, held: Held, x: Array, y: Array) -> State:
        problem, columns = self.problem, self._gatherer.gather(which, held)
        scales, weight = self._scales[which], self._penalty.weight
        restricted = replace(
            problem,
            f=L1(weight[which] if np.ndim(weight) else weight, positive=self._penalty.positive),
            K=normal_matrix(columns, scales, self._gatherer.room - 2 * columns.nbytes),
            h=dantzig_constraint(problem.bound.radius, self._correlations[which], scales),
            x0=problem.x0[which],
            shape=(len(which),),
            bound=replace(problem.bound, scales=scales),
        )
        return State(*self._round(which, columns, restricted, x[which], y[which]))

    def _round(
        self, which: Array, columns: Columns | None, problem: Recovery, x: Array, y: Array
    ) -> tuple[_Round, Any]:
        """With the first state of its method."""
        problem = replace(problem, y0=y)
        method = first_order(problem, self._inner, self._mu)
        return _Round(which, columns, problem, method), method.start({"x": x})
