"""The final test on stored forecasts, against check values and a plain loop."""

import math
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.multitest import multipletests

from sktime_ssre import (
    SequentialComparison,
    compare_backtests,
    compare_forecasts,
    compare_scores,
    planning,
)
from sktime_ssre._core.evidence.batch_means import count_blocks
from sktime_ssre._core.evidence.merging import simes
from tests.input.support import words
from tests.support import loop_reach, noisy_forecasts, seeds

D = np.array([3, 1, 2, 0, 4, 2, 1, 3, -1, 2, 5, 2.0])
STAKES = np.array([3, 2, 2, 1, 4, 3, 2, 3, 2, 2, 5, 3.0])
LEADERBOARD = ["relative_score", "gap_to_best", "gap_lower", "gap_upper", "p_value"]
FINAL = {"scoring": "mae", "final_test": True}


def loop_test(differences, reserve, overlap):
    """Return the p-value and the radius of the interval for the total."""
    n, m = len(differences), len(differences) // overlap
    q = min(m, max(6, math.floor(1.5 * m ** (1 / 3)))) if overlap else n
    if q < 2:
        return 1.0, math.nan
    total, variance = sum(differences), 0.0
    for k in range(q):
        block = differences[k * n // q : (k + 1) * n // q]
        variance += q / (q - 1) * (sum(block) - total * len(block) / n) ** 2
    scale = math.sqrt(variance + reserve**2)
    p = stats.t.sf((total - reserve) / scale, q - 1) if scale else 1.0
    return p, reserve + stats.t.ppf(0.95, q - 1) * scale


def loop_block_shares(differences, overlap):
    """Return what the cap on the blocks of a crisis multiplies each time by."""
    n, m = len(differences), len(differences) // overlap
    q = max(min(m, max(6, math.floor(1.5 * m ** (1 / 3)))), 1)
    blocks = [differences[k * n // q : (k + 1) * n // q] for k in range(q)]
    median = np.median([abs(sum(block)) for block in blocks])
    if q < 5 or not 0 < 8 * median < max(map(sum, blocks)):
        return [1.0] * n
    return [2 * median / max(sum(block), 2 * median) for block in blocks for _ in block]


def loop_pair(table, first, second, tolerance=0.0):
    """Return the p-value against `first`, and its mean gap with that gap's radius."""
    rows = table.dropna(subset=["y", first, second]).query("w > 0")
    if rows.empty:
        return 1.0, math.nan, math.nan
    errors = rows[[first, second]].sub(rows["y"], axis=0).abs().mul(rows["w"], axis=0)
    stakes = (rows[first] - rows[second]).abs() * rows["w"]
    times = sorted(set(rows["ds"]))
    scored = table[table["y"].notna() & table[MODELS].notna().any(axis=1)]
    earliest = scored.query("w > 0").groupby("ds")["cutoff"].min()
    overlap = max(sum(earliest[end] < t <= end for t in times) for end in times)
    n_series = rows.groupby("ds")["unique_id"].nunique().mean()
    reserve = stakes.sum() / len(times) / math.sqrt(n_series)
    by_time = errors.groupby(rows["ds"]).sum()
    tolerant = by_time[first] - (1 - tolerance) * by_time[second]
    p, _ = loop_test(tolerant.tolist(), (1 - tolerance) * reserve, overlap)
    plain = by_time[first] - by_time[second]
    cap = 3 * by_time[second].max()
    shares = pd.Series([cap / d if d > cap else 1 for d in plain], plain.index)
    capped = shares * plain + tolerance * by_time[second]
    capped_stakes = (stakes * rows["ds"].map(shares)).sum()
    capped_reserve = (1 - tolerance) * capped_stakes / len(times) / math.sqrt(n_series)
    p = min(p, loop_test(capped.tolist(), capped_reserve, overlap)[0])
    shares = pd.Series(loop_block_shares(tolerant.tolist(), overlap), plain.index)
    capped_stakes = (stakes * rows["ds"].map(shares)).sum()
    capped_reserve = (1 - tolerance) * capped_stakes / len(times) / math.sqrt(n_series)
    p = min(p, loop_test((shares * tolerant).tolist(), capped_reserve, overlap)[0])
    _, radius = loop_test(plain.tolist(), reserve, overlap)
    return p, plain.sum() / rows["w"].sum(), radius / rows["w"].sum()


MODELS = ["a", "b", "c"]


def drawn_table(seed, gaps=True):
    """Return a ragged table with several horizons, weights and missing values."""
    rng = np.random.default_rng(seed)
    horizons = [(1,), (3,), (1, 2, 3), (2, 5)][rng.integers(4)]
    stride, n_folds = rng.integers(1, 4), rng.integers(3, 30)
    rows = []
    for series in range(rng.integers(1, 5)):
        y = rng.normal(size=120)
        first = rng.integers(3) if gaps else 0
        for cutoff in first + stride * np.arange(n_folds):
            rows += [(series, cutoff + h, cutoff, y[cutoff + h]) for h in horizons]
    table = pd.DataFrame(rows, columns=["unique_id", "ds", "cutoff", "y"])
    for model, spread in zip(MODELS, (1.0, 1.3, 2.5), strict=True):
        table[model] = table["y"] + spread * rng.normal(size=len(table))
        if gaps:
            table[model] = table[model].mask(rng.random(len(table)) < 0.15)
    table["w"] = rng.choice([0, 1, 1, 1, 2.5], len(table)) if gaps else 1.0
    if seed % 2:  # a crisis, in which all the errors are far larger
        in_crisis = table["ds"].between(4, 5)
        table.loc[in_crisis, ["y", *MODELS]] *= 40
    return table


def board(table, **options):
    return compare_backtests(table, weights="w", **FINAL | options).candidates


def test_check_values_of_the_cap_on_a_crisis():
    differences, stakes = D.copy(), STAKES.copy()
    differences[6] = stakes[6] = 200
    rival = np.where(differences == 200, 100, 5)  # so that no single time is capped
    scores = {"worse": rival + differences, "better": rival}
    result = compare_scores(scores, bound=stakes, final_test=True)
    assert result.candidates.loc["worse", "p_value"] == pytest.approx(0.01384, abs=5e-7)
    uncapped = result._standing.final.p_values_with_crisis[0, 0, 1]
    assert uncapped == pytest.approx(0.177437, abs=5e-7)
    assert (result.decided, result.guarantee) == (True, "approximate")
    assert "the worst periods of 'worse' are far larger than the rest" in words(result)


@pytest.mark.parametrize(("overlap", "p"), [(1, 0.009152), (4, 0.019760)])
def test_check_values(overlap, p):
    scores = {"worse": 5 + D, "better": 5 + 0 * D}
    result = compare_scores(scores, bound=STAKES, horizon=overlap, final_test=True)
    assert result.candidates.loc["worse", "p_value"] == pytest.approx(p, abs=5e-7)
    assert (result.best_name, result.decided) == ("better", True)


def test_the_check_value_of_nine_series():
    # Forecasts that are STAKES apart, with an outcome at which they differ by D.
    one = pd.DataFrame({"ds": range(12), "worse": STAKES, "better": 0.0})
    one["y"] = (STAKES - D) / 2
    table = pd.concat(one.assign(unique_id=series) for series in range(9))
    result = compare_backtests(table, horizon=4, **FINAL)
    assert result.candidates.loc["worse", "p_value"] == pytest.approx(
        0.011559, abs=5e-7
    )


def test_the_check_values_of_blocks_and_of_simes():
    n, overlap = np.array([(12, 1), (36, 12), (23, 12), (500, 1), (17472, 24)]).T
    assert count_blocks(n, overlap).tolist() == [6, 3, 1, 11, 13]
    assert simes(np.array([0.03, 0.04])) == pytest.approx(0.04)


@pytest.mark.parametrize("tolerance", [0.0, 0.1])
@given(seeds)
def test_a_table_equals_a_plain_loop(tolerance, seed):
    table = drawn_table(seed)
    result = compare_backtests(table, weights="w", tolerance=tolerance, **FINAL)
    found, best = result.candidates, result.best_name
    for model in found.index:
        p = [loop_pair(table, model, j, tolerance)[0] for j in found.index.drop(model)]
        merged = min(len(p) * value / r for r, value in enumerate(sorted(p), 1))
        assert found.loc[model, "p_value"] == pytest.approx(merged, rel=1e-9)
        is_dropped = merged <= 0.1 and model != best
        assert (found.loc[model, "status"] == "dropped") == is_dropped
        if model != best:
            _, gap, radius = loop_pair(table, model, best)
            shared = table.dropna(subset=[model, best]).query("w > 0")
            errors = (
                shared[[model, best]].sub(shared["y"], axis=0).abs().T @ shared["w"]
            )
            ratio = errors[model] / errors[best] if len(shared) else np.nan
            expected = [ratio, gap, gap - radius, gap + radius]
            assert_allclose(found.loc[model, LEADERBOARD[:4]].tolist(), expected, 1e-9)


@given(seeds, st.sampled_from([1e-12, 1e-3, 1e12]), st.sampled_from(["mae", "mse"]))
def test_units_and_the_order_of_rows_and_candidates_change_nothing(seed, unit, scoring):
    table = drawn_table(seed)
    changed = table.sample(frac=1, random_state=seed)
    changed[["y", *MODELS]] *= unit
    expected = board(table, scoring=scoring)
    found = board(changed, scoring=scoring, models=MODELS[::-1]).loc[expected.index]
    columns = ["relative_score", "p_value"]
    assert_allclose(found[columns], expected[columns], rtol=1e-7)
    in_units = found["gap_upper"] / unit ** (2 if scoring == "mse" else 1)
    assert_allclose(in_units, expected["gap_upper"], rtol=1e-7)


@pytest.mark.parametrize("scoring", ["mae", "mse"])
@given(seeds, st.integers(1, 4), st.sampled_from([12, 30, 70]))
def test_columns_give_the_numbers_of_a_table(scoring, seed, horizon, n):
    _, y, forecasts = noisy_forecasts(seed, n, (0, 0.3, 1))
    rng = np.random.default_rng(seed)
    y[rng.random(n) < 0.1] = np.nan
    weights = rng.choice([0, 1, 1, 3.0], n)
    weights[-1], y[-1] = 1, 0.5
    options = {"scoring": scoring, "horizon": horizon, "final_test": True}
    columns = compare_forecasts(y, forecasts, weights=weights, **options)
    table = pd.DataFrame({"ds": range(n), "y": y, "w": weights, **forecasts})
    stacked = compare_backtests(table, weights="w", **options)
    found, expected = stacked.candidates, columns.candidates
    assert_allclose(found[LEADERBOARD], expected[LEADERBOARD], rtol=1e-9)
    assert stacked.confidence_set == columns.confidence_set


@pytest.mark.parametrize("n", [15, 50])
def test_the_reserve_of_a_squared_error_skips_the_warm_up_or_uses_all_outcomes(n):
    _, y, f = noisy_forecasts(0, n)
    distance = np.abs(f["f1"] - f["f0"])
    reach = [loop_reach(y[:t] if n > 20 else y) for t in range(n)]
    stakes = 1.15 * 2 * distance * np.maximum(reach, distance / 2)
    differences = (y - f["f1"]) ** 2 - (y - f["f0"]) ** 2
    p, _ = loop_test(differences, stakes[20:].mean() if n > 20 else stakes.mean(), 1)
    result = compare_forecasts(y, f, final_test=True)
    assert result.candidates.loc["f1", "p_value"] == pytest.approx(p)
    assert result.guarantee == "measured"


def test_scores_alone_take_their_mean_size_as_the_reserve():
    result = compare_scores(D, final_test=True)
    p, _ = loop_test(D, np.abs(D).mean(), 1)
    assert result.candidates.loc["first", "p_value"] == pytest.approx(p)
    assert result.guarantee == "approximate"
    assert result.candidates["relative_score"].isna().all()


def test_each_series_is_a_block():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"unique_id": np.repeat(range(40), 3), "ds": [1, 2, 3] * 40})
    table = table.assign(cutoff=0, y=0.0, a=rng.normal(size=120))
    table["b"] = 1.3 * rng.normal(size=120)
    by_series = (table["b"].abs() - table["a"].abs()).groupby(table["unique_id"]).sum()
    reserve = (table["b"] - table["a"]).abs().sum() / 40
    scale = math.hypot(by_series.std() * 40**0.5, reserve)
    result = compare_backtests(table, steps="series", **FINAL)
    p = stats.t.sf((by_series.sum() - reserve) / scale, 39)
    assert result.candidates.loc["b", "p_value"] == pytest.approx(p)


@pytest.mark.parametrize("seed", range(4))
def test_simultaneous_is_holms_adjustment(seed):
    table = drawn_table(seed)
    p_values = board(table)["p_value"]
    ascending = np.sort(p_values)
    adjusted = np.minimum(np.maximum.accumulate(ascending * [3, 2, 1]), 1)
    expected = adjusted[np.searchsorted(ascending, p_values)]
    assert_allclose(board(table, simultaneous=True)["p_value"], expected)


def test_a_pair_of_risks_gives_each_candidate_its_level():
    scores = {"worse": 5 + D, "better": 5 + 0 * D}
    for beta, decided in [((0.005, 0.01), True), ((0.01, 0.005), False)]:
        result = compare_scores(scores, bound=STAKES, beta=beta, final_test=True)
        assert result.decided == decided


def test_a_benchmark_stays_until_it_is_shown_worse_and_sets_the_ratios():
    _, y, f = noisy_forecasts(0, 120, (0, 0.02, 1.5))
    near = compare_forecasts(y, f, benchmark="f1", **FINAL)
    assert (near.best_name, near.beats_benchmark) == ("f1", [])
    far = compare_forecasts(y, f, benchmark="f2", **FINAL)
    assert set(far.beats_benchmark) == {"f0", "f1"} and far.best_name != "f2"
    errors = pd.DataFrame(f).sub(y, axis=0).abs().mean()
    assert_allclose(far.candidates["relative_score"], errors / errors["f2"])


def test_groups_equal_each_alone_and_their_q_values_are_benjamini_and_hochbergs():
    table = pd.concat(drawn_table(seed).assign(shop=seed) for seed in range(12))
    table["unique_id"] += 10 * table["shop"]
    table = table.drop(columns="b")
    grouped = compare_backtests(table, by="shop", weights="w", **FINAL)
    p_values = []
    for shop, rows in table.groupby("shop"):
        alone = board(rows.drop(columns="shop"))
        assert_allclose(grouped[shop].candidates[LEADERBOARD], alone[LEADERBOARD])
        best = alone["rank"].idxmin()
        row = grouped.table.loc[shop]
        assert row["best_name"] == best
        assert row["best_score"] == pytest.approx(alone.loc[best, "mean_score"])
        p_values.append(min(2 * alone["p_value"].drop(best).max(), 1))
    q_values = multipletests(p_values, method="fdr_bh")[1]
    assert q_values.min() < 1 / 9 < q_values.max()
    assert_allclose(grouped.table["q_value"], q_values)
    assert grouped.table["discovery"].tolist() == (q_values <= 1 / 9).tolist()
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(grouped)).table, grouped.table
    )


