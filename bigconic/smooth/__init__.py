"""Smooth functions: each has a value and a gradient."""

from bigconic.smooth._huber import Huber
from bigconic.smooth._logistic import Logistic
from bigconic.smooth._squared_error import SquaredError

__all__ = ["Huber", "Logistic", "SquaredError"]
