"""The engine for one process, with its vectors in memory."""

from typing import Any

import numpy as np

from bigconic import _checks
from bigconic._engine import lanes
from bigconic._engine.base import Engine, Request
from bigconic._engine.budget import budget, format_bytes, too_small
from bigconic._engine.grid import Grid
from bigconic._engine.local_matrix import LocalMatrix
from bigconic._engine.vectors import Array


class LocalEngine(Engine):
    def __init__(self, request: Request) -> None:
        memory, reserved = budget(request.memory), request.vector_bytes
        largest = [int(grid.read_bytes.max()) for grid in request.grids]
        if reserved > memory:
            reason = f"the solver's vectors take {format_bytes(reserved)}"
            raise too_small(memory, reserved + sum(largest), reason)
        self._matrices: dict[int, LocalMatrix] = {}
        for k, grid in enumerate(request.grids):
            later = sum(largest[k + 1 :])
            LocalMatrix.check_fits(grid, memory, reserved + later)
            matrix = LocalMatrix(grid, memory - reserved - later, lanes.cores())
            self._matrices[id(grid)] = matrix
            reserved += matrix.working_bytes
        self.spare_bytes = memory - reserved

    def matrix(self, grid: Grid) -> LocalMatrix:
        return self._matrices[id(grid)]

    def pin(self, reserve: int = 0) -> None:
        left = self.spare_bytes - reserve
        # Pinning saves a read where the matrix is on disk, and only some time where it is not.
        for matrix in sorted(self._matrices.values(), key=lambda matrix: matrix.grid.in_memory):
            left -= matrix.pin(left)

    def vector(self, values: Any) -> Array:
        return np.ascontiguousarray(_checks.numeric_array(values, "a vector"))

    def zeros(self, length: int, dtype: Any = float) -> Array:
        return np.zeros(length, dtype)

    def close(self) -> None:
        for matrix in self._matrices.values():
            matrix.pin(-1)
        self._matrices.clear()
