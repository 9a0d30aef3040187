"""Sort a time index, find its frequency, and fill its gaps."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.offsets import BaseOffset

from sktime_ssre._core.common import SeriesOrFrame, show

#: Frequencies to try on dates that have gaps, where pandas cannot infer one.
_USUAL_FREQUENCIES = ("YS", "YE", "QS", "QE", "MS", "ME", "BMS", "BME", "B", "D")


def is_date_index(index: pd.Index | None) -> bool:
    """Tell whether an index is a PeriodIndex or a DatetimeIndex."""
    return isinstance(index, pd.PeriodIndex | pd.DatetimeIndex)


def missing_date_error(what: str) -> ValueError:
    """Return the error for input that has a row without a date."""
    return ValueError(f"{what} has a row without a date. Drop it or give it one.")


def duplicate_dates_error(index: pd.Index, what: str, cure: str) -> ValueError:
    """Return the error that names an index's first repeated date, and the cure."""
    repeated = index[index.duplicated()][0]
    return ValueError(f"{what} has duplicate dates, such as {show(repeated)}. {cure}")


def sort_by_time(data: SeriesOrFrame, what: str) -> SeriesOrFrame:
    """Sort by time, and refuse a time that is missing or comes twice."""
    index = data.index
    if index.is_monotonic_increasing and index.is_unique:
        return data
    if index.hasnans:
        raise missing_date_error(what)
    if not index.is_unique:
        cure = "Keep one row for each, for instance with .groupby(level=0).mean()."
        raise duplicate_dates_error(index, what, cure)
    return data.sort_index()


def evenly_spaced(
    data: SeriesOrFrame, what: str, freq: BaseOffset | None = None
) -> SeriesOrFrame:
    """Return the data in time order, on a regular index, with NaN in its gaps.

    The index of dates always carries its frequency, without which sktime fails on an
    update of one row. If `freq` is None, the frequency is inferred.
    """
    if len(data) == 0:
        raise ValueError(f"{what} is empty.")
    if not (is_date_index(data.index) or pd.api.types.is_integer_dtype(data.index)):
        raise TypeError(
            f"The index of {what} has type {data.index.dtype}, but must hold periods, "
            "time stamps or integers. Convert it, for instance with pandas.to_datetime."
        )
    if isinstance(data.index, pd.PeriodIndex) and _are_consecutive(data.index):
        return data  # This is the commonest case, and a panel has it for every series.
    data = sort_by_time(data, what)
    regular_index = full_range(data.index, what, freq)
    if len(regular_index) > len(data):
        data = data.reindex(regular_index)
    return data.set_axis(regular_index)


def full_range(index: pd.Index, what: str, freq: BaseOffset | None = None) -> pd.Index:
    """Return the regular index that runs from the first to the last of sorted times.

    Raises
    ------
    ValueError
        If the times do not keep to `freq`. Without `freq`, if they keep to no known
        frequency, or if so many are missing that the inferred one is likely wrong.
    """
    regular_index = _regular_index(index, freq)
    if freq is not None:
        if regular_index is None:
            raise ValueError(
                f"The dates of {what}, {show(index[0])} to {show(index[-1])}, do not "
                f"continue the series at its frequency, {freq.freqstr}. Pass dates on "
                "that grid."
            )
        return regular_index
    if regular_index is None or _is_half_missing(len(index), len(regular_index)):
        raise ValueError(
            f"The times of {what} are not evenly spaced at a known frequency (for "
            "integers, a spacing of 1), or half of them are missing. Set one with "
            '.to_period("M"), .asfreq() or .resample(), or count observations with '
            ".reset_index(drop=True)."
        )
    return regular_index


def cure_for_closed_days(index: pd.Index) -> str | None:
    """Say what to do about gaps, if they are among business days."""
    if not isinstance(getattr(index, "freq", None), pd.offsets.BusinessDay):
        return None
    return (
        "If those are days without trading, number the rows instead, as with "
        "y.reset_index(drop=True), so that horizon 1 is the next trading day."
    )


def infer_frequency(dates: pd.DatetimeIndex) -> BaseOffset | None:
    """Return the coarsest frequency that sorted dates keep to, gaps allowed, if any."""
    regular_dates = _regular_dates(dates, freq=None)
    return None if regular_dates is None else regular_dates.freq


