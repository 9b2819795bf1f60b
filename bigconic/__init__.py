"""Certified solvers for large sparse convex problems: in memory, out of core and on Dask."""

from bigconic._errors import ConvergenceWarning, FormatError, StoreError

__version__ = "0.1.0"
