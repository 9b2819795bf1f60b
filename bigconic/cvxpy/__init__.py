"""A solver for CVXPY: `problem.solve(solver=BigConic())`. This needs the `cvxpy` extra."""

from bigconic._errors import import_extra as _import_extra

_import_extra("cvxpy", "cvxpy")

from bigconic.cvxpy._solver import BigConic  # noqa: E402

__all__ = ["BigConic"]