def test_nothing_stored_is_dropped_before_the_end():
    past, y, f = noisy_forecasts(0, 100, (0, 3))
    result = compare_forecasts(y, f, y_train=past, final_test=True)
    whole = compare_forecasts(y, f, y_train=past, stop_early=False)
    assert result.decided and result.scores.notna().all().all()
    pd.testing.assert_frame_equal(result.e_values, whole.e_values)
    pd.testing.assert_frame_equal(result.interval(), whole.interval())
    text = " ".join(result.summary(diebold_mariano=True).split())
    assert "Diebold-Mariano statistic" in text and "not valid" not in text
    assert "looking again at a longer window spends it again" in text
    assert pickle.loads(pickle.dumps(result)).summary() == result.summary()
    assert "p_value" not in whole.candidates


def test_many_candidates_are_tested_in_batches(monkeypatch):
    _, y, f = noisy_forecasts(0, 40, np.linspace(0, 1, 6))
    expected = compare_forecasts(y, f, **FINAL).candidates
    monkeypatch.setattr("sktime_ssre._core.decision.series.window._BATCH_SIZE", 280)
    pd.testing.assert_frame_equal(compare_forecasts(y, f, **FINAL).candidates, expected)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (
            lambda: compare_forecasts([0] * 23, {"a": 0, "b": 9}, horizon=12, **FINAL),
            "only 1 independent period.*Add folds, or shorten the horizon",
        ),
        (
            lambda: compare_forecasts([np.nan] * 9, {"a": 0, "b": 9}, **FINAL),
            "no forecast in common",
        ),
        (
            lambda: compare_backtests(
                pd.DataFrame({"ds": range(20), "y": 0.0}).assign(
                    a=[0, np.nan] * 10, b=[np.nan, 9] * 10
                ),
                horizon=1,
                **FINAL,
            ),
            "no forecast in common.*same series and cutoffs",
        ),
        (
            lambda: compare_forecasts(
                [0] * 30, {"a": 0, "b": 9}, min_steps=31, **FINAL
            ),
            "min_steps has not been reached",
        ),
        (
            lambda: compare_forecasts([0, 1] * 9, {"a": 3, "b": 3}, **FINAL),
            "identical",
        ),
    ],
    ids=["one block", "no outcomes", "nothing shared", "min_steps", "copies"],
)
def test_a_window_without_a_test_is_undecided_and_says_why(make, cause):
    result = make()
    assert not result.decided and result.confidence_set == ["a", "b"]
    assert re.search(cause, words(result))
    assert "final_test=True" not in words(result)


@pytest.mark.parametrize("final_test", [False, True])
def test_min_steps_may_exceed_any_machine_integer(final_test):
    result = compare_forecasts(
        [0] * 30, {"a": 0, "b": 9}, min_steps=10**30, final_test=final_test
    )
    assert not result.decided and "min_steps has not been reached" in words(result)


def test_what_cannot_have_a_final_test_says_why():
    with pytest.raises(ValueError, match="each look would spend the risk again"):
        SequentialComparison(["a", "b"], final_test=True)
    with pytest.raises(ValueError, match="To run that rule, leave out final_test"):
        compare_scores(D, evidence="rank_average", final_test=True)
    with pytest.raises(ValueError, match="final_test has no place"):
        planning.plan_stopping(effect=0.5, n_steps=9, final_test=True)
