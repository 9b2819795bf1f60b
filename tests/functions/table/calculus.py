"""Functions that are made from others. Each of `WRAPPERS` fits any function and its model."""

import cvxpy as cp
import numpy as np

from bigconic import prox, smooth
from tests.functions.table.penalties import deadzone, l1
from tests.functions.table.rows import VECTOR, between, flat, inner, parts, row, weighted
from tests.functions.table.sets import bounded_box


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


def tight_frame(d, rows):
    return d.positive() * np.linalg.qr(d.point((d.size, rows)))[0].T


@row(shape=VECTOR, takes_complex=True)
def l1_of_a_transform(d):
    A = tight_frame(d, d.rng.choice([4, 6]))
    return prox.Composed(prox.L1(0.4), A), lambda u: 0.4 * cp.sum(cp.abs(A @ u))


@row(shape=VECTOR)
def box_of_a_transform(d):
    A = tight_frame(d, d.rng.choice([4, 6]))
    return prox.Composed(prox.Box(0, 0.5), A), lambda u: [A @ u >= 0, A @ u <= 0.5]


@row(shape=VECTOR, takes_complex=True)
def huber_of_a_transform(d):
    A = tight_frame(d, 4)
    return prox.Composed(smooth.Huber(), A), lambda u: cp.sum(cp.huber(cp.abs(A @ u))) / 2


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
