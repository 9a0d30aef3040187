import inspect

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import randint
from sklearn.metrics import mean_absolute_error
from sklearn.model_selection import ParameterSampler
from sktime.exceptions import FitFailedWarning
from sktime.forecasting.compose import TransformedTargetForecaster
from sktime.forecasting.dummy import ForecastKnownValues
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.theta import ThetaForecaster
from sktime.performance_metrics import forecasting as skt
from sktime.performance_metrics.forecasting.probabilistic import PinballLoss
from sktime.split import ExpandingWindowSplitter
from sktime.transformations.boxcox import LogTransformer

from sktime_ssre import SequentialGridSearchCV
from tests.support import Constant, make_panel, monthly, noise

Y = monthly(n=48)
CV = ExpandingWindowSplitter(fh=[1, 2], initial_window=38, step_length=2)
GRID = {"strategy": ["last", "mean"], "sp": [1, 4]}


def both(forecaster, grid, y=Y, **options):
    options = {"backend": None, "return_n_best_forecasters": 2, **options}
    theirs = ForecastingGridSearchCV(forecaster, CV, grid, **options).fit(y, fh=1)
    ours = SequentialGridSearchCV(forecaster, CV, grid, stop_early=False, **options)
    return ours.fit(y, fh=1), theirs


def assert_alike(ours, theirs):
    assert (ours.best_params_, ours.best_index_) == (
        theirs.best_params_,
        theirs.best_index_,
    )
    assert set(theirs.cv_results_) <= set(ours.cv_results_)
    scores = theirs.cv_results_.filter(like="_test_").astype(float)
    assert_allclose(ours.cv_results_[scores.columns], scores)
    assert_allclose(
        [ours.best_score_, *ours.n_best_scores_],
        [theirs.best_score_, *theirs.n_best_scores_],
    )
    for (rank, mine), (their_rank, other) in zip(
        ours.n_best_forecasters_, theirs.n_best_forecasters_, strict=True
    ):
        assert rank == their_rank
        assert_allclose(mine.predict(), other.predict())
    assert_allclose(ours.predict(), theirs.predict())


def test_the_arguments_and_defaults_are_sktimes():
    ours, theirs = (
        [(p.name, str(p.default)) for p in inspect.signature(kind).parameters.values()]
        for kind in (SequentialGridSearchCV, ForecastingGridSearchCV)
    )
    assert ours[: len(theirs)] == theirs


@pytest.mark.filterwarnings("ignore:.*ranking may differ")
@pytest.mark.parametrize(
    "scoring",
    [
        None,
        skt.MeanSquaredError(square_root=True),
        skt.MeanAbsoluteScaledError(),
        skt.MeanAbsolutePercentageError(symmetric=True),
        PinballLoss(alpha=[0.1, 0.9]),
        skt.make_forecasting_scorer(mean_absolute_error, name="mine"),
        mean_absolute_error,
    ],
)
def test_without_early_stopping_it_equals_sktimes(scoring):
    assert_alike(*both(NaiveForecaster(), GRID, scoring=scoring))


def test_a_list_of_grids_that_swap_forecasters():
    pipeline = TransformedTargetForecaster(
        [("log", LogTransformer()), ("model", NaiveForecaster())]
    )
    grid = [
        {"model": [ThetaForecaster()], "model__sp": [1, 4]},
        {"model__strategy": ["drift"]},
    ]
    ours = SequentialGridSearchCV(
        pipeline, CV, grid, backend=None, stop_early=False
    ).fit(Y)
    assert grid[0]["model"][0].sp == 1
    assert ours.get_fitted_params()["model__sp"] == 4
    theirs = ForecastingGridSearchCV(pipeline, CV, grid, backend=None).fit(Y)
    assert_allclose(
        ours.cv_results_.iloc[:, 0], theirs.cv_results_.iloc[:, 0].astype(float)
    )


