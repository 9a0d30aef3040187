"""Timing, printing, and the classical test that two benchmarks share."""

import argparse
import time
import tracemalloc
import warnings

import numpy as np
from joblib import Parallel, delayed


def arguments(description, **defaults):
    """Parse a flag for each default, and silence the forecasters' warnings."""
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser(description=description)
    for name, default in defaults.items():
        parser.add_argument(f"--{name}", type=type(default), default=default)
    return parser.parse_args()


def in_parallel(function, items):
    """Yield the function of each item, in order, from all cores."""

    def quietly(item):
        warnings.simplefilter("ignore")
        return function(item)

    return Parallel(n_jobs=-1, return_as="generator")(
        delayed(quietly)(i) for i in items
    )


def timed(*calls, repeats=1, clock=time.perf_counter):
    """Return each call's best time. The calls take turns, so noise hits them alike."""
    best = [float("inf")] * len(calls)
    for _ in range(repeats):
        for place, call in enumerate(calls):
            start = clock()
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                call()
            best[place] = min(best[place], clock() - start)
    return best


def peak_megabytes(call):
    """Return the most memory that a call holds at once, beyond its inputs."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def heading(*columns):
    """Start a Markdown table."""
    print()
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def papers_diebold_mariano(differences, overlap=1):
    """Return the statistic and the one-sided p-value, with statsmodels' HAC variance.

    The lags are the cube root of the sample size, or `overlap - 1` if that is more.
    """
    from scipy.special import ndtr
    from statsmodels.regression.linear_model import OLS

    n = len(differences)
    if n < 3 or np.ptp(differences) == 0:
        return np.nan, np.nan
    n_lags = min(max(overlap - 1, int(np.ceil(n ** (1 / 3)))), n - 1)
    fit = OLS(differences, np.ones(n)).fit(cov_type="HAC", cov_kwds={"maxlags": n_lags})
    return float(fit.tvalues[0]), float(ndtr(-fit.tvalues[0]))
