"""What users saved with release 0.1.0, in format 1, opens today.

The files in tests/saved are never written again.
"""

import json
import pickle
from copy import deepcopy
from zipfile import ZipFile

import pytest
from numpy.testing import assert_allclose

import sktime_ssre as ssre
from tests.storage import cases
from tests.storage.cases import CASES
from tests.storage.support import (
    OPTIMISED,
    SAVED,
    assert_same,
    corrected,
    every_way,
    leaves,
    load,
    precision,
    rebuilt_archive,
    released_archive,
)
from tests.support import noisy_forecasts

pytestmark = pytest.mark.filterwarnings("ignore")


def from_the_start(name):
    case = deepcopy(CASES[name])
    if isinstance(case, cases.Stream):
        case.options.setdefault("evidence", "calibrated")
    elif getattr(case.estimator, "evidence", None) == "guarded":
        case.estimator.set_params(evidence="calibrated")
    return case.go_on(case.make())


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    return released_archive(1, tmp_path_factory.mktemp("v1"))


@pytest.mark.parametrize(("name", "way"), every_way(CASES))
def test_a_saved_object_goes_on_to_its_recorded_numbers(name, way, archive, tmp_path):
    source = ZipFile(SAVED / "v1.zip") if way == "json" else archive
    expected = json.loads(source.read(f"{name}.numbers"))
    loaded = load(source.read(f"{name}.{way}"), way, name, tmp_path)
    saved_again = load(cases.dump(loaded, way), way, name, tmp_path)
    assert_same(CASES[name].go_on(loaded), expected, precision(name))
    assert_same(CASES[name].go_on(saved_again), expected, precision(name))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [name for name, case in CASES.items() if not isinstance(case, cases.Finished)],
)
def test_the_earlier_default_gives_the_released_numbers_from_the_start(name, archive):
    expected = json.loads(archive.read(f"{name}.numbers"))
    found = dict(leaves(from_the_start(name)))
    assert_same(found, corrected(1, name, expected), precision(name))


@pytest.mark.slow
def test_the_released_code_gives_the_same_numbers_on_this_machine(tmp_path):
    fresh = rebuilt_archive(1, tmp_path, ["panel", *OPTIMISED])
    assert b"sktime_ssre._comparison.race" in fresh.read("panel.pickle")
    for name in ["panel", *OPTIMISED]:
        expected = json.loads(fresh.read(f"{name}.numbers"))
        loaded = pickle.loads(fresh.read(f"{name}.pickle"))
        assert_same(CASES[name].go_on(loaded), expected, rel=1e-10)
        assert_same(from_the_start(name), expected, rel=1e-10)


@pytest.mark.parametrize("evidence", ["calibrated", "rank_average"])
def test_a_saved_stream_goes_on_like_a_batch(evidence):
    past, y, f = noisy_forecasts(0, 60, (0, 0.2, 3))
    text = (SAVED / f"v1_{evidence}.json").read_text()
    live = ssre.SequentialComparison.from_json(text)
    for t in range(30, 60):
        live.update(y[t], {name: values[t] for name, values in f.items()})
    expected = ssre.compare_forecasts(
        y, f, y_train=past, evidence=evidence, min_steps=40
    )
    assert live.result.n_steps > 30
    assert_allclose(live.result.log_e_values, expected.log_e_values, atol=1e-10)


def test_an_old_file_knows_a_loss_by_its_name():
    def quartic(y, forecast):
        return (y - forecast) ** 4

    text = ZipFile(SAVED / "v1.zip").read("stream_custom.json")
    with pytest.raises(ValueError, match="scored by cubed, not quartic"):
        ssre.SequentialComparison.from_json(text, scoring=quartic)
