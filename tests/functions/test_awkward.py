"""Bad and awkward input."""

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import bigconic as bc
from bigconic import prox, smooth
from tests.functions.table import TABLE, Draw

X = np.array([0.3, -1.7, 2.9, 0.1])
every_row = pytest.mark.parametrize("row", TABLE, ids=lambda row: row.name)

BAD = [
    (lambda: prox.Box(1, 0), ValueError, "Box is empty"),
    (lambda: prox.InBox(prox.L1(), 1, 0), ValueError, "Box is empty"),
    (lambda: prox.InBox(prox.NonNegative(), -2, -1)(X), ValueError, "InBox.* is empty"),
    (lambda: prox.EigenvalueBox(1, 0), ValueError, "EigenvalueBox is empty"),
    (lambda: prox.Affine([[1, 1], [2, 2]], [1, 3]), ValueError, "Affine is empty"),
    (lambda: prox.Ellipsoid([[1], [1]], [0, 4], 1), ValueError, "Ellipsoid is empty"),
    (lambda: prox.OnHyperplane(prox.Box(0, 1), 1, 5).prox(X), ValueError, "OnHyperplane.* empty"),
    (lambda: prox.Affine(sp.eye_array(10**5)), ValueError, "too large.*minimize"),
    (lambda: prox.Affine(np.eye(3)).prox(X), ValueError, "Affine's A has 3 columns"),
    (lambda: prox.Ellipsoid(np.eye(3), [1, 2]), ValueError, "Ellipsoid's b"),
    (lambda: prox.HalfSpace([0, 0], 1), ValueError, "HalfSpace's normal"),
    (lambda: prox.L1Ball(-1), ValueError, "L1Ball's radius"),
    (lambda: prox.L2Ball(np.nan), ValueError, "L2Ball's radius"),
    (lambda: prox.L2Ball([1, 2]), ValueError, "L2Ball's radius must be one number"),
    (lambda: prox.Simplex(-1), ValueError, "Simplex's total"),
    (lambda: prox.Simplex().prox([]), ValueError, "Simplex.*no entries"),
    (lambda: prox.GroupL2([[0, 1], [1, 2]]), ValueError, "GroupL2's groups overlap"),
    (lambda: prox.GroupL2([{0, 1}, {1, 2}]), ValueError, "GroupL2's groups overlap"),
    (lambda: prox.GroupL2([[0, 1], [3]]), ValueError, "leave out coordinate 2"),
    (lambda: prox.GroupL2([0, 0, 1])(X), ValueError, "GroupL2's groups has shape"),
    (lambda: prox.GroupL2([0, 0, 1], [1, 2, 3]), ValueError, "GroupL2's weight has 3 entries"),
    (lambda: prox.GroupL2(), ValueError, "GroupL2 takes one of"),
    (lambda: prox.GroupL2(3), TypeError, "size="),
    (lambda: prox.GroupL2(axis=0, size=2), ValueError, "GroupL2 takes one of"),
    (lambda: prox.GroupL2(axis=1)(X), ValueError, "GroupL2 has axis 1"),
    (lambda: prox.GroupLinf(size=3)(X), ValueError, "GroupLinf's groups of size 3"),
    (lambda: prox.SortedL1([1, 2]), ValueError, "must not increase"),
    (lambda: prox.SortedL1([2, 1])(X), ValueError, "SortedL1 has 2 weights"),
    (lambda: prox.TV1D([1, 1])(X), ValueError, "TV1D's weight"),
    (lambda: prox.Hinge(labels=[0, 1, 2]), ValueError, "Hinge's labels"),
    (lambda: prox.Quantile(1.5), ValueError, "Quantile's tau"),
    (lambda: prox.Nuclear()(X), ValueError, "Nuclear takes a matrix"),
    (lambda: prox.Nuclear(shape=(3, 3))(X), ValueError, "Nuclear takes a matrix"),
    (lambda: prox.Trace()(np.ones((2, 3))), ValueError, "Trace takes a square matrix"),
    (lambda: prox.L2().prox(X, np.ones(4)), ValueError, "not separable"),
    (lambda: -1 * prox.L1(), ValueError, r"weight of Scaled\(L1\)"),
    (lambda: 0 * prox.L1(positive=True), ValueError, "ambiguous"),
    (lambda: prox.Scaled(prox.L1(), argument=0), ValueError, "must not be zero"),
    (lambda: prox.Scaled(prox.L2(), argument=[1, 2]), ValueError, "L2 is not separable"),
    (lambda: prox.Tilted(prox.L1(), [1, 2])(X), ValueError, r"c in Tilted\(L1\) has shape"),
    (lambda: prox.Tilted(prox.Box(0, 1), 1j)(X), TypeError, "Box is defined for real numbers"),
    (lambda: prox.MoreauEnvelope(smooth.Logistic([1])), TypeError, "Logistic has no prox"),
    (lambda: prox.Conjugate(prox.InBox(prox.L1(), 0))(X), TypeError, "no known conjugate"),
    (lambda: prox.OnHyperplane(prox.L2()), TypeError, "separable"),
    (lambda: prox.Composed(prox.L1(), np.diag([1, 1, 1, 2]))(X), ValueError, "equally long"),
    (lambda: prox.Composed(prox.L1(), np.zeros((2, 4)))(X), ValueError, "equally long"),
    (lambda: prox.Composed(prox.L1(), np.eye(3))(X), ValueError, r"Composed\(L1\) has 3 columns"),
    (lambda: smooth.Sum([prox.L1()]), TypeError, r"\(L1\) has no gradient"),
    (lambda: smooth.Poisson([-1]), ValueError, "Poisson's counts"),
    (lambda: smooth.Quadratic([1, -1]), ValueError, "Quadratic's P"),
    (lambda: smooth.Quadratic([[1, 2], [2, 1]]), ValueError, "not positive semidefinite"),
    (lambda: smooth.Quadratic(-sp.eye_array(2000)), ValueError, "not positive semidefinite"),
    (lambda: smooth.Quadratic([[1, 1], [0, 1]]), ValueError, "not symmetric"),
    (lambda: smooth.Quadratic(np.ones((2, 3))), ValueError, "must be square"),
    (lambda: smooth.Quadratic(np.eye(3))(X), ValueError, "Quadratic's P has shape"),
    (lambda: smooth.Linear([1, 2])(X), ValueError, "Linear's c has shape"),
    (lambda: smooth.Linear(da.full(4, np.nan))(X), ValueError, "Linear's c contains NaN"),
    (lambda: prox.L1Ball(weight=-da.ones(4))(X), ValueError, "L1Ball's weight"),
]


