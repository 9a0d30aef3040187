"""How often the selector drops a tied forecaster at horizons 1 to 12."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from sklearn.base import BaseEstimator, RegressorMixin
from sktime.forecasting.compose import make_reduction
from sktime.split import ExpandingWindowSplitter

from benchmarks.calibration import HISTORY, SIZE, tabulate
from benchmarks.common import arguments
from sktime_ssre import SequentialForecastSelector

HORIZONS = list(range(1, 13))


class Biased(RegressorMixin, BaseEstimator):
    """The best forecast of an AR(1), off by some standard deviations of its error."""

    def __init__(self, rho, bias):
        self.rho, self.bias = rho, bias

    def fit(self, X, y):
        """Learn only the horizon: how far the first target is from the first lag."""
        self.horizon_ = np.flatnonzero(np.ravel(X) == np.ravel(y)[0])[0]
        return self

    def predict(self, X):
        """Forecast from the last value."""
        spread = np.sqrt(np.sum(self.rho ** (2.0 * np.arange(self.horizon_))))
        return self.rho**self.horizon_ * np.ravel(X) + self.bias * spread


class Tie(NamedTuple):
    """Opposite biases of half a standard deviation."""

    rho: float
    step: int
    scoring: str

    def draw(self, rng):
        """Return a series."""
        return pd.Series(lfilter([1], [1, -self.rho], rng.normal(size=SIZE)))

    def run(self, rng, **options):
        """Select on a fresh draw."""
        pair = [
            (name, make_reduction(Biased(self.rho, bias), "direct", window_length=1))
            for name, bias in [("Q", 0.5), ("P", -0.5)]
        ]
        selector = SequentialForecastSelector(
            pair,
            cv=ExpandingWindowSplitter(HORIZONS, HISTORY, self.step),
            scoring=self.scoring,
            strategy="no-update_params",
            **options,
        )
        return selector.fit(self.draw(rng), fh=HORIZONS).result_


TIES = {
    f"{score} error, {series}, cutoffs {step} apart": Tie(rho, step, f"{score}_error")
    for score in ("absolute", "squared")
    for series, rho in [("white noise", 0), ("AR(1) at 0.8", 0.8), ("random walk", 1)]
    for step in (1, 12)
}


def main():
    tabulate(TIES, arguments(__doc__, runs=1000).runs, ["guarded"])


if __name__ == "__main__":
    main()
