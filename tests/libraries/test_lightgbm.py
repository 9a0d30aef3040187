"""A global LightGBM grid on a ragged panel, beside sktime's own fit."""

import runpy
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import ExpandingGreedySplitter

from sktime_ssre import SequentialForecastSelector, SequentialGridSearchCV
from tests.support import monthly

lightgbm = pytest.importorskip("lightgbm")
pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("order", ["time", "random"])
def test_the_winner_forecasts_as_sktimes_fit_on_the_panel_does(order):
    parts = {
        f"s{seed}": monthly(seed, 60)[start:].to_frame()
        for seed, start in enumerate([0, 7, 20, 42])
    }
    y = pd.concat(parts, names=["shop", "time"])
    is_new = y.index.get_level_values("time") >= monthly(n=60).index[-3]
    regressor = lightgbm.LGBMRegressor(n_estimators=20, n_jobs=1, verbose=-1)
    model = make_reduction(regressor, window_length=4, pooling="global")
    search = SequentialGridSearchCV(
        model,
        ExpandingGreedySplitter(test_size=2, folds=2),
        {"estimator__min_child_samples": [5, 20]},
        scoring="mae",
        order=order,
        backend=None,
        error_score="raise",
    )
    for fitted, seen in (
        (lambda: search.fit(y[~is_new], fh=[1, 2]), y[~is_new]),
        (lambda: search.update(y[is_new]), y),
    ):
        forecast = fitted().predict()
        direct = model.clone().set_params(**search.best_params_).fit(seen, fh=[1, 2])
        assert_allclose(forecast, direct.predict().loc[forecast.index])


def test_a_store_panels_backtest_equals_mlforecasts():
    mlforecast = pytest.importorskip("mlforecast")
    example = Path(__file__).parents[2] / "examples" / "store_panel.py"
    sales, plan, stores, holidays = runpy.run_path(str(example))["raw_tables"]()
    table = sales.merge(plan).merge(stores).merge(holidays)
    trees = lightgbm.LGBMRegressor(n_estimators=20, n_jobs=1, verbose=-1)
    model = make_reduction(trees, window_length=7, pooling="global")
    X = table.set_index(["store", "date"])
    selector = SequentialForecastSelector(
        [("trees", model), ("last", NaiveForecaster())],
        cv=ExpandingGreedySplitter(test_size=7, folds=3),
        pool=True,
        return_data=True,
    ).fit(X.pop("sales"), X)

    # It puts its columns in another order, by which trees would break their ties.
    in_our_order = make_pipeline(
        FunctionTransformer(lambda X: X[[*(f"lag{n}" for n in range(1, 8)), *names]]),
        trees,
    )
    names = list(X)
    expected = mlforecast.MLForecast(
        {"trees": in_our_order}, freq="D", lags=range(1, 8)
    ).cross_validation(
        table.astype({"format": "category", "sales": float}),
        n_windows=3,
        h=7,
        id_col="store",
        time_col="date",
        target_col="sales",
        static_features=["area", "format"],
    )
    expected = expected.sort_values(["store", "date"])["trees"]
    assert_allclose(selector.backtest_["trees"], expected, rtol=1e-9)
