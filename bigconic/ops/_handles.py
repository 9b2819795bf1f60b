"""An operator from a user's pair of functions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from bigconic._engine.vectors import Array
from bigconic.ops._base import Operator
from bigconic.ops._coercion import MatrixFree
from bigconic.ops._entries import Reshape


def from_functions(
    forward: Callable[[Array], Any],
    adjoint: Callable[[Array], Any],
    input_shape: Any,
    output_shape: Any,
    *,
    dtype: Any = float,
) -> Operator:
    """The operator that two functions on NumPy arrays define. `check_adjoint` tests the pair.

    Parameters
    ----------
    forward, adjoint : callable
        x ↦ Ax and y ↦ Aᴴy. Each may overwrite its argument.
    input_shape, output_shape : int or tuple of int
        The shapes of x and of y.
    dtype : float or complex
    """
    if not (callable(forward) and callable(adjoint)):
        raise TypeError("forward and adjoint must be functions")
    into, out = Reshape(input_shape), Reshape(output_shape)
    flat = MatrixFree(_Pair(forward, adjoint, into, out, dtype), "from_functions")
    operator: Operator = out.H @ flat @ into
    return operator


@dataclass(frozen=True)
class _Pair:
    forward: Callable[[Array], Any]
    adjoint: Callable[[Array], Any]
    into: Operator
    out: Operator
    dtype: Any

    @property
    def shape(self) -> tuple[int, int]:
        return self.out.shape[0], self.into.shape[0]

    def matvec(self, x: Array) -> Any:
        return self.forward(x.reshape(self.into.input_shape))

    def rmatvec(self, y: Array) -> Any:
        return self.adjoint(y.reshape(self.out.input_shape))
