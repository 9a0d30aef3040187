"""A summary, or a fitted attribute, that cannot mislead."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import r2_score
from sktime.forecasting.compose import MultiplexForecaster
from sktime.forecasting.exp_smoothing import ExponentialSmoothing
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.trend import PolynomialTrendForecaster, TrendForecaster
from sktime.performance_metrics import forecasting as skt
from sktime.performance_metrics.forecasting.probabilistic import IntervalWidth
from sktime.split import ExpandingWindowSplitter
from sktime.transformations.boxcox import BoxCoxTransformer
from sktime.transformations.compose import OptionalPassthrough

import sktime_ssre as ssre
from sktime_ssre import SequentialForecastSelector, compare_forecasts
from tests.support import (
    Constant,
    constants,
    monthly,
    naive_selector,
    noise,
    noisy_forecasts,
)

Y = monthly()


def words(result):
    return " ".join(result.summary().split())


def test_the_horizons_tested_are_named_and_a_longer_fh_is_warned_of():
    selector = naive_selector(cv=ExpandingWindowSplitter([1, 2, 3], 40))
    with pytest.warns(UserWarning, match="reaches horizon 12.*only to horizon 3"):
        text = words(selector.fit(Y, fh=[1, 12]).result_)
    assert "horizons 1 to 3" in text and "reaches horizon 12" in text
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        selector.fit(Y, fh=3)
        assert "horizons 1, 12" in words(naive_selector().fit(Y, fh=[1, 12]).result_)
    assert "horizon 4 only" in words(
        ssre.compare_forecasts(Y, {"a": 1, "b": 2}, horizon=4)
    )


@pytest.mark.parametrize(("evidence", "lead"), [("guarded", 0.4), ("calibrated", 0.1)])
def test_the_observations_to_settle_are_observations(evidence, lead):
    y = pd.Series(np.resize([1.0, -1, 1, -1, lead], 9000))
    cv = ExpandingWindowSplitter([1, 2, 3, 4], initial_window=5, step_length=4)
    selector = constants(0.5, -0.5, cv=cv, evidence=evidence)
    found = re.search(
        r"roughly ([\d,]+) more observations \((\d+) folds of 4\)",
        words(selector.fit(y[:105]).result_),
    )
    observations = int(found[1].replace(",", ""))
    assert observations == 4 * int(found[2])
    assert observations == pytest.approx(
        selector.fit(y).result_.decided_at - 104, rel=0.2
    )


def test_identical_forecasts_are_called_identical_and_equal_scores_are_not():
    _, y, f = noisy_forecasts(0, 80, (0, 3))
    text = words(
        ssre.compare_forecasts(
            y, {"a": f["f0"], "far": f["f1"], "b": f["f0"]}, scoring="mae"
        )
    )
    assert "'a', 'b' have forecast identically throughout" in text
    assert "those left are identical" in text and "could be chance" not in text
    mirrored = ssre.compare_forecasts(np.zeros(30), {"a": 1, "b": -1}, scoring="mae")
    assert "identical" not in words(mirrored)
    assert "identical scores" in words(ssre.compare_scores({"a": y, "b": y}, bound=1))


def test_copies_of_a_multiplexers_branch_are_one_candidate():
    switch = MultiplexForecaster(
        [("naive", NaiveForecaster()), ("trend", PolynomialTrendForecaster())]
    )
    a, b = {"naive__sp": [1, 4]}, {"trend__degree": [0, 1]}
    product, listed = (
        ssre.SequentialGridSearchCV(switch, None, grid, "mae", backend=None).fit(
            monthly(n=160)
        )
        for grid in (
            {"selected_forecaster": ["naive", "trend"], **a, **b},
            [
                {"selected_forecaster": ["naive"], **a},
                {"selected_forecaster": ["trend"], **b},
            ],
        )
    )
    table = product.cv_results_
    assert (product.decided_, product.n_steps_) == (True, listed.n_steps_)
    assert table["n_fits"].sum() == listed.cv_results_["n_fits"].sum()
    assert len(table) == 8 and table["copy_of"].notna().sum() == 4
    assert table["params"][product.best_index_] == product.best_params_
    assert product.best_params_["naive__sp"] == 4
    copies = table.dropna(subset="copy_of")
    assert_allclose(
        copies["mean_score"], table.set_index("name")["mean_score"][copies["copy_of"]]
    )
    assert "8 settings give 4 different models" in words(product.result_)


def test_copies_inside_a_pipeline_and_a_benchmark_that_is_one():
    pipeline = OptionalPassthrough(BoxCoxTransformer()) * NaiveForecaster("mean")
    skip, method = (
        "OptionalPassthrough__passthrough",
        "OptionalPassthrough__transformer__method",
    )
    search = ssre.SequentialGridSearchCV(
        pipeline,
        None,
        {skip: [True, False], method: ["mle", "pearsonr"]},
        test_size=2,
        backend=None,
        benchmark={skip: True, method: "pearsonr"},
    ).fit(Y)
    assert search.cv_results_["copy_of"].notna().tolist() == [False, True, False, False]
    assert search.best_index_ == 0


def spread(y, forecast):
    return 3 * np.sqrt(np.mean((y - forecast) ** 2))


METRICS = [
    skt.MeanSquaredError(square_root=True),
    skt.MeanAbsoluteScaledError(),
    skt.MeanSquaredScaledError(square_root=True),
    skt.MedianAbsoluteError(),
    skt.GeometricMeanAbsoluteError(),
    skt.MeanAbsolutePercentageError(symmetric=True),
    skt.MeanSquaredErrorPercentage(),
    *([skt.TheilU2()] if hasattr(skt, "TheilU2") else []),  # not in sktime 1.0
    r2_score,
    spread,
]


@pytest.mark.filterwarnings("ignore:.*ranking may differ")
@pytest.mark.parametrize(
    "metric", METRICS, ids=lambda m: getattr(m, "__name__", type(m).__name__)
)
def test_in_the_best_score_a_weight_of_two_counts_a_step_twice(metric):
    counts = np.random.default_rng(0).integers(0, 5, 72)
    counts[36] = 1  # the scales come from before the first step that counts
    selector = naive_selector(
        scoring=metric, weights=pd.Series(counts / 7, Y.index), stop_early=False
    )
    rows = np.repeat(np.arange(36, 72), counts[36:])
    y, forecast = (
        pd.Series(Y.to_numpy()[r], range(36, 36 + len(r))) for r in (rows, rows - 4)
    )
    past = (
        {"y_train": pd.Series(Y[:36].to_numpy())} if hasattr(metric, "get_tag") else {}
    )
    assert selector.fit(Y).best_score_ == pytest.approx(
        metric(y, forecast, **past), rel=1e-9
    )


@pytest.mark.filterwarnings("ignore:.*ranking may differ")
def test_weights_that_are_no_whole_multiples():
    w, errors = np.exp(noise(n=72)).set_axis(Y.index), Y.diff(4)[36:]

    def best(scoring):
        return (
            naive_selector(scoring=scoring, weights=w, stop_early=False)
            .fit(Y)
            .best_score_
        )

    assert best("rmse") == pytest.approx(
        np.average(errors**2, weights=w[36:]) ** 0.5, rel=1e-12
    )
    assert best(spread) == pytest.approx(
        3 * np.average(errors**2, weights=w[36:]) ** 0.5, rel=1e-4
    )
    ends = [
        NaiveForecaster(sp=4).fit(Y[:t]).predict_interval(1).iloc[0]
        for t in range(36, 72)
    ]
    widths = np.diff(ends).ravel()
    assert best(IntervalWidth(coverage=0.9)) == pytest.approx(
        np.average(widths, weights=w[36:])
    )


@pytest.mark.parametrize(
    "options", [{"stop_early": False}, {"min_steps": 99}], ids=["whole", "undecided"]
)
def test_the_stream_warns_of_omega_where_the_batch_does(options):
    _, y, f = noisy_forecasts(0, 40)
    options = {"evidence": "score_ratio", "omega": 5, **options}
    with pytest.warns(UserWarning, match="may not hold"):
        batch = ssre.compare_forecasts(y, f, **options)
    live = ssre.SequentialComparison(list(f), **options)
    with pytest.warns(UserWarning, match="may not hold") as given:
        results = [live.update(y[t], [v[t] for v in f.values()]) for t in range(40)]
    assert len(given) == 1
    with pytest.warns(UserWarning, match="may not hold"):
        assert live.result.summary() == results[-1].summary() == batch.summary()


def test_the_winners_own_fitted_parameters_are_offered():
    selector = ssre.SequentialForecastSelector(
        [TrendForecaster(), NaiveForecaster("mean")], test_size=3
    )
    slope = selector.fit(Y).get_fitted_params()["best_forecaster__regressor__coef"]
    assert slope == pytest.approx(np.polyfit(range(72), Y, 1)[0])
    assert "best_name_" not in dir(selector.reset()) and not hasattr(
        selector, "best_name_"
    )


def test_a_lead_in_one_season_is_named_as_a_risk_and_the_cure_works():
    def yearly(low, peak):
        return np.tile([low] * 8 + [peak] * 4, 10)

    y = yearly(0, 10) + np.random.default_rng(0).normal(0, 0.3, 120)
    forecasts = {"better": yearly(1.5, 10), "off season": yearly(0, 5)}
    early = compare_forecasts(y, forecasts, scoring="mae")
    assert (early.best_name, early.decided) == ("off season", True)
    assert (
        "is not protected. If these undated steps have a season, set min_steps"
        in " ".join(early.summary().split())
    )
    cured = compare_forecasts(y, forecasts, scoring="mae", min_steps=12)
    assert cured.best_name == "better"


def test_a_benchmark_that_stays_is_not_called_best():
    result = compare_forecasts(np.zeros(3), {"old": 2, "new": 1}, benchmark="old")
    assert "gap to benchmark" in result.summary()
    assert "nobody is shown to beat 'old'" in result.summary()


def test_the_backtests_errors_are_a_cure_for_a_winner_without_any():
    smoother = ExponentialSmoothing(sp=4, seasonal="add")
    selector = SequentialForecastSelector(
        [("it", smoother), ("far", Constant(1e4))], test_size=1
    ).fit(monthly(n=24), fh=1)
    with pytest.raises(NotImplementedError, match='Pass intervals="backtest"'):
        selector.predict_interval()
    selector.set_params(intervals="backtest", test_size=4)
    lower, upper = selector.fit(monthly(n=24), fh=1).predict_interval().iloc[0]
    assert lower < upper
