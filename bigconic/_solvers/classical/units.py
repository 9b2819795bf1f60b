"""The sizes that the data of min F(x) + h(Kx) suggest, so that no method depends on their scale."""

import math
from dataclasses import dataclass

import numpy as np

from bigconic._engine.vectors import Vector, astype, dot, full_like, norm, random_like, where
from bigconic._functions.base import Function
from bigconic._solvers import metric
from bigconic._solvers.classical.hessian import Hessian
from bigconic._solvers.classical.smooth_sum import Point, SmoothSum
from bigconic._solvers.composite import ratio
from bigconic.ops._base import Operator


@dataclass(frozen=True, eq=False)
class Units:
    """F is about equally curved in each entry of x / columns, and the numbers are in those terms."""

    columns: Vector
    rows: Vector  # The rows of diag(rows) K diag(columns) have norm 1.
    length: float  # Of x.
    slope: float  # Of the objective.
    curvature: float  # Of F.

    @classmethod
    def of(cls, F: SmoothSum, start: Point | None, h: Function, K: Operator, x: Vector) -> "Units":
        columns, curvature, slope = full_like(x, 1.0), 0.0, 0.0
        probe = astype(random_like(x), x.dtype)
        if start is not None:
            hessian = Hessian(F, start)
            scaling = hessian.preconditioner(F.session.norms(F.parts[0].A, axis=0))
            columns = columns if scaling is None else np.sqrt(scaling)
            curvature = ratio(dot(columns * probe, hessian(columns * probe)), dot(probe, probe))
            slope = norm(columns * start.gradient)

        ones = F.session.zeros(K.shape[0]) + 1
        if (both := K._norms(2, ones, columns)) is not None:
            norms = metric.pool(h, both[0])
        else:
            gain = norm(K._forward(columns * probe)) / norm(probe)
            norms = gain * math.sqrt(len(x) / len(ones)) * ones
        rows = 1 / where(norms > 0, norms, 1.0)

        like_z = astype(rows, x.dtype)
        length = max(norm(rows * metric.centre(h, like_z)), norm(x / columns))
        length = max(length, slope / curvature if curvature else 0.0) or 1.0
        slope += norm(metric.typical_slope(h, length / math.sqrt(len(x)) / like_z) / rows)
        return cls(columns, rows, length, max(slope, curvature * length) or 1.0, curvature)
