"""Long tables for the tests."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from tests.support import monthly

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
