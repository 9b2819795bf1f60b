"""Pickles for the other processes of a solve. Nothing that is saved is ever pickled."""

import io
import pickle
import sys
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from bigconic._engine.vectors import Array

_LARGE = 1 << 14  # Buffers of this many bytes are not copied into the pickle.


class Packed(NamedTuple):
    body: bytes
    buffers: list[Array]

    def unpack(self) -> Any:
        return pickle.loads(self.body, buffers=self.buffers)

    @property
    def nbytes(self) -> int:
        return len(self.body) + sum(buffer.nbytes for buffer in self.buffers)


def pack(value: Any) -> Packed:
    buffers: list[Array] = []

    def in_band(buffer: pickle.PickleBuffer) -> bool:
        if (raw := buffer.raw()).nbytes >= _LARGE:
            buffers.append(np.frombuffer(raw, np.uint8))
        return raw.nbytes < _LARGE

    file = io.BytesIO()
    _Pickler(file, protocol=5, buffer_callback=in_band).dump(value)
    return Packed(file.getvalue(), buffers)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        if "zarr" in sys.modules and isinstance(value, sys.modules["zarr"].Array):
            return _visible_zarr, (pickle.dumps(value),)
        return super().reducer_override(value)


def _visible_zarr(pickled: bytes) -> Any:
    """Zarr would read an array at a path that this host lacks as zeros, and say nothing."""
    import zarr

    array = pickle.loads(pickled)
    try:
        zarr.open_array(array.store, path=array.path, mode="r")
    except (FileNotFoundError, ValueError) as error:
        raise invisible(str(array.store_path)) from error
    return array


def invisible(path: str) -> FileNotFoundError:
    return FileNotFoundError(
        f"a worker cannot see {path}; put it on a file system that all workers share, under the "
        f"same absolute path, or at a URL such as s3://"
    )
