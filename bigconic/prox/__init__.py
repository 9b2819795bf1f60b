"""Functions with a proximal operator: penalties, and the indicators of sets."""

from bigconic.prox._box import Box, NonNegative
from bigconic.prox._l1 import L1
from bigconic.prox._l2 import L2
from bigconic.prox._zero import Zero

__all__ = ["L1", "L2", "Box", "NonNegative", "Zero"]
