"""One process's part in a program: its chunks, its tiles, and its exchanges with the others."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, cast

import numpy as np

from bigconic._engine import lanes
from bigconic._engine.budget import format_bytes, too_small
from bigconic._engine.chunked.layout import Layout, Span, overlap
from bigconic._engine.chunked.pieces import Piece, Pieces
from bigconic._engine.chunked.spill import SpillBuffer
from bigconic._engine.chunked.tiles import Rectangle, Tiles
from bigconic._engine.grids.grid import Grid
from bigconic._engine.heap import reusing_pages
from bigconic._engine.vectors import Array

_CHUNKS_AT_WORK = 8  # The temporaries of one thread's function on a chunk.
_CHUNKS_IN_TRANSIT = 16  # To all other processes together.
_WORTH_A_THREAD = 1 << 15  # Entries of a chunk.


class Peers(Protocol):
    def send(self, rank: int, topic: Hashable, value: Any) -> None: ...

    def receive(self, topic: Hashable) -> Any: ...


@dataclass
class Outcome:
    """What a process tells the driver, by the numbers of the steps' results."""

    partials: dict[int, dict[int, Any]] = field(default_factory=dict)  # Then by chunk.
    dtypes: dict[int, np.dtype[Any]] = field(default_factory=dict)
    errors: dict[int, Exception] = field(default_factory=dict)


@dataclass
class Step:
    """One operation of a program. Most make the vector numbered `result`, of length `size`."""

    result: int
    size: int

    def for_rank(self, layout: Layout, rank: int) -> "Step":
        """The step without the data that only other processes need."""
        return self

    def track(self, alive: dict[int, int]) -> None:
        """Update the sizes of the vectors that exist."""
        alive[self.result] = self.size

    @property
    def nbytes(self) -> int:
        return 0


class ChunkwiseStep(Step, ABC):
    @abstractmethod
    def action(self, process: "Process") -> Callable[[int], None]:
        """The function that applies the step to the chunk with a given number."""


class JointStep(Step, ABC):
    @abstractmethod
    def run(self, process: "Process") -> None:
        """One process's part. All processes run theirs together."""


