"""Real Dask clusters on loopback, with worker processes that can import the tests."""

import contextlib
import logging
import os
from pathlib import Path

import pytest

ROOT = str(Path(__file__).resolve().parents[1])


@contextlib.contextmanager
def local_client(workers=2, **options):
    """A client of one-thread workers. It is not the default client, so only `client=` uses it."""
    from distributed import Client, LocalCluster

    path = os.pathsep.join(filter(None, [ROOT, os.environ.get("PYTHONPATH")]))
    defaults = {
        "threads_per_worker": 1,
        "memory_limit": "2GB",
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
        "silence_logs": logging.CRITICAL,
        "env": {"PYTHONPATH": path},
    }
    with (
        LocalCluster(n_workers=workers, **defaults | options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="session")
def client():
    """Two workers, shared by all tests. A test that harms workers must start its own."""
    with local_client() as shared:
        yield shared
