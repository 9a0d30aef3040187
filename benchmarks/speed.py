"""Speed as ratios to a peer in the same run, with early stopping off."""

import time

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from sklearn.linear_model import LinearRegression
from sktime.forecasting.arima import StatsModelsARIMA
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.ets import AutoETS
from sktime.forecasting.exp_smoothing import ExponentialSmoothing
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.theta import ThetaForecaster
from sktime.performance_metrics.forecasting import MeanSquaredError
from sktime.split import ExpandingWindowSplitter

from benchmarks.common import arguments, heading, peak_megabytes, row, timed
from sktime_ssre import (
    SequentialComparison,
    SequentialForecastSelector,
    compare_forecasts,
)

RNG = np.random.default_rng(0)
Y = pd.Series(
    50 + lfilter([1], [1, -0.8], RNG.normal(size=1000)),
    pd.period_range("2000-01-01", periods=1000, freq="D"),
)


def selecting(pair, cv, strategy):
    selector = SequentialForecastSelector(
        pair, cv=cv, strategy=strategy, stop_early=False
    )
    return lambda: selector.fit(Y)


def evaluating(pair, cv, strategy):
    options = {
        "strategy": strategy,
        "scoring": MeanSquaredError(),
        "error_score": "raise",
    }
    return lambda: [evaluate(forecaster, cv, Y, **options) for forecaster in pair]


def replay():
    cv = ExpandingWindowSplitter(initial_window=500)
    fixed = "no-update_params"
    for name, pair, strategy in [
        (
            "Naive with ARIMA(1,0,0)",
            [NaiveForecaster(), StatsModelsARIMA((1, 0, 0))],
            fixed,
        ),
        (
            "Naive with a linear reduction",
            [NaiveForecaster(), make_reduction(LinearRegression())],
            fixed,
        ),
        (
            "AutoETS with ExponentialSmoothing",
            [AutoETS(), ExponentialSmoothing()],
            "refit",
        ),
    ]:
        (ours,) = timed(selecting(pair, cv, fixed), repeats=3)
        (theirs,) = timed(evaluating(pair, cv, strategy))
        peer = f'`evaluate(strategy="{strategy}")`' + ", which also re-estimates" * (
            strategy == "refit"
        )
        row(
            f"{name}, fixed parameters",
            peer,
            f"{ours:.3f} s, {theirs:.1f} s",
            f"{theirs / ours:.0f} times faster",
        )


def refitting():
    pair, first = [ThetaForecaster(sp=7), StatsModelsARIMA((1, 0, 0))], 950
    cv = ExpandingWindowSplitter(initial_window=first)

    def bare():
        return [
            f.clone().fit(Y[:end], fh=1).predict()
            for end in range(first, len(Y))
            for f in pair
        ]

    # These times are close, so noise would decide between best times. Pairs cancel it.
    calls = selecting(pair, cv, "refit"), bare, evaluating(pair, cv, "refit")
    ours, *peers = np.transpose([timed(*calls) for _ in range(15)])
    for name, peer in zip(["a bare loop", "`evaluate`"], peers, strict=True):
        times = f"{np.median(ours):.1f} s, {np.median(peer):.1f} s"
        ratio = f"{np.median(ours / peer):.2f} times the time"
        row("Theta with ARIMA, refitted at 50 origins", name, times, ratio)


def comparing(steps, k=2, **options):
    y, forecasts = RNG.normal(size=100 + steps), RNG.normal(0, 0.5, size=(k, steps))
    given = {"y_train": y[:100], "stop_early": False, **options}
    return lambda: (
        compare_forecasts(y[100:], dict(enumerate(forecasts)), **given).e_values
    )


def arrays():
    large, small = timed(
        *(comparing(n, evidence="rank_average") for n in (10**5, 10**4)), repeats=3
    )
    row(
        "`rank_average`, 10^5 steps",
        "10^4 steps",
        f"{large:.2f} s, {small:.2f} s",
        f"{large / small:.1f} times the time",
    )

    short = comparing(1000, k=100)
    long = comparing(10_000, k=100)
    large, small = timed(long, short, repeats=2)
    ratio = f"{large / small:.1f} times the time; {peak_megabytes(long):.0f} MB"
    row(
        "100 candidates, 10,000 steps",
        "1,000 steps",
        f"{large:.1f} s, {small:.2f} s",
        ratio,
    )


def streaming():
    def started(steps):
        live = SequentialComparison(
            ["a", "b"], y_train=RNG.normal(size=100), stop_early=False
        )
        for y in RNG.normal(size=steps):
            live.update(y, (0.5, -0.5))
        return live

    streams, costs = [started(100_000), started(50)], [[], []]
    for y in RNG.normal(size=100):
        for live, own in zip(streams, costs, strict=True):
            start = time.perf_counter()
            live.update(y, (0.5, -0.5))
            own.append(time.perf_counter() - start)
    late, early = 1e3 * np.median(costs, axis=1)
    row(
        "`SequentialComparison.update`, step 100,000",
        "step 100",
        f"{late:.2f} ms, {early:.2f} ms",
        f"{late / early:.2f} times the time",
    )


def main():
    only = arguments(__doc__, only="").only
    heading("Work", "Against", "Times", "Ratio")
    for part in (replay, refitting, arrays, streaming):
        if only in part.__name__:
            part()


if __name__ == "__main__":
    main()
