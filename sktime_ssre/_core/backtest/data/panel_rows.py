"""Reads the rows of a panel into its series, or adds them to those that it has.

`OneSeries` knows how to check a series. Most series of a panel have the same times as
another, so one check serves them all, and they share one index.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from sktime_ssre._core.backtest.data.pools import Pool
from sktime_ssre._core.backtest.data.series import OneSeries
from sktime_ssre._core.common import Array, spans
from sktime_ssre._core.input.series import series_bounds, split_panel
from sktime_ssre._core.input.time_index import (
    extend_index,
    frequency_in_panel,
    infer_frequency,
)
from sktime_ssre._core.input.updates import check_new_rows


class PanelRows:
    """The y and X of one `fit` or `update`. A series is known by its place in `keys`.

    Parameters
    ----------
    y, X : DataFrame
        The panel, sorted by its index. X may be None.
    earlier : mapping
        The series that have been read before, by their keys.
    """

    def __init__(
        self,
        y: pd.DataFrame,
        X: pd.DataFrame | None,
        earlier: Mapping[Hashable, OneSeries],
    ) -> None:
        self._y, self._X, self.earlier = y, X, earlier
        self.keys, self._bounds = series_bounds(y.index)
        self._values = y.to_numpy(dtype=float)
        self._X_of_rows = None if X is None else X.reset_index(drop=True)
        has_X = np.ones(len(self.keys), dtype=bool)
        if X is not None and not X.index.equals(y.index):
            rows = X.index.get_indexer(y.index) if X.index.is_unique else [-1] * len(y)
            has_X = np.minimum.reduceat(rows, self._bounds[:-1]) >= 0
            self._X_of_rows = X.take(rows).reset_index(drop=True) if len(X) else None
            if earlier and len(X):  # Any rows of X before those of y may be revisions.
                has_X &= np.isin(
                    np.take(rows, self._bounds[:-1]), series_bounds(X.index)[1]
                )

        # Series with the same span of the sorted times, and no gap, have one index.
        codes, starts, stops = y.index.codes[-1], self._bounds[:-1], self._bounds[1:]
        steps = np.append(np.diff(codes) == 1, True)
        steps[stops - 1] = True
        is_plain = has_X & np.logical_and.reduceat(steps & (codes >= 0), starts)
        own_spans = zip(codes[starts].tolist(), (stops - starts).tolist(), strict=True)
        #: Each series' first time and length, or None if it has to be read alone.
        self._spans = [
            span if plain else None
            for span, plain in zip(own_spans, is_plain.tolist(), strict=True)
        ]
        self._examples: dict[Hashable, OneSeries] = {}
        self._longer_indexes: dict[Hashable, pd.Index | None] = {}

    @cached_property
    def calendar(self) -> pd.DateOffset | None:
        """The frequency of the longest series, if the panel has time stamps."""
        indexes = [series.index for series in self.earlier.values()]
        longest = max(
            indexes or [self.times(int(np.diff(self._bounds).argmax()))], key=len
        )
        if not isinstance(longest, pd.DatetimeIndex) or longest.hasnans:
            return None
        return longest.freq or infer_frequency(longest.unique())

    def times(self, place: int) -> pd.Index:
        """Return the times of one series' rows."""
        return self._y.index[self._rows(place)].get_level_values(-1)

    def series(self, place: int, like: OneSeries | None) -> tuple[OneSeries, bool]:
        """Return a series with all its rows, and whether they change old values.

        A new series must have the columns of any that it is to be `like`.
        """
        earlier, span = self.earlier.get(self.keys[place]), self._spans[place]
        example = self._examples.get(span) if earlier is None else None
        if example is not None:
            values, X = self._values_and_X(self._rows(place), example)
            X = None if X is None else X.set_axis(example.index)
            return example.with_rows(values, example.index, X), False
        index = None if earlier is None else self._continued(place, earlier)
        if earlier is not None and index is not None:
            new_rows = self._values_and_X(self._rows(place), earlier)
            return earlier.with_next_rows(index, *new_rows), False

        y = self._y.iloc[self._rows(place)].set_axis(self.times(place))
        X = None
        if self._X is not None:
            X = self._X.iloc[:0].set_axis(y.index[:0])
            X = self._X_by_key.get(self.keys[place], X)
        if earlier is not None:
            return earlier.merged(y, X)
        if like is not None:
            y, X = check_new_rows(y, X, like.y, like.X, is_new_series=True)
        series = OneSeries(y, X, frequency_in_panel(y.index, self.calendar))
        has_same_columns = y.shape[1] == 1 or y.columns.equals(self._y.columns)
        if span is not None and len(series.index) == len(y) and has_same_columns:
            self._examples[span] = series
        return series, False

    def added_to(self, pool: Pool) -> tuple[Pool, list[int]]:
        """Return a pool with the rows that continue its series, and who is left."""
        all_series, in_pool = pool.all_series, pool.places_of(self.keys)
        continues = np.array(
            [
                own >= 0 and self._continued(place, all_series[own]) is not None
                for place, own in enumerate(in_pool.tolist())
            ]
        )
        if not continues.any():
            return pool, list(range(len(self.keys)))
        places = np.flatnonzero(continues)[np.argsort(in_pool[continues])]
        rows, _ = spans(self._bounds[places], self._bounds[places + 1])
        lengths = np.zeros(len(all_series), dtype=int)
        lengths[in_pool[places]] = np.diff(self._bounds)[places]
        longer = pool.with_next_rows(lengths, *self._values_and_X(rows, all_series[0]))
        return longer, np.flatnonzero(~continues).tolist()

    def _continued(self, place: int, series: OneSeries) -> pd.Index | None:
        """Return a series' longer index, if its rows here are its very next ones."""
        span = self._spans[place]
        if span is None:
            return None
        kind = span, id(series.index), id(series.columns), id(series.X_columns)
        if kind not in self._longer_indexes:
            times, longer = self.times(place), extend_index(series.index, span[1])
            is_next = times.dtype == longer.dtype and times.equals(longer[-span[1] :])
            has_y = self._y.columns.equals(series.columns)
            has_X = series.X_columns is None or (
                self._X is not None and set(self._X.columns) == set(series.X_columns)
            )
            self._longer_indexes[kind] = longer if is_next and has_y and has_X else None
        return self._longer_indexes[kind]

    def _rows(self, place: int) -> slice:
        return slice(self._bounds[place], self._bounds[place + 1])

    def _values_and_X(
        self, rows: slice | Array, like: OneSeries
    ) -> tuple[Array, pd.DataFrame | None]:
        if like.X_columns is None or self._X_of_rows is None:
            return self._values[rows], None
        X = self._X_of_rows.iloc[rows]
        is_in_order = X.columns.equals(like.X_columns)
        return self._values[rows], X if is_in_order else X[like.X_columns]

    @cached_property
    def _X_by_key(self) -> dict[Hashable, pd.DataFrame]:
        return split_panel(self._X)
