"""The data of one selection: a single series, or a pooled panel."""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._core.backtest.stamps import in_form
from sktime_ssre._core.common import Array, show
from sktime_ssre._core.input.categories import alike
from sktime_ssre._core.input.times import evenly_spaced, extend, full_range, in_order


class OneSeries:
    """A series on a regular index, with its exogenous data on the same index."""

    def __init__(self, y: Any, X: pd.DataFrame | None, freq: Any = None) -> None:
        self.y = evenly_spaced(y, "y", freq)
        self.index = self.y.index
        self.values = self.y.to_numpy(dtype=float).reshape(len(self.index), -1)
        self.variables = list(y.columns) if y.ndim == 2 else [y.name]
        self.X: Any = None
        if X is not None:
            X = in_order(X, "X")
            lacking = ~self.index.isin(X.index) & ~np.isnan(self.values).all(axis=1)
            if lacking.any():
                raise ValueError(
                    f"X has no row for {show(self.index[lacking][0])}. It needs one "
                    "for each observation of y."
                )
            self.X = X.reindex(self.index).set_axis(self.index)

    def merged(self, y: Any, X: pd.DataFrame | None) -> tuple[OneSeries, bool]:
        """Return the series with new data, and whether they change old values."""
        y = in_order(pd.DataFrame(y), "y")
        dated = isinstance(self.index, pd.DatetimeIndex)
        if dated and getattr(y.index, "tz", None) and self.index.tz:
            y = y.tz_convert(self.index.tz)
            X = None if X is None else X.tz_convert(self.index.tz)
        if _time_kind(y.index) != _time_kind(self.index):
            raise ValueError(
                f"The new y is indexed by {y.index.dtype}, but the y given to fit by "
                f"{self.index.dtype}. Use the same kind of index."
            )
        if y.index[0] < self.index[0]:
            raise ValueError(
                f"The new y starts at {show(y.index[0])}, before the y given to fit. "
                "Call fit to add earlier data."
            )
        old = pd.DataFrame(self.y)
        if y.shape[1] == 1 == old.shape[1]:
            y = y.set_axis(old.columns, axis=1)
        if self.X is not None and X is None:
            raise ValueError(
                "X was given to fit, so update needs the X of the new rows."
            )
        y = _with_columns(y, old, "y")
        X = None if self.X is None else _with_columns(in_order(X, "X"), self.X, "X")
        ahead = self.times(np.arange(1, len(y) + 1))
        follows = y.index.dtype == ahead.dtype and y.index.equals(ahead)
        if follows and (X is None or X.index.equals(ahead)):
            return self._followed_by(y, X, ahead), False
        X = None if X is None else _overlay(self.X, X, "X")
        joined = self._shaped(_overlay(old, y, "y"))
        new = OneSeries(joined, X, self.index.freq if dated else None)
        size = len(self.index)
        same = np.array_equal(new.values[:size], self.values, equal_nan=True)
        return new, not (same and (X is None or new.X.iloc[:size].equals(self.X)))

    def _followed_by(self, y: pd.DataFrame, X: Any, times: pd.Index) -> OneSeries:
        """Return the series with the rows that come next, without a look at the old."""
        longer = copy(self)
        longer.y = pd.concat([self.y, self._shaped(y).set_axis(times)])
        longer.index = longer.y.index
        longer.values = longer.y.to_numpy(dtype=float).reshape(len(longer.index), -1)
        if X is not None:
            longer.X = pd.concat(alike([self.X, X.set_axis(times)])).set_axis(
                longer.index
            )
        return longer

    def _shaped(self, y: pd.DataFrame) -> Any:
        return y.iloc[:, 0].rename(self.y.name) if self.y.ndim == 1 else y

    def head(self, size: int) -> OneSeries:
        """Return the first rows."""
        return OneSeries(*self.rows(0, size - 1))

    def in_form(self, form: str) -> OneSeries:
        """Return the series on another form of its time stamps."""
        return self if form == "stamps" else self.on(in_form(self.index, form))

    def on(self, index: pd.Index) -> OneSeries:
        """Return the series on another index."""
        X = None if self.X is None else self.X.set_axis(index)
        return OneSeries(self.y.set_axis(index), X)

    def rows(self, start: int, origin: int, members: Any = None) -> tuple[Any, Any]:
        """Return copies of y and X from `start` to `origin`."""
        rows = slice(start, origin + 1)
        return self.y.iloc[rows].copy(), None if self.X is None else self.X.iloc[
            rows
        ].copy()

    def members(self, origin: int, longest: int) -> Any:
        """Return the series that take part in a fold."""
        return (0,)

    def future(self, origin: int, steps: Array, last: int, members: Any = None) -> Any:
        """Return a row of X per step. Steps past `last` are not used, and repeat it."""
        if self.X is None:
            return None
        times = _ahead(self.index[origin : origin + 1], steps)
        return self.X.iloc[origin + np.minimum(steps, last)].set_axis(times)

    def arrange(
        self, values: Array, labels: pd.Index, origin: int, steps: Array, wanted: Array
    ) -> Array:
        """Return (rows, variables, values) forecasts as (wanted, columns, values)."""
        if len(values) != len(steps):
            raise ValueError(f"it gave {len(values)} rows for {len(steps)} horizons")
        return values[np.searchsorted(steps, wanted)]

    def first_gap(self, size: int) -> Any:
        """Return the time of the first missing value among the first rows, or None."""
        missing = np.isnan(self.values[: max(size, 0)]).any(axis=1)
        return self.index[missing.argmax()] if missing.any() else None

    def times(self, steps: Array) -> pd.Index:
        """Return the times that lie some steps after the end; 0 is the last one."""
        if steps[0] < 1:
            return extend(self.index, max(steps[-1], 0))[len(self.index) - 1 + steps]
        return _ahead(self.index[-1:], steps)

    def steps(self, fh: Any) -> Array:
        """Return an sktime horizon as steps after the end."""
        wanted, cutoff = fh.to_pandas(), self.index[-1:]
        if fh.is_relative and pd.api.types.is_integer_dtype(wanted):
            return wanted.to_numpy(dtype=int)
        if (
            isinstance(wanted, pd.DatetimeIndex)
            and wanted.dtype.kind == cutoff.dtype.kind
        ):
            # Counting on the index is right across clock changes and weekends too.
            wanted = wanted.tz_convert(cutoff.tz) if wanted.tz else wanted
            end = max(wanted[-1], cutoff[0])
            grid = pd.date_range(self.index[0], end, freq=self.index.freq)
            places = grid.get_indexer(wanted)
            if places.min() >= 0:
                return places - (len(self.index) - 1)
        elif fh.is_relative:
            return self.steps(fh.to_absolute(cutoff))
        return fh.to_relative(cutoff).to_numpy().astype(int)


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


