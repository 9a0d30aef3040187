"""The wait for a whole day, and the causes and caveats that a summary names."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sktime_ssre import (
    SequentialComparison,
    compare_backtests,
    compare_forecasts,
    compare_scores,
)
from tests.input.support import words
from tests.support import constants, noisy_forecasts

HOURS = pd.date_range("2024-03-05 20:00", periods=96, freq="h")
FAR_APART = {"near": 1.0, "far": 30.0}


def large_lead(index, **options):
    y = pd.Series(np.random.default_rng(0).normal(size=len(index)), index)
    return compare_forecasts(y, FAR_APART, **{"scoring": "mae"} | options)


def test_the_night_does_not_decide_for_the_day():
    is_night = (HOURS.hour >= 20) | (HOURS.hour < 8)
    for seed in range(10):
        y, first, second = np.random.default_rng(seed).normal(0, 0.2, (3, 96))
        forecasts = {"steady": 1 + first, "owl": np.where(is_night, 0, 4) + second}
        y = pd.Series(y, HOURS)
        assert compare_forecasts(y, forecasts, scoring="mae").best_name == "steady"
        hasty = compare_forecasts(y, forecasts, scoring="mae", min_steps=1)
        assert hasty.best_name == "owl"
        assert "less than one day" in words(hasty) and "min_steps=24" in words(hasty)


@pytest.mark.parametrize(
    ("index", "n_steps"),
    [
        (HOURS, 24),
        (HOURS.to_period("h"), 24),
        (HOURS.tz_localize("Asia/Kolkata"), 24),
        (pd.date_range("2024", periods=96, freq="30min"), 48),
        (pd.date_range("2024-01-01 09:00", periods=96, freq="D"), 4),
        (pd.date_range("2024-03-30", periods=96, freq="D", tz="Europe/Paris"), 4),
        (pd.RangeIndex(96), 4),
    ],
)
def test_only_finer_stamps_wait_and_a_stream_waits_as_long(index, n_steps):
    batch = large_lead(index)
    assert batch.n_steps == n_steps and batch.decided
    live = SequentialComparison(list(FAR_APART), scoring="mae")
    outcomes = np.random.default_rng(0).normal(size=96)
    for step, (time, y) in enumerate(zip(index[:50], outcomes, strict=False)):
        live.update(y, FAR_APART, time=time)
        if step == 9:
            live = SequentialComparison.from_json(live.to_json())
    assert_allclose(live.result.log_e_values, batch.log_e_values)


def test_every_entry_point_waits():
    y = pd.Series(np.random.default_rng(0).normal(size=96), HOURS)
    table = pd.DataFrame({"ds": HOURS, "y": y.to_numpy(), **FAR_APART})
    assert compare_backtests(table, horizon=1, scoring="mae").n_steps == 24
    later = table[5:].assign(unique_id="later")
    both = pd.concat([table.assign(unique_id="first"), later])
    grouped = compare_backtests(both, horizon=1, scoring="mae", by="series")
    assert grouped.table["n_steps"].tolist() == [24, 24]
    scores = pd.DataFrame({name: (y - f).abs() for name, f in FAR_APART.items()})
    assert compare_scores(scores, bound=29).n_steps == 24

    selector = constants(1, 30, test_size=10).fit(y[:20], fh=1)
    assert "less than a whole day has been tested" in words(selector.result_)
    selector = pickle.loads(pickle.dumps(selector)).update(y[20:25]).update(y[25:])
    assert (selector.n_steps_, selector.decided_) == (24, True)


def test_the_day_begins_with_the_first_bet_and_other_rules_do_not_wait():
    assert large_lead(HOURS, scoring="mse").n_steps == 20 + 24
    assert large_lead(HOURS, weights=[0] * 5 + [1] * 91).n_steps == 5 + 24
    assert large_lead(HOURS, evidence="calibrated").n_steps < 24


def test_a_stream_that_was_saved_without_the_wait_goes_on_without_it():
    live = SequentialComparison(list(FAR_APART), scoring="mae", min_steps=1)
    live.update(0.0, FAR_APART, time=HOURS[0])
    state = live.__getstate__()
    del state["state"]["comparison"]["race"]["wait"]
    live.__setstate__(state | {"format_version": 2})
    for time in HOURS[1:5]:
        live.update(0.0, FAR_APART, time=time)
    assert live.result.decided


def seasonal_counts(gaps):
    rng, weeks = np.random.default_rng(1), pd.date_range("2023", periods=60, freq="7D")
    level = 20 + 1000 * np.exp(3 * (np.cos(2 * np.pi * (np.arange(60) - 14) / 52) - 1))
    one = pd.DataFrame({"ds": weeks, "y": level})
    table = pd.concat([one.assign(unique_id=place) for place in range(50)])
    for name, spread in (("good", 0.2), ("poor", 0.3)):
        table[name] = table["y"] * (1 + spread * rng.normal(size=len(table)))
    table["poor"] = table["poor"].mask(gaps * (rng.random(len(table)) < 0.1))
    return table


@pytest.mark.parametrize("gaps", [False, True])
def test_the_guard_is_named_and_a_final_test_decides(gaps):
    table, options = seasonal_counts(gaps), {"scoring": "mae", "horizon": 1}
    text = words(compare_backtests(table, **options))
    assert "guard against autocorrelation" in text and "could be chance" not in text
    assert "final_test=True" in text
    assert compare_backtests(table, dependence="none", **options).decided
    assert compare_backtests(table, final_test=True, **options).decided


def test_min_steps_few_folds_and_a_small_lead_are_told_apart():
    waiting = words(large_lead(pd.RangeIndex(30), min_steps=40))
    assert "min_steps has not been reached" in waiting
    assert "chance." not in waiting and "combine" not in waiting
    short = words(large_lead(pd.RangeIndex(20), horizon=12))
    assert "too few folds" in short and "12 that overlap count as one" in short
    _, y, f = noisy_forecasts(0, 80, (0, 0))
    tied = words(compare_forecasts(y, f, scoring="mae"))
    assert "the lead is small" in tied and "final_test=True" in tied


def test_the_verdict_and_the_table_come_first():
    result = large_lead(pd.RangeIndex(30))
    verdict, table, grounds = result.summary().split("\n\n")
    assert verdict.startswith("Decided") and table.split()[:2] == [
        "candidate",
        "status",
    ]
    assert "Risk:" in grounds
    html = result._repr_html_()
    assert html.index("Decided") < html.index("<table") < html.index("Risk")


def test_a_decision_on_part_of_a_season_says_so_and_the_cure_works():
    months = pd.period_range("2020-01", periods=40, freq="M")
    assert "less than one year" in words(large_lead(months))
    assert "min_steps=12 waits" in words(large_lead(months))
    assert "Season:" not in words(large_lead(months, min_steps=12))
    assert "Season:" in words(large_lead(months, min_steps=11))
    assert "at least a year" in words(large_lead(months[:11], final_test=True))
    assert "Season:" not in words(large_lead(months[:12], final_test=True))

    table = pd.DataFrame({"unique_id": "a", "ds": months, "y": 0.0, **FAR_APART})
    options = {"by": "series", "horizon": 1, "scoring": "mae"}
    assert "in 1 group the decision rests" in words(compare_backtests(table, **options))
    assert "Season:" not in words(compare_backtests(table, min_steps=12, **options))
