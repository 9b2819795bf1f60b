"""Linear operators."""

from bigconic.ops._base import Operator
from bigconic.ops._coercion import as_operator
from bigconic.ops._identity import Identity
from bigconic.ops._stack import hstack, vstack

__all__ = ["Identity", "Operator", "as_operator", "hstack", "vstack"]
