"""Evidence that begins after the first row, or ends before the last."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import ttest_1samp

from sktime_ssre import compare_backtests, compare_forecasts, compare_scores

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
