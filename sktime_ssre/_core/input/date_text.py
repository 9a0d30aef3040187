"""Parse times that are written as text.

pandas guesses a format from the first date, and so may swap days and months without a
word. Here every usual format is tried on all the texts, and they are accepted only if
the formats that fit agree.
"""

from __future__ import annotations

import warnings
from contextlib import suppress

import pandas as pd

from sktime_ssre._core.input.time_index import missing_date_error

#: The formats that a date may have, once its separators are replaced by spaces.
_DATE_FORMATS = [
    "%Y %m %d",
    "%m %d %Y",
    "%d %m %Y",
    "%m %d %y",
    "%d %m %y",
    "%y %m %d",
    "%Y %m",
    "%m %Y",
    # These name the month, briefly (%b) or in full (%B).
    "%d %b %Y",
    "%d %B %Y",
    "%b %d %Y",
    "%B %d %Y",
    "%Y %b %d",
    "%Y %B %d",
    "%d %b %y",
    "%d %B %y",
    "%b %d %y",
    "%B %d %y",
    "%b %Y",
    "%B %Y",
    "%Y %b",
    "%Y %B",
]
#: The formats of the time of day that may follow a date.
_CLOCK_FORMATS = [
    "",
    " %H:%M",
    " %H:%M:%S",
    " %H:%M:%S.%f",
    " %I:%M %p",
    " %I:%M:%S %p",
]
#: The resolution that pandas gives parsed dates, which depends on its version.
_PARSED_DTYPE = pd.to_datetime(["2000-01-01 00:00:00.000001"]).dtype

_INTEGER = r"-?\d{1,18}"
_QUARTER = r"\d{4}-? ?Q[1-4]"
_ISO_DATE = r"\d{4}-\d\d(?:-\d\d(?:[T ].*)?)?"
_OFFSET = r"(?:Z|[+-]\d\d(?::?\d\d)?)"
_UTC_OFFSET = rf":\d\d(?:\.\d+)? ?{_OFFSET}$"
_DATE_AND_CLOCK = r"^(?P<date>.*?)(?P<clock>(?: \d{1,2}:\d\d.*)?)$"


def is_text(labels: pd.Index) -> bool:
    """Tell whether labels, or the categories of categorical labels, are strings."""
    if isinstance(labels, pd.CategoricalIndex):
        labels = labels.categories
    return labels.nlevels == 1 and pd.api.types.infer_dtype(labels) == "string"


def parse_times(texts: pd.Index, what: str) -> pd.Index | None:
    """Return texts as integers, quarters or time stamps, or None if they are no times.

    Raises
    ------
    ValueError
        If a text is missing, or if the texts can be read in two ways.
    """
    codes, distinct_texts = pd.factorize(texts)
    if (codes < 0).any():
        raise missing_date_error(what)
    readings = _possible_readings(pd.Index(distinct_texts))
    if not readings:
        return None
    if len(readings) > 1:
        first, second = readings[:2]
        place = (first != second).argmax()
        raise ValueError(
            f"The dates of {what} can be read in two ways: "
            f"{distinct_texts[place]!r} may be {first[place]:%d %B %Y} or "
            f"{second[place]:%d %B %Y}. Convert them yourself, as in "
            'pandas.to_datetime(dates, format="%d/%m/%Y").'
        )
    return readings[0].take(codes).rename(texts.name)


def parse_time_level(index: pd.Index, what: str) -> pd.Index:
    """Return an index whose last level is parsed, if that level is times as text."""
    if len(index) == 0 or not is_text(getattr(index, "levels", [index])[-1]):
        return index
    times = parse_times(index.get_level_values(-1), what)
    return index if times is None else _with_times(index, times)


def parse_regular_times(index: pd.Index, what: str, like: pd.Index | None) -> pd.Index:
    """Do as `parse_time_level`, but keep days regular across a change of their offset.

    Midnights of summer and winter time are no whole days apart in UTC, so they are read
    by the local clock. They get the zone of any earlier days that they are `like`.
    """
    parsed = parse_time_level(index, what)
    if parsed is index:
        return index
    texts = index.get_level_values(-1).astype(str)
    distinct = texts.unique()
    if not distinct.str.contains(f"[T ]00:00(?::00)? ?{_OFFSET}$").all():
        return parsed
    if like is None:
        needs_local_clock = distinct.str[10:].nunique() > 1
    else:
        is_stamped = isinstance(like, pd.DatetimeIndex) and like.is_normalized
        freq = getattr(like, "freq", None)
        needs_local_clock = is_stamped and (freq is None or (like + freq).is_normalized)
    if not needs_local_clock:
        return parsed
    days = pd.to_datetime(texts.str[:10]).tz_localize(getattr(like, "tz", None))
    return _with_times(index, days)


