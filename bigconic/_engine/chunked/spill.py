"""A process's chunks: the latest in memory, and the others in files."""

import contextlib
import itertools
import os
import shutil
import tempfile
import threading
import weakref
from collections import OrderedDict, defaultdict
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from bigconic._engine import heap
from bigconic._engine.budget import disk_error
from bigconic._engine.vectors import Array

_LOOK_EVERY = 1 << 24  # Bytes that come into the buffer between two looks at the resident size.


class SpillBuffer:
    """Arrays that never change. A folder appears under `parent` once they exceed `capacity`."""

    def __init__(self, capacity: int, parent: str | None) -> None:
        self.capacity, self._parent = capacity, parent
        self._recent: OrderedDict[Hashable, Array] = OrderedDict()
        self._files: dict[Hashable, tuple[str, np.dtype[Any], int]] = {}
        # By the bit length of their size. Writing over a file is far quicker than making one.
        self._idle: defaultdict[int, list[str]] = defaultdict(list)
        self._used = self._lent = self._since_look = 0
        self._heap = heap.Watch()
        self._folder: str | None = None
        self._names = itertools.count()
        self._lock = threading.Lock()

    def put(self, key: Hashable, array: Array) -> None:
        # A view would keep more alive than it counts for.
        owned = array if array.flags.owndata and array.flags.c_contiguous else array.copy()
        self.drop(key)
        with self._lock:
            self._remember(key, owned)

    def get(self, key: Hashable, start: int = 0, stop: int | None = None) -> Array:
        with self._lock:
            if key in self._recent:
                self._recent.move_to_end(key)
                return self._recent[key][start:stop] if start or stop else self._recent[key]
            path, dtype, length = self._files[key]
        count = (length if stop is None else stop) - start
        array = read_entries(path, dtype, start, count)
        if count == length:
            with self._lock:
                if key not in self._recent:
                    self._remember(key, array)
        return array

    @contextlib.contextmanager
    def lending(self, size: int) -> Iterator[None]:
        """Do without up to `size` bytes of the capacity for a while."""
        size = min(size, self.capacity)
        self.capacity, self._lent = self.capacity - size, size
        try:
            self.leave_free(0)
            if size >= _LOOK_EVERY:
                self._heap.keep_within(self.capacity)
            yield
        finally:
            self.capacity, self._lent = self.capacity + size, 0

    def drop(self, key: Hashable) -> None:
        with self._lock:
            if key in self._recent:
                self._used -= self._recent.pop(key).nbytes
            if key in self._files:
                path, dtype, length = self._files.pop(key)
                self._idle[(length * dtype.itemsize).bit_length()].append(path)

    def leave_free(self, size: int) -> None:
        """Spill until `size` bytes of the capacity are unused."""
        with self._lock:
            self._spill_to(self.capacity - size)

    def clear(self) -> None:
        with self._lock:
            self._recent.clear()
            self._files.clear()
            self._idle.clear()
            if self._folder is not None:
                self._remove_folder()
            self._used, self._folder = 0, None
        heap.give_back()

    def _remember(self, key: Hashable, array: Array) -> None:
        self._recent[key] = array
        self._used += array.nbytes
        self._spill_to(self.capacity)
        self._since_look += array.nbytes
        if self._since_look >= _LOOK_EVERY:
            self._since_look = 0
            self._heap.keep_within(self.capacity + self._lent)

    def _spill_to(self, size: int) -> None:
        while self._used > size and self._recent:
            oldest, evicted = next(iter(self._recent.items()))
            if oldest not in self._files:
                self._files[oldest] = self._write(evicted), evicted.dtype, len(evicted)
            self._used -= self._recent.pop(oldest).nbytes

    def _write(self, array: Array) -> str:
        if idle := self._idle[array.nbytes.bit_length()]:
            write_entries(idle[-1], array, "r+b")
            return idle.pop()
        if self._folder is None:
            self._folder = tempfile.mkdtemp(prefix="bigconic-", dir=self._parent)
            self._remove_folder = weakref.finalize(self, shutil.rmtree, self._folder, True)
        path = os.path.join(self._folder, str(next(self._names)))
        write_entries(path, array)
        return path


def write_entries(path: str, array: Array, mode: str = "wb") -> None:
    try:
        with open(path, mode) as file:
            file.write(array.data)
    except OSError as error:
        raise disk_error("a chunked vector", path, error) from error


def read_entries(path: str, dtype: np.dtype[Any], start: int, count: int) -> Array:
    array = np.fromfile(path, dtype, count, offset=start * dtype.itemsize)
    if len(array) != count:
        raise OSError(f"the file {path} of a chunked vector has been cut short")
    return array
