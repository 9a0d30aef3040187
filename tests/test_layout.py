"""Imports point one way, and the public surface is the one that is documented."""

import ast
import inspect
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import sktime_ssre

PACKAGE = Path(sktime_ssre.__file__).parent
CORE = PACKAGE / "_core"
#: The modules that every room may import.
SHARED = ("common", "growing_array", "public_names")
#: Each room, and those that it may import besides them.
MAY_IMPORT = {
    "scores": set(),
    "evidence": set(),
    "recursive": set(),
    "input": {"scores"},
    "decision": {"scores", "evidence"},
    "backtest": {"input"},
    "selection": {"evidence", "input", "scores", "decision", "backtest"},
    "storage": {
        "input",
        "scores",
        "evidence",
        "recursive",
        "decision",
        "backtest",
        "selection",
    },
    "results": {"evidence", "decision", "storage"},
    "compare": {"input", "scores", "evidence", "decision", "storage", "results"},
    "planning": {"input", "evidence", "decision", "results"},
    "forecasters": {
        *("input", "scores", "recursive", "decision"),
        *("backtest", "selection", "storage", "results"),
    },
}


def imports_of(source):
    """Return every name imported from the package, in any block or function."""
    found = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            found |= {f"{node.module}.{alias.name}" for alias in node.names}
        elif isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
    own = (name for name in found if name.split(".")[0] == "sktime_ssre")
    return {name.removeprefix("sktime_ssre._core.") for name in own}


def module_of(path):
    return ".".join(path.relative_to(CORE).with_suffix("").parts).removesuffix(
        ".__init__"
    )


SOURCES = {module_of(p): p.read_text(encoding="utf-8") for p in CORE.rglob("*.py")}
GRAPH = {
    module: {
        name if name in SOURCES else name.rpartition(".")[0]
        for name in imports_of(source)
    }
    for module, source in SOURCES.items()
}


def test_an_import_inside_a_function_is_seen():
    source = "def plot():\n    from sktime_ssre._core.planning import omega"
    assert imports_of(source) == {"planning.omega"}


def test_imports_point_one_way():
    TopologicalSorter(MAY_IMPORT).prepare()
    for module, imported in GRAPH.items():
        room = module.partition(".")[0]
        allowed = set() if room in (*SHARED, "__init__") else MAY_IMPORT[room]
        rooms = {name.partition(".")[0] for name in imported}
        assert rooms <= {*SHARED, room, *allowed}, module


def test_no_modules_import_each_other():
    order = list(TopologicalSorter(GRAPH).static_order())
    assert order.index("results.plots.evidence") < order.index("results.result")


def test_version_1_has_a_corner_of_its_own():
    inside = {module for module in GRAPH if module.startswith("storage.v1")}
    users = {module for module in GRAPH.keys() - inside if GRAPH[module] & inside}
    assert users == {"storage.pickles", "storage.stream"}
    used = set().union(*(GRAPH[module] for module in inside)) - inside
    assert used == {
        "common",
        "storage.damage",
        "storage.fields",
        "storage.tagged_values",
    }


def test_every_public_name_is_in_the_api_page():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text()
    for module in (sktime_ssre, sktime_ssre.planning):
        for name in module.__all__:
            assert (
                inspect.ismodule(getattr(module, name))
                or f"::: {module.__name__}.{name}\n" in page
            )


def test_importing_loads_no_optional_dependency():
    code = "import sys, sktime_ssre; print(*sys.modules)"
    loaded = subprocess.check_output(
        [sys.executable, "-c", code], text=True, cwd=PACKAGE.parent
    )
    assert not {"matplotlib", "skpro", "statsmodels", "tqdm"} & set(loaded.split())


def test_the_architecture_page_lists_the_imports_that_are_made():
    page = (PACKAGE.parent / "docs" / "architecture.md").read_text()
    table = page[page.index("| Room |") : page.index("## Words")]
    rows = re.findall(r"^\| `(\w+)` \|.*\|(.*)\|$", table, re.MULTILINE)
    listed = {room: set(re.findall(r"\w+", imports)) for room, imports in rows}
    made = {room: set() for room in MAY_IMPORT}
    for module, imported in GRAPH.items():
        room = module.partition(".")[0]
        if room in made:
            made[room] |= {name.partition(".")[0] for name in imported}
            made[room] -= {room, *SHARED}
    assert listed == made == MAY_IMPORT