def frequency_in_panel(
    dates: pd.Index, calendar: BaseOffset | None
) -> BaseOffset | None:
    """Return the panel's frequency if a series is to take it; None if it has its own.

    A series takes it if it keeps to it without a gap, or is too short to show another.

    Raises
    ------
    ValueError
        If such a short series does not keep to it.
    """
    if calendar is None or not isinstance(dates, pd.DatetimeIndex) or len(dates) == 0:
        return None
    on_calendar = _regular_dates(dates, calendar)
    if len(dates) >= 3:
        has_no_gap = on_calendar is not None and len(on_calendar) == len(dates)
        return calendar if has_no_gap else None
    if on_calendar is None:
        raise ValueError(
            f"its date {show(dates[-1])} is not on the panel's calendar, whose "
            f"frequency is {calendar.freqstr}, and it is too short to show another. "
            "Correct its dates, or leave it out until it has three rows."
        )
    return calendar


def extend_index(index: pd.Index, n_more: int) -> pd.Index:
    """Return a regular index with `n_more` further times at its end."""
    freq, length = getattr(index, "freq", None), len(index) + n_more
    return _times_from(index[0], index.dtype, freq, length).rename(index.name)


@lru_cache(maxsize=256)
def _times_from(
    start: Any, dtype: Any, freq: BaseOffset | None, length: int
) -> pd.Index:
    """Return a regular index. The series of a panel ask for the same few of them."""
    if isinstance(start, pd.Timestamp):
        return pd.date_range(start, periods=length, freq=freq, unit=start.unit)
    if isinstance(start, pd.Period):
        return pd.period_range(start, periods=length, freq=freq)
    return pd.RangeIndex(start, start + length)


def _are_consecutive(periods: pd.PeriodIndex) -> bool:
    """Tell whether periods follow one another, with none missing or repeated."""
    return not periods.hasnans and bool((np.diff(periods.asi8) == periods.freq.n).all())


def _is_half_missing(n_present: int, n_regular: int) -> bool:
    """Tell whether half the times are missing; two times are too few to judge by."""
    return n_present > 2 and n_regular >= 2 * n_present


def _regular_index(index: pd.Index, freq: BaseOffset | None) -> pd.Index | None:
    """Return the regular index that spans sorted times, or None if there is none."""
    first, last = index[0], index[-1]
    if isinstance(index, pd.DatetimeIndex):
        return _regular_dates(index, freq)
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(first, last, freq=index.freq, name=index.name)
    # Integers such as 0, 5, 10 have a wider spacing, rather than gaps.
    if len(index) > 1 and np.gcd.reduce(np.diff(index)) > 1:
        return None
    return pd.RangeIndex(first, last + 1, name=index.name)


def _regular_dates(
    dates: pd.DatetimeIndex, freq: BaseOffset | None
) -> pd.DatetimeIndex | None:
    """Return the shortest date range that holds all of some sorted dates, if any."""
    if freq is None and dates.freq is not None:
        return dates
    frequencies = _likely_frequencies(dates) if freq is None else [freq]
    date_ranges = [
        pd.date_range(
            dates[0], dates[-1], freq=frequency, name=dates.name, unit=dates.unit
        )
        for frequency in frequencies
    ]
    fitting = [date_range for date_range in date_ranges if dates.isin(date_range).all()]
    return min(fitting, key=len, default=None)


def _likely_frequencies(
    dates: pd.DatetimeIndex,
) -> list[str | BaseOffset | pd.Timedelta | None]:
    """Return the frequencies to try on sorted dates, the preferred ones first."""
    if len(dates) < 2:
        return [None]  # pandas takes this for daily
    inferred = pd.DatetimeIndex(dates, freq="infer").freqstr if len(dates) > 2 else None
    if inferred is not None:
        # pandas gives ordinary quarters an unusual name, such as "QS-OCT".
        return ["QS", "QE", inferred] if inferred.startswith("Q") else [inferred]

    frequencies: list[str | BaseOffset | pd.Timedelta | None] = [*_USUAL_FREQUENCIES]
    shortest_gap = (dates[1:] - dates[:-1]).min()
    if shortest_gap > pd.Timedelta(days=6):
        frequencies.append(pd.offsets.Week(weekday=dates[0].weekday()))
    # Two dates that are very close together must not give a huge range.
    if (dates[-1] - dates[0]) / shortest_gap < 4 * len(dates):
        frequencies.append(shortest_gap)
    return frequencies
