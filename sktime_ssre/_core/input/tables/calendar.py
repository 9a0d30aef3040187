"""Build the calendar of a table: the sorted times on which horizons are counted.

A regular calendar has a fixed frequency, and so includes times that the table lacks.
Where none fits, the calendar is just the times that occur.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandas.tseries.offsets import BaseOffset

from sktime_ssre._core.common import Array
from sktime_ssre._core.input.tables.codes import Coded
from sktime_ssre._core.input.time_index import infer_frequency

#: A regular calendar of integers may have this many rows for each time that occurs.
_MAX_ROWS_PER_TIME = 1000
#: The days between the two dates of a month in semi-monthly data.
_HALF_A_MONTH = range(13, 18)
#: Fewer dates than this may well fall on one or two days of the month by chance.
_FEWEST_MONTHLY_DATES = 5


def match_time_type(times: pd.Index, targets: pd.Index, what: str) -> pd.Index:
    """Return times in the target times' zone, refusing any that cannot be compared."""
    if isinstance(times, pd.DatetimeIndex) and isinstance(targets, pd.DatetimeIndex):
        if times.tz is None and targets.tz is None:
            return times
        if times.tz is not None and targets.tz is not None:
            return times.tz_convert(targets.tz)
    else:
        both_numeric = times.dtype.kind in "iuf" and targets.dtype.kind in "iuf"
        if both_numeric or times.dtype == targets.dtype:
            return times
    raise ValueError(
        f"The times of {what} are {times.dtype}, but the table's {targets.name!r} are "
        f"{targets.dtype}. Give them the same type, and a time zone to both or neither."
    )


def calendar_rows(times: Coded, calendar: pd.Index) -> Array:
    """Return the last row of the calendar that is not after each of `(n,)` times."""
    row_of_label = calendar.searchsorted(times.labels, side="right") - 1
    return row_of_label[times.codes]


def calendar_of_times(known_times: pd.Index, cutoffs: pd.Index | None) -> pd.Index:
    """Return the calendar of sorted, distinct times: a regular one if any fits.

    A regular one reaches back to the first of any `cutoffs`.
    """
    regular = _regular_calendar(
        known_times, known_times if cutoffs is None else cutoffs
    )
    return known_times if regular is None else regular


def usual_calendar(dates: pd.DatetimeIndex, earliest: pd.Timestamp) -> pd.DatetimeIndex:
    """Return sorted dates; if they have a frequency, all since `earliest`."""
    freq = infer_frequency(dates)
    if freq is None:
        return dates
    return _date_range(dates, earliest, freq)


def calendar_of_folds(
    known_times: pd.Index, targets: Coded, cutoffs: Coded
) -> pd.Index:
    """Return the calendar on which the folds have about the same horizons.

    If the data skip some times, such as holidays, a regular calendar gives the folds
    more different horizons than any one fold has. Then the times that occur are used.

    Parameters
    ----------
    known_times : Index
        The sorted, distinct times of all targets and observations.
    targets, cutoffs : Coded
        The distinct pairs of a target time and a cutoff; codes of shape `(n_pairs,)`.
    """

    def count_horizons(calendar: pd.Index) -> int:
        horizons = calendar_rows(targets, calendar) - calendar_rows(cutoffs, calendar)
        return len(np.unique(horizons))

    longest_fold = int(np.bincount(cutoffs.codes).max())
    time_sets = [known_times]
    # With one target time per fold, only the cutoffs can show the frequency.
    if longest_fold == 1:
        time_sets.insert(0, known_times.union(cutoffs.labels))
    early_cutoffs = cutoffs.labels[cutoffs.labels < known_times[0]]
    occurring_times = known_times.union(early_cutoffs)

    # If the times that occur explain the folds perfectly, a regular calendar must too.
    has_all_cutoffs = cutoffs.labels.isin(occurring_times).all()
    is_perfect = has_all_cutoffs and count_horizons(occurring_times) == longest_fold
    max_horizons = longest_fold if is_perfect else 2 * longest_fold
    for times in time_sets:
        calendar = _regular_calendar(times, cutoffs.labels)
        if calendar is not None and count_horizons(calendar) <= max_horizons:
            return calendar
    return occurring_times


def staggered_spacing(placements: Sequence[tuple[Array, Array]]) -> int:
    """Return how many rows of the calendar lie between two times of one series.

    That is 1 unless the series are staggered. Weekly series that fall on different
    weekdays, for instance, have a daily calendar and a spacing of 7.

    Parameters
    ----------
    placements : sequence of (series, rows)
        Pairs of equally long arrays, of series' codes and of the calendar's rows at
        which those series occur. The first pair must include every series.
    """
    all_series, all_rows = placements[0]
    # Any one row of each series serves as the anchor from which the others are counted.
    anchors = np.zeros(all_series.max() + 1, dtype=int)
    anchors[all_series] = all_rows
    spacing = 0
    for series, rows in placements:
        spacing = np.gcd(spacing, np.gcd.reduce(rows - anchors[series]))
        if spacing == 1:
            break
    phases = anchors % max(spacing, 1)
    is_staggered = np.ptp(phases) > 0
    return int(spacing) if is_staggered else 1


