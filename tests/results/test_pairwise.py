"""The table of pairs, against plain pandas and statsmodels, and the tables it needs."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.stats import t as student
from statsmodels.regression.linear_model import OLS

from sktime_ssre import compare_backtests, compare_forecasts, compare_scores
from tests.support import make_panel, naive_selector, noisy_forecasts, seeds

NAMES = ["a", "b", "c"]
ONCE = {"scoring": "mae", "final_test": True}


def backtest(seed, horizons, share_missing=0.0):
    rng = np.random.default_rng(seed)
    y = pd.Series(rng.normal(size=40))
    table = pd.concat(
        [pd.DataFrame({"ds": y.index, "h": h, "y": y}) for h in horizons],
        ignore_index=True,
    )
    for name in NAMES:
        forecasts = pd.Series(rng.normal(size=len(table)).round())  # which often tie
        table[name] = forecasts.mask(rng.random(len(table)) < share_missing)
    return table


def by_statsmodels(differences, h):
    n = len(differences)
    model, options = OLS(differences, np.ones(n)), {"maxlags": h - 1}
    plain, bartlett = (
        model.fit(cov_type="HAC", cov_kwds=options | {"kernel": kernel})
        for kernel in ("uniform", "bartlett")
    )
    fit = bartlett if plain.cov_params() < bartlett.cov_params() / 2 else plain
    statistic = fit.tvalues[0] * np.sqrt((n + 1 - 2 * h + h * (h - 1) / n) / n)
    return statistic, 2 * student.sf(abs(statistic), n - 1)


@settings(max_examples=10)
@given(seeds, st.sampled_from([0, 0.2]))
def test_each_group_equals_pandas_and_statsmodels(seed, share_missing):
    table = backtest(seed, [1, 2, 6], share_missing)
    pairs = compare_backtests(table, horizon="h", by="h", **ONCE).pairwise()
    assert pairs.index.names == ["h", "name", "rival"] and len(pairs) == 18
    for (h, name, rival), row in pairs.iterrows():
        both = table[table["h"] == h].dropna(subset=[name, rival])
        own, other = ((both[each] - both["y"]).abs() for each in (name, rival))
        wins = (own < other).mean() + (own == other).mean() / 2
        expected = len(both), own.mean() / other.mean(), wins
        assert_allclose(row[["n_steps", "relative_score", "win_rate"]], expected)
        tested = by_statsmodels((own - other).to_numpy(), h)
        assert_allclose(row[["dm_statistic", "dm_p_value"]], tested, atol=1e-9)


@pytest.mark.filterwarnings("ignore")
def test_a_p_value_is_that_of_the_pair_alone():
    table = backtest(0, [1])
    pairs = compare_backtests(table, horizon="h", **ONCE).pairwise()
    alone = compare_backtests(table, horizon="h", models=["a", "c"], **ONCE)
    found = pairs.loc[[("a", "c"), ("c", "a")], "p_value"]
    assert_allclose(found, alone.candidates["p_value"])


def test_a_pair_that_was_stopped_early_has_no_test():
    train, y, forecasts = noisy_forecasts(0, biases=(0, 0.05, 4))
    result = compare_forecasts(y, forecasts, y_train=train)
    pairs = pickle.loads(pickle.dumps(result)).pairwise()
    assert pairs["p_value"].isna().all()
    assert list(pairs["dm_p_value"].dropna().index) == [("f0", "f1"), ("f1", "f0")]
    shared = result.scores.dropna().mean()
    assert pairs["relative_score"]["f2", "f0"] == pytest.approx(shared.f2 / shared.f0)
    assert pairs["n_steps"]["f0", "f2"] == result.candidates["n_steps"]["f2"] < 80


def test_a_sample_has_win_rates_only_if_it_is_the_whole_backtest():
    y, options = (
        make_panel([60] * 6),
        {"pool": True, "order": "random", "random_state": 0},
    )
    sampled = naive_selector(**options).fit(y)
    assert sampled.result_.pairwise().iloc[:, 2:].isna().all(axis=None)
    with pytest.raises(ValueError, match="stop_early=False"):
        sampled.plot("pairwise")
    whole = naive_selector(stop_early=False, **options).fit(y)
    wins = (whole.scores_["last"] < whole.scores_["season"]).mean()
    assert whole.result_.pairwise()["win_rate"]["last", "season"] == pytest.approx(wins)


def test_the_plot_has_the_best_row_first_and_pools_the_groups():
    scores = {"worse": [2, 2, 2, 0], "better": [1, 1, 1, 1]}
    ax = compare_scores(scores, final_test=True).plot("pairwise")
    assert [text.get_text() for text in ax.texts] == ["75%", "25%"]
    assert ax.get_yticklabels()[0].get_text() == "better"
    grouped = compare_backtests(backtest(0, [1, 2]), horizon="h", by="h", **ONCE)
    pooled = grouped.pairwise()["win_rate"].groupby(["name", "rival"]).mean()
    drawn = grouped.plot("pairwise").images[0].get_array().compressed()
    assert_allclose(np.sort(drawn), np.sort(pooled))
    plt.close("all")


def test_nowcasts_keep_their_horizons_and_overlap_as_the_data_lag():
    table = backtest(0, [-1, 0, 1]).eval("cutoff = ds - h")
    pairs = compare_backtests(table, horizon="h", by="horizon", **ONCE).pairwise()
    recounted = table.drop(columns="cutoff").eval("h = h + 2")
    expected = compare_backtests(
        recounted, horizon="h", by="horizon", **ONCE
    ).pairwise()
    assert_frame_equal(pairs, expected.rename(lambda h: h - 2, level="horizon"))
    with pytest.raises(ValueError, match="nowcasts, name the column of their horizons"):
        compare_backtests(table, models=NAMES)


def test_the_older_hub_layout_may_have_negative_horizons():
    days = pd.date_range("2022-01-01", periods=30)
    hub = pd.DataFrame(
        {"model": model, "location": "DE", "forecast_date": days[row]}
        | {"target": f"{h} day ahead inc hosp", "target_end_date": days[row + h]}
        | {"type": "quantile", "quantile": 0.5, "value": error}
        for model, error in {"a": 1.0, "b": 3.0}.items()
        for row in range(2, 30)
        for h in (-2, -1, 0)
    )
    truth = pd.DataFrame({"date": days, "location": "DE", "observation": 0.0})
    summary = compare_backtests(hub, outcomes=truth, final_test=True).summary()
    assert "horizons 1 to 3" in summary and "168 of 168 rows" in " ".join(
        summary.split()
    )


@pytest.mark.parametrize("column", ["sales", "pred"])
@pytest.mark.parametrize("name", [None, "time", "Month"])
def test_an_index_of_dates_is_the_time_whatever_its_name(name, column):
    months = pd.date_range("2020-01-01", periods=30, freq="MS", name=name)
    y = pd.Series(np.arange(30.0), months, name="sales")
    frames = {"a": (y + 1).to_frame(column), "b": (y + 2).to_frame(column)}
    for outcomes in (y, y.to_frame("y")):
        result = compare_backtests(frames, outcomes=outcomes, horizon=1, **ONCE)
        assert result.candidates["mean_score"].tolist() == [1, 2]


def test_a_gap_in_a_third_model_leaves_the_early_steps_of_a_pair():
    rows = [(key, ds) for key in "abc" for ds in range(0 if key == "a" else 20, 40)]
    table = pd.DataFrame(rows, columns=["unique_id", "ds"])
    table = table.assign(y=0.0, P=np.where(table["ds"] < 20, 1.0, 3.0), Q=2.0, R=2.5)
    table.loc[len(table) - 1, "R"] = np.nan
    result = compare_backtests(table, horizon=1, scoring="mae", stop_early=False)
    pair = result.pairwise().loc["P", "Q"]
    assert (pair["n_steps"], pair["win_rate"]) == (40, 0.5)


def test_horizons_of_series_with_two_frequencies_bring_a_warning():
    dates = pd.date_range("2000", periods=90, freq="MS")
    rows = [("cpi", ds) for ds in dates] + [("gdp", ds) for ds in dates[::3]]
    table = pd.DataFrame(rows, columns=["unique_id", "ds"]).assign(y=0.0, P=1.0, Q=2.0)
    with pytest.warns(UserWarning, match="one time in every 3"):
        compare_backtests(table, horizon=4, scoring="mae", by="series")
