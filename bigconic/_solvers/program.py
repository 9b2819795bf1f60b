"""A linear, quadratic or conic program on an engine, and the proofs of its three verdicts."""

import math
from dataclasses import dataclass

import numpy as np

from bigconic._engine.vectors import Vector, dot, mapped, max_abs, norm, summed, zeros_like
from bigconic._functions.base import Function
from bigconic._solvers.composite import ratio
from bigconic._solvers.equilibration import Scaling
from bigconic._solvers.method import Certificate
from bigconic._solvers.region import Region
from bigconic._solvers.result import Status
from bigconic._solvers.session import Session
from bigconic.ops._base import Operator

RAY_TOLERANCE = 1e-7  # A ray rules out all points up to the current one's size, divided by this.
_FAR = 1e6  # A bound that is this many times the size of x takes no multiplier.


@dataclass(frozen=True, eq=False)
class Objective(Function):
    """½xᵀPx + cᵀx + constant."""

    c: Vector
    P: Operator | None = None
    constant: float = 0.0

    quadratic = True

    def _grad(self, x: Vector) -> Vector:
        return self.c if self.P is None else self.c + self.P._forward(x)

    def value(self, x: Vector, gradient: Vector) -> float:
        """Without the constant."""
        return dot(x, self.c) if self.P is None else (dot(x, self.c) + dot(x, gradient)) / 2


@dataclass(frozen=True, eq=False)
class ConeProgram:
    """Minimise the objective over x in `variables` with Ax in `rows`."""

    objective: Objective
    variables: Region
    A: Operator
    rows: Region
    x0: Vector
    y0: Vector
    session: Session


@dataclass(frozen=True)
class ProgramCertificate(Certificate):
    reduced_costs: Vector | None = None
    ray: Vector | None = None


