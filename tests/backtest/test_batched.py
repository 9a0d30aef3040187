"""The batched route for global reductions, against sktime's own fits."""

import os
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from lightgbm import LGBMRegressor
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, OneHotEncoder, StandardScaler
from sktime.forecasting.compose import (
    ForecastingPipeline,
    MultiplexForecaster,
    RecursiveTabularRegressionForecaster,
    TransformedTargetForecaster,
    make_reduction,
)
from sktime.split import ExpandingGreedySplitter, SlidingWindowSplitter
from sktime.transformations.adapt import TabularToSeriesAdaptor
from sktime.transformations.boxcox import LogTransformer
from sktime.transformations.compose import OptionalPassthrough
from sktime.transformations.date import DateTimeFeatures
from sktime.transformations.difference import Differencer
from sktime.transformations.exponent import SqrtTransformer
from sktime.transformations.summarize import WindowSummarizer

from sktime_ssre import CandidateError, SequentialForecastSelector
from sktime_ssre import SequentialGridSearchCV as Search
from sktime_ssre._core.backtest.batched import design
from sktime_ssre._core.backtest.batched.recipe import NotBatched
from sktime_ssre._core.backtest.running import runner
from sktime_ssre._core.backtest.winners import winner
from sktime_ssre._core.backtest.workers import Workers

N_ROWS, FH = 30, [1, 2, 3]
CV = ExpandingGreedySplitter(test_size=3, folds=2)
MONTHS = pd.period_range("2018-01", periods=N_ROWS + 6, freq="M", name="time")
TREES = LGBMRegressor(n_estimators=8, min_child_samples=3, n_jobs=1, verbose=-1)


def panel(spans=((0, 0),) * 3, times=MONTHS, seed=0):
    """Return y, X and the future X. A span is the rows that lack at either end."""
    rng = np.random.default_rng(seed)
    frames = {}
    for number, (late, early) in enumerate(spans):
        index = times[late:]
        frame = pd.DataFrame({"price": rng.uniform(1, 2, len(index))}, index)
        frame["deal"] = rng.integers(0, 2, len(index))
        frame["y"] = rng.poisson(20 * (1 + number) / frame["price"]) + 1.0
        frame["is_past"] = index < times[N_ROWS - early]
        frames[f"s{number}"] = frame
    table = pd.concat(frames, names=["item", "time"])
    past, X = table[table["is_past"]], table[["price", "deal"]]
    return past[["y"]], X[table["is_past"]], X[~table["is_past"]]


def lags(regressor=None, n=3, **options):
    regressor = Ridge() if regressor is None else regressor
    return make_reduction(regressor, window_length=n, pooling="global", **options)


def selector_of(model, cv=CV, **options):
    """Return a selector that `model` is sure to win."""
    hopeless = lags(DummyRegressor(strategy="constant", constant=-1e4), n=1)
    options = {"pool": True, "stop_early": False, "return_data": True} | options
    pair = [("model", model), ("hopeless", hopeless)]
    return SequentialForecastSelector(pair, cv, scoring="mae", **options)


def route_of(selector):
    return selector.cv_results_["route"].iloc[0]


def assert_equals_sktime(model, y, X, future_X, fh=FH):
    """Compare the last fold and the final forecast with fresh fits by sktime."""
    selector = selector_of(model).fit(y, X, fh=fh)
    assert route_of(selector).startswith("batched")
    assert selector.best_name_ == "model"

    def by_sktime(cutoff, horizons, all_X):
        is_past = y.index.get_level_values(-1) <= cutoff
        past_X = None if X is None else X[is_past]
        fitted = model.clone().fit(y[is_past], past_X, fh=horizons)
        return fitted.predict(X=all_X)["y"]

    table = selector.backtest_
    cutoff = table["cutoff"].max()
    made = table[table["cutoff"] == cutoff].set_index(["unique_id", "ds"])["model"]
    fold_X = None if X is None else pd.concat([X, future_X]).sort_index()
    if X is not None:
        fold_X = fold_X[fold_X.index.isin(made.index.unique("ds"), level=-1)]
    assert_allclose(made, by_sktime(cutoff, FH, fold_X)[made.index], rtol=1e-9)

    end = y.index.get_level_values(-1).max()
    forecast = selector.predict(X=future_X)["y"]
    running = y.xs(end, level=-1).index
    if X is not None:
        times = forecast[running[0]].index
        all_times = future_X.loc[running[0]].index
        times = all_times[all_times <= times[-1]]
        future_X = future_X[future_X.index.isin(times, level=-1)]
    expected = by_sktime(end, fh, future_X).loc[running]
    assert_series_equal(forecast.loc[running], expected, rtol=1e-9, check_freq=False)


