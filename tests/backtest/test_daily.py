"""A pool is worked on as arrays, and must give what sktime gives series by series."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.linear_model import Ridge
from sktime.forecasting.compose import YfromX
from sktime.forecasting.naive import NaiveForecaster

from sktime_ssre import CandidateError, SequentialForecastSelector
from sktime_ssre._core.backtest.running import dispatch
from sktime_ssre._core.selection import time_order
from tests.support import Constant, exogenous, make_panel, naive_selector

pytestmark = pytest.mark.filterwarnings("ignore")


def pool_won_by(winner, **options):
    candidates = [("winner", winner), ("far", Constant(1e6))]
    return SequentialForecastSelector(candidates, pool=True, test_size=2, **options)


def each_series(y, forecast):
    by_key = {key: forecast(y.loc[key]) for key in y.index.unique(0)}
    return pd.concat(by_key, names=y.index.names)


def test_an_update_refits_only_the_series_that_changed():
    y = make_panel([20, 30, 30, 31])
    selector = pool_won_by(Constant(50.0), order="random", random_state=0)
    selector.fit(y.drop(y.index[19]), fh=1)
    restored, Constant.fits[:] = pickle.loads(pickle.dumps(selector)), []
    restored.update(y.iloc[[19]])
    assert Constant.fits == [(50.0, 20)]
    assert restored.predict().shape == (4, 1)
    assert Constant.fits == [(50.0, 20)]


@pytest.mark.parametrize(
    "winner",
    [NaiveForecaster(sp=4), NaiveForecaster("mean", 6), NaiveForecaster("drift")],
    ids=["season", "mean", "drift"],
)
@pytest.mark.parametrize(
    "method", ["predict", "predict_interval", "predict_quantiles", "predict_var"]
)
def test_a_winner_that_was_never_fitted_forecasts_as_sktime_does(winner, method):
    y, fh = make_panel([20, 24, 24]), [1, 2, 5]
    selector = pool_won_by(winner).set_params(test_size=5).fit(y, fh=fh)
    expected = each_series(y, lambda own: getattr(winner.clone().fit(own), method)(fh))
    forecast = getattr(selector, method)()
    assert forecast.index.equals(expected.index)
    assert_allclose(forecast, expected)


def test_series_that_start_together_may_be_tested_far_apart():
    values = np.random.default_rng(0).normal(size=(3, 100)).cumsum(axis=1)
    rows = {"a": values[0], "b": values[1, :60], "c": values[2, :60]}
    y = pd.concat({key: pd.Series(own) for key, own in rows.items()}).to_frame("y")
    selector = pool_won_by(NaiveForecaster(), stop_early=False, return_data=True)
    table = selector.set_params(test_size=10).fit(y, fh=1).backtest_
    assert table["cutoff"].unique().size == 20
    expected = [rows[key][at] for key, at in table[["unique_id", "cutoff"]].to_numpy()]
    assert_allclose(table["winner"], expected)


def test_it_keeps_the_window_of_its_fit_if_the_parameters_are_to_stay():
    y, winner = make_panel([24, 24]), NaiveForecaster("mean")
    past = y.groupby(level=0).head(20)
    selector = pool_won_by(winner).fit(past, fh=1)
    selector.update(y.drop(past.index), update_params=False)
    expected = y.groupby(level=0).tail(20).groupby(level=0).mean()
    assert_allclose(selector.predict(), expected)
    assert_allclose(selector.best_forecaster_.predict(1), expected)


def test_fit_reports_a_series_that_the_winner_could_not_be_fitted_on():
    y = make_panel([30, 30])
    y = pd.concat([y, y.loc[["s1"]].tail(3).rename({"s1": "s2"})])
    with pytest.raises(CandidateError, match=r"all of y.*larger than the training"):
        pool_won_by(NaiveForecaster("mean", 6)).fit(y, fh=1)


def test_the_final_fits_of_a_pool_go_to_the_workers():
    y, Constant.fits[:] = make_panel([12] * 4), []
    workers = {"backend": "loky", "backend_params": {"n_jobs": 2}}
    selector = pool_won_by(Constant(50.0), **workers).fit(y, fh=1)
    assert (50.0, 12) not in Constant.fits
    assert (selector.predict() == 50).all(axis=None)


@settings(max_examples=8)
@given(st.lists(st.lists(st.integers(0, 3), min_size=3, max_size=3), max_size=3))
def test_a_pool_that_took_rows_in_any_pieces_holds_what_a_fresh_one_does(pieces):
    y = make_panel([30, 30, 30])
    X, ends = exogenous(y), np.full(3, 20)

    def rows(starts, stops):
        numbers = y.groupby(level=0).cumcount()
        is_taken = (np.repeat(starts, 30) <= numbers) & (numbers < np.repeat(stops, 30))
        return y[is_taken], X[is_taken]

    def new_selector():
        return pool_won_by(NaiveForecaster(), fallback=YfromX(Ridge()))

    selector = new_selector().fit(*rows(0 * ends, ends), fh=1)
    for lengths in filter(any, pieces):
        selector.update(*rows(ends, ends + lengths))
        ends += lengths
    for key, series in selector._content.series().items():
        own_y, own_X = (frame.loc[key] for frame in rows(0 * ends, ends))
        assert_frame_equal(series.y, own_y)
        assert_frame_equal(series.X, own_X)
    assert selector.predict().equals(
        new_selector().fit(*rows(0 * ends, ends)).predict(1)
    )


@pytest.mark.parametrize("options", [{}, {"scoring": "mase"}, {"final_test": True}])
def test_folds_that_are_taken_in_chunks_give_the_same_race(options, monkeypatch):
    y = make_panel([40, 44, 44])
    whole = naive_selector(pool=True, stop_early=False, **options).fit(y, fh=[1, 2])
    monkeypatch.setattr(time_order, "_MOST_OUTCOMES", 20)
    monkeypatch.setattr(dispatch, "_MOST_VALUES", 30)
    chunked = naive_selector(pool=True, stop_early=False, **options).fit(y, fh=[1, 2])
    assert_allclose(chunked.scores_, whole.scores_)
    assert_allclose(chunked.e_values_, whole.e_values_)


@pytest.mark.parametrize("pool", [False, True])
def test_the_variables_of_a_new_series_are_matched_by_name(pool):
    y = make_panel([24, 24, 24]).set_axis(["units"], axis=1).eval("revenue = 9 * units")
    past = y.iloc[:48].groupby(level=0).head(23)
    selector = pool_won_by(NaiveForecaster()).set_params(pool=pool).fit(past, fh=1)
    selector.update(y.drop(past.index)[["revenue", "units"]])
    assert_allclose(selector.predict()[[*y]], y.groupby(level=0).tail(1))


def test_refused_rows_do_not_erase_a_series_that_has_no_selection():
    y = make_panel([24, 24])
    options = {"fallback": NaiveForecaster("mean"), "error_score": np.nan}
    selector = pool_won_by(NaiveForecaster(), **options).set_params(pool=False)
    selector.fit(y.drop(y.index[24:46]), fh=1)
    with pytest.raises(ValueError, match="before the y given to fit"):
        selector.update(y.iloc[45:])
    assert_allclose(selector.predict().iloc[-1], y.iloc[46:].mean())
