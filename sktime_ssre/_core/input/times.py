"""From times as people hold them to a sorted, evenly spaced index."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._core.common import show

#: Frequencies tried on dates that have gaps, besides the shortest spacing.
_CALENDARS = ("YS", "YE", "QS", "QE", "MS", "ME", "BMS", "BME", "B", "D")


def in_order(data: Any, what: str) -> Any:
    """Sort by time, and refuse a time that is missing or comes twice."""
    index = data.index
    if index.is_monotonic_increasing and index.is_unique:
        return data
    if index.hasnans:
        raise ValueError(f"{what} has a row without a date. Drop it or give it one.")
    if not index.is_unique:
        raise ValueError(
            f"{what} has duplicate dates, such as "
            f"{show(index[index.duplicated()][0])}. Keep one row for each, for "
            "instance with .groupby(level=0).mean()."
        )
    return data.sort_index()


def check_time_index(index: pd.Index, what: str) -> None:
    """Refuse an index that is not made of periods, time stamps or integers."""
    dated = isinstance(index, pd.PeriodIndex | pd.DatetimeIndex)
    if not (dated or pd.api.types.is_integer_dtype(index)):
        raise TypeError(
            f"The index of {what} has type {index.dtype}, but must hold periods, time "
            "stamps or integers. Convert it, for instance with pandas.to_datetime."
        )


def evenly_spaced(data: Any, what: str, freq: Any = None) -> Any:
    """Return the data in order, on an index with a frequency and NaN in its gaps."""
    if len(data) == 0:
        raise ValueError(f"{what} is empty.")
    check_time_index(data.index, what)
    data = in_order(data, what)
    full = full_range(data.index, what, freq)
    if len(full) > len(data):
        data = data.reindex(full)
    return data.set_axis(full)


def full_range(index: pd.Index, what: str, freq: Any = None) -> pd.Index:
    """Return the regular index that spans a sorted one."""
    first, last, name = index[0], index[-1], index.name
    if isinstance(index, pd.DatetimeIndex):
        full = _date_range(index, freq)
    elif isinstance(index, pd.PeriodIndex):
        full = pd.period_range(first, last, freq=index.freq, name=name)
    else:
        skips = len(index) > 1 and np.gcd.reduce(np.diff(index)) > 1
        full = None if skips else pd.RangeIndex(first, last + 1, name=name)
    if full is None and freq is not None:
        raise ValueError(
            f"The dates of {what}, {show(first)} to {show(last)}, do not continue the "
            f"series at its frequency, {freq.freqstr}. Pass dates on that grid."
        )
    if full is None or (freq is None and len(full) >= 2 * len(index) > 4):
        raise ValueError(
            f"The times of {what} are not evenly spaced at a known frequency (for "
            "integers, a step of 1), or half of them are missing. Set one with "
            '.to_period("M"), .asfreq() or .resample(), or count observations with '
            ".reset_index(drop=True)."
        )
    return full


def calendar_of(dates: pd.DatetimeIndex) -> Any:
    """Return the frequency of the coarsest grid that holds sorted dates, or None."""
    return getattr(_date_range(dates, None), "freq", None)


def extend(index: pd.Index, steps: int) -> pd.Index:
    """Return a regular index with `steps` more times at its end."""
    size = len(index) + steps
    if isinstance(index, pd.DatetimeIndex):
        return _dates(index, index.freq, periods=size)
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[0], periods=size, freq=index.freq, name=index.name)
    return pd.RangeIndex(index[0], index[0] + size, name=index.name)


def _dates(index: pd.DatetimeIndex, freq: Any, **extent: Any) -> pd.DatetimeIndex:
    return pd.date_range(
        index[0], freq=freq, name=index.name, unit=index.unit, **extent
    )


def _date_range(index: pd.DatetimeIndex, freq: Any) -> pd.DatetimeIndex | None:
    if freq is None and index.freq is not None:
        return index
    options = [freq or (pd.infer_freq(index) if len(index) > 2 else None)]
    if options == [None] and len(index) > 1:
        shortest = (index[1:] - index[:-1]).min()
        options = list(_CALENDARS)
        if shortest > pd.Timedelta(days=6):
            options.append(pd.offsets.Week(weekday=index[0].weekday()))
        if (index[-1] - index[0]) / shortest < 4 * len(index):
            options.append(shortest)
    elif str(options[0]).startswith("Q") and freq is None:
        options = ["QS", "QE", *options]  # pandas infers an unusual name for these
    spans = [_dates(index, option, end=index[-1]) for option in options]
    return min((s for s in spans if index.isin(s).all()), key=len, default=None)
