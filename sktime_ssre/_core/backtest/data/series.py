"""One series with its exogenous data, as a backtest reads it.

`OneSeries` and `pools.Pool` have the same methods, so that a runner can work on either.
That is why some methods here take arguments, such as `members`, that only a pool needs.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from sktime_ssre._core.backtest.data.stamps import IndexForm, index_in_form
from sktime_ssre._core.common import Array, SeriesOrFrame, show
from sktime_ssre._core.input.categories import joined_rows, reindexed
from sktime_ssre._core.input.time_index import evenly_spaced, extend_index, sort_by_time
from sktime_ssre._core.input.updates import check_new_rows, join_rows

#: Some series of a pool, by their places in it.
Members: TypeAlias = tuple[int, ...]
#: A frame, a function that makes its rows when they are first needed, or None.
LazyFrame: TypeAlias = pd.DataFrame | Callable[[], pd.DataFrame] | None


class OneSeries:
    """A series on a regular index, with its exogenous data on the same index.

    Parameters
    ----------
    y : Series or DataFrame
        The observations. Times that are missing from the index become rows of NaN.
    X : DataFrame or None
        The exogenous data. Rows outside the span of y are dropped.
    freq : DateOffset, optional
        The frequency of y's time stamps, if it is known and need not be inferred.

    Attributes
    ----------
    values : array of shape (n_rows, n_variables)
        y as floats.
    variables : list
        The names of y's columns, or the one name of a Series.
    columns : Index or None
        The columns of y; None if it is a Series.
    X_columns : Index or None
        The columns of X; None without X.

    Raises
    ------
    ValueError
        If X has no row for a time at which y is observed.
    """

    weighs_by_series = False

    def __init__(
        self,
        y: SeriesOrFrame,
        X: pd.DataFrame | None,
        freq: pd.DateOffset | None = None,
    ) -> None:
        y = evenly_spaced(y, "y", freq)
        self.index = y.index
        self.values = y.to_numpy(dtype=float).reshape(len(y.index), -1)
        self.columns = y.columns if y.ndim == 2 else None
        self.variables: list[Hashable] = list(y.columns) if y.ndim == 2 else [y.name]
        self.X_columns = None if X is None else X.columns
        self._X: LazyFrame = None if X is None else self._aligned_with_y(X)

    @property
    def y(self) -> SeriesOrFrame:
        """The observations, with their labels."""
        return self.labelled(self.values, self.index)

    @property
    def X(self) -> pd.DataFrame | None:
        """The exogenous data, on the index of y."""
        if callable(self._X):
            self._X = self._X().set_axis(self.index)
        return self._X

    @cached_property
    def has_gap(self) -> bool:
        """Whether any value of y is missing or infinite."""
        return not np.isfinite(self.values).all()

    @property
    def keys(self) -> list[Hashable]:
        """The key of each series, as in a pool."""
        return [None]

    @property
    def series(self) -> dict[Hashable, OneSeries]:
        """Each series by its key, as in a pool."""
        return {None: self}

    @property
    def all_series(self) -> list[OneSeries]:
        """The series by their places, as in a pool."""
        return [self]

    def labelled(self, values: Array, index: pd.Index) -> SeriesOrFrame:
        """Return (n_rows, n_variables) values as a Series or a frame, as y is."""
        if self.columns is None:
            return pd.Series(values[:, 0], index, name=self.variables[0], copy=False)
        return pd.DataFrame(values, index, self.columns, copy=False)

    def with_rows(self, values: Array, index: pd.Index, X: LazyFrame) -> OneSeries:
        """Return a series with these columns, of rows that need no check."""
        series = object.__new__(OneSeries)
        series.values, series.index, series._X = values, index, X
        series.columns, series.variables = self.columns, self.variables
        series.X_columns = None if X is None else self.X_columns
        return series

    def with_next_rows(
        self, index: pd.Index, values: Array, X: pd.DataFrame | None
    ) -> OneSeries:
        """Return the series with the very next rows, on its longer `index`."""
        if X is not None:
            X = joined_rows([self.X, X]).set_axis(index)
        return self.with_rows(np.concatenate([self.values, values]), index, X)

    def __getstate__(self) -> dict[str, object]:
        """Send a worker this series' X, and not that of its whole pool."""
        return vars(self) | {"_X": self.X}

    @property
    def first_rows(self) -> Array:
        """Where each series begins, as in a pool."""
        return np.array([0])

    @property
    def last_rows(self) -> Array:
        """Where each series ends, as in a pool."""
        return np.array([len(self.index) - 1])

    def merged(
        self, y: SeriesOrFrame, X: pd.DataFrame | None
    ) -> tuple[OneSeries, bool]:
        """Return the series with new data, and whether they revise any old value."""
        old_y = pd.DataFrame(self.y)
        y, X = check_new_rows(y, X, old_y, self.X)
        next_times = self.target_times(np.arange(1, len(y) + 1))
        y_follows = y.index.dtype == next_times.dtype and y.index.equals(next_times)
        if y_follows and (X is None or X.index.equals(next_times)):
            index = extend_index(self.index, len(y))
            return self.with_next_rows(index, y.to_numpy(dtype=float), X), False

        all_X = None if X is None else join_rows(self.X, X)
        joined = join_rows(old_y, y)
        all_y = self.labelled(joined.to_numpy(dtype=float), joined.index)
        freq = self.index.freq if isinstance(self.index, pd.DatetimeIndex) else None
        merged = OneSeries(all_y, all_X, freq)
        return merged, merged.n_rows_kept_from(self) < len(self.index)

    def n_rows_kept_from(self, old: OneSeries) -> int:
        """Count the first rows in which y and X are those of an older series."""
        values = self.values[: len(old.index)]
        is_kept = (values == old.values) | (np.isnan(values) & np.isnan(old.values))
        is_kept = is_kept.all(axis=1)
        if self.X is not None and old.X is not None:
            X = self.X.iloc[: len(old.index)]
            if not X.dtypes.equals(old.X.dtypes):
                return 0
            if not X.equals(old.X):
                is_same = X.eq(old.X).fillna(False) | (X.isna() & old.X.isna())
                is_kept &= is_same.all(axis=1).to_numpy(dtype=bool)
        return int(np.append(is_kept, False).argmin())

    def head(self, size: int) -> OneSeries:
        """Return the series of the first `size` rows."""
        y, X = self.rows(0, size - 1)
        return OneSeries(y, X)

    def in_form(self, form: IndexForm) -> OneSeries:
        """Return the series with its index in one of the forms of `stamps`."""
        if form == "stamps":
            return self
        index = index_in_form(self.index, form)
        X = None if self.X is None else self.X.set_axis(index)
        return self.with_rows(self.values, index, X)

    def rows(
        self, start: int, origin: int, members: Members | None = None
    ) -> tuple[SeriesOrFrame, pd.DataFrame | None]:
        """Return copies of y and X from row `start` to row `origin`, both included."""
        rows = slice(start, origin + 1)
        X = None if self.X is None else self.X.iloc[rows].copy()
        return self.labelled(self.values[rows].copy(), self.index[rows]), X

    def is_member(self, origins: Array, longest_horizon: int) -> Array:
        """Mark the (n_origins, n_series) that are scored, which here are all."""
        return np.ones((len(origins), 1), dtype=bool)

    def members(self, origin: int, longest_horizon: int) -> Members:
        """Return the series that take part in a fold, which is always this one."""
        return (0,)

    def future_X(
        self,
        origin: int,
        horizons: Array,
        longest_tested: int,
        members: Members | None = None,
    ) -> pd.DataFrame | None:
        """Return the row of X for each horizon from an origin, or None without X.

        A pipeline may have to forecast beyond the horizon `longest_tested`, where X may
        have ended. Those forecasts are thrown away, so the last row that is needed
        stands in for theirs.
        """
        if self.X is None:
            return None
        times = times_after(self.index[origin : origin + 1], horizons)
        rows = origin + np.minimum(horizons, longest_tested)
        return self.X.iloc[rows].set_axis(times)

    def X_at(self, places: Array, rows: Array) -> pd.DataFrame | None:
        """Return X at some rows, or None without X."""
        return None if self.X is None else self.X.take(rows)

    def labels_at(self, places: Array, times: pd.Index, rows: Array) -> pd.Index:
        """Return the labels of some rows of `times`."""
        return times[rows]

    def tested_forecasts(
        self, values: Array, labels: pd.Index, origin: int, asked: Array, tested: Array
    ) -> Array:
        """Return a model's forecasts at the horizons that the folds test.

        `values` has a row for each horizon that the model was asked for, so its shape
        is (n_asked, n_variables, n_values). The result's is (n_tested, n_variables,
        n_values). A model that gave another number of rows causes a ValueError.
        """
        if len(values) != len(asked):
            raise ValueError(f"it gave {len(values)} rows for {len(asked)} horizons")
        return values[np.searchsorted(asked, tested)]

    def target_times(self, horizons: Array) -> pd.Index:
        """Return the target times of increasing horizons from the last row.

        Horizon 0 is the last row itself, and negative horizons lie before it.
        """
        if horizons[0] >= 1:
            return times_after(self.index[-1:], horizons)
        longer_index = extend_index(self.index, max(horizons[-1], 0))
        return longer_index[len(self.index) - 1 + horizons]

    def times_up_to(self, fh: ForecastingHorizon) -> pd.Index:
        """Return all the times from the next one to the last of an sktime `fh`."""
        return self.target_times(np.arange(1, max(self.horizons_of(fh)[-1], 1) + 1))

    def horizons_of(self, fh: ForecastingHorizon) -> Array:
        """Return an sktime `fh` as whole-number horizons from the last row."""
        labels = fh.to_pandas()
        cutoff = self.index[-1:]
        if fh.is_relative and pd.api.types.is_integer_dtype(labels):
            return labels.to_numpy(dtype=int)
        is_stamped = isinstance(labels, pd.DatetimeIndex)
        if is_stamped and labels.dtype.kind == cutoff.dtype.kind:
            rows = self._rows_of_stamps(labels)
            if rows.min() >= 0:
                return rows - (len(self.index) - 1)
        elif fh.is_relative:  # It holds time spans.
            return self.horizons_of(fh.to_absolute(cutoff))
        return fh.to_relative(cutoff).to_numpy().astype(int)

    def _rows_of_stamps(self, stamps: pd.DatetimeIndex) -> Array:
        """Return each time stamp's row on the continued index, or -1 if it has none.

        Unlike sktime's arithmetic, counting rows is right across weekends and changes
        of the clocks.
        """
        if stamps.tz:
            stamps = stamps.tz_convert(self.index.tz)
        end = max(stamps[-1], self.index[-1])
        continued = pd.date_range(self.index[0], end, freq=self.index.freq)
        return continued.get_indexer(stamps)

    def _aligned_with_y(self, X: pd.DataFrame) -> pd.DataFrame:
        X = sort_by_time(X, "X")
        observed = ~np.isnan(self.values).all(axis=1)
        lacking = observed & ~self.index.isin(X.index)
        if lacking.any():
            cure = "Give its labels the types and the time zone of y's."
            if len(X) and X.index.dtype == self.index.dtype:
                cure = "If it lists only holidays, use X.reindex(days, fill_value=0)."
            raise ValueError(
                f"X has no row for {show(self.index[lacking][0])}. It needs one "
                f"for each observation of y. {cure}"
            )
        return reindexed(X, self.index).set_axis(self.index)


def times_after(cutoff: pd.Index, horizons: Array) -> pd.Index:
    """Return the target times of positive horizons from the one time in `cutoff`."""
    times = extend_index(cutoff, int(horizons[-1]))[1:]
    if len(horizons) == len(times):
        return times  # Picking all of them would lose the frequency.
    return times[horizons - 1]
