"""Loops that find blocks of correlated columns, and minimise a model on each block.

Block l has the columns members[starts[l]:starts[l + 1]]. Its square matrix lies in a flat array,
from offsets[l] on.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bigconic._kernels.jit import inline, kernel, summing_kernel
from bigconic._kernels.working_set.gathering import weight_at
from bigconic._kernels.working_set.rows import row_at, value_at

Array = NDArray[Any]
Optional = Array | None

EMPTY = 0xFFFFFFFF  # In a sketch: the column has no entry in this bin's rows.
_NEIGHBOURS = 16  # Of the columns that share a hash, each is compared with so many.


@kernel
def add_to_sketch(indptr: Array, slots: Array, bins: Array, hashes: Array, sketch: Array) -> None:
    """Keep, for each bin of rows and each column, the least hash of a row in which it occurs."""
    for i in range(len(indptr) - 1):
        least, own = sketch[bins[i]], hashes[i]
        for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            least[slots[k]] = min(least[slots[k]], own)


@inline
def _correlation(sketches: Array, shares: Array, j: Any, other: Any) -> float:
    """Of two columns' patterns, from their sketches and the shares of the rows that they fill."""
    equal = empty = np.uint32(0)  # As narrow as the hashes, so that the loop vectorises well.
    for k in range(sketches.shape[1]):
        equal = np.uint32(equal + (sketches[j, k] == sketches[other, k]))
        empty = np.uint32(empty + ((sketches[j, k] & sketches[other, k]) == EMPTY))
    filled, shared = sketches.shape[1] - np.float64(empty), np.float64(equal) - empty
    share, other_share = shares[j], shares[other]
    both = min(shared * (share + other_share) / (filled + shared), share, other_share)
    variances = share * (1 - share) * other_share * (1 - other_share)
    return float((both - share * other_share) / np.sqrt(variances + 1e-300))


@kernel
def _offer(partners: Array, scores: Array, j: int, partner: Any, score: float) -> None:
    """It takes its rank among the partners, from the best down, unless it is one already."""
    for k in range(partners.shape[1]):
        if partners[j, k] == partner:
            return
    for k in range(partners.shape[1]):
        if score > scores[j, k]:
            partner, partners[j, k] = partners[j, k], partner
            score, scores[j, k] = scores[j, k], score


@kernel
def find_partners(
    hashes: Array, columns: Array, sketches: Array, shares: Array, partners: Array, scores: Array
) -> None:
    """Improve each column's best partners, from the `columns` sorted by their `hashes` in a bin."""
    last = partners.shape[1] - 1
    for k in range(len(columns)):
        j = columns[k]
        for later in range(k + 1, min(k + 1 + _NEIGHBOURS, len(columns))):
            if hashes[later] != hashes[k] or hashes[k] == EMPTY:
                break
            other = columns[later]
            score = _correlation(sketches, shares, j, other)
            if score > scores[j, last]:
                _offer(partners, scores, j, np.int64(other), score)
            if score > scores[other, last]:
                _offer(partners, scores, other, np.int64(j), score)


@kernel
def _root(parents: Array, j: int) -> int:
    while parents[j] != j:
        j = parents[j]
    return j


@kernel
def merge_pairs(firsts: Array, seconds: Array, largest: int, labels: Array) -> None:
    """Join the blocks of each pair in turn, up to the `largest` size. `labels` starts as 0, 1..."""
    sizes = np.ones(len(labels), np.int64)
    for k in range(len(firsts)):
        large, small = _root(labels, firsts[k]), _root(labels, seconds[k])
        if large != small and sizes[large] + sizes[small] <= largest:
            if sizes[large] < sizes[small]:
                large, small = small, large
            labels[small] = large
            sizes[large] += sizes[small]
    for j in range(len(labels)):
        labels[j] = _root(labels, j)


@kernel
def add_half_grams(
    order: Optional,
    indptr: Array,
    slots: Array,
    values: Optional,
    palette: Optional,
    weights: Optional,
    layout: Array,
    halves: Array,
) -> None:
    """As `rows.add_half_gram`, within each block of sparse columns.

    layout[j] holds the block of column j, its place in the block, and where its row starts.
    """
    # The entries of a row that fall in one block are chained, from the latest back.
    latest, before = np.full(len(layout), -1, np.int64), np.empty(len(layout), np.int64)
    for p in range(len(indptr) - 1):
        start, weight = np.int64(indptr[p]), weight_at(weights, row_at(order, p))
        for k in range(np.int64(indptr[p + 1]) - start):
            j = slots[start + k]
            block, row = layout[j, 0], layout[j, 2]
            value = value_at(values, palette, start + k)
            halves[row + layout[j, 1]] += weight * value * value / 2
            earlier = before[k] = latest[block] - start
            latest[block] = start + k
            while earlier >= 0:
                place = row + layout[slots[start + earlier], 1]
                halves[place] += weight * value * value_at(values, palette, start + earlier)
                earlier = before[earlier]


