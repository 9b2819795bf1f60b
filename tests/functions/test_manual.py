"""The tables of functions.md and tfocs.md say what the code does."""

import ast
import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import bigconic as bc
from bigconic import cones, ops, prox, smooth
from tests.functions.table import TABLE, Draw

MODULES = {"bc": bc, "cones": cones, "ops": ops, "prox": prox, "smooth": smooth}
DOCS = Path(__file__).parents[2] / "docs"


def rows(page):
    lines = (DOCS / page).read_text(encoding="utf-8").splitlines()
    return [re.split(r" ?(?<!\\)\| ?", line)[1:-1] for line in lines if line.startswith("| ")]


def named(node):
    """The object that a node such as `prox.L1` stands for, if it is ours."""
    if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in MODULES:
        return getattr(MODULES[node.value.id], node.attr)
    return None


def nodes(page):
    for code in re.findall("`([^`]+)`", " ".join(cell for row in rows(page) for cell in row)):
        if re.search(rf"\b({'|'.join(MODULES)})\.", code):
            yield from ast.walk(ast.parse(re.sub(r"=(?=[,)])", "=0", code)))


@pytest.mark.parametrize("page", ["functions.md", "tfocs.md"])
def test_every_call_fits_its_signature(page):
    calls = [node for node in nodes(page) if isinstance(node, ast.Call) and named(node.func)]
    assert len(calls) > 50
    for call in calls:
        signature, keywords = inspect.signature(named(call.func)), [k.arg for k in call.keywords]
        assert set(keywords) <= set(signature.parameters), ast.unparse(call)
        signature.bind(*call.args, **dict.fromkeys(keywords))


def test_every_public_name_is_listed():
    listed = {named(node) for page in ("functions.md", "tfocs.md") for node in nodes(page)}
    own = {named(node) for node in nodes("functions.md")}
    assert {bc.tfocs, bc.tfocs_scd} <= listed
    assert [n for m in (smooth, prox) for n in m.__all__ if getattr(m, n) not in own] == []


def test_what_each_function_offers():
    examples = {}
    for row in TABLE:
        f, _ = row.build(Draw(0, row.shape, False))
        examples.setdefault(type(f), (f, row.takes_complex))
    catalogue = [row for row in rows("functions.md") if len(row) == 4 and row[0][0] == "`"]
    assert len(catalogue) > 40
    for name, _, offers, _ in catalogue:
        f, takes_complex = examples[named(ast.parse(re.match(r"`([\w.]+)", name)[1]).body[0].value)]
        traits = f.has_gradient, f.has_prox, f.has_conjugate, takes_complex
        assert offers.split() == [mark for mark, has in zip("GPCℂ", traits, strict=True) if has]


def test_every_option_of_tfocs_is_listed():
    parameters = inspect.signature(bc.tfocs).parameters
    listed = {row[0].strip("`") for row in rows("tfocs.md")}
    assert set(parameters) - listed == {"options"}


def test_the_recipes_for_a_zero_diagonal():
    X, u = np.random.default_rng(0).normal(size=(4, 4)), np.where(np.eye(4), 0, np.inf)
    f = prox.InBox(prox.L1(0.3), -u, u)
    assert np.array_equal(f.prox(X), prox.L1(0.3).prox(X) * (1 - np.eye(4)))
    P = prox.OnHyperplane(f, level=2, axis=0).prox(X)
    assert np.allclose(P.sum(axis=0), 2)
    assert not P.diagonal().any()


def test_the_recipe_for_a_semidefinite_program():
    C = np.array([[2.0, 1], [1, -1]])
    f, A, b = prox.Tilted(prox.PositiveSemidefinite(), C), np.eye(2).reshape(1, 4), np.ones(1)
    result = bc.conic(f, A, -b, cones.Zero())
    assert (result.status, result.x.shape) == ("optimal", (2, 2))
    assert result.objective == pytest.approx(np.linalg.eigvalsh(C)[0], rel=1e-5)
