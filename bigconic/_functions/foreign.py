"""Users' own functions behind the interface of the catalogue."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bigconic import _checks
from bigconic._engine import vectors
from bigconic._engine.vectors import Array, Vector, norm
from bigconic._functions.base import Function, Space, Step, indicator_value

_ITERATIVE = 1e-9  # The relative error of a projection that may be found by iteration.
_KINKED = ("pyproximal.proximal.Euclidean",)  # The norm declares a gradient, but has none at 0.


def as_function(f: Any, name: str) -> Function:
    """Accept a catalogue function, an object with `grad` or `prox`, or x ↦ (value, gradient)."""
    if isinstance(f, Function):
        return f
    if isinstance(f, type):
        raise TypeError(f"{name} is the class {f.__name__}; pass an instance, {f.__name__}(...)")
    if not callable(f):
        raise TypeError(
            f"{name} must be a function: an object that can be called for its value and has "
            f"grad(x) or prox(x, t), or a callable that returns (value, gradient); "
            f"got {type(f).__name__}"
        )
    return Foreign(f)


@dataclass(frozen=True, eq=False)
class Foreign(Function):
    """It sees whole NumPy arrays in the variable's shape, and only copies of the iterates."""

    inner: Any
    shape: tuple[int, ...] = ()

    _accepts_complex = True
    _says_true_or_false = False  # Known once it is bound.

    @property
    def _name(self) -> str:
        return str(getattr(self.inner, "__name__", type(self.inner).__name__))

    @property
    def _returns_pair(self) -> bool:
        return not hasattr(self.inner, "grad") and not hasattr(self.inner, "prox")

    @property
    def quadratic(self) -> bool:
        return getattr(self.inner, "quadratic", False) is True

    @property
    def indicator(self) -> bool:
        return self._says_true_or_false or getattr(self.inner, "indicator", False) is True

    @property
    def has_gradient(self) -> bool:
        # PyProximal gives every function a `grad`; `hasgrad` says whether it is the true one.
        declared = hasattr(self.inner, "grad") and getattr(self.inner, "hasgrad", True)
        return self._returns_pair or (bool(declared) and type(self.inner).__module__ not in _KINKED)

    @property
    def has_prox(self) -> bool:
        return hasattr(self.inner, "prox")

    def _bind(self, space: Space) -> Function:
        bound = dataclasses.replace(self, shape=space.shape)
        return bound._with(_says_true_or_false=bound._tests_membership(space))

    def _tests_membership(self, space: Space) -> bool:
        """Whether its value is a bool, as that of PyProximal's sets is."""
        if self.has_gradient or not self.has_prox:
            return False
        try:
            with np.errstate(all="ignore"):
                value = self._call(self.inner, vectors.astype(space.zeros(), space.dtype))
        except (ArithmeticError, ValueError):  # 0 is outside its domain.
            return False
        return isinstance(value, bool | np.bool_)

    def _call(self, method: Any, x: Vector, *arguments: Any) -> Any:
        return method(np.array(vectors.gather(x, self._name)).reshape(self.shape), *arguments)

    def _number(self, value: Any) -> float:
        value = np.asarray(value)
        if value.size != 1:
            raise TypeError(f"{self._name} must return one number as its value, not {value.shape}")
        if value.dtype == bool:
            return indicator_value(value)
        return float(_checks.numeric_array(value, f"the value of {self._name}").real.item())

    def _like(self, x: Vector, result: Any, what: str) -> Vector:
        array: Array = _checks.numeric_array(result, f"the {what} of {self._name}")
        if array.size != len(x):
            raise ValueError(
                f"the {what} of {self._name} has shape {array.shape}, "
                f"but its argument has shape {self.shape}"
            )
        if array.dtype.kind == "c" and x.dtype.kind != "c":
            raise TypeError(
                f"the {what} of {self._name} is complex at a real point; give a complex x0"
            )
        return vectors.beside(x, array.astype(x.dtype).ravel())

    def _value(self, x: Vector) -> float:
        value = self._own_value(x)
        if value == math.inf and self.indicator and self.has_prox:
            # A set's own test may reject its own projections, by rounding.
            return indicator_value(norm(self._prox(x, 1.0) - x) <= _ITERATIVE * norm(x))
        return value

    def _own_value(self, x: Vector) -> float:
        if self._returns_pair:
            return self._value_and_grad(x)[0]
        try:
            return self._number(self._call(self.inner, x))
        except ArithmeticError:
            return math.inf

    def _grad(self, x: Vector) -> Vector:
        if self._returns_pair:
            return self._value_and_grad(x)[1]
        try:
            return self._like(x, self._call(self.inner.grad, x), "gradient")
        except ArithmeticError:
            return x * math.nan

    def _value_and_grad(self, x: Vector) -> tuple[float, Vector]:
        if not self._returns_pair:
            value = self._value(x)
            return value, self._grad(x) if math.isfinite(value) else x * math.nan
        try:
            pair = self._call(self.inner, x)
        except ArithmeticError:
            return math.inf, x * math.nan
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise TypeError(
                f"{self._name} must return (value, gradient), or have a grad or prox method"
            )
        value = self._number(pair[0])
        return value, self._like(x, pair[1], "gradient") if math.isfinite(value) else x * math.nan

    def _prox(self, x: Vector, t: Step) -> Vector:
        return self._like(x, self._call(self.inner.prox, x, float(t)), "prox")
