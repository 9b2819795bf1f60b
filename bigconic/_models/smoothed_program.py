"""Programs by the smoothed dual, as TFOCS solves its LP, SDP and LMI, and the choice of method."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from bigconic import _checks, smooth
from bigconic._functions.base import Function
from bigconic._functions.tilted import Tilted
from bigconic._models.statement import FREE, Statement, real_vector
from bigconic._models.terms import Term
from bigconic._models.tfocs_scd import solve_smoothed
from bigconic._solvers.options import Options
from bigconic._solvers.program_driver import ProgramResult
from bigconic._solvers.variants import VARIANTS
from bigconic.ops._coercion import coerce

METHODS = ("auto", "pdhg", *VARIANTS)


def solve_statement(
    statement: Statement, x0: Any, z0: Any, mu: float | None, method: str, options: Options
) -> ProgramResult:
    method = _checks.one_of(method, "method", METHODS)
    if mu is None and method in ("auto", "pdhg"):
        return statement.solve(x0, z0, options)
    mu = None if mu is None else _checks.positive(mu, "mu")
    if method == "pdhg":
        raise ValueError('mu asks for the smoothed dual, so method cannot be "pdhg"; leave one out')
    return _smoothed(statement, x0, z0, mu, "AT" if method == "auto" else method, options)


def _smoothed(
    statement: Statement, x0: Any, z0: Any, mu: float | None, method: str, options: Options
) -> ProgramResult:
    (A, rows), n, m = statement.constraint(), statement.size, statement.height
    terms = [Term(rows, A, None, "the constraints")]
    if z0 is not None:
        z0 = [np.broadcast_to(real_vector(z0, m, "z0", "there is one per row"), A.shape[0])]
    if statement.P is None:
        objective: Function = Tilted(statement.variables, statement.c)
    else:
        objective = smooth.Quadratic(statement.P, statement.c)
        if statement.variables is not FREE:
            identity = coerce(sp.eye_array(n, format="csr"), "the identity")
            terms.append(Term(statement.variables, identity, None, "the bounds"))
            z0 = z0 and [*z0, np.zeros(n)]
    first = Term(objective, None, None, "the objective")
    result = solve_smoothed(first, terms, mu, x0, options, statement.identity(), method, z0=z0)
    objectives = result.history["objective"] + statement.constant
    result = replace(
        result,
        objective=result.objective + statement.constant,
        dual=None if result.dual is None else result.dual[:m],
        history=result.history | {"objective": objectives},
    )
    return ProgramResult(**vars(result))
