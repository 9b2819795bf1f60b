"""Data in extreme or mixed units, and in awkward types, give the same answers."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import bigconic as bc
from bigconic import prox, smooth

rng = np.random.default_rng(0)
A, b = rng.integers(-4, 5, (16, 12)), rng.integers(-9, 10, 16)
UNITS = np.logspace(-6, 6, 12)

# Each is s²·f(x/s), for the f that it gives at s = 1.
AT_SCALE = {
    "L1": lambda s: prox.L1([9 * s] * 12),
    "L2": lambda s: prox.L2(9 * s),
    "Linf": lambda s: prox.Linf(9 * s),
    "GroupL2": lambda s: prox.GroupL2([0, 1, 2] * 4, 9 * s),
    "SortedL1": lambda s: prox.SortedL1(s * np.arange(12, 0, -1)),
    "Nuclear": lambda s: prox.Nuclear(9 * s, shape=(3, 4)),
    "Hinge": lambda s: prox.Hinge(9 * s, margin=s),
    "TV1D": lambda s: prox.TV1D(9 * s),
    "Box": lambda s: prox.Box(None, s / 4),
    "L1Ball": prox.L1Ball,
    "L2Ball": lambda s: prox.L2Ball(s / 2),
    "LinfBall": lambda s: prox.LinfBall(s / 4),
    "Simplex": prox.Simplex,
    "Ellipsoid": lambda s: prox.Ellipsoid(A[:3], s, s),
    "HalfSpace": lambda s: prox.HalfSpace(A[0], -30 * s),
}


@pytest.mark.parametrize("name", AT_SCALE)
def test_any_scale(name):
    build = AT_SCALE[name]
    x, plain = bc.tfocs(smooth.SquaredError(b.tolist()), A.tolist(), build(1))
    assert plain.status == "optimal"
    small = bc.minimize((smooth.SquaredError(1e-9 * b), A), (build(1e-9), np.eye(12, dtype=int)))
    _, large = bc.tfocs(smooth.SquaredError(1e9 * b), A, build(1e9))
    for s, result in ((1e-9, small), (1e9, large)):
        assert result.status == "optimal"
        assert result.objective / s**2 == pytest.approx(plain.objective, rel=1e-5)
        assert_allclose(result.x.ravel() / s, x.ravel(), atol=1e-2)


@pytest.mark.parametrize("rank", [12, 7])
def test_the_conjugate_of_a_quadratic_in_mixed_units(rank):
    R = A[:rank] * UNITS
    f, x = smooth.Quadratic(R.T @ R), b[:12] / UNITS
    assert prox.Conjugate(f)(f.grad(x)) == pytest.approx(f(x), rel=1e-9)


def test_a_quadratic_that_is_zero():
    f = smooth.Quadratic(np.zeros((2, 2)), [1, 2])
    assert_allclose(f.prox([0, 0]), [-1, -2])
    assert (prox.Conjugate(f)([1, 2]), prox.Conjugate(f)([1, 3])) == (0, np.inf)


def test_equations_in_mixed_units():
    rows = np.array([1e-9, 1, 1e9])
    x = prox.Affine(A[:3] * rows[:, None], b[:3] * rows).prox(np.zeros(12))
    assert_allclose(A[:3] @ x, b[:3], atol=1e-12)
    with pytest.raises(ValueError, match="badly scaled"):
        prox.Ellipsoid(np.diag([1e9, 1e-9]))


def test_a_half_space_in_mixed_units():
    normal = np.array([1e9, 1e-9])
    assert normal @ prox.HalfSpace(normal, 1).prox(1 / normal) == pytest.approx(1)


@pytest.mark.parametrize("wrap", [aslinearoperator, sp.csr_array])
def test_a_large_quadratic_must_be_symmetric_and_convex(wrap):
    def solve(diagonals):
        P = wrap(sp.diags_array(diagonals, offsets=[-1, 0, 1], shape=(1001, 1001)))
        return bc.tfocs(smooth.Quadratic(P, (-1.0) ** np.arange(1001)), None, prox.Box(-1, 1))

    with pytest.raises(ValueError, match="not symmetric"):
        solve([0.0, 2, 1])
    with pytest.raises(ValueError, match="not positive semidefinite"):
        solve([1.0, 1, 1])
