"""Zarr arrays that bigconic did not write."""

from collections.abc import Mapping
from typing import Any

from bigconic._storage.folder import Folder
from bigconic._storage.group_reader import root_metadata


def is_plain_array(folder: Folder) -> bool:
    version_3 = (root_metadata(folder) or {}).get("node_type") == "array"
    return version_3 or ".zarray" in (folder.children() or [])


def open_plain_array(folder: Folder, storage_options: Mapping[str, Any] | None) -> Any:
    import zarr

    options = None if folder.local or not storage_options else dict(storage_options)
    return zarr.open_array(folder.url, mode="r", storage_options=options)
