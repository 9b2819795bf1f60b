"""Questions about parameters that may be too long to load."""

from bigconic._engine.vectors import any_true, flatten, is_lazy
from bigconic._functions.base import Parameter


def holds(values: Parameter, number: float) -> bool:
    """Whether an entry equals `number`. A Dask or Zarr array is read a chunk at a time."""
    if is_lazy(values):
        return bool((flatten(values) == number).any())
    return any_true(values == number)
