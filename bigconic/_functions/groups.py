"""Groups of coordinates, and reductions within each group, wherever the vector lives.

A layout turns a vector into *group values*, one per group, and back. Group values take arithmetic
and ufuncs, but only their layout knows how they are held.
"""

import functools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from bigconic._engine import vectors
from bigconic._engine.vectors import Array, Vector, mapped, readonly
from bigconic._kernels import lines

Values: TypeAlias = Any  # One per group.

_SHORT = 4096  # Below this length a kernel does not repay its compilation.


@mapped
def squared(x: Vector) -> Vector:
    return x.real**2 + x.imag**2 if x.dtype.kind == "c" else x * x


@mapped
def quotient(a: Any, b: Any, otherwise: float = 0.0) -> Any:
    """a/b where b is positive."""
    out = np.full(np.broadcast(a, b).shape, otherwise, np.result_type(a, float))
    return np.divide(a, b, out=out, where=np.greater(b, 0))[()]


def length(x: Vector) -> float:
    """‖x‖₂, even if its square overflows or underflows."""
    plain = vectors.norm(x)
    if 1e-140 < plain < math.inf:
        return plain
    top = float(vectors.max_abs(x))
    return top * vectors.norm(x / top) if 0 < top < math.inf else top


class Layout(ABC):
    share: Values = 1.0  # How much of a group each entry of the group values stands for.

    @abstractmethod
    def reduce(self, fold: np.ufunc, v: Vector) -> Values:
        """The sum (`np.add`) or the maximum (`np.maximum`) of a real vector in each group."""

    @abstractmethod
    def spread(self, values: Values) -> Any:
        """For each coordinate, the value of its group."""

    def place(self, values: Array) -> Values:
        """Group values from an array in the order of the groups."""
        return values

    def sums(self, v: Vector) -> Values:
        return self.reduce(np.add, v)

    def maxima(self, v: Vector) -> Values:
        return self.reduce(np.maximum, v)

    def norms(self, x: Vector) -> Values:
        return np.sqrt(self.sums(squared(x)))

    def scale(self, x: Vector, factors: Values) -> Vector:
        return x * self.spread(factors)

    def clip(self, x: Vector, radius: Values) -> Vector:
        """x with each group shrunk, if need be, to a norm of `radius`."""
        return self.scale(x, quotient(radius, np.maximum(self.norms(x), radius)))

    def per_coordinate(self, amounts: Values) -> Any:
        """As `spread`, for what may also be one number for all groups."""
        return self.spread(amounts) if vectors.is_vector(amounts) else amounts

    def total(self, values: Values) -> float:
        """The sum over the groups."""
        return vectors.total(values)

    def peaks(self, v: Vector) -> Vector:
        """In each group, 1 at the largest entry, shared equally among ties."""
        at_peak = 1.0 * (v == self.spread(self.maxima(v)))
        return self.scale(at_peak, quotient(1.0, self.sums(at_peak)))


class Whole(Layout):
    """One group. Its values are numbers."""

    def reduce(self, fold: np.ufunc, v: Vector) -> Values:
        return np.float64(float(vectors.total(v) if fold is np.add else vectors.largest(v)))

    def spread(self, values: Values) -> Any:
        return values

    def norms(self, x: Vector) -> Values:
        return np.float64(length(x))


WHOLE = Whole()


@dataclass(frozen=True)
class Regular(Layout):
    """The lines along the middle axis of a NumPy vector seen in `shape`."""

    shape: tuple[int, int, int]

    def reduce(self, fold: np.ufunc, v: Vector) -> Values:
        return fold.reduce(v.reshape(self.shape), axis=1).ravel()

    def spread(self, values: Values) -> Any:
        return np.broadcast_to(self._column(values), self.shape).ravel()

    def norms(self, x: Vector) -> Values:
        if len(x) < _SHORT:
            return super().norms(x)
        out = np.empty(self.shape[::2])
        lines.norms(readonly(x).reshape(self.shape), out)
        return out.ravel()

    def clip(self, x: Vector, radius: Values) -> Vector:
        if len(x) < _SHORT or np.ndim(radius) or radius == 0:
            return super().clip(x, radius)
        out = np.empty(self.shape, x.dtype)
        lines.clip(readonly(x).reshape(self.shape), float(radius), out)
        return out.ravel()

    def scale(self, x: Vector, factors: Values) -> Vector:
        return (x.reshape(self.shape) * self._column(factors)).ravel()

    def _column(self, values: Array) -> Array:
        return values.reshape(self.shape[0], 1, self.shape[2])


