"""Imports point one way, and the public surface is the one that is documented."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import sktime_ssre

PACKAGE = Path(sktime_ssre.__file__).parent
SHARED = {"_common", "_data", "_persistence"}
MAY_IMPORT = {
    "_evidence": set(),
    "_scores": set(),
    "_backtest": set(),
    "_recursive": set(),
    "_comparison": {"_evidence", "_scores"},
    "_plotting": {"_evidence"},
    "_planning": {"_evidence", "_comparison"},
    "_forecasters": {
        "_backtest",
        "_comparison",
        "_evidence",
        "_scores",
        "_recursive",
        "_plotting",
    },
}


@pytest.mark.parametrize("room", MAY_IMPORT)
def test_imports_point_one_way(room):
    """Only `plot` methods and type hints reach further, from inside a block."""
    imported = {
        node.module.split(".")[1]
        for path in (PACKAGE / room).rglob("*.py")
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ImportFrom) and node.module.startswith("sktime_ssre.")
    }
    assert room in imported or room == "_planning"
    assert imported <= {room, *SHARED, *MAY_IMPORT[room]}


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
