import re

import numpy as np
import pandas as pd
import pytest
from dask.distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sktime.exceptions import FitFailedWarning
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.trend import TrendForecaster

from sktime_ssre import SequentialForecastSelector
from tests.support import exogenous, make_panel, monthly, naive_selector

PANEL = make_panel([72, 50, 61])


def test_each_series_is_selected_and_forecast_from_its_own_cutoff():
    """sktime issue 5614."""
    selector = naive_selector().fit(PANEL, fh=[1, 2])
    assert selector.e_values_.index.names == ["shop", "time"]
    for key in ("s0", "s1", "s2"):
        alone = naive_selector().fit(PANEL.loc[key], fh=[1, 2])
        row = selector.selection_.loc[key]
        assert (row["best_name"], row["n_steps"]) == (alone.best_name_, alone.n_steps_)
        assert_allclose(selector.e_values_.loc[key], alone.e_values_)
        assert selector.predict().loc[key].equals(alone.predict())
        assert_allclose(selector.predict_interval().loc[key], alone.predict_interval())
        assert_allclose(selector.predict_proba().var().loc[key], alone.predict_var())
        assert selector.best_forecaster_[key].cutoff[0] == PANEL.loc[key].index[-1]


def test_a_hierarchy_in_any_row_order_with_exogenous_data():
    y = pd.concat({"north": PANEL, "south": -PANEL}, names=["region"])
    X = exogenous(y)
    pair = [make_reduction(LinearRegression(), window_length=4), NaiveForecaster()]
    past = y.groupby(level=[0, 1]).head(-1)
    selector = SequentialForecastSelector(pair, test_size=3)
    forecast = selector.fit(past.sample(frac=1, random_state=0), X, fh=1).predict(X=X)
    assert selector.selection_.index.names == ["region", "shop"]
    key = ("south", "s1")
    alone = selector.clone().fit(past.loc[key], X.loc[key], fh=1)
    assert_allclose(forecast.loc[key], alone.predict(X=X.loc[key]))


def test_false_discovery_control_across_series():
    rng, parts = np.random.default_rng(0), {}
    for i in range(12):
        tied = pd.Series(rng.normal(size=120), monthly(n=120).index)
        parts[i] = monthly(i, 120) if i < 4 else tied
    table = (
        naive_selector(scoring="absolute_error", stop_early=False)
        .fit(pd.concat(parts))
        .selection_
    )
    e = np.sort(table["e_value"])[::-1]
    n_found = max(r for r in range(1, 13) if e[r - 1] >= 12 * 9 / r)
    assert table["discovery"].tolist() == list(table["e_value"] >= e[n_found - 1])
    assert table["discovery"].tolist() == [True] * 4 + [False] * 8


def test_an_update_of_some_series_and_a_new_one():
    selector = naive_selector(test_size=3).fit(make_panel([40, 50]), fh=1)
    selector.update(PANEL.drop("s1"))
    assert selector.predict().index.get_level_values(-1).tolist() == [
        PANEL.loc[key].index[-1] + 1 for key in ("s0", "s1", "s2")
    ]
    assert selector.n_steps_["s0"] > selector.n_steps_["s1"] == 3


def test_one_bad_series_does_not_lose_the_others():
    y = make_panel([72, 3, 61, 40])
    y = pd.concat([y, y.loc[["s3"]][:1]])
    with pytest.raises(ValueError, match="Series 's1': y is too short"):
        naive_selector().fit(y)
    with pytest.warns(FitFailedWarning, match="has no winner"):
        selector = naive_selector(error_score=np.nan).fit(y, fh=1)
    errors = selector.selection_["error"]
    assert "too short" in errors["s1"] and "duplicate dates" in errors["s3"]
    assert selector.best_name_.dropna().to_dict() == {"s0": "season", "s2": "season"}
    assert selector.predict()["y"].isna().tolist() == [False, True, False]
    assert selector.update(PANEL.loc[["s1"]][3:]).best_name_["s1"] == "season"


