"""A Dask client for the command line."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from bigconic._engine import lanes

_CONNECT_SECONDS = 10


@contextmanager
def connect(scheduler: str | None, workers: int | None) -> Iterator[Any]:
    """A client of the scheduler at an address, or else of new local workers on loopback."""
    from distributed import Client, LocalCluster

    if scheduler is not None:
        try:
            client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except OSError as error:
            raise ConnectionError(
                f"no Dask scheduler answered at {scheduler} within {_CONNECT_SECONDS} s"
            ) from error
        with client:
            yield client
        return
    cluster = LocalCluster(
        n_workers=workers,
        threads_per_worker=max(1, lanes.cores() // (workers or 1)),
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.ERROR,
    )
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client
