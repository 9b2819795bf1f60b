"""Checkpoints, as the driver uses them."""

from typing import Any


class Checkpointer:
    def __init__(self, session: Any) -> None: ...
    def resume(self) -> Any: ...
    def is_due(self) -> bool:
        return False

    def save(self, *a: Any) -> None: ...
