"""What the methods for a wholly smooth problem share: its sum, its reports and its certificate."""

import functools
from dataclasses import dataclass, replace
from typing import TypeVar

from bigconic._engine.vectors import Vector, any_true, dot, full_like, max_abs, norm, real
from bigconic._solvers.classical.smooth_sum import Point, SmoothSum
from bigconic._solvers.composite import Composite, ratio
from bigconic._solvers.method import Certificate, Method, Report, Snapshot
from bigconic._solvers.result import Status


@dataclass(frozen=True, eq=False)
class Position:
    point: Point
    first_size: float  # Of the gradient.
    stuck: bool  # No step from here lowers F.


State = TypeVar("State", bound=Position)


class Descent(Method[State]):
    """Minimise F(x) = f(Ax) + h(x), where h too has a gradient."""

    vector_counts: tuple[int, int]
    patience = 200

    def __init__(self, problem: Composite) -> None:
        self.problem, self.shape = problem, problem.shape
        terms = [(problem.f, problem.A), (problem.h, None)]
        self.F = SmoothSum.of(terms, len(problem.x0), problem.session)

    def first_position(self, saved: Snapshot) -> tuple[Point, float, bool]:
        point = self.F.first_point(saved.get("x", self.problem.x0), self.problem.h)
        return point, saved.get("first_size", norm(point.gradient)), False

    @functools.cached_property
    def inverse_ridge(self) -> Vector | None:
        """The inverse of h's Hessian, if h is a ridge on every coordinate."""
        h, x = self.problem.h, self.problem.x0
        if not (h.quadratic and h.separable) or (hessian := h._hessian(x)) is None:
            return None
        ridge = real(hessian(full_like(x, 1.0)))
        return None if any_true(ridge <= 0) else 1 / ridge

    def report(self, state: State) -> Report:
        value, gradient = state.point.value, state.point.gradient
        if self.inverse_ridge is not None and self.problem.has_gap:  # Then this is the duality gap.
            gap = ratio(dot(gradient, self.inverse_ridge * gradient), 2 * abs(value))
            return Report(value, gap, state.stuck)
        size = norm(gradient)
        is_warm_start = size == state.first_size and max_abs(state.point.x) > 0
        return Report(value, ratio(size, state.first_size), state.stuck or is_warm_start)

    def certify(self, state: State) -> Certificate:
        """From a fresh pass, as the images that a point carries have gathered rounding."""
        x = state.point.x
        certificate = self.problem.certify(self.problem.evaluate(x), self.problem.h._grad(x))
        return replace(certificate, verdict=Status.stalled) if state.stuck else certificate

    def snapshot(self, state: State) -> Snapshot:
        return {"x": state.point.x, "first_size": state.first_size}
