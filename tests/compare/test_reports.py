"""Several metrics on stored forecasts, against plain pandas."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.metrics import median_absolute_error, r2_score
from skpro.distributions import Normal
from sktime.performance_metrics import forecasting as skt
from sktime.performance_metrics.forecasting import probabilistic

from sktime_ssre import (
    IntervalScore,
    SequentialComparison,
    compare_backtests,
    compare_forecasts,
)
from tests.input.support import backtest, long, small_hub, stamped, words
from tests.support import monthly

Y = monthly(n=48)
PAST, OUTCOMES = Y[:20], Y[20:]
POINTS = {f"lag {lag}": Y.shift(lag)[20:] for lag in (1, 4)}
SERIES = stamped(5, 36)
TABLE = backtest(SERIES, (1, 2, 3), 3)
MODELS = ["last", "season", "mean"]
WHOLE = {"stop_early": False}


def test_metrics_of_plain_columns():
    scoring = {"mase": "mase", "bias": skt.MeanBias(), "md": skt.MedianAbsoluteError()}
    result = compare_forecasts(OUTCOMES, POINTS, y_train=PAST, scoring=scoring, **WHOLE)
    errors = pd.DataFrame(POINTS).sub(OUTCOMES, axis=0)
    table = pickle.loads(pickle.dumps(result)).candidates
    assert_allclose(table["mase"], errors.abs().mean() / PAST.diff().abs().mean())
    assert_allclose(table["bias"], errors.mean())
    assert_allclose(table["md"], errors.abs().median())


def test_a_scaled_metric_without_a_past_has_no_value_and_says_why():
    of_columns = compare_forecasts(OUTCOMES, POINTS, scoring="mase")
    one_series = TABLE[TABLE["unique_id"] == "s0"]
    of_table = compare_backtests(one_series, scoring=skt.MeanAbsoluteScaledError())
    for result in (of_columns, of_table):
        assert result.candidates.iloc[:, -1].isna().all()
        assert "Pass them as y_train" in words(result)


def test_a_distribution_gives_its_mean_and_its_intervals():
    forecasts = {
        name: Normal(mean.to_frame(), 3.0, index=mean.index)
        for name, mean in POINTS.items()
    }
    scoring = [
        "crps",
        "mae",
        probabilistic.EmpiricalCoverage(coverage=0.8),
        "log_score",
    ]
    table = compare_forecasts(OUTCOMES, forecasts, scoring=scoring, **WHOLE).candidates
    errors = pd.DataFrame(POINTS).sub(OUTCOMES, axis=0).abs()
    assert_allclose(table["mae"], errors.mean())
    assert_allclose(table["EmpiricalCoverage"], (errors <= 3 * 1.2815516).mean())
    log_scores = errors**2 / 18 + np.log(3 * np.sqrt(2 * np.pi))
    assert_allclose(table["log_score"], log_scores.mean())


def test_bare_bounds_have_the_raced_levels_and_no_others():
    bounds = {name: np.c_[mean - 2, mean + 2] for name, mean in POINTS.items()}
    scoring = [IntervalScore(0.8), probabilistic.IntervalWidth()]
    result = compare_forecasts(OUTCOMES, bounds, scoring=scoring)
    assert_allclose(result.candidates["IntervalWidth"], 4)
    for other, needed in [("mae", "a median"), (IntervalScore(0.5), "0.25, 0.75")]:
        with pytest.raises(ValueError, match=f"does not hold .*{needed}"):
            compare_forecasts(OUTCOMES, bounds, scoring={"a": scoring[0], "b": other})


def test_metrics_of_a_table_with_gaps_and_weights():
    table = TABLE.assign(w=1 + TABLE["cutoff"].dt.month % 2)
    table.loc[::7, "mean"] = np.nan
    scoring = ["mae", "wape", "rmse", "mase"]
    options = {"y_train": long(SERIES), "weights": "w", **WHOLE}
    result = compare_backtests(table, scoring=scoring, **options)
    scales = pd.Series({k: y[:24].diff().abs().mean() for k, y in SERIES.items()})
    for model in MODELS:
        rows = table.dropna(subset=model)
        errors, weights, keys = (
            (rows[model] - rows["y"]).abs(),
            rows["w"],
            rows["unique_id"],
        )
        expected = [
            (errors * weights).sum() / (rows["y"] * weights).sum(),
            np.sqrt(np.average(errors**2, weights=weights)),
            np.average(errors / keys.map(scales), weights=weights),
        ]
        assert_allclose(result.candidates.loc[model, scoring[1:]].tolist(), expected)
    assert "cover the forecasts that each has made" in words(result)


@pytest.mark.parametrize(
    "metric",
    [skt.MedianAbsoluteScaledError(sp=2), skt.GeometricMeanAbsoluteError()],
    ids=str,
)
def test_one_call_for_many_folds_equals_a_call_for_each(metric):
    result = compare_backtests(
        TABLE, scoring=["mae", metric], y_train=long(SERIES), **WHOLE
    )
    values = [
        metric(
            rows.set_index("ds")["y"],
            rows.set_index("ds")["season"],
            y_train=SERIES[key][:cutoff],
        )
        for (key, cutoff), rows in TABLE.groupby(["unique_id", "cutoff"])
    ]
    assert result.candidates.loc["season", metric.name] == pytest.approx(
        np.mean(values)
    )


def test_each_group_has_its_own_columns_after_saving():
    options = {"scoring": ["neg_mean_absolute_error", "mase"], "y_train": long(SERIES)}
    groups = pickle.loads(
        pickle.dumps(compare_backtests(TABLE, by="series", **options))
    )
    alone = compare_backtests(TABLE[TABLE["unique_id"] == "s3"], **options)
    assert_frame_equal(groups["s3"].candidates, alone.candidates)
    best = alone.candidates.loc[alone.best_name, "neg_mean_absolute_error"]
    assert groups.table.loc["s3", "best_score"] == pytest.approx(best) and best < 0


def test_a_hubs_means_are_reported_without_changing_the_race():
    hub, truth = small_hub()
    means = hub[hub["output_type_id"] == 0.5].assign(
        output_type="mean", output_type_id=np.nan, value=lambda rows: rows["value"] + 5
    )
    elsewhere = means.assign(target="deaths")
    table = pd.concat([hub, means, elsewhere], ignore_index=True)
    alone = compare_backtests(table, outcomes=truth, scoring="wis", **WHOLE)
    scoring = ["wis", "mean_bias", "rmse", probabilistic.IntervalWidth()]
    result = compare_backtests(table, outcomes=truth, scoring=scoring, **WHOLE)
    assert_frame_equal(result.e_values, alone.e_values)
    rows = means.merge(truth)
    bias = (rows["value"] - rows["observation"]).groupby(rows["model_id"]).mean()
    assert_allclose(result.candidates["mean_bias"], bias[result.candidates.index])
    assert_allclose(result.candidates["IntervalWidth"], 4)
    assert f"{len(elsewhere)} rows of forecasts that the raced score" in words(result)


def test_what_a_table_cannot_report_is_refused():
    with pytest.raises(
        ValueError, match="'coverage', which is a column of the results"
    ):
        compare_backtests(TABLE, scoring={"mae": "mae", "coverage": "rmse"})
    with pytest.raises(ValueError, match="EmpiricalCoverage needs the quantiles"):
        compare_backtests(TABLE, scoring=["mae", probabilistic.EmpiricalCoverage()])
    with pytest.raises(TypeError, match="must be one metric here"):
        SequentialComparison(["a", "b"], scoring=["mae", "rmse"])


def test_a_key_stays_text_in_html():
    scoring = {"mae": "mae", "<b>bias": skt.MeanBias()}
    html = compare_forecasts(OUTCOMES, POINTS, scoring=scoring)._repr_html_()
    assert "&lt;b&gt;bias" in html and "<b>" not in html


@pytest.mark.parametrize("function", [r2_score, median_absolute_error])
def test_a_function_is_called_on_all_the_rows_of_a_table(function):
    table = backtest(stamped(7, 36), (1, 2, 3), 3)
    table = table.drop(index=table.index[4])  # so that one series has another shape
    scoring = {"mae": "mae", "asked": function}
    result = compare_backtests(table, scoring=scoring, **WHOLE)
    for model in MODELS:
        expected = function(table["y"], table[model])
        assert result.candidates.loc[model, "asked"] == pytest.approx(expected)
