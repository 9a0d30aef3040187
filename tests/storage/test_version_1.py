"""What users wrote or saved with commit 8eebaf2 works today.

The files in tests/saved are never written again.
"""

import io
import json
import os
import pickle
import runpy
import subprocess
import sys
from copy import deepcopy
from pathlib import Path
from zipfile import ZipFile

import pytest
from numpy.testing import assert_allclose

import sktime_ssre as ssre
from tests.storage import cases, surface
from tests.storage.cases import CASES
from tests.storage.support import EVERY_WAY, assert_same, load
from tests.support import noisy_forecasts

pytestmark = pytest.mark.filterwarnings("ignore")

ROOT = Path(__file__).parents[2]
SAVED = ROOT / "tests" / "saved"
RELEASED = json.loads((SAVED / "v1_surface.json").read_text())
#: Cases whose models an optimiser fits. Where it stops depends on the processor, so
#: their recorded numbers hold less closely than the released code's on this machine.
OPTIMISED = [
    *(f"route_{n}" for n in ("state_space", "smoothing", "ets", "theta")),
    "undated",
]
needs_history = pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs git")


def precision(name):
    return 1e-4 if name in OPTIMISED else 1e-7


def from_the_start(name):
    case = deepcopy(CASES[name])
    if isinstance(case, cases.Stream):
        case.options.setdefault("evidence", "calibrated")
    elif getattr(case.estimator, "evidence", None) == "guarded":
        case.estimator.set_params(evidence="calibrated")
    return case.go_on(case.make())


def rebuilt(folder, names=()):
    """Return an archive that the released code writes with today's libraries."""
    code = subprocess.check_output(
        ["git", "archive", "--format=zip", "8eebaf2", "sktime_ssre"], cwd=ROOT
    )
    ZipFile(io.BytesIO(code)).extractall(folder)
    subprocess.run(
        [sys.executable, "-m", "tests.storage.cases", "v1.zip", *names],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": os.pathsep.join([str(folder), str(ROOT)])},
        check=True,
    )
    return ZipFile(folder / "v1.zip")


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """Other versions of pandas or sktime may misread their own objects in a pickle."""
    recorded = ZipFile(SAVED / "v1.zip")
    if json.loads(recorded.read("versions.json")) == cases.versions():
        return recorded
    return rebuilt(tmp_path_factory.mktemp("v1"))


@pytest.mark.parametrize(("name", "way"), EVERY_WAY)
def test_a_saved_object_goes_on_to_its_recorded_numbers(name, way, archive, tmp_path):
    source = ZipFile(SAVED / "v1.zip") if way == "json" else archive
    expected = json.loads(source.read(f"{name}.numbers"))
    loaded = load(source.read(f"{name}.{way}"), way, name, tmp_path)
    saved_again = load(cases.dump(loaded, way), way, name, tmp_path)
    assert_same(CASES[name].go_on(loaded), expected, precision(name))
    assert_same(CASES[name].go_on(saved_again), expected, precision(name))


@pytest.mark.parametrize(
    "name",
    [name for name, case in CASES.items() if not isinstance(case, cases.Finished)],
)
def test_the_earlier_default_gives_the_released_numbers_from_the_start(name, archive):
    expected = json.loads(archive.read(f"{name}.numbers"))
    assert_same(from_the_start(name), expected, precision(name))


@needs_history
def test_the_released_code_gives_the_same_numbers_on_this_machine(tmp_path):
    fresh = rebuilt(tmp_path, ["panel", *OPTIMISED])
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


def test_released_calls_still_bind_to_the_same_arguments():
    current = surface.signatures()
    for name, released in RELEASED["signatures"].items():
        # The one default that has changed; the earlier one can be asked for by name.
        released = [
            [*p[:2], "'guarded'"] if p[0] == "evidence" else p for p in released
        ]
        named = [p for p in released if p[1] != "VAR_KEYWORD"]
        assert current[name][: len(named)] == named, name
        assert current[name][-1:] == released[-1:] or named == released, name
        for _, kind, default in current[name][len(named) :]:
            assert default != "required" or kind == "VAR_KEYWORD", name


@pytest.mark.parametrize("case", RELEASED["attributes"])
def test_released_attributes_keep_their_types_and_columns(case):
    current = surface.attributes(case)
    for name, released in RELEASED["attributes"][case].items():
        assert current[name][: len(released)] == released or released == ["NoneType"], (
            name
        )


EXAMPLES = ZipFile(SAVED / "v1_examples.zip")


@pytest.mark.parametrize("name", [n for n in EXAMPLES.namelist() if n.endswith(".py")])
def test_a_released_example_runs_unchanged(name, tmp_path, capsys):
    runpy.run_path(EXAMPLES.extract(name, tmp_path), run_name="__main__")
    assert capsys.readouterr().out.strip()
