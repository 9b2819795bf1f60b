"""The compiler settings that all kernels share."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def _compiler(**options: Any) -> Callable[[F], F]:
    def compile_lazily(function: F) -> F:
        settings = {"nogil": True, "error_model": "numpy", **options}
        try:
            return cast(F, numba.njit(cache=True, **settings)(function))
        except RuntimeError:  # No directory is writable, so there is nowhere to cache.
            return cast(F, numba.njit(**settings)(function))

    return compile_lazily


def kernel(function: F) -> F:
    """Compile at the first call, cache on disk, and release the GIL."""
    return _compiler()(function)


def summing_kernel(function: F) -> F:
    """A kernel whose sums may be reordered, so that they vectorise. NaN still propagates."""
    return _compiler(fastmath={"reassoc", "contract"})(function)


def inline(function: F) -> F:
    """A helper that is compiled into the kernels that call it."""
    return _compiler(inline="always")(function)
