"""The final test in the selectors."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import ExpandingWindowSplitter
from statsmodels.stats.multitest import multipletests

import sktime_ssre as ssre
from tests.input.support import backtest, long, stamped, words
from tests.support import (
    Constant,
    constants,
    make_panel,
    monthly,
    naive_selector,
    noise,
)

LEADERBOARD = ["relative_score", "gap_to_best", "gap_lower", "gap_upper", "p_value"]
TRIO = [
    ("last", NaiveForecaster()),
    ("season", NaiveForecaster(sp=4)),
    ("mean", NaiveForecaster("mean")),
]
WHOLE = {"final_test": True, "stop_early": False}


@pytest.mark.parametrize("scoring", ["mae", "mse"])
@pytest.mark.parametrize(
    ("horizons", "stride"), [([1], 1), ([1, 2, 3], 1), ([2, 5], 4)]
)
@pytest.mark.parametrize("first", [8, 24])
def test_a_series_gives_the_numbers_of_its_stored_backtest(
    scoring, horizons, stride, first
):
    panel = stamped(1, 19 if first == 8 else 50)
    cv = ExpandingWindowSplitter(horizons, first, stride)
    selector = ssre.SequentialForecastSelector(TRIO, cv, scoring=scoring, **WHOLE)
    found = selector.fit(panel["s0"]).cv_results_
    table = backtest(panel, horizons, stride, first)
    stored = ssre.compare_backtests(
        table, y_train=long(panel), scoring=scoring, **WHOLE
    )
    assert_allclose(found[LEADERBOARD], stored.candidates[LEADERBOARD], rtol=1e-8)
    assert selector.confidence_set_ == stored.confidence_set


@pytest.mark.parametrize("scoring", ["mae", "mase"])
def test_a_ragged_pool_gives_the_p_values_of_its_stored_backtest(scoring):
    panel = {f"s{i}": monthly(i, n).to_timestamp() for i, n in enumerate([40, 36, 32])}
    y = pd.concat(panel, names=["unique_id", "ds"]).to_frame()
    cv = ExpandingWindowSplitter([1, 2], 24, 2)
    selector = ssre.SequentialForecastSelector(
        TRIO, cv, scoring=scoring, pool=True, **WHOLE
    ).fit(y)
    table = backtest(panel, [1, 2], 2)
    stored = ssre.compare_backtests(
        table, y_train=long(panel), scoring=scoring, **WHOLE
    )
    columns = ["relative_score", "p_value"]
    assert_allclose(selector.cv_results_[columns], stored.candidates[columns])


def test_evaluations_give_the_numbers_of_the_selector_and_scores_alone_work():
    y, cv = monthly(n=40), ExpandingWindowSplitter([1, 2], 24, 2)
    tables = {name: evaluate(f, cv, y, return_data=True) for name, f in TRIO[:2]}
    found = ssre.compare_evaluations(tables, scoring="mae", final_test=True)
    expected = naive_selector(cv=cv, scoring="mae", **WHOLE).fit(y).cv_results_
    assert_allclose(found.candidates[LEADERBOARD], expected[LEADERBOARD])

    bare = {name: table.drop(columns="y_test") for name, table in tables.items()}
    found = ssre.compare_evaluations(bare, horizon=2, final_test=True).candidates
    scores = {name: table.iloc[:, 0] for name, table in tables.items()}
    expected = ssre.compare_scores(scores, horizon=2, final_test=True).candidates
    assert_allclose(found[LEADERBOARD], expected[LEADERBOARD])


@pytest.mark.parametrize(
    ("freq", "season"),
    [("h", 24), ("D", 7), ("30min", 48), ("W", 52), ("M", 12), ("Y", 1)],
)
def test_early_stopping_waits_for_a_season_and_four_times_the_boundary(freq, season):
    y = noise(n=70).set_axis(pd.period_range("1900", periods=70, freq=freq))
    selector = constants(0, 50, test_size=60, final_test=True).fit(y)
    usual = constants(0, 50, test_size=60, stop_early=False).fit(y).e_values_["c1"]
    assert selector.n_steps_ == max(season, (usual >= 36).argmax() + 1)
    dropped = selector.cv_results_.iloc[1]
    assert dropped["p_value"] == pytest.approx(4 / dropped["e_value"])
    assert np.isnan(dropped["gap_lower"]) and selector.decided_
    assert "Season:" not in words(selector.result_)


def test_after_early_stopping_the_level_is_three_quarters_of_beta():
    y = noise(3, 80)
    p = constants(0, 0.6, **WHOLE).fit(y).cv_results_["p_value"][1]
    for beta, decided in [(p / 0.74, True), (p / 0.76, False)]:
        selector = constants(0, 0.6, beta=beta, final_test=True).fit(y)
        assert (selector.n_steps_, selector.decided_) == (40, decided)


def test_a_rival_that_left_counts_as_one_and_keeps_its_gap_on_shared_folds():
    y = noise(3, 80)
    p = constants(0, 0.6, **WHOLE).fit(y).cv_results_["p_value"][1]
    table = constants(0, 0.6, 50, final_test=True).fit(y).cv_results_
    assert table["p_value"][1] == pytest.approx(2 * p)
    shared = y[40 : 40 + table["n_steps"][2]]
    ratio = (shared - 50).abs().sum() / shared.abs().sum()
    assert len(shared) < 40 and table["relative_score"][2] == pytest.approx(ratio)


@pytest.mark.parametrize("saved", [False, True])
def test_an_update_moves_the_winner_on_and_leaves_the_test_closed(saved):
    y = monthly()
    pair = [("last", NaiveForecaster()), ("drift", NaiveForecaster("drift"))]
    selector = ssre.SequentialForecastSelector(pair, final_test=True).fit(y[:40], fh=1)
    before = selector.result_
    if saved:
        selector = pickle.loads(pickle.dumps(selector))
    selector.update(y[40:])
    assert not selector.decided_ and selector.result_.summary() == before.summary()
    fresh = dict(pair)[selector.best_name_].clone().fit(y, fh=1)
    assert_allclose(selector.predict(), fresh.predict())


def test_a_monitor_watches_the_winner_of_a_final_test():
    y = noise(0, 160)
    y.iloc[60:] += 3
    selector = constants(0, 3, monitor=100, **WHOLE).fit(y[:60], fh=1)
    assert selector.decided_ and selector.best_name_ == "c0"
    selector.update(y[60:])
    assert selector.best_name_ == "c1" and selector.n_steps_ == 30


@pytest.mark.filterwarnings("ignore:Candidate")
def test_losing_only_to_a_candidate_that_fails_rules_nobody_out():
    fragile = Constant(0.0, fails_from=100)
    selector = constants(fragile, 2, -2, error_score=np.nan, **WHOLE).fit(noise())
    assert selector.confidence_set_ == ["c1", "c2"]
    assert selector.cv_results_["p_value"].isna().tolist() == [True, False, False]


def test_a_combination_is_of_those_that_the_final_test_keeps():
    selector = constants(-0.3, 0.3, 4, combine=True, **WHOLE).fit(noise(), fh=1)
    assert list(selector.combination_.index) == ["c0", "c1"]
    assert_allclose(selector.predict(), selector.combination_ @ [-0.3, 0.3])


@pytest.mark.parametrize("stop_early", [False, True])
def test_a_panels_q_values_come_from_its_p_values(stop_early):
    selector = naive_selector(scoring="mae", final_test=True, stop_early=stop_early)
    selector.fit(make_panel([150, 20, 40, 30, 12]))
    rivals = selector.cv_results_.query("rank == 2")
    left_early = rivals["gap_lower"].isna()
    assert left_early.any() == stop_early and not left_early.all()
    tested = rivals["p_value"] / (0.75 if stop_early else 1)
    p_values = np.minimum(2 * tested.mask(left_early, 4 / rivals["e_value"]), 1)
    q_values = multipletests(p_values, method="fdr_bh")[1]
    assert_allclose(selector.selection_["q_value"], q_values)


def test_a_grid_search_has_the_leaderboard_and_random_order_refuses():
    search = ssre.SequentialGridSearchCV(
        NaiveForecaster(), None, {"sp": [1, 4]}, "mae", backend=None, **WHOLE
    )
    expected = naive_selector(scoring="mae", **WHOLE).fit(monthly()).cv_results_
    found = search.fit(monthly()).cv_results_
    assert_allclose(found[LEADERBOARD], expected[LEADERBOARD])
    with pytest.raises(ValueError, match="a final test needs all of it"):
        search.set_params(order="random").fit(monthly())
