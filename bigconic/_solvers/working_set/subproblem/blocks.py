"""The Hessian within small blocks of correlated columns, as the metric of proximal steps.

A word and the word that follows it, the variants of one haplotype, or a category and its
subcategories are nearly dependent, and they are what makes a first-order method slow. Such columns
share many of their rows, so the hashing of Li, Owen and Zhang (2012) finds them in one
scan. The most correlated pairs are then joined first, as in single-linkage clustering.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from bigconic._engine import lanes
from bigconic._engine.columns.submatrix import Submatrix
from bigconic._engine.grids.grid import balanced_bounds
from bigconic._engine.vectors import Array, readonly
from bigconic._kernels.working_set import blocks as loops
from bigconic._solvers.working_set.penalty import Penalty
from bigconic._solvers.working_set.subproblem.set_loss import Local, SetLoss

LARGEST_BLOCK = 32  # Larger ones saved under a sixth of the steps on the benchmarks.
_PARTNERS = 4  # That each column proposes.
_WEAKEST = 0.1  # The correlation below which a pair is not joined.
_DAMPING = 1e-6  # Of the diagonal, since columns may be exactly dependent.
_WORTH_A_THREAD = 1 << 17  # Entries of the blocks.


def bytes_a_column(largest: int) -> int:
    """At the peak of finding blocks of this size, and of forming them."""
    return 13 * largest + 16 * _PARTNERS


class Metric(ABC):
    """An approximation M of the Hessian, with the ridge. `step` is the last that suited it."""

    step = 1.0

    @abstractmethod
    def prox(self, x: Array, gradient: Array, thresholds: Array, wanted: Array, z: Array) -> None:
        """z = argmin ⟨gradient, z⟩ + ⟨thresholds, |z|⟩ + ‖z − x‖²/(2·step), in the norm of M.

        A coordinate of z that M does not tie to a `wanted` one is left as it is.
        """


class Diagonal(Metric):
    def __init__(self, loss: SetLoss, at: Local, penalty: Penalty) -> None:
        diagonal = loss.diagonal(at) + penalty.ridge
        self._inverse, self._positive = 1 / np.where(diagonal > 0, diagonal, 1.0), penalty.positive

    def prox(self, x: Array, gradient: Array, thresholds: Array, wanted: Array, z: Array) -> None:
        steps = self.step * self._inverse
        moved, limits = x - steps * gradient, steps * thresholds
        shrinkage = np.minimum(moved if self._positive else np.maximum(moved, -limits), limits)
        np.copyto(z, moved - shrinkage, where=wanted)


class Partition(NamedTuple):
    """Block l has the columns members[starts[l]:starts[l + 1]], and a matrix from offsets[l] on."""

    members: Array
    starts: Array
    offsets: Array

    @classmethod
    def of(cls, columns: Submatrix, shares: Array | None, largest: int, copies: int) -> "Partition":
        """`shares` of the rows are filled in each column. Dense ones are taken in their order.

        The blocks are repeated for so many `copies` of the columns, one for each class.
        """
        labels = np.arange(columns.width)
        if shares is None:
            labels //= largest
        elif largest > 1:
            loops.merge_pairs(*_correlated_pairs(columns, shares, largest), largest, labels)
        return cls.by_labels((columns.width * np.arange(copies)[:, None] + labels).ravel())

    @classmethod
    def by_labels(cls, labels: Array) -> "Partition":
        members = np.argsort(labels, kind="stable")
        starts = np.flatnonzero(np.diff(labels[members], prepend=-1, append=-1))
        offsets = np.concatenate([[0], np.cumsum(np.diff(starts) ** 2)])
        return cls(readonly(members), readonly(starts), readonly(offsets))

    def layout(self) -> Array:
        """For each column: its block, its place there, and where its row of the matrix starts."""
        sizes = np.diff(self.starts)
        blocks = np.repeat(np.arange(len(sizes)), sizes)
        places, layout = (
            np.arange(len(blocks)) - self.starts[blocks],
            np.empty((len(blocks), 3), int),
        )
        rows = self.offsets[blocks] + places * sizes[blocks]
        layout[self.members] = np.column_stack([blocks, places, rows])
        return layout


def _correlated_pairs(columns: Submatrix, shares: Array, bins: int) -> tuple[Array, Array]:
    """The strongest first."""
    by_bin = columns.sketch(bins)
    by_column, numbers = readonly(by_bin.T), np.arange(columns.width, dtype=np.uint64)
    partners = np.full((columns.width, _PARTNERS), -1)
    scores = np.full(partners.shape, _WEAKEST)
    for hashes in by_bin:
        keys = np.sort(hashes.astype(np.uint64) << np.uint64(32) | numbers)
        hashed, order = (readonly(own.astype(np.uint32)) for own in (keys >> np.uint64(32), keys))
        loops.find_partners(hashed, order, by_column, readonly(shares), partners, scores)
    places = np.flatnonzero(partners >= 0)
    places = places[np.argsort(-scores.flat[places].astype(np.float32))]
    return readonly(places // _PARTNERS), readonly(partners.flat[places])


def block_hessians(loss: SetLoss, at: Local, penalty: Penalty, partition: Partition) -> Array:
    """With the ridge, and definite. It takes one scan."""
    hessians, centres = loss.half_grams(at, partition.layout(), int(partition.offsets[-1]))
    loops.complete_grams(*partition, readonly(centres), readonly(penalty.ridge), _DAMPING, hessians)
    return hessians


class Blocks(Metric):
    """Each of the `hessians` stays inverted on its last support, so a prox costs little."""

    def __init__(self, partition: Partition, hessians: Array, *, positive: bool) -> None:
        self._partition, self._tableaus, self._positive = partition, hessians, positive
        threads = min(lanes.cores(), 1 + len(hessians) // _WORTH_A_THREAD)
        bounds = balanced_bounds(partition.offsets, threads).tolist()
        self._runs = [slice(bounds[k], bounds[k + 1] + 1) for k in range(len(bounds) - 1)]

    def prox(self, x: Array, gradient: Array, thresholds: Array, wanted: Array, z: Array) -> None:
        members, starts, offsets = self._partition
        x, gradient, thresholds, wanted = map(readonly, (x, gradient, thresholds, wanted))

        def minimise(run: slice) -> None:
            blocks = members, starts[run], offsets[run], self._tableaus
            loops.minimise_blocks(
                *blocks, x, gradient, thresholds, self.step, self._positive, wanted, z
            )

        lanes.in_parallel(minimise, self._runs)
