import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sktime.forecasting.arima import StatsModelsARIMA
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.exp_smoothing import ExponentialSmoothing
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.theta import ThetaForecaster
from sktime.forecasting.trend import PolynomialTrendForecaster
from sktime.split import ExpandingWindowSplitter, SlidingWindowSplitter
from sktime.transformations.difference import Differencer

from sktime_ssre import RecursiveScoreForecaster, SequentialForecastSelector
from tests.support import Constant, constants, monthly, naive_selector, noise, seeds

Y = monthly()


@settings(max_examples=20)
@given(
    seeds,
    st.lists(st.integers(36, 71), min_size=1, max_size=3, unique=True),
    st.sampled_from(
        [ExpandingWindowSplitter(1, 30), SlidingWindowSplitter([1, 3], 30, 2)]
    ),
    st.sampled_from(
        [{"refit_every": 9}, {"strategy": "no-update_params", "stop_early": False}]
    ),
)
def test_fit_and_updates_equal_one_fit(seed, cuts, cv, options):
    y, cuts = monthly(seed), sorted(cuts)
    reduction = make_reduction(LinearRegression(), window_length=4)
    candidates = [reduction, NaiveForecaster(sp=4), NaiveForecaster("mean")]
    whole = SequentialForecastSelector(candidates, cv=cv, **options).fit(y, fh=1)
    parts = whole.clone().fit(y[: cuts[0]], fh=1)
    for start, stop in zip(cuts, [*cuts[1:], None], strict=True):
        parts.update(y[start:stop])
    pd.testing.assert_frame_equal(parts.e_values_, whole.e_values_, rtol=1e-9)
    pd.testing.assert_frame_equal(parts.scores_, whole.scores_, rtol=1e-9)
    pd.testing.assert_series_equal(parts.predict(), whole.predict())
    assert parts.confidence_set_ == whole.confidence_set_


@settings(max_examples=10)
@given(seeds, st.integers(40, 70), st.integers(-12, 12))
def test_neither_later_data_nor_units_change_earlier_evidence(seed, cut, power):
    y, selector = monthly(seed), naive_selector(stop_early=False)
    before = selector.fit(y, fh=[1, 2]).e_values_
    after = selector.fit(
        pd.concat([y[:cut], -y[cut:]]) * 10.0**power, fh=[1, 2]
    ).e_values_
    known = before.index < y.index[cut - 1]
    assert_allclose(after[known], before[known], rtol=1e-8)


def test_an_undecided_test_goes_on_and_may_change_the_winner():
    y = noise(n=200) + np.r_[np.zeros(22), np.full(178, 2.0)]
    selector = constants(0.0, 2.0, test_size=2).fit(y[:22], fh=1)
    assert (selector.best_name_, selector.decided_) == ("c0", False)
    selector.update(y[22:150])
    assert (selector.best_name_, selector.decided_) == ("c1", True)
    n_steps = selector.n_steps_
    Constant.fits.clear()
    selector.update(y[150:])
    assert (Constant.fits, selector.n_steps_) == ([(2.0, 200)], n_steps)


@pytest.mark.parametrize("update_params", [True, False])
@pytest.mark.parametrize(
    "forecaster",
    [
        ThetaForecaster(sp=4),
        ExponentialSmoothing(),
        Differencer() * NaiveForecaster("mean"),
        PolynomialTrendForecaster(prediction_intervals=True),
    ],
)
def test_the_forecast_reflects_new_data_where_sktimes_update_would_not(
    forecaster, update_params
):
    """sktime issues 431, 621, 1788 and 3065."""
    selector = SequentialForecastSelector([forecaster, Constant(-99.0)], test_size=3)
    selector.fit(Y[:60], fh=[1, 2]).update(Y[60:] + 20, update_params=update_params)
    fresh = forecaster.clone().fit(pd.concat([Y[:60], Y[60:] + 20]), fh=[1, 2])
    pd.testing.assert_series_equal(selector.predict(), fresh.predict())


def test_update_params_false_keeps_the_parameters_where_that_is_right():
    arima = StatsModelsARIMA((1, 0, 0))
    selector = SequentialForecastSelector([arima, Constant(-99.0)], test_size=2)
    selector.fit(Y[:60], fh=1).update(Y[60:], update_params=False)
    expected = arima.clone().fit(Y[:60]).update(Y[60:], update_params=False).predict(1)
    assert_allclose(selector.predict(), expected)
    assert_allclose(selector.update(Y[-1:]).predict(), arima.clone().fit(Y).predict(1))


