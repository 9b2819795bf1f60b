"""Projection onto a product of many cones, in one call that compiled loops can also make."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bigconic._kernels.cone_kinds import ConeBlock, ConeKind
from bigconic._kernels.cone_roots import split_exponential, split_power
from bigconic._kernels.jit import kernel

Floats = NDArray[np.float64]
Rows = NDArray[Any]
"""An array with one `ROW` for each cone."""

ROW = np.dtype([("kind", "i8"), ("start", "i8"), ("size", "i8"), ("parameter", "f8")])

_SQRT2 = math.sqrt(2)
_DUAL_PAIRS = [
    (ConeKind.ZERO, ConeKind.FREE),
    (ConeKind.EXPONENTIAL, ConeKind.DUAL_EXPONENTIAL),
    (ConeKind.POWER, ConeKind.DUAL_POWER),
]


class ConeTable(NamedTuple):
    """Cones, grouped by the code that projects them.

    An empty group is None, which Numba sees in the type: a problem without semidefinite cones
    never waits for the eigensolver to compile.
    """

    closed_form: Rows
    by_root: Rows | None
    semidefinite: Rows | None


def as_rows(cones: Sequence[ConeBlock] | Rows) -> Rows:
    """A new array of rows."""
    return np.array(cones if isinstance(cones, np.ndarray) else list(cones), dtype=ROW)


def dual_rows(cones: Sequence[ConeBlock] | Rows) -> Rows:
    """The dual of each cone."""
    dual_kind = np.arange(len(ConeKind))
    for first, second in _DUAL_PAIRS:
        dual_kind[first], dual_kind[second] = second, first
    rows = as_rows(cones)
    rows["kind"] = dual_kind[rows["kind"]]
    return rows


def tabulate(cones: Sequence[ConeBlock] | Rows) -> ConeTable:
    """The table for `project_cones`."""
    rows = as_rows(cones)
    closed_form = rows[rows["kind"] < ConeKind.SEMIDEFINITE]
    by_root = rows[rows["kind"] > ConeKind.SEMIDEFINITE]
    matrices = rows[rows["kind"] == ConeKind.SEMIDEFINITE]
    return ConeTable(
        closed_form, by_root if len(by_root) else None, matrices if len(matrices) else None
    )


def coupled_ranges(cones: Sequence[ConeBlock] | Rows) -> tuple[NDArray[Any], NDArray[Any]]:
    """The starts and sizes of the cones that are not products of intervals.

    A diagonal scaling maps the cones onto themselves if it is constant within each such range.
    """
    rows = as_rows(cones)
    rows = rows[rows["kind"] > ConeKind.NONNEGATIVE]
    return rows["start"].copy(), rows["size"].copy()


@kernel
def project_cones(x: Floats, table: ConeTable, out: Floats) -> None:
    """Write each cone's projection of x into `out`, which may be x.

    Coordinates that belong to no cone are not written. NaN in a cone's input gives NaN.
    """
    _project_closed_form(x, table.closed_form, out)
    _project_by_root(x, table.by_root, out)
    _project_semidefinite(x, table.semidefinite, out)


@kernel
def second_order_step(bound: float, norm: float) -> tuple[float, float]:
    """For (t, x) with t = `bound` and ‖x‖ = `norm`: the projection's t, and its factor of x."""
    if norm <= bound:
        return bound, 1.0
    if norm <= -bound:
        return 0.0, 0.0
    middle = 0.5 * bound + 0.5 * norm
    return middle, middle / norm


@kernel
def rotated_step(u: float, v: float, norm: float) -> tuple[float, float, float]:
    """For (u, v, x) with ‖x‖ = `norm`: the projection's u and v, and its factor of x."""
    if u >= 0 and v >= 0 and norm / _SQRT2 <= math.sqrt(u) * math.sqrt(v):
        return u, v, 1.0
    # Turned by 45°, this is a second-order cone.
    difference = u / _SQRT2 - v / _SQRT2
    radius = math.hypot(difference, norm)
    _, factor = second_order_step(u / _SQRT2 + v / _SQRT2, radius)
    if factor == 0:
        return 0.0, 0.0, 0.0
    larger = radius / _SQRT2 + abs(difference) / _SQRT2
    smaller = 0.5 * norm * (norm / larger)  # From 2uv = ‖x‖², since a difference would cancel.
    if difference >= 0:
        return factor * larger, factor * smaller, factor
    return factor * smaller, factor * larger, factor


