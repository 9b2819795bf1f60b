"""The tests that CVXPY holds its own solvers to."""

import inspect

import pytest
from cvxpy.tests import solver_test_helpers as standard

from bigconic.cvxpy import BigConic

GROUPS = ("LPs", "QPs", "SOCPs", "SDPs", "ECPs", "PCPs", "MixedCPs", "InfeasibleProblems")
# Integer variables are refused. The others need the solver SDPA, or the data of the QP interface.
NOT_FOR_US = ("test_mi_", "test_lp_7", "test_qp_bound_attr")
CASES = {
    name: case
    for group in GROUPS
    for name, case in inspect.getmembers(getattr(standard, f"StandardTest{group}"))
    if name.startswith("test_") and not name.startswith(NOT_FOR_US)
}


@pytest.mark.parametrize("name", CASES)
def test_standard_problem(name):
    CASES[name](solver=BigConic())
