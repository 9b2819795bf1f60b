"""Some columns C of a matrix, wherever their rows are, and products with them."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from bigconic._engine.columns.parts import KeptParts, Part, Parts, Reading
from bigconic._engine.columns.rows import Rows, frozen, is_dense_enough
from bigconic._engine.matrix import InProcess, Resident, Scanned, Totals, joined
from bigconic._engine.vectors import Array, readonly
from bigconic._kernels.working_set import blocks as block_loops
from bigconic._kernels.working_set import rows as loops

# The weights of a part's rows, or None for all 1. It may be called in another process.
RowWeights = Callable[[Part], Array | None]

ONE_THREAD = 1 << 62  # As the bytes of a thread's totals: BLAS brings threads of its own.
_BAND = 1 << 16  # Entries that are made dense at a time.


def unweighted(part: Part) -> None:
    return None


def given_weights(part: Part) -> Any:
    """The first of the vectors that were given by row."""
    return part.by_row[0]


class Submatrix:
    """`on_read` is told what share of a pass each scan has read, which is nothing from memory.

    `share` is that of the next scan, once there has been one.
    """

    def __init__(
        self,
        parts: Resident,
        shape: tuple[int, int],
        nnz: int,
        bytes_a_pass: float = 1.0,
        on_read: Callable[[float], None] | None = None,
    ) -> None:
        self._parts, self._bytes_a_pass, self._on_read = parts, bytes_a_pass, on_read
        (self.height, self.width), self.nnz, self.share = shape, nnz, 1.0

    @classmethod
    def of_pieces(cls, pieces: Sequence[tuple[slice, Rows]]) -> Self:
        """In this process, from consecutive rows."""
        shape, nnz = (pieces[-1][0].stop, pieces[0][1].width), sum(own.nnz for _, own in pieces)
        return cls(InProcess(KeptParts.of_pieces(pieces)), shape, nnz)

    def scan(
        self, visit: Callable[..., Any], *shared: Any, fold: np.ufunc = np.add, total_bytes: int = 0
    ) -> Scanned:
        """Call `visit(part, totals, *shared)` on each part. The results are in no given order."""
        replies = self._parts.call(_scan, visit, shared, fold, total_bytes)
        scans, readings, upcoming = zip(*replies, strict=True)
        self.share = self._share_of(upcoming)
        if self._on_read is not None:
            self._on_read(self._share_of(readings))
        return scans[0] if len(scans) == 1 else joined(scans, fold)

    def _share_of(self, readings: Sequence[Reading]) -> float:
        passes = sum(reading.is_a_pass for reading in readings) / len(readings)
        return passes + sum(reading.nbytes for reading in readings) / self._bytes_a_pass

    def forward(self, x: Array) -> Array:
        return in_order(self.scan(_forward, x).results)

    def adjoint(self, y: Array) -> Array:
        return self.scan(_adjoint, y).totals[0]

    def normal(self, weights: RowWeights, x: Array, shift: float = 0.0) -> Array:
        """Cᵀ diag(weights) (Cx + shift)."""
        return self.scan(_normal, weights, x, shift, total_bytes=x.nbytes).totals[0]

    def gram(self, weights: RowWeights = unweighted, among: Array | None = None) -> Array:
        """Cᵀ diag(weights) C, or the part of it `among` some columns."""
        size = self.gram_bytes(self.width if among is None else len(among))
        half = self.scan(_half_gram, weights, among, total_bytes=size).totals[0]
        return np.asarray(half + half.T)

    def gram_bytes(self, width: int) -> int:
        """The `total_bytes` of a scan for a Gram matrix."""
        return ONE_THREAD if is_dense_enough(self.height, self.width, self.nnz) else 16 * width**2

    def gram_in_basis(
        self, weights: RowWeights, among: Array, centres: Array, basis: Array
    ) -> Array:
        """That of (C[:, among] − centres)·basis, which is formed so as to lose no digits."""
        shared = weights, among, centres, basis
        return self.scan(_gram_in_basis, *shared, total_bytes=ONE_THREAD).totals[0]

    def half_grams(self, weights: RowWeights, layout: Array, size: int) -> Array:
        """See `_kernels.working_set.blocks.add_half_grams`."""
        return self.scan(_half_grams, weights, layout, size, total_bytes=8 * size).totals[0]

    def sketch(self, bins: int) -> Array:
        """For sparse columns: see `_kernels.working_set.blocks.add_to_sketch`."""
        size = 4 * bins * self.width
        return self.scan(_sketch, bins, fold=np.minimum, total_bytes=size).totals[0]

    def deviations(self, weights: RowWeights, means: Array) -> Array:
        """See `_kernels.working_set.rows.add_deviations`."""
        return self.scan(_deviations, weights, means, total_bytes=24 * self.width).totals[0]

    def forget(self) -> None:
        """Empty the parts' caches."""
        self._parts.call(Parts.forget)

    def close(self) -> None:
        self._parts.close()


def in_order(pieces: Sequence[tuple[int, Array]]) -> Array:
    """One vector from pieces that each come with their first row."""
    parts = [values for _, values in sorted(pieces, key=lambda piece: piece[0])]
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)


def _scan(parts: Parts | KeptParts, *arguments: Any) -> tuple[Scanned, Reading, Reading]:
    return parts.scan(*arguments)


def _forward(part: Part, totals: Totals, x: Array) -> tuple[int, Array]:
    return part.rows.start, part.matrix.forward(x)


def _adjoint(part: Part, totals: Totals, y: Array) -> None:
    part.matrix.add_adjoint(y[part.rows], totals.of(0, part.matrix.width, float))


def _normal(part: Part, totals: Totals, weights: RowWeights, x: Array, shift: float) -> None:
    part.matrix.add_normal(weights(part), x, shift, totals.of(0, len(x), float))


def _half_gram(part: Part, totals: Totals, weights: RowWeights, among: Array | None) -> None:
    matrix = part.matrix if among is None else part.matrix.take(among)
    matrix.add_half_gram(weights(part), totals.of(0, (matrix.width, matrix.width), float))


def _gram_in_basis(
    part: Part, totals: Totals, weights: RowWeights, among: Array, centres: Array, basis: Array
) -> None:
    gram, own = totals.of(0, (basis.shape[1],) * 2, float), weights(part)
    for rows, band in part.matrix.take(among).bands(max(len(among), _BAND // len(among))):
        band = (band - centres) @ basis
        band *= 1.0 if own is None else np.sqrt(own[rows, None])
        gram += band.T @ band


def _half_grams(part: Part, totals: Totals, weights: RowWeights, layout: Array, size: int) -> None:
    part.matrix.add_half_grams(weights(part), layout, totals.of(0, size, float))


def _sketch(part: Part, totals: Totals, bins: int) -> None:
    if 0 not in totals:
        totals[0] = np.full((bins, part.matrix.width), block_loops.EMPTY, np.uint32)
    draws = bins * np.random.default_rng(part.rows.start).random(part.matrix.height)
    own_bins = draws.astype(np.int64)
    hashes = ((draws - own_bins) * 2**31).astype(np.uint32)
    indptr, slots = part.matrix.indptr, part.matrix.slots
    block_loops.add_to_sketch(indptr, slots, readonly(own_bins), readonly(hashes), totals[0])


def _deviations(part: Part, totals: Totals, weights: RowWeights, means: Array) -> None:
    given = frozen(weights(part)), readonly(means)
    loops.add_deviations(*part.matrix.arrays, *given, totals.of(0, (len(means), 3), float))