def spread(values):
    return np.ptp(values)


windows = st.lists(
    st.tuples(st.integers(1, 2), st.integers(2, 4)).map(list),
    min_size=1,
    max_size=2,
    unique_by=tuple,
)
summarizers = st.builds(
    lambda lag, rolling, truncate: WindowSummarizer(
        {"lag": lag} | rolling, n_jobs=1, truncate=truncate
    ),
    st.lists(st.integers(1, 5), min_size=1, max_size=3, unique=True),
    st.dictionaries(
        st.sampled_from(["mean", "std", "sum", "min", "max", "median", "var", spread]),
        windows,
        max_size=2,
    ),
    st.sampled_from([None, "bfill"]),
)
CALENDAR = DateTimeFeatures(manual_selection=["month_of_year"])
LAST_STAGES = [
    Differencer(),
    Differencer([1, 3]),
    Differencer(2, na_handling="drop_na"),
    TabularToSeriesAdaptor(StandardScaler()),
    TabularToSeriesAdaptor(MinMaxScaler()),
    OptionalPassthrough(Differencer(), passthrough=True),
]


@st.composite
def models(draw):
    stages = draw(st.lists(st.sampled_from(LAST_STAGES), max_size=2, unique_by=type))
    # A scaler's last digit depends on the order of its sums, and trees can split on it.
    is_scaled = any(isinstance(stage, TabularToSeriesAdaptor) for stage in stages)
    regressor = Ridge() if is_scaled else draw(st.sampled_from([Ridge(), TREES]))
    strategy = draw(st.sampled_from(["recursive", "direct"]))
    if draw(st.booleans()):
        model = lags(regressor, draw(st.integers(1, 5)), strategy=strategy)
    else:
        transformers = [draw(summarizers), *draw(st.sampled_from([[], [CALENDAR]]))]
        model = lags(regressor, None, strategy=strategy, transformers=transformers)
    if draw(st.booleans()):
        stages.insert(0, LogTransformer(offset=1, scale=2))
    if stages:
        model = TransformedTargetForecaster([*stages, model])
    if draw(st.booleans()):
        keeps = draw(st.booleans())
        calendar = DateTimeFeatures(ts_freq="M", keep_original_columns=keeps)
        model = ForecastingPipeline([calendar, model])
    return model


late_starts = st.lists(
    st.tuples(st.integers(0, 10), st.just(0)), min_size=2, max_size=3
)


@pytest.mark.slow
@settings(max_examples=10, phases=[Phase.generate])
@given(models(), late_starts, st.booleans(), st.integers(0, 99))
def test_generated_models_forecast_as_in_sktime(model, spans, with_X, seed):
    y, X, future_X = panel([*spans, (0, 0)], seed=seed)
    assert_equals_sktime(model, y, *((X, future_X) if with_X else (None, None)))


@pytest.mark.parametrize(
    ("model", "spans", "fh"),
    [
        (LogTransformer() * lags(TREES), [(0, 0), (28, 0), (4, 9)], FH),
        (lags(strategy="direct", n=1), [(5, 0), (0, 0), (9, 0)], [1, 4, 6]),
        (lags(strategy="direct"), [(0, 0)] * 2, [2, 3]),
        (
            MultiplexForecaster([("a", lags()), ("b", lags(n=1))], "b"),
            [(0, 0)] * 2,
            [3],
        ),
    ],
    ids=["new and ended series", "direct", "direct from horizon 2", "multiplex"],
)
def test_conventions(model, spans, fh):
    y, X, future_X = panel(spans)
    if spans[-1][1]:  # sktime would need X for the series that has ended
        X = future_X = None
    assert_equals_sktime(model, y, X, future_X, fh)


def test_a_pipeline_of_scikit_learn_gets_the_columns_by_name_on_time_stamps():
    days = pd.date_range("2021-03-10", periods=N_ROWS + 6, name="time")
    encoder = make_column_transformer(
        (OneHotEncoder(), ["deal"]), (StandardScaler(), ["y_lag_2", "price"])
    )
    assert_equals_sktime(lags(make_pipeline(encoder, Ridge())), *panel(times=days))


@pytest.fixture
def through_sktime(monkeypatch):
    """Return a function that switches the route off."""

    def refuse(*arguments):
        raise NotBatched("switched off")

    def switch_off():
        monkeypatch.setattr(runner, "trusted_recipe", refuse)
        monkeypatch.setattr(winner, "trusted_recipe", refuse)

    return switch_off


