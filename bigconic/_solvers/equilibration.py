"""Diagonal scalings that balance a matrix. They enter the step sizes; the matrix is untouched."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from bigconic._engine.matrix import Swept
from bigconic._engine.vectors import (
    Vector,
    astype,
    combine,
    dot,
    full_like,
    join,
    mapped,
    max_abs,
    norm,
    random_like,
)
from bigconic._functions.base import Function
from bigconic._solvers.metric import pool
from bigconic._solvers.session import Counted, Session
from bigconic.ops._base import Norms, Operator
from bigconic.ops._stack import Stacked

RUIZ_ROUNDS = 10
_MOST_LANCZOS_STEPS = 60


@dataclass(frozen=True, eq=False)
class Scaling:
    """diag(rows) K diag(columns) is balanced, and `norm` estimates its largest singular value."""

    rows: Vector
    columns: Vector
    norm: float


def equilibrate(
    f: Function, K: Operator, h: Function, session: Session, start: Norms | None = None
) -> Scaling:
    """Ruiz's rounds in the ∞-norm, then one of Pock and Chambolle in the 1-norm.

    The columns that f couples get one scale, and so do the rows that h couples.
    """
    rows, columns = start or (session.zeros(length) + 1 for length in K.shape)
    remaining = RUIZ_ROUNDS
    while remaining >= 0 and not session.out_of_time:
        norms = K._norms(np.inf if remaining else 1, rows, columns)
        if norms is None:
            rows = 1 / pool(h, _block_norms(K, rows, columns, session))
            break
        row_norms, column_norms = pool(h, norms[0]), pool(f, norms[1])
        rows, columns = _balanced(rows, row_norms), _balanced(columns, column_norms)
        remaining -= 1
        if max(max_abs(_imbalance(row_norms)), max_abs(_imbalance(column_norms))) < 1e-3:
            remaining = min(remaining, 0)
    return Scaling(rows, columns, scaled_norm(K, rows, columns, session) or 1.0)


@mapped
def _balanced(scale: Vector, norms: Vector) -> Vector:
    return scale / np.sqrt(np.where(norms > 0, norms, 1.0))


@mapped
def _imbalance(norms: Vector) -> Vector:
    return np.where(norms > 0, norms - 1, 0.0)


def _block_norms(K: Operator, rows: Vector, columns: Vector, session: Session) -> Vector:
    """For each row, the norm of its block in a stack of operators."""
    stack = K.inner if isinstance(K, Counted) else K
    if not isinstance(stack, Stacked):
        return rows
    norms = []
    for block in stack._parts:
        ones = session.zeros(block.shape[0]) + 1
        size = scaled_norm(Counted(block, session), ones, columns, session, accuracy=0.1)
        norms.append(full_like(ones, size or 1.0))
    return join(norms)


def _weigh_rows(images: Sequence[Vector], rows: Vector) -> Swept:
    return Swept(back=(rows * (rows * images[0]),))


def scaled_norm(
    K: Operator, rows: Vector, columns: Vector, session: Session, accuracy: float = 2e-3
) -> float:
    """‖diag(rows) K diag(columns)‖₂, at one pass a step."""

    def gram(v: Vector) -> Vector:
        return columns * K._sweep(_weigh_rows, [columns * v], rows).back[0]

    start = astype(random_like(columns), K.dtype)
    return math.sqrt(sum(largest_eigenvalue(gram, start, session, accuracy)))


def largest_eigenvalue(
    apply: Callable[[Vector], Vector], start: Vector, session: Session, accuracy: float
) -> tuple[float, float]:
    """Of a symmetric map, by Lanczos's method: a lower bound, and its likely error."""
    diagonal: list[float] = []
    beside: list[float] = []
    previous = v = start / norm(start)
    value = length = 0.0
    while True:
        w = combine(1.0, apply(v), -length, previous)
        diagonal.append(float(dot(w, v)))
        w = combine(1.0, w, -diagonal[-1], v)
        length = norm(w)
        if not math.isfinite(length):
            raise ValueError(
                "a product with the matrix is not finite; check or rescale its entries"
            )
        values, vectors = scipy.linalg.eigh_tridiagonal(diagonal, beside)
        growth, value = values[-1] - value, values[-1]
        # Where the top of the spectrum is dense, the error falls as 1/k² and the residual lags.
        error = min(
            length * abs(vectors[-1, -1]), abs(growth) * len(diagonal) if beside else np.inf
        )
        settled = error <= accuracy * abs(value) and len(diagonal) > 3
        exhausted = length <= 1e-10 * np.abs(values).max()
        if settled or exhausted or len(diagonal) == _MOST_LANCZOS_STEPS or session.out_of_time:
            return float(value), float(error)
        beside.append(length)
        previous, v = v, w / length
