"""One series, as a backtest reads it."""

from __future__ import annotations

from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._core.backtest.stamps import in_form
from sktime_ssre._core.common import Array, show
from sktime_ssre._core.input.categories import alike
from sktime_ssre._core.input.times import evenly_spaced, extend, in_order
from sktime_ssre._core.input.updates import new_rows, overlay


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
        old = pd.DataFrame(self.y)
        y, X = new_rows(y, X, old, self.X)
        ahead = self.times(np.arange(1, len(y) + 1))
        follows = y.index.dtype == ahead.dtype and y.index.equals(ahead)
        if follows and (X is None or X.index.equals(ahead)):
            return self._followed_by(y, X, ahead), False
        X = None if X is None else overlay(self.X, X, "X")
        joined = self._shaped(overlay(old, y, "y"))
        dated = isinstance(self.index, pd.DatetimeIndex)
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
            joined = pd.concat(alike([self.X, X.set_axis(times)]))
            longer.X = joined.set_axis(longer.index)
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
        X = None if self.X is None else self.X.iloc[rows].copy()
        return self.y.iloc[rows].copy(), X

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


def _ahead(cutoff: pd.Index, steps: Array) -> pd.Index:
    """Return the times at positive steps; without gaps, they keep their frequency."""
    times = extend(cutoff, int(steps[-1]))[1:]
    return times if len(steps) == len(times) else times[steps - 1]
