"""The log-barrier method, for min F(x) subject to lower ≤ Kx ≤ upper.

Each iteration finds the centre, argmin F(x) − μ Σ log(slacks), by Newton's method, and then
divides μ by 10. The gap at a centre is μ for each inequality. Rows with lower = upper have no
interior, so they get a multiplier and a quadratic penalty that grows as 1/μ.
"""

import math
from dataclasses import replace

import numpy as np

from bigconic._engine.vectors import Vector, dot, full_like, norm, total, where, zeros_like
from bigconic._solvers.classical.constrained import Constrained, State
from bigconic._solvers.classical.newton import damped, minimise, newton_line
from bigconic._solvers.classical.penalties import Augmented, LogBarrier, Spring
from bigconic._solvers.classical.smooth_sum import Point, SmoothSum
from bigconic._solvers.composite import ratio
from bigconic._solvers.method import Report
from bigconic._solvers.saddle import Saddle
from bigconic.prox import Box

_MOST_NEWTON_STEPS = 30
_FAR = 1e300


class Barrier(Constrained):
    name = "barrier"
    max_iter = 200
    patience = 10

    def __init__(self, problem: Saddle) -> None:
        super().__init__(problem)
        ends = (self.h._prox(full_like(self.units.rows, far), 1.0) for far in (-_FAR, _FAR))
        self.lower, self.upper = (where(abs(end) > _FAR / 2, end * math.inf, end) for end in ends)
        self.is_equality = self.lower == self.upper
        self.walls = (
            where(self.is_equality, -math.inf, self.lower),
            where(self.is_equality, math.inf, self.upper),
        )
        self.inequalities = max(1.0, sum(total(np.isfinite(wall)) for wall in self.walls))

    def first_weight(self) -> float:
        return self.units.slope * self.units.length / self.inequalities

    def step(self, state: State) -> State:
        mu, first_mu, units = state.weight, self.first_weight(), self.units
        stiffness = 100 * units.slope / units.length * (first_mu / mu) * units.rows**2
        spring = (where(self.is_equality, v, 0.0) for v in (self.lower, stiffness, state.y))
        barrier = LogBarrier(*self.walls, mu, Spring(*spring))
        # Without this, x would run off along any unbounded direction in which F is flat.
        reach = 30 * max(units.length, norm(state.x / units.columns))
        tether = Spring(state.x, mu / (reach * units.columns) ** 2)
        centring = self.F.plus(tether, self.identity).plus(barrier, self.K)
        point = centring.at(state.x)
        if not point.finite:
            return self.find_interior(state, barrier)

        accuracy = min(max(mu / first_mu, 1e-10), 1e-3)
        for _ in range(_MOST_NEWTON_STEPS):
            line = newton_line(centring, point, accuracy)
            image, before = point.images[-1], point
            if -dot(point.gradient, line.direction) <= 0.01 * mu and line.end.finite:
                # μ/slack magnifies the error in x; its linearisation along the step does not.
                y = barrier._grad(image) + barrier._curvature(image) * line.moves[-1]
                return replace(self.reached(state, line.end, y), weight=mu / 10)
            point = damped(centring, line)
            if point is before or self.session.out_of_time:
                break
        following = self.reached(state, point, barrier._grad(point.images[-1]))
        return replace(following, stuck=point is before)

    def reached(self, state: State, point: Point, y: Vector) -> State:
        image = point.images[-1]
        following = self.advanced(state, point, image, self.h._prox(image, 1.0), y)
        gap = ratio(state.weight, self.first_weight())
        return replace(following, error=max(following.violation, gap))

    def find_interior(self, state: State, barrier: LogBarrier) -> State:
        """Phase I: minimise the distance to a narrower box, and widen that until x is inside.

        If x never is, the last violation may prove that the problem is infeasible.
        """
        x, margin = state.x, self.units.length / math.sqrt(len(state.x))
        for _ in range(14):
            margin /= 10
            inset = np.minimum(margin / self.units.rows, (self.upper - self.lower) / 4)
            box = Augmented(
                Box(self.lower + inset, self.upper - inset), zeros_like(inset), self.units.rows**2
            )
            distance = SmoothSum.of([(box, self.K)], len(x), self.session)
            point = minimise(distance, distance.at(x), reduction=1e-8)
            x, image = point.x, point.images[0]
            if barrier._value(image) < math.inf or self.session.out_of_time:
                return replace(state, x=x, z=self.h._prox(image, 1.0))
        drift = zeros_like(x), box._grad(image)
        return replace(state, x=x, z=self.h._prox(image, 1.0), drift=drift, stuck=True)

    def report(self, state: State) -> Report:
        """A test costs far less than a step."""
        return replace(super().report(state), test_now=True)
