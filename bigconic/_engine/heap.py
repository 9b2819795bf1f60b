"""When glibc hands freed arrays back to the system. With other C libraries this does nothing.

If it does so at once, each new array pays for fresh pages, which cost more than most work on it.
Left to itself it keeps them for the thread that made them, which can double the resident size.
"""

import contextlib
import ctypes
import os
import sys
from collections.abc import Iterator
from typing import Any

import psutil

_LEAST_SLACK = 1 << 25
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # The parameters of mallopt.
_FIRST_MMAP_THRESHOLD = 1 << 17
_LAST_MMAP_THRESHOLD = 1 << 25  # To which glibc raises it by itself, unless it has been tuned.

_libc: Any = ctypes.CDLL(None) if sys.platform == "linux" else None
_IS_GLIBC = hasattr(_libc, "malloc_trim")


@contextlib.contextmanager
def reusing_pages() -> Iterator[None]:
    """Dask's nanny has its workers give back each freed array. Within this they do not."""
    tuned = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if not (_IS_GLIBC and tuned.isdigit()) or "MALLOC_MMAP_THRESHOLD_" in os.environ:
        yield
        return
    _libc.mallopt(_M_MMAP_THRESHOLD, _LAST_MMAP_THRESHOLD)
    _libc.mallopt(_M_TRIM_THRESHOLD, 2 * _LAST_MMAP_THRESHOLD)
    try:
        yield
    finally:
        _libc.mallopt(_M_MMAP_THRESHOLD, _FIRST_MMAP_THRESHOLD)
        _libc.mallopt(_M_TRIM_THRESHOLD, int(tuned))


def give_back() -> None:
    if _IS_GLIBC:
        _libc.malloc_trim(0)


class Watch:
    """Gives freed memory back once the process has grown by more than it is allowed."""

    def __init__(self) -> None:
        self._process = psutil.Process()
        self._beside = self._resident()  # What the process holds for other ends.

    def _resident(self) -> int:
        return int(self._process.memory_info().rss)

    def keep_within(self, allowed: int) -> None:
        if self._resident() > self._beside + allowed + max(_LEAST_SLACK, allowed // 8):
            give_back()
            self._beside = max(self._beside, self._resident() - allowed)
