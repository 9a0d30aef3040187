"""Large comparisons go in batches, which change nothing, or are refused at once."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from sktime_ssre import compare_backtests

TABLE = "sktime_ssre._core.decision.table"


def backtest(seed, n_models, n_folds, n_horizons, gaps=0.0):
    rng = np.random.default_rng(seed)
    y = rng.normal(100, 10, n_folds + n_horizons + 1)
    cutoff = np.repeat(np.arange(n_folds), n_horizons)
    ds = cutoff + np.tile(np.arange(n_horizons), n_folds) + 1
    models = {}
    for i in range(n_models):
        forecast = rng.normal(y[ds], rng.choice([5, 5, 7, 15]))
        models[f"m{i}"] = np.where(rng.random(len(ds)) < gaps, np.nan, forecast)
    return pd.DataFrame({"ds": ds, "cutoff": cutoff, "y": y[ds], **models})


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=25, phases=[Phase.generate])
@given(
    seed=st.integers(0, 1000),
    n_horizons=st.sampled_from([1, 3]),
    gaps=st.sampled_from([0, 0, 0.2]),
    scoring=st.sampled_from(["absolute_error", "squared_error"]),
    options=st.sampled_from(
        [
            {},
            {"final_test": True},
            {"stop_early": False},
            {"evidence": "rank_average", "omega": 0.01},
            {"benchmark": "m1", "tolerance": 0.05},
            {"simultaneous": True},
        ]
    ),
)
def test_batches_of_pairs_folds_and_horizons_change_nothing(
    seed, n_horizons, gaps, scoring, options
):
    table = backtest(seed, 4, 70, n_horizons, gaps)
    at_once = compare_backtests(table, scoring=scoring, **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(f"{TABLE}.pair_batches._MOST_KEPT", 0)
        patch.setattr(f"{TABLE}.pair_batches._BATCH_SIZE", 5 * len(table))
        patch.setattr(f"{TABLE}.race._STRETCH_SIZE", 12 * 17)
        patch.setattr(f"{TABLE}.race._CHUNK_SIZE", 12 * 7)
        patch.setattr("sktime_ssre._core.scores.history._MAX_BLOCK_VALUES", 100)
        in_batches = compare_backtests(table, scoring=scoring, **options)
    assert in_batches.summary() == at_once.summary()
    pd.testing.assert_frame_equal(in_batches.candidates, at_once.candidates)
    pd.testing.assert_frame_equal(in_batches.e_values, at_once.e_values)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("n_models", "n_folds", "n_horizons"), [(200, 150, 1), (2, 2, 8760)]
)
def test_memory_stays_bounded(n_models, n_folds, n_horizons):
    table = backtest(0, n_models, n_folds, n_horizons)
    tracemalloc.start()
    compare_backtests(table)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 500e6


@pytest.mark.parametrize(
    ("n_models", "n_folds", "n_horizons", "cause"),
    [
        (1001, 2, 1, "more than 1,000 candidates"),
        (2, 1, 10_001, "10,001 different horizons, and the limit is 10,000"),
        (1000, 260, 1, "1,000 models on 260 steps"),
    ],
)
def test_what_is_beyond_the_limits_is_refused(n_models, n_folds, n_horizons, cause):
    with pytest.raises(ValueError, match=cause):
        compare_backtests(backtest(0, n_models, n_folds, n_horizons))