class Process:
    """The process with one `rank`, from 0, among the `layout.ranks` that run a program."""

    def __init__(
        self, layout: Layout, rank: int, threads: int, folder: str | None, peers: Peers | None
    ) -> None:
        self.layout, self.rank, self.threads, self._peers = layout, rank, threads, peers
        self.buffer = SpillBuffer(0, folder)
        self.outcome = Outcome()
        self._exchanges = itertools.count()
        self._temporary: list[Hashable] = []

    def allocate(
        self,
        grids: Sequence[Grid],
        partitions: Sequence[Sequence[Rectangle]],
        memory: int,
        reserved: int,
        vector_bytes: int,
    ) -> int:
        """Divide `memory`: first for work, then for vectors, then for blocks. Returns the rest."""
        reserved += self.threads * _CHUNKS_AT_WORK * 8 * self.layout.longest
        reserved += memory // 16  # For the steps, messages, and the buffer's own records.
        place = self.rank, self.layout.ranks
        if reserved > memory:
            reason = f"even with the vectors on disk, the work takes {format_bytes(reserved)}"
            raise too_small(memory, 2 * reserved, reason)
        self.tiles = Tiles(grids, partitions, place, memory, reserved, self.threads)
        free = max(0, memory - reserved - self.tiles.working_bytes)
        share = vector_bytes // self.layout.ranks
        self.buffer.capacity = free - self.tiles.pin(free - share)
        return max(0, self.buffer.capacity - share)

    def close(self) -> None:
        self.buffer.clear()

    @reusing_pages()
    def run(self, steps: Sequence[Step]) -> Outcome:
        self.outcome = Outcome()
        for chunkwise, run in itertools.groupby(steps, lambda s: isinstance(s, ChunkwiseStep)):
            if chunkwise:
                self._run_chunkwise(cast(list[ChunkwiseStep], list(run)))
                continue
            for step in run:
                cast(JointStep, step).run(self)
                while self._temporary:
                    self.buffer.drop(self._temporary.pop())
        return self.outcome

    def _run_chunkwise(self, steps: list[ChunkwiseStep]) -> None:
        """All the steps on one chunk before the next, so that temporaries never leave the cache."""
        for size in dict.fromkeys(step.size for step in steps):
            if owned := self.layout.owned(size, self.rank):
                actions = [step.action(self) for step in steps if step.size == size]

                def work(chunks: range, actions: list[Any] = actions) -> None:
                    for k, action in itertools.product(chunks, actions):
                        action(k)

                count = self.threads if self.layout.step(size) >= _WORTH_A_THREAD else 1
                lanes.in_parallel(work, [owned[t::count] for t in range(min(count, len(owned)))])

    def put(self, vector: int, k: int, chunk: Array) -> None:
        self.buffer.put((vector, k), chunk)
        known = self.outcome.dtypes.setdefault(vector, chunk.dtype)
        if known != chunk.dtype:
            self.outcome.dtypes[vector] = np.promote_types(known, chunk.dtype)

    def chunks(self, vector: int, size: int) -> list[Piece]:
        owned = self.layout.owned(size, self.rank)
        return [Piece(*self.layout.chunk(size, k), (vector, k)) for k in owned]

    def piece(self, start: int, values: Array, order: int = 0) -> Piece:
        """Buffer a stretch of a vector until the end of the step."""
        key = ("piece", len(self._temporary))
        self._temporary.append(key)
        self.buffer.put(key, values)
        return Piece(start, start + len(values), key, 0, order)

    def exchange(
        self,
        own: Sequence[Piece],
        offered: Sequence[Sequence[Span]],
        wanted: Sequence[Span],
        fold: np.ufunc | None = None,
    ) -> Pieces:
        """The pieces within `wanted[rank]`. Each process's `own` pieces cover `offered[rank]`."""
        topic, pieces, peers = next(self._exchanges), list(own), self._peers
        if peers is None:
            return Pieces(self.buffer, pieces, fold)
        others = [rank for rank in range(self.layout.ranks) if rank != self.rank]
        senders = [r for r in others if any(overlap(s, wanted[self.rank]) for s in offered[r])]
        outgoing = {
            rank: self._batches(own, wanted[rank])
            for rank in others
            if any(overlap(span, wanted[rank]) for span in offered[self.rank])
        }
        while outgoing or senders:
            for rank, batches in outgoing.items():
                stretches = batches.pop(0)
                parts = [(span[0], p.read(self.buffer, *span), p.order) for p, span in stretches]
                peers.send(rank, (topic, self.rank), (parts, bool(batches)))
            for rank in list(senders):
                parts, more = peers.receive((topic, rank))
                pieces += itertools.starmap(self.piece, parts)
                if more:
                    peers.send(rank, (topic, self.rank, "taken"), None)
                else:
                    senders.remove(rank)
            outgoing = {rank: batches for rank, batches in outgoing.items() if batches}
            for rank in outgoing:  # So that at most one batch from each process is on its way.
                peers.receive((topic, rank, "taken"))
        return Pieces(self.buffer, pieces, fold)

    def _batches(self, own: Sequence[Piece], wanted: Span) -> list[list[tuple[Piece, Span]]]:
        """The stretches of pieces that one process wants, in at least one batch."""
        most = max(
            self.layout.longest, _CHUNKS_IN_TRANSIT * self.layout.longest // self.layout.ranks
        )
        batches: list[list[tuple[Piece, Span]]] = [[]]
        free = most
        for piece in own:
            start, stop = overlap(piece[:2], wanted) or (0, 0)
            while start < stop:
                if not free:
                    batches.append([])
                    free = most
                end = min(stop, start + free)
                batches[-1].append((piece, (start, end)))
                start, free = end, free - (end - start)
        return batches

    def swap(self, outgoing: dict[int, Any]) -> list[Any]:
        """Send a value to each of some ranks, and get one from each. All processes call this."""
        topic = next(self._exchanges)
        if self._peers is None:
            return []
        for rank, value in outgoing.items():
            self._peers.send(rank, (topic, self.rank), value)
        return [self._peers.receive((topic, rank)) for rank in outgoing]

    def assemble(
        self,
        vector: int,
        size: int,
        own: Sequence[Piece],
        offered: Sequence[Sequence[Span]],
        fold: np.ufunc | None = None,
        dtype: np.dtype[Any] | None = None,
    ) -> None:
        """Make a vector from the pieces of all processes."""
        pieces = self.exchange(own, offered, self.layout.spans(size), fold)
        for k in self.layout.owned(size, self.rank):
            self.put(vector, k, np.asarray(pieces.read(*self.layout.chunk(size, k)), dtype))
