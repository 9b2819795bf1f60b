"""The interface of a cone."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from bigconic import _checks
from bigconic._engine.vectors import Array, Chunked, Vector, max_abs
from bigconic._functions.base import ROUNDING, Function, Space, Step, indicator_value
from bigconic._kernels.cone_kinds import ConeBlock, ConeKind
from bigconic._kernels.cones import Rows, coupled_ranges, project_cones
from bigconic.cones._chunked import project_chunked
from bigconic.cones._runs import Runs


class Cone(Function, ABC):
    """A closed convex cone K. As a function it is the indicator: 0 on K, and infinite elsewhere.

    Attributes
    ----------
    size : int or None
        The number of coordinates. None fits any vector that such a cone can hold.
    dual : Cone
        K* = {y : ⟨y, x⟩ ≥ 0 for all x in K}.
    """

    size: int | None

    indicator = True

    @property
    @abstractmethod
    def dual(self) -> "Cone":
        """The dual cone."""

    def project(self, x: Any) -> Array:
        """The point of the cone that is nearest to `x`."""
        return self.prox(x)

    @property
    @abstractmethod
    def _runs(self) -> Runs:
        """The cone as plain data. Its size must be known, as it is once the cone is bound."""

    def _rows(self) -> Rows:
        """One row for each factor, from which `_kernels.cones.tabulate` makes a table."""
        return self._runs.rows(0, self._runs.size)

    def _coupled_ranges(self) -> tuple[Array, Array]:
        """The starts and sizes of the ranges within which a scaling must be constant."""
        return coupled_ranges(self._rows())

    @property
    def separable(self) -> bool:
        return self._runs.elementwise

    @property
    def _shape(self) -> tuple[int, ...] | None:
        return None if self.size is None else (self.size,)

    def _bind(self, space: Space) -> "Cone":
        super()._bind(space)
        if self.size not in (None, space.size):
            raise ValueError(
                f"the cone {self._name} has size {self.size}, "
                f"but the vector that must lie in it has {space.size} entries"
            )
        if sum(side > 1 for side in space.shape) > 1 and not self.separable:
            raise ValueError(
                f"the cone {self._name} holds vectors, not arrays of shape {space.shape}; "
                "flatten the array, or pack a symmetric matrix with PositiveSemidefinite.pack"
            )
        return self

    def _prox(self, x: Vector, t: Step) -> Vector:
        if isinstance(x, Chunked):
            return project_chunked(self._runs, x)
        if len(x) != self._runs.size:  # The kernel checks no bounds.
            raise ValueError(f"a cone of size {self.size} cannot hold {len(x)} entries")
        out = np.array(x, np.float64)
        project_cones(out, self._runs.table, out)
        return out

    def _value(self, x: Vector) -> float:
        distance = max_abs(x - self._prox(x, 1.0))
        return indicator_value(distance <= (0.0 if self.separable else ROUNDING * max_abs(x)))

    # The conjugate of a cone's indicator is that of the polar cone, −K*.

    def _conjugate(self, y: Vector) -> float:
        return self._dual_for_solvers._value(-y)

    def _project_dual(self, y: Vector) -> Vector:
        return -self._dual_for_solvers._prox(-y, 1.0)

    @property
    def _dual_for_solvers(self) -> "Cone":
        """The dual, with a table that is built only once."""
        return Tabulated(self._runs.dual)


@dataclass(frozen=True)
class Basic(Cone):
    """A cone of one kind. It is its own dual unless it says otherwise."""

    size: int | None = None

    _kind: ClassVar[ConeKind]
    _least_size: ClassVar[int] = 0

    def __post_init__(self) -> None:
        if self.size is not None:
            name = f"the size of the cone {self._name}"
            self._set(size=_checks.count(self.size, name, minimum=self._least_size))

    @property
    def dual(self) -> Cone:
        return self

    @property
    def separable(self) -> bool:
        return self._kind <= ConeKind.NONNEGATIVE

    def _factors(self) -> tuple[ConeBlock, int]:
        """The cone as so many copies of one block."""
        if self.size is None:
            raise ValueError(f"in a Product, a cone needs its size, as in {self._name}(3)")
        return ConeBlock(self._kind, 0, self.size), 1

    @cached_property
    def _runs(self) -> Runs:
        block, count = self._factors()
        return Runs([block], [count])

    def _bind(self, space: Space) -> Cone:
        super()._bind(space)
        return dataclasses.replace(self, size=space.size) if self.size is None else self


@dataclass(frozen=True, eq=False)
class Tabulated(Cone):
    """A product of cones that is known only as plain data, such as a file's."""

    runs: Runs

    def __post_init__(self) -> None:
        self._set(size=self.runs.size)

    @classmethod
    def from_blocks(cls, blocks: Sequence[ConeBlock], size: int) -> Self:
        """The sorted, disjoint `blocks` on a vector of `size`. The gaps between them are free."""
        covering, end = [], 0
        for block in [*blocks, ConeBlock(ConeKind.FREE, size, 0)]:
            if block.start < end:
                raise ValueError(f"the cones overlap, or do not fit in {size} entries")
            covering += [ConeBlock(ConeKind.FREE, end, block.start - end), block]
            end = block.start + block.size
        return cls(Runs(covering, [1] * len(covering)))

    @property
    def dual(self) -> Cone:
        return self._dual_for_solvers

    @property
    def _runs(self) -> Runs:
        return self.runs

    def _restrict(self, entries: slice) -> Self:
        if not self.separable:
            return self
        rows = self.runs.rows(*entries.indices(self.runs.size)[:2])
        return type(self)(Runs(rows, [1] * len(rows)))
