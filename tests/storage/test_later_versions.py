"""What users saved with releases 0.2.0 to 0.4.0, in formats 2 to 4, opens today.

The files in tests/saved are never written again.
"""

import json
from zipfile import ZipFile

import pytest

from tests.storage import cases, cases_v2, cases_v3, cases_v4
from tests.storage.support import (
    SAVED,
    assert_same,
    corrected,
    every_way,
    leaves,
    load,
    precision,
    rebuilt_archive,
)

pytestmark = pytest.mark.filterwarnings("ignore")

CASES = {2: cases_v2.CASES, 3: cases_v3.CASES, 4: cases_v4.CASES}
#: These keep rows and not means, so even a saved one gives the right value.
KEEP_THEIR_ROWS = ("table_groups_with_gaps", "metrics_pool")


@pytest.mark.parametrize(
    ("version", "name", "way"),
    [
        pytest.param(version, *case.values, marks=case.marks)
        for version in CASES
        for case in every_way(CASES[version])
    ],
)
def test_a_saved_object_goes_on_to_its_recorded_numbers(
    version, name, way, archive_of, tmp_path
):
    source = archive_of(version)
    if way == "json":
        source = ZipFile(SAVED / f"v{version}.zip")
    case = CASES[version][name]
    expected = json.loads(source.read(f"{name}.numbers"))
    loaded = load(source.read(f"{name}.{way}"), way, name, tmp_path)
    copies = [loaded]
    if name not in CASES.get(version - 1, ()):  # Each case is saved again only once.
        copies.append(load(cases.dump(loaded, way), way, name, tmp_path))
    found = [case.go_on(copy) for copy in copies]
    if name.startswith(KEEP_THEIR_ROWS):
        expected = corrected(version, name, expected)
        found = [dict(leaves(numbers)) for numbers in found]
    for numbers in found:
        assert_same(numbers, expected, precision(name))


@pytest.mark.slow
@pytest.mark.parametrize("version", CASES)
def test_the_code_that_is_kept_writes_its_own_format(version, tmp_path):
    fresh = rebuilt_archive(version, tmp_path, ["stream_squared"])
    assert json.loads(fresh.read("stream_squared.json"))["format_version"] == version
