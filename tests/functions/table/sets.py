"""The indicators of sets and of cones."""

import cvxpy as cp
import numpy as np

from bigconic import cones, prox
from tests.functions.table.rows import (
    SQUARE,
    TABLE,
    VECTOR,
    Row,
    between,
    flat,
    in_groups,
    inner,
    of_hermitian,
    real,
    row,
    weighted,
)


@row()
def non_negative(d):
    return prox.NonNegative(), lambda u: u >= 0


@row()
def box(d):
    lower, upper = d.bounds()
    return prox.Box(lower, upper), lambda u: between(lower, u, upper)


@row()
def bounded_box(d):
    lower, upper = -d.weights(), d.weights()
    return prox.Box(lower, upper), lambda u: [u >= lower, u <= upper]


@row(takes_complex=True)
def point(d):
    c = d.point()
    return prox.Point(c), lambda u: u == c


@row(takes_complex=True)
def linf_ball(d):
    r = d.weights()
    return prox.LinfBall(r), lambda u: cp.abs(u) <= r


@row(takes_complex=True)
def unbounded_linf_ball(d):
    r = np.where(np.arange(4) % 2, d.weights(), np.inf)
    return prox.LinfBall(r), lambda u: cp.abs(u[:, 1::2]) <= r[:, 1::2]


@row(takes_complex=True)
def l2_ball(d):
    r = d.amount()
    return prox.L2Ball(r), lambda u: cp.norm(flat(u)) <= r


@row(takes_complex=True)
def l2_balls(d):
    groups, members = d.groups()
    r = d.weights(len(members))
    return prox.L2Ball(r, **groups), lambda u: in_groups(2, u, members) <= r


@row(takes_complex=True)
def l1_ball(d):
    r = 3 * d.amount()
    return prox.L1Ball(r), lambda u: cp.sum(cp.abs(u)) <= r


@row(takes_complex=True)
def weighted_l1_balls(d):
    groups, members = d.groups()
    r, w = d.weights(len(members)), d.weights() + d.rng.integers(2)
    f = prox.L1Ball(r, weight=w, **groups)
    return f, lambda u: in_groups(1, cp.multiply(w, u), members) <= r


@row()
def positive_l1_ball(d):
    r, w = 3 * d.amount(), d.weights() + d.rng.integers(2)
    return prox.L1Ball(r, weight=w, positive=True), lambda u: [weighted(w, u) <= r, u >= 0]


@row(takes_complex=True)
def group_l2_ball(d):
    (groups, members), r = d.groups(), 2 * d.amount()
    return prox.GroupL2Ball(radius=r, **groups), lambda u: cp.sum(in_groups(2, u, members)) <= r


@row()
def simplex(d):
    total = d.amount()
    return prox.Simplex(total), lambda u: [u >= 0, cp.sum(u) == total]


@row()
def simplices(d):
    groups, members = d.groups()
    totals = d.weights(len(members))
    sums = lambda u: cp.hstack([cp.sum(flat(u)[group]) for group in members])  # noqa: E731
    return prox.Simplex(totals, **groups), lambda u: [u >= 0, sums(u) == totals]


@row(takes_complex=True)
def half_space(d):
    a, level = d.point(), -d.amount()
    return prox.HalfSpace(a, level), lambda u: inner(a, u) <= level


@row(takes_complex=True)
def hyperplane(d):
    a, level = d.point() if d.amount() > 1 else 2.0, d.amount()
    return prox.Hyperplane(a, level), lambda u: inner(a, u) == level


@row(shape=VECTOR, takes_complex=True)
def affine(d):
    A = d.point((4, 3)) @ d.point((3, 6))
    b = A @ d.point() * d.amount()
    return prox.Affine(A, b), lambda u: A[:3] @ u == b[:3]


@row(shape=VECTOR, takes_complex=True)
def ellipsoid(d):
    A = d.point((d.rng.choice([3, 8]), 6))
    noise = d.point(len(A))
    b, r = A @ d.point() + noise, np.linalg.norm(noise) + d.positive()
    return prox.Ellipsoid(A, b, r), lambda u: cp.norm(A @ u - b) <= r


@row(takes_complex=True)
def nuclear_ball(d):
    r = 3 * d.amount()
    return prox.NuclearBall(r), lambda u: cp.normNuc(u) <= r


@row(takes_complex=True)
def spectral_ball(d):
    r = d.amount()
    return prox.SpectralBall(r), lambda u: cp.sigma_max(u) <= r


@row(shape=SQUARE, takes_complex=True)
def positive_semidefinite(d):
    return prox.PositiveSemidefinite(), of_hermitian(lambda H: [H >> 0])


@row(shape=SQUARE, takes_complex=True)
def spectrahedron(d):
    total = d.positive()
    model = of_hermitian(lambda H: [H >> 0, real(cp.trace(H)) == total])
    return prox.Spectrahedron(total), model


@row(shape=SQUARE, takes_complex=True)
def eigenvalue_box(d):
    upper = float(d.real(()))
    return prox.EigenvalueBox(upper=upper), of_hermitian(lambda H: [cp.lambda_max(H) <= upper])


def cone_row(cone, model, size=6):
    TABLE.append(Row(f"cone_{type(cone).__name__}", lambda d: (cone, model), (size,), False))


def packed_semidefinite(u):
    unpack = np.array([cones.PositiveSemidefinite.unpack(e).ravel() for e in np.eye(6)]).T
    return cp.reshape(unpack @ u, (3, 3), order="C") >> 0


cone_row(cones.Free(), lambda u: [])
cone_row(cones.Zero(), lambda u: u == 0)
cone_row(cones.NonNegative(), lambda u: u >= 0)
cone_row(cones.SecondOrder(), lambda u: cp.norm(u[1:]) <= u[0])
cone_row(cones.RotatedSecondOrder(), lambda u: cp.quad_over_lin(u[2:], u[0]) <= 2 * u[1])
cone_row(cones.PositiveSemidefinite(), packed_semidefinite)
cone_row(cones.Exponential(), lambda u: cp.ExpCone(u[0], u[1], u[2]), 3)
cone_row(cones.DualExponential(), lambda u: cp.ExpCone(-u[1], -u[0], np.e * u[2]), 3)
cone_row(cones.Power(alpha=0.3), lambda u: cp.PowCone3D(u[0], u[1], u[2], 0.3), 3)
cone_row(cones.DualPower(alpha=0.3), lambda u: cp.PowCone3D(u[0] / 0.3, u[1] / 0.7, u[2], 0.3), 3)
cone_row(
    cones.Product(cones.NonNegative(2), cones.SecondOrder(4)),
    lambda u: [u[:2] >= 0, cp.norm(u[3:]) <= u[2]],
)
