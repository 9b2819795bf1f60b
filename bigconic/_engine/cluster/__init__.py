"""Solves on a Dask cluster. `crew` is the driver's side of it, and `host` the workers' side."""
