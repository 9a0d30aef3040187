"""Dates that are written as text. They are read only where one reading fits."""

from __future__ import annotations

import warnings
from contextlib import suppress
from typing import Any

import pandas as pd

#: The orders that a date's parts may have, once its separators are spaces.
_ORDERS = [
    *("%Y %m %d", "%m %d %Y", "%d %m %Y", "%m %d %y", "%d %m %y", "%y %m %d"),
    *("%Y %m", "%m %Y"),
    *(
        order.replace("%b", month)
        for order in (
            "%d %b %Y",
            "%b %d %Y",
            "%Y %b %d",
            "%d %b %y",
            "%b %d %y",
            "%b %Y",
            "%Y %b",
        )
        for month in ("%b", "%B")
    ),
]
_CLOCKS = ["", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p"]
#: The resolution that pandas gives parsed dates, which depends on its version.
_STAMP = pd.to_datetime(["2000-01-01 00:00:00.000001"]).dtype
_ISO = r"\d{4}-\d\d(?:-\d\d(?:[T ].*)?)?"
_CLOCK = r"^(.*?)((?: \d{1,2}:\d\d.*)?)$"


def is_text(index: pd.Index) -> bool:
    """Tell whether labels are strings."""
    values = index.categories if isinstance(index, pd.CategoricalIndex) else index
    return values.nlevels == 1 and pd.api.types.infer_dtype(values) == "string"


def readings(texts: pd.Index) -> list[pd.Index]:
    """Return each different way in which all the texts are times."""
    texts = pd.Index(texts.astype(str).str.replace(r"\s+", " ", regex=True).str.strip())
    if texts.str.fullmatch(r"-?\d{1,18}").all():
        return [texts.astype("int64")]
    if texts.str.fullmatch(r"\d{4}-? ?Q[1-4]").all():
        return [pd.PeriodIndex(texts.str.replace(r"[- ]", "", regex=True), freq="Q")]
    if texts.str.fullmatch(_ISO).all():
        zoned = texts.str.contains(r":\d\d(?:\.\d+)? ?(?:Z|[+-]\d\d(?::?\d\d)?)$")
        with suppress(ValueError):
            if zoned.all() or not zoned.any():
                return [_iso(texts, zoned.any())]
        return []
    parts = texts.str.extract(_CLOCK)
    dates = parts[0].str.replace(r"[/.,\- ]+", " ", regex=True).str.strip()
    spaced, found = pd.Index(dates + parts[1]), list[pd.Index]()
    for order in _ORDERS:
        # A spreadsheet leaves out the time at midnight, so clocks may differ by row.
        if pd.isna(pd.to_datetime(dates.iloc[:1], format=order, errors="coerce")).any():
            continue
        times = pd.Series(pd.NaT, range(len(texts)), dtype=_STAMP)
        for clock in _CLOCKS if parts[1].ne("").any() else _CLOCKS[:1]:
            own = pd.to_datetime(spaced, format=order + clock, errors="coerce")
            times = times.fillna(pd.Series(own))
        read = pd.DatetimeIndex(times)
        if not (read.hasnans or any(read.equals(other) for other in found)):
            found.append(read)
    return found


def parsed(texts: pd.Index, what: str) -> pd.Index | None:
    """Return texts as times, or None if they are not; refuse two readings."""
    codes, distinct = pd.factorize(texts)
    if (codes < 0).any():
        raise ValueError(f"{what} has a row without a date. Drop it or give it one.")
    found = readings(pd.Index(distinct))
    if len(found) > 1:
        place = (found[0] != found[1]).argmax()
        raise ValueError(
            f"The dates of {what} can be read in two ways: {distinct[place]!r} may be "
            f"{found[0][place]:%d %B %Y} or {found[1][place]:%d %B %Y}. Convert them "
            'yourself, as in pandas.to_datetime(dates, format="%d/%m/%Y").'
        )
    return found[0].take(codes).rename(texts.name) if found else None


def with_times(index: pd.Index, what: str) -> pd.Index:
    """Return an index with its last level as times, if that is text of times."""
    last = index.get_level_values(-1)
    times = parsed(last, what) if len(last) and is_text(last) else None
    if times is None or index.nlevels == 1:
        return index if times is None else times
    outer = map(index.get_level_values, range(index.nlevels - 1))
    return pd.MultiIndex.from_arrays([*outer, times], names=index.names)


def follows(time: str, last: str) -> Any:
    """Tell whether a text is a later time than another; None if they are none."""
    verdicts = {bool(both[1] > both[0]) for both in readings(pd.Index([last, time]))}
    if len(verdicts) > 1:
        raise ValueError(
            f"Whether time={time!r} comes after {last!r} depends on how the dates are "
            "read. Pass them as pandas.Timestamp, from the first update on."
        )
    return verdicts.pop() if verdicts else None


def _iso(texts: pd.Index, zoned: bool) -> pd.DatetimeIndex:
    """Keep a common offset from UTC. Offsets that differ are instants in UTC."""
    with suppress(ValueError, FutureWarning), warnings.catch_warnings():
        warnings.simplefilter("error", FutureWarning)
        return pd.to_datetime(texts, format="ISO8601")
    return pd.to_datetime(texts, format="ISO8601", utc=zoned)
