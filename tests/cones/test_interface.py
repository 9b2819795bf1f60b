import numpy as np
import pytest

from bigconic import cones
from bigconic._functions.base import Space
from bigconic._kernels.cones import tabulate


def test_duals():
    assert cones.Zero(3).dual == cones.Free(3)
    assert cones.Exponential().dual == cones.DualExponential()
    assert cones.DualPower(6, 0.2).dual == cones.Power(6, 0.2) != cones.Power(6, 0.3)
    product = cones.Product(cones.Zero(1), cones.SecondOrder(3))
    assert product.dual == cones.Product([cones.Free(1), cones.SecondOrder(3)])
    assert product.dual.dual == product


def test_a_cone_without_a_size_fits_any_vector_and_leaves_it_alone():
    x = np.array([0.0, 3, 4])
    np.testing.assert_allclose(cones.SecondOrder().project(x), [2.5, 1.5, 2])
    np.testing.assert_allclose(cones.SecondOrder().project([0, -2]), [1, -1])
    assert not np.shares_memory(cones.Free().project(x), x)
    np.testing.assert_array_equal(x, [0, 3, 4])


def test_sizes():
    assert cones.PositiveSemidefinite(order=4) == cones.PositiveSemidefinite(10)
    assert cones.Product(cones.Exponential(), cones.Power(alpha=0.5), cones.Zero(2)).size == 8
    assert cones.Product([]).project([]).size == 0
    assert cones.Product(cones.Exponential(3 * 10**12)).size == 3 * 10**12


def test_repr_is_short():
    assert repr(cones.Power(3, 0.5)) == "Power(size=3, alpha=0.5)"
    assert repr(cones.Product([cones.Zero(1)] * 2000)).endswith("Zero(size=1), and 1,994 more)")


def test_packing_goes_down_the_columns_of_the_lower_triangle():
    X, r = np.array([[1, 2, 3], [2, 4, 5], [3, 5, 6]]), np.sqrt(2)
    packed = cones.PositiveSemidefinite.pack(X)
    np.testing.assert_allclose(packed, [1, 2 * r, 3 * r, 4, 5 * r, 6])
    np.testing.assert_allclose(cones.PositiveSemidefinite.unpack(packed), X)


def test_equality_constraints_may_be_complex():
    np.testing.assert_array_equal(cones.Zero().dual.project([1j, 2]), [1j, 2])
    assert cones.Zero()([1j, 0]) == np.inf


def test_a_product_of_linear_cones_is_separable_and_can_be_cut():
    cone = cones.Product(cones.Zero(2), cones.NonNegative(3), cones.Free(2))
    assert cone.separable
    assert not cones.Product(cone, cones.SecondOrder(2)).separable
    part = cone._bind(Space((7,), np.dtype(float)))._restrict(slice(1, 6))
    np.testing.assert_array_equal(part._prox(np.array([1.0, -2, 3, -4, -5]), 1), [0, 0, 3, 0, -5])


def test_ranges_that_must_share_a_scale():
    cone = cones.Product(cones.NonNegative(4), cones.SecondOrder(5), cones.Exponential(6))
    np.testing.assert_array_equal(cone._coupled_ranges(), [[4, 9, 12], [5, 3, 3]])


def test_a_table_omits_the_code_that_its_cones_do_not_need():
    table = tabulate(cones.Product(cones.Zero(2), cones.SecondOrder(3))._rows())
    assert table.by_root is table.semidefinite is None


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: cones.Zero(-1), ValueError, "non-negative"),
        (lambda: cones.Zero(2.5), ValueError, "whole number"),
        (lambda: cones.SecondOrder(0), ValueError, "at least 1"),
        (lambda: cones.RotatedSecondOrder().project([1.0]), ValueError, "at least 2"),
        (lambda: cones.NonNegative(3).project([1, 2]), ValueError, "size 3.* 2 entries"),
        (lambda: cones.Product(cones.Zero(3))([1, 2]), ValueError, "size 3.* 2 entries"),
        (lambda: cones.Exponential().project([1, 2]), ValueError, "multiple of 3"),
        (lambda: cones.PositiveSemidefinite(4), ValueError, "order=4"),
        (lambda: cones.PositiveSemidefinite(3, order=2), TypeError, "not both"),
        (lambda: cones.PositiveSemidefinite().project(np.eye(6)), ValueError, "pack"),
        (lambda: cones.PositiveSemidefinite.pack(np.ones((2, 3))), ValueError, "square"),
        (lambda: cones.Power(0.3), TypeError, "alpha=0.5"),
        (lambda: cones.Power(3, 1.0), ValueError, "between 0 and 1"),
        (lambda: cones.Product(cones.Zero()), ValueError, "needs its size"),
        (lambda: cones.Product(cones.Zero), TypeError, "made of cones"),
        (lambda: cones.SecondOrder().project([1j, 0]), TypeError, "complex"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