def _ahead(cutoff: pd.Index, steps: Array) -> pd.Index:
    """Return the times at positive steps; without gaps, they keep their frequency."""
    times = extend(cutoff, int(steps[-1]))[1:]
    return times if len(steps) == len(times) else times[steps - 1]


def _time_kind(index: pd.Index) -> Any:
    if isinstance(index, pd.DatetimeIndex):
        return "datetime", index.tz is None
    return "integer" if pd.api.types.is_integer_dtype(index) else index.dtype


def _with_columns(new: pd.DataFrame, old: pd.DataFrame, what: str) -> pd.DataFrame:
    if set(new.columns) != set(old.columns):
        raise ValueError(
            f"The new {what} has the columns {list(new.columns)}, but the {what} given "
            f"to fit has {list(old.columns)}."
        )
    return new[old.columns]


def _overlay(old: pd.DataFrame, new: pd.DataFrame, what: str) -> pd.DataFrame:
    """Join two frames. New values replace old ones, but a missing value does not."""
    old, new = alike([old, new])
    again = new.index.isin(old.index)
    if again.any():
        old = (
            new[again]
            .reindex(old.index)
            .combine_first(old)[old.columns]
            .astype(old.dtypes.to_dict() if what == "y" else new.dtypes.to_dict())
        )
    joined = pd.concat([old, new[~again]]) if not again.all() else old
    return joined.rename_axis(old.index.name)