@pytest.mark.parametrize(("call", "error", "message"), BAD)
def test_bad_input_names_the_function(call, error, message):
    with pytest.raises(error, match=message):
        call()


@every_row
def test_an_imaginary_part_is_kept_or_refused(row):
    f, _ = row.build(Draw(3, row.shape, False))
    x = Draw(4, row.shape, True).point()
    apply = f.prox if f.has_prox else f.grad
    if row.takes_complex or row.name in (
        "separable_sum_of_smooth_functions",
        "cone_Free",
        "cone_Zero",
    ):
        assert np.iscomplexobj(apply(x))
    else:
        with pytest.raises(TypeError, match="real numbers"):
            apply(x)


@every_row
def test_a_nan_never_hangs_or_counts_as_inside(row):
    f, _ = row.build(Draw(3, row.shape, False))
    x = np.full(row.shape, np.nan)
    with np.errstate(all="ignore"):
        result = f.prox(x) if f.has_prox else f.grad(x)
        assert result.shape == row.shape
        assert row.name == "zero" or "cone" in row.name or not np.isfinite(f(x))


@pytest.mark.parametrize(
    "f",
    [
        prox.L1Ball(9),
        prox.L2Ball(9, size=2),
        prox.LinfBall(3),
        prox.GroupL2Ball(size=2, radius=9),
        prox.HalfSpace(X, 99),
        prox.Hyperplane(1, X.sum()),
        prox.Ellipsoid(np.arange(12).reshape(3, 4), radius=99),
        prox.Affine([X], [X @ X]),
        prox.NuclearBall(9, shape=(2, 2)),
        prox.SpectralBall(9, shape=(2, 2)),
        prox.OnHyperplane(prox.Box(-3, 3), level=X.sum()),
        prox.Translated(prox.Simplex(X.sum() + 8), 2),
        prox.Scaled(prox.Translated(prox.L2Ball(99), 0.7), argument=-3),
    ],
    ids=lambda f: f._name,
)
def test_a_point_inside_is_not_moved(f):
    assert f(X) == 0
    assert_array_equal(f.prox(X), X)


