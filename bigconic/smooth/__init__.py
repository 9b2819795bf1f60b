"""Smooth functions: each has a value and a gradient."""

from bigconic._functions.envelope import MoreauEnvelope
from bigconic._functions.plus_quadratic import PlusQuadratic
from bigconic._functions.scaled import Scaled
from bigconic._functions.separable_sum import SeparableSum
from bigconic._functions.tilted import Tilted
from bigconic._functions.translated import Translated
from bigconic.smooth._huber import Huber
from bigconic.smooth._logistic import Logistic
from bigconic.smooth._quadratic import Linear, Quadratic
from bigconic.smooth._squared_error import SquaredError

__all__ = [
    "Huber",
    "Linear",
    "Logistic",
    "MoreauEnvelope",
    "PlusQuadratic",
    "Quadratic",
    "Scaled",
    "SeparableSum",
    "SquaredError",
    "Tilted",
    "Translated",
]
