"""Today's saved form: exact, documented, and free of private names."""

import copy
import io
import json
import pickle
import pkgutil
import re
import shutil
import subprocess
import sys
import tokenize
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sktime import base
from sktime.forecasting.naive import NaiveForecaster

import sktime_ssre as ssre
from sktime_ssre._core.backtest.candidates import reductions
from sktime_ssre._core.storage import versions
from tests.storage import cases, cases_v2, cases_v3, cases_v4
from tests.storage.cases import CASES, Y
from tests.storage.support import (
    assert_same,
    corrected,
    every_way,
    leaves,
    load,
    precision,
)

pytestmark = pytest.mark.filterwarnings("ignore")

ROOT = Path(__file__).parents[2]
PUBLIC = {
    f"{module.__name__}.{name}"
    for module in (ssre, ssre.planning)
    for name in module.__all__
}
OPENERS = {
    "sktime_ssre._core.storage.pickles.blank",
    "sktime_ssre._core.storage.versions.check_version",
}
DOCUMENTED = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "format.md").read_text()))
ALL_CASES = cases_v2.CASES | cases_v3.CASES | cases_v4.CASES
#: The format version whose release first recorded each case's numbers.
FIRST_VERSIONS = (
    dict.fromkeys(cases_v2.CASES, 2)
    | dict.fromkeys(cases_v3.NEW_CASES, 3)
    | dict.fromkeys(cases_v4.NEW_CASES, 4)
)


def names_in(pickled):
    names = set()

    def resolve_and_record(name):
        names.add(name.replace(":", "."))
        return pkgutil.resolve_name(name)

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            names.add(f"{module}.{name}")
            if (module, name) == ("pkgutil", "resolve_name"):
                return resolve_and_record
            return super().find_class(module, name)

    Recorder(io.BytesIO(pickled)).load()
    return {name for name in names if name.startswith("sktime_ssre")}


def keys_in(data):
    if isinstance(data, list):
        for each in data:
            yield from keys_in(each)
    elif isinstance(data, dict):
        for key, value in data.items():
            yield key
            if key not in ("options", "selector_options", "parameters", "attributes"):
                yield from keys_in(value)


WAYS_TO_TRY = {case.values for case in every_way(ALL_CASES)}


@pytest.mark.slow
@pytest.mark.parametrize("name", ALL_CASES)
def test_a_released_call_gives_its_numbers_and_is_saved_exactly_as_documented_data(
    name, archive_of, tmp_path
):
    case = ALL_CASES[name]
    original = case.make()
    names = names_in(pickle.dumps(original))
    assert names & PUBLIC and names <= PUBLIC | OPENERS
    if hasattr(original, "_content"):
        state = original.__getstate__()
        assert set(keys_in(state)) <= DOCUMENTED
        sktimes = {*vars(NaiveForecaster().fit(Y)), "_y_schema"}
        assert {n for n in state["attributes"] if n.startswith("_")} <= sktimes
    ways = [way for way in case.ways if (name, way) in WAYS_TO_TRY]
    loaded = [load(cases.dump(original, way), way, name, tmp_path) for way in ways]
    expected = case.go_on(original)
    for each in loaded:
        assert_same(case.go_on(each), expected, rel=1e-13)

    version = FIRST_VERSIONS[name]
    released = json.loads(archive_of(version).read(f"{name}.numbers"))
    released = corrected(version, name, released)
    assert_same(dict(leaves(expected)), released, precision(name))


@pytest.mark.slow
def test_renaming_private_classes_and_attributes_changes_no_file(tmp_path):
    package = shutil.copytree(ROOT / "sktime_ssre", tmp_path / "sktime_ssre")
    sources = {path: path.read_text(encoding="utf-8") for path in package.rglob("*.py")}
    classes = set(re.findall(r"^class (\w+)", "".join(sources.values()), re.MULTILINE))
    private = classes - {name.rpartition(".")[2] for name in PUBLIC}
    named_in_files = {"PublicClass", "JointYfromX", *reductions._MENDED}
    private -= named_in_files
    # A layout names an attribute in a string, which is renamed with it.
    attributes = {"n_staked_steps", "last_difference", "routes_used", "asked_horizons"}
    new_names = {name: f"{name}_2" for name in private | attributes}
    new_names |= {f'"{name}"': f'"{name}_2"' for name in attributes}
    for path, text in sources.items():
        tokens = tokenize.generate_tokens(io.StringIO(text).readline)
        renamed = [(t.type, new_names.get(t.string, t.string)) for t in tokens]
        path.write_text(tokenize.untokenize(renamed), encoding="utf-8")
    script = (
        "import pickle, sys, time; time.perf_counter = lambda: 0.0;"
        "sys.path += sys.argv[1:];"
        "from tests.storage.cases import CASES;"
        "print(CASES['stream_squared'].make().to_json());"
        "print([pickle.dumps(CASES[n].make()) for n in ('panel', 'result_forecasts')]);"
        "print(type(CASES['panel'].make()._content).__name__)"
    )
    original, renamed = (
        subprocess.check_output(
            [sys.executable, "-c", script, ROOT], cwd=where
        ).splitlines()
        for where in (ROOT, tmp_path)
    )
    assert renamed[-1] == original[-1] + b"_2"
    assert renamed[:-1] == original[:-1]


