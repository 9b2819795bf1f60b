"""The penalties."""

import cvxpy as cp
import numpy as np

from bigconic import prox
from tests.functions.table.rows import SQUARE, flat, in_groups, of_hermitian, real, row, weighted


@row(takes_complex=True)
def zero(d):
    return prox.Zero(), lambda u: []


@row(takes_complex=True)
def l1(d):
    w = d.weights()
    return prox.L1(w), lambda u: weighted(w, cp.abs(u))


@row()
def positive_l1(d):
    w = d.weights()
    return prox.L1(w, positive=True), lambda u: [weighted(w, u), u >= 0]


@row(takes_complex=True)
def elastic_net(d):
    a, b = d.weights(), d.weights()
    return prox.ElasticNet(a, b), lambda u: weighted(a, cp.abs(u)) + weighted(b / 2, cp.abs(u) ** 2)


@row()
def positive_elastic_net(d):
    a, b = d.amount(), d.amount()
    f = prox.ElasticNet(a, b, positive=True)
    return f, lambda u: [a * cp.sum(u), b / 2 * cp.sum_squares(u), u >= 0]


@row(takes_complex=True)
def l2(d):
    w = d.amount()
    return prox.L2(w), lambda u: w * cp.norm(flat(u))


@row(takes_complex=True)
def linf(d):
    w = d.amount()
    return prox.Linf(w), lambda u: w * cp.max(cp.abs(u))


@row()
def maximum(d):
    w = d.amount()
    return prox.Max(w), lambda u: w * cp.max(u)


@row(takes_complex=True)
def sorted_l1(d):
    drops = d.weights(d.size) / 4
    f = prox.SortedL1(np.cumsum(drops[::-1])[::-1])
    return f, lambda u: [drop * cp.sum_largest(cp.abs(u), k + 1) for k, drop in enumerate(drops)]


@row()
def hinge(d):
    w, y, m = d.weights(), d.signs(), d.real()
    return prox.Hinge(w, labels=y, margin=m), lambda u: weighted(w, cp.pos(m - cp.multiply(y, u)))


@row()
def quantile(d):
    tau, w = d.rng.choice([0, 0.3, 1]), d.weights()
    return prox.Quantile(tau, w), lambda u: weighted(w, cp.maximum(tau * u, (tau - 1) * u))


@row(takes_complex=True)
def deadzone(d):
    width, w = d.weights(), d.weights()
    return prox.Deadzone(width, w), lambda u: weighted(w, cp.pos(cp.abs(u) - width))


@row(shape=(12,))
def total_variation(d):
    w = d.weights(11)
    return prox.TV1D(w), lambda u: weighted(w, cp.abs(cp.diff(u)))


@row()
def total_variation_of_columns(d):
    w = d.amount()
    return prox.TV1D(w, axis=0), lambda u: w * cp.sum(cp.abs(cp.diff(u, axis=0)))


@row(takes_complex=True)
def group_l2(d):
    groups, members = d.groups()
    w = d.weights(len(members))
    return prox.GroupL2(weight=w, **groups), lambda u: w @ in_groups(2, u, members)


@row(takes_complex=True)
def group_linf(d):
    groups, members = d.groups()
    w = d.weights(len(members))
    return prox.GroupLinf(weight=w, **groups), lambda u: w @ in_groups("inf", u, members)


@row(takes_complex=True)
def sparse_group(d):
    groups, members = d.groups()
    w, a = d.weights(len(members)), d.weights() if d.amount() > 1 else d.amount()
    f = prox.SparseGroup(weight=w, l1=a, **groups)
    return f, lambda u: w @ in_groups(2, u, members) + weighted(a, cp.abs(u))


@row(takes_complex=True)
def nuclear(d):
    w = d.amount()
    return prox.Nuclear(w), lambda u: w * cp.normNuc(u)


@row(takes_complex=True)
def spectral(d):
    w = d.amount()
    return prox.Spectral(w), lambda u: w * cp.sigma_max(u)


@row(shape=SQUARE, takes_complex=True)
def trace(d):
    w = d.amount()
    return prox.Trace(w), of_hermitian(lambda H: [w * real(cp.trace(H)), H >> 0])


@row(shape=SQUARE, takes_complex=True)
def max_eigenvalue(d):
    w = d.amount()
    return prox.MaxEigenvalue(w), of_hermitian(lambda H: [w * cp.lambda_max(H)], is_whole=False)
