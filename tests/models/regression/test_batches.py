"""Paths and folds that share their passes, and correlated groups that are solved by products."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import bigconic as bc
from bigconic._solvers.working_set import rounds
from bigconic._solvers.working_set.subproblem import quadratic
from tests.models.regression.problems import sparse_problem
from tests.problems import lasso_gap

ROWS, COLUMNS = 4000, 40_000


def words():
    """Most columns are rare. Those of the first row matter all the same, as it is an outlier."""
    rng = np.random.default_rng(0)
    ranks = (5 * (COLUMNS / 5) ** rng.random(60 * ROWS) - 5).astype(int)
    A = sp.csr_array((rng.choice([-1.0, 1.0, 2.0], len(ranks)), ranks, 60 * np.arange(ROWS + 1)))
    A.resize(ROWS, COLUMNS)
    A.sum_duplicates()
    b = A[:, :40] @ rng.standard_normal(40) + rng.standard_normal(ROWS)
    b[0] += 400
    return A, b


WORDS, TARGET = words()


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return bc.to_zarr(WORDS, tmp_path_factory.mktemp("store") / "A.zarr", memory="4MB")


@pytest.fixture
def bounded_checks(monkeypatch):
    """Whether each sweep bounded the light columns."""
    seen, check = [], rounds.check

    def noting(pairs, keeps_slope, heavy=None):
        seen.append(heavy is not None)
        return check(pairs, keeps_slope, heavy)

    monkeypatch.setattr(rounds, "check", noting)
    return seen


@pytest.mark.parametrize(
    "form", [sp.csc_array, sp.csr_array, sp.csr_array.toarray, lambda A: A.toarray(order="F")]
)
def test_in_memory_a_pass_checks_several_lams(form):
    A, b = sparse_problem(701, 903, 0.5)
    path = bc.lasso_path(form(A), b, n_lams=42, min_ratio=0.05)
    assert path.passes < 30
    assert max(lasso_gap(A, b, lam, r.x) for lam, r in zip(path.lams, path, strict=True)) <= 1e-6


def test_a_callback_in_memory_sees_every_lam():
    (A, b), seen = sparse_problem(), []
    path = bc.lasso_path(A, b, n_lams=30, callback=lambda state: seen.append(state.objective))
    assert {result.objective for result in list(path)[1:]} <= set(seen)


def test_bounds_on_light_columns_give_true_gaps(store, bounded_checks):
    path = bc.lasso_path(store, TARGET, n_lams=40, min_ratio=0.002, memory="5MB")
    assert any(bounded_checks)
    assert path[-1].x[1000:].any()
    for lam, result in zip(path.lams, path, strict=True):
        assert lasso_gap(WORDS, TARGET, lam, result.x) <= result.gap + 1e-12 <= 1.1e-6


@pytest.mark.parametrize(
    ("options", "memory"),
    [
        ({"positive": True}, "5MB"),
        ({"upper": 0.0}, "8MB"),
        ({"groups": np.arange(COLUMNS) // 4}, "8MB"),
        ({"loss": "multinomial"}, "22MB"),
    ],
)
def test_bounds_on_light_columns_suit_other_models(tmp_path, options, memory, bounded_checks):
    """The rows repeat, so that the matrix is too large to be pinned."""
    copies = 8 if "loss" in options else 3
    A, b = sp.vstack([WORDS] * copies, "csr"), np.tile(TARGET, copies)
    b = np.digitize(b, [-3, 3]) if "loss" in options else -b if "upper" in options else b
    store = bc.to_zarr(A, tmp_path / "A.zarr", memory="4MB")
    options = options | {"n_lams": 24, "min_ratio": 0.01, "intercept": True}
    path, roomy = (
        bc.regress_path(store, b, memory=memory, **options),
        bc.regress_path(A, b, **options),
    )
    assert any(bounded_checks)
    assert path.status == "optimal"
    np.testing.assert_allclose([r.objective for r in path], [r.objective for r in roomy], rtol=1e-6)


def test_five_folds_of_a_wide_matrix_take_few_more_passes_than_a_path(tmp_path, traced):
    A, b = sp.vstack([WORDS] * 10, "csr"), np.tile(TARGET.clip(-50, 50), 10)
    store = bc.to_zarr(A, tmp_path / "A.zarr", memory="4MB")
    options = {"n_lams": 10, "min_ratio": 0.05, "intercept": True}
    found, peak = traced(lambda: bc.cross_validate(store, b, memory="20MB", **options))
    assert peak <= 20e6
    assert found.passes <= 1.5 * bc.lasso_path(store, b, memory="20MB", **options).passes
    np.testing.assert_allclose(found.errors, bc.cross_validate(A, b, **options).errors, rtol=1e-3)


@pytest.mark.parametrize("form", [np.asarray, sp.csc_array])
@pytest.mark.parametrize(("classes", "size", "l1"), [(1, 3, 0.0), (1, 3, 0.3), (3, 1, 0.0)])
def test_nearly_equal_groups_by_products_alone(form, classes, size, l1, monkeypatch):
    monkeypatch.setattr(quadratic.Quadratic, "_worth_iterating", lambda _: np.inf)
    rng, m, n = np.random.default_rng(1), 80, 72
    A = np.repeat(rng.random((m, n // 6)) < 0.4, 6, axis=1) * (1 + 0.01 * rng.random((m, n)))
    scores = A @ rng.standard_normal((n, classes)) / 3 + rng.gumbel(size=(m, classes))
    b, loss = (scores[:, 0], "squared") if classes == 1 else (scores.argmax(axis=1), "multinomial")
    groups, weights = np.arange(n) // size, l1 or None
    result = bc.regress(
        form(A), b, 0.5, loss=loss, groups=groups, weights=weights, method="working_set"
    )
    x = cp.Variable((n, classes))
    misfit = cp.sum_squares(A @ x[:, 0] - b) / 2
    if classes > 1:
        misfit = cp.sum(cp.log_sum_exp(A @ x, axis=1)) - cp.sum(cp.multiply(np.eye(3)[b], A @ x))
    norms = sum(cp.norm(x[groups == g], "fro") for g in range(n // size)) * size**0.5
    least = cp.Problem(cp.Minimize(misfit + 0.5 * (norms + l1 * cp.norm1(x)))).solve("CLARABEL")
    assert (result.status, result.objective) == ("optimal", pytest.approx(least, rel=2e-6))
