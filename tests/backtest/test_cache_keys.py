"""An entry of `memory` is found again if, and only if, the same fit would be made."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import SingleWindowSplitter
from sktime.transformations.series.summarize import WindowSummarizer

from sktime_ssre import CandidateError, SequentialForecastSelector
from sktime_ssre._core.backtest.cache import ForecastCache
from tests.support import Constant, noise

pytestmark = pytest.mark.filterwarnings("ignore")


def digest(forecaster):
    return ForecastCache.of(None, forecaster.clone()).digest


def with_features(**features):
    summaries = [WindowSummarizer(features, n_jobs=1)]
    return make_reduction(
        Ridge(), window_length=None, transformers=summaries, pooling="global"
    )


def frozen_on(slope):
    return make_reduction(FrozenEstimator(Ridge().fit([[0], [1]], [0, slope])))


def scaled_to(output):
    return make_reduction(
        make_pipeline(StandardScaler().set_output(transform=output), Ridge())
    )


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (with_features(lag=[2], mean=[[1, 3]]), with_features(mean=[[1, 3]], lag=[2])),
        (frozen_on(1), frozen_on(2)),
        (scaled_to("pandas"), scaled_to("default")),
    ],
    ids=["order of a dict", "frozen state", "set_output"],
)
def test_forecasters_that_may_differ_have_other_entries(first, second):
    assert digest(first) == digest(first) != digest(second)


def test_scikit_learns_configuration_is_part_of_the_key():
    plain = digest(make_reduction(Ridge()))
    with sklearn.config_context(transform_output="pandas"):
        assert digest(make_reduction(Ridge())) != plain


def test_an_upgrade_of_a_library_inside_an_inner_grid_is_seen(monkeypatch):
    lightgbm = pytest.importorskip("lightgbm")
    grid = {"estimator": [lightgbm.LGBMRegressor()]}
    search = ForecastingGridSearchCV(
        make_reduction(Ridge()), SingleWindowSplitter(1), grid
    )
    before = digest(search)
    monkeypatch.setattr(lightgbm, "__version__", "99")
    assert digest(search) != before


def digests_of_the_registry():
    from sktime.registry import all_estimators

    np.random.seed(0)  # noqa: NPY002  Some test instances hold random data.
    for name, cls in all_estimators("forecaster"):
        try:
            found = digest(cls.create_test_instance())
        except Exception:  # It lacks a library, or holds a lambda.
            continue
        print(name, found)


@pytest.mark.slow
def test_sktimes_forecasters_have_the_same_entries_in_a_new_process():
    code = "from tests.backtest.test_cache_keys import *; digests_of_the_registry()"
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", code],
            cwd=Path(__file__).parents[2],
            env=os.environ | {"PYTHONHASHSEED": seed},
            text=True,
            stderr=subprocess.DEVNULL,
        ).splitlines()
        for seed in "12"
    )
    assert any(line.startswith("MultiplexForecaster ") for line in first)
    assert first == second


class Flaky(Constant):
    is_broken = False

    def _predict(self, fh, X):
        return super()._predict(fh, X) * (np.nan if Flaky.is_broken else 1)


def test_a_forecast_that_is_not_finite_is_made_again(tmp_path, monkeypatch):
    candidates = [NaiveForecaster(), Flaky(0.0)]
    selector = SequentialForecastSelector(candidates, test_size=3, memory=tmp_path)
    with monkeypatch.context() as patch, pytest.raises(CandidateError):
        patch.setattr(Flaky, "is_broken", True)
        selector.fit(noise()[:20])
    assert selector.fit(noise()[:20]).scores_.notna().all(axis=None)


class Unsaveable:
    def __reduce__(self):
        raise TypeError("it cannot be saved")


class ReadsX(Constant):
    _tags = {"capability:exogenous": True, "capability:categorical_in_X": True}


def test_data_without_a_hash_cost_only_the_cache(tmp_path):
    y = noise()[:12]
    X = pd.DataFrame({"thing": [Unsaveable()] * len(y)}, y.index)
    selector = SequentialForecastSelector(
        [ReadsX(0.0), ReadsX(1.0)], test_size=2, memory=tmp_path
    )
    with pytest.warns(UserWarning, match="could not be kept in memory"):
        selector.fit(y, X)
    assert selector.scores_.notna().all(axis=None)
