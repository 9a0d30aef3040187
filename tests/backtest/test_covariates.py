"""The X that people hold, by both routes, against a plain loop over the regressor."""

import io
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from lightgbm import LGBMRegressor
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sktime.forecasting.compose import (
    ForecastingPipeline,
    ForecastX,
    YfromX,
    make_reduction,
)
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import ExpandingGreedySplitter
from sktime.transformations.adapt import TabularToSeriesAdaptor
from sktime.transformations.compose import Id
from sktime.transformations.date import DateTimeFeatures
from sktime.transformations.fourier import FourierFeatures
from sktime.transformations.func_transform import FunctionTransformer
from sktime.transformations.holiday import HolidayFeatures
from sktime.transformations.impute import Imputer
from sktime.transformations.summarize import WindowSummarizer

from sktime_ssre import CandidateError, SequentialForecastSelector
from sktime_ssre._core.input.updates import join_rows
from tests.support import Constant

DAYS = pd.date_range("2024-01-01", periods=36, name="day")
FH, N_PAST = [1, 2], 34
TREES = LGBMRegressor(
    n_estimators=6, min_child_samples=2, min_data_per_group=2, n_jobs=1, verbose=-1
)
KINDS = {
    "float": lambda codes: codes * 1.5,
    "bool": lambda codes: codes > 0,
    "nullable": lambda codes: codes.astype("Int64").mask(codes == 2),
    "nullable bool": lambda codes: (codes > 0).astype("boolean").mask(codes == 2),
    "text": lambda codes: codes.map(dict(enumerate("cab"))).astype(object),
    "category": lambda codes: codes.map(dict(enumerate("cab"))).astype("category"),
}
LEVELS = [["store", "item", "day"], ["day"], ["store", "item"], ["day", "store"]]


def lags(regressor=TREES, batched=True, **options):
    model = make_reduction(regressor, window_length=2, pooling="global", **options)
    return model if batched else Id() * model


def selector_of(model, **options):
    options = {"pool": True, "stop_early": False, "return_data": True} | options
    cv = ExpandingGreedySplitter(2, folds=1)
    return SequentialForecastSelector(
        [("model", model), ("far", Constant(1e4))], cv, scoring="mae", **options
    )


def stores(kind="float", levels=LEVELS[0], seed=0):
    """Return y, an X on some of its levels, and that X joined to y."""
    rng = np.random.default_rng(seed)
    index = pd.MultiIndex.from_product([["n", "s"], [1, 2], DAYS], names=LEVELS[0])
    labels = index.to_frame(index=False)[levels].drop_duplicates().set_index(levels)
    codes = pd.Series(rng.permutation(len(labels)) % 3, labels.index)
    X = KINDS[kind](codes).to_frame("x")
    effect = pd.DataFrame(index=index).join(codes.rename("x"), on=levels)["x"]
    y = (10 + 5 * effect + rng.normal(size=len(index))).to_frame("y")
    return y, X, y[[]].join(X, on=levels)


def before(frame, n_days, start=0):
    if "day" not in frame.index.names:
        return frame
    return frame[frame.index.get_level_values("day").isin(DAYS[start:n_days])]


def plain_loop(regressor, y, X, n_fitted, n_seen):
    """Fit on two lags and X up to one day, and forecast two days from another."""
    x = X["x"]
    is_category = x.dtype in (object, "category")
    table = pd.DataFrame(
        {f"y_lag_{n}": y["y"].groupby(level=[0, 1]).shift(n) for n in (1, 2)}
    ).assign(x=x.astype("category") if is_category else x.astype(float))
    fitted = clone(regressor).fit(before(table, n_fitted, 2), before(y, n_fitted, 2).y)
    first = fitted.predict(before(table, n_seen + 1, n_seen))
    second = before(table, n_seen + 2, n_seen + 1).assign(y_lag_1=first)
    return np.column_stack([first, fitted.predict(second)]).ravel()


