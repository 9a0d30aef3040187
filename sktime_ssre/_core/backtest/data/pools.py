"""Series that share one selection, laid side by side on a common index."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from copy import copy
from functools import cached_property, partial

import numpy as np
import pandas as pd

from sktime_ssre._core.backtest.data.series import Members, OneSeries, times_after
from sktime_ssre._core.backtest.data.stamps import IndexForm, index_in_form
from sktime_ssre._core.common import NEVER, Array, SeriesOrFrame, spans
from sktime_ssre._core.growing_array import GrowingArray
from sktime_ssre._core.input.categories import joined_rows
from sktime_ssre._core.input.time_index import extend_index, full_range


class _StackedX:
    """The X of all the series of a pool, one below the other.

    An update adds a part, and the parts are joined only when the past is read.
    """

    def __init__(self, parts: list[tuple[pd.DataFrame, Array]]) -> None:
        #: Some rows of X, series by series, and how many of them each series has.
        self.parts = parts

    def take(self, places: Array, own_rows: Array) -> pd.DataFrame:
        """Return some rows, each counted within the series at its place."""
        return self._whole.take(self._offsets[places] + own_rows)

    def of_series(self, place: int) -> pd.DataFrame:
        """Return all the rows of one series."""
        return self._whole.iloc[self._offsets[place] : self._offsets[place + 1]]

    @cached_property
    def _offsets(self) -> Array:
        return np.append(0, np.cumsum(sum(lengths for _, lengths in self.parts)))

    @property
    def _whole(self) -> pd.DataFrame:
        if len(self.parts) > 1:
            places = [np.repeat(np.arange(len(n)), n) for _, n in self.parts]
            by_series = np.argsort(np.concatenate(places), kind="stable")
            whole = joined_rows([X for X, _ in self.parts]).take(by_series)
            self.parts = [(whole.reset_index(drop=True), np.diff(self._offsets))]
        return self.parts[0][0]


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
    keys : list
        The key of each series, by its place.
    first_rows, last_rows : arrays of shape (n_series,)
        Where each series begins and ends on the common index.
    first_origins : array of shape (n_series,)
        The earliest origin at which each series is scored; `NEVER` if none is known.
    has_gap : array of shape (n_series,)
        Whether a series has a value that is missing or infinite.
    weighs_by_series : bool
        Whether a fold weighs as much as it has series, as in a ragged holdout.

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
        self.keys = list(series)
        self.levels = levels
        self.min_history = min_history
        self.first_origins = np.zeros(len(series), dtype=int)
        self.weighs_by_series = False

        members = list(series.values())
        self.index, self.first_rows, self.last_rows = _on_common_index(members)
        self.has_gap = np.array([member.has_gap for member in members])
        self.variables, self.X_columns = members[0].variables, members[0].X_columns
        values = np.full((len(members), len(self.variables), len(self.index)), np.nan)
        for own, first_row, member in zip(
            values, self.first_rows.tolist(), members, strict=True
        ):
            own[:, first_row : first_row + len(member.values)] = member.values.T
        self._values = GrowingArray(values.reshape(-1, len(self.index)).T)

        #: A series without rows, which lends its columns to the others.
        self._blank = members[0].with_rows(np.empty(0), self.index[:0], None)
        self._blank.X_columns = self.X_columns
        self._X = None
        if self.X_columns is not None:
            X = joined_rows([member.X for member in members])
            self._X = _StackedX([(X, self.last_rows + 1 - self.first_rows)])

    @property
    def values(self) -> Array:
        """The (n_rows, n_series * n_variables) of y, NaN outside each series' span.

        The variables of the first series come first, then those of the second.
        """
        return self._values.view()

    @property
    def values_by_series(self) -> Array:
        """The `values` as (n_rows, n_series, n_variables)."""
        return self.values.reshape(len(self.index), len(self.keys), -1)

    @cached_property
    def series(self) -> dict[Hashable, OneSeries]:
        """Each series by its key. They share the pool's values."""
        return dict(zip(self.keys, self.all_series, strict=True))

    @cached_property
    def all_series(self) -> list[OneSeries]:
        """The series, by their places."""
        values, all_series = self.values_by_series, []
        stops = self.last_rows + 1
        own_spans = list(zip(self.first_rows.tolist(), stops.tolist(), strict=True))
        indexes = {span: self.index[slice(*span)] for span in set(own_spans)}
        for place, span in enumerate(own_spans):
            X = None if self._X is None else partial(self._X.of_series, place)
            own_values = values[slice(*span), place]
            all_series.append(self._blank.with_rows(own_values, indexes[span], X))
        return all_series

    def head(self, size: int) -> Pool:
        """Return the pool of the first `size` rows, less series with under two."""
        lengths = dict(zip(self.keys, size - self.first_rows, strict=True))
        heads = {key: self.series[key].head(n) for key, n in lengths.items() if n >= 2}
        return Pool(heads, self.levels)

    def in_form(self, form: IndexForm) -> Pool:
        """Return the pool with its index in one of the forms of `stamps`."""
        if form == "stamps":
            return self
        converted = copy(self)
        converted.index = index_in_form(self.index, form)
        return converted

    def with_next_rows(
        self, lengths: Array, values: Array, X: pd.DataFrame | None
    ) -> Pool:
        """Return the pool with the next `lengths` rows of each series.

        `values` is (n_new_rows, n_variables). Its rows, and those of X, go by series.
        """
        pool = copy(self)
        pool.last_rows = self.last_rows + lengths
        pool.first_origins = self.first_origins.copy()
        rows, places = spans(self.last_rows + 1, pool.last_rows + 1)
        pool.has_gap = self.has_gap.copy()
        pool.has_gap[places[~np.isfinite(values).all(axis=1)]] = True
        n_old = len(self.index)
        pool.index = extend_index(self.index, pool.last_rows.max() + 1 - n_old)

        # The old rows are copied only if a series that lags behind fills some in.
        start = n_old if rows.min() >= n_old else 0
        block = np.full(
            (len(pool.index) - start, *self.values_by_series.shape[1:]), np.nan
        )
        block[: n_old - start] = self.values_by_series[start:]
        block[rows - start, places] = values
        block = block.reshape(len(block), -1)
        pool._values = self._values.appended(block) if start else GrowingArray(block)
        if self._X is not None:
            pool._X = _StackedX([*self._X.parts, (X, lengths)])
        return pool

    def with_series(self, series: dict[Hashable, OneSeries]) -> Pool:
        """Return a pool under the same rules, of these series and perhaps new ones."""
        pool = Pool(series, self.levels, self.min_history)
        pool.weighs_by_series = self.weighs_by_series
        pool.first_origins[:] = NEVER
        pool.first_origins[pool.places_of(self.keys)] = self.first_origins
        return pool

    def places_of(self, keys: Iterable[Hashable]) -> Array:
        """Return the place of the series with each key, or -1 if there is none."""
        places = {key: place for place, key in enumerate(self.keys)}
        return np.array([places.get(key, -1) for key in keys])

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
        chosen = np.array(members)
        starts = np.maximum(self.first_rows[chosen], start)
        stops = np.maximum(np.minimum(self.last_rows[chosen], origin) + 1, starts)
        rows, numbers = spans(starts, stops)
        places = chosen[numbers]
        labels = self.labels_at(places, self.index, rows).remove_unused_levels()
        y = self.labelled(self.values_by_series[rows, places], labels)
        X = self.X_at(places, rows)
        return y, None if X is None else X.set_axis(labels)

    def future_X(
        self, origin: int, horizons: Array, longest_tested: int, members: Members
    ) -> pd.DataFrame | None:
        """Return `OneSeries.future_X` of all the members, as an sktime panel.

        A global model needs X even for a series that ends too soon to be scored. Its
        last row stands in, and those forecasts are thrown away.
        """
        if self._X is None:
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
        if self._X is None:
            return None
        return self._X.take(places, rows - self.first_rows[places])

    def labels_at(self, places: Array, times: pd.Index, rows: Array) -> pd.MultiIndex:
        """Return labels for some rows of `times`, each of the series at its place."""
        keys = self._key_index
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
        shape = (len(tested), len(self.keys), *values.shape[1:])
        arranged = np.full(shape, None if values.dtype == object else np.nan)
        target_times = self.index[origin + tested]
        horizon_places = target_times.get_indexer(labels.get_level_values(-1))
        series_places = self._key_index.get_indexer(labels.droplevel(-1))
        # A reconciler may add totals, which are not among the pool's series.
        wanted = (horizon_places >= 0) & (series_places >= 0)
        arranged[horizon_places[wanted], series_places[wanted]] = values[wanted]
        return arranged.reshape(len(tested), -1, values.shape[-1])

    def labelled(self, values: Array, index: pd.Index) -> SeriesOrFrame:
        """Return (n_rows, n_variables) values with the columns of y."""
        return self._blank.labelled(values, index)

    def __getstate__(self) -> dict[str, object]:
        """Leave out the series, which a copy or a worker makes again from the rest."""
        cached = ("series", "all_series")
        return {name: value for name, value in vars(self).items() if name not in cached}

    @cached_property
    def _key_index(self) -> pd.Index:
        return pd.Index(self.keys)