def _regular_calendar(times: pd.Index, cutoffs: pd.Index) -> pd.Index | None:
    """Return a regular calendar over sorted times and back to the cutoffs, if any."""
    if len(times) < 2:
        return None
    if isinstance(times, pd.DatetimeIndex):
        return _date_calendar(times, cutoffs)
    earliest = min(times[0], cutoffs.min())
    if isinstance(times, pd.PeriodIndex):
        return pd.period_range(earliest, times[-1], freq=times.freq)
    if times.dtype.kind == "f":
        return None
    spacing = np.gcd.reduce(np.diff(times))
    start = times[0] + (earliest - times[0]) // spacing * spacing
    if (times[-1] - start) / spacing > _MAX_ROWS_PER_TIME * len(times):
        return None
    return pd.RangeIndex(start, times[-1] + 1, spacing)


def _date_calendar(
    dates: pd.DatetimeIndex, cutoffs: pd.DatetimeIndex
) -> pd.DatetimeIndex | None:
    """Return the coarsest regular calendar over sorted dates, if any fits."""
    all_dates = dates.union(cutoffs.unique().sort_values())
    freq = infer_frequency(dates)
    frequencies = [] if freq is None else [freq]
    # Every second business day also lies on a calendar of every second day.
    is_two_days = freq is not None and dates[0] + freq == dates[0] + pd.Timedelta("2D")
    if is_two_days and (dates.dayofweek < 5).all():
        frequencies.append(pd.offsets.BusinessDay())
    calendars = [_date_range(dates, all_dates[0], freq) for freq in frequencies]
    by_day_of_month = _calendar_by_day_of_month(all_dates)
    if by_day_of_month is not None:
        calendars.append(by_day_of_month)
    calendars = [_thinned(calendar, all_dates) for calendar in calendars]
    return min(calendars, key=lambda days: np.sum(days >= dates[0]), default=None)


def _thinned(calendar: pd.DatetimeIndex, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Keep every n-th row of a calendar, if some sorted dates fall on only those.

    Where dates have gaps, two-monthly ones pass for monthly, for instance.
    """
    rows = calendar.searchsorted(dates, side="right") - 1
    spacing = max(int(np.gcd.reduce(rows - rows[0])), 1)
    return calendar[rows[0] % spacing :: spacing]


def _date_range(
    dates: pd.DatetimeIndex, earliest: pd.Timestamp, freq: BaseOffset
) -> pd.DatetimeIndex:
    """Return the dates of a frequency from `earliest`, or before, to the last date."""
    start = dates[0]
    if earliest < start:
        # `earliest` may lie between two rows, so count whole rows back to before it.
        n_rows_back = len(pd.date_range(earliest, start, freq=freq))
        start = pd.date_range(end=start, periods=n_rows_back + 1, freq=freq)[0]
    return pd.date_range(start, dates[-1], freq=freq, unit=dates.unit)


def _calendar_by_day_of_month(dates: pd.DatetimeIndex) -> pd.DatetimeIndex | None:
    """Return the calendar of sorted dates that keep to one or two days of the month.

    pandas infers neither the 10th of each month, nor the 1st and the 15th.
    """
    local_dates = dates.tz_localize(None)
    times_of_day = (local_dates - local_dates.normalize()).unique()
    if len(dates) < _FEWEST_MONTHLY_DATES or len(times_of_day) > 1:
        return None
    months = pd.period_range(local_dates[0], local_dates[-1], freq="M")
    with_last_day_as_31 = np.where(local_dates.is_month_end, 31, local_dates.day)
    for days in (np.unique(local_dates.day), np.unique(with_last_day_as_31)):
        is_semi_monthly = len(days) == 2 and days[1] - days[0] in _HALF_A_MONTH
        if len(days) == 1 or is_semi_monthly:
            # The shape is (n_months, n_days).
            day_numbers = np.minimum(days, months.days_in_month.to_numpy()[:, None])
            month_starts = months.to_timestamp().repeat(len(days))
            offsets = pd.to_timedelta(day_numbers.ravel() - 1, unit="D")
            calendar = (month_starts + offsets + times_of_day[0]).tz_localize(
                dates.tz, ambiguous="NaT", nonexistent="NaT"
            )
            is_within = (calendar >= dates[0]) & (calendar <= dates[-1])
            if dates.isin(calendar).all():
                return calendar[is_within].as_unit(dates.unit)
    return None
