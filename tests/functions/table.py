"""Every function of the catalogue, with random parameters, beside its definition in CVXPY.

A row takes a `Draw` and returns the function and its model. A model maps a CVXPY expression to a
value, or a constraint, or a list of those, which together define the function.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from bigconic import cones, prox, smooth


class Draw:
    """Random data in the shape of a function's argument."""

    def __init__(self, seed, shape, is_complex):
        self.rng, self.shape, self.is_complex = np.random.default_rng(seed), shape, is_complex
        self.size = int(np.prod(shape))

    def real(self, shape=None):
        return self.rng.normal(size=self.shape if shape is None else shape)

    def point(self, shape=None):
        return self.real(shape) + 1j * self.real(shape) if self.is_complex else self.real(shape)

    def positive(self, shape=()):
        return self.rng.uniform(0.3, 2, shape)[()]

    def amount(self):
        """Zero now and then."""
        return float(self.weights(()))

    def weights(self, shape=None):
        shape = self.shape if shape is None else shape
        return self.positive(shape) * (self.rng.random(shape) > 0.2)

    def signs(self):
        return self.rng.choice([-1.0, 1.0], self.shape)

    def bounds(self):
        lower = self.real()
        upper = lower + self.weights()
        free = self.rng.random((2, *self.shape)) < 0.3
        return np.where(free[0], -np.inf, lower), np.where(free[1], np.inf, upper)

    def groups(self):
        """Options that give groups, in one of the ways there are, and each group's indices."""
        places = np.arange(self.size).reshape(self.shape)
        way = self.rng.integers(5)
        if way < 2:
            return {"axis": int(way)}, list(places.T if way == 0 else places)
        if way == 2:
            return {"size": 2}, list(places.reshape(-1, 2))
        labels = self.rng.choice([-3, 0, 2, 9], self.size)
        labels = np.sort(labels) if way == 3 else labels
        members = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        return {"groups": labels.reshape(self.shape)}, members


@dataclass(frozen=True)
class Row:
    name: str
    build: object
    shape: tuple
    takes_complex: bool


TABLE = []
SQUARE, VECTOR = (3, 3), (6,)


def row(*, shape=(3, 4), takes_complex=False):
    def add(build):
        TABLE.append(Row(build.__name__, build, shape, takes_complex))
        return build

    return add


def flat(u):
    return cp.reshape(u, (u.size,), order="C")


def real(u):
    return u if u.is_real() else cp.real(u)


def weighted(w, u):
    return cp.sum(cp.multiply(w, u))


def inner(c, u):
    return real(weighted(np.conj(c), u))


def between(lower, u, upper):
    lower, upper = lower.ravel(), upper.ravel()
    below = [flat(u)[i] >= lower[i] for i in np.flatnonzero(np.isfinite(lower))]
    return below + [flat(u)[i] <= upper[i] for i in np.flatnonzero(np.isfinite(upper))]


def in_groups(order, u, members):
    return cp.hstack([cp.norm(flat(u)[group], order) for group in members])


def hermitian(u, is_whole=True):
    """A Hermitian variable, and the constraint that it is u, or the Hermitian part of u."""
    H = cp.Variable(u.shape, hermitian=u.is_complex(), symmetric=u.is_real())
    return H, (u if is_whole else (u + u.H) / 2) == H


def semidefinite(d, rank):
    root = d.point((d.size, rank))
    return root @ root.conj().T, root.conj().T


# Smooth functions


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


# Penalties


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


def of_hermitian(model, is_whole=True):
    def tied(u):
        H, tie = hermitian(u, is_whole)
        return [tie, *model(H)]

    return tied


@row(shape=SQUARE, takes_complex=True)
def trace(d):
    w = d.amount()
    return prox.Trace(w), of_hermitian(lambda H: [w * real(cp.trace(H)), H >> 0])


@row(shape=SQUARE, takes_complex=True)
def max_eigenvalue(d):
    w = d.amount()
    return prox.MaxEigenvalue(w), of_hermitian(lambda H: [w * cp.lambda_max(H)], is_whole=False)


# Sets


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
    f = prox.L1Ball(r, weights=w, **groups)
    return f, lambda u: in_groups(1, cp.multiply(w, u), members) <= r


@row()
def positive_l1_ball(d):
    r, w = 3 * d.amount(), d.weights() + d.rng.integers(2)
    return prox.L1Ball(r, weights=w, positive=True), lambda u: [weighted(w, u) <= r, u >= 0]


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


# Wrappers that suit only some functions


