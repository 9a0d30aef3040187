"""The strategies, against sktime's evaluate and against fresh fits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sktime.forecasting.arima import StatsModelsARIMA
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.ets import AutoETS
from sktime.forecasting.exp_smoothing import ExponentialSmoothing
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.theta import ThetaForecaster
from sktime.forecasting.trend import TrendForecaster
from sktime.performance_metrics.forecasting import MeanSquaredError
from sktime.performance_metrics.forecasting.probabilistic import (
    CRPS,
    LogLoss,
    PinballLoss,
)
from sktime.split import CutoffSplitter, ExpandingWindowSplitter, SlidingWindowSplitter
from sktime.transformations.detrend import Deseasonalizer
from sktime.transformations.difference import Differencer

from sktime_ssre import RecursiveScoreForecaster, SequentialForecastSelector
from sktime_ssre._core.backtest.candidates.models import copy_for_fit
from tests.support import Constant, constants, exogenous, monthly, noise

pytestmark = pytest.mark.filterwarnings("ignore:.*(converge|starting|Sta|update)")

Y = monthly(n=48)
CV = ExpandingWindowSplitter(fh=1, initial_window=42)
AR = StatsModelsARIMA((1, 0, 0))
REDUCTION = make_reduction(LinearRegression(), window_length=4)


def fit(forecaster, cv=CV, X=None, **options):
    pair = [("it", forecaster), ("other", NaiveForecaster())]
    selector = SequentialForecastSelector(pair, cv=cv, stop_early=False, **options)
    return selector.fit(Y, X=X, fh=cv.fh)


def evaluated(forecaster, cv=CV, X=None, strategy="refit", scoring=None):
    scoring = scoring or MeanSquaredError()
    table = evaluate(forecaster, cv, Y, X, strategy, scoring, error_score="raise")
    return table.iloc[:, 0].to_numpy(float)


@pytest.mark.parametrize(
    "forecaster",
    [
        NaiveForecaster("drift"),
        ThetaForecaster(sp=4),
        ExponentialSmoothing(trend="add"),
        AutoETS(),
        AR,
        TrendForecaster(),
        REDUCTION,
        Differencer() * AR,
        Deseasonalizer(4) * AR,
    ],
)
def test_refit_and_update_equal_evaluate_with_refit(forecaster):
    expected = evaluated(forecaster)
    for strategy in ("refit", "update"):
        assert_allclose(
            fit(forecaster, strategy=strategy).scores_["it"], expected, rtol=1e-8
        )


@pytest.mark.parametrize(
    "cv",
    [
        ExpandingWindowSplitter(fh=[1, 2, 3], initial_window=36, step_length=2),
        SlidingWindowSplitter(fh=[1, 2], window_length=30, step_length=5),
        CutoffSplitter(np.array([30, 31, 40]), fh=[1, 2], window_length=25),
    ],
    ids=["expanding", "sliding", "cutoff"],
)
@pytest.mark.parametrize("strategy", ["recursive", "direct"])
def test_splitters_and_exogenous_data_for_one_candidate(cv, strategy):
    forecaster, X = make_reduction(LinearRegression(), strategy, 3), exogenous(Y)
    selector = fit(forecaster, cv, X)
    assert_allclose(selector.scores_["it"], evaluated(forecaster, cv, X))
    assert_allclose(selector.scores_["other"], evaluated(NaiveForecaster(), cv))


@pytest.mark.parametrize(
    "scoring", [CRPS(), LogLoss(), PinballLoss(alpha=[0.2, 0.9])], ids=str
)
def test_probabilistic_scores_equal_evaluate(scoring):
    cv = ExpandingWindowSplitter(fh=[1, 2], initial_window=43)
    selector = fit(ThetaForecaster(sp=4), cv, scoring=scoring)
    for name, forecaster in selector.forecasters:
        assert_allclose(
            selector.scores_[name], evaluated(forecaster, cv, scoring=scoring)
        )


@pytest.mark.parametrize("strategy", ["update", "no-update_params"])
def test_trust_update_equals_evaluate_with_the_same_strategy(strategy):
    forecaster = ThetaForecaster(sp=4)
    selector = fit(forecaster, strategy=strategy, trust_update=True)
    assert_allclose(selector.scores_["it"], evaluated(forecaster, strategy=strategy))
    assert not np.allclose(selector.scores_["it"], evaluated(forecaster), rtol=0.1)
    assert selector.cv_results_["route"][0] == "refit, then own update"


def test_refit_every_fixes_the_parameters_between_fits():
    errors = []
    for end in range(42, 48):
        if (end - 42) % 4 == 0:
            model = AR.clone().fit(Y[:end])
        else:
            model.update(Y[end - 1 : end], update_params=False)
        errors.append(model.predict(1).iloc[0] - Y.iloc[end])
    selector = fit(AR, refit_every=4)
    assert_allclose(selector.scores_["it"], np.square(errors))
    assert selector.cv_results_["n_fits"][0] == 2


def test_a_forecaster_that_cannot_fix_its_parameters_is_refitted_with_one_warning():
    with pytest.warns(UserWarning, match="'it' is not known to follow") as caught:
        selector = fit(Constant(), strategy="no-update_params").update(
            monthly(n=50)[48:]
        )
    assert sum("not known" in str(w.message) for w in caught) == 1
    assert selector.cv_results_.loc[0, ["route", "n_fits"]].tolist() == ["refit", 8]


def test_a_dropped_candidate_is_never_fitted_again():
    Constant.fits.clear()
    selector = constants(0.0, 0.8, 9.0).fit(noise(n=400))
    table = selector.cv_results_
    assert table["n_steps"][2] < table["n_steps"][1] == selector.n_steps_ < 200
    counts = [sum(value == v for value, _ in Constant.fits) for v in (0.0, 0.8, 9.0)]
    assert table["n_fits"].tolist() == table["n_steps"].tolist()
    assert counts == [table["n_fits"][0] + 1, *table["n_fits"][1:]]


@pytest.mark.parametrize("block", [1, 7, 500])
def test_the_size_of_replayed_blocks_does_not_matter(monkeypatch, block):
    candidates = [AR, REDUCTION, NaiveForecaster("mean"), NaiveForecaster(sp=4)]
    selector = SequentialForecastSelector(
        candidates, scoring="absolute_error", refit_every=40
    )
    expected = selector.clone().fit(monthly(n=200))
    monkeypatch.setattr("sktime_ssre._core.backtest.running.runner._FIRST_BLOCK", block)
    selector.fit(monthly(n=200))
    assert_allclose(selector.e_values_, expected.e_values_)
    assert selector.cv_results_["n_fits"].equals(expected.cv_results_["n_fits"])


@pytest.mark.parametrize(
    "forecaster",
    [
        NaiveForecaster(sp=4).set_config(warnings="off"),
        ExponentialSmoothing(seasonal="add", sp=4, start_params=[0.1, 0.2]),
        RecursiveScoreForecaster(2),
        make_reduction(LinearRegression()),
    ],
    ids=lambda forecaster: type(forecaster).__name__,
)
def test_a_copy_for_a_fit_is_a_clone_that_shares_nothing(forecaster):
    template = forecaster.clone()
    duplicate, clone = copy_for_fit(template), template.clone()
    assert type(duplicate) is type(clone) and repr(duplicate) == repr(clone)
    assert vars(duplicate).keys() == vars(clone).keys()
    assert duplicate.get_config() == clone.get_config()
    assert duplicate.get_tags() == clone.get_tags()
    for name, value in vars(duplicate).items():
        if isinstance(value, list | dict | LinearRegression):
            assert value is not vars(template)[name]