@pytest.mark.parametrize(
    "name", ["panel", "recursive_log", "stream_crps", "result_scores"]
)
@pytest.mark.parametrize("protocol", [0, 2, 5])
def test_a_newer_pickle_says_upgrade_before_its_classes_are_needed(
    name, protocol, monkeypatch
):
    made = CASES[name].make()
    with monkeypatch.context() as newer:
        newer.setattr(versions, "FORMAT_VERSION", versions.FORMAT_VERSION + 1)
        saved = pickle.dumps(made, protocol)
    kind = type(made).__name__.encode()
    with pytest.raises(ValueError, match=r"from a newer sktime-ssre.*Upgrade"):
        pickle.loads(saved.replace(kind, kind[::-1]).replace(b"numpy", b"ypmun"))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (
            lambda s: s["selections"][0].pop("folds"),
            r"selections\[0\].folds is missing",
        ),
        (lambda s: s["selections"][1].update(best=3), "best is not a whole number"),
        (lambda s: s["options"].update(beta=7), "beta must be a risk"),
        (lambda s: s.update(extra=1), "unknown key 'extra'"),
    ],
    ids=["missing", "range", "option", "unknown"],
)
def test_a_pickle_is_checked_as_json_is(damage, message):
    selector = CASES["panel"].make()
    state = selector.__getstate__()
    damage(state["state"])
    with pytest.raises(ValueError, match=f"damaged.*{message}"):
        selector.clone().__setstate__(state)


def test_a_file_from_before_an_option_gets_its_default():
    selector = CASES["selector_squared"].make()
    state = selector.__getstate__()
    del state["attributes"]["final_test"], state["state"]["options"]["final_test"]
    loaded = object.__new__(type(selector))
    loaded.__setstate__(state)
    assert loaded.get_params()["final_test"] is False
    assert loaded.update(Y[-4:]).e_values_.equals(selector.update(Y[-4:]).e_values_)


class Labelled(ssre.SequentialForecastSelector):
    def __init__(self, forecasters, label="mine"):
        self.label = label
        super().__init__(forecasters, test_size=4)


@pytest.mark.parametrize("form", ["pickle", "cloudpickle"])
def test_a_subclass_keeps_its_own_attributes(form):
    selector = Labelled(cases.PAIR, "weekly").fit(Y, fh=1)
    selector.note = pd.Series([1.0])
    loaded = base.load(selector.save(serialization_format=form))
    assert (type(loaded), loaded.label, loaded.note[0]) == (Labelled, "weekly", 1)
    assert loaded.predict().equals(selector.predict())


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_copies_go_on_apart(duplicate):
    case = CASES["exact_update"]
    original, untouched = case.make(), case.make()
    duplicate(original).update(Y[-4:] * 3)
    assert_same(case.go_on(original), case.go_on(untouched), rel=0)


def test_json_knows_a_loss_by_its_values():
    live = ssre.SequentialComparison(["a", "b"], scoring=lambda y, f: np.abs(y - f))
    text = live.to_json()
    for other in [
        lambda y, f: (y - f) ** 4,
        lambda y, f: np.abs(y - f) * np.where(y > f, 1, 1.01),
        lambda y, f: np.minimum(np.abs(y - f), 1000),
    ]:
        with pytest.raises(ValueError, match="has other losses"):
            ssre.SequentialComparison.from_json(text, scoring=other)

    def renamed(y, f):
        return np.maximum(y - f, f - y)

    loaded = ssre.SequentialComparison.from_json(text, scoring=renamed)
    assert loaded.update(1, [0, 4]).scores.iloc[0].tolist() == [1, 3]


def test_json_refuses_a_built_in_score_with_other_parameters():
    text = ssre.SequentialComparison(
        ["a", "b"], scoring=ssre.IntervalScore(0.8)
    ).to_json()
    ssre.SequentialComparison.from_json(text, scoring=ssre.IntervalScore(0.8))
    for other in (ssre.IntervalScore(0.9), "mae", cases.cubed):
        with pytest.raises(ValueError, match="scored by interval score"):
            ssre.SequentialComparison.from_json(text, scoring=other)
