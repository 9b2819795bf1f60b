"""The seeded problems on which MATLAB TFOCS was run."""

import runpy

from tests.shared_data import folder


def problem(name):
    return runpy.run_path(str(folder("tfocs") / "problems.py"))[name]()
