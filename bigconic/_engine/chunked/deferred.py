"""A number that is computed at its first use."""

import numbers
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

_DEEPEST = 64  # Of an expression, so that evaluating it stays within Python's stack.


class Deferred:
    """Arithmetic with other numbers stays deferred. Any other use computes the value."""

    __slots__ = ("_depth", "_function", "_operands", "_value")
    ndim, shape = 0, ()

    def __init__(self, function: Callable[..., Any], *operands: Any) -> None:
        self._function: Callable[..., Any] | None = function
        self._operands = operands
        self._depth: int = 1 + max((x._depth for x in operands if type(x) is Deferred), default=0)

    @property
    def value(self) -> Any:
        if self._function is not None:
            self._value = self._function(*map(plain, self._operands))
            self._function, self._operands, self._depth = None, (), 0
        return self._value

    @property
    def real(self) -> Any:
        return _apply(operator.attrgetter("real"), self)

    @property
    def imag(self) -> Any:
        return _apply(operator.attrgetter("imag"), self)

    def conjugate(self) -> Any:
        return _apply(operator.methodcaller("conjugate"), self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "__call__" and not options and ufunc in _ARITHMETIC:
            return _apply(ufunc, *inputs)
        return getattr(ufunc, method)(*map(plain, inputs), **options)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.array(self.value, dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self.value), (self.value,)


_ARITHMETIC = {np.add, np.subtract, np.multiply, np.divide, np.sqrt, np.maximum, np.minimum}


def plain(value: Any) -> Any:
    return value.value if type(value) is Deferred else value


def _apply(function: Callable[..., Any], *operands: Any) -> Any:
    depth = max(x._depth for x in operands if type(x) is Deferred)
    if 0 < depth < _DEEPEST and all(isinstance(x, numbers.Number) for x in operands):
        return Deferred(function, *operands)
    return function(*map(plain, operands))


def _define_operators() -> None:
    def define(name: str, method: Callable[..., Any]) -> None:
        setattr(Deferred, f"__{name}__", method)

    for name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow"):
        f = getattr(operator, name)
        define(name, lambda self, other, f=f: _apply(f, self, other))
        define(f"r{name}", lambda self, other, f=f: _apply(f, other, self))
    for name in ("neg", "pos", "abs"):
        define(name, lambda self, name=name: _apply(getattr(operator, name), self))
    for name in ("eq", "ne", "lt", "le", "gt", "ge", "index"):
        f = getattr(operator, name)
        define(name, lambda *operands, f=f: f(*map(plain, operands)))
    for f in (bool, int, float, complex, round, hash, repr, str, format):
        define(f.__name__, lambda self, *rest, f=f: f(self.value, *rest))
    for name in ("trunc", "floor", "ceil"):
        define(name, lambda self, name=name: getattr(self.value, f"__{name}__")())


_define_operators()
numbers.Real.register(Deferred)
