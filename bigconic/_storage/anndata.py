"""The arrays of an AnnData object in a Zarr group, of Zarr's format 2 or 3."""

import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from numpy.typing import NDArray

from bigconic._errors import FormatError


class AnnDataGroup:
    """Elements are named by their paths, such as "X", "layers/counts" or "obs/age"."""

    def __init__(self, path: str, storage_options: Mapping[str, Any] | None) -> None:
        import zarr

        self.path = path
        with self._reading("the Zarr group"):
            options = dict(storage_options) if storage_options else None
            self._root = zarr.open_group(path, mode="r", storage_options=options)

    def get(self, name: str) -> Any:
        """An array or a group, or None. Only an array has a `shape`."""
        with self._reading(name):
            return self._root.get(name) if name else self._root

    def members(self, name: str) -> list[str]:
        group = self.get(name)
        with self._reading(name), warnings.catch_warnings(action="ignore"):
            return sorted(group.keys()) if hasattr(group, "keys") else []

    def pieces(self, array: Any, count: int) -> Iterator[NDArray[Any]]:
        """The values in row order, about `count` at a time, and in whole chunks if they fit."""
        rows = max(count // max(math.prod(array.shape[1:]), 1), 1)
        if rows >= array.chunks[0] or array.ndim == 1:
            rows = max(rows // array.chunks[0], 1) * array.chunks[0]
        for top in range(0, array.shape[0], rows):
            with self._reading(array.path):
                values = array[top : top + rows]
            yield values.ravel()

    def check_complete(self, array: Any) -> None:
        """Zarr reads a lost chunk as zeros. Only a last chunk of one value may rightly be so."""
        needed = array.nchunks - (array.shape[0] % array.chunks[0] == 1 or array.shape[0] == 1)
        with self._reading(array.path):
            missing = needed - array.nchunks_initialized
        if missing > 0:
            raise FormatError(
                f"{array.path} lacks {missing} of its chunks; copy it again", self.path
            )

    @contextmanager
    def _reading(self, name: str) -> Iterator[None]:
        try:
            yield
        except (ValueError, RuntimeError, KeyError, TypeError, EOFError) as error:
            raise FormatError(f"{name} cannot be read ({error})", self.path) from error
