"""The method that measures best on a wholly smooth problem."""

from typing import Any

from bigconic._solvers.classical.cg import CG
from bigconic._solvers.classical.descent import Descent
from bigconic._solvers.classical.lbfgs import LBFGS
from bigconic._solvers.composite import Composite


def best_smooth(problem: Composite) -> Descent[Any]:
    return CG(problem) if problem.f.quadratic and problem.h.quadratic else LBFGS(problem)
