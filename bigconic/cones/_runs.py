"""A product of cones as plain data, in which a run of equal cones takes one entry."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bigconic._engine.vectors import Array
from bigconic._kernels.cone_kinds import ConeBlock, ConeKind
from bigconic._kernels.cones import ConeTable, Rows, as_rows, dual_rows, tabulate


class Runs:
    """Consecutive cones that cover a vector: `counts[i]` copies of the cone `firsts[i]`.

    A billion equal cones then cost nothing to hold, or to send to the chunks of a vector.
    """

    def __init__(self, cones: Sequence[ConeBlock] | Rows, counts: Sequence[int] | Array) -> None:
        """Place the cones one after another, whatever their own starts."""
        rows, repeats = as_rows(cones), np.asarray(counts, np.int64)
        present = rows["size"] * repeats > 0
        rows, repeats = rows[present], repeats[present]
        rows["start"] = 0
        new = np.flatnonzero(np.r_[True, rows[1:] != rows[:-1]][: len(rows)])
        self.firsts, self.counts = rows[new], np.add.reduceat(repeats, new)
        lengths = self.firsts["size"] * self.counts
        self.firsts["start"] = np.cumsum(lengths) - lengths
        self.size = int(lengths.sum())

    @classmethod
    def joined(cls, parts: Sequence["Runs"]) -> "Runs":
        parts = parts or [cls([], [])]
        firsts = np.concatenate([part.firsts for part in parts], dtype=parts[0].firsts.dtype)
        return cls(firsts, np.concatenate([part.counts for part in parts]))

    @property
    def elementwise(self) -> bool:
        return bool(np.all(self.firsts["kind"] <= ConeKind.NONNEGATIVE))

    @cached_property
    def dual(self) -> "Runs":
        return Runs(dual_rows(self.firsts), self.counts)

    @cached_property
    def table(self) -> ConeTable:
        return tabulate(self.rows(0, self.size))

    def rows(self, start: int, stop: int) -> Rows:
        """Each cone that meets the coordinates start:stop. Elementwise ones are cut to fit."""
        offsets, sizes = self.firsts["start"], self.firsts["size"]
        skipped = np.clip((start - offsets) // sizes, 0, self.counts)
        taken = np.clip(-((offsets - stop) // sizes), 0, self.counts) - skipped
        rows = np.repeat(self.firsts, taken)
        place_in_run = np.arange(len(rows)) - np.repeat(np.cumsum(taken) - taken - skipped, taken)
        rows["start"] += place_in_run * rows["size"]

        cut = rows["kind"] <= ConeKind.NONNEGATIVE
        ends = np.minimum(rows["start"] + rows["size"], stop)[cut]
        rows["start"][cut] = np.maximum(rows["start"][cut], start)
        rows["size"][cut] = ends - rows["start"][cut]
        return rows

    def __reduce__(self) -> tuple[Any, ...]:
        return Runs, (self.firsts, self.counts)  # Without the table, which lists every cone.
