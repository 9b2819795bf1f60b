"""Clarabel's answers, and data to ask it about."""

import cvxpy as cp
import numpy as np
import pytest


def random(rng, shape, dtype=float):
    return rng.normal(size=shape) + (1j * rng.normal(size=shape) if dtype is complex else 0)


def agrees(result, x, objective, constraints=(), tol=1e-5):
    """The result is optimal, and its point is feasible and as good as Clarabel's."""
    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    best = problem.solve(solver="CLARABEL", canon_backend="SCIPY")
    assert result.status == "optimal"
    assert result.x.shape == x.shape
    x.value = result.x
    assert objective.value == pytest.approx(best, rel=tol)
    assert result.objective == pytest.approx(objective.value, rel=1e-9)
    assert all(np.max(constraint.violation()) < 10 * tol for constraint in constraints)
