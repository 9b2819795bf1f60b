"""The kinds of cone, as plain data that file readers and compiled loops share."""

from enum import IntEnum
from typing import NamedTuple


class ConeKind(IntEnum):
    """Which set a range of coordinates lies in. The order of the coordinates is SCS's.

    ZERO, FREE, NONNEGATIVE
        x = 0, any x, and x ≥ 0.
    SECOND_ORDER
        (t, x) with ‖x‖ ≤ t.
    ROTATED
        (u, v, x) with ‖x‖² ≤ 2uv and u, v ≥ 0.
    SEMIDEFINITE
        The lower triangle of a positive semidefinite matrix, column by column, with the entries
        off the diagonal times √2. Order n takes n(n + 1)/2 coordinates.
    EXPONENTIAL
        The closure of the (x, y, z) with y·exp(x/y) ≤ z and y > 0.
    DUAL_EXPONENTIAL
        The closure of the (u, v, w) with −u·exp(v/u − 1) ≤ w and u < 0.
    POWER
        (x, y, z) with xᵃ·y¹⁻ᵃ ≥ ‖z‖ and x, y ≥ 0. Usually z is one coordinate.
    DUAL_POWER
        (u, v, w) with (u/a)ᵃ·(v/(1 − a))¹⁻ᵃ ≥ ‖w‖ and u, v ≥ 0.
    """

    ZERO = 0
    FREE = 1
    NONNEGATIVE = 2
    SECOND_ORDER = 3
    ROTATED = 4
    SEMIDEFINITE = 5
    EXPONENTIAL = 6
    DUAL_EXPONENTIAL = 7
    POWER = 8
    DUAL_POWER = 9


class ConeBlock(NamedTuple):
    """One cone, on the coordinates ``start:start + size``. `parameter` is a power cone's a."""

    kind: ConeKind
    start: int
    size: int
    parameter: float = 0.0
