"""The choice of an engine for a solve."""

from bigconic._engine.base import Engine, Request
from bigconic._engine.local import LocalEngine


def open_engine(request: Request) -> Engine:
    return LocalEngine(request)
