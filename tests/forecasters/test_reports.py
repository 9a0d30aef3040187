"""Several metrics at once, and the forecasts that are handed back."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LinearRegression
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.exp_smoothing import ExponentialSmoothing
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.naive import NaiveForecaster
from sktime.performance_metrics import forecasting as skt
from sktime.performance_metrics.forecasting import probabilistic
from sktime.split import ExpandingWindowSplitter, SlidingWindowSplitter

from sktime_ssre import (
    IntervalScore,
    SequentialForecastSelector,
    SequentialGridSearchCV,
    compare_backtests,
)
from tests.support import Constant, make_panel, monthly, noise, seeds

Y = monthly(n=48)
PANEL = make_panel([40] * 3)
PAIR = [("last", NaiveForecaster()), ("season", NaiveForecaster(sp=4))]
TRIO = [*PAIR, ("mean", NaiveForecaster("mean"))]
REGRESSION = make_reduction(LinearRegression(), window_length=4)
COVERAGE = probabilistic.EmpiricalCoverage(coverage=0.8)


def largest_error(y_true, y_pred):
    return np.max(np.abs(np.asarray(y_true) - np.asarray(y_pred)))


POINT_METRICS = [
    skt.MeanAbsoluteError(),
    skt.MeanSquaredError(square_root=True),
    skt.MeanAbsoluteScaledError(sp=2),
    skt.MeanSquaredScaledError(square_root=True),
    skt.MeanAbsolutePercentageError(symmetric=True),
    skt.MedianAbsoluteError(),
    skt.MedianAbsoluteScaledError(),
    skt.make_forecasting_scorer(largest_error, name="largest"),
]
ONLY_REPORTED = [
    skt.MeanBias(),
    COVERAGE,
    probabilistic.IntervalWidth(coverage=0.8),
    probabilistic.PinballLoss(alpha=[0.25, 0.6]),
]


def ordered(order):
    return {"order": order, "random_state": 0} if order == "random" else {}


def by_evaluate(forecaster, cv, y, metrics):
    folds = evaluate(forecaster, cv, y, scoring=metrics, error_score="raise")
    return [folds.filter(regex=f"^test_{m.name}(_|$)").mean().item() for m in metrics]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("order", ["time", "random"])
@pytest.mark.parametrize("is_panel", [False, True], ids=["series", "panel"])
@settings(max_examples=2)
@given(
    seed=seeds,
    raced=st.permutations(POINT_METRICS),
    fh=st.sampled_from([[1, 2], [1, 2, 3], [2, 4]]),
    slides=st.booleans(),
)
def test_every_column_equals_sktimes_evaluate(order, is_panel, seed, raced, fh, slides):
    y = monthly(seed, 30)
    if is_panel:
        panel = {"a": y, "b": 40 * monthly(seed + 1, 30)}
        y = pd.concat(panel, names=["id", "t"]).to_frame()
    cv = (SlidingWindowSplitter if slides else ExpandingWindowSplitter)(fh, 20, 3)
    metrics = [*raced, *ONLY_REPORTED]
    names = [metric.name for metric in metrics]
    options = {"scoring": metrics, "stop_early": False, "pool": True, **ordered(order)}
    selector = SequentialForecastSelector(PAIR, cv, **options).fit(y)
    grid = {"sp": [1, 4]}
    search = SequentialGridSearchCV(
        NaiveForecaster(), cv, grid, backend=None, **options
    )
    search.fit(y)

    expected = [by_evaluate(forecaster, cv, y, metrics) for _, forecaster in PAIR]
    assert_allclose(selector.result_.candidates[names], expected, rtol=1e-9)
    assert_allclose(selector.cv_results_[names], expected, rtol=1e-9)
    assert_allclose(search.result_.candidates[names], expected, rtol=1e-9)
    in_grid = search.cv_results_[[f"mean_test_{name}" for name in names]]
    assert_allclose(in_grid, expected, rtol=1e-9)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("order", ["time", "random"])
@pytest.mark.parametrize("raced", ["mae", "crps"])
def test_distributions_beside_points_equal_sktimes_evaluate(order, raced):
    cv = ExpandingWindowSplitter([1, 2], 40, 3)
    metrics = [probabilistic.CRPS(), probabilistic.LogLoss(), skt.MeanAbsoluteError()]
    selector = SequentialForecastSelector(
        PAIR, cv, scoring=[raced, *metrics], stop_early=False, **ordered(order)
    ).fit(Y)
    expected = [by_evaluate(forecaster, cv, Y, metrics) for _, forecaster in PAIR]
    assert_allclose(selector.cv_results_.iloc[:, -3:], expected, rtol=1e-9)


def test_named_metrics_take_all_folds_together():
    names = ["rmse", "wape", "mase", "mean_bias"]
    selector = SequentialForecastSelector(
        PAIR, scoring=names, test_size=12, stop_early=False
    ).fit(Y)
    errors = (Y.shift(1) - Y)[-12:]
    expected = [
        np.sqrt((errors**2).mean()),
        errors.abs().sum() / Y[-12:].sum(),
        errors.abs().mean() / Y[:-12].diff().abs().mean(),
        errors.mean(),
    ]
    assert_allclose(selector.result_.candidates.loc["last", names].tolist(), expected)


@pytest.mark.parametrize("scoring", ["rmse", "wape", "mase", "mae"])
@pytest.mark.parametrize("order", ["time", "random"])
def test_a_lone_metric_has_a_column_that_holds_best_score(scoring, order):
    selector = SequentialForecastSelector(
        TRIO, scoring=scoring, pool=True, **ordered(order)
    ).fit(PANEL, fh=[1, 2])
    shown = selector.result_.candidates.loc[selector.best_name_, scoring]
    assert shown == pytest.approx(selector.best_score_)
    assert f"{shown:.5g}" in selector.result_.summary()


WAYS = {
    "default": {},
    "fixed": {"strategy": "no-update_params"},
    "refit_every": {"refit_every": 3},
    "final": {"final_test": True},
    "random": {"order": "random", "random_state": 1},
    "combine": {"combine": True},
    "threads": {"backend": "threading"},
    "monitor": {"monitor": 50},
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("way", "data"),
    [
        pytest.param(way, data, marks=() if data == "series" else pytest.mark.slow)
        for way, data in product(WAYS, ["series", "pool", "panel"])
        # A panel's series go as a lone one does, so one way of each order will do.
        if data != "panel" or way in ("default", "random")
    ],
)
def test_further_metrics_change_nothing_of_the_race(way, data):
    y = Y if data == "series" else PANEL
    is_early = y.index.get_level_values(-1) < y.index.get_level_values(-1)[-3]
    candidates = [*TRIO, ("regression", REGRESSION), ("ses", ExponentialSmoothing())]
    options = {"test_size": 5, "pool": data == "pool", **WAYS[way]}
    scoring = {"mase": "mase", "bias": skt.MeanBias(), "held": COVERAGE, "c": "crps"}
    alone = SequentialForecastSelector(candidates, scoring="mase", **options)
    several = alone.clone().set_params(scoring=scoring, return_data=True)
    alone.fit(y[is_early], fh=[1, 2]).update(y[~is_early])
    several = pickle.loads(pickle.dumps(several.fit(y[is_early], fh=[1, 2])))
    several.update(y[~is_early])

    assert_frame_equal(several.e_values_, alone.e_values_)
    assert_frame_equal(pd.DataFrame(several.predict()), pd.DataFrame(alone.predict()))
    same = ["status", "n_steps", "n_fits", "mase"]
    assert_frame_equal(several.cv_results_[same], alone.cv_results_[same])
    table = several.cv_results_
    has_intervals = table["name"].isin(["last", "season", "mean"])
    assert table["bias"].notna().all()
    assert (table["held"].notna() == has_intervals).all()
    assert (table["c"].notna() == has_intervals).all()
    assert several.backtest_["regression-lo-80"].isna().all()


def test_a_candidate_without_intervals_is_named():
    candidates = [*PAIR, ("regression", REGRESSION)]
    selector = SequentialForecastSelector(candidates, scoring=["mae", COVERAGE])
    with pytest.warns(UserWarning, match="'regression' cannot give.*left empty"):
        selector.fit(Y)
    assert "has none for 'regression'" in " ".join(selector.result_.summary().split())
    selector.set_params(forecasters=[REGRESSION, Constant(50.0)])
    with pytest.raises(ValueError, match="EmpiricalCoverage needs probabilistic"):
        selector.fit(Y)


def test_figures_of_a_candidate_that_left_cover_its_own_steps():
    candidates = [("far", Constant(9.0)), ("a", Constant(0.0)), ("b", Constant(0.1))]
    y = noise(n=60)
    selector = SequentialForecastSelector(
        candidates, scoring=["mae", "rmse"], return_data=True
    ).fit(y)
    n_steps = selector.result_.candidates.loc["far", "n_steps"]
    assert n_steps < 30
    rmse = np.sqrt(np.mean((y[30 : 30 + n_steps] - 9) ** 2))
    assert selector.result_.candidates.loc["far", "rmse"] == pytest.approx(rmse)
    assert "only rows with equal steps" in " ".join(selector.result_.summary().split())
    assert selector.backtest_["far"].notna().tolist() == [
        i < n_steps for i in range(30)
    ]


def test_a_metric_that_fails_costs_only_its_column():
    def broken(y_true, y_pred):
        raise KeyError("no such shop")

    selector = SequentialForecastSelector(PAIR, scoring=["mae", broken]).fit(Y)
    with pytest.warns(UserWarning, match="'broken' is not reported.*no such shop"):
        candidates = selector.result_.candidates
    assert candidates["broken"].isna().all() and candidates["mae"].notna().all()


@pytest.mark.parametrize(
    ("scoring", "message"),
    [
        ([], "scoring is empty"),
        ({"mae": "mae", "rank": "rmse"}, "'rank', which is a column of the results"),
        ({"n_fits": "mae"}, "'n_fits', which is a column"),
        (["mae", "mae"], "a column of another metric"),
        ({1: "mae"}, "must be strings"),
        ([skt.MeanBias(), "mae"], "list it after that"),
        (["mae", skt.MeanRelativeAbsoluteError()], "cannot be reported"),
        (["mae", ["rmse"]], "must be one metric"),
    ],
)
def test_a_bad_list_is_refused(scoring, message):
    with pytest.raises((ValueError, TypeError), match=message):
        SequentialForecastSelector(PAIR, scoring=scoring).fit(Y)


def test_a_lone_function_that_is_named_like_a_column_still_works():
    def error(y_true, y_pred):
        return np.abs(y_true - y_pred)

    table = SequentialForecastSelector(PAIR, scoring=error).fit(Y).cv_results_
    assert table["error"].isna().all()
    assert_allclose(table["test_error"], table["mean_score"])


@pytest.mark.parametrize("order", ["time", "random"])
def test_a_neg_name_gives_negative_values_and_the_same_winner(order):
    def search(scoring):
        return SequentialGridSearchCV(
            NaiveForecaster(),
            None,
            {"sp": [1, 4]},
            scoring,
            stop_early=False,
            backend=None,
            **ordered(order),
        ).fit(Y)

    plain = search(["mae", "rmse"])
    negated = search(["neg_mean_absolute_error", "neg_root_mean_squared_error"])
    assert negated.best_params_ == plain.best_params_
    assert [negated.best_score_] == negated.n_best_scores_ == [-plain.best_score_]
    means = [each.cv_results_.filter(like="mean_test") for each in (negated, plain)]
    assert_allclose(means[0], -means[1])


@pytest.mark.parametrize("order", ["time", "random"])
@pytest.mark.parametrize("pool", [True, False])
def test_the_backtest_holds_each_fresh_fits_forecasts(order, pool):
    y = make_panel([30, 30])
    selector = SequentialForecastSelector(
        [*PAIR, ("drift", NaiveForecaster("drift"))],
        ExpandingWindowSplitter([1, 3], 24, 2),
        scoring=IntervalScore(0.8),
        stop_early=False,
        pool=pool,
        return_data=True,
        **ordered(order),
    ).fit(y)
    table = selector.backtest_
    assert list(table)[:7] == [
        *("unique_id", "ds", "cutoff", "y"),
        *("last", "last-lo-80", "last-hi-80"),
    ]
    assert len(table) == 2 * 2 * 2
    for (key, cutoff), rows in table.groupby(["unique_id", "cutoff"]):
        series = y.loc[key, "y"]
        model = NaiveForecaster("drift").fit(series[:cutoff], fh=[1, 3])
        assert list(rows["ds"]) == list(model.predict().index)
        assert_allclose(rows["y"], series[rows["ds"]])
        assert_allclose(rows["drift"], model.predict())
        interval = model.predict_interval(coverage=0.8)
        assert_allclose(rows[["drift-lo-80", "drift-hi-80"]], interval)


def test_the_backtest_grows_with_update_and_survives_saving():
    cv = ExpandingWindowSplitter([1, 2], 30)
    selector = SequentialForecastSelector(PAIR, cv, stop_early=False, return_data=True)
    whole = selector.clone().fit(Y).backtest_
    loaded = pickle.loads(pickle.dumps(selector.fit(Y[:40])))
    assert_frame_equal(loaded.backtest_, whole[: len(selector.backtest_)])
    assert_frame_equal(loaded.update(Y[40:]).backtest_, whole)
    assert not hasattr(SequentialForecastSelector(PAIR).fit(Y), "backtest_")


def test_a_monitors_forecasts_are_in_the_backtest():
    y, candidates = noise(n=70), [("near", Constant(0.0)), ("far", Constant(9.0))]
    selector = SequentialForecastSelector(
        candidates, scoring=["mae", "rmse"], monitor=1000, return_data=True
    ).fit(y[:60])
    before = selector.result_.candidates
    table = selector.update(y[60:]).backtest_
    assert list(table["ds"]) == [*y.index[30 : 30 + selector.n_steps_], *y.index[60:]]
    assert (table["far"] == 9).all()
    assert_frame_equal(selector.result_.candidates, before)


def test_a_hierarchy_of_two_variables_has_a_label_for_each_series():
    y = pd.concat({"north": make_panel([20])}).assign(z=lambda frame: -frame["y"])
    selector = SequentialForecastSelector(PAIR, test_size=2, return_data=True).fit(y)
    table = selector.backtest_
    assert list(table["unique_id"]) == ["north/s0/y"] * 2 + ["north/s0/z"] * 2
    assert_allclose(table["last"], y.iloc[-3:-1].T.to_numpy().ravel())


def test_a_candidate_may_not_take_a_column_of_the_backtest():
    selector = SequentialForecastSelector([("y", NaiveForecaster()), *PAIR])
    with pytest.raises(ValueError, match="'y' is a column of backtest_"):
        selector.set_params(return_data=True).fit(Y)


LATE_STARTER = PANEL.drop([("s2", time) for time in Y.index[:14]])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "y",
    [Y, PANEL, LATE_STARTER, pd.concat({"north": PANEL})],
    ids=["series", "pool", "ragged", "hierarchy"],
)
@pytest.mark.parametrize(
    "scoring",
    [
        "squared_error",
        ["mae", "wape", "rmse", "mase", skt.MeanBias(), skt.MeanAbsoluteScaledError()],
        {"pinball": probabilistic.PinballLoss(alpha=[0.1, 0.5, 0.7]), "mae": "mae"},
        [IntervalScore(0.8), COVERAGE, skt.MedianAbsoluteError()],
        "wis",
    ],
    ids=["default", "points", "pinball", "interval", "wis"],
)
def test_a_table_of_the_backtest_gives_the_same_leaderboard(y, scoring):
    options = {"scoring": scoring, "final_test": True, "stop_early": False}
    selector = SequentialForecastSelector(TRIO, pool=True, return_data=True, **options)
    selector.fit(y, fh=[1, 2])
    result = compare_backtests(selector.backtest_, y_train=y, **options)
    expected = selector.result_.candidates
    same = (
        expected.columns if y is not LATE_STARTER else expected.columns.drop("e_value")
    )
    assert_frame_equal(result.candidates[same], expected[same], rtol=1e-9)


def test_a_table_of_a_race_that_stopped_early_gives_the_same_verdict():
    grid = {"strategy": ["last", "mean"], "sp": [1, 4]}
    options = {"scoring": ["mae", "wape", skt.MeanSquaredError(square_root=True)]}
    search = SequentialGridSearchCV(
        NaiveForecaster(), None, grid, backend=None, return_data=True, **options
    ).fit(monthly(n=120))
    expected = search.result_.candidates
    assert expected["n_steps"].nunique() > 1
    result = compare_backtests(search.backtest_, **options)
    assert_frame_equal(result.candidates[expected.columns], expected)
    assert_allclose(result.p_values, search.result_.p_values)


def test_the_selector_draws_what_its_result_draws():
    selector = SequentialForecastSelector(TRIO, final_test=True).fit(Y)
    for kind, options in [
        ("race", {}),
        ("gaps", {}),
        ("difference", {"first": "mean"}),
    ]:
        own = selector.plot(kind, **options)
        results = selector.result_.plot(kind, **options)
        assert own.get_title("left") == results.get_title("left") != ""
        assert own.get_xlabel() == results.get_xlabel()
    with pytest.raises(ValueError, match=r"result_\[key\].plot\('race'\)"):
        selector.fit(PANEL).plot("race")
