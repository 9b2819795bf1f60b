"""Degenerate data gives the right answer, and bad input a clear error."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import bigconic as bc
from tests.models.regression.problems import classes, objective, optimum, sparse_problem
from tests.problems import lasso_gap

A, B = sparse_problem(50, 30, 0.4)
FULL, Y = A.toarray(), classes(B)
forms = pytest.mark.parametrize("form", [np.asarray, sp.csr_array, sp.csc_array])
methods = pytest.mark.parametrize("method", ["auto", "AT"])


def degenerate():
    twin = FULL[:, :3] + 1e-9 * np.random.default_rng(0).standard_normal((50, 3))
    return np.column_stack([FULL, np.zeros(50), np.full(50, 0.1), FULL[:, :3], twin])


@forms
@pytest.mark.parametrize("logistic", [False, True])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("standardize", [False, True])
def test_empty_constant_duplicate_and_twin_columns(form, logistic, intercept, standardize):
    X, b = degenerate(), Y if logistic else B
    options = {"intercept": intercept, "standardize": standardize}
    result = (bc.logistic if logistic else bc.lasso)(form(X), b, 0.1, **options)
    value = objective(X, b, 0.1, result.x, result.intercept, logistic=logistic, **options)
    assert result.status == "optimal"
    assert value == pytest.approx(optimum(X, b, 0.1, logistic=logistic, **options), rel=1e-6)
    assert result.x[30] == 0
    assert result.x[31] == 0 or not intercept


@methods
@pytest.mark.parametrize("level", [0.0, 0.1, -7e8])
def test_a_constant_target_is_the_intercept(method, level):
    result = bc.lasso(A, np.full(50, level), 0.0, intercept=True, method=method)
    assert (result.status, result.intercept, result.objective) == ("optimal", level, 0)
    assert not result.x.any()
    path = bc.lasso_path(A, np.full(50, level), n_lams=3, intercept=True, method=method)
    assert (path.status, path.coefficients.nnz) == ("optimal", 0)


@methods
def test_a_zero_matrix_or_target_or_a_large_lam_gives_zero(method):
    for X, b, lam in (
        (0 * FULL, B, 1.0),
        (sp.csr_array((50, 30)), B, 0.0),
        (A, 0 * B, 1.0),
        (A, B, 1e9),
    ):
        result = bc.lasso(X, b, lam, method=method, x0=np.zeros(30))
        assert result.status == "optimal"
        assert not result.x.any()


@methods
def test_shifting_the_target_moves_only_the_intercept(method):
    first, second = (bc.lasso(A, B + c, 0.3, intercept=True, method=method) for c in (0, 1000))
    np.testing.assert_allclose(second.x, first.x, atol=1e-8)
    assert second.intercept - first.intercept == pytest.approx(1000, abs=1e-8)


@forms
@pytest.mark.parametrize("solve", [bc.lasso, bc.logistic])
def test_shifting_the_columns_moves_only_the_intercept(form, solve):
    options = {"intercept": True, "standardize": True}
    shifts = 10.0 ** (np.arange(30) % 8)
    first, second = solve(FULL, Y, 0.5, **options), solve(form(FULL + shifts), Y, 0.5, **options)
    assert second.status == "optimal"
    assert second.objective == pytest.approx(first.objective, rel=1e-6)
    np.testing.assert_allclose(second.x, first.x, atol=1e-4)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
@pytest.mark.parametrize("positive", [False, True])
def test_the_scale_of_the_data_changes_nothing(scale, positive):
    options = {"intercept": True, "positive": positive}
    plain = bc.lasso(A, B, 0.3, **options)
    scaled = bc.lasso(scale * A, scale * B, 0.3 * scale**2, **options)
    np.testing.assert_allclose(scaled.x, plain.x, atol=1e-5)
    plain, scaled = (
        bc.logistic(A, Y, 0.3, **options),
        bc.logistic(scale * A, Y, 0.3 * scale, **options),
    )
    np.testing.assert_allclose(scaled.x * scale, plain.x, atol=1e-4)


@methods
def test_zero_column_weights_give_least_squares(method):
    result = bc.lasso(A, B, 5.0, weights=np.zeros(30), method=method, tol=1e-10)
    np.testing.assert_allclose(result.x, np.linalg.lstsq(FULL, B)[0], atol=1e-7)
    assert bc.lam_max(A, B, weights=np.zeros(30)) == 0


@pytest.mark.parametrize("method", ["auto", "cg", "lbfgs", "newton"])
def test_a_ridge_alone_has_its_closed_form(method):
    centred = FULL - FULL.mean(axis=0)
    x = np.linalg.solve(centred.T @ centred + 2 * np.eye(30), centred.T @ B)
    result = bc.elastic_net(A, B, 0.0, 2.0, intercept=True, method=method, tol=1e-12)
    np.testing.assert_allclose(result.x, x, atol=1e-5)
    assert result.intercept == pytest.approx(np.mean(B - A @ x), abs=1e-5)


@methods
@pytest.mark.parametrize("solve", [bc.lasso, bc.logistic])
def test_zero_row_weights_give_zero(method, solve):
    options = {"intercept": True, "standardize": True, "method": method}
    result = solve(A, Y, 1.0, sample_weight=np.zeros(50), **options)
    assert (result.status, result.objective, result.intercept) == ("optimal", 0, 0)
    assert not result.x.any()


def test_a_row_weight_repeats_its_row():
    counts = np.arange(50) % 3
    rows, options = np.repeat(np.arange(50), counts), {"intercept": True, "standardize": True}
    weighted = bc.logistic(A, Y, 0.5, sample_weight=counts, tol=1e-10, **options)
    np.testing.assert_allclose(
        weighted.x, bc.logistic(A[rows], Y[rows], 0.5, tol=1e-10, **options).x, atol=1e-7
    )


@pytest.mark.parametrize("lam", [1e-2, 1e-7, 0.0])
@pytest.mark.parametrize("intercept", [False, True])
def test_separable_classes(lam, intercept):
    X = np.random.default_rng(0).standard_normal((40, 5))
    y = np.sign(X @ [1, -2, 0, 0, 1])
    result = bc.logistic(X, y, lam, intercept=intercept)
    assert result.status == "optimal"
    np.testing.assert_array_equal(np.sign(X @ result.x + result.intercept), y)


def test_a_row_far_on_the_wrong_side():
    X, y = np.r_[np.ones(5000), -1000.0][:, None], np.ones(5001)
    X[:2500], y[:2500] = -1, -1
    result = bc.logistic(X, y, 1.0, tol=1e-10, x0=[50.0])
    assert result.x[0] == pytest.approx(np.log(3999 / 1001))


@pytest.mark.parametrize("pair", [(0, 1), (1, 2), (False, True), ("no", "yes"), (-3.5, 0)])
def test_any_two_labels(pair):
    labels = [pair[int(y > 0)] for y in Y]
    np.testing.assert_array_equal(bc.logistic(A, labels, 0.5).x, bc.logistic(A, Y, 0.5).x)


def test_an_exact_fit_and_a_support_larger_than_the_rows():
    X, b = sparse_problem(20, 200, 0.5, seed=3)
    for lam in (1e-2, 1e-5):
        assert lasso_gap(X, b, lam, bc.lasso(X, b, lam).x) <= 1e-6
    result = bc.nnls(X, X @ np.ones(200))
    assert result.status == "optimal"
    assert np.linalg.norm(X @ (result.x - 1)) <= 1e-6 * np.linalg.norm(X @ np.ones(200))


def test_any_start_gives_the_answer_and_the_answer_needs_no_round():
    options = {"intercept": True, "positive": True}
    cold = bc.lasso(degenerate(), B, 0.3, **options)
    start = np.random.default_rng(0).standard_normal(38)
    assert bc.lasso(degenerate(), B, 0.3, x0=start, **options).objective == pytest.approx(
        cold.objective
    )
    assert bc.lasso(degenerate(), B, 0.3, x0=cold.x, **options).iterations == 0


@forms
def test_the_callers_arrays_are_not_changed(form):
    X, vectors = form(FULL.copy()), [B.copy(), np.ones(30), np.ones(50), np.ones(30)]
    for array in (*vectors, *((X.data, X.indices, X.indptr) if sp.issparse(X) else (X,))):
        array.setflags(write=False)
    b, weights, sample_weight, x0 = vectors
    result = bc.lasso(X, b, 0.3, weights=weights, sample_weight=sample_weight, x0=x0)
    assert lasso_gap(A, B, 0.3, result.x) <= 1e-6


def test_a_tolerance_out_of_reach_stalls():
    with pytest.warns(bc.ConvergenceWarning, match="stalled"):
        result = bc.lasso(A, B, 1e-12, tol=1e-18)
    np.testing.assert_allclose(result.x, np.linalg.lstsq(FULL, B)[0], atol=1e-7)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: bc.logistic(A, np.ones(50), 1), ValueError, "only one class"),
        (lambda: bc.logistic(A, np.arange(50) % 3, 1), ValueError, "more than two"),
        (lambda: bc.logistic(A, ["a", None] * 25, 1), ValueError, "missing"),
        (
            lambda: bc.logistic(A, Y, 1, intercept=True, sample_weight=Y > 0),
            ValueError,
            "one class",
        ),
        (lambda: bc.logistic(A, Y, 0, method="cg"), ValueError, "quadratic"),
        (lambda: bc.lasso(A, B, -1), ValueError, "lam must be non-negative"),
        (lambda: bc.lasso(A, B, 1, method="lbfgs"), ValueError, "smooth"),
        (lambda: bc.elastic_net(A, B, 1, -1), ValueError, "l2"),
        (lambda: bc.lasso(A, B[1:], 1), ValueError, "b has shape"),
        (lambda: bc.lasso(A, B * np.nan, 1), ValueError, "NaN"),
        (lambda: bc.lasso(A * 1e200, B, 1), ValueError, "overflow"),
        (lambda: bc.lasso(A, B, 1, x0=np.ones(3)), ValueError, "x0 has shape"),
        (lambda: bc.lasso(A, B, 1, weights=np.ones(50)), ValueError, "30 columns"),
        (lambda: bc.lasso(A, B, 1, weights=-np.ones(30)), ValueError, "weights must be non-neg"),
        (lambda: bc.lasso(A, B, 1, sample_weight=np.ones(30)), ValueError, "50 rows"),
        (lambda: bc.lasso(A, B, 1, intercept="yes"), TypeError, "True or False"),
        (lambda: bc.lasso(A, B, 1, fit_intercept=True), TypeError, "did you mean 'intercept'"),
        (lambda: bc.lasso(aslinearoperator(A), B, 1, standardize=True), ValueError, "matrix-free"),
        (lambda: bc.lasso(A * 1j, B, 1, method="working_set"), ValueError, "real matrix"),
        (lambda: bc.lasso_path(A, B, 10), ValueError, "n_lams"),
        (lambda: bc.lasso_path(A, B, [1, -1]), ValueError, "lams must be non-negative"),
        (lambda: bc.lasso_path(A, B, min_ratio=2), ValueError, "min_ratio"),
        (lambda: bc.cross_validate(A, B, folds=1), ValueError, "folds must be at least 2"),
        (lambda: bc.cross_validate(A, B, folds=51), ValueError, "more than the 50 rows"),
        (lambda: bc.cross_validate(A, B, folds=[([0], [50])]), ValueError, "below 50"),
        (lambda: bc.cross_validate(A, Y, loss="logistic", folds=Y), ValueError, "one class"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("distance", [1e-5, 1e-7, 1e-8])
@pytest.mark.filterwarnings("ignore::bigconic.ConvergenceWarning")
def test_nearly_equal_unpenalised_columns_give_no_false_optimum(distance):
    rng = np.random.default_rng(1)
    X, y = rng.standard_normal((80, 15)), rng.standard_normal(80)
    X = np.c_[X, X[:, 0] + distance * rng.standard_normal(80)]
    least = np.linalg.lstsq(X, y)[1][0] / 2
    result = bc.lasso(X, y, 1.0, weights=np.zeros(16))
    assert result.status == "stalled" or result.objective == pytest.approx(least, rel=2e-6)
    assert result.status == "optimal" or distance < 1e-5
