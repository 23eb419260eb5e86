"""The arrows between the package's parts point one way."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "pyomo_trfd"
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
    for path in PACKAGE.rglob("*.py")
    if path.stem != "__init__"
}


def imports_of(path):
    """Those inside functions count too."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))


IMPORTS = {name: set(imports_of(path)) for name, path in MODULES.items()}


def cycle(imports, part):
    graph = {}
    for name, imported in imports.items():
        others = {part(other) for other in imported if other in imports} - {part(name)}
        graph.setdefault(part(name), set()).update(others)
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return None


@pytest.mark.parametrize("part", [str, lambda name: name.split(".")[1]], ids=["modules", "folders"])
def test_nothing_imports_in_a_circle(part):
    assert cycle(IMPORTS, part) is None
    assert cycle(IMPORTS | {"pyomo_trfd.matrices": {"pyomo_trfd.solve"}}, part)


@pytest.mark.parametrize(
    "other", ["pyomo.", *(f"pyomo_trfd.evaluation.{m}" for m in ("gate", "store", "scheduler"))]
)
def test_the_methods_import_no_pyomo_and_make_no_runs(other):
    methods = [IMPORTS[name] for name in IMPORTS if name.startswith("pyomo_trfd.method.")]
    assert methods and not [name for names in methods for name in names if name.startswith(other)]
