"""Long tables for the tests."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from sktime_ssre import compare_backtests
from tests.support import monthly

KEYS = ["unique_id", "ds", "cutoff"]
METHODS = {
    "last": lambda y, origin, h: y[origin],
    "season": lambda y, origin, h: y[origin + h - 4 * -(-h // 4)],
    "mean": lambda y, origin, h: y[: origin + 1].mean(),
}


def backtest(panel, horizons=(1,), step=1, first=24):
    """Return naive forecasts of a dict of series, in statsforecast's layout."""
    rows = [
        {
            "unique_id": key,
            "ds": y.index[o + h],
            "cutoff": y.index[o],
            "y": y.iloc[o + h],
        }
        | {name: method(y.to_numpy(), o, h) for name, method in METHODS.items()}
        for key, y in panel.items()
        for o in range(first - 1, len(y) - max(horizons), step)
        for h in horizons
    ]
    return pd.DataFrame(rows)


def noisy_table(spreads, n_days=30, series=("north", "south")):
    """Return one-step forecasts whose errors have the given spread, by model."""
    rng = np.random.default_rng(0)
    days = pd.date_range("2024-01-01", periods=n_days)
    index = pd.MultiIndex.from_product([series, days], names=["unique_id", "ds"])
    table = index.to_frame(index=False)
    table["cutoff"] = table["ds"] - pd.Timedelta(days=1)
    table["y"] = rng.normal(200, 10, len(table))
    for name, spread in spreads.items():
        table[name] = rng.normal(table["y"], spread)
    return table


def small_hub(spreads=None, n_weeks=12):
    """Return a hub's quantiles for two places and two horizons, and its truth."""
    rng = np.random.default_rng(0)
    weeks = pd.date_range("2024-01-06", periods=n_weeks + 2, freq="W-SAT")
    observed = {
        (place, week): rng.normal(100, 10) for place in ("06", "US") for week in weeks
    }
    truth = pd.Series(observed).rename_axis(["location", "target_end_date"])
    rows = [
        {
            "model_id": model,
            "reference_date": weeks[round_number],
            "target": "cases",
            "horizon": horizon,
            "location": place,
            "target_end_date": weeks[round_number + horizon],
            "output_type": "quantile",
            "output_type_id": level,
            "value": centre + 8 * (level - 0.5),
        }
        for model, spread in (spreads or {"near": 2, "far": 20}).items()
        for round_number in range(n_weeks)
        for horizon in (1, 2)
        for place in ("06", "US")
        for centre in [
            rng.normal(observed[place, weeks[round_number + horizon]], spread)
        ]
        for level in (0.25, 0.5, 0.75)
    ]
    return pd.DataFrame(rows), truth.reset_index(name="observation")


def by_mae(table, **options):
    """Compare by absolute error on all the steps."""
    return compare_backtests(
        table, **{"scoring": "mae", "stop_early": False, **options}
    )


def mean_errors(table, models):
    return table[models].sub(table["y"], axis=0).abs().mean()


def stamped(n_series=2, n=60, seed=0):
    return {f"s{i}": monthly(seed + i, n).to_timestamp() for i in range(n_series)}


def long(panel):
    return pd.concat(panel, names=["unique_id", "ds"]).reset_index()


def words(result):
    return " ".join(result.summary().split())


def assert_alike(found, expected, rtol=1e-9):
    names = list(expected.scores)
    assert_allclose(
        found.log_e_values[names], expected.log_e_values, rtol=rtol, atol=rtol
    )
    assert_allclose(found.scores[names], expected.scores, rtol=rtol)
    assert (found.best_name, found.decided) == (expected.best_name, expected.decided)
    assert set(found.confidence_set) == set(expected.confidence_set)
    assert found.guarantee == expected.guarantee
    ranks = (result.candidates["rank"][names] for result in (found, expected))
    assert np.array_equal(*ranks)
