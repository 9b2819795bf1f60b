"""When PDHG restarts, and the primal weight that it restarts with (Lu, Peng and Yang)."""

import math
from dataclasses import dataclass, replace

SUFFICIENT, NECESSARY, ARTIFICIAL = 0.2, 0.5, 0.36
PROPORTIONAL, INTEGRAL, MEMORY = 0.99, 0.01, 0.3
_WEIGHT_RANGE = 1e12


@dataclass(frozen=True)
class Epoch:
    """The steps since the last restart, with the fixed-point error at the first and at a check."""

    steps: int = 0
    first_error: float = math.inf
    last_error: float = math.inf

    def is_over(self, error: float, iterations: int) -> bool:
        return (
            error <= SUFFICIENT * self.first_error
            or self.last_error < error <= NECESSARY * self.first_error
            or self.steps >= ARTIFICIAL * iterations
        )


@dataclass(frozen=True)
class Weight:
    """ω, which a controller steers to the ratio of the distances that y and x travel."""

    value: float
    first: float
    integral: float = 0.0

    @classmethod
    def of(cls, value: float) -> "Weight":
        return cls(value, value)

    def steered(self, x_moved: float, y_moved: float) -> "Weight":
        """After an epoch in which x and y moved this far."""
        if not (x_moved > 0 and y_moved > 0):
            # One side rests while the other creeps, so it is the other's step that is too short.
            factor = 4.0 if y_moved > 0 else 0.25 if x_moved > 0 else 1.0
            return replace(self, value=self._clamped(self.value * factor), integral=0.0)
        error = math.log(y_moved / x_moved / self.value)
        integral = MEMORY * self.integral + error
        value = self._clamped(self.value * math.exp(PROPORTIONAL * error + INTEGRAL * integral))
        return replace(self, value=value, integral=integral)

    def _clamped(self, value: float) -> float:
        return min(max(value, self.first / _WEIGHT_RANGE), self.first * _WEIGHT_RANGE)
