"""Imports point one way. Every import statement counts, also inside a function or under TYPE_CHECKING."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
# Importing a module first runs the `__init__` of each package around it, and that counts as an import, except for
# these, which load their names on first use. What they name counts as theirs, so a module that they name cannot
# import them.
LAZY_FACADES = {"synth", "codegen", "codegen.sweep", "liftguard"}
# Lowest first. A module belongs to the longest name that it starts with, and imports nothing from a later layer.
LAYERS = (
    ["synth", "codegen", "liftguard"],
    ["codegen.sweep.inputs", "codegen.sweep.engine", "codegen.sweep.reporting", "codegen.sweep"],
)


def read_sources():
    paths = [path for package in LAYERS[0] for path in (ROOT / package).rglob("*.py")]
    names = [".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__") for path in paths]
    return {name: ast.parse(path.read_bytes()) for name, path in zip(names, paths, strict=True)}


SOURCES = read_sources()


def lineage(module):
    """The module, then the packages around it."""
    return [module.rsplit(".", cuts)[0] for cuts in range(module.count(".") + 1)]


def imports_of(module, tree):
    named = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            named |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import. Write it in full."
            members = (f"{node.module}.{alias.name}" for alias in node.names)
            named |= {member if member in SOURCES else node.module for member in members}
    packages = {package for name in named for package in lineage(name)} - LAZY_FACADES - set(lineage(module))
    return (named | packages) & SOURCES.keys()


GRAPH = {module: imports_of(module, tree) for module, tree in SOURCES.items()}


def cycle_in(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return " imports ".join(reversed(error.args[1]))
    return None


def upward_imports(graph):
    """An entry point may reach up, as nothing imports it."""
    found = []
    for layers in LAYERS:
        level = {m: next((layers.index(name) for name in lineage(m) if name in layers), None) for m in graph}
        inside = {module for module in graph if level[module] is not None}
        found += [(a, b) for a in inside for b in graph[a] & inside if level[b] > level[a]]
    return sorted((a, b) for a, b in found if not a.endswith(".__main__"))


def with_source(module, source):
    return GRAPH | {module: GRAPH[module] | imports_of(module, ast.parse(source))}


def test_there_is_no_import_cycle():
    assert cycle_in(GRAPH) is None


def test_no_layer_imports_a_higher_one():
    assert upward_imports(GRAPH) == []


@pytest.mark.parametrize(
    ("module", "source"),
    [
        ("synth.errors", "if TYPE_CHECKING:\n    from synth.certificate import Certificate"),
        ("synth.progress", "def late():\n    from synth import console"),
        ("synth.cache", "import synth"),
        ("synth.errors", "import synth.model.variable"),  # through synth/model/__init__.py
        ("codegen.sweep.engine.cluster", "from codegen import build"),
    ],
)
def test_a_cycle_would_be_found(module, source):
    assert module in cycle_in(with_source(module, source))


@pytest.mark.parametrize(
    ("module", "other"),
    [
        ("synth.cli", "codegen"),
        ("codegen.cli", "liftguard.shadowing"),
        ("codegen.sweep.inputs.plan", "codegen.sweep.engine.records"),
        ("codegen.sweep.reporting.text", "codegen.sweep.result"),
    ],
)
def test_an_upward_import_would_be_found(module, other):
    assert (module, other) in upward_imports(with_source(module, f"import {other}"))
