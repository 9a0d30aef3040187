"""What users saved with commit 2a0a292, in format 2, opens today.

The files in tests/saved are never written again.
"""

import json
from zipfile import ZipFile

import pytest

from tests.storage import cases
from tests.storage.cases_v2 import CASES
from tests.storage.support import (
    SAVED,
    assert_same,
    every_way,
    load,
    precision,
    released_archive,
)

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    return released_archive(2, tmp_path_factory.mktemp("v2"))


@pytest.mark.parametrize(("name", "way"), every_way(CASES))
def test_a_saved_object_goes_on_to_its_recorded_numbers(name, way, archive, tmp_path):
    source = ZipFile(SAVED / "v2.zip") if way == "json" else archive
    expected = json.loads(source.read(f"{name}.numbers"))
    loaded = load(source.read(f"{name}.{way}"), way, name, tmp_path)
    saved_again = load(cases.dump(loaded, way), way, name, tmp_path)
    assert_same(CASES[name].go_on(loaded), expected, precision(name))
    assert_same(CASES[name].go_on(saved_again), expected, precision(name))


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_released_call_gives_the_released_numbers_from_the_start(name, archive):
    expected = json.loads(archive.read(f"{name}.numbers"))
    case = CASES[name]
    assert_same(case.go_on(case.make()), expected, precision(name))