@row()
def in_box(d):
    (f, model), (lower, upper) = l1(d), d.bounds()
    return prox.InBox(f, lower, upper), lambda u: [model(u), *between(lower, u, upper)]


@row()
def box_on_hyperplane(d):
    (f, model), a = bounded_box(d), d.real() * (d.weights() > 0)
    level = np.sum(a * f.prox(d.real()))
    return prox.OnHyperplane(f, a, level), lambda u: [*model(u), weighted(a, u) == level]


@row()
def l1_with_group_sums(d):
    (f, model), (groups, members) = l1(d), d.groups()
    levels = d.real(len(members))
    sums = lambda u: cp.hstack([cp.sum(flat(u)[group]) for group in members])  # noqa: E731
    return prox.OnHyperplane(f, 1, levels, **groups), lambda u: [model(u), sums(u) == levels]


@row(takes_complex=True)
def scaled_by_coordinate(d):
    (f, model), s = deadzone(d), d.signs() * d.positive(d.shape)
    return prox.Scaled(f, 1.5, argument=s), lambda u: 1.5 * model(cp.multiply(s, u))


@row()
def conjugate_of_box(d):
    lower, upper = -d.weights(), d.weights()
    f = prox.Conjugate(prox.Box(lower, upper))
    return f, lambda u: cp.sum(cp.maximum(cp.multiply(lower, u), cp.multiply(upper, u)))


@row()
def conjugate_of_hinge(d):
    return prox.Conjugate(prox.Hinge(2.0)), lambda u: [cp.sum(u), u >= -2, u <= 0]


@row(shape=(11,))
def separable_sum(d):
    f = prox.SeparableSum([prox.Nuclear(0.5), prox.Simplex(), prox.Hinge()], [(2, 2), 3, 4])

    def model(u):
        penalties = (
            0.5 * cp.normNuc(cp.reshape(u[:4], (2, 2), order="C")),
            cp.sum(cp.pos(1 - u[7:])),
        )
        return [*penalties, u[4:7] >= 0, cp.sum(u[4:7]) == 1]

    return f, model


@row(shape=(11,))
def separable_sum_of_smooth_functions(d):
    f = smooth.SeparableSum([smooth.Quadratic(2.0, r=1), smooth.Linear(d.size)], [9, 2])
    return f, lambda u: cp.sum_squares(u[:9]) + 1 + d.size * cp.sum(u[9:])


@row(shape=(11,))
def product_of_sets(d):
    f = prox.SeparableSum([prox.L2Ball(), prox.Box(0, 1)], [5, 6])
    return f, lambda u: [cp.norm(u[:5]) <= 1, u[5:] >= 0, u[5:] <= 1]


# Cones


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


# Wrappers for any function. Each maps a function and its model to new ones.


def parts(model, u):
    """A model's value and its constraints."""
    items = model(u)
    items = items if isinstance(items, list) else [items]
    constraints = [item for item in items if isinstance(item, cp.Constraint)]
    return sum(item for item in items if not isinstance(item, cp.Constraint)), constraints


def scaled(d, f, model):
    w, s = d.positive(), d.rng.choice([1, -1, 0.7, -3])

    def new(u):
        value, constraints = parts(model, s * u)
        return [w * value, *constraints]

    return prox.Scaled(f, w, argument=s), new


def translated(d, f, model):
    b = d.point()
    return prox.Translated(f, b), lambda u: model(u + b)


def added(model, extra):
    def new(u):
        value, constraints = parts(model, u)
        return [value + extra(u), *constraints]

    return new


def tilted(d, f, model):
    c = d.point()
    return prox.Tilted(f, c), added(model, lambda u: inner(c, u))


def plus_quadratic(d, f, model):
    w, c = d.amount(), d.point()
    return prox.PlusQuadratic(f, w, c), added(model, lambda u: w / 2 * cp.sum_squares(u - c))


def envelope(d, f, model):
    mu = d.positive()

    def new(u):
        near = cp.Variable(u.shape, complex=d.is_complex)
        return added(model, lambda v: cp.sum_squares(v - u) / (2 * mu))(near)

    return prox.MoreauEnvelope(f, mu) if f.has_prox else f, new if f.has_prox else model


def conjugate(d, f, model):
    """It has no model. The identities tie it to f, which has one."""
    return (prox.Conjugate(f), None) if f.has_prox and f.has_conjugate else (f, model)


WRAPPERS = [scaled, translated, tilted, plus_quadratic, envelope, conjugate]
