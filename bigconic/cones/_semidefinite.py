"""X ⪰ 0, for a symmetric matrix packed into a vector."""

import math
from typing import Any

import numpy as np

from bigconic import _checks
from bigconic._engine.vectors import Array
from bigconic._kernels.cone_kinds import ConeKind
from bigconic.cones._cone import Basic


class PositiveSemidefinite(Basic):
    """The cone of positive semidefinite matrices. It is its own dual.

    A matrix is packed as its lower triangle, column by column, with the entries off the diagonal
    times √2. The inner product of two such vectors is then trace(XY).

    Parameters
    ----------
    size : int, optional
        The length of the packed vector, n(n + 1)/2.
    order : int, optional
        n, in place of `size`.
    """

    _kind = ConeKind.SEMIDEFINITE

    def __init__(self, size: int | None = None, *, order: int | None = None) -> None:
        if order is not None:
            if size is not None:
                raise TypeError("give PositiveSemidefinite its size or its order, not both")
            order = _checks.count(order, "the order of the cone PositiveSemidefinite")
            size = order * (order + 1) // 2
        super().__init__(size)
        if self.size is not None:
            _order(self.size)

    @staticmethod
    def pack(matrix: Any) -> Array:
        """The vector for a symmetric matrix. Of another square matrix, its symmetric part's."""
        X = _real(matrix, "the matrix")
        if X.ndim != 2 or X.shape[0] != X.shape[1]:
            raise ValueError(f"the matrix must be square, but has shape {X.shape}")
        j, i = np.triu_indices(len(X))
        return np.where(i == j, X[i, j], (X[i, j] + X[j, i]) / math.sqrt(2))

    @staticmethod
    def unpack(vector: Any) -> Array:
        """The symmetric matrix that a vector stands for."""
        x = _real(vector, "the vector")
        if x.ndim != 1:
            raise ValueError(f"the vector must have one dimension, but has shape {x.shape}")
        X = np.empty((_order(len(x)),) * 2)
        j, i = np.triu_indices(len(X))
        X[i, j] = X[j, i] = np.where(i == j, x, x / math.sqrt(2))
        return X


def _real(values: Any, name: str) -> Array:
    array = _checks.numeric_array(values, name)
    if np.iscomplexobj(array):
        raise TypeError(f"{name} must be real, not complex")
    return array


def _order(size: int) -> int:
    order = math.isqrt(2 * size)
    if order * (order + 1) // 2 != size:
        raise ValueError(
            f"a packed symmetric matrix has n(n + 1)/2 entries, which cannot be {size}; "
            f"for {size} × {size} matrices, write PositiveSemidefinite(order={size})"
        )
    return order
