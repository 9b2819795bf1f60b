"""Models as people write them in CVXPY. Each takes a random generator and gives a problem."""

import cvxpy as cp
import numpy as np


def transport(rng):
    x, supply = cp.Variable((6, 8)), rng.uniform(1, 2, 6)
    demand = rng.dirichlet(np.ones(8)) * 0.9 * supply.sum()
    limits = [x >= 0, x.sum(axis=1) <= supply, x.sum(axis=0) == demand]
    return cp.Problem(cp.Minimize(cp.vdot(rng.uniform(1, 9, (6, 8)), x)), limits)


def bounds_in_every_form(rng):
    x, A = cp.Variable(12, bounds=[-3, 0.4]), rng.normal(size=(3, 12))
    limits = [-2 * x[:6] <= 1, 3 * x[:9] >= -2, 0.5 * x[3:] <= 0.1, -4 * x[11] == 1, A @ x <= 0.3]
    return cp.Problem(cp.Maximize(rng.normal(size=12) @ x - cp.sum_squares(x) / 9 + 7), limits)


def portfolio(rng):
    w, factors = cp.Variable(20), rng.normal(size=(20, 20))
    risk = cp.quad_form(w, factors @ factors.T / 20)
    return cp.Problem(cp.Maximize(rng.normal(size=20) @ w - 3 * risk), [w >= 0, w.sum() == 1])


def lasso(rng):
    x, A, b = cp.Variable(30), rng.normal(size=(20, 30)), rng.normal(size=20)
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) + cp.norm1(x)))


def unconstrained(rng):
    x, factors = cp.Variable(5), rng.normal(size=(5, 9))
    return cp.Problem(cp.Minimize(cp.quad_form(x, factors @ factors.T) + x.sum()))


def robust_fit(rng):
    x, A, b = cp.Variable(8), rng.normal(size=(25, 8)), rng.normal(size=25)
    return cp.Problem(cp.Minimize(cp.norm(A @ x - b)), [cp.norm(x) <= 0.3, x[0] >= 0.1])


def max_cut(rng):
    X, W = cp.Variable((7, 7), symmetric=True), rng.normal(size=(7, 7))
    return cp.Problem(cp.Maximize(cp.trace((W + W.T) @ X)), [X >> 0, cp.diag(X) == 1])


def hermitian_eigenvalue(rng):
    X = cp.Variable((3, 3), hermitian=True)
    W = rng.normal(size=(3, 3)) + 1j * rng.normal(size=(3, 3))
    value = cp.real(cp.trace((W + W.conj().T) @ X))
    return cp.Problem(cp.Minimize(value), [X >> 0, cp.real(cp.trace(X)) == 1])


def covariance(rng):
    X, samples = cp.Variable((4, 4), PSD=True), rng.normal(size=(4, 30))
    return cp.Problem(cp.Maximize(cp.log_det(X) - cp.trace(np.cov(samples) @ X)))


def entropy(rng):
    p, A = cp.Variable(15), rng.normal(size=(4, 15))
    limits = [p.sum() == 1, A @ p == A @ rng.dirichlet(np.ones(15))]
    return cp.Problem(cp.Maximize(cp.entr(p).sum()), limits)


def logistic(rng):
    x, A = cp.Variable(5), rng.normal(size=(40, 5))
    return cp.Problem(cp.Minimize(cp.logistic(A @ x).sum() + 0.1 * cp.norm1(x)))


def utility(rng):
    x, z, prices = cp.Variable(3), cp.Variable(), rng.uniform(1, 2, 3)
    cone = cp.PowCone3D(x[0], x[1], z, 0.3)
    return cp.Problem(cp.Maximize(z + cp.sqrt(x[2])), [cone, prices @ x <= 5])


MODELS = (
    transport,
    bounds_in_every_form,
    portfolio,
    lasso,
    unconstrained,
    robust_fit,
    max_cut,
    hermitian_eigenvalue,
    covariance,
    entropy,
    logistic,
    utility,
)
