"""Series that share one selection, laid side by side on a common index."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sktime_ssre._core.backtest.data.series import Members, OneSeries, times_after
from sktime_ssre._core.backtest.data.stamps import IndexForm, index_in_form
from sktime_ssre._core.common import NEVER, Array, SeriesOrFrame
from sktime_ssre._core.input.categories import share_categories
from sktime_ssre._core.input.time_index import full_range


class _PlacedSeries(NamedTuple):
    """A series of a pool, and the row of the common index at which it begins."""

    key: Hashable
    series: OneSeries
    first_row: int


class Pool:
    """Series that share one selection, side by side on a common index.

    Rows and origins count along the common index, so a fold has one cutoff for all its
    series. That is necessary because an sktime forecaster keeps only one cutoff.

    Parameters
    ----------
    series : dict
        Each series by its key. They may begin and end at different times.
    levels : list
        The names of the panel's index levels, with time last.
    min_history : int
        The rows of history that a series needs at an origin to be scored in its fold.

    Attributes
    ----------
    first_rows, last_rows : arrays of shape (n_series,)
        Where each series begins and ends on the common index.
    first_origins : array of shape (n_series,)
        The earliest origin at which each series is scored; `NEVER` if none is known.
    weighs_by_series : bool
        Whether a fold weighs as much as it has series, as in a ragged holdout.
    values : array of shape (n_rows, n_series * n_variables)
        The variables of the first series, then those of the second, and so on. They
        are NaN before a series begins and after it ends.

    Raises
    ------
    ValueError
        If the series do not fit on one regular index.
    """

    def __init__(
        self,
        series: dict[Hashable, OneSeries],
        levels: list[Hashable],
        min_history: int = 1,
    ) -> None:
        self.series = series
        self.levels = levels
        self.min_history = min_history
        self.first_origins = np.zeros(len(series), dtype=int)
        self.weighs_by_series = False

        indexes = [member.index for member in series.values()]
        self.index = _common_index(indexes)
        self.first_rows = self.index.get_indexer([index[0] for index in indexes])
        self.last_rows = self.index.get_indexer([index[-1] for index in indexes])
        rows_spanned = self.last_rows - self.first_rows + 1
        if (rows_spanned != [len(index) for index in indexes]).any():
            raise ValueError("Pooled series must share one frequency. Resample them.")

        self.variables = next(iter(series.values())).variables
        values = np.full((len(self.index), len(series), len(self.variables)), np.nan)
        for place, member in enumerate(series.values()):
            rows = slice(self.first_rows[place], self.last_rows[place] + 1)
            values[rows, place] = member.values
        self.values = values.reshape(len(self.index), -1)

    def head(self, size: int) -> Pool:
        """Return the pool of the first `size` rows, less series with under two."""
        heads = {
            key: series.head(size - first_row)
            for key, series, first_row in self._placed_series()
            if size - first_row >= 2
        }
        return Pool(heads, self.levels)

    def in_form(self, form: IndexForm) -> Pool:
        """Return the pool with its index in one of the forms of `stamps`."""
        if form == "stamps":
            return self
        index = index_in_form(self.index, form)
        converted = {
            key: series.with_index(index[first_row : first_row + len(series.index)])
            for key, series, first_row in self._placed_series()
        }
        return self.with_series(converted)

    def with_series(self, series: dict[Hashable, OneSeries]) -> Pool:
        """Return a pool under the same rules, of these series and perhaps new ones."""
        pool = Pool(series, self.levels, self.min_history)
        pool.weighs_by_series = self.weighs_by_series
        pool.first_origins[:] = NEVER
        pool.first_origins[pool.places_of(self)] = self.first_origins
        return pool

    def places_of(self, earlier: Pool) -> Array:
        """Return the place in this pool of each series of an earlier one."""
        places = {key: place for place, key in enumerate(self.series)}
        return np.array([places[key] for key in earlier.series])

    def is_member(self, origins: Array, longest_horizon: int) -> Array:
        """Mark the series that are scored in each fold, as (n_origins, n_series).

        A series is if it has enough history at the origin, and lasts to the fold's
        last target time.
        """
        origins = origins[:, None]
        has_history = origins + 1 - self.first_rows >= self.min_history
        lasts = origins + longest_horizon <= self.last_rows
        return has_history & lasts & (origins >= self.first_origins)

    def members(self, origin: int, longest_horizon: int) -> Members:
        """Return the places of the series that are scored in one fold."""
        is_member = self.is_member(np.array([origin]), longest_horizon)[0]
        return tuple(np.flatnonzero(is_member).tolist())

    def rows(
        self, start: int, origin: int, members: Members
    ) -> tuple[SeriesOrFrame, pd.DataFrame | None]:
        """Return the members' y and X from `start` to `origin`, as sktime panels."""
        places, rows = self._panel_coordinates
        wanted_rows = np.arange(start, origin + 1)
        wanted = np.isin(places, members) & np.isin(rows, wanted_rows)
        y = _select_rows(self._panel_y, wanted)
        X = None if self._panel_X is None else _select_rows(self._panel_X, wanted)
        return y, X

    def future_X(
        self, origin: int, horizons: Array, longest_tested: int, members: Members
    ) -> pd.DataFrame | None:
        """Return `OneSeries.future_X` of all the members, as an sktime panel.

        A global model needs X even for a series that ends too soon to be scored. Its
        last row stands in, and those forecasts are thrown away.
        """
        if self._panel_X is None:
            return None
        times = times_after(self.index[origin : origin + 1], horizons)
        places = np.repeat(members, len(horizons))
        steps = np.tile(np.arange(len(horizons)), len(members))
        rows = origin + np.minimum(horizons, longest_tested)[steps]
        X = self.X_at(places, np.minimum(rows, self.last_rows[places]))
        assert X is not None
        labels = self.labels_at(places, times, steps)
        return X.set_axis(labels.remove_unused_levels())

    def X_at(self, places: Array, rows: Array) -> pd.DataFrame | None:
        """Return X at some rows, each of the series at its place; None without X."""
        if self._panel_X is None:
            return None
        lengths = self.last_rows - self.first_rows + 1
        offsets = lengths.cumsum() - lengths - self.first_rows
        return self._panel_X.take(offsets[places] + rows)

    def labels_at(self, places: Array, times: pd.Index, rows: Array) -> pd.MultiIndex:
        """Return labels for some rows of `times`, each of the series at its place."""
        keys = self._keys
        if isinstance(keys, pd.MultiIndex):
            levels, codes = list(keys.levels), [each[places] for each in keys.codes]
        else:
            levels, codes = [keys], [places]
        return pd.MultiIndex(
            [*levels, times], [*codes, rows], names=self.levels, verify_integrity=False
        )

    def tested_forecasts(
        self, values: Array, labels: pd.Index, origin: int, asked: Array, tested: Array
    ) -> Array:
        """Return a model's forecasts of a panel at the horizons that the folds test.

        Parameters
        ----------
        values : array of shape (n_labels, n_variables, n_values)
            The forecasts. Distributions that are not normal are held as objects.
        labels : MultiIndex
            The series' key and the target time of each row of `values`.
        origin : int
            The row from which they were made.
        asked, tested : arrays of shape (n_asked,) and (n_tested,)
            The horizons that the model was asked for, and those that the folds test.

        Returns
        -------
        array of shape (n_tested, n_series * n_variables, n_values)
            A series that was not forecast has NaN, or None among objects.
        """
        shape = (len(tested), len(self.series), *values.shape[1:])
        arranged = np.full(shape, None if values.dtype == object else np.nan)
        target_times = self.index[origin + tested]
        horizon_places = target_times.get_indexer(labels.get_level_values(-1))
        series_places = self._keys.get_indexer(labels.droplevel(-1))
        # A reconciler may add totals, which are not among the pool's series.
        wanted = (horizon_places >= 0) & (series_places >= 0)
        arranged[horizon_places[wanted], series_places[wanted]] = values[wanted]
        return arranged.reshape(len(tested), -1, values.shape[-1])

    def first_gap(self, size: int) -> Hashable | None:
        """Return the time of the first missing value in the first `size` rows."""
        # Time labels can be ordered, which the type Hashable does not say.
        gaps: list[Any] = [
            series.first_gap(size - first_row)
            for _, series, first_row in self._placed_series()
        ]
        return min((gap for gap in gaps if gap is not None), default=None)

    def __getstate__(self) -> dict[str, object]:
        """Leave out the cached copies of the data, which a worker can make again."""
        cached = ("_panel_y", "_panel_X", "_panel_coordinates", "_keys")
        return {name: value for name, value in vars(self).items() if name not in cached}

    def _placed_series(self) -> Iterator[_PlacedSeries]:
        for place, (key, series) in enumerate(self.series.items()):
            yield _PlacedSeries(key, series, self.first_rows[place])

    @cached_property
    def all_series(self) -> list[OneSeries]:
        """The series, by their places."""
        return list(self.series.values())

    @cached_property
    def _keys(self) -> pd.Index:
        return pd.Index(list(self.series))

    @cached_property
    def _panel_y(self) -> SeriesOrFrame:
        """The y of all the series, one below the other."""
        y_by_key = {key: series.y for key, series in self.series.items()}
        return pd.concat(y_by_key, names=self.levels)

    @cached_property
    def _panel_X(self) -> pd.DataFrame | None:
        """The X of all the series, one below the other."""
        X_by_key = {
            key: series.X for key, series in self.series.items() if series.X is not None
        }
        return pd.concat(X_by_key, names=self.levels) if X_by_key else None

    @cached_property
    def _panel_coordinates(self) -> tuple[Array, Array]:
        """For each row of `_panel_y`, its series' place and its row in the pool."""
        rows_by_series = [
            np.arange(first_row, last_row + 1)
            for first_row, last_row in zip(self.first_rows, self.last_rows, strict=True)
        ]
        lengths = self.last_rows - self.first_rows + 1
        places = np.repeat(np.arange(len(self.series)), lengths)
        return places, np.concatenate(rows_by_series)


