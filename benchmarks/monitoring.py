"""How rare false switches are at monitor=1000, and how soon a true one comes."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from sklearn.dummy import DummyRegressor
from sktime.forecasting.trend import TrendForecaster

from benchmarks.common import arguments, heading, row
from sktime_ssre import SequentialForecastSelector

BEFORE, CALM = 300, 200


def switches_on(rng, later, scoring):
    """Choose a forecast of +0.5 over one of -0.5; return the switches on later data."""
    candidates = [
        (name, TrendForecaster(DummyRegressor(strategy="constant", constant=value)))
        for name, value in [("high", 0.5), ("low", -0.5)]
    ]
    selector = SequentialForecastSelector(
        candidates, scoring=scoring, strategy="no-update_params", monitor=1000
    )
    y = pd.Series(np.r_[rng.normal(0.5, size=BEFORE), later])
    selector.fit(y[:BEFORE]).update(y[BEFORE:])
    if selector.result_.best_name != "high" or not selector.decided_:
        return None
    return selector.switches_["time"].to_numpy(dtype=int) - BEFORE + 1


def mean_run(scoring, runs, rho=0.0, steps=50_000, seed=0):
    """Return the steps per switch while the two forecasts tie, and the switches."""
    rng = np.random.default_rng(seed)
    ties = (
        lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=steps))
        for _ in range(runs)
    )
    counts = [len(s) for y in ties if (s := switches_on(rng, y, scoring)) is not None]
    return steps * len(counts) / max(sum(counts), 1), sum(counts)


def median_delay(scoring, runs, seed=0):
    """Return the delay once, after a tie, the champion is biased by one sigma."""
    rng, delays = np.random.default_rng(seed), []
    for _ in range(runs):
        switches = switches_on(
            rng, rng.normal(np.r_[np.zeros(CALM), np.full(400, -0.5)]), scoring
        )
        if switches is not None and not (switches <= CALM).any():
            delays.append(switches[0] - CALM if len(switches) else np.inf)
    return np.median(delays)


def main():
    runs = arguments(__doc__, runs=400).runs
    heading(
        "Score",
        "Steps between false switches (count)",
        "The same, AR(1) errors with rho 0.5",
        "Median delay",
    )
    for scoring in ("squared_error", "absolute_error"):
        ties = (mean_run(scoring, max(runs // 10, 1), rho) for rho in (0.0, 0.5))
        row(
            scoring,
            *(f"{run:,.0f} ({count:,})" for run, count in ties),
            f"{median_delay(scoring, runs):g}",
        )


if __name__ == "__main__":
    main()
