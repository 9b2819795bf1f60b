import importlib
import sys

import pytest


@pytest.mark.parametrize("extra", ["cvxpy", "sklearn"])
def test_a_missing_extra_names_the_install_command(extra, monkeypatch):
    monkeypatch.setitem(sys.modules, extra, None)
    monkeypatch.delitem(sys.modules, f"bigconic.{extra}", raising=False)
    with pytest.raises(ImportError, match=rf"pip install 'bigconic\[{extra}\]'"):
        importlib.import_module(f"bigconic.{extra}")