def assert_equals_plain_loop(kind, levels, batched, fallback, update_params):
    y, X, joined = stores(kind, levels)
    selector = selector_of(lags(batched=batched), fallback=fallback)
    selector.fit(before(y, 32), before(X, 32), fh=FH)
    assert selector.cv_results_["route"][0].startswith("batched") == batched
    assert_allclose(selector.backtest_["model"], plain_loop(TREES, y, joined, 30, 30))

    selector = pickle.loads(pickle.dumps(selector))
    later_X = X if "day" in levels else None
    selector.update(before(y, N_PAST, 32), later_X, update_params=update_params)
    selector = pickle.loads(pickle.dumps(selector))
    n_fitted = 32 if batched and not update_params else N_PAST
    expected = plain_loop(TREES, y, joined, n_fitted, N_PAST)
    assert_allclose(selector.predict(X=later_X)["y"], expected)
    assert fallback is None or selector.fallbacks_.empty


@settings(max_examples=12, phases=[Phase.generate])
@given(
    st.sampled_from(list(KINDS)),
    st.sampled_from(LEVELS),
    st.booleans(),
    st.sampled_from([None, NaiveForecaster()]),
    st.booleans(),
)
def test_generated_columns_and_indexes(kind, levels, batched, fallback, update_params):
    assert_equals_plain_loop(kind, levels, batched, fallback, update_params)


@pytest.mark.parametrize("batched", [True, False])
@pytest.mark.parametrize("kind", ["bool", "nullable", "text"])
def test_each_kind_of_column_by_each_route(kind, batched):
    assert_equals_plain_loop(kind, LEVELS[0], batched, None, True)


@pytest.mark.parametrize("batched", [True, False])
def test_an_encoder_gets_the_categories_and_an_unseen_level_is_missing(batched):
    y, X, _ = stores("category")
    encoder = (OneHotEncoder(handle_unknown="ignore"), ["x"])
    ridge = make_pipeline(
        make_column_transformer(encoder, remainder="passthrough"), Ridge()
    )
    selector = selector_of(lags(ridge, batched)).fit(before(y, N_PAST), X, fh=FH)
    future = before(X, 36, N_PAST).astype(object).astype("category")
    expected = plain_loop(ridge, y, X, N_PAST, N_PAST)
    assert_allclose(selector.predict(X=future)["y"], expected)
    assert_allclose(selector.best_forecaster_.predict(X=future)["y"], expected)
    with pytest.warns(UserWarning, match="'x' of X has levels.*missing: 'new'"):
        unseen = selector.predict(X=future.assign(x="new"))
    assert_frame_equal(unseen, selector.predict(X=future.assign(x=None)))


def test_a_direct_reduction_takes_categories_alike_by_both_routes():
    y, X, _ = stores("text")
    batched, plain = (
        selector_of(lags(batched=each, strategy="direct")) for each in (True, False)
    )
    for selector in (batched, plain):
        with pytest.warns(UserWarning, match='flat line. Use strategy="recursive"'):
            selector.fit(before(y, N_PAST), X, fh=FH)
    assert batched.cv_results_["route"][0].startswith("batched")
    assert_frame_equal(batched.predict(X=X), plain.predict(X=X))


@pytest.mark.parametrize("batched", [True, False])
def test_a_value_that_the_regressor_refuses_costs_only_its_series(batched):
    y, X, _ = stores()
    selector = selector_of(lags(Ridge(), batched)).fit(before(y, N_PAST), X, fh=FH)
    expected = selector.predict(X=X)
    X.loc[("s", 1, DAYS[-1])] = expected.loc[("s", 1)] = np.nan
    with pytest.warns(UserWarning, match=r"X has no value of 'x' at 2024-02-05"):
        assert_frame_equal(selector.predict(X=X), expected)


def test_a_flag_survives_a_gap_a_revision_and_a_batch_of_floats():
    y, X, _ = stores("bool")
    kept = y.index != ("n", 1, DAYS[5])
    forecasts = []
    for first_X in (X, X.astype(float)):
        selector = selector_of(lags(), fallback=NaiveForecaster())
        selector.fit(before(y[kept], 32), before(first_X[kept], 32), fh=FH)
        selector.update(before(y, 33, 30), before(first_X, 33, 30))
        selector.update(before(y, N_PAST, 33), before(X, N_PAST, 33).astype(float))
        assert selector.cv_results_["n_fallbacks"][0] == 0
        forecasts.append(selector.predict(X=X))
    assert_frame_equal(*forecasts)


