"""Singular values and eigenvalues of dense matrices: all of them, or only the largest."""

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from bigconic._engine.vectors import Array, random_like

Triplets = tuple[Array, Array, Array]

LARGE = 64  # From this many rows and columns, a part of the spectrum is cheaper than all of it.
_GRAM_RANGE = 1e-3  # XᴴX keeps ten digits of the singular values down to this share of the top.


def hermitian_part(X: Array) -> Array:
    return np.asarray((X + X.conj().T) / 2)


def singular_values(X: Array) -> Array:
    return np.linalg.svd(X, compute_uv=False)


def svd(X: Array) -> Triplets:
    try:
        return np.linalg.svd(X, full_matrices=False)
    except np.linalg.LinAlgError:  # Divide and conquer fails on rare matrices.
        U, s, Vh = scipy.linalg.svd(X, full_matrices=False, lapack_driver="gesvd")
        return U, s, Vh


def svd_above(X: Array, threshold: float) -> Triplets:
    """The singular triplets whose values exceed `threshold`, all of them, whatever their number."""
    if len(X) < X.shape[1]:
        V, s, Uh = svd_above(X.conj().T, threshold)
        return Uh.conj().T, s, V.conj().T
    if X.shape[1] >= LARGE and threshold > 0:
        gram = X.conj().T @ X
        if threshold**2 >= _GRAM_RANGE**2 * np.linalg.norm(gram):
            squares, V = scipy.linalg.eigh(
                gram, subset_by_value=(threshold**2, np.inf), overwrite_a=True, check_finite=False
            )
            s = np.sqrt(squares)
            return X @ V / s, s, V.conj().T
    U, s, Vh = svd(X)
    above = s > threshold
    return U[:, above], s[above], Vh[above]


def spectral_norm(X: Array) -> float:
    """By a direct method: an iterative one could miss the top, and so spoil a certificate."""
    gram = X.conj().T @ X if len(X) >= X.shape[1] else X @ X.conj().T
    return float(np.sqrt(max(np.linalg.eigvalsh(gram)[-1], 0.0)))


def top_eigenvector(H: Array | LinearOperator) -> Array:
    """A unit eigenvector of a Hermitian matrix's largest eigenvalue; by Lanczos if it is large."""
    n = H.shape[0]
    if n >= LARGE:
        try:
            start = random_like(np.empty(n)).astype(H.dtype)
            return np.asarray(eigsh(H, k=1, which="LA", v0=start, tol=1e-12)[1][:, 0])
        except ArpackError:  # As for the zero matrix.
            pass
    return np.linalg.eigh(H if isinstance(H, np.ndarray) else H @ np.eye(n))[1][:, -1]


def top_singular_vectors(X: Array) -> tuple[Array, Array]:
    """Unit u and v with the largest Re uᴴXv. For the zero matrix, one of them is 0."""
    if len(X) < X.shape[1]:
        return top_singular_vectors(X.conj().T)[::-1]
    Xh, n = X.conj().T, X.shape[1]
    gram = LinearOperator((n, n), lambda v: Xh @ (X @ v), dtype=X.dtype) if n >= LARGE else Xh @ X
    v = top_eigenvector(gram)
    u = X @ v
    return u / (np.linalg.norm(u) or 1.0), v
