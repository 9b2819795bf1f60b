"""CVXPY's conic form as a program."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from cvxpy import settings

from bigconic._formats.programs import Program
from bigconic._kernels.cone_kinds import ConeBlock, ConeKind


def as_program(data: Mapping[str, Any]) -> Program:
    """From: minimise ½xᵀPx + cᵀx + offset subject to b − Ax ∈ K and the bounds.

    K is the zero cone, the non-negative orthant and then the other cones, in that order.
    """
    A, dims = sp.csr_array(-data[settings.A]), data[settings.DIMS]
    A.sum_duplicates()
    A.eliminate_zeros()
    (m, n), b = A.shape, np.asarray(data[settings.B], float).reshape(-1)
    is_zero, is_linear = np.arange(m) < dims.zero, np.arange(m) < dims.zero + dims.nonneg
    lower, upper = data.get(settings.LOWER_BOUNDS), data.get(settings.UPPER_BOUNDS)
    P = data.get(settings.P)
    return Program(
        P=None if P is None else sp.csr_array((P + P.T) / 2),
        c=data[settings.C],
        constant=float(data[settings.OFFSET]),
        lower=np.full(n, -np.inf) if lower is None else lower,
        upper=np.full(n, np.inf) if upper is None else upper,
        A=A,
        b=np.where(is_linear, 0.0, b),
        row_lower=np.where(is_linear, -b, -np.inf),
        row_upper=np.where(is_zero, -b, np.inf),
        row_cones=tuple(_cones(dims)),
        variable_names=(),
        row_names=(),
    )


def _cones(dims: Any) -> Iterator[ConeBlock]:
    start = dims.zero + dims.nonneg
    for kind, size, parameter in (
        *((ConeKind.SECOND_ORDER, size, 0.0) for size in dims.soc),
        *((ConeKind.SEMIDEFINITE, order * (order + 1) // 2, 0.0) for order in dims.psd),
        *[(ConeKind.EXPONENTIAL, 3, 0.0)] * dims.exp,
        *((ConeKind.POWER, 3, float(power)) for power in dims.p3d),
    ):
        yield ConeBlock(kind, start, int(size), parameter)
        start += int(size)
