"""Projecting a chunked vector, in one reduction and one map however many cones it has.

A cone that lies within a chunk is projected there. One that crosses a boundary is a few leading
entries, its head, and a tail that matters only by its norm. So the chunks report heads and norms,
the driver projects these small stand-ins, and the chunks then scale their tails.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from bigconic._engine.vectors import Array, Chunked
from bigconic._kernels.cone_kinds import ConeBlock, ConeKind
from bigconic._kernels.cones import Rows, project_cones, range_norm, tabulate
from bigconic.cones._runs import Runs

_HEAD_SIZE = {
    ConeKind.SECOND_ORDER: 1,
    ConeKind.ROTATED: 2,
    ConeKind.EXPONENTIAL: 3,
    ConeKind.DUAL_EXPONENTIAL: 3,
    ConeKind.POWER: 2,
    ConeKind.DUAL_POWER: 2,
}


class _Share(NamedTuple):
    """What one chunk holds of a cone."""

    cone: ConeBlock
    head: Array
    tail_norm: float


class _Projection(NamedTuple):
    head: Array
    tail_factor: float


def project_chunked(runs: Runs, x: Chunked) -> Chunked:
    places = x.positions()
    crossing: dict[ConeBlock, list[_Share]] = defaultdict(list)
    if not runs.elementwise:
        for shares in x.partials(_crossing_shares, x, places, runs):
            for share in shares:
                crossing[share.cone].append(share)
    projections = {cone: _project_crossing(cone, shares, x) for cone, shares in crossing.items()}
    return x.map(_project_chunk, x, places, runs, projections)


def _cones_of_chunk(places: Array, runs: Runs) -> tuple[int, Rows, list[ConeBlock]]:
    """Where the chunk starts, the cones within it, and those that cross its ends."""
    start = int(places[0]) if len(places) else 0
    rows = runs.rows(start, start + len(places))
    crosses = (rows["start"] < start) | (rows["start"] + rows["size"] > start + len(places))
    return start, rows[~crosses], [ConeBlock(*row) for row in rows[crosses].tolist()]


def _head_and_tail(cone: ConeBlock, chunk_start: int) -> tuple[slice, slice]:
    head_size = _HEAD_SIZE.get(cone.kind, cone.size)
    first, middle, end = (max(cone.start + n - chunk_start, 0) for n in (0, head_size, cone.size))
    return slice(first, middle), slice(middle, end)


def _crossing_shares(x: Array, places: Array, runs: Runs) -> list[_Share]:
    start, _, crossing = _cones_of_chunk(places, runs)
    shares = []
    for cone in crossing:
        head, tail = (np.array(x[part], np.float64) for part in _head_and_tail(cone, start))
        if cone.kind == ConeKind.SEMIDEFINITE:
            head = np.empty(0)  # It is gathered instead, which checks the memory budget.
        shares.append(_Share(cone, head, range_norm(tail, 0, len(tail))))
    return shares


def _project_crossing(cone: ConeBlock, shares: list[_Share], x: Chunked) -> _Projection:
    if cone.kind == ConeKind.SEMIDEFINITE:
        head = x[cone.start : cone.start + cone.size].gather("a positive semidefinite cone")
    else:
        head = np.concatenate([share.head for share in shares])
    norm = math.hypot(*(share.tail_norm for share in shares))
    point = np.append(head, norm)
    size = min(cone.size, len(point))
    project_cones(point, tabulate([cone._replace(start=0, size=size)]), point)
    return _Projection(point[:-1], point[-1] / norm if norm else 0.0)


def _project_chunk(
    x: Array, places: Array, runs: Runs, projections: dict[ConeBlock, _Projection]
) -> Array:
    start, within, crossing = _cones_of_chunk(places, runs)
    within["start"] -= start
    out = np.array(x, np.float64)
    project_cones(out, tabulate(within), out)
    for cone in crossing:
        head, tail = _head_and_tail(cone, start)
        out[head] = projections[cone].head[max(start - cone.start, 0) :][: len(out[head])]
        out[tail] *= projections[cone].tail_factor
    return out
