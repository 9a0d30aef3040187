"""A broken candidate is named with its true cause, and no fallback hides it."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import MultiTaskLasso, Ridge
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sktime.exceptions import FitFailedWarning
from sktime.forecasting.compose import ForecastingPipeline
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.reconcile import ReconcilerForecaster
from sktime.split import SingleWindowSplitter
from sktime.transformations.date import DateTimeFeatures
from sktime.transformations.hierarchical.aggregate import Aggregator

from sktime_ssre import CandidateError, SequentialGridSearchCV
from tests.backtest.test_covariates import (
    DAYS,
    FH,
    N_PAST,
    before,
    lags,
    selector_of,
    stores,
)
from tests.support import Constant, constants

pytestmark = pytest.mark.filterwarnings("ignore")

MODES = [
    {},
    {"pool": False},
    {"order": "random", "random_state": 0},
    {"order": "random_folds", "random_state": 0},
]


@pytest.mark.parametrize("mode", MODES, ids=str)
def test_a_candidate_without_a_forecast_of_its_own_has_failed(mode):
    y, X, _ = stores("category")
    selector = selector_of(lags(Ridge()), fallback=NaiveForecaster(), **mode)
    with pytest.raises(CandidateError, match=r"could not convert.*OneHotEncoder.*'x'"):
        selector.fit(y, X, fh=FH)
    with pytest.warns(FitFailedWarning, match="no forecast of its own"):
        selector.set_params(error_score=np.nan).fit(y, X, fh=FH)
    assert set(np.ravel(selector.best_name_)) == {"far"}
    assert not selector.cv_results_["n_fallbacks"].any()


def test_it_cannot_win_a_later_series_as_the_fallback():
    y = stores()[0]
    options = {"fallback": NaiveForecaster(), "pool": False, "error_score": np.nan}
    selector = selector_of(Constant(fails_from=0), **options).fit(y.loc[["n"]], fh=FH)
    assert set(selector.update(y.loc[["s"]]).best_name_) == {"far"}


@pytest.mark.parametrize("mode", MODES, ids=str)
@pytest.mark.parametrize("window", [30, 99])
def test_a_fallback_is_advised_only_if_other_series_work(mode, window):
    y = stores()[0].drop([("n", 1, day) for day in DAYS[:12]])
    with pytest.raises(CandidateError, match="larger than the training") as caught:
        selector_of(NaiveForecaster("mean", window), **mode).fit(y)
    assert ("fallback" in str(caught.value)) == (window == 30)


@pytest.mark.parametrize("model", [Constant(fails_from=30), lags(Ridge())], ids=str)
def test_the_errors_of_the_candidate_and_of_the_fallback_are_both_kept(model):
    y = stores()[0]
    y.loc[("s", 1, DAYS[33])] = np.nan
    selector = selector_of(model, fallback=NaiveForecaster("mean", window_length=99))
    with pytest.raises(
        CandidateError, match=r"(out of order|not finite), and the fallback.*99 is larg"
    ):
        selector.fit(y, fh=FH)


def test_a_forecast_that_is_nan_names_its_own_series_gap():
    y = stores()[0].drop([("n", 1, DAYS[4]), ("s", 1, DAYS[9]), ("s", 1, DAYS[32])])
    with pytest.raises(CandidateError, match=r"no value at 2024-02-02 in series \('s'"):
        selector_of(lags()).fit(y, fh=FH)


def saturdays():
    y = stores()[0]
    return y.assign(y=30.0 * (y.index.get_level_values("day").dayofweek == 5))


def test_sktime_still_trains_a_direct_global_reduction_for_one_step():
    """If this fails, sktime has mended it, and the route and warning must follow."""
    model = lags(Ridge(1e-9), strategy="direct").set_params(window_length=7)
    forecast = model.fit(saturdays(), fh=range(1, 8)).predict().loc["n", 1]
    assert np.ptp(forecast) < 1e-6


def test_sktime_still_skips_calendar_features_without_X_and_the_selector_says_so():
    y, plain = saturdays(), lags(Ridge())
    model = ForecastingPipeline([DateTimeFeatures(ts_freq="D"), plain])
    assert_allclose(model.clone().fit(y).predict(FH), plain.clone().fit(y).predict(FH))
    with pytest.warns(UserWarning, match="'model': there is no X, so sktime skips"):
        selector = selector_of(model).fit(y, fh=FH)
    assert "sktime skips" in " ".join(selector.result_.summary().split())


RECONCILER = ReconcilerForecaster(NaiveForecaster("mean", 8), method="ols")


@pytest.mark.parametrize("change", ["launch", "delisting"])
def test_a_reconciler_keeps_the_other_series_and_totals_that_add_up(change):
    y = stores()[0]
    new = before(y, 36, 32)
    if change == "launch":
        new = pd.concat([new, new.loc[["n"], [1], :].rename({1: 3}, level="item")])
    else:
        new = new.drop(("n", 1))
    selector = selector_of(RECONCILER, fallback=NaiveForecaster(), retire_after=1)
    forecast = selector.fit(before(y, 32), fh=FH).update(new).predict()["y"]
    assert list(selector.fallbacks_.index) == [("n", 3)] * (change == "launch")
    assert_allclose(forecast["s", 2], y["y"]["s", 2][-8:].mean())
    items = forecast.drop("__total", level="item")
    assert_allclose(forecast["__total", "__total"], items.groupby("day").sum())
    assert_allclose(forecast["s", "__total"], items["s"].groupby("day").sum())


def test_a_total_with_a_series_of_the_fallback_has_no_quantiles():
    y = stores()[0]
    new = before(y, 36, 32)
    new = pd.concat([new, new.loc[["n"], [1], :].rename({1: 3}, level="item")])
    model = Aggregator() * NaiveForecaster("mean", 8)
    selector = selector_of(model, fallback=NaiveForecaster())
    selector.fit(before(y, 32), fh=FH).update(new)
    with pytest.warns(UserWarning, match="Only point forecasts add up"):
        quantiles = selector.predict_quantiles()
    assert quantiles.loc["n", "__total"].isna().all(axis=None)
    assert quantiles.loc["s", "__total"].notna().all(axis=None)


def test_a_pool_whose_folds_can_score_no_series_says_so():
    early, late = (pd.Series(times, times) for times in (range(19), range(18, 24)))
    y = pd.concat({"early": early, "late": late})
    selector = constants(0, 1, pool=True, scoring="mase", cv=SingleWindowSplitter(1))
    with pytest.raises(ValueError, match="No series is long enough for any fold"):
        selector.fit(y.to_frame(), fh=1)


def test_totals_that_are_not_forecast_are_named_with_a_cure_that_works():
    y = before(stores()[0], N_PAST)
    selector = selector_of(RECONCILER, benchmark="far", stop_early=True)
    with pytest.warns(UserWarning, match=r"no totals.*Aggregator\(\).fit_transform"):
        forecast = selector.fit(y, fh=FH).predict()
    assert "__total" in Aggregator().fit_transform(forecast).index.unique("store")


def test_a_search_over_a_regressor_says_where_it_is_not_scikit_learns():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 2)), columns=["a", "b"])
    y, cv, grid = X.add_prefix("y") + 5, TimeSeriesSplit(2), {"alpha": [0.1, 1]}
    with pytest.warns(UserWarning) as caught:
        SequentialGridSearchCV(Ridge(), cv, grid, backend=None).fit(y, X)
    messages = " ".join(str(each.message) for each in caught)
    assert "has R2" in messages and "each column of y apart" in messages

    scoring = "neg_mean_absolute_error"
    expected = GridSearchCV(MultiTaskLasso(), grid, cv=cv, scoring=scoring).fit(X, y)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        search = SequentialGridSearchCV(
            MultiTaskLasso(), cv, grid, scoring, stop_early=False, backend=None
        ).fit(y, X)
    assert search.best_score_ == pytest.approx(expected.best_score_)
