"""‖x‖ ≤ t, and its rotation ‖x‖² ≤ 2uv."""

from bigconic._kernels.cone_kinds import ConeKind
from bigconic.cones._cone import Basic


class SecondOrder(Basic):
    """The cone of (t, x) with ‖x‖₂ ≤ t. The bound comes first. It is its own dual.

    Parameters
    ----------
    size : int, optional
        The number of coordinates, t included.
    """

    _kind = ConeKind.SECOND_ORDER
    _least_size = 1


class RotatedSecondOrder(Basic):
    """The cone of (u, v, x) with ‖x‖₂² ≤ 2uv and u, v ≥ 0. It is its own dual.

    Parameters
    ----------
    size : int, optional
        The number of coordinates, u and v included.
    """

    _kind = ConeKind.ROTATED
    _least_size = 2
