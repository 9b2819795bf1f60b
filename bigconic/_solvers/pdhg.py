"""Restarted Halpern PDHG with reflection, for min f(x) + s(Bx) + h(Kx).

With steps τ and σ per coordinate, the map T takes w = (x, y) to

    x⁺ = prox_τf(x − τ(Kᴴy + ∇s)),    y⁺ = prox_σh*(y + σK(2x⁺ − x)),

and k steps after a restart at w₀, w ← (k+1)/(k+2)·(2T(w) − w) + w₀/(k+2). All vectors are in the
user's units: the equilibration enters τ and σ alone.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from bigconic._engine.matrix import Swept
from bigconic._engine.vectors import (
    Vector,
    astype,
    combine,
    dot,
    mapped,
    norm,
    random_like,
    summed,
)
from bigconic._functions.base import Function
from bigconic._solvers import metric
from bigconic._solvers.composite import ratio
from bigconic._solvers.equilibration import Scaling, equilibrate, largest_eigenvalue
from bigconic._solvers.method import Certificate, Method, NumericalError, Report, Snapshot
from bigconic._solvers.restarts import Epoch, Weight
from bigconic._solvers.saddle import Saddle

VECTOR_COUNTS = (22, 20)  # How many vectors as long as x, and as y, are alive at once.
_SAFETY = 0.998  # η‖K‖.
_NOISE = 1e-14  # A move of this fraction of a vector is rounding.


class Point(NamedTuple):
    """(x, y) with its images, which combine as it does. `slope` is Bᴴ∇s(Bx), or None."""

    x: Vector
    y: Vector
    Kx: Vector
    Ky: Vector
    slope: Vector


class Steps(NamedTuple):
    tau: Vector
    sigma: Vector


@dataclass(frozen=True, eq=False)
class State:
    point: Point  # w
    anchor: Point  # w₀
    image: Point  # The latest T(w), which is what is tested and returned.
    weight: Weight
    norm: float  # Of the equilibrated K.
    stiffness: float  # The smooth term's curvature, over its first estimate.
    steps: Steps
    epoch: Epoch = Epoch()
    iterations: int = 0
    source: Point | None = None  # The w of `image`, kept only at a check.
    error: float = math.inf  # The relative error at the last check.
    drifting: bool = False  # T(w) − w is not shrinking, so it may be a ray.


class PDHG(Method[State]):
    name = "pdhg"
    patience = 20_000
    check_range = (4, 200)  # The fewest and the most steps between two checks.

    def __init__(self, problem: Saddle) -> None:
        self.problem, self.shape = problem, problem.shape
        self.scaling = self._equilibrate()
        # With a quadratic s, T is still a proximal point step, and so bears a full reflection.
        self.linear_slope = problem.smooth is None or problem.smooth.quadratic
        self.relaxation = 2.0 if self.linear_slope else 1.5

    def start(self, saved: Snapshot | None) -> State:
        problem, given = self.problem, saved or {}
        x = metric.nearest(problem.f, given.get("x", problem.x0))
        image = self._lift(x, given.get("pdhg_y", problem.y0))
        self.curvature = self._curvature()
        weight, size = Weight.of(self._first_weight()), self.scaling.norm
        if "pdhg_y" not in given:
            return State(image, image, image, weight, size, 1.0, self._steps(weight, size, 1.0))
        point, anchor = (self._lift(given[f"{w}_x"], given[f"{w}_y"]) for w in ("point", "anchor"))
        weight = replace(weight, value=given["weight"], integral=given["integral"])
        sizes = weight, given["norm"], given["stiffness"]
        epoch = Epoch(int(given["steps"]), given["first_error"], given["last_error"])
        return State(point, anchor, image, *sizes, self._steps(*sizes), epoch, int(given["done"]))

    def snapshot(self, state: State) -> Snapshot:
        return {
            "x": state.image.x,
            "pdhg_y": state.image.y,
            "point_x": state.point.x,
            "point_y": state.point.y,
            "anchor_x": state.anchor.x,
            "anchor_y": state.anchor.y,
            "weight": state.weight.value,
            "integral": state.weight.integral,
            "norm": state.norm,
            "stiffness": state.stiffness,
            "done": state.iterations,
            **vars(state.epoch),
        }

    def step(self, state: State) -> State:
        w, k = state.point, state.epoch.steps
        image = self._map(w, state.steps)
        is_check = self.steps_to_check(state.iterations) == 1
        epoch = replace(state.epoch, steps=k + 1)
        state = replace(
            state, image=image, source=None, epoch=epoch, iterations=state.iterations + 1
        )
        if not self.linear_slope and (excess := self._excess_curvature(state, w)) > 1:
            stiffer = replace(state, stiffness=state.stiffness * min(2 * excess, 100.0))
            return self._restart(stiffer, state.anchor)
        if is_check or k == 0:
            error, gain = self._fixed_point_error(state, w)
            if gain > state.norm / _SAFETY:  # The estimate of ‖K‖ was too low.
                return self._restart(replace(state, norm=1.02 * gain), image)
            if k == 0:
                epoch = replace(epoch, first_error=error)
            if is_check:
                state = replace(state, source=w, drifting=error > 0.5 * epoch.first_error)
                state = replace(state, error=self._error(state, w))
                if k > 0 and epoch.is_over(error, state.iterations):
                    # The curvature of s may have fallen. If not, the next steps raise it again.
                    stiffness = state.stiffness * (1.0 if self.linear_slope else 0.5)
                    state = replace(state, weight=self._steered(state), stiffness=stiffness)
                    return self._restart(state, image)
                epoch = replace(epoch, last_error=error)
        return replace(state, point=self._halpern(w, image, state.anchor, k), epoch=epoch)

    def steps_to_check(self, iterations: int) -> int:
        """Checks are frequent at first, and thin out as the epochs lengthen."""
        fewest, most = self.check_range
        interval = fewest
        while 2 * interval <= min(most, iterations / 16):
            interval *= 2
        return interval - iterations % interval

    def _map(self, w: Point, steps: Steps) -> Point:
        """T(w), in one pass where h is separable."""
        problem = self.problem
        x = metric.prox(problem.f, _descend(w.x, steps.tau, w.Ky, w.slope), steps.tau)
        by_row = problem.h, w.y, w.Kx, steps.sigma
        swept = problem.K._sweep(_ascend, [x], *by_row, separable=problem.h.separable)
        y, Kx = swept.kept
        return Point(x, y, Kx, swept.back[0], self._slope(x))

    def _halpern(self, w: Point, image: Point, anchor: Point, k: int) -> Point:
        share = (k + 1) / (k + 2)
        x, y, Kx, Ky = (
            _anchored(*vectors, share, self.relaxation)
            for vectors in zip(w[:4], image[:4], anchor[:4], strict=True)
        )
        if w.slope is None or w.slope is image.slope:
            return Point(x, y, Kx, Ky, w.slope)
        if not self.linear_slope:
            return Point(x, y, Kx, Ky, self._slope(x))
        return Point(x, y, Kx, Ky, _anchored(w.slope, image.slope, anchor.slope, share, 2.0))

    def _restart(self, state: State, at: Point) -> State:
        steps = self._steps(state.weight, state.norm, state.stiffness)
        return replace(state, point=at, anchor=at, image=at, steps=steps, epoch=Epoch())

    def _steps(self, weight: Weight, size: float, stiffness: float) -> Steps:
        eta, omega, scaling = _SAFETY / size, weight.value, self.scaling
        tau = 1 / ((omega / eta) / scaling.columns**2 + stiffness * self.curvature)
        return Steps(tau, (eta * omega) * scaling.rows**2)

    def _fixed_point_error(self, state: State, w: Point) -> tuple[float, float]:
        """‖T(w) − w‖ in the norm in which T is firmly nonexpansive, and a lower bound on ‖K‖."""
        image, (tau, sigma), scaling = state.image, state.steps, self.scaling
        dx = image.x - w.x
        squares = _square(dx, tau) + _square(image.y - w.y, sigma)
        coupling = dot(dx, image.Ky - w.Ky)
        bending = 0.0 if w.slope is image.slope else dot(dx, image.slope - w.slope)
        x_moved = _distance(image.x, w.x, scaling.columns, 1e-9)
        y_moved = _distance(image.y, w.y, scaling.rows, 1e-9)
        if not math.isfinite(squares):
            raise NumericalError
        gain = abs(coupling) / (x_moved * y_moved) if x_moved * y_moved else 0.0
        return math.sqrt(max(squares - 2 * coupling - bending, 0.0)), gain

    def _excess_curvature(self, state: State, w: Point) -> float:
        """The curvature of s along the step, over the curvature that τ allows for."""
        image, allowed = state.image, state.stiffness * self.curvature
        dx, change = image.x - w.x, image.slope - w.slope
        if not math.isfinite(norm(change)):
            return math.inf
        if norm(dx) <= 1e-10 * norm(w.x):
            return 0.0
        return ratio(dot(dx, change), dot(dx, allowed * dx))

    def _steered(self, state: State) -> Weight:
        image, anchor, scaling = state.image, state.anchor, self.scaling
        x_moved = _distance(image.x, anchor.x, scaling.columns, _NOISE)
        y_moved = _distance(image.y, anchor.y, scaling.rows, _NOISE)
        return state.weight.steered(x_moved, y_moved)

    def _error(self, state: State, w: Point) -> float:
        """The residuals of the optimality conditions at T(w), which the step itself gives."""
        image, (tau, sigma), scaling = state.image, state.steps, self.scaling
        primal = (w.y - image.y) / sigma + (image.Kx - w.Kx)
        dual = (w.x - image.x) / tau + (image.Ky - w.Ky)
        if w.slope is not image.slope:
            dual = dual + (image.slope - w.slope)
        x_size, y_size = norm(image.x / scaling.columns), norm(image.y / scaling.rows)
        omega = state.weight.first
        return max(
            ratio(norm(scaling.rows * primal), state.norm * (x_size or y_size / omega)),
            ratio(norm(scaling.columns * dual), state.norm * (y_size or x_size * omega)),
        )

    def report(self, state: State) -> Report:
        problem, image = self.problem, state.image
        objective = metric.cost(problem.f, image.x) + metric.cost(problem.h, image.Kx)
        if problem.smooth is not None:
            objective += problem.smooth._value(self._image_under_B(image.x))
        estimate = math.inf if state.source is None else state.error
        return Report(objective, estimate, merit=state.error)

    def certify(self, state: State) -> Certificate:
        image, source = state.image, state.source
        certificate = self.problem.certify(image.x, image.y)
        if source is None or not state.drifting:
            return certificate
        if certificate.error <= self.problem.session.options.tol:
            return certificate
        ray = self.problem.certify_ray(image.x - source.x, image.y - source.y, image.x)
        return ray or certificate

    def _lift(self, x: Vector, y: Vector) -> Point:
        K, y = self.problem.K, astype(y, x.dtype)
        swept = K._sweep(_keep_image, [x], y)
        return Point(x, y, swept.kept[0], swept.back[0], self._slope(x))

    def _image_under_B(self, x: Vector) -> Vector:
        return x if self.problem.B is None else self.problem.B._forward(x)

    def _slope(self, x: Vector) -> Vector:
        smooth, B = self.problem.smooth, self.problem.B
        if smooth is None:
            return None
        if B is None:
            return smooth._grad(x)
        return B._sweep(_gradient_of_rows, [x], smooth, separable=smooth.separable).back[0]

    def _equilibrate(self) -> Scaling:
        problem = self.problem
        return equilibrate(problem.f, problem.K, problem.h, problem.session)

    def _magnitude(self) -> float:
        """The size of the equilibrated x that the data suggest, or 0."""
        problem, scaling = self.problem, self.scaling
        like_x, like_y = (astype(v, problem.x0.dtype) for v in (scaling.columns, scaling.rows))
        size = norm(metric.centre(problem.h, like_y) * scaling.rows) / scaling.norm
        size += norm(metric.centre(problem.f, like_x) / scaling.columns)
        return size or norm(problem.x0 / scaling.columns)

    def _curvature(self) -> Any:
        """Per coordinate, so that diag(curvature) is at least the smooth term's Hessian."""
        if self.problem.smooth is None:
            return 0.0
        x, columns = self.problem.x0, self.scaling.columns
        slope, probe = self._slope(x), astype(random_like(x), x.dtype)
        reach = self._magnitude() or 1.0
        if self.linear_slope:  # Any reach is exact, so take one that rounding cannot swamp.
            reach *= 1e8
        else:
            reach *= 1e-5

        def hessian(v: Vector) -> Vector:
            return columns * (self._slope(combine(1.0, x, reach, columns * v)) - slope) / reach

        largest = sum(largest_eigenvalue(hessian, probe, self.problem.session, 0.01))
        if not (largest > 0 or self.linear_slope):  # It is flat here. Backtracking will raise this.
            largest = 1e-6 * (norm(columns * slope) or 1.0) / reach
        return 1.01 * max(largest, 0.0) / columns**2

    def _first_weight(self) -> float:
        """The ratio of the sizes of y and x that the data suggest, as ‖c‖/‖b‖ is for an LP."""
        problem, (rows, columns, size) = self.problem, vars(self.scaling).values()
        x_size, pull = self._magnitude(), 0.0
        if problem.smooth is not None:
            pull = norm(columns * self._slope(0 * problem.x0))
            stiffness = dot(self.curvature, columns**2) / len(columns)
            x_size = x_size or (pull / stiffness if stiffness else 0.0)
            pull = pull or stiffness * x_size
        x_size, dtype = x_size or 1.0, problem.x0.dtype
        x = astype(columns * (x_size / math.sqrt(len(columns))), dtype)
        Kx = astype(size * x_size / math.sqrt(len(rows)) / rows, dtype)
        y_size = (pull + norm(metric.typical_slope(problem.f, x) * columns)) / size
        y_size += norm(metric.typical_slope(problem.h, Kx) / rows)
        return (y_size or 1.0) / x_size


