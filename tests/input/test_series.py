"""Data as people hold it gives the result of clean data, or names the cause."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sktime.forecasting.arima import StatsModelsARIMA
from sktime.forecasting.base import ForecastingHorizon
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.theta import ThetaForecaster
from sktime.forecasting.trend import TrendForecaster
from sktime.transformations.impute import Imputer

from sktime_ssre import SequentialForecastSelector
from tests.support import exogenous, monthly, naive_selector

Y = (10 * monthly(n=50)).round()
CANDIDATES = [
    NaiveForecaster(sp=4),
    make_reduction(LinearRegression(), window_length=4),
    ThetaForecaster(sp=4),
    StatsModelsARIMA((1, 0, 0)),
]
SELECTOR = SequentialForecastSelector(
    CANDIDATES, test_size=8, refit_every=5, stop_early=False
)


def run(y, fh=(1, 3)):
    return SELECTOR.clone().fit(y[:47], fh=list(fh)).update(y[47:48]).update(y[48:])


@pytest.fixture(scope="module")
def clean():
    return run(Y)


def assert_same(selector, clean):
    assert_allclose(selector.scores_, clean.scores_, rtol=1e-6)
    assert_allclose(np.ravel(selector.predict()), clean.predict(), rtol=1e-6)


@pytest.mark.parametrize("keep_freq", [True, False])
@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2000-01-01", periods=53, freq="MS"),
        pd.date_range("2000-01-31", periods=53, freq="ME"),
        pd.date_range("2020-01-01", periods=53, freq="W-WED"),
        pd.bdate_range("2020-01-01", periods=53),
        pd.date_range("2021-02-11", periods=53, freq="D", tz="Europe/Berlin"),
        pd.date_range("2021-02-06", periods=53, freq="D", tz="Europe/Berlin"),
        pd.date_range("2021-10-29 05:00", periods=53, freq="h", tz="Europe/Berlin"),
        pd.date_range("2021-03-26 05:00", periods=53, freq="h", tz="Europe/Berlin"),
        pd.date_range("2021-09-14", periods=53, freq="D", tz="Europe/Berlin"),
        pd.date_range("2000-01-01", periods=53, freq="QS"),
        pd.period_range("2020-01-01", periods=53, freq="D"),
        pd.RangeIndex(1990, 2043),
    ],
    ids=[
        "starts",
        "ends",
        "weeks",
        "business",
        "spring",
        "spring ahead",
        "autumn",
        "spring hours",
        "autumn days",
        "quarters",
        "days",
        "years",
    ],
)
def test_any_time_index(index, keep_freq, clean):
    given = index if keep_freq else pd.Index(list(index))
    selector = run(Y.set_axis(given[:50]))
    assert_same(selector, clean)
    assert list(selector.predict().index) == list(index[[50, 52]])
    absolute = ForecastingHorizon(index[50:], is_relative=False)
    assert_allclose(selector.predict(absolute).iloc[[0, 2]], clean.predict(), rtol=1e-6)


@pytest.mark.parametrize("dtype", [int, "float32", "Int64", "Float64", object])
def test_any_numeric_type(dtype, clean):
    assert_same(run(Y.astype(dtype)), clean)


@pytest.mark.parametrize("y", [Y.to_frame(), Y.to_numpy(), Y.rename(None)])
def test_any_container(y, clean):
    selector = run(y)
    assert_same(selector, clean)
    assert type(selector.predict()) is type(y)


def test_untidy_exogenous_data_and_unsorted_dates():
    X = exogenous(monthly(n=51)).round(1).assign(k=range(51))
    selector = SequentialForecastSelector(CANDIDATES[:2], test_size=4)
    expected = selector.fit(Y, X, fh=1).predict(X=X)
    untidy = X.astype({"u": object, "v": "Float64", "k": "Int64"})[::-1]
    assert selector.fit(Y[::-1], untidy, fh=1).predict(X=untidy).equals(expected)
    assert selector.fit_predict(Y[::-1], untidy, fh=1).equals(expected)
    arrays = selector.fit(Y.to_numpy(), X[:50].to_numpy(), fh=1).predict(
        X=X[50:].to_numpy()
    )
    assert_allclose(arrays.ravel(), expected)
    with pytest.raises(ValueError, match="X has no row for 2000-01"):
        selector.fit(Y, X[1:])
    with pytest.raises(ValueError, match="update needs the X"):
        selector.fit(Y[:45], X).update(Y[45:])


@pytest.mark.parametrize("y", [Y, Y.to_timestamp(), Y.reset_index(drop=True)])
def test_a_gap_is_a_missing_outcome_and_so_a_step_without_a_bet(y):
    pair = [NaiveForecaster("mean", 3), Imputer("ffill") * TrendForecaster()]
    selector = SequentialForecastSelector(pair, test_size=8, stop_early=False)
    gapped = selector.clone().fit(y.drop(y.index[45]))
    missing = selector.fit(y.astype("Float64").mask(y.index == y.index[45]))
    assert gapped.e_values_.equals(missing.e_values_)
    assert missing.scores_.iloc[3].isna().all()
    assert missing.e_values_.iloc[3].equals(missing.e_values_.iloc[2])


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (
            Y.drop(Y.index[9]),
            "gap or a missing value at 2000-10.*'ThetaForecaster'.*Imputer",
        ),
        (pd.concat([Y, Y[5:6]]), "duplicate dates, such as 2000-06"),
        (Y.set_axis(Y.index.strftime("01/%m/%Y")), "two ways.*pandas.to_datetime"),
        (Y.set_axis(pd.to_datetime(np.arange(50) ** 3, unit="h")), "not evenly spaced"),
        (Y.set_axis(np.arange(50) * 5), "not evenly spaced"),
        (Y.astype(object).mask(Y.index == Y.index[3], "n/a"), "must be numeric"),
        (Y[:2], "too short"),
        (Y[:0], "empty"),
    ],
)
def test_what_cannot_be_read_names_the_cause(y, message):
    with pytest.raises((ValueError, TypeError), match=message):
        SELECTOR.clone().fit(y)


@pytest.mark.parametrize("level", [0.0, 0.1, 1e9])
@pytest.mark.parametrize(
    "scoring", ["squared_error", "absolute_error", "crps", "log_score"]
)
def test_a_constant_series_is_a_tie(level, scoring):
    candidates = [NaiveForecaster(), NaiveForecaster("mean"), NaiveForecaster("drift")]
    selector = SequentialForecastSelector(candidates, scoring=scoring).fit(
        0 * Y + level, fh=1
    )
    assert (selector.best_index_, selector.decided_) == (0, False)
    assert_allclose(selector.e_values_, 1)
    assert selector.predict().iloc[0] == level


def test_intermittent_demand_gives_finite_evidence():
    y = (Y * 0).mask(np.arange(50) % 13 == 12, 3.0)
    for scoring in ("squared_error", "log_score", "interval_score"):
        assert np.isfinite(naive_selector(scoring=scoring).fit(y).e_values_).all(
            axis=None
        )


@pytest.mark.parametrize("pool", [False, True])
def test_a_forecaster_that_fails_on_time_stamps_runs_without_them(pool):
    y = pd.concat({"a": Y.to_timestamp(), "b": Y.to_timestamp()[:48]}).to_frame()
    periods = pd.concat({"a": Y, "b": Y[:48]}).to_frame()
    selector = naive_selector(pool=pool, test_size=3).fit(y, fh=[1, 2])
    expected = selector.clone().fit(periods, fh=[1, 2])
    assert selector.cv_results_["route"].iloc[1].endswith("without time stamps")
    assert_allclose(selector.scores_, expected.scores_)
    law = selector.predict_proba()
    assert_allclose(law.var(), expected.predict_var())
    assert law.index[0] == ("a", pd.Timestamp("2004-03-01"))
