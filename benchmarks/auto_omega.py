"""How often omega="auto" drops the true model of the paper's Example 1."""

import numpy as np

from benchmarks.common import arguments, heading, row
from sktime_ssre import compare_forecasts

TRAIN, STEPS = 500, 500


def compared(seed):
    """Compare a random walk's own forecast with that of a fitted autoregression."""
    y = (2 * np.random.RandomState(seed).normal(size=TRAIN + STEPS)).cumsum()
    slope, intercept = np.polyfit(y[: TRAIN - 1], y[1:TRAIN], 1)
    last = y[TRAIN - 1 : -1]
    return compare_forecasts(
        y[TRAIN:],
        {"walk": last, "fitted": intercept + slope * last},
        y_train=y[:TRAIN],
        benchmark="walk",
        evidence="rank_average",
        omega="auto",
    )


def main():
    runs = arguments(__doc__, runs=400).runs
    results = [compared(seed) for seed in range(runs)]
    wrong = [result for result in results if "walk" not in result.confidence_set]
    n_silent = sum("may not hold" not in " ".join(r.summary().split()) for r in wrong)
    heading("Runs", "The true model is dropped", "Of those, without a warning")
    row(runs, f"{len(wrong)} ({len(wrong) / runs:.0%})", n_silent)


if __name__ == "__main__":
    main()
