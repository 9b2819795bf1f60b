"""Matrices into and out of files and stores."""

from bigconic._io.convert import from_zarr, to_zarr
from bigconic._io.loading import load

__all__ = ["from_zarr", "load", "to_zarr"]