class Judge:
    """Measures points and rays twice, and goes by the worse figure.

    Once is in the user's units, with the customary 1 + ‖b‖ and 1 + ‖c‖. Those would overlook a row
    or a cost of tiny scale, so once more is after equilibration, against the data's own sizes.
    """

    def __init__(self, program: ConeProgram, scaling: Scaling) -> None:
        self.program, self.scaling = program, scaling
        b, c = program.rows.magnitudes(), program.objective.c
        scaled_b, scaled_c = b * scaling.rows, c * scaling.columns
        scaled_bounds = program.variables.magnitudes() / scaling.columns
        self.b_norm, self.c_norm = norm(b), norm(c)
        self.scaled_b_norm, self.scaled_c_norm = norm(scaled_b), norm(scaled_c)
        self.scaled_bounds_norm = norm(scaled_bounds)
        self.typical_x = _typical(scaled_b) or _typical(scaled_bounds)
        self.typical_cost = _typical(scaled_c)
        self.is_feasibility = program.objective.P is None and self.c_norm == 0

    def point(
        self, x: Vector, y: Vector, Ax: Vector, Ay: Vector, gradient: Vector
    ) -> ProgramCertificate:
        """How far from optimal x is, which is in its region, as y is in the dual of the rows'."""
        program, rows, columns = self.program, self.scaling.rows, self.scaling.columns
        objective, variables = program.objective, program.variables
        if self.is_feasibility:
            y, Ay = zeros_like(y), zeros_like(Ay)
        violation = Ax - program.rows._prox(Ax)
        wanted = -(gradient + Ay)
        reach = _FAR * (norm(x / columns) + self.typical_x)
        allowed = _without_far_bounds(
            variables._project_dual(wanted), variables.lower, variables.upper, columns, reach
        )
        excess = wanted - allowed

        primal_value = objective.value(x, gradient)
        bending = 0.0 if objective.P is None else norm(columns * (gradient - objective.c))
        dual_value = primal_value - dot(x, gradient)
        dual_value -= program.rows.support(y) + variables.support(allowed)
        # Each residual shifts its value by about its product with the other side's point.
        shifts = abs(dot(y, violation)), abs(dot(x, excess))
        difference = max(abs(primal_value - dual_value), *shifts)
        size = min(
            abs(primal_value + constant) + abs(dual_value + constant)
            for constant in (0.0, objective.constant)
        )
        floor = min(1.0, self.typical_x * self.typical_cost or 1.0)

        x_size = (self.typical_x or 1.0) + min(self.scaled_b_norm, norm(rows * Ax))
        cost_size = (self.typical_cost or floor) + bending
        cost_size += min(self.scaled_c_norm, norm(columns * Ay))
        residuals = {
            "primal": max(
                ratio(norm(violation), 1 + self.b_norm), ratio(norm(rows * violation), x_size)
            ),
            "dual": max(
                ratio(norm(excess), 1 + self.c_norm), ratio(norm(columns * excess), cost_size)
            ),
        }
        value, gap = primal_value + objective.constant, ratio(difference, floor + size)
        return ProgramCertificate(x, value, gap, residuals, -y, reduced_costs=-allowed)

    def infeasibility(self, x: Vector, direction: Vector) -> ProgramCertificate | None:
        """Farkas's proof from a direction of y, if it is one. `x` is the current point."""
        program, rows, columns = self.program, self.scaling.rows, self.scaling.columns
        y = program.rows._project_dual(direction)
        if max_abs(y) == 0:
            return None
        wanted = -program.A._adjoint(y)
        allowed = program.variables._project_dual(wanted)
        excess = wanted - allowed
        # Every feasible point has ⟨excess, x⟩ ≥ margin.
        margin = -(program.rows.support(y) + program.variables.support(allowed))
        size = self.typical_x + norm(x / columns)
        proved = (
            margin > 1e-12 * size * norm(y / rows)  # Otherwise it may be rounding.
            and margin * RAY_TOLERANCE >= norm(columns * excess) * size
            and margin * RAY_TOLERANCE >= max_abs(excess) * min(1.0, self.b_norm)
        )
        if not proved:
            return None
        dual, reduced = y / -margin, allowed / -margin
        return ProgramCertificate(
            x, math.inf, math.inf, {}, dual, verdict=Status.infeasible, reduced_costs=reduced
        )

    def descent_ray(self, y: Vector, direction: Vector) -> Vector | None:
        """A direction of x along which the objective falls by 1 a unit for ever, if this is one."""
        program, rows, columns = self.program, self.scaling.rows, self.scaling.columns
        ray = program.variables.recede(direction)
        fall, length = -dot(program.objective.c, ray), norm(ray / columns)
        size = self.typical_cost + norm(y / rows)
        if not fall > 1e-12 * size * length:
            return None
        image = program.A._forward(ray)
        violation = image - program.rows.recede(image)
        proved = fall * RAY_TOLERANCE >= norm(
            rows * violation
        ) * size and fall * RAY_TOLERANCE >= max_abs(violation) * min(1.0, self.c_norm)
        if proved and (P := program.objective.P) is not None:
            proved = _is_flat(P, ray)
        return ray / fall if proved else None


def _is_flat(P: Operator, ray: Vector) -> bool:
    """Whether P·ray = 0 after a tiny relative change to each entry of P."""
    bent = P._forward(ray)
    ones = 0 * ray + 1
    norms = P._norms(1, ones, abs(ray))
    size = norm(P._forward(abs(ray)) if norms is None else norms[0])
    return norm(bent) <= RAY_TOLERANCE * size


@mapped
def _without_far_bounds(
    multipliers: Vector, lower: Vector, upper: Vector, columns: Vector, reach: float
) -> Vector:
    """A bound such as 1e20 would turn the rounding in its multiplier into a large gap."""
    bounds = np.abs(np.where(multipliers > 0, upper, lower))
    return np.where((bounds > reach * columns) & (bounds < np.inf), 0.0, multipliers)


@summed
def _logarithms(values: Vector) -> tuple[float, float]:
    present = np.abs(values[values != 0])
    return float(np.log(present).sum()), len(present)


def _typical(values: Vector) -> float:
    """The geometric mean of the nonzero magnitudes, which a few huge ones hardly move; or 0."""
    total, count = _logarithms(values)
    return math.exp(total / count) if count > 0 else 0.0