def _with_times(index: pd.Index, times: pd.Index) -> pd.Index:
    if index.nlevels == 1:
        return times
    outer_levels = [index.get_level_values(level) for level in range(index.nlevels - 1)]
    return pd.MultiIndex.from_arrays([*outer_levels, times], names=index.names)


def is_later(time: str, previous: str) -> bool | None:
    """Tell whether one text is a later time than another, or None if they are no times.

    Two dates alone often have several readings. That is refused only if the readings
    disagree about their order.
    """
    readings = _possible_readings(pd.Index([previous, time]))
    answers = {bool(times[1] > times[0]) for times in readings}
    if len(answers) > 1:
        raise ValueError(
            f"Whether time={time!r} comes after {previous!r} depends on how the dates "
            "are read. Pass them as pandas.Timestamp, from the first update on."
        )
    return answers.pop() if answers else None


def _possible_readings(texts: pd.Index) -> list[pd.Index]:
    """Return each different way in which all the texts can be read as times."""
    texts = pd.Index(texts.astype(str).str.replace(r"\s+", " ", regex=True).str.strip())
    if texts.str.fullmatch(_INTEGER).all():
        return [texts.astype("int64")]
    if texts.str.fullmatch(_QUARTER).all():
        return [pd.PeriodIndex(texts.str.replace(r"[- ]", "", regex=True), freq="Q")]
    if texts.str.fullmatch(_ISO_DATE).all():
        return _iso_readings(texts)
    return _readings_by_format(texts)


def _iso_readings(texts: pd.Index) -> list[pd.Index]:
    """Return the one reading of ISO 8601 dates, or none if they are not valid.

    An offset from UTC that all the texts share is kept. If the offsets differ, as they
    do across a change to summer time, the times are converted to UTC.
    """
    has_offset = texts.str.contains(_UTC_OFFSET)
    if has_offset.any() and not has_offset.all():
        return []
    # Where the offsets differ, pandas 2 warns and pandas 3 raises.
    with suppress(ValueError, FutureWarning), warnings.catch_warnings():
        warnings.simplefilter("error", FutureWarning)
        return [pd.to_datetime(texts, format="ISO8601")]
    try:
        return [pd.to_datetime(texts, format="ISO8601", utc=has_offset.any())]
    except ValueError:
        return []


def _readings_by_format(texts: pd.Index) -> list[pd.Index]:
    """Return the different readings that the usual date formats give."""
    split_texts = texts.str.extract(_DATE_AND_CLOCK)
    dates = split_texts["date"].str.replace(r"[/.,\- ]+", " ", regex=True).str.strip()
    clocks = split_texts["clock"]
    spaced_texts = pd.Index(dates + clocks)
    clock_formats = _CLOCK_FORMATS if clocks.ne("").any() else [""]

    readings: list[pd.Index] = []
    for date_format in _DATE_FORMATS:
        # The first date alone rules out most formats, at little cost.
        first_date = pd.to_datetime(dates.iloc[:1], format=date_format, errors="coerce")
        if pd.isna(first_date).any():
            continue
        times = _parse_with_any_clock(spaced_texts, date_format, clock_formats)
        if not times.hasnans and not any(times.equals(other) for other in readings):
            readings.append(times)
    return readings


def _parse_with_any_clock(
    texts: pd.Index, date_format: str, clock_formats: list[str]
) -> pd.DatetimeIndex:
    """Parse texts that share a date format, with NaT for those that do not fit it.

    The clock's format may differ by row, since spreadsheets leave it out at midnight.
    """
    times = pd.Series(pd.NaT, index=range(len(texts)), dtype=_PARSED_DTYPE)
    for clock_format in clock_formats:
        full_format = date_format + clock_format
        matches = pd.to_datetime(texts, format=full_format, errors="coerce")
        times = times.fillna(pd.Series(matches))
    return pd.DatetimeIndex(times)
