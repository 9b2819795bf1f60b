"""Dual ascent (Uzawa's method), with backtracking, for a strictly convex F.

x ← argmin F(x) + ⟨y, Kx⟩,    y ← prox of σh* at y + σKx.
"""

from dataclasses import replace

from bigconic._engine.vectors import dot
from bigconic._solvers.classical.constrained import Constrained, State
from bigconic._solvers.classical.newton import minimise
from bigconic._solvers.classical.penalties import Augmented, Spring
from bigconic._solvers.method import NumericalError

_MOST_TRIALS = 50


class DualAscent(Constrained):
    name = "dual-ascent"

    def first_weight(self) -> float:
        if self.F.quadratic and self.units.curvature == 0:
            raise ValueError(
                "method 'dual-ascent' cannot solve this problem, as its smooth terms are linear, "
                "not strictly convex; try 'multipliers', 'admm' or 'pdhg'"
            )
        return super().first_weight()

    def step(self, state: State) -> State:
        # The first step only brings x to the least point for y = 0.
        image, sigma = self.K._forward(state.x), state.weight
        for _ in range(_MOST_TRIALS):
            steps = sigma * self.units.rows**2
            z, y = Augmented(self.h, state.y, steps).split(image)
            y = y if state.iterations else state.y
            lagrangian = self.F.plus(Spring(state.x, 0.0, self.K._adjoint(y)), self.identity)
            point = minimise(lagrangian, lagrangian.at(state.x), reduction=1e-4)
            new_image, change = self.K._forward(point.x), y - state.y
            # The dual function's curvature along the step must be within 1/σ.
            if dot(change, image - new_image) <= dot(change, change / steps):
                following = self.advanced(state, point, new_image, z, y)
                return replace(following, weight=min(1.2 * sigma, 1e12 * self.first_weight()))
            if self.session.out_of_time:
                return state
            sigma /= 2
        raise NumericalError
