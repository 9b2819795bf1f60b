"""The steps of a program. Vectors are known by their numbers."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from bigconic._checks import working_dtype
from bigconic._engine.chunked.layout import Layout, Span, overlap
from bigconic._engine.chunked.pieces import Piece
from bigconic._engine.chunked.site import Site
from bigconic._engine.matrix import fold_of
from bigconic._engine.pickling import Packed, pack
from bigconic._engine.vectors import Array, Carrier, restrict


@dataclass
class Step:
    """It makes the vector `result`, of length `size`, unless it says otherwise."""

    result: int
    size: int

    chunkwise: ClassVar[bool] = False

    def for_site(self, layout: Layout, rank: int) -> "Step":
        """The step without the data that only other sites need."""
        return self

    def track(self, alive: dict[int, int]) -> None:
        """Update the sizes of the vectors that exist."""
        alive[self.result] = self.size

    @property
    def nbytes(self) -> int:
        return 0


class ChunkwiseStep(Step, ABC):
    chunkwise = True

    @abstractmethod
    def action(self, site: Site) -> Callable[[int], None]:
        """What it does to one chunk, given by its number."""


class JointStep(Step, ABC):
    @abstractmethod
    def run(self, site: Site) -> None:
        """One site's part. All sites run theirs together."""


@dataclass
class Drop(ChunkwiseStep):
    def action(self, site: Site) -> Callable[[int], None]:
        return lambda k: site.shelf.drop((self.result, k))

    def track(self, alive: dict[int, int]) -> None:
        alive.pop(self.result, None)


@dataclass
class Reference(Carrier):
    """A vector among a function's arguments. Without a number, it stands for the chunk's slice."""

    vector: int | None = None

    def _restrict(self, entries: slice) -> Self:
        return self


def _bound(value: Any, site: Site, k: int, entries: slice) -> Any:
    if type(value) is Reference:
        return entries if value.vector is None else site.shelf.get((value.vector, k))
    if isinstance(value, Carrier):
        return value._with_vectors(lambda field: _bound(field, site, k, entries))
    if type(value) is tuple:
        return tuple(_bound(item, site, k, entries) for item in value)
    return value


@dataclass
class Apply(ChunkwiseStep):
    """A function on each chunk. Its results form a vector, or are `partials` for the driver.

    An error in it is reported, and NaN takes the chunk's place, so that the sites stay in step.
    """

    call: Packed
    partials: bool
    uncut: bool  # Some arguments are NumPy arrays or carriers, which each site cuts for itself.

    def action(self, site: Site) -> Callable[[int], None]:
        function, arguments = self.call.unpack()
        outcome = site.outcome

        def act(k: int) -> None:
            start, stop = site.layout.chunk(self.size, k)
            entries = slice(start, stop)
            own = _bound(
                restrict(arguments, entries) if self.uncut else arguments, site, k, entries
            )
            try:
                value = function(*own)
                if not self.partials and np.shape(value) != (stop - start,):
                    raise ValueError(f"a function of {stop - start} entries gave {np.shape(value)}")
            except Exception as error:
                outcome.errors.setdefault(self.result, error)
                value = None if self.partials else np.full(stop - start, np.nan)
            if self.partials:
                outcome.partials.setdefault(self.result, {})[k] = value
            else:
                site.put(self.result, k, np.asarray(value))

        return act

    def track(self, alive: dict[int, int]) -> None:
        if not self.partials:
            super().track(alive)

    @property
    def nbytes(self) -> int:
        return self.call.nbytes


@dataclass
class Upload(ChunkwiseStep):
    """A NumPy vector, of which `values` starts at the entry `first`."""

    values: Array
    first: int = 0

    def action(self, site: Site) -> Callable[[int], None]:
        def act(k: int) -> None:
            start, stop = site.layout.chunk(self.size, k)
            site.put(self.result, k, self.values[start - self.first : stop - self.first])

        return act

    def for_site(self, layout: Layout, rank: int) -> Step:
        start, stop = layout.span(self.size, rank)
        return dataclasses.replace(self, values=self.values[start:stop], first=start)

    @property
    def nbytes(self) -> int:
        return self.values.nbytes


