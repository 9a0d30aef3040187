"""Evidence that begins after the first row, or ends before the last."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import ttest_1samp

from sktime_ssre import (
    compare_backtests,
    compare_forecasts,
    compare_scores,
)

MONTHS = pd.date_range("2020", periods=48, freq="MS")
OPTIONS = {"horizon": 1, "scoring": "mae"}


def near(level, n, seed=0):
    return level + 0.1 * np.random.default_rng(seed).normal(size=n)


def words(result):
    return " ".join(result.summary().split())


@pytest.mark.parametrize("options", [{}, {"min_steps": 24}], ids=str)
@pytest.mark.parametrize("level", [4.5, 50])
def test_a_late_model_is_tested_for_as_long_as_if_all_began_with_it(options, level):
    hours = pd.date_range("2020", periods=120, freq="h")
    new = near(np.where(hours.hour < 8, level, 0.1), 120)
    table = pd.DataFrame({"ds": hours, "y": 0.0, "new": new})
    table = table.assign(old=near(2, 120, 1), older=near(2, 120, 2))
    table.loc[:47, "new"] = np.nan
    found, expected = (
        compare_backtests(rows, **OPTIONS, **options).candidates.loc["new"]
        for rows in (table, table.dropna())
    )
    assert found["status"] == expected["status"]
    assert found["left_at"] == expected["left_at"]
    assert found["n_steps"] >= 24


@pytest.mark.parametrize("how", ["weights", "missing", "table", "groups"])
def test_a_season_is_counted_from_the_first_outcome(how):
    forecasts = pd.DataFrame({"a": near(0.2, 48), "b": near(3, 48, 1)}, MONTHS)
    y, weights = pd.Series(0.0, MONTHS), pd.Series(np.arange(48) // 24, MONTHS)
    table = forecasts.assign(y=y, w=weights, unique_id="s").reset_index(names="ds")

    def compared(**options):
        options |= OPTIONS
        if how == "weights":
            return compare_forecasts(y, forecasts, weights=weights, **options)
        if how == "missing":
            return compare_forecasts(y.where(weights > 0), forecasts, **options)
        by = "series" if how == "groups" else None
        return compare_backtests(table, weights="w", by=by, **options)

    text = words(compared())
    assert "rests on less than one year" in text
    assert "less than one year" not in words(compared(min_steps=36))
    if how != "groups":
        assert "min_steps=36" in text
        assert "evidence is about 2022-01-01 to" in text
    assert ("A weight of 0 leaves out 24 rows" in text) == (how in ("table", "groups"))


def test_diebold_mariano_counts_the_rows_that_the_means_count():
    first = pd.DataFrame({"ds": MONTHS, "y": 0.0, "a": near(1, 48), "b": 1.1})
    table = pd.concat(
        [first[24:].assign(unique_id=name) for name in "xyz"]
        + [first.assign(unique_id="old", a=first["a"] + (np.arange(48) < 24))]
    )
    result = compare_backtests(table, final_test=True, **OPTIONS)
    totals = (table["a"] - table["b"]).groupby(table["ds"]).sum()
    found = result.pairwise().loc[("a", "b")]
    assert found["relative_score"] > 1
    assert_allclose(found["dm_statistic"], ttest_1samp(totals, 0).statistic)


def test_a_row_that_is_not_shared_leaves_the_test_of_negative_scores_alone():
    scores = pd.DataFrame({"a": near(-4.92, 40), "b": near(-5, 40, 1)})
    scores.loc[7, "a"] += 15
    longer = scores.copy()
    longer.loc[40] = np.nan, -5
    found, expected = (
        compare_scores(rows, final_test=True, lower_is_better=True, steps="series")
        for rows in (longer, scores)
    )
    assert_allclose(found.pairwise()["p_value"], expected.pairwise()["p_value"])


def test_groups_whose_unused_steps_reverse_the_verdict_are_named():
    steady = pd.DataFrame({"ds": MONTHS, "y": 0.0, "a": near(0.3, 48), "b": 2.0})
    turning = steady.assign(a=steady["a"] + 9 * (np.arange(48) >= 24))
    table = pd.concat([steady.assign(shop="steady"), turning.assign(shop="turning")])
    result = compare_backtests(table, series="shop", by="shop", **OPTIONS)
    text = words(result)
    assert "in 2 groups the verdict came early" in text
    assert (
        "reverse it in 1, where a rival scores better over all rows: 'turning'." in text
    )
    with pytest.warns(UserWarning, match="They reverse it"):
        assert result["turning"].best_name == "a"


def test_diebold_mariano_counts_only_the_rows_that_a_pair_shares():
    is_early = np.arange(48) < 30
    parts = [
        pd.DataFrame({"ds": MONTHS, "unique_id": series, "y": 0.0, "b": 1.2})
        for series in range(20)
    ]
    table = pd.concat(
        part.assign(a=near(1, 48, seed) + is_early, w=1 + seed % 3)
        for seed, part in enumerate(parts)
    )
    table.loc[(table["unique_id"] > 0) & (table["ds"] < MONTHS[30]), "b"] = np.nan
    result = compare_backtests(table, final_test=True, weights="w", **OPTIONS)
    totals = ((table["a"] - table["b"]) * table["w"]).groupby(table["ds"]).sum()
    for each in (result, pickle.loads(pickle.dumps(result))):
        found = each.pairwise().loc[("a", "b")]
        assert found["relative_score"] < 1
        assert_allclose(found["dm_statistic"], ttest_1samp(totals, 0).statistic)
    assert "weights='w'" in words(result)


def with_a_late_model(level, first_row, times=MONTHS):
    n = len(times)
    table = pd.DataFrame({"ds": times, "y": 0.0, "old": near(2, n)})
    return table.assign(
        new=np.where(np.arange(n) < first_row, np.nan, near(level, n, 1))
    )


@pytest.mark.parametrize("final_test", [False, True])
@pytest.mark.parametrize("n_without_outcome", [0, 26])
def test_a_late_model_is_not_dropped_before_its_own_min_steps(
    final_test, n_without_outcome
):
    table = with_a_late_model(30, first_row=33)
    table["w"] = np.arange(48) >= n_without_outcome
    options = OPTIONS | {"final_test": final_test, "weights": "w"}
    assert compare_backtests(table, min_steps=15, **options).decided
    result = compare_backtests(table, min_steps=16, **options)
    assert not result.decided
    assert result.pairwise()["p_value"].isna().all()
    for each in (result, pickle.loads(pickle.dumps(result))):
        assert "share 15 steps, and their evidence counts only after" in words(each)


@pytest.mark.parametrize("returns_at", [40, 120])
def test_a_gap_does_not_count_towards_the_wait_for_a_day(returns_at):
    table = with_a_late_model(30, 0, pd.date_range("2020", periods=120, freq="h"))
    table.loc[14 : returns_at - 1, "new"] = np.nan
    result = compare_backtests(table, **OPTIONS)
    assert result.decided == (returns_at == 40)
    if result.decided:
        assert result.candidates.loc["new", "n_steps"] >= 24
    else:
        assert "less than a whole day has been tested" in words(result)


def test_a_model_that_ends_early_is_judged_on_less_than_a_season():
    table = with_a_late_model(30, 0)
    table.loc[10:, "new"] = np.nan
    result = compare_backtests(table, final_test=True, **OPTIONS)
    assert "against 'new' rests on less than one year" in words(result)


@pytest.mark.parametrize("by", [None, "series"])
def test_the_season_of_a_late_model_begins_with_it(by):
    table = with_a_late_model(30, first_row=24).assign(unique_id="s")
    text = words(compare_backtests(table, by=by, **OPTIONS))
    assert "rests on less than one year" in text
    assert ("min_steps=12 " in text) == (by is None)
    assert "one year" not in words(
        compare_backtests(table, by=by, min_steps=12, **OPTIONS)
    )


def test_the_season_is_found_when_the_first_cutoff_lacks_horizons():
    cutoffs = np.repeat(np.arange(8), 2)
    targets = cutoffs + np.tile([1, 2], 8)
    table = pd.DataFrame({"cutoff": MONTHS[cutoffs], "ds": MONTHS[targets], "y": 0.0})
    table = table.assign(a=near(0.2, 16), b=near(30, 16, 1))
    result = compare_backtests(table[1:], scoring="mae", final_test=True)
    assert "rests on less than one year" in words(result)


def test_a_better_model_with_few_forecasts_is_not_said_to_trail():
    months = pd.date_range("2000", periods=200, freq="MS")
    table = with_a_late_model(0.2, first_row=184, times=months)
    text = words(compare_backtests(table, **OPTIONS))
    assert "'old' leads, but a rival scores better on the forecasts that they" in text
    text = words(compare_backtests(table, benchmark="old", **OPTIONS))
    assert "shown to beat 'old': 'new'" in text
    assert "not beaten" not in text


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.sampled_from([None, 5, 30]), st.booleans())
def test_pairs_with_any_gaps_wait_alike_alone_and_beside_other_groups(
    seed, min_steps, final_test
):
    rng = np.random.default_rng(seed)
    hours = pd.date_range("2020", periods=60, freq="h")
    whole = with_a_late_model(30, 0, hours).assign(unique_id="whole")
    ragged = whole.assign(unique_id="ragged")
    for model in ("old", "new"):
        start = rng.integers(50)
        ragged.loc[start : start + rng.integers(25), model] = np.nan
    options = OPTIONS | {"min_steps": min_steps, "final_test": final_test}
    groups = compare_backtests(pd.concat([whole, ragged]), by="series", **options).table
    for name, rows in (("whole", whole), ("ragged", ragged)):
        alone = compare_backtests(rows, **options)
        assert groups.loc[name, "decided"] == alone.decided
        assert groups.loc[name, "n_steps"] == alone.n_steps
        if alone.decided:
            is_shared = rows[: alone.n_steps].notna().all(axis=1).to_numpy()
            assert alone.n_steps - is_shared.argmax() >= (min_steps or 1)
            assert is_shared.sum() >= 24 or min_steps or final_test
