"""Tables of scores, with gaps or with a row for each series."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from utilsforecast.evaluation import evaluate
from utilsforecast.losses import mae

from sktime_ssre import compare_scores
from tests.input.support import assert_alike, by_mae, noisy_table, words

RNG = np.random.default_rng(0)
SCORES = pd.DataFrame(
    RNG.random((90, 3)) + np.array([0, 0.2, 0.3]), columns=["a", "b", "c"]
)
GAPPY = SCORES.mask(RNG.random(SCORES.shape) < [0, 0.2, 0.1])
TASKS = GAPPY.set_axis([f"task {i}" for i in RNG.permutation(90)])
OPTIONS = [
    {},
    {"bound": 1.5},
    {"bound": 1.5, "tolerance": 0.1},
    {"horizon": 3, "weights": np.arange(90) % 3},
    {"evidence": "calibrated"},
    {"final_test": True},
    {"final_test": True, "bound": 1.5},
]


def assert_same_evidence(found, expected):
    assert_allclose(found.e_values.iloc[-1], expected.e_values.iloc[-1])
    assert found.guarantee == expected.guarantee
    assert (found.best_name, found.decided) == (expected.best_name, expected.decided)
    columns = found.candidates.filter(["p_value", "gap_lower", "gap_upper"]).columns
    assert_allclose(found.candidates[columns], expected.candidates[columns])


@pytest.mark.parametrize("options", OPTIONS)
def test_a_pair_is_compared_on_the_rows_that_both_have(options):
    pair = GAPPY[["a", "b"]]
    blanked = pair.mask(pair["b"].isna(), axis=0)
    found, expected = (
        compare_scores(scores, stop_early=False, **options)
        for scores in (pair, blanked)
    )
    assert_same_evidence(found, expected)
    assert found.candidates["coverage"]["b"] < 1
    assert pickle.loads(pickle.dumps(found)).summary() == found.summary()


def test_the_evidence_against_a_candidate_is_the_mean_over_its_pairs():
    found = compare_scores(GAPPY, stop_early=False).e_values["c"].iloc[-1]
    by_pair = [
        compare_scores(GAPPY[[rival, "c"]].dropna(), stop_early=False).e_values["c"]
        for rival in "ab"
    ]
    assert found == pytest.approx(np.mean([e_values.iloc[-1] for e_values in by_pair]))


@pytest.mark.parametrize("options", [{}, {"bound": 1.5}, {"stop_early": False}])
def test_series_are_raced_as_times_would_be_in_their_shuffled_order(options):
    tasks = SCORES.set_axis(TASKS.index)
    found = compare_scores(tasks, steps="series", **options)
    order = compare_scores(tasks, steps="series", stop_early=False).scores.index
    assert not order.is_monotonic_increasing
    assert_alike(
        found, compare_scores(tasks.loc[order].reset_index(drop=True), **options)
    )
    assert "errors are independent" in words(found)


@pytest.mark.parametrize("final_test", [False, True])
def test_the_order_of_the_rows_changes_nothing(final_test):
    weights = pd.Series(np.arange(90) % 4, TASKS.index)
    found, expected = (
        compare_scores(scores, steps="series", weights=weights, final_test=final_test)
        for scores in (TASKS.sort_index(), TASKS)
    )
    assert found.summary() == expected.summary()
    assert_allclose(found.e_values, expected.e_values)


def test_a_final_test_gives_a_leaderboard_of_series():
    board = compare_scores(TASKS, steps="series", final_test=True).candidates
    assert_allclose(board["mean_score"], TASKS.mean())
    assert_allclose(board["gap_to_best"], TASKS.sub(TASKS["a"], axis=0).mean())
    assert board["status"].tolist()[1:] == ["dropped", "dropped"]


def test_the_output_of_utilsforecast_needs_only_a_pivot():
    table = noisy_table({"a": 1, "b": 2}, n_days=3, series=range(40))
    evaluation = evaluate(table.drop(columns="cutoff"), [mae])
    scores = evaluation.pivot(index="unique_id", columns="metric")
    result = compare_scores(scores, steps="series", stop_early=False)
    expected = by_mae(table, steps="series").scores
    assert_allclose(result.scores, expected)
    assert list(result.scores.index) == list(expected.index)
    with pytest.raises(ValueError, match="'unique_id' labels the rows"):
        compare_scores(evaluation, steps="series")


def test_named_rows_in_time_order_get_a_hint():
    assert 'pass steps="series"' in words(compare_scores(TASKS.sort_index()))


@pytest.mark.parametrize(
    ("scores", "options", "message"),
    [
        (TASKS, {"steps": "tasks"}, "steps must be one of"),
        (TASKS, {"horizon": 2}, "not times"),
        (TASKS.assign(c=np.nan), {}, "'c' has no score at all"),
        (TASKS.assign(c=-np.inf), {}, "'c' is -inf at task"),
        (TASKS, {"bound": 0.1}, "but bound is 0.1"),
        (pd.concat([TASKS, TASKS[:1]]), {}, "more than one row for 'task"),
        (TASKS, {"weights": pd.Series(1.0, range(90))}, "weights has no row for 'task"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_scores_of_series(scores, options, message):
    with pytest.raises(ValueError, match=message):
        compare_scores(scores, **{"steps": "series", **options})
