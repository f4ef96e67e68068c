"""Imports run one way, and the numerical layers know neither pandas nor statsmodels."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

import truncmodels

ROOT = Path(truncmodels.__file__).parent
NUMERICAL = [
    "likelihood",
    "population",
    "learner",
    "estimators",
    "covariance",
    "postestimation",
    "report",
]
LAYERS = [*NUMERICAL, "data", "checks", "definition", "persistence", "results", "models"]
OPTIMISERS = "truncmodels.estimators.optimisers"
MODULES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    ): path
    for path in ROOT.rglob("*.py")
}


def imports(module):
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_from_those_below(layer):
    above = [*LAYERS[LAYERS.index(layer) + 1 :], "datasets", "face"]
    above += ["estimators", "covariance"] * (layer == "data")  # It fits nothing.
    banned = [f"truncmodels.{name}" for name in above]
    banned += ["pandas", "patsy"] * (layer in NUMERICAL)
    banned += ["statsmodels"] * (layer not in ("results", "models"))
    modules = [name for name in MODULES if f"{name}.".startswith(f"truncmodels.{layer}.")]
    used = [name for module in modules for name in imports(module)]
    # The optimisers know only likelihoods, so the learner may use them.
    if layer == "learner":
        used = [name for name in used if not name.startswith(OPTIMISERS)]
    assert not [name for name in used if name.startswith(tuple(banned))]


def test_the_optimisers_know_only_likelihoods():
    own = [name for name in MODULES if name.startswith(OPTIMISERS)]
    used = {name for module in own for name in imports(module) if "truncmodels" in name}
    allowed = (OPTIMISERS, "truncmodels.likelihood", "truncmodels._typing")
    assert own and not [name for name in used if not name.startswith(allowed)]


def test_the_learner_is_used_through_its_init_alone():
    outside = [name for name in MODULES if not name.startswith("truncmodels.learner")]
    used = {name for module in outside for name in imports(module)}
    assert {name for name in used if "truncmodels.learner" in name} == {"truncmodels.learner"}


def test_there_is_no_import_circle():
    graph = {module: set(imports(module)) & MODULES.keys() for module in MODULES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


def test_the_reader_of_format_1_is_frozen():
    assert not [name for name in imports("truncmodels.persistence.format1") if "truncm" in name]


def test_shared_code_names_no_model():
    """A model's own code is under ``models``, and nothing else asks which model it has."""
    for module, path in MODULES.items():
        if module.startswith("truncmodels.models."):
            continue
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Compare):
                text = ast.unparse(node)
                assert not re.search(
                    "TruncatedOLS|Tobit|Interval[RD]|Hurdle|Heckman|select'", text
                )
            assert not (isinstance(node, ast.Name) and node.id == "locals"), module