@dataclass(frozen=True, eq=False)
class Labelled(Layout):
    """Any groups of a NumPy vector, numbered from 0."""

    labels: Array
    count: int

    def reduce(self, fold: np.ufunc, v: Vector) -> Values:
        if fold is np.add:
            return np.bincount(self.labels, v, self.count)
        out = np.full(self.count, -np.inf)
        fold.at(out, self.labels, v)
        return out

    def spread(self, values: Values) -> Any:
        return values[self.labels]


@dataclass(frozen=True, eq=False)
class Stacked(Layout):
    """A chunked vector of a few equal parts, such as an image's gradient; a group crosses them."""

    parts: int
    like: Vector

    def reduce(self, fold: np.ufunc, v: Vector) -> Values:
        return functools.reduce(fold, vectors.split(v, [len(v) // self.parts] * self.parts))

    def spread(self, values: Values) -> Any:
        return vectors.join([values] * self.parts)

    def place(self, values: Array) -> Values:
        return vectors.beside(self.like, values)


@dataclass(frozen=True, eq=False)
class Repeated(Layout):
    """Any groups of a chunked vector. Each coordinate holds a copy of its group's value.

    A chunk reduces the groups that it holds whole. Only the others' partial results travel.
    """

    labels: Vector
    sizes: Any  # Of each coordinate's group.

    @property
    def share(self) -> Values:
        return 1 / self.sizes

    def reduce(self, fold: np.ufunc, v: Vector) -> Values:
        pieces = vectors.partials(_cut_groups, v, fold, self.labels, self.sizes)
        labels, values = map(np.concatenate, zip(*pieces, strict=True))
        names, layout = _numbered(labels)
        return _repeat(v, fold, self.labels, [names, layout.reduce(fold, values)])

    def spread(self, values: Values) -> Any:
        return values

    def place(self, values: Array) -> Values:
        return _look_up(self.labels, [values])

    def total(self, values: Values) -> float:
        return vectors.total(values / self.sizes)


def _numbered(labels: Array) -> tuple[Array, Labelled]:
    steps = np.diff(labels, prepend=-1)
    if np.all(steps >= 0):  # Consecutive groups need no sort.
        names, numbers = labels[steps > 0], np.cumsum(steps > 0) - 1
    else:
        names, numbers = np.unique(labels, return_inverse=True)
    return names, Labelled(numbers, len(names))


def _cut_groups(v: Array, fold: np.ufunc, labels: Array, sizes: Any) -> tuple[Array, Array]:
    """The labels and partial results of the groups that go on in other chunks."""
    names, layout = _numbered(labels)
    cut = np.zeros(len(names), bool)
    cut[layout.labels] = layout.spread(np.bincount(layout.labels)) < sizes
    return names[cut], layout.reduce(fold, v)[cut]


@mapped
def _repeat(v: Vector, fold: np.ufunc, labels: Vector, cut: list[Array]) -> Vector:
    names, layout = _numbered(labels)
    values = layout.reduce(fold, v)
    if len(cut[0]):
        there = np.minimum(np.searchsorted(cut[0], names), len(cut[0]) - 1)
        values = np.where(cut[0][there] == names, cut[1][there], values)
    return layout.spread(values)


@mapped
def _look_up(labels: Vector, table: list[Array]) -> Vector:
    """The table comes in a list so that it is not cut with the chunks."""
    return table[0][labels.astype(np.intp)]
