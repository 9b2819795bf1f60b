"""The engine with blocks on the workers and vectors on the driver.

Workers hold nothing that they cannot read again, so a lost one costs a retry of one round.
"""

import bisect
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from bigconic._engine.base import Request
from bigconic._engine.budget import budget
from bigconic._engine.cluster.context import Context
from bigconic._engine.cluster.group import WorkerGroup
from bigconic._engine.cluster.resident import ClusterResident, drop_resident
from bigconic._engine.cluster.rows import Runs, cut_to_runs, scan_runs
from bigconic._engine.cluster.shares import PANELS_A_THREAD, held_grids, send_shares
from bigconic._engine.cluster.sizing import worker_vector_bytes
from bigconic._engine.grids.grid import Grid, share_out
from bigconic._engine.grids.lazy import DaskGrid
from bigconic._engine.grids.recut import recut
from bigconic._engine.local import InMemory, check_vectors_fit, fit_matrices, pin_matrices
from bigconic._engine.matrix import Matrix, Resident, Scanned, Totals

_IMBALANCE = 1.25  # A worker may have this times its fair share, if it already holds the data.


class ClusterEngine(InMemory):
    def __init__(self, request: Request, group: WorkerGroup) -> None:
        check_vectors_fit(request)
        self.spare_bytes = budget(request.memory) - request.vector_bytes
        self.group, self.client, self.spare_on_workers = group, group.client, 0
        threads = sum(member.threads for member in group.members)
        self._matrices = {
            id(grid): ClusterMatrix(recut(grid, PANELS_A_THREAD * threads), g, self)
            for g, grid in enumerate(request.grids)
        }
        group.begin(self._arrange)

    def matrix(self, grid: Grid) -> "ClusterMatrix":
        return self._matrices[id(grid)]

    def pin(self, reserve: int = 0) -> None:
        """The workers pin within budgets of their own, and the driver holds no blocks."""

    def close(self) -> None:
        self._matrices.clear()
        self.group.close()

    def round(self, function: Callable[..., Any], arguments: Callable[[], Any]) -> list[Any]:
        group = self.group
        if group.has_newcomers():
            group.regroup()
        return group.retrying(self._arrange, lambda: group.call(function, arguments()))

    def _arrange(self) -> None:
        group, matrices = self.group, list(self._matrices.values())
        grids = [matrix.grid for matrix in matrices]
        for matrix in matrices:
            matrix.shares = _share_panels(matrix.grid, group)
        cells = [
            [[(i, j) for i in share for j in range(m.grid.strips)] for share in m.shares]
            for m in matrices
        ]
        send_shares(group, grids, cells)
        reserved = worker_vector_bytes(grids, len(group.members))
        shares = ([matrix.shares[k] for matrix in matrices] for k in range(len(group.members)))
        fusing, spares = zip(*group.call(_set_up, [(own, reserved) for own in shares]), strict=True)
        self.spare_on_workers = sum(spares)
        for g, matrix in enumerate(matrices):
            matrix.whole_panels = all(own[g] for own in fusing)


class ClusterMatrix(Matrix):
    def __init__(self, grid: Grid, index: int, engine: ClusterEngine) -> None:
        self.grid, self.index, self.engine = grid, index, engine
        self.shares: list[list[int]] = []  # The panels of each worker, from the top.
        self.whole_panels = True

    @property
    def costly(self) -> bool:
        return True

    @property
    def fuses(self) -> bool:
        return self.whole_panels

    def pin(self, memory: int) -> int:
        return 0

    def scan(
        self,
        visit: Callable[..., Any],
        shared: tuple[Any, ...] = (),
        by_row: tuple[Any, ...] = (),
        fold: np.ufunc = np.add,
    ) -> Scanned:
        def arguments() -> list[tuple[Any, ...]]:
            rows = (cut_to_runs(self.grid, share, by_row) for share in self.shares)
            return [(self.index, own, visit, shared if own else (), fold) for own in rows]

        replies = self.engine.round(_scan, arguments)
        results, totals = [None] * self.grid.panels, Totals()
        for share, reply in zip(self.shares, replies, strict=True):
            for i, result in zip(share, reply.results, strict=True):
                results[i] = result
            totals.absorb(reply.totals, fold)
        return Scanned(results, totals)

    def resident(
        self,
        build: Callable[..., Any],
        shared: tuple[Any, ...],
        by_row: tuple[Any, ...],
        memory: int,
    ) -> Resident:
        return ClusterResident(self, build, shared, by_row)

    def room_for_residents(self, memory: float) -> float:
        return self.engine.spare_on_workers


def _share_panels(grid: Grid, group: WorkerGroup) -> list[list[int]]:
    work, count = grid.work(), len(group.members)
    if not isinstance(grid, DaskGrid):
        shares = share_out(range(grid.panels), work, count)
        return shares + [[] for _ in range(count - len(shares))]
    holders = group.link.await_data(grid.futures)
    ranks = {member.address: k for k, member in enumerate(group.members)}
    shares, loads = [[] for _ in range(count)], np.zeros(count)
    for i in np.argsort(-work, kind="stable").tolist():
        keys = (held.future.key for held in grid.sources[i])
        local = Counter(ranks[a] for key in keys for a in holders[key] if a in ranks)
        most = _IMBALANCE * work.sum() / count - work[i] / 2
        fair = (k for k, _ in local.most_common() if loads[k] <= most)
        k = next(fair, int(loads.argmin()))
        bisect.insort(shares[k], i)
        loads[k] += work[i]
    return shares


def _set_up(context: Context, shares: list[list[int]], reserved: int) -> tuple[list[bool], int]:
    """Whether each matrix fuses, and the spare bytes."""
    if context.state.get("shares") != shares:  # Else the pinned blocks are still the right ones.
        drop_resident(context)
        context.state["shares"] = context.state["matrices"] = None
        grids, sent = held_grids(context, len(shares))
        matrices, spare = fit_matrices(
            grids, context.memory, reserved + sent, context.threads, shares
        )
        context.claimed = context.memory - spare + pin_matrices(matrices, spare)
        context.state.update(shares=shares, matrices=matrices, spare=spare)
    return [matrix.fuses for matrix in context.state["matrices"]], context.state["spare"]


def _scan(context: Context, index: int, runs: Runs, *arguments: Any) -> Scanned:
    return scan_runs(context.state["matrices"][index], runs, *arguments)
