"""The choice between PDHG and the smoothed dual, for a program."""

from typing import Any

from bigconic import _checks
from bigconic._models.statement import Statement
from bigconic._solvers.options import Options
from bigconic._solvers.program_driver import ProgramResult


def solve_statement(
    statement: Statement, x0: Any, z0: Any, mu: float | None, method: str, options: Options
) -> ProgramResult:
    _checks.one_of(method, "method", ("auto", "pdhg"))
    return statement.solve(x0, z0, options)
