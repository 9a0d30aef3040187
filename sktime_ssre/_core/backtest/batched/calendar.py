"""The columns that a transformer makes from the times alone, for many series."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd
from sktime.transformations.base import BaseTransformer

from sktime_ssre._core.backtest.candidates.models import sktime_name
from sktime_ssre._core.common import Array

#: The transformers that read nothing of X but its times.
CALENDARS = ("DateTimeFeatures", "FourierFeatures", "HolidayFeatures")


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