def test_attributes_among_other_columns_are_passed_once_until_they_change():
    y, X, _ = stores()
    X["size"] = np.where(X.index.get_level_values("store") == "n", "big", "small")
    selector = selector_of(lags()).fit(before(y, 32), before(X, 32), fh=FH)
    selector.update(before(y, 33, 32), before(X, 33, 32)[["x"]])
    assert_frame_equal(selector.predict(X=X[["x"]]), selector.predict(X=X))
    with pytest.raises(ValueError, match="X has the columns"):
        selector.predict(X=X[["size"]])
    new_item = before(y, 33).loc[["n"], [1], :].rename({1: 9}, level="item")
    with pytest.raises(ValueError, match=r"\('n', 9\) is new, so X needs its \['size'"):
        selector.update(new_item, new_item.rename(columns={"y": "x"}))
    selector.update(before(y, N_PAST, 33), before(X, N_PAST, 33).assign(size="big"))
    with pytest.raises(ValueError, match="X has the columns"):
        selector.predict(X=X[["x"]])


def test_levels_that_cannot_be_matched_get_the_call_that_cures_them():
    y, X, _ = stores(levels=["day"])
    with pytest.raises(ValueError, match=r"Use X.set_index\(\['day'\]\), or join"):
        selector_of(lags()).fit(y, X.reset_index())
    with pytest.raises(
        TypeError, match=r"y.set_index\(\['store', 'item', 'day'\]\)\[\['y'\]\]"
    ):
        selector_of(lags()).fit(y.reset_index())
    with pytest.raises(ValueError, match=r"Its first is Period.*types and time zone"):
        selector_of(lags()).fit(y, X.to_period())


@pytest.mark.parametrize("batched", [True, False])
def test_unnamed_levels_and_a_scaler_that_gives_frames_change_nothing(batched):
    y = before(stores()[0], N_PAST)
    model = TabularToSeriesAdaptor(StandardScaler()) * lags(Ridge(), batched)
    expected = selector_of(model).fit(y, fh=FH).predict()
    with sklearn.config_context(transform_output="pandas"):
        selector = selector_of(model).fit(y.rename_axis([None] * 3), fh=FH)
        assert_frame_equal(selector.predict(), expected.rename_axis([None] * 3))
    assert selector.cv_results_["route"][0].startswith("batched") == batched


HOLIDAYS = {DAYS[3].date(): "early", DAYS[20].date(): "fair", DAYS[35].date(): "fair"}
CLIP = FunctionTransformer(np.clip, kw_args={"a_min": 16, "a_max": None})


@pytest.mark.parametrize(
    "wrap",
    [
        lambda model: ForecastingPipeline(
            [FourierFeatures([7], [2], keep_original_columns=True), model]
        ),
        lambda model: ForecastingPipeline([HolidayFeatures(HOLIDAYS), model]),
        lambda model: model * CLIP,
        lambda model: model * FunctionTransformer(lambda y: y - y.mean()),
    ],
    ids=["fourier", "holidays", "clip", "any function"],
)
def test_calendars_and_a_clip_keep_the_route_and_sktimes_forecasts(wrap):
    y, X, _ = stores()
    y = before(y, N_PAST).drop([("s", 1, day) for day in DAYS[:5]])
    batched, plain = (
        selector_of(wrap(lags(batched=each))).fit(y, X, fh=FH) for each in (True, False)
    )
    assert batched.cv_results_["route"][0].startswith("batched")
    assert_frame_equal(batched.backtest_, plain.backtest_)
    assert_frame_equal(batched.predict(X=X), plain.predict(X=X))


def test_fourier_terms_that_a_late_start_puts_out_of_phase_are_warned_of():
    y, X, _ = stores()
    model = ForecastingPipeline([FourierFeatures([7], [1]), lags()])
    with pytest.warns(UserWarning, match="out of phase"):
        selector_of(model).fit(y[3:], X, fh=FH)


