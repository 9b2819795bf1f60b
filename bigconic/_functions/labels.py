"""The labels of two classes."""

from typing import Any

from bigconic._engine.vectors import any_true, is_lazy
from bigconic._functions.base import Parameter, parameter


def signs(labels: Any, owner: str) -> Parameter:
    """−1 and 1, from those or from 0 and 1. A lazy array is converted when it is bound."""
    y = parameter(labels, "labels")
    if is_lazy(y):
        return y
    mixed = any_true(y == 0) and any_true(y == -1)
    if mixed or any_true((abs(y) != 1) & (y != 0)):
        raise ValueError(f"{owner}'s labels must be −1 and 1, or 0 and 1; recode them")
    return 2.0 * (y > 0) - 1
