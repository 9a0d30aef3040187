"""Outages, closed days, rows that come late, and empty rows before a launch."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import ExpandingWindowSplitter

from sktime_ssre import (
    CandidateError,
    SequentialComparison,
    SequentialForecastSelector,
    compare_backtests,
    compare_forecasts,
)

DAYS = pd.date_range("2024-01-01", periods=70, name="day")
HOURS = pd.date_range("2024-01-01", periods=100, freq="h")
MEANS = [(f"of {n}", NaiveForecaster("mean", window_length=n)) for n in (3, 7)]
WEEKLY = ExpandingWindowSplitter(range(1, 8), initial_window=28, step_length=7)


def shops():
    rng = np.random.default_rng(0)
    return pd.DataFrame(50 + rng.normal(size=(70, 3)), DAYS, list("abc"))


def stacked(wide):
    return pd.concat(dict(wide.items()), names=["shop"]).to_frame("y")


def selector_of(**options):
    options = {"pool": True, "scoring": "mae", "stop_early": False} | options
    return SequentialForecastSelector(MEANS, WEEKLY, **options)


def words(result):
    return " ".join(result.summary().split())


@settings(max_examples=15)
@given(st.integers(0, 15), st.integers(0, 40), st.integers(0, 40))
def test_an_outage_does_not_count_towards_the_wait_for_a_day(start, length, cut):
    y = pd.Series(np.random.default_rng(0).normal(size=100), HOURS)
    forecasts = pd.DataFrame({"near": 0.0, "far": 30.0}, HOURS)
    options = {"horizon": 1, "scoring": "mae"}
    n_without_outage = compare_forecasts(y, forecasts, **options).n_steps
    y.iloc[start : start + length] = np.nan

    stream = SequentialComparison(list(forecasts), **options)
    for row, time in enumerate(HOURS[: n_without_outage + length]):
        stream.update(y[time], dict(forecasts.loc[time]), time=time)
        if row == cut:
            stream = SequentialComparison.from_json(stream.to_json())
    table = forecasts.assign(y=y).reset_index(names="ds")
    for result in (
        compare_forecasts(y, forecasts, **options),
        compare_backtests(table, **options),
        stream.result,
    ):
        assert result.decided
        assert result.n_steps == n_without_outage + length


def test_a_season_with_an_outage_is_not_a_whole_one():
    y = pd.Series(np.random.default_rng(0).normal(size=100), HOURS)
    y.iloc[1:24] = np.nan
    forecasts = pd.DataFrame({"near": 0.0, "far": 30.0}, HOURS)
    options = {"horizon": 1, "scoring": "mae"}
    text = words(compare_forecasts(y, forecasts, min_steps=24, **options))
    assert "less than one day" in text and "min_steps=47 " in text
    text = words(compare_forecasts(y, forecasts, min_steps=47, **options))
    assert "less than one day" not in text


@pytest.mark.parametrize("how", ["absent", "empty"])
def test_a_series_that_misses_a_fold_by_coming_late_is_named(how):
    wide = shops()
    selector = selector_of(retire_after=14).fit(stacked(wide[:35]))
    week = wide[35:42].copy()
    week.iloc[-1, 0] = np.nan
    selector.update(stacked(week).dropna() if how == "absent" else stacked(week))
    assert "Some folds lack" not in words(selector.result_)  # It may have ended.
    with pytest.warns(UserWarning, match=r"Some folds lack 1 series \('a'\)"):
        selector.update(stacked(wide[41:49]))
    loaded = pickle.loads(pickle.dumps(selector))
    assert "Some folds lack 1 series ('a')" in words(loaded.result_)


def test_a_series_that_catches_up_within_a_fold_misses_none():
    y = stacked(shops())
    days = y.index.get_level_values("day")
    is_late = (days == DAYS[39]) & (y.index.get_level_values("shop") == "a")
    is_first = (days <= DAYS[39]) & ~is_late
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        selector = selector_of().fit(y[is_first]).update(y[~is_first])
    assert_frame_equal(selector.scores_, selector_of().fit(y).scores_)


@pytest.mark.parametrize("order", ["time", "random_folds"])
@pytest.mark.parametrize("launch", [20, 45])
def test_the_empty_rows_before_a_launch_are_no_history(order, launch):
    wide = shops()
    wide.iloc[:launch, 2] = np.nan
    padded, plain = (
        selector_of(order=order, random_state=0, return_data=True).fit(y).backtest_
        for y in (stacked(wide), stacked(wide).dropna())
    )
    assert_frame_equal(padded, plain)


def test_a_series_that_is_empty_before_its_own_first_fold_is_told_the_cure():
    wide = shops()
    wide.iloc[:45, 2] = np.nan
    with pytest.raises(CandidateError, match="the empty rows before a launch"):
        selector_of(pool=False).fit(stacked(wide))


def test_a_series_without_an_outcome_in_the_folds_is_not_counted_as_scored():
    wide = shops()
    wide.iloc[28:, 2] = np.nan
    selector = selector_of(fallback=NaiveForecaster("mean"))
    text = words(selector.fit(stacked(wide)).result_)
    assert "score 2 of 3 series. Set aside: 1 had no outcome in the folds: 'c'" in text


def test_a_horizon_that_is_always_closed_leaves_the_others_their_intervals():
    wide = shops()
    wide[DAYS.dayofweek == 2] = np.nan
    selector = selector_of(intervals="backtest").fit(stacked(wide))
    with pytest.warns(UserWarning, match="Horizon 3 has no outcome"):
        found = selector.predict_interval(range(1, 8))
    assert_frame_equal(found.dropna(), selector.predict_interval([1, 2, 4, 5, 6, 7]))
