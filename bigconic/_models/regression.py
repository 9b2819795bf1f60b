"""The lasso and non-negative least squares."""

from typing import Any, Unpack

from bigconic import _checks
from bigconic._engine.vectors import max_abs
from bigconic._models.terms import Term, right_hand_side
from bigconic._models.tfocs import solve_composite
from bigconic._solvers.options import Options, SolveOptions
from bigconic._solvers.result import Result
from bigconic._solvers.session import Session
from bigconic._solvers.variants import VARIANTS
from bigconic.ops._coercion import coerce
from bigconic.prox import L1, NonNegative
from bigconic.smooth import SquaredError


def lasso(
    A: Any,
    b: Any,
    lam: float,
    *,
    x0: Any = None,
    method: str = "auto",
    **options: Unpack[SolveOptions],
) -> Result:
    """Minimise ½‖Ax − b‖² + lam·‖x‖₁."""
    lam = _checks.non_negative(lam, "lam")
    return _least_squares(A, b, L1(lam), x0, method, options, {"model": "lasso", "lam": lam})


def nnls(
    A: Any, b: Any, *, x0: Any = None, method: str = "auto", **options: Unpack[SolveOptions]
) -> Result:
    """Minimise ½‖Ax − b‖² subject to x ≥ 0."""
    return _least_squares(A, b, NonNegative(), x0, method, options, {"model": "nnls"})


def lam_max(A: Any, b: Any, *, memory: Any = None, client: Any = None) -> float:
    """‖Aᴴb‖∞: the smallest lam at which the lasso's solution is 0."""
    options = Options.parse({"memory": memory, "client": client})
    A = coerce(A, "A")
    b = right_hand_side(b, A)
    with Session(options, {}, [A], [(length, 2) for length in A.shape], pin=False) as session:
        return float(max_abs(session.operator(A)._adjoint(session.vector(b, A.output_shape, "b"))))


def _least_squares(
    A: Any, b: Any, h: Any, x0: Any, method: str, options: Any, problem: Any
) -> Result:
    settings = Options.parse(options)
    method = _checks.one_of(method, "method", ["auto", *VARIANTS])
    A = coerce(A, "A")
    b = right_hand_side(b, A)
    loss, penalty = Term.of(SquaredError(b), A, name="A"), Term.of(h, name="the penalty")
    method = "AT" if method == "auto" else method
    return solve_composite([loss], penalty, x0, method, settings, problem | {"A": A, "b": b})
