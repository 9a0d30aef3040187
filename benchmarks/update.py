"""The cost of one update, against the length of the history and the panel's size."""

import numpy as np
import pandas as pd
from sktime.forecasting.naive import NaiveForecaster

from benchmarks.common import arguments, heading, row, timed
from sktime_ssre import SequentialForecastSelector, SequentialGridSearchCV

RNG = np.random.default_rng(0)
PAIR = [("last", NaiveForecaster()), ("season", NaiveForecaster(sp=2))]
REPEATS = 25


def updating(selector, first, later):
    """Fit, and return a call that takes the next of the later rows."""
    selector.fit(first, fh=1)
    rows = iter([later.iloc[[i]] for i in range(REPEATS)])
    return lambda: selector.update(next(rows))


def long_series(size, scoring, dated):
    y = pd.Series(RNG.normal(size=size + REPEATS))
    if dated:
        y.index = pd.date_range("2000", periods=len(y), freq="h")
    selector = SequentialForecastSelector(PAIR, scoring=scoring, stop_early=False)
    return updating(selector, y[:size], y[size:])


def panel(size, search):
    index = pd.MultiIndex.from_product([range(size), range(10 + REPEATS)])
    y = pd.DataFrame({"y": RNG.uniform(1, 2, len(index))}, index)
    options = {"test_size": 2, "stop_early": False}
    selector = SequentialForecastSelector(PAIR, **options)
    if search:
        options |= {"backend": None, "pool": False, "return_n_best_forecasters": 2}
        selector = SequentialGridSearchCV(
            NaiveForecaster(), None, {"sp": [1, 2]}, **options
        )
    return updating(selector, y[index.get_level_values(1) < 10], y[10 : 10 + REPEATS])


def compare(name, small, large):
    small, large = np.median([timed(small, large) for _ in range(REPEATS)], axis=0)
    row(
        name,
        f"{1e3 * small:.1f} ms",
        f"{1e3 * large:.1f} ms",
        f"{large / small:.2f}",
    )


def main():
    arguments(__doc__)
    heading("One new row", "Small", "Large", "Ratio")
    for scoring, dated in [("mse", False), ("rmse", False), ("rmse", True)]:
        name = f"1,000 and 64,000 rows, {scoring.upper()}" + ", time stamps" * dated
        compare(name, *(long_series(n, scoring, dated) for n in (1000, 64_000)))
    for search in (False, True):
        name = "20 and 2,000 series" + ", grid search" * search
        compare(name, *(panel(n, search) for n in (20, 2000)))


if __name__ == "__main__":
    main()
