"""Evidence by target time, at several horizons and steps."""

from collections import defaultdict

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import CutoffSplitter, ExpandingWindowSplitter

from sktime_ssre import SequentialForecastSelector, planning
from sktime_ssre._core.decision.series import comparison
from tests.support import loop_guarded, make_panel, monthly, seeds

YEAR = list(range(1, 13))
#: Horizons, step and H.
DESIGNS = {
    "a year, monthly": (YEAR, 1, 6.5),
    "a year, yearly": (YEAR, 12, 12),
    "a year, quarterly": (YEAR, 3, 6.5),
    "gaps": ([1, 4], 2, 2.5),
    "apart": ([2, 3], 5, 2),
    "one horizon": ([6], 2, 3),
}
designs = pytest.mark.parametrize(("fh", "step", "H"), DESIGNS.values(), ids=DESIGNS)
TRIO = {
    "mean": NaiveForecaster("mean"),
    "last": NaiveForecaster(),
    "season": NaiveForecaster(sp=4),
}


def selector(fh, step, names=tuple(TRIO), **options):
    cv = ExpandingWindowSplitter(fh, 24, step)
    options = {"scoring": "absolute_error", "cv": cv, **options}
    return SequentialForecastSelector([(n, TRIO[n]) for n in names], **options)


def loop_by_time(columns, origins, following, fh, H, weights):
    """Return the evidence against the mean, beside the last value, after each fold."""
    sums, trace = defaultdict(lambda: np.zeros(3)), []
    for origin in origins:
        for y in columns:
            q, p = np.mean(y[: origin + 1]), y[origin]
            for t in (origin + h for h in fh if weights[origin + h]):
                terms = np.abs([y[t] - q, y[t] - p, q - p])
                sums[t] += weights[t] * terms / len(fh) / len(columns)
    times = np.array(sorted(sums))
    e = np.r_[1, loop_guarded(*np.transpose([sums[t] for t in times]), H)[0]]
    for later in following:
        trace.append(e[np.sum(times < later + fh[0])])
    return trace


@designs
@pytest.mark.parametrize("weighted", [False, True], ids=["plain", "weighted"])
def test_it_equals_a_plain_loop(fh, step, H, weighted):
    y, origins = monthly(n=90), np.arange(23, 90 - fh[-1], step)
    weights = pd.Series(np.arange(90) % 7 if weighted else 1, y.index)
    fitted = selector(
        fh, step, ["mean", "last"], stop_early=False, weights=weights
    ).fit(y)
    own = weights.to_numpy()
    expected = loop_by_time([y.to_numpy()], origins, origins + step, fh, H, own)
    assert_allclose(fitted.e_values_["mean"], expected, rtol=1e-8)
    assert fitted.scores_.index.equals(y.index[origins + fh[0]])
    assert fitted.result_.guarantee == "measured"


def test_a_pool_and_uneven_cutoffs_equal_a_plain_loop():
    y, origins = make_panel([60, 60]), np.array([30, 31, 35, 44, 46])
    cv = CutoffSplitter(origins, [1, 2, 3], window_length=60 - 29)
    pair = [
        ("mean", NaiveForecaster("mean", window_length=1)),
        ("last", NaiveForecaster(sp=4)),
    ]
    fitted = SequentialForecastSelector(
        pair, cv=cv, scoring="mae", pool=True, stop_early=False
    ).fit(y)
    wide, sums = y["y"].unstack(0).to_numpy(), np.zeros((60, 3))
    for origin in origins:
        for t in origin + np.arange(1, 4):
            q, p = wide[origin], wide[t - 4]
            sums[t] += np.abs([wide[t] - q, wide[t] - p, q - p]).mean(axis=1) / 3
    times = np.flatnonzero(sums.any(axis=1))
    e = loop_guarded(*sums[times].T, H=11 / 5)[0]  # five folds settle eleven times
    assert_allclose(fitted.e_values_["mean"], e[[0, 3, 6, 8, 10]], rtol=1e-8)


@designs
@settings(max_examples=4)
@given(seeds, st.integers(-12, 12), st.sampled_from(["mae", "mse"]), st.booleans())
def test_units_and_the_order_of_candidates_change_nothing(
    fh, step, H, seed, power, scoring, both
):
    y, options = monthly(seed, 120), {"scoring": scoring, "simultaneous": both}
    plain = selector(fh, step, **options).fit(y)
    other = selector(fh, step, list(TRIO)[::-1], **options).fit(y * 10.0**power)
    assert_allclose(other.e_values_[list(TRIO)], plain.e_values_, rtol=1e-7)
    assert (other.best_name_, other.decided_) == (plain.best_name_, plain.decided_)


@designs
@settings(max_examples=4)
@given(seeds, st.integers(40, 100), st.sampled_from([0, 0.05]))
def test_updates_chunks_and_later_data_change_nothing(
    fh, step, H, seed, cut, tolerance
):
    y, made = monthly(seed, 120), selector(fh, step, scoring="mse", tolerance=tolerance)
    whole = made.clone().fit(y)
    parts = made.clone().fit(y[:cut])
    early = parts.e_values_
    for start in range(cut, 120, 7):
        parts.update(y[start : start + 7])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(comparison, "chunk_size", lambda *sizes: 1)
        singly = made.clone().fit(y)
    assert_allclose(early, whole.e_values_[: len(early)], rtol=1e-9)
    for other in (parts, singly):
        pd.testing.assert_frame_equal(other.e_values_, whole.e_values_, rtol=1e-9)
        assert_allclose(
            other.result_._standing.time_scores, whole.result_._standing.time_scores
        )


def test_the_state_between_folds_does_not_grow():
    made = selector(YEAR, 1, stop_early=False)
    races = [
        made.clone().fit(monthly(n=n))._content.entries[None].comparison.race
        for n in (50, 300)
    ]
    assert [race.open_times.stakes.shape for race in races] == [(6, 11)] * 2


@pytest.mark.slow
@pytest.mark.parametrize("step", [1, 4])
def test_a_plan_from_a_pilot_agrees_with_fresh_series(step):
    def run(seed, n, **options):
        y = pd.Series(np.random.default_rng(seed).normal(size=n))
        return selector([1, 2, 3, 4], step, ["mean", "last"], **options).fit(y).result_

    plan = planning.plan_stopping(
        run(0, 3000, stop_early=False), n_steps=400, n_runs=200, random_state=0
    )
    fresh = [run(seed, 400).n_steps for seed in range(1, 61)]
    assert plan.quantile(0.5) == pytest.approx(np.median(fresh), rel=0.3)
    with pytest.raises(ValueError, match="Run the pilot with it"):
        planning.plan_stopping(
            run(0, 200, evidence="calibrated", stop_early=False),
            n_steps=9,
            evidence="guarded",
        )