@kernel
def range_norm(x: Floats, start: int, stop: int) -> float:
    """‖x[start:stop]‖, also where its square is out of range."""
    total = 0.0
    for i in range(start, stop):
        total += x[i] * x[i]
    if 1e-280 < total < 1e280:
        return math.sqrt(total)
    unit = 2.0**600 if total > 1 else 2.0**-600
    total = 0.0
    for i in range(start, stop):
        total += (x[i] / unit) * (x[i] / unit)
    return unit * math.sqrt(total)


@kernel
def _scale(x: Floats, start: int, stop: int, factor: float, out: Floats) -> None:
    for i in range(start, stop):
        out[i] = factor * x[i]


@kernel
def _project_closed_form(x: Floats, cones: Rows, out: Floats) -> None:
    for cone in cones:
        kind, start, stop = cone["kind"], cone["start"], cone["start"] + cone["size"]
        if kind == ConeKind.SECOND_ORDER:
            out[start], factor = second_order_step(x[start], range_norm(x, start + 1, stop))
            _scale(x, start + 1, stop, factor, out)
        elif kind == ConeKind.ROTATED:
            norm = range_norm(x, start + 2, stop)
            out[start], out[start + 1], factor = rotated_step(x[start], x[start + 1], norm)
            _scale(x, start + 2, stop, factor, out)
        elif kind == ConeKind.NONNEGATIVE:
            for i in range(start, stop):
                out[i] = 0.0 if x[i] < 0 else x[i]
        else:
            _scale(x, start, stop, 1.0 if kind == ConeKind.FREE else 0.0, out)


@kernel
def _project_by_root(x: Floats, cones: Rows | None, out: Floats) -> None:
    # The dual cone is minus the polar one, so its projection is minus the polar part of −x.
    if cones is None:
        return
    for cone in cones:
        kind, i, stop = cone["kind"], cone["start"], cone["start"] + cone["size"]
        sign = 1.0 if kind in (ConeKind.EXPONENTIAL, ConeKind.POWER) else -1.0
        if kind < ConeKind.POWER:
            inside, polar = split_exponential(sign * x[i], sign * x[i + 1], sign * x[i + 2])
            part = inside if sign > 0 else polar
            out[i + 2] = sign * part[2]
        else:
            norm = range_norm(x, i + 2, stop)
            inside, polar = split_power(sign * x[i], sign * x[i + 1], norm, cone["parameter"])
            part = inside if sign > 0 else polar
            _scale(x, i + 2, stop, part[2] / norm if norm != 0 else 0.0, out)
        out[i], out[i + 1] = sign * part[0], sign * part[1]


@kernel
def _project_semidefinite(x: Floats, cones: Rows | None, out: Floats) -> None:
    if cones is None:
        return
    for cone in cones:
        i, size = cone["start"], cone["size"]
        if size == 3:  # Order 2 is a rotated cone, with x in the middle.
            out[i], out[i + 2], factor = rotated_step(x[i], x[i + 2], abs(x[i + 1]))
            out[i + 1] = factor * x[i + 1]
        elif math.isfinite(range_norm(x, i, i + size)):
            _clip_eigenvalues(x, i, int(math.sqrt(2 * size)), out)
        else:
            _scale(x, i, i + size, math.nan, out)


@kernel
def _clip_eigenvalues(x: Floats, start: int, order: int, out: Floats) -> None:
    matrix = np.empty((order, order))
    k = start
    for j in range(order):
        for i in range(j, order):
            matrix[i, j] = matrix[j, i] = x[k] if i == j else x[k] / _SQRT2
            k += 1
    values, vectors = np.linalg.eigh(matrix)
    rank = 0
    while rank < order and values[order - 1 - rank] > 0:
        rank += 1
    if rank in (0, order):
        _scale(x, start, k, 1.0 if rank else 0.0, out)
        return
    factor = np.empty((rank, order))
    for r in range(rank):
        root = math.sqrt(values[order - 1 - r])
        for i in range(order):
            factor[r, i] = root * vectors[i, order - 1 - r]
    matrix = np.dot(factor.T, factor)
    k = start
    for j in range(order):
        for i in range(j, order):
            out[k] = matrix[j, i] if i == j else matrix[j, i] * _SQRT2
            k += 1
