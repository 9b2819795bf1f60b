"""The identities that every function of the catalogue obeys, alone and inside any wrappers."""

import inspect
import pickle
import warnings
import zlib

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from bigconic import cones, prox, smooth
from bigconic._engine.vectors import Chunked, dot, norm, restrict
from bigconic._functions.base import Function, Space
from bigconic.ops._coercion import MatrixFree
from tests.chunks import ListChunks
from tests.functions.table import TABLE, WRAPPERS, Draw, parts

POINTS = {
    "normal": lambda d: d.point(),
    "small": lambda d: d.point() / 20,
    "large": lambda d: d.point() * 20,
    "ties": lambda d: np.round(d.point()),
    "zero": lambda d: 0 * d.point(),
}
NEED_THE_WHOLE_VECTOR = (
    *("matrix_quadratic", "operator_quadratic", "sorted_l1", "affine", "ellipsoid"),
    *("total_variation", "total_variation_of_columns", "separable_sum", "negative_log_det"),
    *("nuclear", "spectral", "trace", "max_eigenvalue", "nuclear_ball", "spectral_ball"),
    *("positive_semidefinite", "spectrahedron", "eigenvalue_box", "cone_PositiveSemidefinite"),
    *("l1_of_a_transform", "box_of_a_transform", "huber_of_a_transform"),
)


class Example:
    """One function, bound, with a point and a step."""

    def __init__(self, row, number, is_complex, wrappers, point):
        self.row, self.d = row, Draw(number, row.shape, is_complex and row.takes_complex)
        self.public, self.model = row.build(self.d)
        for wrap in wrappers:
            self.public, model = wrap(self.d, self.public, self.model)
            self.model = self.model and model
        self.x, self.t = POINTS[point](self.d).ravel(), 10 ** self.d.rng.uniform(-1, 0.5)
        self.x.setflags(write=False)
        self.f = self.public._bind(Space(row.shape, self.x.dtype))

    def random(self):
        return self.d.point().ravel()

    def inside(self):
        """A point of the domain, and one where a smooth function has a gradient."""
        return self.f._prox(self.random(), 1.0) if self.f.has_prox else self.random()


