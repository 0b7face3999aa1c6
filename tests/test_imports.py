import ast
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import grimp
import pytest

PACKAGES = ("allocators", "simulator", "experiments")


@pytest.fixture(scope="module")
def definitions():
    """Each module and class, with its file. The templates are files for users to edit, and no modules of ours."""
    root = Path(__file__).parents[1]
    paths = [path for package in PACKAGES for path in (root / package).rglob("*.py") if "templates" not in path.parts]
    nodes = [(path, node) for path in paths for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))]
    return [(path, node) for path, node in nodes if isinstance(node, ast.Module | ast.ClassDef)]


def test_no_two_classes_share_a_name(definitions):
    names = Counter(node.name for _, node in definitions if isinstance(node, ast.ClassDef))
    assert names["Scenario"] == 1 and [name for name, count in names.items() if count > 1] == []


def test_every_module_and_class_has_a_docstring(definitions):
    assert [f"{path}: {getattr(node, 'name', '')}" for path, node in definitions if not ast.get_docstring(node)] == []


def test_no_files_import_each_other_in_a_circle():
    """Imports inside functions and under TYPE_CHECKING count too."""
    graph = grimp.build_graph(*PACKAGES, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    order = list(TopologicalSorter(imports).static_order())  # CycleError names the files of a circle
    assert order.index("simulator.settings.scenario") < order.index("simulator.loop.engine")
