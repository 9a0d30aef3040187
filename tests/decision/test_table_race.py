"""A long table gives the selector's numbers, in groups too, and with gaps."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sktime.forecasting.naive import NaiveForecaster
from sktime.performance_metrics.forecasting import MeanAbsoluteScaledError
from sktime.split import ExpandingWindowSplitter
from utilsforecast import losses

from sktime_ssre import (
    SequentialForecastSelector,
    compare_backtests,
    compare_forecasts,
    planning,
)
from sktime_ssre._core.decision.table import bets as table_bets
from sktime_ssre._core.decision.table import sums as table_sums
from tests.input.support import METHODS, assert_alike, backtest, long, stamped, words
from tests.storage.test_format import DOCUMENTED, OPENERS, PUBLIC, keys_in, names_in
from tests.support import loop_guarded, noisy_forecasts, seeds

pytestmark = pytest.mark.filterwarnings("ignore:The stated risk")

FIELD = list(
    zip(
        METHODS,
        [NaiveForecaster(), NaiveForecaster(sp=4), NaiveForecaster("mean")],
        strict=True,
    )
)
DESIGNS = {
    "one step": ([1], 1),
    "three": ([1, 2, 3], 1),
    "apart": ([1, 2, 3], 3),
    "gaps": ([2, 5], 2),
    "far": ([6], 4),
}
OPTIONS = {
    "default": {},
    "absolute": {"scoring": "mae", "simultaneous": True, "benchmark": "last"},
    "whole": {"scoring": "mape", "stop_early": False},
    "tolerance": {"tolerance": 0.05, "min_steps": 9},
    "calibrated": {"evidence": "calibrated", "scoring": "mae"},
    "ranks": {"evidence": "rank_average", "omega": 0.01},
}
designs = pytest.mark.parametrize(("fh", "step"), DESIGNS.values(), ids=DESIGNS)
options = pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)


@designs
@options
def test_a_table_gives_the_numbers_of_the_selector(fh, step, options):
    panel = {key: y.to_period() for key, y in stamped(2, 52).items()}
    selector = SequentialForecastSelector(
        FIELD, ExpandingWindowSplitter(fh, 24, step), **options
    )
    grouped = compare_backtests(
        backtest(panel, fh, step), by="series", y_train=long(panel), **options
    )
    selector.fit(pd.concat(panel).to_frame())
    for key in panel:
        found, expected = grouped[key], selector.result_[key]
        assert_alike(found, expected)
        assert found.scores.index.equals(expected.scores.index)
        assert_allclose(found.interval(), expected.interval())
        assert found.summary().partition("\nTable:")[0] == expected.summary()
    pd.testing.assert_frame_equal(grouped.table, selector.selection_, check_names=False)


@pytest.mark.parametrize("scoring", ["mse", "mase"])
def test_pooled_series_give_the_numbers_of_a_pool(scoring):
    panel = {
        key: y.to_period() * (1 + 9 * i)
        for i, (key, y) in enumerate(stamped(3, 36).items())
    }
    cv, options = (
        ExpandingWindowSplitter([1, 2], 24),
        {"scoring": scoring, "stop_early": False},
    )
    pool = SequentialForecastSelector(FIELD, cv, pool=True, **options).fit(
        pd.concat(panel).to_frame()
    )
    found = compare_backtests(backtest(panel, [1, 2]), y_train=long(panel), **options)
    assert_allclose(found.e_values, pool.e_values_)
    assert found.candidates["mean_score"][found.best_name] == pytest.approx(
        pool.best_score_
    )


@options
@settings(max_examples=4)
@given(seeds, st.sampled_from(list(DESIGNS.values())))
def test_groups_of_any_size_and_coverage_equal_each_alone(options, seed, design):
    rng = np.random.default_rng(seed)
    panel = {key: y[: rng.integers(34, 70)] for key, y in stamped(5, 70, seed).items()}
    table = backtest(panel, *design)
    table[list(METHODS)] = table[list(METHODS)].mask(
        rng.random((len(table), 3)) < [0, 0.2, 0.1]
    )
    table.loc[table["unique_id"] == "s1", "mean"] = np.nan
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(table_bets, "_CHUNK_SIZE", 100)
        patch.setattr(
            table_sums,
            "in_chunks",
            lambda rows, width: np.array_split(rows, min(7, len(rows))),
        )
        rows = compare_backtests(table, by="unique_id", **options).table
    for key, own in table.groupby("unique_id"):
        alone, row = (
            compare_backtests(own.dropna(axis=1, how="all"), **options),
            rows.loc[key],
        )
        assert (row.best_name, row.decided, row.n_steps) == (
            alone.best_name,
            alone.decided,
            alone.n_steps,
        )
        assert row.confidence_set == alone.confidence_set
        assert row.e_value == pytest.approx(
            alone.e_values.iloc[-1].drop(alone.best_name).min()
        )
        assert row.best_score == pytest.approx(
            alone.candidates["mean_score"][alone.best_name]
        )


def test_a_pair_bets_only_on_the_forecasts_that_both_have():
    table = backtest(stamped(3), [1, 2]).drop(columns="mean")
    table["season"] = table["season"].mask(
        np.random.default_rng(0).random(len(table)) < 0.5
    )
    result = compare_backtests(table, scoring="mae", stop_early=False)
    both = table.dropna()
    terms = (
        both[["last", "season"]]
        .sub(both["y"], axis=0)
        .abs()
        .assign(stake=(both["last"] - both["season"]).abs())
    )
    sums = terms.groupby([both["ds"], both["cutoff"]]).mean().groupby("ds").sum()
    e = pd.Series(loop_guarded(*sums.T.to_numpy(), H=1.5)[0], sums.index)
    assert_allclose(
        result.e_values["last"], e.reindex(result.scores.index).ffill().fillna(1)
    )
    assert_allclose(result.candidates["coverage"], [1, len(both) / len(table)])
    assert "forecasts made" in words(result) and "lack forecasts" in words(result)
    assert pickle.loads(pickle.dumps(result)).summary() == result.summary()
    with pytest.raises(ValueError, match="no candidate lacks"):
        planning.plan_stopping(result, n_steps=9)


def test_skipping_the_hard_steps_wins_nothing():
    size = np.tile([1.0, 50.0], 5)
    table = pd.DataFrame(
        {
            "ds": range(10),
            "y": 0,
            "steady": size,
            "shirker": np.where(size > 1, np.nan, 1.1),
        }
    )
    found = compare_backtests(table, horizon=1, scoring="mae").candidates
    assert found["mean_score"].idxmin() == "shirker"
    assert found["rank"].to_dict() == {"steady": 1, "shirker": 2}
    assert found["gap_to_best"]["shirker"] == pytest.approx(0.1)


def test_stacked_series_are_not_raced_as_one():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"unique_id": np.repeat(range(6), 80), "ds": np.tile(range(80), 6), "y": 0.0}
    )
    first = table["unique_id"] == 0
    table["A"], table["B"] = (
        rng.normal(size=480) * np.where(first, *sizes) for sizes in [(1, 3), (3, 1)]
    )
    assert compare_backtests(table, horizon=1, scoring="mae").best_name == "B"
    stacked = compare_forecasts(table["y"], table[["A", "B"]], scoring="mae")
    assert "taken as one series in time order" in words(stacked)


def test_mean_scores_equal_utilsforecasts():
    panel, names = stamped(3), list(METHODS)
    table = backtest(panel, [1, 2, 3], 3)
    for scoring in ("mae", "mse", "mape"):
        found = compare_backtests(table, scoring=scoring, stop_early=False).candidates
        assert_allclose(
            found["mean_score"], getattr(losses, scoring)(table, names)[names].mean()
        )
    window = table[table["cutoff"] == table["cutoff"].max()]
    found = compare_backtests(
        window,
        scoring=MeanAbsoluteScaledError(sp=4),
        y_train=long(panel),
        steps="series",
    )
    assert_allclose(
        found.candidates["mean_score"],
        losses.mase(window, names, 4, long(panel))[names].mean(),
    )


def test_one_hold_out_window_takes_the_series_as_steps_when_asked():
    table = backtest(stamped(40, 30), [1, 2, 3], first=27).drop(columns="mean")
    pooled = compare_backtests(table, scoring="mae")
    assert (pooled.n_steps, pooled.decided) == (1, False) and 'steps="series"' in words(
        pooled
    )
    result = compare_backtests(
        table.drop(columns="cutoff"), scoring="mae", steps="series", stop_early=False
    )
    terms = (
        table[["last", "season"]]
        .sub(table["y"], axis=0)
        .abs()
        .assign(stake=(table["last"] - table["season"]).abs())
    )
    means = terms.groupby(table["unique_id"]).mean().loc[result.scores.index]
    assert_allclose(result.e_values["last"], loop_guarded(*means.T.to_numpy())[0])
    assert (
        result.decided
        and "40 series" in words(result)
        and "errors are independent" in words(result)
    )
    assert result.plot("difference").get_xlabel() == "series"


def test_groups_by_horizon_and_other_columns():
    table = backtest(stamped(3), [1, 4]).assign(
        region=lambda t: t["unique_id"].map({"s0": "<b>n", "s1": "s", "s2": "s"})
    )
    table.loc[table["region"] == "<b>n", ["last", "mean"]] = np.nan
    result = compare_backtests(
        table.rename(columns={"mean": "<i>"}), by=["region", "horizon"], scoring="mae"
    )
    assert list(result) == [("<b>n", 1), ("<b>n", 4), ("s", 1), ("s", 4)]
    assert result.table["error"].notna().tolist() == [True, True, False, False]
    assert "horizon 4 only" in words(
        result["s", 4]
    ) and "have forecast identically" in words(result["s", 4])
    assert (
        "in 2 groups, fewer than two" in words(result)
        and "<i>" not in result._repr_html_()
    )
    assert result.plot().get_xlabel() == "groups where it is chosen"
    with pytest.raises(KeyError, match="not one of the groups"):
        result["s"]
    saved = pickle.dumps(result)
    assert (
        names_in(saved) <= PUBLIC | OPENERS
        and set(keys_in(result.__getstate__())) <= DOCUMENTED
    )
    assert pickle.loads(saved)["s", 1].summary() == result["s", 1].summary()


def test_weights_are_those_of_plain_columns():
    past, y, f = noisy_forecasts(0)
    weights = np.arange(80) % 3
    table = pd.DataFrame({"ds": range(40, 120), "y": y, "w": weights, **f})
    found = compare_backtests(
        table, horizon=2, weights="w", y_train=pd.Series(past), stop_early=False
    )
    expected = compare_forecasts(
        y, f, horizon=2, weights=weights, y_train=past, stop_early=False
    )
    assert_allclose(found.e_values, expected.e_values)
    assert_allclose(found.candidates["mean_score"], expected.candidates["mean_score"])


def test_those_shown_to_beat_a_benchmark_are_listed():
    _, y, f = noisy_forecasts(0, 400, (1.0, 0, 0.2, -1.0, 2))
    options = {"scoring": "mae", "benchmark": "f0", "stop_early": False}
    table = pd.DataFrame({"ds": range(400), "y": y, **f})
    for result in (
        compare_forecasts(y, f, **options),
        compare_backtests(table, horizon=1, **options),
    ):
        assert result.beats_benchmark == ["f1", "f2"]
        assert "shown to beat 'f0': 'f1', 'f2'." in words(result)
    assert compare_forecasts(y, f, scoring="mae").beats_benchmark is None
    assert (
        compare_forecasts(y, f, **{**options, "benchmark": "f1"}).beats_benchmark == []
    )
