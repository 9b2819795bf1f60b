"""Every function of the catalogue, with random parameters, beside its definition in CVXPY.

A row takes a `Draw` and returns the function and its model. A model maps a CVXPY expression to a
value, or a constraint, or a list of those, which together define the function.
"""

from tests.functions.table import losses, penalties, sets
from tests.functions.table.calculus import WRAPPERS
from tests.functions.table.rows import TABLE, Draw, flat, parts

__all__ = ["TABLE", "WRAPPERS", "Draw", "flat", "losses", "parts", "penalties", "sets"]
