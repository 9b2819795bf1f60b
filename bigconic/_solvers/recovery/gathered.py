"""Columns for the Dantzig selector's working set: from the entries, or product by product."""

from abc import ABC, abstractmethod

import numpy as np

from bigconic._engine.columns import Columns
from bigconic._engine.gathering import ColumnSource
from bigconic._engine.vectors import Array
from bigconic._solvers.recovery.problem import Normal
from bigconic._solvers.session import Session
from bigconic.ops._algebra import Rescaled
from bigconic.ops._base import Operator
from bigconic.ops._coercion import coerce

Held = tuple[Array, Columns] | None  # Increasing indices, and those columns.

_FIRST_SHARE = 32  # The first set has one in so many columns.
_WIDEST_BY_PRODUCTS = 1500  # Beyond it, a product with the Gram matrix outweighs a fast transform.


class Gatherer(ABC):
    """A is on the session, and the columns may take `room` bytes."""

    A: Operator
    room: float
    first_width = 0

    @abstractmethod
    def is_due(self, width: int) -> bool:
        """Whether it is time to leave the whole problem for a set of about this many columns."""

    @abstractmethod
    def new_columns(self, used: int, held: int, candidates: int) -> int:
        """The most to add to a set, of whose `held` columns some are `used`."""

    @abstractmethod
    def fits(self, which: Array) -> bool: ...

    @abstractmethod
    def gather(self, which: Array, held: Held) -> Columns: ...


class FromEntries(Gatherer):
    """Any number of columns cost one pass, so the set grows boldly."""

    def __init__(self, A: Operator, source: ColumnSource, counts: Array, room: float) -> None:
        self.A, self._source, self._counts, self.room = A, source, counts, room
        self.first_width = A.shape[1] // _FIRST_SHARE

    def is_due(self, width: int) -> bool:
        return True

    def new_columns(self, used: int, held: int, candidates: int) -> int:
        return used

    def _entries(self, which: Array) -> int:
        return int(self._counts[which].sum(dtype=np.int64))

    def fits(self, which: Array) -> bool:
        # The last set and the best one so far are alive while this one is gathered.
        return self._entries(which) * (self._source.bytes_an_entry + 24) <= self.room

    def gather(self, which: Array, held: Held) -> Columns:
        return self._source.gather(which, held, self._entries(which))


class ByProducts(Gatherer):
    """Each column costs a product. That is paid once the iterations have cost half as many."""

    def __init__(self, A: Operator, session: Session, room: float) -> None:
        self.A, self._session, self.room = A, session, room

    def is_due(self, width: int) -> bool:
        return 0 < width <= min(2 * self._session.products, self._widest // 2)

    def new_columns(self, used: int, held: int, candidates: int) -> int:
        return used // 4

    @property
    def _widest(self) -> int:
        return min(_WIDEST_BY_PRODUCTS, int(self.room // (24 * self.A.shape[0])))

    def fits(self, which: Array) -> bool:
        return len(which) <= self._widest

    def gather(self, which: Array, held: Held) -> Columns:
        height, width = self.A.shape
        columns = Columns.empty(height, np.full(len(which), height), sparse=False)
        is_new = np.ones(len(which), bool)
        if held is not None:
            slots = np.searchsorted(which, held[0])
            held[1].copy_to(columns, slots, np.arange(len(slots)))
            is_new[slots] = False
        for slot in np.flatnonzero(is_new):
            columns.transpose[slot] = self.A._forward(np.eye(1, width, which[slot])[0])
        return columns


class _Gathered(Operator):
    def __init__(self, columns: Columns) -> None:
        self._columns = columns
        self.shape, self.dtype = (columns.height, columns.width), np.dtype(float)

    def _forward(self, x: Array) -> Array:
        return self._columns.forward(x)

    def _adjoint(self, y: Array) -> Array:
        return self._columns.adjoint(y)


def normal_matrix(columns: Columns, scales: Array, room: float) -> Operator:
    """diag(scales) CᵀC for the columns C. It is formed if it is smaller than they are."""
    entries = columns.width**2
    if entries > 4 * columns.nnz + (1 << 16) or 24 * entries > room:
        return Rescaled(Normal(_Gathered(columns)), scales, None)
    return coerce(scales[:, None] * columns.gram(None), "the Gram matrix")
