"""Convex cones, each with its projection and its dual. A cone is also its indicator function."""

from bigconic.cones._cone import Cone
from bigconic.cones._linear import Free, NonNegative, Zero
from bigconic.cones._product import Product
from bigconic.cones._second_order import RotatedSecondOrder, SecondOrder
from bigconic.cones._semidefinite import PositiveSemidefinite
from bigconic.cones._triples import DualExponential, DualPower, Exponential, Power

__all__ = [
    "Cone",
    "DualExponential",
    "DualPower",
    "Exponential",
    "Free",
    "NonNegative",
    "PositiveSemidefinite",
    "Power",
    "Product",
    "RotatedSecondOrder",
    "SecondOrder",
    "Zero",
]
