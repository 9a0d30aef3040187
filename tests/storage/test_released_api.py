"""Programs that were written for a release run today, and print the same numbers.

The files in tests/saved are never written again.
"""

import json
from zipfile import ZipFile

import pytest

from sktime_ssre._core.backtest.series import OneSeries
from sktime_ssre._core.decision.race import final_test
from tests.storage import surface
from tests.storage.printed import numbers_printed_by
from tests.storage.support import SAVED

pytestmark = pytest.mark.filterwarnings("ignore")

SURFACES = {
    version: json.loads((SAVED / f"v{version}_surface.json").read_text())
    for version in (1, 2, 3, 4)
}
#: The defaults that have changed. Each earlier one can still be passed.
CORRECTED_DEFAULTS = {"evidence": "'guarded'", "min_steps": "None", "kind": "None"}
#: What each release printed for the examples that were new or changed in it.
PRINTED = {
    (version, example): numbers
    for version in (2, 3, 4)
    for example, numbers in json.loads(
        (SAVED / f"v{version}_printed.json").read_text()
    ).items()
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
@pytest.mark.parametrize(("version", "example"), PRINTED)
def test_a_released_example_prints_its_numbers(version, example, monkeypatch):
    if example == "examples/panel_search.py":
        # Nine of its series begin with zeros, which a scale no longer counts. With that
        # one correction undone, every number must be the released one.
        monkeypatch.setattr(OneSeries, "launch", 0)
    if example == "examples/panel.py":
        # Likewise for the final test's cap, which lowers the p-value of one series.
        monkeypatch.setattr(final_test, "_CAP", float("inf"))
    printed = as_floats(numbers_printed_by(SAVED / f"v{version}_examples.zip", example))
    # A summary may be worded and arranged anew, but must keep each of its numbers.
    for number in as_floats(PRINTED[version, example].split()):
        closest = min(printed, key=lambda other: abs(other - number))
        # Some examples fit by an optimiser, whose last digits depend on the processor.
        assert closest == pytest.approx(number, rel=2e-3)
        printed.remove(closest)


def test_the_examples_of_the_first_release_are_among_those_of_the_second():
    first, second = (ZipFile(SAVED / f"v{v}_examples.zip") for v in (1, 2))
    assert len(first.namelist()) > 1
    for name in first.namelist():
        assert first.read(name) == second.read(name)


def as_floats(numbers):
    return [float(number.replace(",", "")) for number in numbers]
