"""Image-shaped variables and complex data go through every solver."""

import cvxpy as cp
import numpy as np
import pytest

import bigconic as bc
from bigconic import ops, prox, smooth
from tests.models.oracle import agrees, random

SHAPE = (3, 4)
pytestmark = pytest.mark.parametrize("dtype", [float, complex])


def problem(dtype, rows):
    rng = np.random.default_rng(0)
    M, b = random(rng, (rows, 12), dtype), random(rng, rows, dtype)
    x = cp.Variable(SHAPE, complex=dtype is complex)
    return ops.as_operator(M) @ ops.Reshape(SHAPE), b, x, M, M @ x.flatten("C") - b


@pytest.mark.parametrize("method", ["AT", "LLM", "N83", "N07", "TS", "GRA", "pdhg", "admm"])
def test_methods_with_a_prox(dtype, method):
    A, b, x, _, r = problem(dtype, 30)
    result = bc.minimize((smooth.SquaredError(b), A), prox.Nuclear(3.0), method=method)
    agrees(result, x, cp.sum_squares(r) / 2 + 3 * cp.normNuc(x))


@pytest.mark.parametrize("method", ["cg", "lbfgs", "newton", "sr1", "gradient"])
def test_methods_for_smooth_problems(dtype, method):
    A, b, x, _, r = problem(dtype, 30)
    agrees(bc.minimize((smooth.SquaredError(b), A), method=method), x, cp.sum_squares(r) / 2)


def test_regression(dtype):
    A, b, x, _, r = problem(dtype, 8)
    lasso = cp.sum_squares(r) / 2 + cp.sum(cp.abs(x))
    agrees(bc.lasso(A, b, 1.0), x, lasso)
    agrees(bc.lasso_path(A, b, [2.0, 1.0])[1], x, lasso)
    agrees(bc.tfocs(smooth.SquaredError(), (A, -b), prox.L1())[1], x, lasso)
    agrees(bc.elastic_net(A, b, 1.0, 2.0), x, lasso + cp.sum_squares(x))


def test_recovery(dtype):
    A, b, x, M, r = problem(dtype, 8)
    size = cp.sum(cp.abs(x))
    agrees(bc.basis_pursuit(A, b), x, size, [r == 0])
    agrees(bc.bpdn(A, b, 0.5), x, size, [cp.norm(r) <= 0.5])
    agrees(bc.dantzig(A, b, 0.5), x, size, [cp.abs(M.conj().T @ r) <= 0.5])


def test_conic_forms(dtype):
    A, b, x, _, r = problem(dtype, 8)
    size = cp.sum(cp.abs(x))
    agrees(bc.conic(prox.L1(), A, -b, bc.cones.Zero()), x, size, [r == 0])
    result = bc.tfocs_scd(prox.L1(), (A, -b), prox.L2(0.5), 0.3)[1]
    agrees(result, x, size + 0.15 * cp.sum_squares(x), [cp.norm(r) <= 0.5])
