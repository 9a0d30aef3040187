"""Panels: the same result on every backend, the gain from two cores, and scaling."""

import numpy as np
import pandas as pd
from dask.distributed import Client, LocalCluster
from sklearn.linear_model import LinearRegression
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.naive import NaiveForecaster

from benchmarks.common import arguments, heading, peak_megabytes, row, timed
from sktime_ssre import SequentialForecastSelector

CANDIDATES = [NaiveForecaster(), make_reduction(LinearRegression(), window_length=4)]


def make_panel(n_series):
    rng, parts = np.random.default_rng(0), {}
    for key, size in enumerate(rng.integers(60, 100, n_series)):
        season = rng.uniform(0, 3) * np.sin(np.arange(size) * np.pi / 2)
        index = pd.period_range("2000-01", periods=size, freq="M")
        parts[key] = pd.DataFrame({"y": season + rng.normal(size=size).cumsum()}, index)
    return pd.concat(parts, names=["series", "time"])


def backends():
    y = make_panel(200)
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **local) as cluster, Client(cluster):
        selectors = {
            "serial": SequentialForecastSelector(CANDIDATES),
            "loky": SequentialForecastSelector(
                CANDIDATES, backend="loky", backend_params={"n_jobs": 2}
            ),
            "dask LocalCluster": SequentialForecastSelector(CANDIDATES, backend="dask"),
        }
        # The best of two leaves out the start of the workers.
        seconds = timed(
            *(lambda s=s: s.fit(y, fh=1) for s in selectors.values()), repeats=2
        )
    serial = selectors["serial"]
    heading("200 series on", "Time", "Speed", "Identical to serial")
    for (name, selector), own in zip(selectors.items(), seconds, strict=True):
        same = all(
            getattr(selector, table).equals(getattr(serial, table))
            for table in ("e_values_", "scores_", "selection_")
        )
        row(
            name,
            f"{own:.1f} s",
            f"{seconds[0] / own:.2f}",
            same and selector.predict().equals(serial.predict()),
        )


def fitting(n_series):
    selector = SequentialForecastSelector(CANDIDATES, strategy="no-update_params")
    y = make_panel(n_series)
    return lambda: selector.clone().fit(y)


def scaling():
    # Small runs before and after the large one see the same machine for as long.
    small, large = [fitting(200)] * 5, fitting(2000)
    seconds = timed(*small, large, *small)
    heading("Series, fixed parameters", "Time per series")
    row("200", f"{1e3 * (sum(seconds) - seconds[5]) / 2000:.1f} ms")
    row("2,000", f"{1e3 * seconds[5] / 2000:.1f} ms")


def memory():
    heading("Series, fixed parameters", "Peak memory per series")
    for n_series in (200, 2000):
        row(
            f"{n_series:,}",
            f"{1e3 * peak_megabytes(fitting(n_series)) / n_series:.0f} kB",
        )


def main():
    only = arguments(__doc__, only="").only
    for part in (backends, scaling, memory):
        if only in part.__name__:
            part()


if __name__ == "__main__":
    main()
