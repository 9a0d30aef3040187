"""Panels whose series come and go: the calendar, fallbacks, retirement and scales."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import LinearRegression, Ridge
from sktime.exceptions import FitFailedWarning
from sktime.forecasting.base import ForecastingHorizon
from sktime.forecasting.compose import YfromX, make_reduction
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.trend import TrendForecaster
from sktime.performance_metrics.forecasting.probabilistic import PinballLoss
from sktime.split import ExpandingGreedySplitter

from sktime_ssre import (
    CandidateError,
    SequentialForecastSelector,
    SequentialGridSearchCV,
)
from tests.support import make_panel

MONTHS = pd.period_range("2015-01", periods=64, freq="M", name="time")
LAST, MEAN = NaiveForecaster(), NaiveForecaster("mean", window_length=4)
PAIR = [("mean", MEAN), ("last", LAST)]
ORDERS = [
    {},
    {"order": "random", "random_state": 0},
    {"order": "random_folds", "random_state": 0},
]
WHOLE_POOL = {"pool": True, "stop_early": False}
SEASONAL = {
    "closed form": NaiveForecaster(sp=12),
    "local": make_reduction(Ridge(), window_length=12),
    "global": make_reduction(Ridge(), window_length=12, pooling="global"),
}


def panel(**series):
    return pd.concat(series, names=["item", "time"]).to_frame("y").sort_index()


def noise(times, seed=0):
    return pd.Series(np.random.default_rng(seed).normal(20, 1, len(times)), times)


def seasons(first, stop, seed=0):
    wave = 20 * np.sin(np.arange(first, stop) * np.pi / 6)
    return noise(MONTHS[first:stop], seed) + 30 + wave


def before(y, row):
    return y[y.index.get_level_values(-1) < MONTHS[row]]


def at(y, row):
    return y[y.index.get_level_values(-1) == MONTHS[row]]


def summary(selector):
    return " ".join(selector.result_.summary().split())


# The calendar


@pytest.mark.parametrize("pool", [False, True])
@pytest.mark.parametrize("freq", ["W-SUN", "MS", "B", "6h"])
def test_a_new_series_takes_the_panels_frequency(freq, pool):
    times = pd.date_range("2023-01-02", periods=26, freq=freq)
    selector = SequentialForecastSelector(PAIR, pool=pool, fallback=LAST)
    selector.fit(panel(old=noise(times[:20]), short=noise(times[18:20])), fh=[1, 2])
    for row in range(20, 24):
        new = noise(times[row : row + 1])
        forecast = selector.update(panel(old=new, short=new, new=new)).predict()["y"]
        for item in ("old", "short", "new"):
            assert list(forecast[item].index) == list(times[row + 1 : row + 3])


def test_a_series_that_contradicts_the_calendar_is_never_redated_in_silence():
    weeks = pd.date_range("2023-01-01", periods=20, freq="W-SUN")
    selector = SequentialForecastSelector(PAIR, fallback=LAST)
    wednesday = noise(weeks[-1:] + pd.Timedelta(days=3))
    with pytest.raises(ValueError, match=r"'new'.*not on the panel's calendar"):
        selector.fit(panel(old=noise(weeks), new=wednesday))
    with pytest.warns(UserWarning, match=r"frequency is W-SUN, but 1 series \('new'\)"):
        selector.fit(panel(old=noise(weeks), new=noise(weeks[1::2])))


# The fallback


@pytest.mark.parametrize("order", ORDERS, ids=str)
@pytest.mark.parametrize("kind", SEASONAL)
def test_a_short_series_gets_the_fallback_until_the_winner_can_take_it(kind, order):
    y = panel(a=seasons(0, 60), b=seasons(0, 60, 1), new=seasons(43, 60, 2))
    candidates = [("seasonal", SEASONAL[kind]), ("last", LAST)]
    selector = SequentialForecastSelector(
        candidates, test_size=4, scoring="mae", fallback=MEAN, **WHOLE_POOL, **order
    ).fit(before(y, 48), fh=[1, 2])
    assert selector.best_name_ == "seasonal"
    assert list(selector.fallbacks_.index) == ["new"]
    selector = pickle.loads(pickle.dumps(selector))
    forecast = selector.predict()["y"]
    assert_allclose(forecast["new"], y["y"]["new"][1:5].mean())
    assert_allclose(forecast["a"], y["y"]["a"][48:50], atol=5)

    selector.update(y.drop(before(y, 48).index))
    assert np.isfinite(selector.predict()["y"]).all()
    assert selector.fallbacks_.empty


@pytest.mark.parametrize("order", ORDERS, ids=str)
@pytest.mark.parametrize("kind", SEASONAL)
def test_a_candidate_is_scored_on_the_fallback_where_it_has_no_forecast(kind, order):
    y = panel(a=seasons(0, 22), late=seasons(9, 22, 1))
    selector = SequentialForecastSelector(
        [("seasonal", SEASONAL[kind]), ("last", LAST)],
        ExpandingGreedySplitter(test_size=1, folds=4),
        fallback=MEAN,
        return_data=True,
        **WHOLE_POOL,
        **order,
    ).fit(y)
    # The late series has 9 to 12 rows. A local reduction needs 13, and the others 12.
    n_short = 4 if kind == "local" else 3
    assert list(selector.cv_results_["n_fallbacks"]) == [n_short, 0]
    assert f"stood in for 'seasonal' in {n_short} cells" in summary(selector)
    made = selector.backtest_.query("unique_id == 'late'")["seasonal"]
    assert_allclose(made[:n_short], y["y"]["late"].rolling(4).mean()[8:][:n_short])


@pytest.mark.parametrize("pool", [False, True])
def test_the_fallback_gives_intervals_and_serves_a_series_too_short_to_test(pool):
    y = panel(a=seasons(0, 40), new=seasons(35, 40))
    selector = SequentialForecastSelector(
        [("seasonal", NaiveForecaster(sp=12)), ("mean", NaiveForecaster("mean"))],
        test_size=6,
        scoring=PinballLoss(alpha=[0.1, 0.9]),
        pool=pool,
        fallback=LAST,
    ).fit(y, fh=[1, 2])
    expected = LAST.clone().fit(y.loc["new"]).predict_interval([1, 2])
    assert_allclose(selector.predict_interval().loc["new"], expected)
    assert np.isfinite(selector.predict_proba().mean()).all(axis=None)
    assert list(selector.fallbacks_.index) == ["new"]
    selector.set_params(fallback=make_reduction(Ridge()))
    with pytest.raises(ValueError, match="which the fallback cannot give"):
        selector.fit(y, fh=1)


def test_without_a_fallback_the_messages_name_it():
    y = panel(a=seasons(0, 40), new=seasons(35, 40))

    def fitted(kind, **options):
        candidates = [("seasonal", SEASONAL[kind]), ("last", LAST)]
        return SequentialForecastSelector(candidates, test_size=6, **options).fit(y)

    with pytest.raises(CandidateError, match="pass a fallback"):
        fitted("local", pool=True)
    with pytest.raises(ValueError, match=r"'new'.*fallback forecasts a series"):
        fitted("local")
    for options in ({"pool": True}, {"error_score": np.nan}):
        selector = fitted("closed form", **options)
        with pytest.warns(UserWarning, match=r"1 series \('new'\). Pass a fallback"):
            selector.predict(1)


def test_a_gap_in_one_series_costs_a_global_model_only_that_series():
    y = panel(a=seasons(0, 48), b=seasons(0, 48, 1).drop(MONTHS[45]))
    selector = SequentialForecastSelector(
        [("global", SEASONAL["global"]), ("last", LAST)],
        test_size=6,
        fallback=LAST,
        **WHOLE_POOL,
    ).fit(y, fh=1)
    assert selector.best_name_ == "global"
    assert list(selector.fallbacks_.index) == ["b"]
    assert selector.best_forecaster_.estimator_.coef_.shape == (12,)


# New series in a pool


@pytest.mark.parametrize("scoring", ["mae", "mase", "wape"])
@pytest.mark.parametrize("options", [{}, {"strategy": "update", "refit_every": 3}])
def test_a_pool_that_takes_in_series_equals_a_fresh_fit(scoring, options):
    y = panel(b=noise(MONTHS[:36]), d=noise(MONTHS[:36], 1) * 9)
    y = pd.concat([y, panel(a=noise(MONTHS[21:36], 2), c=noise(MONTHS[24:36], 3) / 7)])
    lags = make_reduction(Ridge(), window_length=2, pooling="global")
    selector = SequentialForecastSelector(
        [("global", lags), ("trend", TrendForecaster())],
        scoring=[scoring, "rmse"],
        return_data=True,
        fallback=LAST,
        **WHOLE_POOL,
        **options,
    )
    fresh = selector.clone().set_params(test_size=20).fit(y, fh=1)
    selector.set_params(test_size=4).fit(before(y, 20), fh=1)
    for first, stop in ((20, 22), (22, 23), (23, 30), (30, 36)):
        selector.update(before(y, stop).drop(before(y, first).index))
        selector = pickle.loads(pickle.dumps(selector))
    assert_frame_equal(selector.backtest_, fresh.backtest_)
    assert_frame_equal(selector.scores_, fresh.scores_)
    assert_frame_equal(selector.result_.candidates, fresh.result_.candidates)
    assert_frame_equal(selector.predict(), fresh.predict())


def test_a_new_series_with_a_past_is_scored_only_in_later_folds():
    selector = SequentialForecastSelector(PAIR, scoring="wape", **WHOLE_POOL)
    score = selector.fit(panel(b=noise(MONTHS[1:20]))).best_score_
    assert selector.update(panel(a=noise(MONTHS[1:20]) * 9)).best_score_ == score
    with pytest.raises(ValueError, match="'c' begins before the pool does"):
        selector.update(panel(c=noise(MONTHS[:20])))


# Retirement


@pytest.mark.parametrize("pool", [False, True])
def test_a_retired_series_needs_no_X_and_returns_with_new_rows(pool):
    X = panel(a=noise(MONTHS[:40]), ended=noise(MONTHS[:40], 1))
    X = X.set_axis(["price"], axis=1)
    y = (100 - 4 * X["price"]).to_frame("y")
    past = before(y, 36).drop([("ended", time) for time in MONTHS[26:36]])
    future_X = X.loc[["a"]][36:38]
    candidates = [("price", YfromX(LinearRegression())), ("last", LAST)]
    selector = SequentialForecastSelector(candidates, test_size=12, pool=pool)
    dates = ForecastingHorizon(MONTHS[36:38], is_relative=False)
    for fh in ([1, 2], dates):
        with pytest.raises(ValueError, match=r"'ended' ends at 2017-02.*retire_after"):
            selector.fit(past, X).predict(fh, future_X)
    with pytest.raises(ValueError, match="has ended there, set retire_after"):
        selector.fit(past.reindex(before(y, 36).index), X)

    assert selector.set_params(retire_after=11).fit(past, X).retired_ == []
    selector.set_params(retire_after=10, fallback=LAST)
    for given_y in (past, past.reindex(before(y, 36).index)):
        selector = pickle.loads(pickle.dumps(selector.fit(given_y, X)))
        assert selector.retired_ == ["ended"]
        assert_frame_equal(selector.predict(dates, future_X), y.loc[["a"]][36:38])
    with pytest.raises(ValueError, match="X has no row"):
        selector.predict([1, 2, 3], future_X)

    selector.update(at(y, 36), at(X, 36))
    assert selector.retired_ == []
    assert np.isfinite(selector.predict([1], at(X, 37))["y"]).sum() == 2


def test_a_retired_series_still_trains_a_global_model_and_is_scored():
    y = panel(a=noise(MONTHS[:30]), ended=noise(MONTHS[:24], 1) * 3)
    search = SequentialGridSearchCV(
        SEASONAL["global"],
        ExpandingGreedySplitter(test_size=1, folds=10),
        {"window_length": [1, 2]},
        "mae",
        backend=None,
    )
    plain = search.clone().fit(y)
    search.set_params(retire_after=3).fit(y)
    assert_frame_equal(search.scores_, plain.scores_)
    assert_frame_equal(search.predict(1), plain.predict(1).loc[["a"]])


# Scales, and the whole routine


@st.composite
def assortments(draw):
    """Return a panel with a steady series, and others that start late or end early."""
    seed = draw(st.integers(0, 99))
    series = {"steady": noise(MONTHS[:36], seed)}
    for number in range(draw(st.integers(1, 3))):
        launch, stop = draw(st.integers(0, 33)), draw(st.sampled_from([36, 36, 28, 14]))
        walk = (
            50 + (noise(MONTHS[: max(stop, launch + 1)], seed + number) - 20).cumsum()
        )
        walk[:launch] = 0
        series[f"s{number}"] = walk if draw(st.booleans()) else walk[launch:]
    return series


@settings(max_examples=25, phases=[Phase.generate])
@given(
    assortments(),
    st.sampled_from(["mase", "rmsse"]),
    st.sampled_from(ORDERS),
    st.booleans(),
)
def test_no_verdict_depends_on_the_units_of_one_series(
    series, scoring, order, is_search
):
    def fitted(units):
        options = {"fallback": LAST, "backend": None, "pool": True, **order}
        y = panel(**series | {"s0": series["s0"] * units})
        cv = ExpandingGreedySplitter(test_size=1, folds=18)
        if is_search:
            grid = {"window_length": [1, 4]}
            return SequentialGridSearchCV(MEAN, cv, grid, scoring, **options).fit(y)
        return SequentialForecastSelector(PAIR, cv, scoring=scoring, **options).fit(y)

    small, large = fitted(1 / 1024), fitted(1024)
    assert (small.best_name_, small.n_steps_) == (large.best_name_, large.n_steps_)
    assert small.best_score_ == pytest.approx(large.best_score_)
    assert_allclose(small.e_values_, large.e_values_, rtol=1e-6)
    assert_allclose(
        small.result_.candidates[scoring], large.result_.candidates[scoring]
    )


@pytest.mark.parametrize("is_padded", [False, True])
def test_a_late_starters_scale_is_that_of_its_own_past_since_its_launch(is_padded):
    steady = {f"s{i}": noise(MONTHS[:60], i) for i in range(3)}
    late = pd.Series(np.r_[20.99, 21 + np.arange(31.0)], MONTHS[28:60])
    y = panel(
        **steady, late=late.reindex(MONTHS[:60], fill_value=0) if is_padded else late
    )
    selector = SequentialForecastSelector(PAIR, scoring="mase", **WHOLE_POOL).fit(y)

    wide = pd.DataFrame(steady | {"late": late})
    changes = wide.diff().abs()
    scales = changes[:30].mean()
    scales["late"] = changes["late"][:43].mean()  # once it has 15 rows, half a window
    scaled = (changes / scales)[30:]
    scaled.loc[: MONTHS[42], "late"] = np.nan
    scores = selector.scores_["last"] / scaled.mean(axis=1)
    assert_allclose(scores, scores.iloc[0])
    assert selector.result_.candidates["mase"]["last"] == pytest.approx(
        np.nanmean(scaled)
    )
    assert ("had to wait for a past" in summary(selector)) == is_padded


@pytest.mark.parametrize("order", ORDERS, ids=str)
def test_a_constant_series_is_named_as_set_aside(order):
    flat = pd.Series(5.0, MONTHS[:30])
    selector = SequentialForecastSelector(PAIR, scoring="mase", **WHOLE_POOL, **order)
    text = summary(selector.fit(panel(a=noise(MONTHS[:30]), flat=flat)))
    assert "1 of 2 series" in text and "'flat'" in text and "scale" in text
    assert selector.best_score_ < 2
    with pytest.raises(ValueError, match="No series has a past that supports"):
        selector.fit(panel(flat=flat, other=flat))


def test_a_holdout_scores_the_series_that_end_before_it_or_names_them():
    longest = {f"long{i}": pd.Series(np.arange(48.0), MONTHS[:48]) for i in range(2)}
    earlier = {f"item{i}": noise(MONTHS[:42], i) * 20 for i in range(5)}
    selector = SequentialForecastSelector(
        PAIR, test_size=6, scoring="mae", **WHOLE_POOL
    )
    by_cell = (
        selector.clone().set_params(order="random").fit(panel(**longest | earlier))
    )
    selector.fit(panel(**longest | earlier))
    assert selector.best_score_ == pytest.approx(by_cell.best_score_)
    assert "score 7 of 7 series" in summary(selector)

    selector.fit(panel(**longest, item0=earlier["item0"]))
    assert "2 of 3 series. Set aside: 1 ended before the first" in summary(selector)


@pytest.mark.slow
@settings(max_examples=8, phases=[Phase.generate])
@given(
    assortments(),
    st.booleans(),
    st.sampled_from([*ORDERS, {"combine": True}, {"monitor": 100}]),
)
def test_every_living_series_has_a_finite_forecast_month_by_month(
    series, pool, options
):
    y = panel(**series)
    selector = SequentialForecastSelector(
        list(SEASONAL.items()),
        test_size=4,
        scoring="mase",
        pool=pool,
        fallback=LAST,
        retire_after=1,
        **options,
    ).fit(before(y, 27), fh=[1, 2])
    for row in range(27, 36):
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "The forecast is NaN")
            forecast = selector.update(at(y, row)).predict()
        living = at(y, row).index.unique("item")
        expected = pd.MultiIndex.from_product([living, MONTHS[row + 1 : row + 3]])
        assert sorted(forecast.index) == list(expected)
        assert np.isfinite(forecast["y"]).all()


def test_closed_forms_give_a_combinations_forecast_as_sktime_does():
    y = panel(**{f"s{i}": noise(MONTHS[i:30], i) for i in range(3)})
    candidates = [*PAIR, ("drift", NaiveForecaster("drift"))]
    selector = SequentialForecastSelector(candidates, test_size=3, combine=True).fit(y)
    for key, forecast in selector.predict([1, 3])["y"].groupby("item"):
        expected = sum(
            weight * dict(candidates)[name].clone().fit(y["y"][key]).predict([1, 3])
            for name, weight in selector.combination_[key].items()
        )
        assert_allclose(forecast, expected)


def test_retirement_is_refused_where_sktime_splits_the_panel():
    search = SequentialGridSearchCV(
        LAST, ExpandingGreedySplitter(1), {"sp": [1, 2]}, tune_by_instance=True
    )
    with pytest.raises(ValueError, match="retire_after needs the whole panel"):
        search.set_params(retire_after=1).fit(panel(a=noise(MONTHS), b=noise(MONTHS)))


def test_a_series_that_begins_after_an_early_verdict_is_not_counted_as_scored():
    y = panel(trend=noise(MONTHS) + 9 * np.arange(64), late=noise(MONTHS[45:]))
    selector = SequentialForecastSelector(PAIR, scoring="mae", pool=True).fit(y)
    assert selector.decided_
    assert "score 1 of 2 series" in summary(selector)


class FailingRegressor(RegressorMixin, BaseEstimator):
    """Learns the mean, but cannot forecast once it has learnt from many rows."""

    def __init__(self, most_rows=0):
        self.most_rows = most_rows

    def fit(self, X, y):
        self.mean_, self.n_rows_ = np.mean(y), len(y)
        return self

    def predict(self, X):
        if self.n_rows_ > self.most_rows:
            raise RuntimeError("out of memory")
        return np.full(len(X), self.mean_)


def test_a_global_model_that_fails_as_a_whole_is_warned_of():
    y = make_panel([30, 30])

    def selector(most_rows):
        model = make_reduction(
            FailingRegressor(most_rows), window_length=2, pooling="global"
        )
        return SequentialForecastSelector(
            [("global", model), ("last", NaiveForecaster())],
            pool=True,
            test_size=2,
            benchmark="global",
            fallback=NaiveForecaster(),
        )

    with pytest.warns(FitFailedWarning, match="failed on all the series of some folds"):
        selector(most_rows=53).fit(y)
    fails_in_predict = selector(most_rows=55).fit(y)
    with pytest.warns(UserWarning, match="The fallback forecasts its 2 series"):
        fails_in_predict.predict(1)
