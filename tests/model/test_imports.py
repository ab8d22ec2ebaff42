import ast
from graphlib import TopologicalSorter

from tests.model.building import ROOT


def test_the_package_has_no_import_cycle():
    """Imports inside functions, and those for type checkers, count too."""
    imports = {}
    for path in (ROOT / "synth/model").glob("*.py"):
        module = f"synth.model.{path.stem}".removesuffix(".__init__")
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        imports[module] = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    TopologicalSorter(imports).prepare()
