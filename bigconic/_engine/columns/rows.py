"""Some columns of a panel, as compressed rows in the fewest bytes that lose nothing."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from bigconic._engine.grids.blocks import smallest_values
from bigconic._engine.vectors import Array, readonly
from bigconic._kernels.products.tiles import exact_in_float32
from bigconic._kernels.working_set import blocks as block_loops
from bigconic._kernels.working_set import four_vectors
from bigconic._kernels.working_set import rows as loops
from bigconic._kernels.working_set.gathering import WINDOW

# The time of a multiplication and addition by BLAS, over that of one in a sparse loop.
BLAS_COST = 1 / 40
ROW_COST = 4  # Of a scan's work on a row, besides its entries.
_CACHED = 350  # The width of a Gram matrix that stays in a core's own cache.
_SHARED_CACHE = 1000  # And of one that stays, with its copies, in the cache of all cores.
_BAND = 1 << 18  # Entries that are made dense at a time.
_LEAST_DEPTH = 128  # Rows, for a small product to be worth its call.


Vectors = Array | Sequence[Array]


class Rows(NamedTuple):
    """The arrays are those of `_kernels.working_set.rows`, and cannot be written."""

    width: int
    order: Any
    indptr: Array
    slots: Any
    values: Any
    palette: Any

    @classmethod
    def dense(cls, array: Array, is_packed: bool = False) -> "Rows":
        """A palette would keep the loops from using vectors."""
        indptr, values = np.arange(len(array) + 1) * array.shape[1], readonly(array).reshape(-1)
        if is_packed and exact_in_float32(values):
            values = readonly(values.astype(np.float32))
        return cls(array.shape[1], None, readonly(indptr), None, values, None)

    @property
    def arrays(self) -> tuple[Any, Array, Any, Any, Any]:
        return self[1:]

    @property
    def height(self) -> int:
        return len(self.indptr) - 1

    @property
    def nnz(self) -> int:
        return int(self.indptr[-1])

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.arrays if array is not None)

    def forward(self, x: Array, shift: Any = 0.0) -> Array:
        """Cx + shift, or the same for each row of x and entry of `shift`."""
        out = np.empty((*x.shape[:-1], self.height))
        if x.ndim == 1:
            loops.forward(*self.arrays, readonly(x), float(shift), out)
            return out
        self.fill_forwards(x, out)
        out += np.reshape(shift, (-1, 1))
        return out

    def fill_forwards(self, xs: Vectors, outs: Array) -> None:
        """outs[k] = Cxs[k]."""
        for x, out in zip(_fours([*map(readonly, xs)]), _fours(outs), strict=True):
            if self.slots is None:
                four_vectors.dense_forward(self._matrix, x, out)
            else:
                four_vectors.sparse_forward(*self.arrays, readonly(np.stack(x, 1).ravel()), out)

    def add_adjoint(self, y: Array, out: Array) -> None:
        """out += Cᵀy, or the same for each row of both."""
        if y.ndim == 1:
            loops.add_adjoint(*self.arrays, readonly(y), out)
        elif self.slots is None:
            four_vectors.add_dense_adjoint(self._matrix, readonly(y), out)
        else:
            for k, ys in enumerate(_fours(readonly(y))):
                totals, own = np.zeros((self.width, 4)), out[4 * k : 4 * k + 4]
                four_vectors.add_sparse_adjoint(*self.arrays, ys, totals.reshape(-1))
                own += totals.T[: len(own)]

    @property
    def _matrix(self) -> Array:
        """Of dense rows."""
        return np.asarray(self.values[self.indptr[0] : self.indptr[-1]].reshape(-1, self.width))

    def add_normal(self, weights: Array | None, x: Array, shift: float, out: Array) -> None:
        loops.add_normal(*self.arrays, frozen(weights), readonly(x), float(shift), out)

    def add_half_gram(self, weights: Array | None, half: Array) -> None:
        """Add a matrix which, with its transpose, adds up to Cᵀ diag(weights) C."""
        if not is_dense_enough(self.height, self.width, self.nnz):
            loops.add_half_gram(*self.arrays, frozen(weights), half)
            return
        for rows, band in self.bands(max(self.width, _BAND // self.width)):
            band = band if weights is None else band * np.sqrt(weights[rows, None])
            product = band.T @ band
            product *= 0.5
            half += product

    def add_half_grams(self, weights: Array | None, layout: Array, halves: Array) -> None:
        """See `_kernels.working_set.blocks.add_half_grams`. Dense blocks are runs of columns."""
        if self.slots is not None:
            block_loops.add_half_grams(*self.arrays, frozen(weights), readonly(layout), halves)
            return
        starts = [*np.flatnonzero(layout[:, 1] == 0).tolist(), self.width]
        for rows, band in self.bands(max(_BAND // self.width, _LEAST_DEPTH)):
            band = band if weights is None else band * np.sqrt(weights[rows, None])
            for first, end in itertools.pairwise(starts):
                own, place = band[:, first:end], layout[first, 2]
                halves[place : place + (end - first) ** 2] += (own.T @ own).ravel() / 2

    def bands(self, height: int) -> Iterator[tuple[slice, Array]]:
        """So many rows at a time, as arrays that must not be changed."""
        for top in range(0, self.height, height):
            rows = slice(top, min(top + height, self.height))
            if self.slots is None:
                yield rows, self._matrix[rows].astype(float, copy=False)
            else:
                band = np.zeros((rows.stop - top, self.width))
                loops.densify(*self.arrays, top, band)
                yield rows, band

    def take_rows(self, is_wanted: Array) -> tuple[Array, "Rows"]:
        """The numbers of the wanted rows, and a copy of them in that order."""
        rows = np.arange(self.height)
        rows = rows if self.order is None else rows - rows % WINDOW + self.order
        counts, is_kept = np.diff(self.indptr), is_wanted[rows]
        indptr = np.concatenate([[0], np.cumsum(counts[is_kept])]).astype(self.indptr.dtype)
        entries = np.repeat(is_kept, counts)
        slots, values = (None if own is None else readonly(own[entries]) for own in self[3:5])
        return rows[is_kept], Rows(self.width, None, readonly(indptr), slots, values, self.palette)

    def take(self, among: Array) -> "Rows":
        """A copy of some of the columns."""
        if self.slots is None:
            return Rows.dense(self._matrix[:, among])
        places = np.full(self.width, -1, np.int32)
        places[among] = np.arange(len(among))
        kept = np.flatnonzero((places >= 0)[self.slots])
        return self._replace(
            width=len(among),
            indptr=readonly(np.searchsorted(kept, self.indptr).astype(self.indptr.dtype)),
            slots=readonly(places[self.slots[kept]].astype(self.slots.dtype)),
            values=None if self.values is None else readonly(self.values[kept]),
        )


def _fours(vectors: Vectors) -> Iterator[tuple[Array, ...]]:
    """The last vector stands in for any that are lacking."""
    for first in range(0, len(vectors), 4):
        yield tuple(vectors[min(k, len(vectors) - 1)] for k in range(first, first + 4))


def packed(values: Array) -> tuple[Array | None, Array | None]:
    """Sparse values and their palette. Each type of them has kernels of its own to compile."""
    return (
        (None, None)
        if np.all(values[:64] == 1) and np.all(values == 1)
        else smallest_values(values)
    )


def frozen(array: Array | None) -> Array | None:
    return None if array is None else readonly(array)


def is_dense_enough(height: int, width: int, nnz: int) -> bool:
    """Whether BLAS forms the Gram matrix sooner than a loop over the pairs in each row."""
    is_full = nnz == height * width
    return nnz > 0 and (is_full or _by_blas(height, width, 1) < _by_pairs(height, width, nnz, 1))


def gram_cost(height: int, width: int, nnz: int, threads: int) -> float:
    """About the time to form CᵀC, in units of one entry of a sparse product."""
    if is_dense_enough(height, width, nnz):
        return _by_blas(height, width, threads) - (nnz == height * width) * 4 * nnz
    return _by_pairs(height, width, nnz, threads)


def _by_blas(height: int, width: int, threads: int) -> float:
    """Two thirds of the first term are for making sparse rows dense."""
    return 6 * height * width + height * width**2 * BLAS_COST / threads + 10 * width**2


def _by_pairs(height: int, width: int, nnz: int, threads: int) -> float:
    pairs, a_pair = nnz**2 / (2 * height), 4 if width > _CACHED else 2
    an_entry = 30 if width > _SHARED_CACHE else 10
    return (10 * nnz + a_pair * pairs) / threads + an_entry * width**2
