"""The checks of a user's gradient and prox, and users' functions inside wrappers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bigconic as bc
from bigconic import prox, smooth
from tests.functions.table import TABLE, Draw

X = np.array([0.3, -1.7, 2.9, 0.1])


class Absolute:
    def __init__(self, threshold):
        self.threshold = threshold

    def __call__(self, x):
        return np.abs(x).sum()

    def prox(self, x, t):
        return np.sign(x) * np.maximum(np.abs(x) - self.threshold(t), 0)


class Ball:
    def __init__(self, project, slack=1e-9):
        self.prox, self.slack = lambda x, t: project(x), slack

    def __call__(self, x):
        return np.linalg.norm(x) <= 1 + self.slack


@pytest.mark.parametrize("row", TABLE, ids=lambda row: row.name)
def test_right_functions_pass(row):
    d = Draw(0, row.shape, row.takes_complex)
    f, _ = row.build(d)
    if f.has_prox:
        assert prox.check_prox(f, d.point(), trials=2) <= 1e-8
    if f.has_gradient:
        assert (
            smooth.check_gradient(f, f.prox(d.point()) + 0.1 if f.has_prox else d.point()) <= 1e-5
        )


@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
def test_gradients_at_any_scale(scale):
    assert smooth.check_gradient(lambda x: (np.sum(x**4), 4 * x**3), scale * X) < 1e-7
    with pytest.raises(ValueError, match="does not match"):
        smooth.check_gradient(lambda x: (np.sum(x**4), 4.01 * x**3), scale * X)


def test_a_stationary_point_passes():
    assert smooth.check_gradient(smooth.SquaredError(X), X) <= 1e-5
    assert smooth.check_gradient(smooth.Quadratic(r=5), 0 * X) <= 1e-5


def test_wrong_gradients_fail():
    for wrong in (np.conj, lambda x: 0 * x, lambda x: x * [1, 1, 1, -1]):
        with pytest.raises(ValueError, match="does not match"):
            smooth.check_gradient(lambda x, g=wrong: (np.vdot(x, x).real / 2, g(x)), X + 1j)
    with pytest.raises(ValueError, match="not finite"):
        smooth.check_gradient(smooth.LogBarrier(), X)


@pytest.mark.parametrize(
    "f",
    [
        Absolute(lambda t: 1),
        Absolute(lambda t: t / 2),
        Absolute(lambda t: 1.05 * t),
        Ball(lambda x: x),
        Ball(lambda x: 0 * x),
        Ball(lambda x: np.clip(x, -0.5, 0.5)),
    ],
)
def test_wrong_proxes_fail(f):
    with pytest.raises(ValueError, match="the prox of"):
        prox.check_prox(f, X)


def test_wrappers_take_a_users_function():
    own = Absolute(lambda t: t)
    assert prox.check_prox(own, X) <= 1e-8
    for wrap in (prox.Conjugate, prox.MoreauEnvelope, prox.PlusQuadratic):
        assert_allclose(wrap(own).prox(X, 0.4), wrap(prox.L1()).prox(X, 0.4))
    assert prox.PlusQuadratic(own).has_conjugate
    assert not prox.Scaled(own, 2).has_conjugate


def test_the_conjugate_of_a_users_function_in_the_smoothed_dual():
    psi = prox.Scaled(prox.Conjugate(Absolute(lambda t: t)), argument=-1)
    x, result = bc.tfocs_scd(None, None, psi, 1.0, X)
    assert result.status == "optimal"
    assert_allclose(x, prox.L1().prox(X), atol=1e-5)


def test_a_set_that_rejects_its_own_projections():
    f = Ball(lambda x: x / max(1, np.linalg.norm(x) / (1 + 1e-14)), slack=0)
    x, result = bc.tfocs(smooth.SquaredError(X), None, f)
    assert result.status == "optimal"
    assert_allclose(x, X / np.linalg.norm(X))
    with pytest.raises(ValueError, match="allow for rounding"):
        prox.check_prox(f, X)


@pytest.mark.parametrize(
    ("name", "arguments", "own"),
    [
        ("Simplex", (4, 1.0), prox.Simplex()),
        ("L1Ball", (4, 1.0), prox.L1Ball()),
        ("Euclidean", (2.0,), prox.L2(2)),
    ],
)
def test_pyproximal_behind_a_matrix(name, arguments, own):
    f = getattr(pytest.importorskip("pyproximal"), name)(*arguments)
    result = bc.minimize(smooth.SquaredError(X), (f, np.eye(4)), tol=1e-5)
    assert result.status == "optimal"
    assert_allclose(result.x, own.prox(X), atol=1e-3)


def test_a_users_penalty_whose_answer_is_a_vertex():
    A = np.random.default_rng(0).normal(size=(9, 4))
    x, result = bc.tfocs(smooth.SquaredError(0.01), A, Absolute(lambda t: t), X)
    assert (result.status, x.any()) == ("optimal", False)
    assert result.iterations < 50
