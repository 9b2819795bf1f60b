import pickle
import signal

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import bigconic as bc
from bigconic._run.driver import _Run
from bigconic.sklearn import (
    ElasticNet,
    Lasso,
    LassoCV,
    LogisticRegression,
    SparseClassifier,
    SparseClassifierCV,
    SparseRegressor,
)

rng = np.random.default_rng(0)
X = rng.normal(size=(400, 6)) * (rng.random((400, 6)) < 0.6)
y = X @ [2, -1, 0, 0, 0.5, 0] + 3 + 0.5 * rng.normal(size=400)
THREE = np.digitize(y, [2.3, 3.7])

fits = pytest.mark.parametrize(
    ("model", "target"),
    [
        (Lasso(0.05), y),
        (ElasticNet(0.05), np.c_[y, -y]),
        (LassoCV(alphas=3, cv=2), y),
        (LogisticRegression(l1_ratio=1), y > 3),
        (LogisticRegression(C=0.1), THREE),
    ],
    ids=["lasso", "two-targets", "cv", "binary", "multinomial"],
)


def scores(model, matrix):
    return getattr(model, "decision_function", model.predict)(matrix)


@pytest.mark.filterwarnings("ignore:Skipping check check_array_api_input")
@pytest.mark.parametrize(
    "model",
    [
        Lasso(),
        ElasticNet(),
        SparseRegressor(loss="poisson"),
        SparseClassifier(),
        LassoCV(alphas=3, cv=3),
        LogisticRegression(),
        LogisticRegression(l1_ratio=0.5, class_weight="balanced"),
    ],
    ids=repr,
)
def test_check_estimator(model):
    outcomes = check_estimator(model)
    assert {o["check_name"] for o in outcomes if o["status"] != "passed"} <= {
        "check_array_api_input"  # It runs only if SciPy was imported with SCIPY_ARRAY_API=1.
    }


@fits
@pytest.mark.parametrize("kind", ["store", "dask", "matrix-free"])
def test_matrices_that_are_not_in_memory(model, target, kind, tmp_path):
    expected = scores(clone(model).set_params(tol=1e-10).fit(X, target), X)
    matrix = {
        "store": lambda: bc.to_zarr(sp.csr_array(X), tmp_path / "X.zarr"),
        "dask": lambda: da.from_array(X, chunks=(150, 4)),
        "matrix-free": lambda: aslinearoperator(X),
    }[kind]()
    model = clone(model).set_params(tol=1e-10, memory="20MB")
    model.fit(matrix, da.from_array(target, chunks=100))
    np.testing.assert_allclose(scores(model, matrix), expected, atol=1e-3, strict=True)
    assert model.score(matrix, target) > 0.7
    with pytest.raises(ValueError, match="5 features"):
        model.predict(da.from_array(X[:, :5]))


@fits
def test_on_a_cluster(model, target, client):
    there = clone(clone(model).set_params(client=client))
    assert there.client is client
    expected = scores(clone(model).fit(X, target), X)
    before = client.cluster.scheduler.transition_counter
    there.fit(X, target)
    assert client.cluster.scheduler.transition_counter > before
    found = scores(there, da.from_array(X, chunks=200))
    np.testing.assert_allclose(found, expected, atol=1e-2)
    saved = pickle.loads(pickle.dumps(there))
    assert (saved.client, there.client) == (None, client)
    np.testing.assert_allclose(scores(saved, X), found)


@fits
def test_the_budget_is_heeded(model, target):
    with pytest.raises((ValueError, MemoryError), match="memory"):
        clone(model).set_params(memory=100).fit(X, target)


def test_a_store_keeps_the_names_of_its_columns(tmp_path):
    frame = pd.DataFrame(X, columns=list("abcdef"))
    frame.assign(price=y).to_csv(tmp_path / "train.csv", index=False)
    frame[list("bacdef")].to_csv(tmp_path / "swapped.csv", index=False)
    A, b = bc.load(tmp_path / "train.csv", target="price")
    model = Lasso(0.05).fit(A, b)
    assert list(model.feature_names_in_) == list("abcdef")
    np.testing.assert_allclose(model.predict(A), model.predict(frame))
    with pytest.raises(ValueError, match="names"):
        model.predict(bc.load(tmp_path / "swapped.csv")[0])
    assert not hasattr(model.fit(da.from_array(X), y), "feature_names_in_")