SLIDING = SlidingWindowSplitter(fh=[1, 2], window_length=14, step_length=4)


@pytest.mark.parametrize(
    "options",
    [
        {"cv": SLIDING, "strategy": "update", "refit_every": 2},
        {"strategy": "no-update_params"},
        {"order": "random", "random_state": 0},
        {"pool": False},
    ],
    ids=str,
)
def test_the_route_changes_no_answer_through_updates_and_saving(
    options, through_sktime
):
    y, X, future_X = panel([(0, 0), (4, 0)])
    is_old = y.index.get_level_values(-1) < MONTHS[N_ROWS - 4]

    def run():
        selector = selector_of(lags(n=2), **options).fit(
            y[is_old], X[is_old], fh=[1, 2]
        )
        selector = pickle.loads(pickle.dumps(selector))
        selector.update(y[~is_old], X[~is_old], update_params=False)
        return selector, selector.predict(X=future_X)

    batched, forecast = run()
    through_sktime()
    plain, expected = run()
    assert route_of(batched).startswith("batched: recursive reduction")
    assert route_of(plain).startswith("not batched (switched off)")
    assert_frame_equal(batched.backtest_, plain.backtest_, rtol=1e-9)
    assert_frame_equal(forecast, expected, rtol=1e-9)
    assert list(batched.cv_results_["n_fits"]) == list(plain.cv_results_["n_fits"])


def test_best_forecaster_is_sktimes_with_the_same_random_regressor():
    y, *_ = panel()
    selector = selector_of(LogTransformer() * lags(ExtraTreesRegressor(3))).fit(y)
    model = selector.best_forecaster_
    assert type(model) is TransformedTargetForecaster
    assert_frame_equal(model.predict(FH), selector.predict(FH), rtol=1e-12)


class OwnReduction(RecursiveTabularRegressionForecaster):
    pass


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (OwnReduction(Ridge(), 1, pooling="global"), "this OwnReduction is not known"),
        (SqrtTransformer() * lags(n=1), "this SqrtTransformer is not known"),
    ],
)
def test_what_is_not_known_goes_through_sktime_and_says_why(model, reason):
    route = route_of(selector_of(model).fit(panel()[0]))
    assert route.startswith(f"not batched ({reason}")
    assert route.endswith("then refit")


def test_the_check_catches_a_wrong_feature(monkeypatch):
    monkeypatch.setattr(design, "_rolled", lambda feature, y, n_earlier: y + 1e-6)
    assert "differ from sktime's" in route_of(selector_of(lags(n=1)).fit(panel()[0]))


def test_a_gap_in_one_last_window_spoils_only_that_series():
    y, X, future_X = panel()
    selector = selector_of(lags()).fit(y, X)
    future_X.loc[("s1", MONTHS[N_ROWS]), "price"] = np.nan
    forecast = selector.predict(FH, future_X)["y"]
    assert list(forecast.isna().groupby("item").all()) == [False, True, False]
    with pytest.raises(ValueError, match="X has no row for 2020-07 of series 's2'"):
        selector.predict(FH, future_X.drop("s2"))


def test_a_regressors_error_is_the_candidates():
    with pytest.raises(CandidateError, match=r"'model' failed to forecast.*alpha"):
        selector_of(lags(Ridge(alpha=-1))).fit(panel()[0])


@pytest.mark.parametrize("order", ["time", "random_folds"])
def test_settings_share_features_which_none_can_change(order, monkeypatch):
    made, original = [], design.Design.__init__

    def counting(self, recipe, data, *arguments):
        made.append(len(data.series))
        original(self, recipe, data, *arguments)

    monkeypatch.setattr(design.Design, "__init__", counting)
    y, *_ = panel([(0, 0)] * 4)
    grid = {"estimator__alpha": [1, 1e3, 1e5], "window_length": [1, 2]}
    options = {"stop_early": False, "backend": None, "refit": False, "order": order}
    shared = Search(lags(Ridge(copy_X=False)), CV, grid, "mae", **options).fit(y)
    assert made.count(4) == 2 * 2  # for each number of lags, in each fold
    plain = Search(lags(Ridge()), CV, grid, "mae", **options).fit(y)
    assert_allclose(shared.cv_results_["mean_score"], plain.cv_results_["mean_score"])


def lightgbm_threads():
    return LGBMRegressor()._process_n_jobs(None), int(os.environ["OMP_NUM_THREADS"])


@pytest.mark.slow
def test_lightgbm_in_a_worker_takes_only_the_workers_share_of_the_cores():
    for taken, share in Workers("loky", {"n_jobs": -1}).map(lightgbm_threads, [()] * 2):
        assert taken <= share