def test_a_pool_averages_over_the_series_that_are_there():
    y = pd.concat([make_panel([44, 40]), PANEL.loc[["s2"]][24:44]])
    selector = naive_selector(pool=True, stop_early=False, test_size=8).fit(y, fh=1)
    wide = y["y"].unstack(0)
    errors = wide.diff(4) ** 2
    errors.loc[: wide.index[41], "s2"] = np.nan  # under half the first training window
    assert_allclose(selector.scores_["season"], errors[36:].mean(axis=1))
    assert selector.best_name_ == "season"
    assert_allclose(
        selector.predict()["y"], [wide[key].dropna().iloc[-4] for key in wide]
    )
    assert selector.predict().loc["s1"].index[0] == wide.index[40]


@pytest.mark.parametrize("strategy", ["refit", "no-update_params"])
def test_a_pool_serves_a_global_forecaster(strategy):
    y, model = (
        make_panel([30] * 3),
        make_reduction(LinearRegression(), window_length=4, pooling="global"),
    )
    selector = SequentialForecastSelector(
        [("global", model), ("mean", NaiveForecaster("mean"))],
        pool=True,
        test_size=2,
        strategy=strategy,
    ).fit(y, fh=1)
    heads = [y.groupby(level=0).head(n) for n in (28, 29)]
    second = (
        model.clone()
        .fit(heads[strategy == "refit"])
        .update(heads[1], update_params=False)
    )
    error = second.predict(1) - y.groupby(level=0).tail(1)
    assert selector.scores_["global"].iloc[1] == pytest.approx((error["y"] ** 2).mean())
    assert_allclose(selector.predict(), model.clone().fit(y).predict(1))
    uneven = selector.update(make_panel([32, 30, 31])).predict()
    assert uneven["y"].notna().all()
    assert [time.month for _, time in uneven.index] == [9, 7, 8]


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, **options) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["loky", "dask"])
def test_backends_give_the_serial_result_in_random_order(backend, request):
    params = (
        {"scheduler": request.getfixturevalue("cluster")}
        if backend == "dask"
        else {"n_jobs": 2}
    )
    pooled = make_reduction(LinearRegression(), window_length=4, pooling="global")
    serial = SequentialForecastSelector(
        [TrendForecaster(), NaiveForecaster(sp=4), pooled],
        test_size=6,
        pool=True,
        order="random",
        random_state=0,
    )
    parallel = serial.clone().set_params(backend=backend, backend_params=params)
    for selector in (serial, parallel):
        selector.fit(make_panel([30, 30, 31, 30, 31, 30]), fh=1)
    pd.testing.assert_frame_equal(
        parallel.e_values_, serial.e_values_, check_exact=True
    )
    pd.testing.assert_frame_equal(
        parallel.predict(), serial.predict(), check_exact=True
    )
    # A backend may fit some cells ahead of need, and the summary counts those fits.
    summaries = [
        re.sub(r"backtest's: \d+|Fits: +[\d.]+%", "", selector.result_.summary())
        for selector in (serial, parallel)
    ]
    assert summaries[0] == summaries[1]


@pytest.mark.parametrize(
    "backend",
    [
        "threading",
        pytest.param("loky", marks=pytest.mark.slow),
        pytest.param("dask", marks=pytest.mark.slow),
    ],
)
def test_backends_give_the_serial_result(backend, request):
    params = (
        {"scheduler": request.getfixturevalue("cluster")}
        if backend == "dask"
        else {"n_jobs": 2}
    )
    candidates = [
        TrendForecaster(),
        NaiveForecaster(sp=4),
        make_reduction(LinearRegression()),
    ]
    serial = SequentialForecastSelector(candidates, test_size=5, beta=0.4)
    parallel = serial.clone().set_params(backend=backend, backend_params=params)
    for y in (PANEL, PANEL.loc["s0"]):  # over series, then over candidates
        for selector in (serial, parallel):
            selector.fit(y[:-2], fh=1).update(y[-2:])
        pd.testing.assert_frame_equal(
            parallel.e_values_, serial.e_values_, check_exact=True
        )
        pd.testing.assert_frame_equal(
            parallel.predict(), serial.predict(), check_exact=True
        )
        assert parallel.cv_results_["n_fits"].equals(serial.cv_results_["n_fits"])
