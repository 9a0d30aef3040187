"""Fixed-parameter backtests of the StatsForecast wrappers, beside their own."""

from functools import partial

import numpy as np
import pandas as pd
from sktime.forecasting import statsforecast as wrappers
from sktime.forecasting.naive import NaiveForecaster
from statsforecast import StatsForecast, models

from benchmarks.common import arguments, heading, row, timed
from sktime_ssre import SequentialForecastSelector

HISTORY, WEEK = 150, 7


def ours(kind, y):
    period = {"sp" if kind == "AutoARIMA" else "season_length": WEEK}
    wrapper = getattr(wrappers, f"StatsForecast{kind}")(**period)
    selector = SequentialForecastSelector(
        [("own", wrapper), ("naive", NaiveForecaster())],
        test_size=len(y) - HISTORY,
        scoring="mae",
        strategy="no-update_params",
        stop_early=False,
    )
    return selector.fit(y, fh=1).scores_["own"].to_numpy()


def theirs(kind, y):
    fitter = StatsForecast([getattr(models, kind)(season_length=WEEK)], "D")
    table = pd.DataFrame({"unique_id": 0, "ds": y.index, "y": y.to_numpy()})
    found = fitter.cross_validation(
        df=table, h=1, n_windows=len(y) - HISTORY, refit=False
    )
    return (found["y"] - found[kind]).abs().to_numpy()


def with_final_fit(kind, y):
    """Do all that the selector does, which also fits its winner on all of y."""
    return theirs(kind, y), getattr(models, kind)(season_length=WEEK).fit(y.to_numpy())


def main():
    repeats = arguments(__doc__, repeats=2).repeats
    heading(
        "Model", "Steps", "Times", "Ratio", "With a final fit", "Largest difference"
    )
    for kind in ("AutoETS", "AutoARIMA", "AutoTheta"):
        for steps in (100, 1000):
            t = np.arange(HISTORY + steps)
            walk = np.random.default_rng(0).normal(size=len(t)).cumsum()
            y = pd.Series(
                200 + 10 * np.sin(t * 2 * np.pi / WEEK) + walk,
                pd.date_range("2021", periods=len(t)),
            )
            gap = np.abs(ours(kind, y) - theirs(kind, y)).max()
            calls = (partial(run, kind, y) for run in (ours, theirs, with_final_fit))
            own, bare, whole = timed(*calls, repeats=repeats)
            ratios = (f"{own / other:.2f}" for other in (bare, whole))
            row(kind, f"{steps:,}", f"{own:.2f} s, {bare:.2f} s", *ratios, f"{gap:.0e}")


if __name__ == "__main__":
    main()
