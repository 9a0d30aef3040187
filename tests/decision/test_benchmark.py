"""A benchmark leaves only when it is shown to be worse, whatever the other options."""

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
from tests.support import constants, noise, noisy_forecasts

KEPT = {"scoring": "mae", "benchmark": "old"}


def rivals(n_series, n_steps, extra_noise):
    """Return series on which "new" is "old" plus noise; without any, an exact tie."""
    y, error, other = np.random.default_rng(0).normal(size=(3, n_series * n_steps))
    series, time = np.divmod(np.arange(len(y)), n_steps)
    new = y + error + extra_noise * other if extra_noise else y + other
    columns = {"unique_id": series, "ds": time, "y": y, "old": y + error, "new": new}
    return pd.DataFrame(columns)


@pytest.mark.parametrize("how", [{}, {"stop_early": False}, {"final_test": True}])
@pytest.mark.parametrize("extra_noise", [0, 0.1], ids=["tie", "slightly worse"])
@pytest.mark.parametrize("tolerance", [0.01, 0.05, 0.3])
def test_a_benchmark_is_replaced_within_the_stated_risk(tolerance, extra_noise, how):
    options = {"by": "series", "horizon": 1, "tolerance": tolerance, **KEPT, **how}
    groups = compare_backtests(rivals(300, 150, extra_noise), **options).table
    three_sigma = 3 * np.sqrt(1 / 9 * 8 / 9 / 300)
    assert (groups["best_name"] == "new").mean() <= 1 / 9 + three_sigma
    if tolerance == 0.3:  # So wide a tolerance ends most of these ties.
        assert groups["decided"].mean() > 0.5


@pytest.mark.parametrize("evidence", ["guarded", "calibrated"])
@pytest.mark.parametrize("scoring", ["mae", "mse"])
def test_the_evidence_against_it_is_that_without_a_tolerance_everywhere(
    scoring, evidence
):
    y = noise(n=90)
    plain = {"scoring": scoring, "evidence": evidence, "stop_early": False}
    tolerant = {"tolerance": 0.2, **plain}
    past, test, f = y[:45], y[45:], {"c0": 0.3, "c1": -0.2}
    expected = compare_forecasts(test, f, y_train=past, **plain).e_values
    expected["c1"] = compare_forecasts(test, f, y_train=past, **tolerant).e_values["c1"]

    options = {"benchmark": "c0", **tolerant}
    live = SequentialComparison(list(f), y_train=past, **options)
    for outcome in test:
        live.update(outcome, f)
    table = pd.DataFrame({"ds": test.index, "y": test.to_numpy(), **f})
    for result in (
        compare_forecasts(test, f, y_train=past, **options),
        live.result,
        compare_backtests(table, horizon=1, y_train=past, **options),
        constants(*f.values(), **options).fit(y).result_,
    ):
        assert_allclose(result.e_values, expected)


def test_the_same_holds_for_scores_alone():
    scores = dict(
        zip(["old", "new"], np.random.default_rng(0).random((2, 60)), strict=True)
    )
    options = {"bound": 1, "stop_early": False}
    found = compare_scores(scores, benchmark="old", tolerance=0.2, **options)
    assert_allclose(
        found.e_values["old"], compare_scores(scores, **options).e_values["old"]
    )


@pytest.mark.parametrize("how", [{}, {"stop_early": False}, {"final_test": True}])
def test_a_near_tie_ends_for_the_benchmark_and_a_clear_lead_against_it(how):
    _, y, f = noisy_forecasts(0, 200, (0, 1.5))
    error = f["f0"] - y
    options = {"tolerance": 0.1, **KEPT, **how}
    for share in (1.0, 0.99):
        near = compare_forecasts(
            y, {"new": y + share * error, "old": y + error}, **options
        )
        assert (near.best_name, near.decided) == ("old", True)
    # Two challengers that tie with each other must not both give way to a poor one.
    far = compare_forecasts(y, {"a": f["f0"], "b": f["f0"], "old": f["f1"]}, **options)
    assert (far.best_name, far.decided) == ("a", True)


def test_with_combine_the_forecast_is_the_benchmarks_until_it_is_dropped():
    kept = constants(0.1, -0.1, benchmark="c0", combine=True).fit(noise(), fh=1)
    assert not kept.decided_ and kept.combination_.to_dict() == {"c0": 1}
    assert kept.predict().item() == 0.1
    assert "'c0' stays" in words(kept.result_) and "mean of" not in words(kept.result_)
    beaten = constants(9, 0.1, -0.1, benchmark="c0", combine=True).fit(noise(), fh=1)
    assert list(beaten.combination_.index) == ["c1", "c2"]
    assert "weighted mean of 'c" in words(beaten.result_)
