"""Which series have had no outcome for so long that they are not forecast."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager

import pandas as pd

from sktime_ssre._core.backtest.data.pools import Calendars, Dataset
from sktime_ssre._core.backtest.data.series import OneSeries
from sktime_ssre._core.common import show


def retired_among(
    last_times: Mapping[Hashable, Hashable], end: pd.Index, retire_after: int | None
) -> list[Hashable]:
    """Return the keys of the series without a row in the last `retire_after` periods.

    `end` holds the panel's last time, with its frequency.
    """
    if retire_after is None:
        return []
    is_stamped = isinstance(end, pd.DatetimeIndex)
    (limit,) = end.shift(-retire_after) if is_stamped else end - retire_after
    return [key for key, last_time in last_times.items() if limit >= last_time]


def retired_in(data: Dataset | Calendars, retire_after: int | None) -> list[Hashable]:
    """Return the keys of a pool's retired series. A lone series never is."""
    if retire_after is None:
        return []
    last_times = {key: series.index[-1] for key, series in data.series.items()}
    return retired_among(last_times, data.index[-1:], retire_after)


@contextmanager
def naming_an_ended_series(
    key: Hashable, series: OneSeries, end: pd.Index
) -> Iterator[None]:
    """Add the cure to an error about a series, if it ends before the panel does."""
    try:
        yield
    except Exception as error:
        if key is None or series.index[-1] >= end[-1]:
            raise
        kind = type(error) if type(error) is NotImplementedError else ValueError
        raise kind(
            f"Series {key!r} ends at {show(series.index[-1])}, before the panel does. "
            "If it is discontinued, retire_after stops its forecasts. They failed with "
            f"{type(error).__name__}: {error}"
        ) from error
