"""A metric for the proximal steps of a group penalty, which correlated groups do not slow.

A group's norm is curved in every direction but that of the group itself. So it is the groups'
lengths that are ill-conditioned, and with their directions fixed, those form a lasso with x ≥ 0.
A diagonal step finds the directions, and the blocks of `blocks` find the lengths.
"""

import numpy as np

from bigconic._engine.vectors import Array, dot, readonly
from bigconic._kernels.working_set import blocks as loops
from bigconic._solvers.working_set.structured.bounded import Bounded
from bigconic._solvers.working_set.structured.groups import Groups
from bigconic._solvers.working_set.subproblem.blocks import Blocks, Partition, block_hessians
from bigconic._solvers.working_set.subproblem.set_loss import Local, SetLoss
from bigconic._solvers.working_set.subproblem.structured_descent import Jacobi


class Radial(Jacobi):
    """For bounds on signs alone. It takes one scan."""

    def __init__(self, loss: SetLoss, at: Local, penalty: Groups, partition: Partition) -> None:
        super().__init__(loss.diagonal(at) + penalty.ridge, penalty)
        directions = penalty.directions(at.x, np.where(at.gradient == 0, 1.0, -at.gradient))
        # A group joins the block of its first column.
        of_groups = Partition.by_labels(partition.layout()[penalty.first_members, 0])
        layout, hessians = of_groups.layout()[penalty.labels], np.zeros(of_groups.offsets[-1])
        given = block_hessians(loss, at, penalty, partition), directions, layout
        loops.add_contracted(*partition, *map(readonly, given), hessians)  # type: ignore[call-arg]
        self._blocks = Blocks(of_groups, hessians, positive=True)
        self._thresholds, self._all = (
            np.zeros(len(penalty.radii)),
            np.ones(len(penalty.radii), bool),
        )

    def prox(self, x: Array, gradient: Array, penalty: Bounded, lam: float) -> Array:
        assert isinstance(penalty, Groups)
        plain = super().prox(x, gradient, penalty, lam)
        directions, before = penalty.directions(plain, x), penalty.lengths(x)
        slopes, curvatures = penalty.along(directions, gradient, self.diagonal, lam)
        lengths, self._blocks.step = np.empty(len(before)), self.step
        self._blocks.prox(before, slopes, self._thresholds, self._all, lengths)
        # Turning a group also changes its length. Without that part the metric is not symmetric.
        unturned = np.maximum(before - self.step * slopes / (curvatures + 1e-300), 0)
        lengths = np.maximum(lengths + penalty.lengths(plain) - unturned, 0) * (lengths > 0)
        z = directions * lengths[penalty.labels]
        descends = dot(gradient, z - x) + lam * penalty.slope_along(x, z - x) < 0
        return z if descends else plain
