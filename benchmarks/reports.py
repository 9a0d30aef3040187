"""What further metrics and `return_data` cost, beside one metric."""

from functools import partial

import numpy as np
import pandas as pd
from sklearn.linear_model import LinearRegression
from sktime.forecasting.compose import make_reduction
from sktime.performance_metrics.forecasting import MeanBias
from sktime.split import ExpandingGreedySplitter

from benchmarks.common import arguments, heading, row, timed
from sktime_ssre import SequentialForecastSelector

FOUR = ["mase", "wape", "rmse", MeanBias()]
WAYS = {
    "A winner per series": {},
    "Pooled": {"pool": True},
    "Pooled, in random order": {"pool": True, "order": "random", "random_state": 0},
}


def random_walks(n_series, n_rows=60):
    steps = np.random.default_rng(0).normal(size=(n_series, n_rows))
    months = pd.period_range("2015-01", periods=n_rows, freq="M")
    index = pd.MultiIndex.from_product([range(n_series), months], names=["id", "t"])
    return pd.DataFrame({"y": 100 + steps.cumsum(axis=1).ravel()}, index)


def fit_and_read(y, **options):
    candidates = [
        (f"{n_lags} lags", make_reduction(LinearRegression(), window_length=n_lags))
        for n_lags in (3, 12)
    ]
    cv = ExpandingGreedySplitter(test_size=6, folds=3)
    selector = SequentialForecastSelector(candidates, cv, stop_early=False, **options)
    selector.fit(y)
    return selector.cv_results_, getattr(selector, "backtest_", None)


def main():
    options = arguments(__doc__, series=200, repeats=3)
    y = random_walks(options.series)
    heading("Selector", "One metric, s", "Four, times", "Four and `backtest_`, times")
    for name, way in WAYS.items():
        run = partial(fit_and_read, y, **way)
        one, four, with_data = timed(
            partial(run, scoring=FOUR[0]),
            partial(run, scoring=FOUR),
            partial(run, scoring=FOUR, return_data=True),
            repeats=options.repeats,
        )
        row(name, f"{one:.1f}", f"{four / one:.2f}", f"{with_data / one:.2f}")


if __name__ == "__main__":
    main()