def test_panels_are_pooled_or_tuned_by_instance_as_in_sktime():
    y = make_panel([42, 42])
    assert_alike(*both(NaiveForecaster(), {"sp": [1, 4]}, y))
    ours, theirs = both(NaiveForecaster(), {"sp": [1, 4]}, y, tune_by_instance=True)
    assert_alike(ours.forecasters_.iloc[1, 0], theirs.forecasters_.iloc[1, 0])
    assert_allclose(ours.predict(), theirs.predict())
    assert ours.update(make_panel([44, 44])).predict().index[0][1].month == 9
    each = SequentialGridSearchCV(
        NaiveForecaster(), CV, {"sp": [1, 4]}, pool=False, backend=None
    )
    assert each.fit(y).best_params_.tolist() == [{"sp": 4}] * 2


def test_a_sampler_a_benchmark_and_a_single_point():
    sampler = ParameterSampler({"sp": randint(3, 6)}, n_iter=6, random_state=0)
    search = SequentialGridSearchCV(NaiveForecaster(), CV, sampler, backend=None).fit(Y)
    assert search.best_params_ == {"sp": 4}
    assert search.cv_results_["name"].is_unique
    assert search.set_params(benchmark={"sp": 3}).fit(Y).best_params_ == {"sp": 3}
    single = search.set_params(benchmark=None, param_grid={"sp": [4]}).fit(Y)
    assert single.best_score_ == pytest.approx(
        both(NaiveForecaster(), GRID)[1].best_score_
    )


def test_losers_are_dropped_and_failures_withdrawn():
    grid = [{"value": [0.0, 0.01, 3.0, 9.0]}, {"fails_from": [1]}]
    search = SequentialGridSearchCV(
        Constant(), None, grid, scoring="mae", tolerance=0.05, backend=None
    )
    with pytest.warns(FitFailedWarning, match="fails_from=1"):
        search.fit(noise(n=400))
    assert search.decided_ and search.best_params_["value"] < 1
    assert search.cv_results_["n_fits"].sum() < 0.2 * 4 * 200
    assert np.isnan(search.cv_results_["mean_test_mae"].iloc[-1])


@pytest.mark.parametrize(
    ("behaviour", "n_steps"), [("full_refit", 5), ("inner_only", 3), ("no_update", 3)]
)
def test_update_behaviour(behaviour, n_steps):
    search = SequentialGridSearchCV(
        NaiveForecaster(), CV, GRID, update_behaviour=behaviour, backend=None
    )
    search.fit(Y[:44], fh=1).update(Y[44:])
    assert (search.n_steps_, search.predict().iloc[0]) == (n_steps, Y.iloc[-4])


def test_refit_false():
    search = SequentialGridSearchCV(
        NaiveForecaster(), CV, GRID, refit=False, backend=None
    ).fit(Y)
    assert not search.best_forecaster_.is_fitted
    with pytest.raises(RuntimeError, match="refit=False"):
        search.predict(1)


def test_a_huge_grid_is_refused_before_it_is_built():
    grid = {name: list(range(10**4)) for name in ("sp", "window_length", "strategy")}
    with pytest.raises(ValueError, match="more than 1,000 candidates"):
        SequentialGridSearchCV(NaiveForecaster(), CV, grid).fit(Y)


def test_a_winner_by_an_improper_metric_is_not_said_to_lead():
    y = pd.Series(np.tile([0.0, 0, 0, 50, 50], 30))
    known = [pd.DataFrame(y + np.tile(e, 30)) for e in ([0, 0, 0, 30, 30], [2] * 5)]
    cv = ExpandingWindowSplitter([1, 2, 3, 4, 5], initial_window=20, step_length=5)
    search = SequentialGridSearchCV(
        ForecastKnownValues(known[0]),
        cv,
        {"y_known": known},
        skt.MedianAbsoluteError(),
        stop_early=False,
        backend=None,
    )
    with pytest.warns(UserWarning, match="ranking may differ"):
        search.fit(y)
    assert (search.best_index_, search.decided_) == (0, False)
    assert "best by your metric" in " ".join(search.result_.summary().split())
