"""The smooth functions."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from bigconic import smooth
from tests.functions.table.rows import (
    SQUARE,
    VECTOR,
    flat,
    hermitian,
    inner,
    row,
    semidefinite,
    weighted,
)


@row(takes_complex=True)
def squared_error(d):
    b = d.point()
    return smooth.SquaredError(b), lambda u: cp.sum_squares(u - b) / 2


@row(takes_complex=True)
def huber(d):
    tau = d.positive()
    return smooth.Huber(tau), lambda u: cp.sum(cp.huber(cp.abs(u), tau)) / (2 * tau)


@row()
def logistic(d):
    y = d.signs()
    return smooth.Logistic(y > 0), lambda u: cp.sum(cp.logistic(-cp.multiply(y, u)))


@row()
def squared_hinge(d):
    w, y, m = d.weights(), d.signs(), d.real()
    f = smooth.SquaredHinge(w, labels=y, margin=m)
    return f, lambda u: weighted(w, cp.pos(m - cp.multiply(y, u)) ** 2)


@row(takes_complex=True)
def linear(d):
    c = d.point()
    return smooth.Linear(c, 0.7), lambda u: inner(c, u) + 0.7


@row(shape=VECTOR, takes_complex=True)
def diagonal_quadratic(d):
    p, q = d.weights(), d.point()
    return smooth.Quadratic(p, q, -2), lambda u: [weighted(p, cp.abs(u) ** 2) / 2, inner(q, u) - 2]


@row(shape=VECTOR, takes_complex=True)
def matrix_quadratic(d):
    (P, root), q = semidefinite(d, d.rng.choice([3, 12])), d.point()
    f = smooth.Quadratic(d.rng.choice([np.asarray, sp.csr_array])(P), q, 3)
    return f, lambda u: cp.sum_squares(root @ u) / 2 + inner(q, u) + 3


@row(shape=VECTOR, takes_complex=True)
def operator_quadratic(d):
    P, root = semidefinite(d, 4)
    return smooth.Quadratic(aslinearoperator(P)), lambda u: cp.sum_squares(root @ u) / 2


@row()
def negative_entropy(d):
    return smooth.NegativeEntropy(), lambda u: -cp.sum(cp.entr(u))


@row()
def poisson(d):
    counts = d.rng.poisson(2, d.shape)
    seen = counts.ravel() > 0
    logs = lambda u: weighted(counts.ravel()[seen], cp.log(flat(u)[seen]))  # noqa: E731
    return smooth.Poisson(counts), lambda u: [cp.sum(u) - logs(u), u >= 0]


@row()
def log_barrier(d):
    w = d.positive(d.shape)
    return smooth.LogBarrier(w), lambda u: -weighted(w, cp.log(u))


@row()
def log_sum_exp(d):
    sigma = d.positive()
    return smooth.LogSumExp(sigma), lambda u: sigma * cp.log_sum_exp(u / sigma)


@row(shape=SQUARE, takes_complex=True)
def negative_log_det(d):
    w = d.positive()

    def model(u):
        H, tie = hermitian(u, is_whole=False)
        if u.is_real():
            return [-w * cp.log_det(H), tie]
        doubled = cp.bmat([[cp.real(H), -cp.imag(H)], [cp.imag(H), cp.real(H)]])
        return [-w * cp.log_det(doubled) / 2, tie]

    return smooth.NegativeLogDet(w), model


@row()
def smooth_sum(d):
    (f, first), (g, second) = logistic(d), squared_hinge(d)
    return smooth.Sum([f, g]), lambda u: first(u) + second(u)
