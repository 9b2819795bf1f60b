"""An older name of `PlusQuadratic`."""

from bigconic._functions.plus_quadratic import PlusQuadratic as Smoothed

__all__ = ["Smoothed"]