@pytest.mark.parametrize(
    ("model", "target", "name", "poor", "good"),
    [
        (Lasso(), y, "lasso__alpha", 5, 0.01),
        (LogisticRegression(), THREE, "logisticregression__C", 1e-5, 1),
    ],
)
def test_a_search_over_a_pipeline(model, target, name, poor, good):
    pipeline = make_pipeline(StandardScaler(), model)
    search = GridSearchCV(pipeline, {name: [poor, good]}, cv=3, error_score="raise").fit(X, target)
    assert search.best_params_ == {name: good}
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(search)).predict(X), search.predict(X))


def test_a_warm_start_saves_iterations():
    model = LogisticRegression(warm_start=True, fit_intercept=False, C=10)
    cold = model.fit(X, THREE).n_iter_[0]
    assert model.fit(X, THREE).n_iter_[0] < cold / 2
    assert model.fit(X[:, :4], y > 3).coef_.shape == (1, 4)


def test_a_limit_warns():
    with pytest.warns(bc.ConvergenceWarning, match="max_iter"):
        assert LogisticRegression(max_iter=0).fit(X, THREE).n_iter_ == [0]


@fits
def test_scikit_learns_filters_catch_the_warning(model, target):
    with pytest.warns(ConvergenceWarning, match="max_iter") as caught:
        clone(model).set_params(max_iter=1, tol=1e-300).fit(X, target)
    assert caught[0].filename == __file__


@fits
def test_ctrl_c_ends_the_fit(model, target, monkeypatch):
    monkeypatch.setattr(
        _Run, "iterate", lambda run: signal.default_int_handler(signal.SIGINT, None)
    )
    with pytest.raises(KeyboardInterrupt):
        clone(model).fit(X, target)


@pytest.mark.parametrize(
    ("model", "scales"),
    [(LogisticRegression(l1_ratio=1), 1), (LogisticRegression(C=np.inf), np.logspace(-3, 6, 6))],
)
def test_many_classes_with_awkward_columns(model, scales):
    """The intercept absorbs means and constant columns. With no penalty, scales do not count."""
    awkward = np.c_[(X + 1e3) * scales, np.full(400, 0.1), np.zeros(400)]
    expected = model.fit(X, THREE).predict_proba(X)
    found = model.fit(awkward, THREE).predict_proba(awkward)
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_a_ridge_has_coefficients_that_add_up_to_zero_over_the_classes():
    model = LogisticRegression(C=100, fit_intercept=False).fit(X, THREE)
    np.testing.assert_allclose(model.coef_.sum(axis=0), 0, atol=1e-12)


def test_an_elastic_net_without_its_ratio_is_refused():
    with pytest.raises(ValueError, match="l1_ratio must be specified"):
        LogisticRegression(penalty="elasticnet", l1_ratio=None).fit(X, THREE)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (Lasso(-1), "alpha"),
        (ElasticNet(l1_ratio=2), "l1_ratio"),
        (LassoCV(alphas=0), "alphas"),
        (LassoCV(alphas=[]), "alphas"),
        (LassoCV(eps=2), "eps"),
        (SparseRegressor(loss="logistic"), "loss"),
        (SparseClassifier(loss="hinge"), "Only binary"),
        (SparseClassifierCV(scoring="f1"), "score"),
        (LogisticRegression(C=0), "C must"),
        (LogisticRegression("l3"), "penalty"),
        (LogisticRegression("elasticnet", l1_ratio=None), "l1_ratio"),
        (LogisticRegression(class_weight={1: 0}), "class 1 has no weight"),
        (LogisticRegression(class_weight={1: -1}), "class_weight"),
        (LogisticRegression(fit_intercept="no"), "fit_intercept"),
    ],
    ids=repr,
)
def test_a_bad_parameter_is_named(model, words):
    with pytest.raises((ValueError, TypeError), match=words):
        model.fit(X, THREE)
