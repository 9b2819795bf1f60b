"""Tests and measures of any operator."""

import math
import warnings
from typing import Any

import numpy as np
import scipy.linalg

from bigconic import _checks
from bigconic._engine import vectors
from bigconic._engine.budget import default_memory, format_bytes
from bigconic._engine.vectors import Array
from bigconic._errors import ConvergenceWarning
from bigconic.ops._base import Operator
from bigconic.ops._coercion import coerce


def _random(rng: np.random.Generator, size: int, A: Operator) -> Array:
    return rng.standard_normal(size * A.dtype.itemsize // 8).view(A.dtype)


def check_adjoint(A: Any, *, trials: int = 5, tol: float = 1e-10, seed: int = 0) -> float:
    """Test ⟨Ax, y⟩ = ⟨x, Aᴴy⟩ on random vectors, and raise ValueError if it fails.

    Parameters
    ----------
    A : matrix or operator
    trials : int, default 5
    tol : float, default 1e-10
        The largest mismatch that passes, relative to the typical size of the two sides.
    seed : int, default 0

    Returns
    -------
    float
        The largest relative mismatch.
    """
    A, rng, worst = coerce(A, "A"), np.random.default_rng(seed), 0.0
    tol = _checks.non_negative(tol, "tol")
    for _ in range(_checks.count(trials, "trials", minimum=1)):
        x, y = _random(rng, A.shape[1], A), _random(rng, A.shape[0], A)
        image, back = A._forward(x), A._adjoint(y)
        left, right = np.vdot(y, image), np.vdot(back, x)
        # With entries of unit variance, ⟨Ax, y⟩ is about as large as ‖Ax‖.
        size = max(vectors.norm(image), vectors.norm(back))
        mismatch = 0.0 if left == right else float(abs(left - right) / size)
        if not mismatch <= tol:
            raise ValueError(
                f"the adjoint does not match: ⟨Ax, y⟩ = {left:.10g} but ⟨x, Aᴴy⟩ = {right:.10g}; "
                f"check its scaling, its conjugation and its boundaries"
            )
        worst = max(worst, mismatch)
    return worst


def norm(A: Any, *, tol: float = 1e-6, max_iter: int = 2000, seed: int = 0) -> float:
    """The largest singular value ‖A‖₂, approached from below by Lanczos bidiagonalisation.

    Parameters
    ----------
    A : matrix or operator
    tol : float, default 1e-6
        Stop when the last third of the steps has raised the estimate by less than this fraction.
    max_iter : int, default 2000
        Each step is a product with A and one with Aᴴ. At the limit, it warns.
    seed : int, default 0
    """
    A, tol = coerce(A, "A"), _checks.non_negative(tol, "tol")
    v, u = _random(np.random.default_rng(seed), A.shape[1], A), np.zeros(A.shape[0])
    v, beta, estimates, entries = v / vectors.norm(v), 0.0, [0.0], []
    for step in range(1, _checks.count(max_iter, "max_iter", minimum=1) + 1):
        u, alpha = _normalised(A._forward(v) - beta * u)
        v, beta = _normalised(A._adjoint(u) - alpha * v)
        entries += [alpha, beta]
        estimate = _largest_singular_value(np.array(entries))
        exhausted = min(alpha, beta) <= 1e-14 * estimate
        if exhausted or (step >= 6 and estimate - estimates[2 * step // 3] <= tol * estimate):
            return estimate
        estimates.append(estimate)
    message = f"the norm was still rising after {max_iter} steps; raise max_iter, or loosen tol"
    warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return estimate


def _normalised(v: Array) -> tuple[Array, float]:
    length = float(scipy.linalg.norm(v, check_finite=False))  # Its squares do not overflow.
    if not math.isfinite(length):
        raise _checks.not_finite("a product with A")
    return v / (length or 1.0), length


def _largest_singular_value(entries: Array) -> float:
    """Of the bidiagonal matrix whose two diagonals alternate in `entries`."""
    scale, last = entries.max() or 1.0, len(entries)
    (value,) = scipy.linalg.eigvalsh_tridiagonal(
        np.zeros(last + 1), entries / scale, select="i", select_range=(last, last)
    )
    return float(scale * value)


def to_dense(A: Any) -> Array:
    """The entries of an operator as a NumPy array, from one product per row or column.

    Parameters
    ----------
    A : matrix or operator
    """
    A = coerce(A, "A")
    (m, n), size = A.shape, math.prod(A.shape) * A.dtype.itemsize
    if size > default_memory():
        raise ValueError(f"as a dense matrix, A would take {format_bytes(size)}; keep the operator")
    if m < n:
        return to_dense(A.T).T
    dense = np.empty((m, n), A.dtype)
    for j in range(n):
        dense[:, j] = A._forward(np.eye(1, n, j)[0])
    return dense
