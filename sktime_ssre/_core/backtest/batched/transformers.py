"""Transforms all the series of a panel at once, as sktime transforms each of them.

The transformers of y give `Targets`. Those that read only the times give columns.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from sklearn.base import clone
from sktime.transformations.base import BaseTransformer

from sktime_ssre._core.backtest.candidates.models import sktime_name
from sktime_ssre._core.backtest.data.pools import Dataset
from sktime_ssre._core.backtest.routes.pipeline import SCALERS
from sktime_ssre._core.common import Array

#: The transformers that read nothing of X but its times.
CALENDARS = ("DateTimeFeatures", "FourierFeatures", "HolidayFeatures")

#: Takes (n_series, n_horizons) forecasts back through a transformer.
Inverse: TypeAlias = Callable[[Array], Array]


class Targets(NamedTuple):
    """The training rows of some series."""

    #: (n_series, n_rows); NaN before a series begins and after it ends.
    y: Array
    #: Each series' first row, and the row after its last, (n_series,).
    starts: Array
    stops: Array

    def have_rows(self, skipping: int = 0) -> Array:
        """Mark each series' own rows, less its first few, as (n_series, n_rows)."""
        rows = np.arange(self.y.shape[1])
        return (rows >= self.starts[:, None] + skipping) & (rows < self.stops[:, None])


def is_known_transformer(transformer: BaseTransformer) -> bool:
    """Tell whether `transformed` is tested for a transformer with its settings."""
    name = sktime_name(transformer)
    if name == "TabularToSeriesAdaptor":
        is_scaler = type(transformer.transformer) in SCALERS
        return (
            is_scaler
            and transformer.pooling == "local"
            and not transformer.fit_in_transform
        )
    if name == "Differencer":
        return bool(transformer.memory == "all")
    return name == "LogTransformer"


def transformed(
    transformer: BaseTransformer, targets: Targets
) -> tuple[Targets, Inverse]:
    """Return the targets behind a transformer that is fitted on them, and its inverse.

    The inverse of a Differencer needs every horizon from 1 on.
    """
    name = sktime_name(transformer)
    if name == "LogTransformer":
        scale, offset = transformer.scale, transformer.offset
        logs = np.log(scale * (targets.y + offset))
        return targets._replace(y=logs), lambda paths: np.exp(paths) / scale - offset
    if name == "Differencer":
        return _differenced(transformer, targets)
    return _scaled(transformer, targets)


def applied(
    transformer: BaseTransformer, forecasts: Array, data: Dataset, times: pd.Index
) -> Array:
    """Return (n_series, n_times) forecasts after a FunctionTransformer.

    Its function gets each series' forecasts on their own, as it does in sktime.
    """
    function, options = transformer.func, transformer.kw_args or {}
    if function is np.clip and not any(map(np.ndim, options.values())):
        return np.clip(forecasts, **options)
    by_series = (data.labelled(own[:, None].copy(), times) for own in forecasts)
    values = [np.ravel(function(own, **options)) for own in by_series]
    return np.array(values, dtype=float).reshape(forecasts.shape)


def _scaled(adaptor: BaseTransformer, targets: Targets) -> tuple[Targets, Inverse]:
    """Scale each series. One scaler does, as it takes columns apart and skips NaN."""
    scaler = clone(adaptor.transformer)

    def apply(method: Callable[[Array], Array], values: Array) -> Array:
        return np.array(method(values.copy().T)).T  # It may be set to give frames.

    scaled = targets._replace(y=apply(scaler.fit_transform, targets.y))
    return scaled, lambda paths: apply(scaler.inverse_transform, paths)


def _differenced(
    differencer: BaseTransformer, targets: Targets
) -> tuple[Targets, Inverse]:
    lags = np.atleast_1d(differencer.lags).tolist()
    y, last_levels = targets.y, []
    for lag in lags:
        padded = np.pad(y, [(0, 0), (lag, 0)], constant_values=np.nan)
        # sktime takes a level that is not known for zero.
        last_levels.append(np.where(np.isnan(padded[:, -lag:]), 0, padded[:, -lag:]))
        y = y - padded[:, :-lag]

    starts = targets.starts
    if differencer.na_handling == "fill_zero":
        y[targets.have_rows() & ~targets.have_rows(skipping=sum(lags))] = 0
    elif differencer.na_handling == "drop_na":
        starts = np.minimum(starts + sum(lags), targets.stops)

    def summed_up(paths: Array) -> Array:
        for lag, levels in zip(lags[::-1], last_levels[::-1], strict=True):
            sums = np.hstack([levels, paths])
            for column in range(lag, sums.shape[1]):
                sums[:, column] += sums[:, column - lag]
            paths = sums[:, lag:]
        return paths

    return Targets(y, starts, targets.stops), summed_up


def depends_on_span(transformer: BaseTransformer) -> bool:
    """Tell whether a time's features depend on where the series begins or ends.

    Fourier terms count from the first row, and only holidays that occur get a column.
    """
    return sktime_name(transformer) != "DateTimeFeatures"


class CalendarColumns:
    """One transformer, fitted once for all the series that have the same span.

    Parameters
    ----------
    transformer : BaseTransformer
        One of `CALENDARS`.
    times : Index
        The times of a training window.
    starts, stops : arrays of shape (n_series,)
        Each series' first row in `times`, and the row after its last.
    """

    def __init__(
        self, transformer: BaseTransformer, times: pd.Index, starts: Array, stops: Array
    ) -> None:
        self._transformer = transformer.clone().set_params(keep_original_columns=False)
        if sktime_name(transformer) == "FourierFeatures" and transformer.freq is None:
            self._transformer.set_params(freq=getattr(times, "freqstr", None))
        if not depends_on_span(transformer):
            starts, stops = 0 * starts, np.full(len(stops), len(times))
        self._starts = starts
        self._numbers, spans = pd.MultiIndex.from_arrays([starts, stops]).factorize()
        self._times = [times[start:stop] for start, stop in spans]

    def past(self, series: Array, rows: Array) -> pd.DataFrame:
        """Return the columns at some rows of the window, each of one series."""
        frames = [
            fitted.transform(_blank(times))
            for fitted, times in zip(self._fitted, self._times, strict=True)
        ]
        offsets = np.cumsum([0, *map(len, frames)])[self._numbers] - self._starts
        return pd.concat(frames, ignore_index=True).take(offsets[series] + rows)

    def future(self, series: Array, times: pd.Index) -> pd.DataFrame:
        """Return the columns at some later times, series by series."""
        numbers, places = np.unique(self._numbers[series], return_inverse=True)
        frames = [self._fitted[number].transform(_blank(times)) for number in numbers]
        rows = places[:, None] * len(times) + np.arange(len(times))
        return pd.concat(frames, ignore_index=True).take(rows.ravel())

    @cached_property
    def _fitted(self) -> list[BaseTransformer]:
        return [self._transformer.clone().fit(_blank(times)) for times in self._times]


def _blank(times: pd.Index) -> pd.DataFrame:
    """Return an X at some times. As in a panel, time stamps have no frequency."""
    if isinstance(times, pd.DatetimeIndex):
        times = pd.DatetimeIndex(times, freq=None)
    return pd.DataFrame({"y": 0.0}, times)
