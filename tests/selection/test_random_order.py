"""The selectors with order="random"."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sktime.exceptions import FitFailedWarning
from sktime.forecasting.compose import EnsembleForecaster, make_reduction
from sktime.forecasting.exp_smoothing import ExponentialSmoothing
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.trend import TrendForecaster
from sktime.performance_metrics import forecasting as skt
from sktime.performance_metrics.forecasting.probabilistic import EmpiricalCoverage
from sktime.split import (
    ExpandingGreedySplitter,
    ExpandingWindowSplitter,
    SlidingWindowSplitter,
)
from sktime.transformations.boxcox import LogTransformer
from sktime.transformations.hierarchical.aggregate import Aggregator

from sktime_ssre import (
    CandidateError,
    RecursiveScoreForecaster,
    SequentialForecastSelector,
    SequentialGridSearchCV,
    planning,
)
from sktime_ssre._core.backtest import workers
from sktime_ssre._core.backtest.candidates.locality import is_local
from tests.support import (
    Constant,
    constants,
    exogenous,
    make_panel,
    monthly,
    naive_selector,
    noise,
    seeds,
)

RANDOM = {"order": "random", "random_state": 0}
Y = monthly(n=50)
GLOBAL = make_reduction(LinearRegression(), window_length=4, pooling="global")
LOCAL = make_reduction(LinearRegression(), window_length=4)


def words(selector):
    return " ".join(selector.result_.summary().split())


def noisy_panel(n_series, size=12, seed=0):
    index = pd.MultiIndex.from_product(
        [range(n_series), range(size)], names=["shop", "time"]
    )
    return pd.DataFrame(
        {"y": np.random.default_rng(seed).normal(size=len(index))}, index
    )


@pytest.mark.filterwarnings("ignore:Candidate .* is not known")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"strategy": "no-update_params"},
        {"refit_every": 4, "scoring": "mase"},
        {"cv": SlidingWindowSplitter([1, 3], 38)},
    ],
    ids=["refit", "fixed", "every fourth", "sliding"],
)
def test_cells_score_and_share_fits_as_in_time_order(options):
    field = [
        LOCAL,
        ExponentialSmoothing(),
        NaiveForecaster("drift"),
        Constant(60.0),
        RecursiveScoreForecaster(1, "expectile", 0.7),
    ]
    timed = SequentialForecastSelector(field, test_size=10, stop_early=False, **options)
    drawn = timed.clone().set_params(**RANDOM)
    for selector in (timed, drawn):
        selector.fit(Y, exogenous(Y), fh=[1, 2])
    assert not drawn.scores_.index.is_monotonic_increasing
    pd.testing.assert_frame_equal(
        drawn.scores_.sort_index(), timed.scores_, rtol=1e-8, check_freq=False
    )
    assert drawn.cv_results_["n_fits"].equals(timed.cv_results_["n_fits"])
    assert_allclose(drawn.cv_results_["mean_score"], timed.cv_results_["mean_score"])
    assert (drawn.best_name_, drawn.best_score_) == (
        timed.best_name_,
        pytest.approx(timed.best_score_),
    )


@pytest.mark.parametrize("scoring", ["mase", "crps"])
def test_a_pools_cells_average_to_its_steps_in_time_order(scoring):
    y = (
        make_panel([30, 30, 30])
        .mul(np.repeat([1, 10, 100], 30), axis=0)
        .assign(z=lambda f: f["y"] ** 0.5)
    )
    timed = naive_selector(
        pool=True, scoring=scoring, test_size=3, stop_early=False
    ).fit(y, fh=[1, 2])
    drawn = timed.clone().set_params(**RANDOM).fit(y, fh=[1, 2])
    assert drawn.scores_.index.names == ["shop", "time"]
    assert_allclose(drawn.scores_.groupby("time").mean(), timed.scores_)
    assert drawn.best_score_ == pytest.approx(timed.best_score_)
    assert_allclose(drawn.predict(), timed.predict())


@pytest.mark.parametrize(
    "options", [{}, {"strategy": "no-update_params"}], ids=["refit", "fixed"]
)
def test_a_global_forecaster_is_fitted_once_per_fold(options):
    y = make_panel([30] * 4)
    timed = SequentialForecastSelector(
        [GLOBAL, TrendForecaster()], pool=True, test_size=3, stop_early=False, **options
    ).fit(y, fh=1)
    drawn = timed.clone().set_params(**RANDOM).fit(y, fh=1)
    assert_allclose(drawn.scores_.groupby("time").mean(), timed.scores_)
    assert drawn.cv_results_["n_fits"].tolist() == ([1, 4] if options else [3, 12])


def test_a_global_forecaster_never_sees_another_series_future():
    y = make_panel([30, 40])
    selector = SequentialForecastSelector(
        [GLOBAL, Constant()], pool=True, test_size=1, **RANDOM
    )
    known = y.groupby(level=0).head(29)
    expected = GLOBAL.clone().fit(known).predict(1).loc["s0"] - y.loc["s0"][-1:]
    assert selector.fit(y).scores_.loc["s0"].iloc[0, 0] == pytest.approx(
        expected.iloc[0, 0] ** 2
    )


@pytest.mark.parametrize(
    ("forecaster", "local"),
    [
        (LOCAL, True),
        (LogTransformer() * (NaiveForecaster() | TrendForecaster()), True),
        (GLOBAL, False),
        (LogTransformer() * GLOBAL, False),
        (EnsembleForecaster([("a", LOCAL), ("b", GLOBAL)]), False),
        (Aggregator() * NaiveForecaster(), False),
        (naive_selector(pool=True), False),
    ],
    ids=[
        "local",
        "pipeline",
        "global",
        "global pipeline",
        "ensemble",
        "totals",
        "unknown",
    ],
)
def test_only_what_is_known_to_be_local_is_fitted_on_one_series(forecaster, local):
    assert is_local(forecaster) == local


@pytest.mark.filterwarnings("ignore:.*ranking may differ")
@pytest.mark.parametrize(
    "scoring",
    [
        None,
        skt.MeanAbsoluteScaledError(sp=4),
        skt.MeanSquaredScaledError(square_root=True),
        skt.MeanSquaredError(square_root=True),
        skt.MeanSquaredPercentageError(square_root=True),
        skt.MeanAbsolutePercentageError(symmetric=True),
    ],
    ids=["mape", "mase", "rmsse", "rmse", "rmspe", "smape"],
)
def test_without_early_stopping_it_equals_sktimes_search_on_unequal_series(scoring):
    y = make_panel([30, 41, 36]).mul(np.repeat([1, 30, 0.1], [30, 41, 36]), axis=0)
    cv, grid = (
        ExpandingGreedySplitter(test_size=3, folds=2),
        {"sp": [1, 4], "strategy": ["last", "mean"]},
    )
    ours = SequentialGridSearchCV(
        NaiveForecaster(), cv, grid, scoring, backend=None, stop_early=False, **RANDOM
    ).fit(y)
    each = [
        ForecastingGridSearchCV(NaiveForecaster(), cv, grid, scoring, backend=None)
        .fit(y.loc[key])
        .cv_results_
        for key in ("s0", "s1", "s2")
    ]
    column = each[0].columns[0]
    expected = np.mean([table[column].astype(float) for table in each], axis=0)
    assert_allclose(ours.cv_results_[column], expected)
    assert (ours.best_index_, ours.best_score_) == (
        expected.argmin(),
        pytest.approx(expected.min()),
    )
    assert ours.result_.guarantee == "exact" and "wins the full backtest" in words(ours)


def test_it_equals_sktimes_search_on_a_whole_panel():
    y, cv = make_panel([30] * 3), ExpandingWindowSplitter([1, 2], 24, 2)
    given = NaiveForecaster(), cv, {"sp": [1, 4]}, skt.MeanAbsoluteScaledError()
    theirs = ForecastingGridSearchCV(*given, backend=None).fit(y, fh=1)
    ours = SequentialGridSearchCV(*given, backend=None, stop_early=False, **RANDOM).fit(
        y, fh=1
    )
    assert_allclose(
        ours.cv_results_.iloc[:, 0], theirs.cv_results_.iloc[:, 0].astype(float)
    )
    assert_allclose(ours.predict(), theirs.predict())


def test_only_drawn_cells_are_fitted_and_the_summary_says_what_was_settled():
    y, Constant.fits[:] = noisy_panel(120), []
    selector = constants(0.0, 1.0, 3.0, pool=True, test_size=3, **RANDOM).fit(y, fh=1)
    table, text = selector.cv_results_, words(selector)
    assert (selector.best_name_, selector.decided_) == ("c0", True)
    assert (
        table["n_steps"].tolist()
        == table["n_fits"].tolist()
        == selector.scores_.count().tolist()
    )
    assert len(Constant.fits) == table["n_fits"].sum() + 120 < 360
    assert {size for _, size in Constant.fits} == {9, 10, 11, 12}
    full = [(y.groupby(level=0).tail(3)["y"] - c).abs().mean() for c in (0, 1, 3)]
    assert_allclose(table["mean_score"], full, rtol=0.35)
    assert table["mean_score"].is_monotonic_increasing
    for part in (
        "of 360 cells",
        "would win the full backtest",
        "not show that its lead is significant",
        "approximate",
    ):
        assert part in text
    assert f"{table['n_steps'].sum()} of 1,080" in text
    for kind in ("e_values", "race", "difference"):
        assert selector.result_.plot(kind).get_xlabel() == "cells drawn"
    with pytest.raises(ValueError, match="time order"):
        planning.plan_stopping(selector.result_, n_steps=9)


@pytest.mark.slow
@settings(max_examples=8)
@given(seeds, st.integers(-12, 12), st.sampled_from(["mae", "mse", "mase"]))
def test_units_change_nothing_and_the_last_cell_gives_the_full_winner(
    seed, power, scoring
):
    y, options = (
        noisy_panel(15, seed=seed),
        {"pool": True, "test_size": 3, "scoring": scoring},
    )
    field = [
        NaiveForecaster("mean"),
        NaiveForecaster("mean", window_length=8),
        NaiveForecaster("drift"),
    ]
    selector = SequentialForecastSelector(
        field, order="random", random_state=seed, **options
    )
    plain, scaled = (selector.clone().fit(y * unit) for unit in (1, 10.0**power))
    pd.testing.assert_frame_equal(scaled.e_values_, plain.e_values_, rtol=1e-7)
    full = SequentialForecastSelector(field, stop_early=False, **options).fit(y)
    assert selector.set_params(min_steps=99).fit(y).best_name_ == full.best_name_


def test_each_series_of_a_panel_has_its_own_race():
    y = make_panel([60, 70])
    selector = naive_selector(**RANDOM).fit(y, fh=1)
    alone = naive_selector(**RANDOM).fit(y.loc["s1"], fh=1)
    assert_allclose(selector.e_values_.loc["s1"], alone.e_values_)
    assert (
        selector.selection_["decided"].all()
        and not selector.selection_["discovery"].any()
    )


def test_series_on_different_calendars_keep_their_own():
    starts = {"sunday": "2020-01-05", "wednesday": "2021-03-03", "short": "2020-01-05"}
    parts = {
        k: monthly(i, 3 if k == "short" else 30).to_frame()
        for i, k in enumerate(starts)
    }
    y = pd.concat(
        {
            k: f.set_axis(pd.date_range(starts[k], periods=len(f), freq="7D"))
            for k, f in parts.items()
        }
    )
    selector = SequentialForecastSelector(
        [NaiveForecaster(), NaiveForecaster("mean")], pool=True, test_size=4, **RANDOM
    )
    with pytest.warns(UserWarning, match="1 series had no fold.*'short'"):
        selector.fit(y, fh=1)
    assert set(selector.scores_.index) == set(
        y.drop("short").groupby(level=0).tail(4).index
    )
    for key, own in pickle.loads(pickle.dumps(selector)).predict().groupby(level=0):
        assert own.index[0][1] == y.loc[key].index[-1] + pd.Timedelta(days=7)
    with pytest.raises(ValueError, match="may learn across series"):
        selector.set_params(forecasters=[GLOBAL, LOCAL]).fit(y)


@pytest.mark.parametrize("y", [Y, make_panel([50, 44])], ids=["series", "pool"])
def test_an_update_moves_the_winner_on_and_keeps_the_result(y):
    new = y.groupby(level=0).tail(2) if y.index.nlevels > 1 else y[-2:]
    selector = naive_selector(pool=True, **RANDOM).fit(y.drop(new.index), fh=1)
    summary = selector.result_.summary()
    for updated in (
        pickle.loads(pickle.dumps(selector)).update(new),
        selector.update(new, update_params=False),
    ):
        assert updated.result_.summary() == summary
        assert_allclose(
            updated.predict(), naive_selector(pool=True).fit(y, fh=1).predict()
        )


def test_weights_and_missing_outcomes():
    y = noise(n=60).mask(np.arange(60) == 50)
    weights = pd.Series(np.arange(60) % 3, y.index)
    selector = constants(0.0, 0.2, weights=weights, stop_early=False, **RANDOM).fit(y)
    counted = (weights[30:] * y[30:].notna()).pipe(lambda w: w[w > 0])
    assert selector.n_steps_ == len(counted)
    expected = [
        np.average(abs(y[counted.index] - c), weights=counted) for c in (0, 0.2)
    ]
    assert_allclose(selector.cv_results_["mean_score"], expected)


def test_a_tolerance_ends_a_tie_that_would_use_every_cell():
    y = noise(n=160)
    tied = constants(0.1, 0.1, **RANDOM).fit(y)
    assert (tied.decided_, tied.n_steps_) == (False, 80) and "tie exactly" in words(
        tied
    )
    ended = constants(0.1, 0.1, tolerance=0.05, **RANDOM).fit(y)
    assert ended.n_steps_ < 40 and "within 5% of the best" in words(ended)


@pytest.mark.parametrize("fails_from", [110, 120], ids=["on a cell", "on all the data"])
def test_losing_to_a_candidate_that_fails_counts_for_nothing(fails_from):
    y = noise(n=120)
    selector = constants(
        Constant(0.0, fails_from), 2.0, 2.5, error_score=np.nan, **RANDOM
    )
    with pytest.warns(FitFailedWarning, match="'c0' is withdrawn"):
        selector.fit(y)
    without = constants(2.0, 2.5, **RANDOM).fit(y)
    assert_allclose(selector.e_values_[["c1", "c2"]], without.e_values_)
    assert selector.cv_results_["status"].tolist() == ["failed", "in set", "dropped"]
    assert selector.cv_results_["n_fits"][1] <= 60 and selector.result_.plot()
    with pytest.raises(CandidateError, match="'c0' failed"):
        selector.set_params(error_score="raise").fit(y)


@pytest.mark.parametrize(
    "setting",
    [
        {"evidence": "calibrated"},
        {"benchmark": "last"},
        {"combine": True},
        {"monitor": 99},
        {"trust_update": True},
    ],
    ids=lambda setting: next(iter(setting)),
)
def test_what_cannot_be_served_is_refused_by_name(setting):
    with pytest.raises(ValueError, match=f"Leave out {next(iter(setting))}"):
        naive_selector(**RANDOM, **setting).fit(Y)


def test_a_search_needs_a_metric_with_a_direction():
    with pytest.raises(ValueError, match="no best direction"):
        SequentialGridSearchCV(
            NaiveForecaster(), None, {"sp": [1, 4]}, EmpiricalCoverage(), **RANDOM
        ).fit(Y)


@pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState, int])
def test_a_seed_sets_the_order(make):
    a, b, c = (
        naive_selector(order="random", random_state=make(s)).fit(Y).scores_.index
        for s in (1, 1, 2)
    )
    assert a.equals(b) and not a.equals(c)


def test_a_backend_gets_batches_with_only_their_series(monkeypatch, capsys):
    sent = []

    def parallelize(function, work, meta, backend, params):
        sent.append([len(pickle.dumps(call)) for call in work])
        return [function(call, meta) for call in work]

    monkeypatch.setattr(workers, "parallelize", parallelize)
    y = noisy_panel(300, 400)
    constants(
        0.0, 3.0, pool=True, test_size=3, backend="loky", verbose=1, **RANDOM
    ).fit(y)
    assert len(sent[0]) > 1 and max(sent[0]) < y.memory_usage().sum() / 30
    assert "candidates left: 1" in capsys.readouterr().err


def test_a_pool_in_time_order_with_few_steps_points_here():
    assert 'order="random"' in words(
        naive_selector(pool=True, test_size=3).fit(make_panel([30, 30]))
    )
    assert 'order="random"' not in words(naive_selector(test_size=3).fit(Y))