def for_examples(row, count, depth, check):
    @seed(zlib.crc32(row.name.encode()))
    @settings(
        max_examples=count,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(
        st.integers(0, 2**32),
        st.booleans(),
        st.lists(st.sampled_from(WRAPPERS), min_size=min(depth, 1), max_size=depth),
        st.sampled_from(list(POINTS)),
    )
    def run(number, is_complex, wrappers, point):
        check(Example(row, number, is_complex, wrappers, point))

    run()


every_row = pytest.mark.parametrize("row", TABLE, ids=lambda row: row.name)


def close(a, b, tol=1e-9):
    assert_allclose(a, b, rtol=tol, atol=tol * (1 + np.max(np.abs(np.nan_to_num(b, posinf=0)))))


def test_the_table_holds_every_class():
    built = set()
    for row in TABLE:
        d = Draw(0, row.shape, False)
        f, model = row.build(d)
        built |= {type(f), *(type(wrap(d, f, model)[0]) for wrap in WRAPPERS)}
    public = [getattr(module, name) for module in (smooth, prox, cones) for name in module.__all__]
    classes = {c for c in public if inspect.isclass(c) and not inspect.isabstract(c)}
    assert all(issubclass(c, Function) for c in classes)
    assert classes - built == set()


def agrees_with_cvxpy(e):
    if e.model is None:
        return
    u = cp.Variable(e.row.shape, complex=e.d.is_complex)
    value, constraints = parts(e.model, u)
    distance = cp.sum_squares(u - e.x.reshape(e.row.shape)) / (2 * e.t)
    problem = cp.Problem(cp.Minimize(value + distance), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            problem.solve(solver="CLARABEL", canon_backend="SCIPY")
        except cp.SolverError:
            problem.solve(solver="SCS", canon_backend="SCIPY", eps=1e-9)
    p = e.f._prox(e.x, e.t) if e.f.has_prox else u.value.ravel()
    close(e.f._value(p) + norm(p - e.x) ** 2 / (2 * e.t), problem.solution.opt_val, 2e-6)
    close(p, u.value.ravel(), 5e-3)  # Clarabel's point is as good as the root of its gap.


def prox_obeys_its_identities(e):
    f, x, t = e.f, e.x, e.t
    if not f.has_prox:
        return
    p = f._prox(x, t)
    assert p.dtype == x.dtype
    assert np.isfinite(f._value(p))
    assert_array_equal(e.public.prox(x.reshape(e.row.shape), t), p.reshape(e.row.shape))
    close(p + t * f._conjugate_prox(x / t, 1 / t), x)
    other = e.inside()
    close(min(f._value(other) - f._value(p) - dot(x - p, other - p) / t, 0), 0, 1e-8)
    if f.indicator:
        assert f._value(p) == 0
        close(f._prox(p, 1.0), p, 1e-12)
        assert f._value(f._prox(1e9 * e.random(), t)) == 0
    if f._homogeneous:
        close(f._value(3 * p), 3 * f._value(p))
    if f.separable:
        steps = np.where(np.arange(len(x)) % 2, t, 1.0)
        close(f._prox(x, steps), np.where(steps == 1, f._prox(x, 1.0), p))
        close(f._prox(x, steps) + steps * f._conjugate_prox(x / steps, 1 / steps), x)


def domain_is_known(e):
    f, inside = e.f, e.inside()
    close(f._project_domain(inside), inside, 1e-11)
    close(f._domain_scale(inside), 1, 1e-11)
    assert 0 < f._domain_scale(e.x) <= 1
    # The domain may be open, but a point between its closure and a point inside it is inside.
    assert np.isfinite(f._value((f._project_domain(e.x) + inside) / 2))
    assert f._restricted or np.isfinite(f._value(e.x))


def conjugate_obeys_fenchel_young(e):
    f, t = e.f, e.t
    if not f.has_conjugate:
        return
    x = f._prox(e.x, t) if f.has_prox else e.x
    slope = f._conjugate_prox(e.x / t, 1 / t) if f.has_prox else f._grad(x)
    size = 1 + norm(x) * norm(slope)
    close((f._value(x) + f._conjugate(slope) - dot(x, slope)) / size, 0)
    close(f._project_dual(slope), slope)
    close(f._dual_scale(slope), 1)

    wanted = 3 * e.random()
    scale = f._dual_scale(wanted)
    assert 0 < scale <= 1
    allowed = f._project_dual(scale * wanted)
    assert np.isfinite(f._conjugate(0.99 * allowed + 0.01 * slope))
    # The conjugate is never too low, which is what would certify a wrong answer.
    for y in (wanted, allowed, slope * 1.001, slope + 1e-3 * wanted):
        for reach in (1, 1e3, 1e6):
            far = f._prox(reach * y, reach) if f.has_prox else reach * y
            assert f._conjugate(y) >= dot(y, far) - f._value(far) - 1e-9 * (1 + norm(far)) * size


def derivatives_match_differences(e):
    f = e.f
    if not f.has_gradient:
        return
    x, v, h = e.inside(), e.random(), 1e-6
    if f._restricted:  # Stay away from the edge.
        x = np.mean([f._prox(sign * 9 * e.random(), 1.0) for sign in [1, -1] * 15], axis=0)
    value, gradient = f._value_and_grad(x)
    close(value, f._value(x), 1e-12)
    close(gradient, f._grad(x), 1e-12)
    assert gradient.dtype == x.dtype
    close((f._value(x + h * v) - f._value(x - h * v)) / (2 * h), dot(gradient, v), 1e-5)
    if (hessian := f._hessian(x)) is not None:
        close(hessian(v), (f._grad(x + h * v) - f._grad(x - h * v)) / (2 * h), 1e-5)
    if f.quadratic:
        close(f._grad(x + v) + f._grad(x - v), 2 * gradient)
    if f.has_conjugate:
        close(value + f._conjugate(gradient), dot(x, gradient), 1e-8)


def oracle_finds_a_lowest_point(e):
    if e.f._has_linear_minimiser:
        vertex = e.f._linear_minimiser(e.x)
        assert e.f.indicator
        assert e.f._value(vertex) == 0
        close(dot(vertex, e.x), -e.f._conjugate(-e.x))


def traits_survive_binding(e):
    for trait in ("has_prox", "has_gradient", "has_conjugate", "separable", "quadratic"):
        assert getattr(e.f, trait) >= getattr(e.public, trait), trait
    assert e.f._has_linear_minimiser >= e.public._has_linear_minimiser


class NeverWhole(ListChunks):
    def sibling(self, values):
        return NeverWhole(values, self.chunk)

    def gather(self, needed_by):
        raise AssertionError(f"{needed_by} gathered a chunked vector")


def chunks_give_the_same(e):
    kind = ListChunks if e.row.name in NEED_THE_WHOLE_VECTOR or "cone" in e.row.name else NeverWhole
    chunked = lambda values: kind(values, 5)  # noqa: E731
    f, inside = e.f, e.inside()
    space = Space(e.row.shape, e.x.dtype, chunked, lambda A: MatrixFree(A, "P"))
    g = pickle.loads(pickle.dumps(e.public))._bind(space)
    calls = [("_value", inside), ("_value", e.x), ("_project_domain", e.x), ("_domain_scale", e.x)]
    calls += [("_prox", e.x, e.t), ("_conjugate_prox", e.x, e.t)] * f.has_prox
    calls += [("_grad", inside)] * f.has_gradient
    calls += [("_linear_minimiser", e.random())] * f._has_linear_minimiser
    if f.has_conjugate:
        calls += [
            ("_conjugate", f._project_dual(e.x)),
            ("_dual_scale", e.x),
            ("_project_dual", e.x),
        ]
    for name, x, *rest in calls:
        result = getattr(g, name)(chunked(x), *rest)
        expected = getattr(f, name)(x, *rest)
        assert isinstance(result, Chunked) == isinstance(expected, np.ndarray), name
        close(result.values if isinstance(result, Chunked) else result, expected)
    if f.has_gradient and (hessian := f._hessian(inside)) is not None:
        close(g._hessian(chunked(inside))(chunked(e.x)).values, hessian(e.x))
    if f.separable:  # A sweep cuts it to the rows of a block.
        cuts = slice(0, 2), slice(2, len(inside))
        close(sum(restrict(f, cut)._value(inside[cut]) for cut in cuts), f._value(inside))


IDENTITIES = (
    traits_survive_binding,
    prox_obeys_its_identities,
    domain_is_known,
    conjugate_obeys_fenchel_young,
    derivatives_match_differences,
    oracle_finds_a_lowest_point,
    chunks_give_the_same,
)


@every_row
def test_against_cvxpy(row):
    for_examples(row, 2, 0, agrees_with_cvxpy)
    for_examples(row, 2, 1, agrees_with_cvxpy)


@every_row
def test_identities(row):
    def check(example):
        for identity in IDENTITIES:
            identity(example)

    for_examples(row, 4, 0, check)
    for_examples(row, 4, 2, check)