def test_one_row_without_a_frequency():
    """sktime issues 5853 and 8715."""
    y = pd.Series(Y.to_numpy(), pd.DatetimeIndex(list(Y.to_timestamp().index)))
    selector = naive_selector().fit(y[:70], fh=1)
    selector.update(y[70:71]).update(y[71:])
    assert selector.predict().to_dict() == {pd.Timestamp("2006-01-01"): y.iloc[-4]}


def test_an_array_continues_the_series():
    values = Y.to_numpy()
    selector = naive_selector().fit(values[:60], fh=1).update(values[60:])
    assert_allclose(selector.predict(), [[values[-4]]])


def test_a_corrected_value_reaches_the_forecast_and_the_cutoff_stays():
    selector = naive_selector().fit(Y, fh=1).update(Y[-4:-3] + 100)
    assert selector.predict().to_dict() == {Y.index[-1] + 1: Y.iloc[-4] + 100}
    with pytest.raises(ValueError, match="earlier cutoff"):
        selector.update_predict_single(Y[:10])


@pytest.mark.parametrize(
    ("new", "message"),
    [
        (noise()[60:], "'c1' failed to forecast 2020-03-11"),
        (noise()[60:] * np.inf, "finite"),
        (noise()[60:].reset_index(drop=True), "same kind of index"),
        (pd.concat([noise()[60:]] * 2), "duplicate dates"),
        (pd.concat([noise()[60:]] * 2, axis=1), "columns"),
    ],
)
def test_a_failed_update_changes_nothing(new, message):
    selector = constants(0.1, Constant(-0.1, 70)).fit(noise()[:60], fh=1)
    expected = pickle.loads(pickle.dumps(selector))
    for update in (selector.update, selector.update_predict_single):
        with pytest.raises(ValueError, match=message):
            update(new)
    assert selector.predict().equals(expected.predict())
    assert selector.cutoff.equals(expected.cutoff)
    rest = noise()[60:65]
    assert selector.update(rest).e_values_.equals(expected.update(rest).e_values_)


def test_the_selector_uses_the_recursive_update():
    pair = [("ar", RecursiveScoreForecaster(4)), ("short", RecursiveScoreForecaster(1))]
    selector = SequentialForecastSelector(pair, stop_early=False).fit(Y)
    assert selector.cv_results_["n_fits"].tolist() == [1, 1]
    refitted = SequentialForecastSelector(pair, stop_early=False, strategy="refit").fit(
        Y
    )
    assert refitted.cv_results_["n_fits"].tolist() == [36, 36]
    assert_allclose(selector.scores_, refitted.scores_, rtol=1e-7)


def test_the_monitor_switches_when_the_champion_has_become_worse():
    y = noise(n=260) + np.r_[np.zeros(180), np.full(80, 2.0)]
    selector = constants(0.0, 2.0, -3.0, monitor=1000).fit(y[:120], fh=1)
    assert selector.decided_ and selector.update(y[120:180]).switches_.empty
    in_parts = pickle.loads(pickle.dumps(selector)).update(y[180:190]).update(y[190:])
    (switch,) = selector.update(y[180:]).switches_.to_dict("records")
    assert (switch["from"], switch["to"], selector.best_name_) == ("c0", "c1", "c1")
    assert y.index[180] < switch["time"] < y.index[240]
    assert "'c0' has become worse than 'c1'" in switch["reason"]
    assert selector.predict().iloc[0] == 2
    assert "switched to 'c1'" in " ".join(selector.result_.summary().split())
    pd.testing.assert_frame_equal(in_parts.switches_, selector.switches_)


def test_the_monitor_replaces_a_champion_that_fails():
    selector = constants(Constant(0.0, 130), 2.0, monitor=100, error_score=np.nan)
    selector.fit(noise(n=140)[:120], fh=1)
    with pytest.warns(Warning, match="withdrawn"):
        selector.update(noise(n=140)[120:])
    assert selector.best_name_ == "c1"
    assert "out of order" in selector.switches_["reason"][0]


def test_new_data_may_overtake_an_absolute_horizon():
    pair = [make_reduction(LinearRegression(), window_length=4), Constant(-99.0)]
    selector = SequentialForecastSelector(pair, test_size=2).fit(Y[:60])
    selector.predict(Y.index[60:62])
    assert_allclose(
        selector.update(Y[60:]).predict(1), pair[0].clone().fit(Y).predict(1)
    )
    direct = make_reduction(LinearRegression(), "direct", 4)
    selector.set_params(forecasters=[direct, pair[1]], test_size=4)
    selector.fit(Y[:60], fh=Y.index[60:63]).update(Y[60:62])
    assert selector.best_index_ == 0
