"""A global LightGBM grid on a ragged panel, beside sktime's own fit."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.forecasting.compose import make_reduction
from sktime.split import ExpandingGreedySplitter

from sktime_ssre import SequentialGridSearchCV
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
