"""The statistics of the training data by which scaled metrics, such as MASE, divide."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sktime_ssre._core.common import Array

STATISTICS = ("naive_error", "level", "variance", "squared_iqr")
#: The fewest naive errors on which the scale of a late starter may rest.
_FEWEST_TERMS = 6


class MetricScale(NamedTuple):
    """A statistic of the training data, in the units of the score that it divides.

    ===========  ===================================
    statistic    value
    ===========  ===================================
    naive_error  mean(|y_t - y_(t-sp)|^power)
    level        mean(|y|)^power
    variance     the variance of y
    squared_iqr  the squared interquartile range of y
    ===========  ===================================
    """

    #: One of `STATISTICS`.
    statistic: str
    #: 1 to scale an absolute error, and 2 to scale a squared one.
    power: int = 1
    #: The seasonal period of the naive forecast.
    sp: int = 1
    #: The least value of the scale, from a metric's `eps`.
    floor: float = 0.0

    def __call__(self, train: Array) -> Array:
        """Return the scale of each column of (n_rows, n_columns) data, ignoring NaN."""
        return np.maximum(self._statistic(train), self.floor)

    @property
    def fewest_rows(self) -> int:
        """The rows that a late starter needs, for a scale that is not an accident."""
        return self.sp + _FEWEST_TERMS

    def of_windows(self, past: Array, starts: Array, stops: Array) -> Array:
        """Return the naive error of each `past[start:stop]`; NaN if it is too short.

        `past` is (n_rows,), and has no missing value.
        """
        errors = np.abs(past[self.sp :] - past[: -self.sp]) ** self.power
        n_errors = stops - starts - self.sp
        # `reduceat` sums from each bound to the next, so every other sum is wanted.
        bounds = np.column_stack([starts, starts + n_errors]).clip(0, len(errors))
        sums = np.add.reduceat(np.append(errors, 0), bounds.ravel())[::2]
        return np.maximum(sums / np.where(n_errors > 0, n_errors, np.nan), self.floor)

    def _statistic(self, train: Array) -> Array:
        if self.statistic == "naive_error":
            naive_errors = train[self.sp :] - train[: -self.sp]
            return np.nanmean(np.abs(naive_errors) ** self.power, axis=0)
        if self.statistic == "level":
            return np.nanmean(np.abs(train), axis=0) ** self.power
        if self.statistic == "variance":
            return np.nanvar(train, axis=0)
        upper_quartile, lower_quartile = np.nanquantile(train, [0.75, 0.25], axis=0)
        return (upper_quartile - lower_quartile) ** 2


def launch_rows(values: Array) -> Array:
    """Return the first row with a value other than zero, or else the number of rows.

    `values` is (n_rows, ..., n_variables), and the result has the shape in between.
    """
    has_launched = np.logical_or.accumulate((np.abs(values) > 0).any(axis=-1))
    return np.asarray(len(values) - has_launched.sum(axis=0))


def forecast_levels(forecasts: Array, series: Array) -> Array:
    """Return each series' mean |forecast|, which stands for a level that is not known.

    `forecasts` is (n_candidates, n_rows, 1), with NaN where there is none. `series` has
    the number of each row's series, (n_rows,). The result is (n_series,).
    """
    sizes = np.abs(forecasts[..., 0])
    totals = np.bincount(series, np.nansum(sizes, axis=0))
    counts = np.bincount(series, (~np.isnan(sizes)).sum(axis=0))
    return totals / np.maximum(counts, 1)
