"""Series that share one winner, side by side."""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._core.backtest.series import OneSeries
from sktime_ssre._core.backtest.stamps import in_form
from sktime_ssre._core.common import Array
from sktime_ssre._core.input.categories import alike
from sktime_ssre._core.input.times import full_range


class Pool:
    """Series that share one winner, side by side on a common index.

    A series takes part in a fold if it has `least` observations at the origin and
    lasts to the end of the horizon. So every fold has one cutoff for all its series,
    which is all that sktime's forecasters can keep.
    """

    def __init__(
        self, series: dict[Any, OneSeries], levels: list[Any], least: int = 1
    ) -> None:
        self.series, self.levels, self.least = series, levels, least
        indexes = [one.index for one in series.values()]
        longest = max(indexes, key=len)
        times = longest.append(indexes).unique().sort_values()
        freq = longest.freq if isinstance(longest, pd.DatetimeIndex) else None
        self.index = full_range(times, "the panel's series", freq)
        self.first = self.index.get_indexer([index[0] for index in indexes])
        self.last = self.index.get_indexer([index[-1] for index in indexes])
        if (self.last - self.first + 1 != [len(index) for index in indexes]).any():
            raise ValueError("Pooled series must share one frequency. Resample them.")
        self.variables = next(iter(series.values())).variables
        values = np.full((len(self.index), len(series), len(self.variables)), np.nan)
        for place, one in enumerate(series.values()):
            values[self.first[place] : self.last[place] + 1, place] = one.values
        self.values = values.reshape(len(self.index), -1)

    def head(self, size: int) -> Pool:
        """Return the first rows."""
        parts = zip(self.series.items(), self.first, strict=True)
        heads = {key: one.head(size - at) for (key, one), at in parts if at < size - 1}
        return Pool(heads, self.levels)

    def in_form(self, form: str) -> Pool:
        """Return the pool on another form of its time stamps."""
        if form == "stamps":
            return self
        index = in_form(self.index, form)
        spans = zip(self.series.items(), self.first, self.last + 1, strict=True)
        series = {key: one.on(index[a:b]) for (key, one), a, b in spans}
        return Pool(series, self.levels, self.least)

    def members(self, origin: int, longest: int) -> tuple[int, ...]:
        """Return the series that take part in a fold."""
        return tuple(np.flatnonzero(self._active(np.array([origin]), longest)[0]))

    def rows(self, start: int, origin: int, members: Any) -> tuple[Any, Any]:
        """Return the members' y and X from `start` to `origin`."""
        times = np.arange(start, origin + 1)
        return self._take(self._y, times, members), self._take(self._X, times, members)

    def future(self, origin: int, steps: Array, last: int, members: Any) -> Any:
        """Return the members' `OneSeries.future`."""
        if self._X is None:
            return None
        parts = list(zip(self.series.items(), self.first, strict=True))
        own = (parts[place] for place in members)
        rows = {key: one.future(origin - at, steps, last) for (key, one), at in own}
        return pd.concat(rows, names=self.levels)

    def arrange(
        self, values: Array, labels: pd.Index, origin: int, steps: Array, wanted: Array
    ) -> Array:
        """Return (rows, variables, values) forecasts as (wanted, columns, values)."""
        shape = len(wanted), len(self.series), *values.shape[1:]
        full = np.full(shape, None if values.dtype == object else np.nan)
        step = self.index[origin + wanted].get_indexer(labels.get_level_values(-1))
        place = self._keys.get_indexer(labels.droplevel(-1))
        known = (step >= 0) & (place >= 0)  # a reconciler may add totals
        full[step[known], place[known]] = values[known]
        return full.reshape(len(wanted), -1, values.shape[-1])

    def taking_part(self, origins: Array, longest: int) -> Array:
        """Mark the (origins, columns) that are forecast."""
        return np.repeat(self._active(origins, longest), len(self.variables), axis=1)

    def first_gap(self, size: int) -> Any:
        """Return the time of the first missing value among the first rows, or None."""
        parts = zip(self.series.values(), self.first, strict=True)
        gaps = (one.first_gap(size - start) for one, start in parts)
        return min((gap for gap in gaps if gap is not None), default=None)

    def cutoffs(
        self, pooling: bool
    ) -> Iterator[tuple[int, tuple[int, ...], list[Any]]]:
        """Yield each distinct cutoff, the series to train on, and those it ends."""
        keys = list(self.series)
        for cutoff in np.unique(self.last):
            ending = self.last == cutoff
            train = ending | (pooling & self._active(cutoff[None], 0)[0])
            own = [keys[place] for place in np.flatnonzero(ending)]
            yield int(cutoff), tuple(np.flatnonzero(train)), own

    def __getstate__(self) -> dict[str, Any]:
        cached = ("_y", "_X", "_rows", "_keys")
        return {name: value for name, value in vars(self).items() if name not in cached}

    def _active(self, origins: Array, longest: int) -> Array:
        at = origins[:, None]
        return (at + 1 - self.first >= self.least) & (at + longest <= self.last)

    def _take(self, frame: Any, times: Array, members: Any) -> Any:
        if frame is None:
            return None
        place, time = self._rows
        taken = frame[np.isin(place, members) & np.isin(time, times)]
        return taken.set_axis(taken.index.remove_unused_levels())

    @cached_property
    def _keys(self) -> pd.Index:
        return pd.Index(list(self.series))

    @cached_property
    def _rows(self) -> tuple[Array, Array]:
        spans = [
            np.arange(a, b + 1) for a, b in zip(self.first, self.last, strict=True)
        ]
        sizes = [len(span) for span in spans]
        return np.repeat(np.arange(len(spans)), sizes), np.concatenate(spans)

    @cached_property
    def _y(self) -> pd.DataFrame:
        return pd.concat(
            {k: one.y for k, one in self.series.items()}, names=self.levels
        )

    @cached_property
    def _X(self) -> pd.DataFrame | None:
        frames = {key: one.X for key, one in self.series.items() if one.X is not None}
        return pd.concat(frames, names=self.levels) if frames else None


Dataset = OneSeries | Pool


class Calendars:
    """Series that share one winner, in as few pools as their calendars allow."""

    def __init__(self, series: dict[Any, OneSeries], levels: list[Any]) -> None:
        self.series, self.levels = series, levels
        try:
            self.pools = [Pool(series, levels)]
        except ValueError:
            groups: dict[Any, dict[Any, OneSeries]] = {}
            for key, one in series.items():
                calendar = getattr(one.index, "freq", None), one.index[-1]
                groups.setdefault(calendar, {})[key] = one
            self.pools = [Pool(group, levels) for group in groups.values()]
        self.pools.sort(key=lambda pool: pool.index[-1])

    @property
    def index(self) -> pd.Index:
        """The calendar that ends last."""
        return self.pools[-1].index


def with_shared_categories(series: dict[Any, OneSeries]) -> dict[Any, OneSeries]:
    """Return series whose X have the same categories, though updated apart."""
    frames = [one.X for one in series.values() if one.X is not None]
    if not frames or frames[0].select_dtypes("category").columns.empty:
        return series
    twins = {key: copy(one) for key, one in series.items()}
    for twin, X in zip(twins.values(), alike(frames), strict=True):
        twin.X = X
    return twins