@dataclass
class Load(JointStep):
    """A Dask or Zarr vector. Each of its chunks is read by the site that owns the first entry."""

    dtype: np.dtype[Any]
    spans: list[Span]
    sources: list[Any]  # For each span, a function that reads it.

    def _reader(self, layout: Layout, span: Span) -> int:
        return layout.owner(self.size, span[0] // layout.step(self.size))

    def for_site(self, layout: Layout, rank: int) -> Step:
        pairs = zip(self.spans, self.sources, strict=True)
        own = [pack(s) if self._reader(layout, span) == rank else None for span, s in pairs]
        return dataclasses.replace(self, sources=own)

    def run(self, site: Site) -> None:
        offered: list[list[Span]] = [[] for _ in range(site.layout.sites)]
        own = []
        for (start, stop), source in zip(self.spans, self.sources, strict=True):
            offered[rank := self._reader(site.layout, (start, stop))].append((start, stop))
            if rank == site.rank:
                try:
                    read = source.unpack() if isinstance(source, Packed) else source
                    values = np.asarray(read(), self.dtype).reshape(stop - start)
                except ConnectionError:
                    raise
                except Exception as error:
                    site.outcome.errors.setdefault(self.result, error)
                    values = np.zeros(stop - start, self.dtype)
                own.append(site.piece(start, values))
        site.assemble(self.result, self.size, own, offered)


@dataclass
class Move(JointStep):
    """Slices of vectors, one after another."""

    parts: Sequence[tuple[int, int, Span]]  # A vector, its size, and the entries to take.
    dtype: np.dtype[Any] | None

    def run(self, site: Site) -> None:
        offered: list[list[Span]] = [[] for _ in range(site.layout.sites)]
        own, position = [], 0
        for vector, size, taken in self.parts:
            shift = position - taken[0]
            for spans, held in zip(offered, site.layout.spans(size), strict=True):
                if span := overlap(held, taken):
                    spans.append((span[0] + shift, span[1] + shift))
            for chunk in site.chunks(vector, size):
                if span := overlap(chunk[:2], taken):
                    skip = span[0] - chunk.start
                    own.append(Piece(span[0] + shift, span[1] + shift, chunk.key, skip))
            position += taken[1] - taken[0]
        site.assemble(self.result, self.size, own, offered, dtype=self.dtype)


@dataclass
class Product(JointStep):
    """Ax, Aᴴy, or the magnitudes of rows and columns, whose second result is `result + 1`.

    The inputs go to the sites whose tiles need them, and the partial results to their owners.
    """

    matrix: int
    shape: tuple[int, int]
    inputs: dict[int, int]  # The vector for each axis that has one.
    order: float | None = None  # Of the magnitudes.

    @property
    def _outputs(self) -> dict[int, int]:
        if self.order is None:
            return {1 - axis: self.result for axis in self.inputs}
        return {0: self.result, 1: self.result + 1}

    def run(self, site: Site) -> None:
        spans, fold = site.tiles.spans[self.matrix], fold_of(self.order or 1)
        given = {}
        for axis, vector in self.inputs.items():
            size = self.shape[axis]
            wanted = [_cover([sides[axis] for sides in own]) for own in spans]
            offered = [[span] for span in site.layout.spans(size)]
            given[axis] = site.exchange(site.chunks(vector, size), offered, wanted)

        sums: dict[tuple[int, int, Span], Piece] = {}
        first = min(self._outputs)
        for tile in sorted(site.tiles.own[self.matrix], key=lambda tile: tile.spans[first]):
            read = (pieces.read(*tile.spans[axis]) for axis, pieces in given.items())
            inputs = [np.ascontiguousarray(part, working_dtype(part.dtype)) for part in read]
            for axis, part in zip(self._outputs, self._apply(tile.matrix, inputs), strict=True):
                key = axis, tile.order, tile.spans[axis]
                if key in sums:
                    site.shelf.put(sums[key].key, fold(site.shelf.get(sums[key].key), part))
                else:
                    sums[key] = site.piece(tile.spans[axis][0], part, tile.order)
            if site.tiles.takes_turns:
                tile.matrix.rest()

        for axis, vector in self._outputs.items():
            own = [piece for key, piece in sums.items() if key[0] == axis]
            offered = [[sides[axis] for sides in theirs] for theirs in spans]
            site.assemble(vector, self.shape[axis], own, offered, fold)

    def _apply(self, matrix: Any, inputs: list[Array]) -> Sequence[Array]:
        if self.order is not None:
            return list(matrix.magnitudes(self.order, *inputs))
        return [(matrix.forward if 1 in self.inputs else matrix.adjoint)(*inputs)]

    def track(self, alive: dict[int, int]) -> None:
        alive.update({vector: self.shape[axis] for axis, vector in self._outputs.items()})


def _cover(spans: list[Span]) -> Span:
    return min((s[0] for s in spans), default=0), max((s[1] for s in spans), default=0)
