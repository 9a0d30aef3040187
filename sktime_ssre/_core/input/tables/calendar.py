"""A table's times as rows of one calendar, so that horizons can be counted."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array
from sktime_ssre._core.input.times import calendar_of


def same_kind(times: pd.Index, like: pd.Index, what: str) -> pd.Index:
    """Return times in the zone of others, if they can be compared with those."""
    zoned = [getattr(index, "tz", None) is not None for index in (times, like)]
    if isinstance(times, pd.DatetimeIndex) and isinstance(like, pd.DatetimeIndex):
        if zoned[0] == zoned[1]:
            return times.tz_convert(like.tz) if zoned[0] else times
    elif times.dtype == like.dtype or {times.dtype.kind, like.dtype.kind} <= set("iuf"):
        return times
    raise ValueError(
        f"The times of {what} are {times.dtype}, but the table's {like.name!r} are "
        f"{like.dtype}. Give them the same type, and a time zone to both or neither."
    )


def grids(
    targets: pd.Index, others: pd.Index, cutoffs: pd.Index, most: int
) -> Iterator[pd.Index]:
    """Yield calendars that hold the targets and other times, the most regular first.

    `most` is the largest number of targets that one forecast has. If that is one, only
    the cutoffs can show the frequency. The last calendar just counts the times.
    """
    known = targets.append(others).unique().sort_values()
    for times in [known.union(cutoffs)] * (most == 1) + [known]:
        earliest = min([times[0], *cutoffs.sort_values()[:1]])
        grid = _regular(times, earliest)
        if grid is not None:
            yield grid
    yield known.union(cutoffs[cutoffs < known[0]])


def fitting(
    targets: tuple[Array, pd.Index], cutoffs: tuple[Array, pd.Index], others: pd.Index
) -> pd.Index:
    """Return the calendar of forecasts, given as places among targets and cutoffs.

    Times that the data skip, such as holidays, give a regular calendar more horizons
    than any forecast has. Then the times that do occur are counted instead.
    """
    (codes, times), (made, dates) = targets, cutoffs
    most = int(np.bincount(made).max())
    *regular, counted = grids(times, others, dates, most)

    def n_horizons(grid: pd.Index) -> int:
        return len(np.unique(rows_of(times, grid)[codes] - rows_of(dates, grid)[made]))

    complete = dates.isin(counted).all() and n_horizons(counted) == most
    allowed = most if complete else 2 * most
    return next((grid for grid in regular if n_horizons(grid) <= allowed), counted)


def rows_of(times: pd.Index, grid: pd.Index) -> Array:
    """Return the last row of the calendar that is not after each time."""
    return grid.searchsorted(times, side="right") - 1


def stride(parts: list[tuple[Array, Array]]) -> int:
    """Return the step that the rows of every series keep to, from (series, rows) pairs.

    It is over 1 for series such as weekly ones that fall on different days.
    """
    anchors, step = np.zeros(parts[0][0].max() + 1, dtype=int), 0
    anchors[parts[0][0]] = parts[0][1]
    for series, rows in parts:
        step = np.gcd(step, np.gcd.reduce(rows - anchors[series]))
        if step == 1:
            break
    return int(step) if np.ptp(anchors % max(step, 1)) else 1


def _regular(times: pd.Index, earliest: Any) -> pd.Index | None:
    """Return an even grid over sorted times, begun early enough to hold `earliest`."""
    if len(times) < 2:
        return None
    if isinstance(times, pd.DatetimeIndex):
        freq = calendar_of(times)
        if freq is None:
            return None
        start = times[0]
        if earliest < start:
            start = pd.date_range(
                end=start,
                periods=len(pd.date_range(earliest, start, freq=freq)) + 1,
                freq=freq,
            )[0]
        return pd.date_range(start, times[-1], freq=freq, unit=times.unit)
    if isinstance(times, pd.PeriodIndex):
        return pd.period_range(earliest, times[-1], freq=times.freq)
    if times.dtype.kind == "f":
        return None
    step = np.gcd.reduce(np.diff(times))
    start = times[0] + (earliest - times[0]) // step * step
    sparse = (times[-1] - start) / step > 1000 * len(times)
    return None if sparse else pd.RangeIndex(start, times[-1] + 1, step)
