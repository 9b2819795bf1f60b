"""Small seeded problems, and answers to them that owe nothing to bigconic."""

import numpy as np
import scipy.sparse as sp


def regression(m=60, n=90, density=0.3, seed=0):
    """A sparse matrix with small whole entries, which every dtype holds exactly, and a target."""
    rng = np.random.default_rng(seed)
    A = sp.random_array((m, n), density=density, format="csr", rng=rng)
    A.data = rng.integers(1, 10, A.nnz) * rng.choice([-1.0, 1.0], A.nnz)
    truth = rng.standard_normal(n) * (rng.random(n) < 0.1)
    return A, A @ truth + 0.1 * rng.standard_normal(m)


def lam_at(A, b, ratio):
    return ratio * np.abs(A.T @ b).max()


def lasso_objective(A, b, lam, x):
    return np.sum((A @ x - b) ** 2) / 2 + lam * np.abs(x).sum()


def lasso_gap(A, b, lam, x):
    """An upper bound on the objective's relative error, by weak duality."""
    residual = b - A @ x
    u = residual * lam / max(lam, np.abs(A.T @ residual).max())
    primal = lasso_objective(A, b, lam, x)
    return (primal - (b @ u - u @ u / 2)) / primal


def clarabel(objective, constraints=()):
    import cvxpy as cp

    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    return problem.solve(solver="CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
