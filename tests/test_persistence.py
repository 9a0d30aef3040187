"""What users save must open in every later release."""

import copyreg
import io
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sktime.base import load
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.theta import ThetaForecaster

import sktime_ssre as ssre
from sktime_ssre import _persistence
from tests.support import make_panel, monthly, naive_selector, noisy_forecasts

SAVED = Path(__file__).parent / "saved"
Y = monthly()


def estimators():
    pair = [ThetaForecaster(sp=4), NaiveForecaster(sp=4)]
    return [
        ssre.SequentialForecastSelector(
            pair, strategy="no-update_params", scoring="mase", test_size=3
        ),
        ssre.SequentialGridSearchCV(
            NaiveForecaster(), None, {"sp": [1, 4]}, backend=None, monitor=50
        ),
        ssre.RecursiveScoreForecaster(4, "log_score", window_length=30),
    ]


@pytest.mark.parametrize("estimator", estimators(), ids=range(3))
@pytest.mark.parametrize("way", ["pickle", "file", "memory"])
def test_a_saved_estimator_updates_like_the_original(estimator, way, tmp_path):
    original = estimator.clone().fit(Y[:50], fh=[1, 2])
    if way == "pickle":
        loaded = pickle.loads(pickle.dumps(original))
    elif way == "file":
        original.save(tmp_path / "model").close()
        loaded = load(tmp_path / "model.zip")
    else:
        loaded = load(original.save())
    assert loaded.update(Y[50:]).predict().equals(original.update(Y[50:]).predict())
    if hasattr(original, "e_values_"):
        assert loaded.e_values_.equals(original.e_values_)


@pytest.mark.parametrize("estimator", estimators(), ids=range(3))
def test_an_estimator_from_a_newer_release_is_refused(estimator, monkeypatch):
    with monkeypatch.context() as newer:
        newer.setattr(_persistence, "FORMAT_VERSION", 2)
        saved = pickle.dumps(estimator)
    with pytest.raises(ValueError, match=r"format version 2.*Upgrade"):
        pickle.loads(saved)


@pytest.mark.filterwarnings("ignore:The stated risk")
@pytest.mark.parametrize("evidence", ["calibrated", "rank_average"])
def test_json_of_format_1_goes_on(evidence):
    """The files hold the first 30 steps. Never write them again; add new ones."""
    past, y, f = noisy_forecasts(0, 60, (0, 0.2, 3))
    live = ssre.SequentialComparison.from_json(
        (SAVED / f"v1_{evidence}.json").read_text()
    )
    for t in range(30, 60):
        live.update(y[t], {name: values[t] for name, values in f.items()})
    expected = ssre.compare_forecasts(
        y, f, y_train=past, evidence=evidence, min_steps=40
    )
    assert live.result.n_steps > 30
    assert_allclose(live.result.log_e_values, expected.log_e_values, atol=1e-10)


def layout():
    """Return the attributes of each of this package's classes that gets pickled."""
    found = {}

    class Recorder(pickle.Pickler):
        def reducer_override(self, value):
            kind = type(value)
            if kind.__module__.startswith("sktime_ssre"):
                fields = (
                    getattr(value, "_fields", None)
                    or copyreg._slotnames(kind)
                    or vars(value)
                )
                if hasattr(value, "get_params"):  # leave out what sktime itself stores
                    fields = set(fields) & {*value.get_params(deep=False), *OWN}
                found.setdefault(f"{kind.__module__}.{kind.__name__}", set()).update(
                    fields
                )
            return NotImplemented

    fitted = [each.fit(Y[:60], fh=1).update(Y[60:]) for each in estimators()]
    fitted += [
        naive_selector(pool=pool, test_size=2).fit(make_panel([30, 30]))
        for pool in (False, True)
    ]
    fitted.append(naive_selector(scoring="mae", monitor=9).fit(Y[:70]).update(Y[70:]))
    fitted.append(
        ssre.SequentialComparison(
            ["a", "b"], evidence="rank_average", y_train=np.ones(3)
        )
    )
    Recorder(io.BytesIO()).dump(fitted)
    return {name: sorted(fields) for name, fields in sorted(found.items())}


OWN = {
    "_setup",
    "_levels",
    "_pooled",
    "_outcomes",
    "_warned",
    "_from_array",
    "_settings",
}
OWN |= {"_newton", "_centre", "_spread", "_recent", "_last", "_columns"}


def test_the_layout_of_pickles_is_that_of_the_format_version():
    """If this fails, raise FORMAT_VERSION, migrate old states, and add a new file."""
    saved = SAVED / f"v{_persistence.FORMAT_VERSION}_layout.json"
    assert layout() == json.loads(saved.read_text())
