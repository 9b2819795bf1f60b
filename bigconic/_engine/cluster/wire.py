"""Messages between the processes of a solve, which leave out arrays that the receiver has."""

import io
import pickle
import sys
from collections.abc import Mapping
from typing import Any

import cloudpickle
import google_crc32c
import numpy as np
from distributed.protocol import to_serialize

from bigconic._engine.vectors import Array

Fingerprint = tuple[int, int, int]

_LARGE = 1 << 14  # Buffers of this many bytes travel uncopied, and are worth remembering.
_REMEMBERED_FOR = 16  # Messages.


def pack(value: Any) -> tuple[bytes, list[Array]]:
    """A pickle, and its large buffers."""
    buffers: list[Array] = []

    def in_band(buffer: pickle.PickleBuffer) -> bool:
        if (raw := buffer.raw()).nbytes >= _LARGE:
            buffers.append(np.frombuffer(raw, np.uint8))
        return raw.nbytes < _LARGE

    file = io.BytesIO()
    _Pickler(file, protocol=5, buffer_callback=in_band).dump(value)
    return file.getvalue(), buffers


def encode(value: Any) -> dict[str, Any]:
    body, buffers = pack(value)
    return {"body": body, "buffers": [to_serialize(buffer) for buffer in buffers]}


def decode(message: Mapping[str, Any], kept: dict[int, Array] | None = None) -> Any:
    """The value in a message. `kept` is the receiver's side of a `Memo`."""
    kept = {} if kept is None else kept
    buffers = [kept[b] if isinstance(b, int) else _aligned(b) for b in message["buffers"]]
    for number in message.get("drop", ()):
        del kept[number]
    for place, number in message.get("keep", ()):
        # A copy, since the buffer may be part of a far larger frame.
        buffers[place] = kept[number] = buffers[place].copy()
    return pickle.loads(message["body"], buffers=buffers)


def _aligned(buffer: Array) -> Array:
    return buffer.copy() if buffer.ctypes.data % 8 else buffer


class Memo:
    """What one receiver keeps: up to `capacity` bytes of buffers that it has been sent twice.

    Buffers are known by their content, so b is sent twice in all and an iterate is never kept.
    """

    def __init__(self, capacity: int) -> None:
        self._capacity, self._clock, self._count = capacity, 0, 0
        self._last_seen: dict[Fingerprint, int] = {}
        self._kept: dict[Fingerprint, int] = {}

    def encode(self, value: Any, known: dict[tuple[int, int], Any]) -> dict[str, Any]:
        """`known` saves fingerprinting a buffer again for the other receivers of one round."""
        body, buffers = pack(value)
        self._clock += 1
        sent, keep, fresh = [], [], set()
        for place, buffer in enumerate(buffers):
            location = buffer.ctypes.data, buffer.nbytes
            if location not in known:
                known[location] = _fingerprint(buffer), buffer
            key = known[location][0]
            if key in self._kept and key not in fresh:
                sent.append(self._kept[key])
            else:
                sent.append(to_serialize(buffer))
                room = self._capacity - sum(size for size, _, _ in self._kept)
                if key in self._last_seen and key not in fresh and buffer.nbytes <= room:
                    self._count += 1
                    self._kept[key] = self._count
                    keep.append((place, self._count))
                fresh.add(key)
            self._last_seen[key] = self._clock
        stale = [key for key, at in self._last_seen.items() if at < self._clock - _REMEMBERED_FOR]
        for key in stale:
            del self._last_seen[key]
        drop = [self._kept.pop(key) for key in stale if key in self._kept]
        return {"body": body, "buffers": sent, "keep": keep, "drop": drop}


def _fingerprint(buffer: Array) -> Fingerprint:
    words = buffer[: len(buffer) // 8 * 8].view(np.uint64)
    return len(buffer), google_crc32c.value(buffer), int(words.sum())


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
