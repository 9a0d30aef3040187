"""A daily job on a large panel, beside statsforecast and mlforecast.

Needs the `libraries` extra. `--parts` picks from naive, global and m5.
Each library runs the panel of M5's size in a process of its own, for its peak memory.
"""

import pickle
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd
from lightgbm import LGBMRegressor
from mlforecast import MLForecast
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import ExpandingGreedySplitter
from sktime.transformations.summarize import WindowSummarizer
from statsforecast import StatsForecast, models

from benchmarks.common import arguments, heading, row, timed
from sktime_ssre import SequentialForecastSelector

HORIZON, N_FOLDS = 28, 3
FH = list(range(1, HORIZON + 1))
LAGS = [1, 2, 3, 4, 5, 6, 7, 14, 21, 28]
NAIVE = [
    ("last", NaiveForecaster()),
    ("weekly", NaiveForecaster(sp=7)),
    ("mean", NaiveForecaster("mean", window_length=28)),
]
cpu_seconds = partial(timed, clock=time.process_time)


def daily_counts(n_series, n_days, n_new):
    """Return Poisson sales with a weekly season, and then `n_new` further days."""
    generator = np.random.default_rng(0)
    days = pd.date_range("2011-01-29", periods=n_days + n_new)
    levels = generator.lognormal(0.5, 1, size=(n_series, 1))
    season = 1 + 0.3 * np.sin(2 * np.pi * days.dayofweek.to_numpy() / 7)
    for times in (slice(n_days), slice(n_days, None)):
        sales = generator.poisson(levels * season[times]).ravel().astype(float)
        index = pd.MultiIndex.from_product(
            [range(n_series), days[times]], names=["unique_id", "ds"]
        )
        yield pd.DataFrame({"y": sales}, index, copy=False)


def selector_of(candidates, **options):
    cv = ExpandingGreedySplitter(HORIZON, folds=N_FOLDS)
    return SequentialForecastSelector(candidates, cv=cv, scoring="mae", **options)


def run_statsforecast(table):
    peers = [models.Naive(), models.SeasonalNaive(7), models.WindowAverage(28)]
    peer = StatsForecast(peers, freq="D")
    peer.cross_validation(df=table, h=HORIZON, n_windows=N_FOLDS, step_size=HORIZON)
    return peer.forecast(df=table, h=HORIZON)


def compare(work, ours, peers, repeats):
    own, other = cpu_seconds(ours, peers, repeats=repeats)
    row(work, f"{own:.2f} s", f"{other:.2f} s", f"{own / other:.2f}")


def day_by_day(new, length=1):
    """Yield the rows of each stretch of `length` new days."""
    times = new.index.get_level_values(-1)
    for _, rows in new.groupby((times - times[0]).days // length):
        yield rows


def naive(n_series, repeats):
    y, new = daily_counts(n_series, 200, repeats)
    peer = partial(run_statsforecast, y.reset_index())
    for name, pool in [("Naive, pooled", True), ("Naive, per series", False)]:
        selector, days = selector_of(NAIVE, pool=pool), day_by_day(new)
        compare(f"{name}: `fit`", partial(selector.fit, y, fh=FH), peer, repeats)
        compare(
            f"{name}: a new day and `predict`",
            lambda selector=selector, days=days: selector.update(next(days)).predict(),
            peer,
            repeats,
        )


def global_model(n_series, repeats):
    y, new = daily_counts(n_series, 695, 8 * repeats)
    trees = LGBMRegressor(n_estimators=100, n_jobs=1, verbose=-1)
    lags = WindowSummarizer({"lag": LAGS}, n_jobs=1)
    model = make_reduction(
        trees, transformers=[lags], window_length=None, pooling="global"
    )
    selector = selector_of([("trees", model), NAIVE[1]], pool=True)
    peer = MLForecast({"trees": trees}, freq="D", lags=LAGS)
    table = y.reset_index()

    def fit_peer():
        peer.cross_validation(table, n_windows=N_FOLDS, h=HORIZON)
        peer.fit(table)

    compare("LightGBM: `fit`", lambda: selector.fit(y, fh=FH), fit_peer, repeats)
    assert selector.best_name_ == "trees"

    weeks, tables = day_by_day(new, 7), [table]

    def refit():
        week = next(weeks)
        tables.append(week.reset_index())
        selector.update(week).predict()

    def refit_peer():
        peer.fit(pd.concat(tables)).predict(HORIZON)

    compare("LightGBM: a weekly refit and `predict`", refit, refit_peer, repeats)
    days = list(day_by_day(new))[7 * repeats :]
    own_days, peer_days = iter(days), (day.reset_index() for day in days)

    def update_peer():
        peer.update(next(peer_days))
        peer.predict(HORIZON)

    compare(
        "LightGBM: a new day without a refit, and `predict`",
        lambda: selector.update(next(own_days), update_params=False).predict(),
        update_peer,
        repeats,
    )


def m5_by(library, n_series):
    """Return the seconds of each step, and the peak gigabytes before and after them."""
    began = time.perf_counter()
    y, new = daily_counts(n_series, 1941, 1)
    seconds = time.perf_counter() - began
    if library == "statsforecast":
        y = y.reset_index()
        steps = {"`cross_validation` and `forecast`": lambda: run_statsforecast(y)}
    else:
        selector, saved = selector_of(NAIVE, pool=True), []
        steps = {
            "`fit`": lambda: selector.fit(y, fh=FH),
            "`update`": lambda: selector.update(new),
            "`predict`": selector.predict,
            "save": lambda: saved.append(pickle.dumps(selector)),
            "load": lambda: pickle.loads(saved[0]),
        }
    results = [("making the data", seconds, peak_gigabytes())]
    for step, call in steps.items():
        results.append((step, *timed(call), peak_gigabytes()))
    return results


def peak_gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def m5(n_series):
    heading("Library", "Step", "Time", "Peak memory so far")
    for library in ("sktime-ssre", "statsforecast"):
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            for step, seconds, peak in process.submit(
                m5_by, library, n_series
            ).result():
                row(library, step, f"{seconds:.1f} s", f"{peak:.1f} GB")


if __name__ == "__main__":
    given = arguments(__doc__, parts="naive,global,m5", share=1.0, repeats=3)
    heading("Work", "Here", "Peer", "Ratio")
    if "naive" in given.parts:
        naive(int(3000 * given.share), given.repeats)
    if "global" in given.parts:
        global_model(int(1000 * given.share), given.repeats)
    if "m5" in given.parts:
        m5(int(30490 * given.share))
