"""The quadratic model at a point, and the cheaper of two ways to minimise it.

Conjugate descent needs only products, so it runs on every core, on workers and from a file.
Coordinate descent needs the whole Gram matrix, but then nothing more of the rows, and it can take
exact Newton steps. The Gram matrix is formed at once if that is plainly cheaper, and otherwise
when the products have cost as much.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bigconic._engine.columns.rows import BLAS_COST, gram_cost
from bigconic._engine.columns.submatrix import Submatrix
from bigconic._engine.vectors import Array
from bigconic._solvers.working_set.penalty import Penalty
from bigconic._solvers.working_set.regression import Regression
from bigconic._solvers.working_set.structured.bounded import Bounded
from bigconic._solvers.working_set.structured.groups import Groups
from bigconic._solvers.working_set.subproblem.blocks import (
    Blocks,
    Diagonal,
    Metric,
    Partition,
    block_hessians,
)
from bigconic._solvers.working_set.subproblem.conjugate_descent import ConjugateDescent, Descent
from bigconic._solvers.working_set.subproblem.gram_descent import GramDescent, gram_entry_cost
from bigconic._solvers.working_set.subproblem.radial import Radial
from bigconic._solvers.working_set.subproblem.set_loss import Local, SetLoss
from bigconic._solvers.working_set.subproblem.structured_descent import (
    FaceDescent,
    Jacobi,
    StructuredDescent,
)

LIKELY_ITERATIONS = 20
_CALL_COST = 150_000  # Of the Python in an iteration, in entries of a sparse product.
_COLUMN_COST = 40  # Of an iteration's work on vectors and blocks, for each column.
_READ_COST = 10  # A scan that reads from a disk, over one that does not.
_DIAGONAL_ITERATIONS = 12  # Finding and forming the blocks costs about as many.
_STALE_BLOCKS = 12  # Iterations after which they are worth forming again at a new point,
_MOVED = 1e-3  # if the loss there differs by this share.
_PATIENCE = 3  # Where products are slow for a structured penalty, so are Newton's steps.
_EVALUATION = 3  # Iterations that cost as much as the loss and its gradient.
_FLAT = (
    1e-10  # Damps the sum of all classes, along which rounding could make a model fall for ever.
)
_STALE_RIDGE = 0.3  # They are also formed again once lam, and a ridge with it, has fallen to this.


class GramPrice(NamedTuple):
    """In iterations of conjugate descent."""

    forming: float
    solving: float
    product: float


def gram_price(problem: Regression, width: int, entries: int, reads: bool) -> GramPrice:
    source, classes = problem.source, problem.outputs
    height, threads = source.shape[0], source.threads
    scan = classes * ((2 if source.sparse else 0.6) * entries + 10 * height) / threads
    iteration = (_READ_COST if reads else 1) * scan + _COLUMN_COST * width + _CALL_COST
    product = gram_entry_cost(width) * width**2
    solving = 2 * LIKELY_ITERATIONS * product + BLAS_COST * (width / 2) ** 3
    forming = gram_cost(height, width // classes, entries, threads)
    if classes > 1:  # There is one for each pair of them.
        forming = math.comb(classes, 2) * (forming + 10 * height + _CALL_COST) + 20 * width**2
    return GramPrice(forming / iteration, solving / iteration, product / iteration)


@dataclass(eq=False)
class WorkingColumns:
    """The columns `which` of a working set, less their `shifts`, and what is known about them."""

    which: Array
    shifts: Array
    columns: Submatrix  # It has the losses of the `problems` by row.
    problems: Sequence[Regression]
    keeps: bool  # If not, each scan picks them from the matrix again.
    reads: bool  # Whether a scan is likely to read from a disk.
    gram_memory: float  # For a Gram matrix and its factors.
    largest_block: int
    iterations: float  # That the last quadratic took, on this set or the one before.
    solves: int = 1  # Of the present round, which would share a Gram matrix.
    effort: int = 0  # The iterations of all the last solve's quadratics.
    setbacks: int = 0  # Quadratics, or ramps, that were given up since this was last set to 0.
    partition: Partition | None = None


class Quadratic:
    """The models of one loss on one set."""

    def __init__(self, loss: SetLoss, held: WorkingColumns, is_plain: bool) -> None:
        self._loss, self._held = loss, held
        self.gram: Array | None = None
        self._metric: Metric | Jacobi | None = None
        self._price = gram_price(loss.problem, len(held.which), held.columns.nnz, held.reads)
        self._is_plain = is_plain
        self._spent = self._since_blocks = self._value_at_blocks = self._lam_at_blocks = 0.0

    @property
    def is_cheap(self) -> bool:
        """Whether a precise answer takes hardly more scans than a rough one."""
        return self.gram is not None or self._worth_iterating() == 0

    @property
    def has_cheap_gram(self) -> bool:
        """Whether forming it takes less than a further Newton step."""
        return self._price.forming < _EVALUATION

    def forget_gram(self) -> None:
        """Until then, a Gram matrix from an earlier point stands in for the Hessian."""
        if not self._loss.problem.loss.quadratic:
            self.gram = None

    def forget_blocks(self) -> None:
        self._metric = None

    def minimise(
        self, at: Local, penalty: Penalty, lam: float, allowed: Array
    ) -> tuple[Array, Array]:
        """The minimiser to within `allowed`, and the model's gradient there, without the ridge."""
        if not self._loss.problem.loss.quadratic:
            self._spent = 0.0
            has_moved = abs(at.misfit.value - self._value_at_blocks) > _MOVED * at.misfit.value
            is_stale = has_moved and self._since_blocks > _STALE_BLOCKS
            if is_stale or not self._has_blocks:
                self._metric = None
        if lam < _STALE_RIDGE * self._lam_at_blocks and penalty.ridge.any():
            self._metric = None
        start, is_over = (at.x, at.gradient), False
        if self.gram is None and (most := self._worth_iterating()) > 0:
            start, is_over = self._by_products(at, penalty, lam, allowed, most)
        if is_over:
            return start
        if self.gram is None:
            self._metric = None
            self.gram = self._loss.hessian(at)
            if self._loss.problem.outputs > 1:
                np.fill_diagonal(self.gram, self.gram.diagonal() * (1 + _FLAT))
        memory = self._held.gram_memory - self.gram.nbytes
        kind: Any = FaceDescent if isinstance(penalty, Bounded) else GramDescent
        descent = kind(self.gram, penalty, lam, start, allowed, memory)
        descent.run(self._must_stop)
        self._held.setbacks += kind is FaceDescent and descent.gave_up
        return descent.x, descent.gradient

    def _must_stop(self) -> bool:
        return self._loss.problem.session.out_of_time

    def _worth_iterating(self) -> float:
        """For how many iterations, before the Gram matrix is the better buy."""
        held = self._held
        if 24 * len(held.which) ** 2 > held.gram_memory:
            return np.inf
        price = max(self._price.forming / held.solves - self._spent, 0) + self._solving
        if price < max(LIKELY_ITERATIONS, held.iterations):
            return 0.0
        return price if self._is_plain else _PATIENCE * price

    @property
    def _solving(self) -> float:
        """With a structured penalty, Newton's steps save only some of the products."""
        iterating = 0.0 if self._is_plain else self._held.iterations * self._price.product / 2
        return max(self._price.solving, iterating)

    def _by_products(
        self, at: Local, penalty: Penalty, lam: float, allowed: Array, most: float
    ) -> tuple[tuple[Array, Array], bool]:
        loss, held = self._loss, self._held
        ridge = penalty.ridge if penalty.ridge.any() else None

        def times(v: Array) -> Array:
            product = loss.hessian_times(at, v)
            return product if ridge is None else product + ridge * v

        start = at.x, at.gradient + penalty.ridge * at.x
        descent: Any
        if isinstance(penalty, Bounded):
            descent = StructuredDescent(times, penalty, lam, start, allowed)
        else:
            descent = ConjugateDescent(
                times, lam * penalty.weights, penalty.positive, start, allowed
            )
        is_over = self._in_blocks(descent, at, penalty, lam, most)
        self._spent += max(descent.iterations - self._solving, 0)
        self._since_blocks += descent.iterations
        held.iterations = descent.iterations * (1 if is_over else 2)
        held.effort += descent.iterations
        gradient = descent.gradient - penalty.ridge * descent.x
        return (penalty.projected(descent.x), gradient), is_over

    def _in_blocks(
        self, descent: Descent[Any], at: Local, penalty: Penalty, lam: float, most: float
    ) -> bool:
        """An easy problem is over before blocks would have been found."""
        if not (penalty.is_plain or (isinstance(penalty, Groups) and penalty.is_on_a_cone)):
            return descent.run(self._diagonal(at, penalty), most, self._must_stop)
        is_hard = self._held.partition or self._held.iterations > 2 * _DIAGONAL_ITERATIONS
        if not (is_hard or self._has_blocks):
            self._metric = self._metric or self._diagonal(at, penalty)
            if descent.run(self._metric, _DIAGONAL_ITERATIONS, self._must_stop):
                return True
        if not self._has_blocks:
            self._metric, self._since_blocks = self._blocks(at, penalty), 0
            self._value_at_blocks, self._lam_at_blocks = at.misfit.value, lam
        return descent.run(self._metric, most - descent.iterations, self._must_stop)

    @property
    def _has_blocks(self) -> bool:
        return isinstance(self._metric, Blocks | Radial)

    def _diagonal(self, at: Local, penalty: Penalty) -> Diagonal | Jacobi:
        if isinstance(penalty, Bounded):
            return Jacobi(self._loss.diagonal(at) + penalty.ridge, penalty)
        return Diagonal(self._loss, at, penalty)

    def _blocks(self, at: Local, penalty: Penalty) -> Blocks | Radial:
        held, problem, self._metric = self._held, self._loss.problem, None
        if held.partition is None:
            counts = problem.counts[problem.columns_of(held.which)]
            shares = counts / held.columns.height if problem.source.sparse else None
            held.partition = Partition.of(held.columns, shares, held.largest_block, problem.outputs)
        if isinstance(penalty, Groups):
            return Radial(self._loss, at, penalty, held.partition)
        hessians = block_hessians(self._loss, at, penalty, held.partition)
        return Blocks(held.partition, hessians, positive=penalty.positive)