def test_forecastx_needs_no_future_values_of_what_it_forecasts():
    y, X, _ = (frame.loc["n", 1] for frame in stores())
    X = X.assign(heat=np.sin(np.arange(36)))
    model = ForecastX(YfromX(Ridge()), NaiveForecaster("mean"), columns=["heat"])
    selector = selector_of(model).fit(y[:N_PAST], X, fh=FH)
    expected = model.clone().fit(y[:N_PAST], X[:N_PAST], FH).predict(X=X[N_PAST:])
    assert_allclose(selector.predict(X=X[["x"]]), expected)


def test_retire_after_loses_no_row_of_X():
    y, X, _ = stores()
    y.loc[("n", 1, DAYS[31])] = y.loc[(slice(None), slice(None), DAYS[32])] = np.nan
    model = Imputer("mean") * YfromX(Ridge())
    once, daily = (selector_of(model, retire_after=3) for _ in range(2))
    daily.fit(before(y, 32), before(X, 32), fh=FH)
    for n in (33, 34):
        daily = pickle.loads(pickle.dumps(daily))
        daily.update(before(y, n, n - 1), before(X, n, n - 1))
    once.fit(before(y, N_PAST), X, fh=FH)
    assert_frame_equal(daily.predict(X=X), once.predict(X=X))


HOURS = pd.date_range("2024-03-28", "2024-03-31 12:00", freq="h", tz="Europe/Berlin")
OF_HOURS = DateTimeFeatures(manual_selection=["hour_of_day"])


def hourly(*transformers, batched=True):
    windows = WindowSummarizer({"lag": [1, 2]}, n_jobs=1)
    model = make_reduction(
        Ridge(),
        transformers=[windows, *transformers],
        window_length=None,
        pooling="global",
    )
    return selector_of(model if batched else Id() * model)


@pytest.mark.parametrize(
    ("calendar", "batched"), [((), True), ((), False), ((OF_HOURS,), True)]
)
def test_lags_run_across_a_change_of_the_clocks(calendar, batched):
    y = pd.Series(np.random.default_rng(0).normal(HOURS.hour), HOURS, name="y")
    selector = hourly(*calendar, batched=batched).fit(y[:70], fh=1)
    forecast = selector.update(y[70:-1]).predict()
    table = pd.DataFrame({"one": y.shift(1), "two": y.shift(2)})
    table = table.assign(hour=HOURS.hour) if calendar else table
    expected = Ridge().fit(table[2:-1], y[2:-1]).predict(table[-1:])
    assert_allclose(forecast, expected)
    assert forecast.index.equals(HOURS[-1:])


def test_what_cannot_follow_the_clocks_is_refused_before_they_change():
    y = pd.Series(1.0 * HOURS.hour, HOURS, name="y")
    with pytest.raises(CandidateError, match="cannot follow a change of the clocks"):
        hourly(OF_HOURS, batched=False).fit(y[:60], fh=1)


@pytest.mark.parametrize("n_first", [60, 100])
def test_days_that_were_saved_with_offsets_are_days(n_first):
    days = pd.date_range("2023-01-01", periods=120, tz="Europe/Berlin")
    saved = pd.Series(np.arange(120.0), days, name="y").to_csv()
    y = pd.read_csv(io.StringIO(saved), index_col=0)["y"]
    selector = selector_of(NaiveForecaster("drift")).fit(y[:n_first], fh=1)
    forecast = selector.update(y[n_first:]).predict()
    assert forecast.index[0].strftime("%F %H") == "2023-05-01 00"
    assert forecast.item() == pytest.approx(120)


def test_trading_days_are_offered_row_numbers():
    days = pd.bdate_range("2024-01-01", periods=40).delete([9, 24])
    y = pd.Series(np.arange(38.0), days)
    with pytest.warns(UserWarning, match="lacks 2 business days.*reset_index"):
        selector_of(NaiveForecaster()).fit(y)
    with warnings.catch_warnings(), pytest.raises(ValueError) as caught:
        warnings.simplefilter("ignore")
        selector_of(YfromX(Ridge())).fit(y, y.to_frame("x"))
    assert "reset_index" in str(caught.value) and "Imputer()" not in str(caught.value)