#: What a runner or a winner works on.
Dataset = OneSeries | Pool


class Calendars:
    """Series that share one selection in random order, whatever their calendars.

    In random order each series has its own folds, so the series need no common index.
    `pools` holds one pool if they do have one. Otherwise it holds a pool for each
    frequency and last time, in the order of those times.
    """

    def __init__(
        self, series: dict[Hashable, OneSeries], levels: list[Hashable]
    ) -> None:
        self.series = series
        self.levels = levels
        try:
            self.pools = [Pool(series, levels)]
        except ValueError:
            self.pools = [Pool(subset, levels) for subset in _split_by_calendar(series)]
        self.pools.sort(key=lambda pool: pool.index[-1])

    @property
    def index(self) -> pd.Index:
        """The index of the pool that ends last."""
        return self.pools[-1].index


def with_shared_categories(
    series: dict[Hashable, OneSeries],
) -> dict[Hashable, OneSeries]:
    """Return the series with the same categories in each categorical column of X.

    An update may bring a new category to only some of the series, and pandas would
    then drop the column's type when it joins them into a panel.
    """
    all_X = [member.X for member in series.values() if member.X is not None]
    if not all_X or all_X[0].select_dtypes("category").columns.empty:
        return series
    copies = {key: copy(member) for key, member in series.items()}
    for member, X in zip(copies.values(), share_categories(all_X), strict=True):
        member.X = X
    return copies


def _common_index(indexes: list[pd.Index]) -> pd.Index:
    """Return the regular index that spans all of the indexes."""
    longest = max(indexes, key=len)
    times = longest.append(indexes).unique().sort_values()
    freq = longest.freq if isinstance(longest, pd.DatetimeIndex) else None
    return full_range(times, "the panel's series", freq)


def _select_rows(panel: SeriesOrFrame, wanted: Array) -> SeriesOrFrame:
    """Return the marked rows of a panel, with no trace of the others in its index."""
    selected = panel[wanted]
    return selected.set_axis(selected.index.remove_unused_levels())


def _split_by_calendar(
    series: dict[Hashable, OneSeries],
) -> list[dict[Hashable, OneSeries]]:
    """Return the sets of series that have the same frequency and last time."""
    by_calendar: dict[Hashable, dict[Hashable, OneSeries]] = {}
    for key, member in series.items():
        calendar = (getattr(member.index, "freq", None), member.index[-1])
        by_calendar.setdefault(calendar, {})[key] = member
    return list(by_calendar.values())