#: What a runner or a winner works on.
Dataset = OneSeries | Pool


class Calendars:
    """Series that share one selection in random order, whatever their calendars.

    In random order each series has its own folds, so the series need no common index.
    `pools` holds one pool if they do have one. Otherwise it holds a pool for each
    frequency and last time, in the order of those times.
    """

    weighs_by_series = False

    def __init__(self, pools: list[Pool], keys: list[Hashable]) -> None:
        self.pools = sorted(pools, key=lambda pool: pool.index[-1])
        self.keys = keys

    @classmethod
    def of(cls, series: dict[Hashable, OneSeries], levels: list[Hashable]) -> Calendars:
        """Return the calendars of some series, given the names of the index levels."""
        try:
            pools = [Pool(series, levels)]
        except ValueError:
            pools = [Pool(subset, levels) for subset in _split_by_calendar(series)]
        return cls(pools, list(series))

    @property
    def series(self) -> dict[Hashable, OneSeries]:
        """Each series by its key."""
        by_key = {key: each for pool in self.pools for key, each in pool.series.items()}
        return {key: by_key[key] for key in self.keys}

    @property
    def index(self) -> pd.Index:
        """The index of the pool that ends last."""
        return self.pools[-1].index


def _on_common_index(series: list[OneSeries]) -> tuple[pd.Index, Array, Array]:
    """Return the index that spans some series, and their first and last rows."""
    # Series that were read together share their indexes, so there are few to look at.
    numbers, _ = pd.factorize(np.array([id(each.index) for each in series]))
    indexes = list({id(each.index): each.index for each in series}.values())
    longest = max(indexes, key=len)
    times = longest.append(indexes).unique().sort_values()
    freq = longest.freq if isinstance(longest, pd.DatetimeIndex) else None
    common = full_range(times, "the panel's series", freq)
    first_rows = common.get_indexer([index[0] for index in indexes])
    last_rows = common.get_indexer([index[-1] for index in indexes])
    if (last_rows - first_rows + 1 != [len(index) for index in indexes]).any():
        raise ValueError("Pooled series must share one frequency. Resample them.")
    return common, first_rows[numbers], last_rows[numbers]


def _split_by_calendar(
    series: dict[Hashable, OneSeries],
) -> list[dict[Hashable, OneSeries]]:
    """Return the sets of series that have the same frequency and last time."""
    by_calendar: dict[Hashable, dict[Hashable, OneSeries]] = {}
    for key, member in series.items():
        calendar = (getattr(member.index, "freq", None), member.index[-1])
        by_calendar.setdefault(calendar, {})[key] = member
    return list(by_calendar.values())
