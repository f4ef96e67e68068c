"""Imports run one way, and the numerical layers know neither pandas nor statsmodels."""

import ast
from pathlib import Path

import pytest

import truncmodels

ROOT = Path(truncmodels.__file__).parent
LAYERS = ["likelihood", "estimation", "inference", "report", "design", "face"]


def imports(layer):
    for path in (ROOT / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_a_layer_imports_only_from_those_below(layer):
    above = [*LAYERS[LAYERS.index(layer) + 1 :], "model", "results", "datasets"]
    banned = [f"truncmodels.{name}" for name in above] + ["statsmodels"]
    if layer != "design":
        banned += ["pandas", "patsy"]
    assert not [name for name in imports(layer) if name.startswith(tuple(banned))]
