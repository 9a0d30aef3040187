"""Timing and printing."""

import argparse
import time
import tracemalloc
import warnings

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
