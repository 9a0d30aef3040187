"""Small seeded versions of the statistical benchmarks."""

import numpy as np
import pytest

from benchmarks import calibration, confidence_set, monitoring, multi_step, paper_table

pytestmark = pytest.mark.slow


def ceiling(rate, runs):
    """The most that a true rate shows, short of a three-sigma accident."""
    return rate + 3 * np.sqrt(rate * (1 - rate) / runs)


@pytest.mark.parametrize(
    ("name", "rule"),
    # The default rule meets every tie, and the earlier one every third.
    [(name, "guarded") for name in calibration.TIES]
    + [(name, "calibrated") for name in list(calibration.TIES)[::3]],
)
def test_ties_are_rarely_decided_and_the_interval_rarely_misses(name, rule):
    dropped, missed = calibration.error_rates(calibration.TIES[name], 200, rule)
    assert dropped <= ceiling(1 / 9, 200)
    assert missed <= ceiling(0.1, 200)


@pytest.mark.parametrize("name", calibration.AT_TOLERANCE)
def test_a_candidate_that_wins_by_the_tolerance_is_rarely_dropped(name):
    assert calibration.error_rates(calibration.AT_TOLERANCE[name], 200)[0] <= 1 / 9


@pytest.mark.parametrize("step", [1, 12])
def test_a_tie_at_many_horizons_is_rarely_decided(step):
    tie = multi_step.Tie(1, step, "absolute_error")
    assert calibration.error_rates(tie, 60)[0] <= ceiling(1 / 9, 60)


@pytest.mark.parametrize(
    ("rule", "name", "steps"),
    [
        (rule, name, steps)
        for rule, medians in [
            ("calibrated", [81, 29, 10, 34]),
            ("guarded", [86, 30, 8]),
        ]
        for name, steps in zip(calibration.WORSE, medians, strict=False)
    ],
)
def test_worse_forecasts_are_dropped_as_soon_as_the_method_promises(rule, name, steps):
    assert calibration.median_steps(calibration.WORSE[name], 300, rule) <= 1.15 * steps


@pytest.mark.parametrize("simultaneous", [False, True])
def test_a_best_candidate_rarely_leaves_the_set(simultaneous):
    rate = confidence_set.leaving_rate(np.full(6, 0.5), 200, simultaneous=simultaneous)
    assert rate <= 1 / 9


def test_the_monitor_is_calm_at_a_tie_and_quick_after_a_change():
    calm = monitoring.CASES["normal"]
    assert monitoring.mean_run(calm, "absolute_error", 4)[0] >= 1000
    assert monitoring.median_delay(calm, "squared_error", 30) <= 60


@pytest.mark.parametrize("design", paper_table.DESIGNS, ids=str)
def test_the_papers_examples(design):
    for carried, _, classical, calibrated in paper_table.rejection_rates(
        design, 20
    ).values():
        if design in [(1, "H_P"), ("1, capped", "H_P"), (3, "H_P")]:
            # Table 1 has at least 0.92 and 0.72 here.
            assert 1 - carried <= ceiling(0.08, 20)
            assert 1 - classical <= ceiling(0.28, 20)
        elif design[0] != 3:
            assert calibrated <= ceiling(1 / 9, 20)
        else:
            assert classical <= ceiling(0.1, 20)