@mapped
def _descend(x: Vector, tau: Vector, Ky: Vector, slope: Vector) -> Vector:
    return x - tau * (Ky if slope is None else Ky + slope)


def _ascend(images: Sequence[Vector], h: Function, y: Vector, Kx: Vector, sigma: Vector) -> Swept:
    """y⁺, by Moreau's identity, from images[0] = Kx⁺."""
    v = y / sigma + combine(2.0, images[0], -1.0, Kx)
    y = sigma * (v - metric.prox(h, v, 1 / sigma))
    return Swept(back=(y,), kept=(y, images[0]))


def _keep_image(images: Sequence[Vector], y: Vector) -> Swept:
    return Swept(back=(y,), kept=(images[0],))


def _gradient_of_rows(images: Sequence[Vector], smooth: Function) -> Swept:
    return Swept(back=(smooth._grad(images[0]),))


@mapped
def _anchored(w: Vector, image: Vector, anchor: Vector, share: float, relaxation: float) -> Vector:
    return combine(share, combine(relaxation, image, 1 - relaxation, w), 1 - share, anchor)


@summed
def _square(move: Vector, steps: Vector) -> float:
    return dot(move, move / steps)


def _distance(new: Vector, old: Vector, scale: Vector, noise: float) -> float:
    """‖(new − old)/scale‖, or 0 if that is below the fraction `noise` of the vector."""
    moved, size = norm((new - old) / scale), norm(new / scale)
    return moved if moved > noise * size else 0.0
