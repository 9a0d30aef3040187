"""The decisions: boundaries, truncation, many candidates, tolerance and weights."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sktime_ssre import compare_forecasts, compare_scores
from tests.support import loop_calibrated, loop_guarded, noisy_forecasts, seeds

ABS = {"scoring": "absolute_error"}
_, Y, F = noisy_forecasts(0, 300)
TRACE = compare_forecasts(Y, F, stop_early=False, **ABS).e_values


@pytest.mark.parametrize(
    ("beta", "level"), [(0.1, 9), (0.01, 99), ((0.2, 0.01), 4.95), ((0.01, 0.2), 80)]
)
def test_it_stops_at_the_first_crossing(beta, level):
    result = compare_forecasts(Y, F, beta=beta, **ABS)
    assert result.n_steps == np.argmax(TRACE["f1"] >= level) + 1
    assert (result.best_name, result.decided, result.confidence_set) == (
        "f0",
        True,
        ["f0"],
    )
    assert result.boundaries["f1"] == pytest.approx(level)
    assert result.decided_at == result.n_steps - 1


def test_min_steps():
    assert compare_forecasts(Y, F, min_steps=200, **ABS).n_steps == 200
    for stop_early in (True, False):
        assert not compare_forecasts(
            Y, F, min_steps=301, stop_early=stop_early, **ABS
        ).decided


def test_truncation_takes_the_lower_total_and_is_undecided():
    scores = {"a": [1.0, 2.0, 3.0], "b": [2.0, 2.0, 1.9]}
    result = compare_scores(scores, bound=2)
    assert (result.best_name, result.decided, result.decided_at) == ("b", False, None)
    assert result.confidence_set == ["a", "b"]
    assert compare_scores(scores, bound=2, benchmark="a").best_name == "a"


def test_a_benchmark_can_be_beaten():
    result = compare_forecasts(Y, F, benchmark="f1", **ABS)
    assert (result.best_name, result.decided) == ("f0", True)


def test_without_early_stopping_the_last_step_judges():
    scores = {"a": [1.0] * 10 + [0.0] * 12, "b": [0.0] * 10 + [1.0] * 12}
    options = {"bound": 1, "dependence": "none"}
    assert compare_scores(scores, **options).best_name == "b"
    whole = compare_scores(scores, stop_early=False, **options)
    assert (whole.best_name, whole.decided, whole.n_steps) == ("a", False, 22)
    assert_allclose(whole.p_values, np.minimum(1 / whole.e_values.cummax(), 1))


@pytest.mark.parametrize("scoring", ["absolute_error", "squared_error"])
def test_identical_forecasts_tie_and_a_tolerance_ends_it(scoring):
    pair = {"b": F["f0"], "a": F["f0"] * (1 + 1e-15)}
    result = compare_forecasts(Y, pair, y_train=Y, scoring=scoring)
    assert (result.best_name, result.decided) == ("b", False)
    assert_allclose(result.e_values, 1)
    ended = compare_forecasts(Y, pair, y_train=Y, scoring=scoring, tolerance=0.05)
    assert (ended.best_name, ended.decided) == ("b", True)
    assert 5 <= ended.n_steps < 20


def test_one_chance_agreement_does_not_end_a_race_with_a_tolerance():
    pair = {"bad": np.r_[F["f0"][0] + 1e-6, F["f1"][1:] + 2], "good": F["f0"]}
    for sign in (1, -1):
        result = compare_forecasts(np.r_[sign * 5, Y[1:]], pair, tolerance=0.05, **ABS)
        assert result.best_name == "good"


def test_tolerance_equals_a_plain_loop():
    q, p = F["f0"], F["f1"] + 1
    D = abs(Y - q) - 0.95 * abs(Y - p)
    result = compare_forecasts(
        Y,
        {"q": q, "p": p},
        tolerance=0.05,
        stop_early=False,
        evidence="calibrated",
        **ABS,
    )
    assert_allclose(result.e_values["q"], loop_calibrated(D, 0.95 * abs(q - p)))


LOOPS = {
    "calibrated": lambda q, p, stakes: loop_calibrated(q - p, stakes),
    "guarded": lambda q, p, stakes: loop_guarded(q, p, stakes)[0],
}


@pytest.mark.parametrize("evidence", LOOPS)
@settings(max_examples=5)
@given(seeds, st.booleans())
def test_many_candidates_equal_a_plain_loop(evidence, seed, simultaneous):
    _, y, f = noisy_forecasts(seed, 120, (0, 0.1, 0.8, 1.5, 3))
    names, scores = list(f), {name: abs(y - values) for name, values in f.items()}
    pairs = {
        (i, j): LOOPS[evidence](scores[i], scores[j], abs(f[i] - f[j]))
        for i in names
        for j in names
        if i != j
    }
    left, shown, rows = {}, {}, []
    for t in range(120):
        merged = {
            i: np.mean(
                [
                    pairs[i, j][min(left.get(i, t), left.get(j, t))]
                    for j in names
                    if j != i
                ]
            )
            for i in names
        }
        racing = [i for i in names if i not in left]
        for i in racing:
            others = sorted(merged[j] for j in names if j != i) if simultaneous else []
            shown[i] = min(
                np.mean([merged[i], *others[:n]]) for n in range(len(others) + 1)
            )
        rows.append(dict(shown))
        leader = min(racing, key=lambda i, t=t: scores[i][: t + 1].sum())
        left.update({i: t for i in racing if i != leader and shown[i] >= 9})
        if len(left) == 4:
            break

    result = compare_forecasts(
        y, f, simultaneous=simultaneous, evidence=evidence, **ABS
    )
    assert_allclose(result.e_values, pd.DataFrame(rows), rtol=1e-9)
    assert result.confidence_set == [i for i in names if i not in left]
    assert result.candidates["left_at"].dropna().to_dict() == left
    assert result.scores.count().to_dict() == {i: left.get(i, t) + 1 for i in names}


@given(
    seeds, st.integers(-12, 12), st.sampled_from(["squared_error", "absolute_error"])
)
def test_units_and_order_do_not_change_the_outcome(seed, power, scoring):
    past, y, f = noisy_forecasts(seed, 150, (0, 0.7, 2))
    unit = 3 * 10.0**power
    plain = compare_forecasts(y, f, y_train=past, scoring=scoring)
    moved = {name: unit * (f[name] + 7) for name in reversed(f)}
    other = compare_forecasts(
        unit * (y + 7), moved, y_train=unit * (past + 7), scoring=scoring
    )
    assert (other.best_name, other.decided) == (plain.best_name, plain.decided)
    assert_allclose(other.e_values[list(f)], plain.e_values, rtol=1e-8)


@given(seeds, st.integers(1, 79), st.integers(1, 4))
def test_later_data_never_change_earlier_results(seed, cut, horizon):
    past, y, f = noisy_forecasts(seed)
    options = {"y_train": past, "horizon": horizon, "stop_early": False}
    before = compare_forecasts(y, f, **options)
    after = compare_forecasts(np.r_[y[:cut], 1e3 * y[cut:]], f, **options)
    assert_allclose(after.e_values[:cut], before.e_values[:cut], rtol=1e-12)
    assert after.scores[:cut].equals(before.scores[:cut])
    assert after.interval("f0", "f1")[:cut].equals(before.interval("f0", "f1")[:cut])


@pytest.mark.parametrize("how", ["missing", "weight"])
def test_a_step_without_a_bet_holds_the_evidence(how):
    live = np.random.default_rng(0).random(300) < 0.6
    given = (
        {"y": np.where(live, Y, np.nan)}
        if how == "missing"
        else {"y": Y, "weights": live}
    )
    result = compare_forecasts(forecasts=F, stop_early=False, **given, **ABS)
    kept = {name: values[live] for name, values in F.items()}
    expected = compare_forecasts(Y[live], kept, stop_early=False, **ABS).e_values
    expected = (
        expected.set_axis(np.flatnonzero(live)).reindex(range(300)).ffill().fillna(1)
    )
    assert_allclose(result.e_values, expected)


def test_weights_ask_which_is_better_under_a_condition():
    weekend = np.arange(300) % 7 >= 5
    pair = {"flat": 0.0, "high": 3.0}
    y = Y + 3 * weekend
    assert compare_forecasts(y, pair, weights=weekend, **ABS).best_name == "high"
    assert compare_forecasts(y, pair, weights=~weekend, **ABS).best_name == "flat"
    w = 0.2 + weekend
    weighted = compare_forecasts(y, pair, weights=w, stop_early=False, **ABS)
    assert_allclose(
        weighted.e_values["flat"], loop_guarded(w * abs(y), w * abs(y - 3), 3 * w)[0]
    )


def test_ranks_do_not_compare_means_over_different_windows():
    calm = np.r_[np.zeros(30), np.full(200, 50.0)]
    scores = {"early": calm + 1, "late": calm + 0.1, "best": calm}
    table = compare_scores(scores, bound=1).candidates
    assert table["mean_score"].idxmin() == "early"
    assert table["rank"].to_dict() == {"early": 3, "late": 2, "best": 1}
    assert_allclose(table["gap_to_best"], [1, 0.1, 0])


def test_the_published_rules_warn_when_their_condition_fails():
    options = {"evidence": "score_ratio", "stop_early": False, **ABS}
    with pytest.warns(UserWarning, match="exceeds the estimated"):
        compare_forecasts(Y, {"a": 0.3, "b": -0.3}, omega=3, **options)
    with pytest.warns(UserWarning, match="one step alone"):
        result = compare_forecasts([0, 0], {"a": 50, "b": 1}, **options)
    assert result.guarantee == "conditional"
    assert "may not hold" in result.summary()


@pytest.mark.filterwarnings("error", "ignore:.*too close to a tie to show any valid")
def test_automatic_omega_is_free_of_units_and_does_not_bet_on_its_pilot():
    def run(unit):
        scaled = {name: unit * values for name, values in F.items()}
        return compare_forecasts(
            unit * Y, scaled, evidence="rank_average", omega="auto", **ABS
        )

    plain, large = run(1), run(1000)
    assert_allclose(plain.e_values[:20], 1)
    assert_allclose(large.e_values, plain.e_values)
    assert_allclose(np.multiply(large.omega, 1000), plain.omega)
    assert (plain.best_name, plain.decided) == ("f0", True)
