"""Imports run one way, those inside functions included."""

import ast
import graphlib
from functools import cache
from importlib.util import resolve_name

import pytest
from notebooks import ROOT

# A module may import from its own part, or from a lower line.
LAYERS = [
    {"arguments and files"},
    {"markets", "the paper's policy"},
    {"extras", "run"},
    {"storage", "sweeps"},
    {"display", "hindsight", "gallery", "_edits", "guard"},
    {"rivals", "lemmas", "example", "offers"},
    {"proofs", "studies"},
    {"plots"},
]
HEIGHT = {part: height for height, parts in enumerate(LAYERS) for part in parts}
LOWEST = {"args", "document", "inputs", "jit", "tables", "old_names", "__init__"}
SOURCES = {
    ".".join(path.relative_to(package.parent).with_suffix("").parts): path.read_text("utf-8")
    for package in (ROOT / "cmrup", ROOT / "book" / "cmrup_book")
    for path in package.rglob("*.py")
    if path != package / "__init__.py"
}


def part_of(module):
    package, folder, *inside = module.split(".")
    if folder == "engine" and inside[0] in LOWEST:
        return "arguments and files"
    if folder in HEIGHT:
        return folder
    assert package == "cmrup" and module in SOURCES, f"{module} is in no layer"
    return "the paper's policy"


@cache
def import_statements(source):
    nodes = ast.walk(ast.parse(source))
    return [node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]


def imports(module, source):
    for node in import_statements(source):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        else:
            base = resolve_name(
                "." * node.level + (node.module or ""), module.rpartition(".")[0]
            )
            for name in (f"{base}.{alias.name}" for alias in node.names):
                yield name if {name, f"{name}.__init__"} & SOURCES.keys() else base


def check_layers(sources):
    graph = {
        module: {
            name if name in sources else f"{name}.__init__"
            for name in imports(module, source)
            if name.split(".")[0] in ("cmrup", "cmrup_book")
        }
        for module, source in sources.items()
    }
    for module, used in graph.items():
        own = part_of(module)
        for part in {part_of(name) for name in used} - {own}:
            assert HEIGHT[part] < HEIGHT[own], (module, part)
            assert (own, part) != ("extras", "markets"), "policies know nothing of markets"
    graphlib.TopologicalSorter(graph).prepare()


def test_imports_run_one_way():
    check_layers(SOURCES)


@pytest.mark.parametrize(
    ("module", "line"),
    [
        ("cmrup.engine.base", "from ..storage import save"),
        ("cmrup.engine.base", "from .. import policy"),
        ("cmrup.policy", "import cmrup.markets.noise"),
        ("cmrup.policy", "from .extras import doubling"),
        ("cmrup.extras.doubling", "import cmrup.markets.noise"),
        ("cmrup.sweeps", "from cmrup_book import gallery"),
    ],
)
def test_an_import_the_wrong_way_is_caught(module, line):
    with pytest.raises((AssertionError, graphlib.CycleError)):
        check_layers(SOURCES | {module: f"def late():\n    {line}"})
