"""The catalogue inside the solvers, against Clarabel."""

import warnings

import cvxpy as cp
import numpy as np
import pytest

import bigconic as bc
from bigconic import prox, smooth
from tests.functions.table import TABLE, Draw, flat, parts

FUNCTIONS = [row for row in TABLE if not row.name.startswith("cone")]


def having(trait):
    rows = [row for row in FUNCTIONS if getattr(row.build(Draw(0, row.shape, False))[0], trait)]
    return pytest.mark.parametrize("row", rows, ids=lambda row: row.name)


def clarabel(value, constraints=()):
    problem = cp.Problem(cp.Minimize(value), list(constraints))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem.solve(solver="CLARABEL", canon_backend="SCIPY")
    return problem.solution.opt_val


def assert_optimal(result, optimum, tol=1e-5):
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=tol, abs=tol)


def least_squares(row, seed):
    d = Draw(seed, row.shape, row.takes_complex and seed % 2)
    f, model = row.build(d)
    A, b = d.point((d.size + 4, d.size)), 3 * d.point(d.size + 4)
    return d, f, model, A, b, cp.Variable(row.shape, complex=bool(d.is_complex))


@having("has_prox")
def test_as_the_penalty_of_tfocs(row):
    _, f, model, A, b, u = least_squares(row, 1)
    x, result = bc.tfocs(smooth.SquaredError(b), A, f, np.zeros(row.shape), tol=1e-6)
    value, constraints = parts(model, u)
    assert_optimal(result, clarabel(cp.sum_squares(A @ flat(u) - b) / 2 + value, constraints))
    assert x.shape == row.shape
    assert f(x) + np.linalg.norm(A @ x.ravel() - b) ** 2 / 2 == pytest.approx(result.objective)


@having("has_gradient")
def test_as_the_smooth_term_of_tfocs(row):
    d, f, model, A, b, u = least_squares(row, 2)
    start = np.eye(3) if row.name == "negative_log_det" else np.ones(row.shape)
    low = 0.1 if row.name == "poisson" else None  # Its slope is finite at the edge of its domain.
    h = prox.L1(0.3) if low is None else prox.Box(low)
    _, result = bc.tfocs([f, smooth.SquaredError(b / 9)], [None, A / 3], h, start + 0 * d.point())
    value, constraints = parts(model, u)
    value += cp.sum_squares(A @ flat(u) / 3 - b / 9) / 2
    value += 0.3 * cp.sum(cp.abs(u)) if low is None else 0
    assert_optimal(result, clarabel(value, constraints + ([] if low is None else [u >= low])))


@having("has_prox")
def test_behind_a_matrix_in_minimize(row):
    d = Draw(4, row.shape, False)
    f, model = row.build(d)
    n = d.size + 5
    K, b, x = d.real((d.size, n)) / 3, d.real(n), cp.Variable(n)
    method = "pdhg" if f.has_gradient else "auto"
    result = bc.minimize(smooth.SquaredError(b), (f, shaped(K, row)), method=method)
    value, constraints = parts(model, cp.reshape(K @ x, row.shape, order="C"))
    assert_optimal(result, clarabel(cp.sum_squares(x - b) / 2 + value, constraints), 1e-4)


def shaped(K, row):
    return bc.ops.Reshape((len(K),), row.shape) @ bc.ops.as_operator(K)
