"""A planner's monthly routine on real assortments, and the cost of `predict`.

`--data` is the folder that holds stallion.csv and carparts.csv.
"""

import pickle
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from lightgbm import LGBMRegressor
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.naive import NaiveForecaster

from benchmarks.common import arguments, heading, row, timed
from sktime_ssre import SequentialForecastSelector

FH, N_FITTED = [1, 2, 3], 36
TREES = LGBMRegressor(n_estimators=50, n_jobs=1, verbose=-1)
CANDIDATES = {
    "seasonal": NaiveForecaster(sp=12),
    "last": NaiveForecaster(),
    "trees": make_reduction(TREES, window_length=12, pooling="global"),
}


def beer(folder):
    """Return the volumes, less the zeros before each launch."""
    table = pd.read_csv(folder / "stallion.csv")
    table["month"] = pd.PeriodIndex(table["date"], freq="M")
    y = table.set_index(["agency", "sku", "month"]).sort_index()[["volume"]]
    return y[y["volume"].groupby(["agency", "sku"]).cumsum() > 0]


def car_parts(folder):
    """Return the sales. A discontinued part keeps its empty rows."""
    wide = pd.read_csv(folder / "carparts.csv", index_col="month")
    wide.index = pd.PeriodIndex(wide.index, freq="M", name="month")
    return wide.rename_axis(columns="part").unstack().to_frame("sales").sort_index()


def routine(y, pool):
    """Return the selector and the rounds' seconds. Fail if an item lacks a forecast."""
    months = y.index.get_level_values(-1)
    all_months = months.unique().sort_values()
    selector = SequentialForecastSelector(
        list(CANDIDATES.items()),
        test_size=6,
        scoring="mase",
        pool=pool,
        fallback=NaiveForecaster(),
        retire_after=1,
    ).fit(y[months < all_months[N_FITTED]], fh=FH)
    seconds, later_months = [], all_months[N_FITTED:]
    for month in later_months:
        new = y[months == month]
        is_halfway = month == later_months[len(later_months) // 2]
        loaded = pickle.loads(pickle.dumps(selector)) if is_halfway else None
        began = time.perf_counter()
        forecast = selector.update(new).predict()
        seconds.append(time.perf_counter() - began)
        living = new.dropna().index.droplevel(-1)
        assert set(forecast.index.droplevel(-1)) == set(living)
        assert set(forecast.index.get_level_values(-1)) == {month + h for h in FH}
        assert np.isfinite(forecast).all(axis=None)
        if is_halfway:
            selector = loaded.update(new)
            assert selector.predict().equals(forecast)
    return selector, seconds


def fit_winners_afresh(selector, y):
    """Fit the winners by sktime, and forecast, on the series that they serve."""
    y = y.dropna()
    keys = y.index.droplevel(-1)
    is_served = ~keys.isin([*selector.retired_, *selector.fallbacks_.index])
    if selector.pool:
        CANDIDATES[selector.best_name_].clone().fit(y[is_served], fh=FH).predict()
        return
    for key in keys[is_served].unique():
        CANDIDATES[selector.best_name_[key]].clone().fit(y.loc[key], fh=FH).predict()


def combined_predict(n_series):
    months = pd.period_range("2020-01", periods=36, freq="M")
    index = pd.MultiIndex.from_product([range(n_series), months])
    y = pd.DataFrame({"y": np.random.default_rng(0).normal(20, 1, len(index))}, index)
    candidates = [NaiveForecaster(kind) for kind in ("last", "mean", "drift")]
    candidates.append(NaiveForecaster(sp=12))
    selector = SequentialForecastSelector(candidates, test_size=6, combine=True)
    selector.fit(y, fh=FH)
    ours, plain = timed(selector.predict, NaiveForecaster().fit(y, fh=FH).predict)
    heading("Series", "`predict`, combined", "One `NaiveForecaster.predict`", "Ratio")
    row(f"{n_series:,}", f"{ours:.1f} s", f"{plain:.1f} s", f"{ours / plain:.2f}")


def main():
    options = arguments(__doc__, data="data", series=1000, ways="pooled,per series")
    combined_predict(options.series)
    heading("Panel", "Winner", "Retired", "Fallbacks", "A round", "A fresh fit")
    for name, read in (("Stallion", beer), ("Car parts", car_parts)):
        y = read(Path(options.data))
        for way in options.ways.split(","):
            selector, seconds = routine(y, pool=way == "pooled")
            (fresh,) = timed(partial(fit_winners_afresh, selector, y))
            row(
                f"{name}, {way}",
                selector.best_name_ if selector.pool else "",
                len(selector.retired_),
                len(selector.fallbacks_),
                f"{np.median(seconds):.1f} s",
                f"{fresh:.1f} s",
            )


if __name__ == "__main__":
    main()
