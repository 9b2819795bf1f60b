"""What every solve returns."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from bigconic._engine.vectors import Array


class Status(StrEnum):
    """How a solve ended. The first three are proved by a certificate."""

    optimal = "optimal"
    infeasible = "infeasible"
    unbounded = "unbounded"
    iteration_limit = "iteration_limit"
    time_limit = "time_limit"
    stalled = "stalled"
    interrupted = "interrupted"
    numerical_error = "numerical_error"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The answer of a solve, its certificate and its cost, all in the user's units.

    Attributes
    ----------
    x : array
        The solution, or the best point found. A Dask array if the vectors were chunked.
    dual : array or None
        The dual point behind `gap`, or the certificate of infeasibility.
    intercept : float
        The fitted intercept, or 0.
    status : Status
        `optimal` only if `gap` and all `residuals`, computed at `x`, are within `tol`.
    objective : float
        The objective at `x`.
    gap : float
        The relative duality gap. If a conjugate is unknown, the relative optimality residual.
    residuals : dict of str to float
        The relative residuals that were tested beside the gap.
    method : str
        The algorithm that ran.
    iterations, products, passes : int
        Products with A and its adjoint, and full reads of the matrix, include set-up.
    seconds : float
    history : dict of str to array
        One entry an iteration, under "objective", "products", "passes", "seconds" and more.
    """

    x: Any
    dual: Any = None
    intercept: float = 0.0
    status: Status
    objective: float
    gap: float
    residuals: dict[str, float] = field(default_factory=dict)
    method: str
    iterations: int
    products: int
    passes: int
    seconds: float
    history: dict[str, Array] = field(default_factory=dict)

    def __repr__(self) -> str:
        residuals = "".join(f", {name} residual {r:.1e}" for name, r in self.residuals.items())
        return (
            f"<Result {self.status}: objective {self.objective:.10g}, gap {self.gap:.1e}"
            f"{residuals}; {self.method}, {self.iterations:,} iterations, "
            f"{self.passes:,} passes, {self.seconds:.3g} s>"
        )