@kernel
def complete_grams(
    members: Array,
    starts: Array,
    offsets: Array,
    centres: Array,
    ridge: Array,
    damping: float,
    grams: Array,
) -> None:
    """Add each half to its transpose, subtract centres·centresᵀ, and raise the diagonal."""
    for block in range(len(starts) - 1):
        own = members[starts[block] : starts[block + 1]]
        gram = grams[offsets[block] : offsets[block + 1]].reshape(len(own), len(own))
        for i in range(len(own)):
            rounding = 1e-12 * gram[i, i]
            for j in range(i + 1):
                gram[i, j] = gram[j, i] = (
                    gram[i, j] + gram[j, i] - centres[own[i]] * centres[own[j]]
                )
            diagonal = max(gram[i, i], 0.0) * (1 + damping) + rounding + ridge[own[i]]
            gram[i, i] = diagonal if diagonal > 0 else 1.0


@kernel
def add_contracted(
    members: Array,
    starts: Array,
    offsets: Array,
    grams: Array,
    factors: Array,
    layout: Array,
    out: Array,
) -> None:
    """Add factors[i]·grams[i, j]·factors[j] where `layout` puts i and j, if in one block."""
    for block in range(len(starts) - 1):
        first, size = starts[block], starts[block + 1] - starts[block]
        for row in range(size):
            for column in range(size):
                i, j = members[first + row], members[first + column]
                if layout[i, 0] == layout[j, 0]:
                    entry = grams[offsets[block] + row * size + column]
                    out[layout[i, 2] + layout[j, 1]] += factors[i] * entry * factors[j]


@summing_kernel
def _pivot(tableau: Array, k: int, row: Array) -> None:
    """Goodnight's symmetric pivot, which takes coordinate k into the inverted part, or out."""
    size, pivot = len(tableau), tableau[k, k]
    for j in range(size):
        row[j] = tableau[k, j]
    for i in range(size):
        factor = row[i] / pivot
        for j in range(size):
            tableau[i, j] -= factor * row[j]
    for j in range(size):
        tableau[k, j] = tableau[j, k] = row[j] / abs(pivot)
    tableau[k, k] = -1 / pivot


@summing_kernel
def _minimise_block(tableau: Array, positive: bool, work: Array) -> None:
    """An active-set method. The tableau is inverted on the coordinates with a negative diagonal."""
    size = len(tableau)
    x, gradient, thresholds, signs, step = work[0], work[1], work[2], work[3], work[4]
    for j in range(size):
        signs[j] = np.sign(x[j])
        is_active = x[j] != 0 or (thresholds[j] == 0 and not positive)
        if is_active != (tableau[j, j] < 0):
            _pivot(tableau, j, step)
    for _ in range(4 * size + 4):
        for i in range(size):
            step[i] = 0.0
        for j in range(size):
            if tableau[j, j] < 0:
                residual = gradient[j] + thresholds[j] * signs[j]
                for i in range(size):
                    step[i] += residual * tableau[j, i]
        length, leaving, entering, gain = 1.0, -1, -1, 0.0
        for j in range(size):
            is_kink = positive or thresholds[j] > 0
            if is_kink and (x[j] + length * step[j]) * signs[j] < 0:
                length, leaving = -x[j] / step[j], j
        for j in range(size):
            if tableau[j, j] < 0:
                x[j] += length * step[j]
                gradient[j] -= length * (gradient[j] + thresholds[j] * signs[j])
            else:
                gradient[j] -= length * step[j]
                excess = (-gradient[j] if positive else abs(gradient[j])) - thresholds[j]
                if excess > 0 and excess * excess > gain * tableau[j, j]:
                    gain, entering = excess * excess / tableau[j, j], j
        if leaving >= 0:
            x[leaving] = signs[leaving] = 0.0
            _pivot(tableau, leaving, step)
        elif entering >= 0:
            signs[entering] = -np.sign(gradient[entering])
            _pivot(tableau, entering, step)
        else:
            return


@kernel
def minimise_blocks(
    members: Array,
    starts: Array,
    offsets: Array,
    tableaus: Array,
    x: Array,
    gradient: Array,
    thresholds: Array,
    step: float,
    positive: bool,
    is_wanted: Array,
    z: Array,
) -> None:
    """z = argmin ⟨gradient, z⟩ + ⟨thresholds, |z|⟩ + ‖z − x‖²/(2·step), in the blocks' norm.

    Blocks with no wanted column are left alone.
    """
    largest = 0
    for block in range(len(starts) - 1):  # Numba takes seconds to compile np.diff.
        largest = max(largest, starts[block + 1] - starts[block])
    work = np.empty((5, largest))
    for block in range(len(starts) - 1):
        first, size, wanted = starts[block], starts[block + 1] - starts[block], False
        for k in range(size):
            wanted |= is_wanted[members[first + k]]
        if wanted:
            for k in range(size):
                j = members[first + k]
                work[0, k], work[1, k], work[2, k] = x[j], step * gradient[j], step * thresholds[j]
            tableau = tableaus[offsets[block] : offsets[block + 1]].reshape(size, size)
            _minimise_block(tableau, positive, work)
            for k in range(size):
                z[members[first + k]] = max(work[0, k], 0.0) if positive else work[0, k]
