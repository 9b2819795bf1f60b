"""The bytes of the Zarr v3 files that bigconic writes.

They are written and read directly: Zarr's own reader takes a missing chunk for zeros, and is
half as fast. Plain Zarr still opens all of them.
"""

import json
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import google_crc32c
import numpy as np

from bigconic._engine.vectors import Array

METADATA = "zarr.json"
CHECKSUM_BYTES = 4


class Record(NamedTuple):
    """An array that is chunked along its first axis, with the CRC-32C of each chunk."""

    shape: tuple[int, ...]
    dtype: str
    chunk: int
    checksums: tuple[int, ...]

    @property
    def chunk_shape(self) -> tuple[int, ...]:
        return (self.chunk, *self.shape[1:])

    @property
    def file_bytes(self) -> int:
        return math.prod(self.chunk_shape) * np.dtype(self.dtype).itemsize + CHECKSUM_BYTES

    def chunk_name(self, k: int) -> str:
        return f"c.{k}" + ".0" * (len(self.shape) - 1)

    def metadata(self) -> bytes:
        fill_values: dict[str, Any] = {"c": [0.0, 0.0], "b": False}
        return to_json(
            {
                "zarr_format": 3,
                "node_type": "array",
                "shape": self.shape,
                "data_type": self.dtype,
                "chunk_grid": {
                    "name": "regular",
                    "configuration": {"chunk_shape": self.chunk_shape},
                },
                "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
                "fill_value": fill_values.get(np.dtype(self.dtype).kind, 0),
                "codecs": [
                    {"name": "bytes", "configuration": {"endian": "little"}},
                    {"name": "crc32c"},
                ],
            }
        )

    def sizes(self, name: str) -> dict[str, int]:
        """The size of each of its files."""
        chunks = (f"{name}/{self.chunk_name(k)}" for k in range(len(self.checksums)))
        return {f"{name}/{METADATA}": len(self.metadata())} | dict.fromkeys(chunks, self.file_bytes)


def to_json(value: Any) -> bytes:
    """The one spelling of a value, so that a file can be checked by comparing its bytes."""
    return json.dumps(value, sort_keys=True, separators=(",", ":"), allow_nan=False).encode()


def to_json_number(value: Any) -> int | float | str:
    """JSON has no infinity or NaN, so those become text."""
    if isinstance(value, int | np.integer):
        return int(value)
    return float(value) if math.isfinite(value) else str(float(value))


def from_json_number(value: int | float | str) -> int | float:
    return float(value) if isinstance(value, str) else value


def group_metadata(attributes: Mapping[str, Any] | None = None) -> bytes:
    return to_json({"zarr_format": 3, "node_type": "group", "attributes": attributes or {}})


def as_bytes(array: Array) -> Array:
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8)


def checksum(*parts: Any) -> int:
    crc = 0
    for part in parts:
        crc = google_crc32c.extend(crc, part)
    return crc


def trailer(crc: int) -> bytes:
    """What Zarr's crc32c codec appends to a chunk."""
    return crc.to_bytes(CHECKSUM_BYTES, "little")
