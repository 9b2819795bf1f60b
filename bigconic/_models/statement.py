"""A linear, quadratic or conic program as checked arguments, and its way onto an engine."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from bigconic import _checks
from bigconic._engine.vectors import Vector, any_true, is_lazy
from bigconic._functions.base import Parameter, parameter
from bigconic._models.terms import check_length
from bigconic._solvers.options import Options
from bigconic._solvers.pdhg import VECTOR_COUNTS
from bigconic._solvers.program import ConeProgram, Objective
from bigconic._solvers.program_driver import ProgramResult, solve_program
from bigconic._solvers.region import Region
from bigconic._solvers.session import Session
from bigconic.cones import Cone
from bigconic.ops._base import Operator
from bigconic.ops._coercion import coerce

_PROGRAM_VECTORS = 6  # On each side, beyond the method's: bounds, costs and the test's own.


@dataclass(frozen=True, eq=False)
class Limits:
    """lower ≤ v ≤ upper, and v + offset ∈ cone. With no bounds, the cone may have linear parts."""

    lower: Parameter = None
    upper: Parameter = None
    cone: Cone | None = None
    offset: Parameter = None

    def region(self, session: Session, size: int) -> Region:
        if self.lower is None:
            assert self.cone is not None
            return Region.of_cone(self.cone, _placed(self.offset, size, session, "b"))
        lower, upper = (
            _placed(bound, size, session, "a bound", finite=False)
            for bound in (self.lower, self.upper)
        )
        if any_true((lower == math.inf) | (upper == -math.inf)):
            raise ValueError("a lower bound is +∞, or an upper bound −∞; no number meets it")
        offset = None if self.offset is None else _placed(self.offset, size, session, "b")
        return Region(lower, upper, self.cone, offset)


FREE = Limits(-math.inf, math.inf)


@dataclass(frozen=True, eq=False, kw_only=True)
class Statement:
    """Minimise ½xᵀPx + cᵀx + constant within the limits of x and of Ax. A may be None."""

    model: str
    size: int
    c: Parameter
    P: Operator | None = None
    constant: float = 0.0
    variables: Limits = FREE
    A: Operator | None
    rows: Limits

    def solve(self, x0: Any, z0: Any, options: Options) -> ProgramResult:
        n, m = self.size, 0 if self.A is None else self.A.shape[0]
        x0 = 0.0 if x0 is None else real_vector(x0, n, "x0", "there is one per variable")
        z0 = 0.0 if z0 is None else real_vector(z0, m, "z0", "there is one per row")
        # The engines hold no empty matrix, so a row without entries or bounds stands in for none.
        A, rows = (self.A, self.rows) if self.A else (coerce(sp.csr_array((1, n)), "A"), FREE)
        counts = [count + _PROGRAM_VECTORS for count in VECTOR_COUNTS]
        vectors = list(zip(A.shape[::-1], counts, strict=True))
        operators = [A] if self.P is None else [A, self.P]
        with Session(options, self._identity(), operators, vectors, pin=False) as session:
            P = None if self.P is None else session.operator(self.P)._parts[0]  # Not counted.
            program = ConeProgram(
                objective=Objective(_placed(self.c, n, session, "the cost"), P, self.constant),
                variables=self.variables.region(session, n),
                A=session.operator(A),
                rows=rows.region(session, A.shape[0]),
                x0=_placed(x0, n, session, "x0"),
                y0=-_placed(z0 if m else 0.0, A.shape[0], session, "z0"),
                session=session,
            )
            result = solve_program(program)
        return result if m or result.dual is None else dataclasses.replace(result, dual=np.zeros(0))

    def _identity(self) -> dict[str, Any]:
        identity = dict(vars(self))
        for name in ("variables", "rows"):
            limits = identity[name]
            runs = limits.cone and limits.cone._runs
            cone = runs and [runs.firsts["kind"], runs.firsts["size"], runs.firsts["parameter"]]
            identity[name] = vars(limits) | {"cone": cone}
        return identity


def _placed(
    values: Parameter, size: int, session: Session, name: str, finite: bool = True
) -> Vector:
    if not np.ndim(values):
        return session.zeros(size) + values
    placed = session.space((size,)).place(values, name)
    return parameter(placed, name, finite=finite) if is_lazy(values) else placed


def real_vector(values: Any, size: int, name: str, reason: str, finite: bool = True) -> Parameter:
    """Check a vector of `size` real numbers, or one number for all of them."""
    values = parameter(values, name, finite=finite)
    if np.ndim(values):
        check_length(values, (size,), name, f"{reason}, so it must have")
    return values


def real_matrix(A: Any, name: str, columns: int | None) -> Operator | None:
    """Check a matrix with so many columns. None stands for one without rows."""
    if (
        A is None
        or (isinstance(A, list | tuple) and not A)
        or getattr(A, "shape", (1,))[:1] == (0,)
    ):
        return None
    operator = coerce(A, name)
    if _checks.working_dtype(operator.dtype).kind == "c":
        raise TypeError(f"{name} must be real, not complex")
    if columns not in (None, operator.shape[1]):
        raise ValueError(
            f"{name} has {operator.shape[1]} columns, but there are {columns} variables"
        )
    return operator


def quadratic_matrix(P: Any, size: int) -> Operator | None:
    """Check the shape of P. The solver checks that it is symmetric and not indefinite."""
    operator = real_matrix(P, "P", size)
    if operator is not None and operator.shape[0] != size:
        raise ValueError(f"P must be square, but it has shape {operator.shape}")
    return None if getattr(operator, "nnz", 1) == 0 else operator