def stores_with_prices():
    """Return y and X by store, item and day, where sales follow the price."""
    index = pd.MultiIndex.from_product([[1, 2], [1, 2], DAYS])
    prices = np.tile(np.random.default_rng(0).uniform(size=len(DAYS)), 4)
    X = pd.DataFrame({"price": prices}, index.set_names(["store", "item", "day"]))
    return (10 + 50 * X["price"]).to_frame("y"), X


def selector_that_uses_X(regressor=None, **options):
    model = make_reduction(regressor or Ridge(1e-9), window_length=1, pooling="global")
    candidates = [("model", Imputer("ffill") * model), ("far", Constant(1e6))]
    return SequentialForecastSelector(candidates, test_size=3, **options)


def on(frame, days):
    return frame[frame.index.get_level_values(-1).isin(days)]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("past", "new"),
    [
        ([0.25, 0.75], pd.Series([1, 2])),
        ([np.nan, 3.0], pd.Series([1, 2])),
        (["a", "b"], pd.Series(["c", "c"], dtype="category")),
        (["a", "b"], pd.Series([np.nan, np.nan])),
    ],
    ids=["integers", "integers after a gap", "categories", "nothing"],
)
def test_a_repeated_row_in_another_type_leaves_the_past_of_X(past, new):
    old = pd.Series(past * 2).to_frame("x")
    joined = join_rows(old, new.set_axis([3, 4]).to_frame("x"))["x"]
    expected = [*past, past[0], past[1] if new.isna().all() else new[0], new[1]]
    assert_series_equal(joined.astype(object), pd.Series(expected, None, object, "x"))


@pytest.mark.filterwarnings("ignore")
def test_named_levels_of_X_are_matched_beside_an_unnamed_time():
    y, X = (each.rename_axis(["store", "item", None]) for each in stores_with_prices())
    X["price"] += X.index.get_level_values("store")
    y["y"] = 10 + 50 * X["price"]
    X = X.swaplevel(0, 1)
    selector = selector_that_uses_X(pool=True)
    selector.fit(on(y, DAYS[:-1]), on(X, DAYS[:-1]), fh=1)
    assert_allclose(selector.predict(X=on(X, DAYS[-1:])), on(y, DAYS[-1:]), rtol=1e-6)


@pytest.mark.filterwarnings("ignore")
def test_a_table_by_day_keeps_the_days_on_which_all_stores_were_shut():
    y, X = stores_with_prices()

    def forecast(X):
        selector = selector_that_uses_X(pool=True)
        selector.fit(on(y, DAYS[:30].delete(10)), on(X, DAYS[:30]), fh=1)
        selector.update(on(y, DAYS[31:35]), on(X, DAYS[30:35]))
        return selector.predict(X=on(X, DAYS[35:]))

    assert_frame_equal(forecast(X.loc[1, 1]), forecast(X))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("pool", [False, True])
def test_an_update_of_a_panel_takes_corrected_rows_of_X(pool):
    y, X = stores_with_prices()
    wrong = on(X, DAYS[:34]).mask(lambda X: X > 0.8, 0.0)
    selector = selector_that_uses_X(pool=pool).fit(on(y, DAYS[:34]), wrong, fh=1)
    selector.update(on(y, DAYS[34:35]), on(X, DAYS[:35]))
    assert_allclose(selector.predict(X=on(X, DAYS[35:])), on(y, DAYS[35:]), rtol=1e-6)


@pytest.mark.filterwarnings("ignore")
def test_text_that_is_empty_in_a_training_window_is_a_category():
    y, X = (each.loc[1, 1] for each in stores_with_prices())
    events = pd.Series([None] * 33 + ["fair", None, "fair"], DAYS, object)

    def forecast(column):
        X_given = X.assign(event=column)
        selector = selector_that_uses_X(TREES).fit(y[:-1], X_given[:-1], fh=1)
        return selector.predict(X=X_given[-1:])

    assert_frame_equal(forecast(events), forecast(events.astype("category")))
