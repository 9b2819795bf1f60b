"""½⟨x, Px⟩ + ⟨q, x⟩ + r for a P that is not diagonal, once it is on an engine."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from bigconic import _checks
from bigconic._engine.vectors import Array, Vector, dot, gather, norm, on_whole
from bigconic._functions.base import ROUNDING, Function, Parameter, Step
from bigconic._functions.spectra import hermitian_part
from bigconic._functions.translated import pairing
from bigconic.ops._base import Operator

_NAME = "Quadratic"
_SMALL = 1000  # Rows of a matrix that is diagonalised in a fraction of a second.
_DATA_ROUNDING = 1e-6  # A P computed in float32 is this far from symmetric or semidefinite.


class Eigenbasis(NamedTuple):
    """P = V diag(values) Vᴴ, with positive values."""

    values: Array
    V: Array


def eigenbasis(P: Any) -> Eigenbasis | None:
    """Check a matrix in memory as far as that is cheap, and diagonalise a small one."""
    if not (sp.issparse(P) or isinstance(P, np.ndarray | list | tuple)):
        return None
    small = np.shape(P)[0] <= _SMALL
    P = sp.csr_array(P) if sp.issparse(P) and not small else _checks.numeric_array(P, "P")
    size = abs(P).max()
    if not np.isfinite(size):
        raise _checks.not_finite("Quadratic's P")
    if abs(P - P.conj().T).max() > _DATA_ROUNDING * size:
        raise ValueError("Quadratic's P is not symmetric; pass (P + P.conj().T) / 2")
    values, V = np.linalg.eigh(hermitian_part(P)) if small else (P.diagonal().real, None)
    if values.min() < -_DATA_ROUNDING * values.max():
        raise ValueError("Quadratic's P is not positive semidefinite, so it is not convex")
    # The eigenvalues have errors of about eps·‖P‖. Those between that and 0 are P's null space.
    noise = len(values) * np.finfo(float).eps * values.max()
    exact = V is not None and values.min() >= -noise and abs(P - P.conj().T).max() <= noise
    return Eigenbasis(values[values > noise], V[:, values > noise]) if exact else None


@dataclass(frozen=True, eq=False)
class MatrixQuadratic(Function):
    P: Operator
    q: Parameter
    r: float
    basis: Eigenbasis | None

    quadratic = True
    _name = _NAME

    @property
    def has_conjugate(self) -> bool:
        return self.basis is not None

    def _value(self, x: Vector) -> float:
        return self._value_and_grad(x)[0]

    def _grad(self, x: Vector) -> Vector:
        return self.P._forward(x) + self.q

    def _value_and_grad(self, x: Vector) -> tuple[float, Vector]:
        image = self.P._forward(x)
        return dot(x, image) / 2 + pairing(self.q, x) + self.r, image + self.q

    def _hessian(self, x: Vector) -> Callable[[Vector], Vector]:
        return self.P._forward

    def _prox(self, x: Vector, t: Step) -> Vector:
        right = x - t * self.q
        if self.basis is None:
            return self._solve(right, t)
        values, V = self.basis
        return on_whole(lambda b: b - V @ (V.conj().T @ b / (1 + 1 / (t * values))), right, _NAME)

    def _solve(self, right: Vector, t: float) -> Vector:
        """(I + tP)⁻¹ right, by conjugate gradients. The error is at most the residual."""
        x, residual, direction = 0.0 * right, right, right
        size = dot(residual, residual)
        goal = 1e-28 * size
        for _ in range(10 * len(right) + 100):
            if not size > goal:
                break
            image = direction + t * self.P._forward(direction)
            curvature = dot(direction, image)
            if curvature <= 0:
                raise ValueError("Quadratic's P is not positive semidefinite, so it is not convex")
            x, residual = x + size / curvature * direction, residual - size / curvature * image
            size, previous = dot(residual, residual), size
            direction = residual + size / previous * direction
        return x

    def _conjugate(self, y: Vector) -> float:
        if self.basis is None:
            raise TypeError("Quadratic has no known conjugate, as its P is not diagonalised")
        values, V = self.basis
        if norm(y - self._project_dual(y)) > 0:
            return math.inf
        coordinates = V.conj().T @ gather(y - self.q, _NAME)
        return float(np.sum(np.abs(coordinates) ** 2 / values)) / 2 - self.r

    def _project_dual(self, y: Vector) -> Vector:
        """The domain of the conjugate is q plus the range of P."""
        if self.basis is None or len(self.basis.values) == len(y):
            return y
        V, shifted = self.basis.V, y - self.q
        near = self.q + on_whole(lambda v: V @ (V.conj().T @ v), shifted, _NAME)
        return y if norm(near - y) <= ROUNDING * (norm(y) + norm(shifted)) else near
