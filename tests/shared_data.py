"""Public problem files. They are not part of the project, so their tests skip without them."""

import json
import os
from pathlib import Path

import pytest

ROOT = Path(os.environ.get("BIGCONIC_DATA", Path(__file__).parents[2] / "shared" / "data"))


def folder(name):
    if not (ROOT / name).is_dir():
        pytest.skip(f"the public {name} problems are absent; set BIGCONIC_DATA to their folder")
    return ROOT / name


def reference(name):
    return json.loads((folder(name) / "reference.json").read_text())
