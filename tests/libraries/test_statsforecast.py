"""The StatsForecast wrappers, beside statsforecast's own backtest."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.forecasting import statsforecast as wrappers
from sktime.forecasting.naive import NaiveForecaster
from sktime.performance_metrics.forecasting.probabilistic import PinballLoss
from sktime.split import ExpandingWindowSplitter

from sktime_ssre import SequentialForecastSelector, compare_backtests
from tests.support import exogenous, monthly

statsforecast = pytest.importorskip("statsforecast")
models = pytest.importorskip("statsforecast.models")

Y, FOLDS, FH = monthly(0, 60).to_timestamp(), 7, [1, 2, 3]
KINDS = ["AutoETS", "AutoARIMA", "AutoTheta", "AutoCES", "MSTL"]


def pair_of(kind):
    if kind == "AutoARIMA":
        small = {"max_p": 1, "max_q": 1, "start_p": 1, "start_q": 1, "seasonal": False}
        return wrappers.StatsForecastAutoARIMA(**small), models.AutoARIMA(**small)
    wrapper = getattr(wrappers, f"StatsForecast{kind}")(season_length=4)
    return wrapper, getattr(models, kind)(season_length=4, alias=kind)


def native(model, X=None, **options):
    table = pd.DataFrame({"unique_id": 0, "y": Y}).join([] if X is None else X)
    fitter = statsforecast.StatsForecast([model, models.Naive()], "MS")
    return fitter.cross_validation(
        df=table.rename_axis("ds").reset_index(), h=3, n_windows=FOLDS, **options
    )


def ours(wrapper, X=None, **options):
    return SequentialForecastSelector(
        [("own", wrapper), ("last", NaiveForecaster())],
        ExpandingWindowSplitter(FH, len(Y) - FOLDS - 2),
        stop_early=False,
        **{"scoring": "mae", "strategy": "no-update_params"} | options,
    ).fit(Y, X, FH)


def errors(table, name):
    return (table[name] - table["y"]).abs().groupby(table["cutoff"]).mean()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("refit", [False, 3])
def test_fixed_parameters_equal_cross_validation(kind, refit):
    wrapper, model = pair_of(kind)
    options = {"strategy": "refit", "refit_every": refit} if refit else {}
    found = ours(wrapper, **options)
    assert found.cv_results_["route"][0].startswith("replay: statsforecast")
    assert found.cv_results_["n_fits"][0] == (3 if refit else 1)
    expected = errors(native(model, refit=refit), kind)
    assert_allclose(found.scores_["own"], expected, rtol=1e-5)


@pytest.mark.parametrize("kind", ["AutoETS", "AutoARIMA", "AutoCES"])
def test_quantiles_equal_cross_validations_intervals(kind):
    wrapper, model = pair_of(kind)
    scoring = PinballLoss(alpha=[0.1, 0.9])
    found, table = (
        ours(wrapper, scoring=scoring),
        native(model, refit=False, level=[80]),
    )
    expected = compare_backtests(table, scoring=scoring, stop_early=False).scores
    assert found.cv_results_["route"][0].startswith("replay: statsforecast")
    assert_allclose(found.scores_["own"], expected[kind], rtol=1e-5)


def test_exogenous_data_reach_forward():
    (wrapper, model), X = pair_of("AutoARIMA"), exogenous(Y)
    X["u"] += np.r_[0, np.diff(Y)].cumsum()
    found = ours(wrapper, X)
    assert found.cv_results_["n_fits"][0] == 1
    expected = errors(native(model, X, refit=False), "AutoARIMA")
    assert_allclose(found.scores_["own"], expected, rtol=1e-4)


def test_their_own_update_is_warned_of():
    with pytest.warns(UserWarning, match="stale forecasts.*StatsForecastAutoETS"):
        ours(pair_of("AutoETS")[0], trust_update=True)