def test_a_hermitian_point_inside_is_not_moved():
    H = np.array([[0.7, 0.1j], [-0.1j, 0.3]])
    for f in (prox.PositiveSemidefinite(), prox.Spectrahedron(), prox.EigenvalueBox(0, 1)):
        assert_array_equal(f.prox(H), H)
        assert f(H + np.array([[0, 0.01], [0, 0]])) == np.inf


def test_a_far_offset_does_not_push_a_projection_outside():
    f = prox.Translated(prox.Box(0.1, 0.2), 1e9 * X)
    assert f(f.prox(X)) == 0
    assert f(f.prox(X) + 1) == np.inf


def test_projections_keep_their_digits_far_from_the_set():
    assert_allclose(prox.Simplex().prox(2.0**45 + np.array([0.25, 0.5, -9])), [0.375, 0.625, 0])
    assert_allclose(prox.L1Ball(1e-20).prox([3, -3, 1]), [5e-21, -5e-21, 0])
    assert_allclose(prox.TV1D(1e30).prox(X), np.full(4, X.mean()))


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_norms_whose_squares_are_out_of_range(scale):
    x = scale * np.array([3.0, 4])
    assert_allclose(prox.L2()(x), 5 * scale)
    assert_allclose(prox.L2().prox(x, scale), 0.8 * x)
    assert_allclose(prox.L2Ball(scale).prox(x), 0.2 * x)


@pytest.mark.parametrize("ball", [prox.L1Ball, prox.L2Ball, prox.LinfBall])
def test_an_infinite_radius(ball):
    x, result = bc.tfocs(smooth.SquaredError(X), None, ball(np.inf))
    assert result.status == "optimal"
    assert_allclose(x, X)
    assert_array_equal(prox.L1Ball(np.inf, positive=True).prox(X), np.maximum(X, 0))


def test_sets_that_stored_parameters_leave_unbounded():
    stored = zarr.array(np.where(X > 0, 0.0, 1))
    for f in (prox.L1Ball(weight=stored), prox.Box(stored, None), prox.L2Ball(np.inf)):
        with pytest.raises(ValueError, match="not a bounded set"):
            bc.minimize(smooth.SquaredError(X), f, method="frank-wolfe")


def test_groups_by_any_labels_or_by_indices():
    expected = 2 * np.hypot(X[1], X[3]) + 3 * np.hypot(X[0], X[2])
    for groups in (["b", "a", "b", "a"], [7.5, -1, 7.5, -1], [[1, 3], [2, 0]]):
        assert prox.GroupL2(groups, [2, 3])(X) == pytest.approx(expected)


def test_lazy_parameters():
    w, y = np.abs(X), X > 0.2
    for build in (
        lambda wrap: prox.Hinge(wrap(w), labels=wrap(y)),
        lambda wrap: prox.L1Ball(weight=wrap(w)),
        lambda wrap: prox.GroupL2(wrap(y), wrap(w[:2])),
        lambda wrap: prox.SortedL1(wrap(-np.sort(-w))),
        lambda wrap: prox.Tilted(prox.HalfSpace(wrap(w)), wrap(X)),
        lambda wrap: prox.InBox(smooth.Quadratic(wrap(w), wrap(X)), wrap(-w / 9), wrap(w)),
    ):
        assert_array_equal(build(da.from_array).prox(X), build(np.asarray).prox(X))


def test_a_number_times_a_function():
    for f in (2 * prox.L1(), prox.L1() * 2, np.float64(2) * prox.L1()):
        assert_array_equal(f.prox(X, 0.5), prox.L1(2).prox(X, 0.5))
    assert_array_equal((0 * prox.L2()).prox(X), X)
    assert_array_equal((0 * prox.NonNegative()).prox(X), np.maximum(X, 0))


def test_a_size_mismatch_stops_a_solve_before_it_starts():
    with pytest.raises(ValueError, match="GroupL2's groups"):
        bc.tfocs(smooth.SquaredError(1), np.eye(4), prox.GroupL2([0, 0, 1]))
