"""Rows with one entry, as bounds on their variables.

CVXPY writes x ≥ 0 as rows. PDHG only converges to a row, but meets a bound at every step.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bigconic._engine.vectors import Array
from bigconic._formats.programs import Program


class _Side(NamedTuple):
    """The variables' tightest bounds from one side, and the rows that set some of them."""

    bounds: Array
    columns: Array
    rows: Array
    entries: Array


class BoundRows:
    """Takes such rows out of a program whose cones come last, and restores their dual values.

    Attributes
    ----------
    program : Program
        The equivalent, smaller program.
    kept : array of bool
        Which rows it has.
    """

    def __init__(self, program: Program) -> None:
        A = program.A
        linear = program.row_cones[0].start if program.row_cones else A.shape[0]
        rows = np.flatnonzero(np.diff(A.indptr[: linear + 1]) == 1)
        self._tighten(program, rows)
        # Rows that contradict each other stay, so that the proof of infeasibility names them.
        usable = (self._lower.bounds <= self._upper.bounds) & (self._lower.bounds < np.inf)
        usable &= self._upper.bounds > -np.inf
        rows = rows[usable[A.indices[A.indptr[rows]]]]
        self._tighten(program, rows)

        self.kept = kept = np.ones(A.shape[0], bool)
        kept[rows] = False
        self.program = replace(
            program,
            lower=self._lower.bounds,
            upper=self._upper.bounds,
            A=A[kept],
            b=program.b[kept],
            row_lower=program.row_lower[kept],
            row_upper=program.row_upper[kept],
            row_cones=tuple(c._replace(start=c.start - len(rows)) for c in program.row_cones),
        )

    def _tighten(self, program: Program, rows: Array) -> None:
        firsts = program.A.indptr[rows]
        columns, entries = program.A.indices[firsts], program.A.data[firsts]
        ends = program.row_lower[rows] / entries, program.row_upper[rows] / entries

        def side(own: Array, implied: Array, tighter: np.ufunc) -> _Side:
            bounds = np.array(own, float)
            tighter.at(bounds, columns, implied)
            tight = np.flatnonzero((implied == bounds[columns]) & np.isfinite(implied))
            chosen = tight[np.unique(columns[tight], return_index=True)[1]]
            return _Side(bounds, columns[chosen], rows[chosen], entries[chosen])

        self._lower = side(program.lower, np.where(entries > 0, *ends), np.maximum)
        self._upper = side(program.upper, np.where(entries < 0, *ends), np.minimum)

    def multipliers(self, dual: Any, reduced_costs: Any) -> tuple[Array, Array]:
        """The dual values and reduced costs of the whole program, from those of the smaller."""
        whole, left = np.zeros(len(self.kept)), np.array(reduced_costs)
        whole[self.kept] = dual
        for side, active in ((self._lower, np.maximum), (self._upper, np.minimum)):
            share = active(left[side.columns], 0.0)
            whole[side.rows] += share / side.entries
            left[side.columns] -= share
        return whole, left
