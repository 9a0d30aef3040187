"""Programs that were written for a release run today, and print the same numbers.

The files in tests/saved are never written again.
"""

import json

import pytest

from tests.storage import surface
from tests.storage.released_examples import (
    RELEASED_EXAMPLES,
    assert_prints_released_numbers,
)
from tests.storage.support import ROOT, SAVED

pytestmark = pytest.mark.filterwarnings("ignore")

SURFACES = {
    version: json.loads((SAVED / f"v{version}_surface.json").read_text())
    for version in (1, 2, 3, 4)
}
#: The defaults that have changed. Each earlier one can still be passed.
CORRECTED_DEFAULTS = {"evidence": "'guarded'", "min_steps": "None", "kind": "None"}
#: The released scripts that have since changed. The tests of the docs run the rest,
#: and today's paper_examples.py, which makes the same calls on other noise.
TODAY = {path.read_bytes() for path in (ROOT / "examples").glob("*.py")}
REWRITTEN = {
    f"{version}-{name}": source
    for source, ((version, name), *_) in RELEASED_EXAMPLES.items()
    if source not in TODAY and not name.endswith("paper_examples.py")
}


@pytest.mark.parametrize("version", SURFACES)
def test_released_calls_still_bind_to_the_same_arguments(version):
    current = surface.signatures()
    for name, released in SURFACES[version]["signatures"].items():
        released = [
            [parameter, kind, CORRECTED_DEFAULTS.get(parameter, default)]
            for parameter, kind, default in released
        ]
        by_position = [p for p in released if "POSITIONAL" in p[1]]
        assert current[name][: len(by_position)] == by_position, name
        assert all(parameter in current[name] for parameter in released), name
        for _, kind, default in (p for p in current[name] if p not in released):
            assert default != "required" or kind == "VAR_KEYWORD", name


@pytest.mark.parametrize(
    ("version", "case"),
    [
        (version, case)
        for version in SURFACES
        for case in SURFACES[version]["attributes"]
    ],
)
def test_released_attributes_keep_their_types_and_columns(version, case):
    current = surface.attributes(case)
    for name, released in SURFACES[version]["attributes"][case].items():
        was_unset = released == ["NoneType"]
        assert current[name][: len(released)] == released or was_unset, name


@pytest.mark.slow
@pytest.mark.parametrize("example", REWRITTEN)
def test_a_released_example_prints_its_numbers(example, capsys):
    exec(REWRITTEN[example], {"__name__": "__main__"})
    assert_prints_released_numbers(REWRITTEN[example], capsys.readouterr().out)
