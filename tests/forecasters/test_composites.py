"""Pipelines, reconcilers and failing candidates, beside sktime's own answers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sktime.exceptions import FitFailedWarning
from sktime.forecasting.compose import YfromX, make_reduction
from sktime.forecasting.exp_smoothing import ExponentialSmoothing
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.reconcile import ReconcilerForecaster
from sktime.forecasting.trend import TrendForecaster
from sktime.transformations.boxcox import LogTransformer
from sktime.transformations.detrend import Deseasonalizer
from sktime.transformations.hierarchical.aggregate import Aggregator

from sktime_ssre import (
    CandidateError,
    SequentialForecastSelector,
    SequentialGridSearchCV,
)
from tests.support import Constant, make_panel, monthly, naive_selector

Y, MEAN = monthly(0, 40), NaiveForecaster("mean")


def beside_mean(forecaster, **options):
    chosen = {"scoring": "mae", "benchmark": "own", "test_size": 5} | options
    return SequentialForecastSelector([("own", forecaster), ("mean", MEAN)], **chosen)


def forest(strategy):
    return make_reduction(RandomForestRegressor(3, random_state=0), strategy, 4)


@pytest.mark.parametrize("strategy", ["multioutput", "dirrec", "direct"])
def test_a_gapped_horizon_is_not_filled_without_need(strategy):
    forecaster = LogTransformer() * forest(strategy)
    found = beside_mean(forecaster).fit(Y, fh=[3])
    ends = range(38 - len(found.scores_), 38)
    made = [forecaster.clone().fit(Y[:n], fh=[3]).predict().iloc[0] for n in ends]
    assert_allclose(found.scores_["own"], np.abs(made - Y[-len(made) :]))
    expected = forecaster.clone().fit(Y, fh=[3]).predict()
    for forecast in (found.predict(), found.best_forecaster_.predict([3])):
        assert_allclose(forecast, expected)


@pytest.mark.parametrize("strategy", ["multioutput", "dirrec"])
def test_filling_that_would_change_the_model_is_refused(strategy):
    found = beside_mean(Deseasonalizer(4) * forest(strategy))
    with pytest.raises(CandidateError, match="every horizon from 1 to 3"):
        found.fit(Y, fh=[3])
    assert len(found.fit(Y, fh=[1, 2, 3]).predict()) == 3


HIERARCHY = pd.concat(
    {tuple(key): monthly(i, 30) for i, key in enumerate(["Ax", "Ay", "Bw", "Bz"])},
    names=["group", "shop", "time"],
).to_frame()
RECONCILER = ReconcilerForecaster(ExponentialSmoothing(), "ols")


@pytest.mark.parametrize("order", ["time", "random"])
def test_a_pooled_reconciler_keeps_its_totals(order):
    other = ReconcilerForecaster(Constant(), "ols")
    found = SequentialForecastSelector(
        [RECONCILER, other], test_size=2, pool=True, order=order
    ).fit(HIERARCHY, fh=[1])
    expected = RECONCILER.clone().fit(HIERARCHY, fh=[1]).predict()
    pd.testing.assert_frame_equal(found.predict(), expected)


def test_a_reconciler_that_is_fitted_series_by_series_names_the_cure():
    with pytest.warns(UserWarning, match="'own' is fitted to each series.*pool=True"):
        beside_mean(RECONCILER, test_size=1).fit(Aggregator().fit_transform(HIERARCHY))


@pytest.mark.parametrize("order", ["time", "random"])
def test_the_last_candidate_left_is_still_tested(order):
    def search(grid):
        return SequentialGridSearchCV(
            Constant(), None, grid, "mae", backend=None, test_size=8, order=order
        )

    with pytest.raises(CandidateError, match="Every candidate failed"):
        search({"fails_from": [1, 2, 36]}).fit(Y)
    with pytest.warns(FitFailedWarning, match="withdrawn"):
        found = search({"fails_from": [1, 99]}).fit(Y)
    assert not found.decided_
    assert found.best_score_ == pytest.approx(Y[-8:].mean())


def test_a_lone_survivor_goes_on_being_tested():
    pair = [("bad", Constant(fails_from=1)), ("good", NaiveForecaster())]
    found = SequentialForecastSelector(pair, test_size=3, error_score=np.nan)
    with pytest.warns(FitFailedWarning, match="withdrawn"):
        found.fit(Y[:30])
    assert_allclose(found.update(Y[30:]).scores_["good"], Y.diff()[27:] ** 2)


@pytest.mark.parametrize("labels", ["abcabc", "bcabcd"])
@pytest.mark.parametrize("overlap", [0, 1])
def test_categories_that_differ_between_batches_are_joined(labels, overlap):
    kinds = np.array([*"abc" * 12, *labels])
    y = pd.Series(10.0 * (kinds == "b") + 3 * (kinds == "c"))
    X = pd.DataFrame({"kind": kinds})
    model = YfromX(
        HistGradientBoostingRegressor(
            min_samples_leaf=3, max_iter=5, categorical_features="from_dtype"
        )
    )
    found = beside_mean(model, test_size=1).fit(y[:36], X[:36].astype("category"), 1)
    for n in range(37, 42):
        rows = slice(n - 1 - overlap, n)
        found.update(y[rows], X[rows].astype("category"))
        whole = X.astype("category")
        expected = model.clone().fit(y[:n], whole[:n]).predict(1, whole[n : n + 1])
        assert_allclose(found.predict(X=X[n : n + 1].astype("category")), expected)


def test_a_category_that_is_new_in_one_series_of_a_pool_is_joined():
    y = make_panel([21, 21])
    X = pd.DataFrame({"kind": [*"ab" * 10, "a", *"ab" * 10, "c"]}, y.index)
    last = y.index.get_level_values(-1) == y.index[-1][-1]
    model = YfromX(
        HistGradientBoostingRegressor(
            max_iter=2, min_samples_leaf=3, categorical_features="from_dtype"
        ),
        "global",
    )
    found = beside_mean(model, test_size=1, pool=True)
    found.fit(y[~last], X[~last].astype("category"), 1)
    found.update(y[last], X[last].astype("category"))
    ahead = X[last].rename(index=lambda time: time + 1, level=-1).astype("category")
    expected = model.clone().fit(y, X.astype("category")).predict(1, ahead)
    assert_allclose(found.predict(X=ahead), expected)


@pytest.mark.parametrize("pool", [False, True])
def test_residuals_of_a_panel_are_those_of_each_series(pool):
    y = make_panel([30, 24])
    found = naive_selector(test_size=3, pool=pool, benchmark="last").fit(y, fh=1)
    expected = y.groupby("shop").diff().dropna()
    residuals = found.predict_residuals(y.loc[expected.index])
    pd.testing.assert_frame_equal(residuals, expected)
    assert len(found.predict()) == 2


def test_probabilistic_methods_are_up_to_the_winner():
    pair = [("last", NaiveForecaster()), ("trend", TrendForecaster())]
    found = SequentialForecastSelector(pair, benchmark="last", test_size=2).fit(Y, fh=1)
    assert found.get_tag("capability:pred_int")
    assert not found.clone().get_tag("capability:pred_int")
    own = NaiveForecaster().fit(Y, fh=1)
    other = found.clone().set_params(benchmark="trend").fit(Y, fh=1)
    assert_allclose(found.predict_proba().var(), own.predict_var())
    for name in ("predict_interval", "predict_quantiles", "predict_var"):
        assert_allclose(getattr(found, name)(), getattr(own, name)())
        with pytest.raises(NotImplementedError, match="winner, 'trend', does not have"):
            getattr(other, name)()


def test_a_search_by_instance_has_a_plot_and_residuals():
    y = make_panel([20, 20, 20])
    grid = {"window_length": [1, 9]}
    found = SequentialGridSearchCV(
        MEAN, None, grid, tune_by_instance=True, backend=None, test_size=3
    ).fit(y, fh=1)
    ax = found.plot()
    assert sum(bar.get_width() for bar in ax.patches) == 3
    own = [
        one.predict_residuals(y.loc[k])
        for k, one in found.forecasters_.iloc[:, 0].items()
    ]
    assert_allclose(found.predict_residuals(y), pd.concat(own))


def test_trusting_an_update_that_goes_stale_is_warned_of(recwarn):
    naive_selector(trust_update=True, test_size=2).fit(Y)
    assert not [w for w in recwarn if "stale" in str(w.message)]
    with pytest.warns(UserWarning, match="stale forecasts.*ExponentialSmoothing"):
        beside_mean(LogTransformer() * ExponentialSmoothing(), trust_update=True).fit(Y)


def test_a_route_that_gives_up_says_why():
    pair = [("a", NaiveForecaster()), ("b", MEAN)]
    found = SequentialForecastSelector(pair, test_size=6).fit(
        Y.mask(Y.index == Y.index[36])
    )
    assert (
        "gave up (y has a missing value), then refit" in found.cv_results_["route"][0]
    )
