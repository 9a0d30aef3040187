"""Gives X the index of y, whichever of its levels X has, and keeps what will be needed.

A holiday table has only the time, and the attributes of stores have only the store. A
column that has never changed within a series is an attribute, and is passed only once.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from sktime_ssre._core.common import SeriesOrFrame
from sktime_ssre._core.input.categories import joined_rows
from sktime_ssre._core.input.conversion import floats_where_numeric
from sktime_ssre._core.input.date_text import parse_time_level
from sktime_ssre._core.input.series import (
    matched_levels,
    panel_index,
    series_bounds,
    sorted_by_time,
)
from sktime_ssre._core.input.time_index import full_range, is_date_index


class WantedRows(NamedTuple):
    """The series and the times for which X is needed. Listing them is put off."""

    #: The names of y's index levels, of which a lone series has one.
    levels: list[Hashable]
    #: Some time of y, which shows how to read dates that are written as text.
    example: pd.Index
    keys: Callable[[], list[Hashable]]
    times: Callable[[], pd.Index]

    @classmethod
    def of(cls, y: SeriesOrFrame, end: pd.Index | None = None) -> WantedRows:
        """Return those of a sorted y, which may follow earlier data up to an `end`."""
        return cls(
            list(y.index.names),
            y.index[-1:].get_level_values(-1) if end is None else end,
            lambda: series_bounds(y.index)[0],
            lambda: _with_skipped_times(y.index.unique(-1).sort_values(), end),
        )

    def labels(self) -> pd.Index:
        """Return a label for each series at each time."""
        if len(self.levels) == 1:
            return self.times()
        return panel_index(dict.fromkeys(self.keys(), self.times()), self.levels)


def _with_skipped_times(times: pd.Index, end: pd.Index | None) -> pd.Index:
    """Add the times that no series has, such as a day on which all stores were shut."""
    with suppress(ValueError, TypeError):  # Each series' times are checked later.
        if end is not None and end.dtype == times.dtype and end[0] < times[0]:
            freq = end.freq if isinstance(end, pd.DatetimeIndex) else None
            return full_range(end.append(times), "y", freq)[1:].rename(times.name)
        return full_range(times, "y").rename(times.name)
    return times


def with_levels_of_y(X: SeriesOrFrame, wanted: WantedRows) -> pd.DataFrame:
    """Return a sorted copy of X, repeated over the levels of y that it lacks."""
    X = floats_where_numeric(X)
    if not X.columns.is_unique:
        repeated = X.columns[X.columns.duplicated()][0]
        raise ValueError(f"X has two columns called {repeated!r}. Rename one.")
    places, n_levels = _places_among(X, wanted.levels), len(wanted.levels)
    if places != sorted(places):
        X = X.reorder_levels(np.argsort(places).tolist())
    if n_levels - 1 in places:
        X = sorted_by_time(X, "X", wanted.example)
    if len(places) == n_levels:
        return X
    if not X.index.is_unique:
        repeated = X.index[X.index.duplicated()][0]
        raise ValueError(f"X has two rows for {repeated!r}. Keep one.")
    labels = wanted.labels()
    lacking_levels = [place for place in range(n_levels) if place not in places]
    rows = X.index.get_indexer(labels.droplevel(lacking_levels))
    if len(X) and (rows < 0).all():
        needed = labels.droplevel(lacking_levels)[:1].tolist()[0]
        raise ValueError(
            f"X has none of the rows that are needed, such as {needed!r}. Its first is "
            f"{X.index[:1].tolist()[0]!r}. Its labels need y's types and time zone."
        )
    return X.take(rows[rows >= 0]).set_axis(labels[rows >= 0])


def _places_among(X: pd.DataFrame, levels: list[Hashable]) -> list[int]:
    """Return which of y's index levels each level of X is."""
    names = list(X.index.names)
    if places := matched_levels(names, levels):
        return places
    if len(names) == 1 and is_date_index(parse_time_level(X.index, "X")):
        return [len(levels) - 1]
    cure = "Rename them with X.rename_axis"
    if shared := [name for name in levels if name in (*names, *X) and name is not None]:
        start = "X" if names == [None] else "X.reset_index()"
        cure = f"Use {start}.set_index({shared})"
    raise ValueError(
        f"The index levels of X, {names}, are not among those of y, {levels}, and they "
        f"are matched by name. {cure}, or join X to y yourself, as in "
        "y[[]].join(X, on=[the levels of y that X has])."
    )


class KeptX(NamedTuple):
    """What a selector keeps of X, besides the rows of its series."""

    #: The columns that have never changed within a series, with a row for each key.
    attributes: pd.DataFrame | None = None
    #: Whether X has no other columns.
    has_only_attributes: bool = False
    #: The rows after a series' last outcome, which it needs if it goes on.
    waiting_rows: pd.DataFrame | None = None

    def with_attributes(
        self, X: pd.DataFrame | None, wanted: WantedRows
    ) -> pd.DataFrame | None:
        """Return an X that has the levels of y, with any attributes that it lacks."""
        if X is None and self.has_only_attributes:
            X = pd.DataFrame(index=wanted.labels())
        if X is None or self.attributes is None:
            return X
        lacking = self.attributes.drop(columns=X.columns, errors="ignore")
        if lacking.shape[1] == 0:
            return X
        rows = np.zeros(len(X), dtype=int)
        if len(wanted.levels) > 1:
            keys = pd.Index(wanted.keys())
            if len(new_keys := keys[~keys.isin(lacking.index)]):
                key = new_keys.tolist()[0]
                raise ValueError(f"Series {key!r} is new, so X needs its {[*lacking]}.")
            rows = lacking.index.get_indexer(X.index.droplevel(-1))
        X, rows = X[rows >= 0], rows[rows >= 0]
        return pd.concat([X, lacking.take(rows).set_axis(X.index)], axis=1)

    def with_waiting_rows(self, X: pd.DataFrame | None) -> pd.DataFrame | None:
        """Return an update's X with the rows that its series have left waiting."""
        waiting = self.waiting_rows
        if X is None or waiting is None or set(X.columns) != set(waiting.columns):
            return X
        waiting = waiting[~waiting.index.isin(X.index)]
        labels = waiting.index.append(X.index)
        return joined_rows([waiting, X]).set_axis(labels).sort_index()

    def after(
        self, X: pd.DataFrame, given: pd.Index, taken: pd.Index, is_fit: bool
    ) -> KeptX:
        """Return what is to be kept of an X, given y's rows and those taken of them."""
        attributes, waiting = self.attributes, None
        if is_fit or (attributes is not None and set(attributes) <= set(X)):
            attributes = _attributes_in(X, attributes)
        labels = given.difference(taken) if len(taken) < len(given) else given[:0]
        if self.waiting_rows is not None:
            earlier = self.waiting_rows.index
            goes_on = earlier.droplevel(-1).isin(taken.droplevel(-1))
            labels = labels.append(earlier[~goes_on])
        if len(labels):
            waiting = X[X.index.isin(labels)]
        has_no_others = attributes is not None and set(X) <= set(attributes)
        return KeptX(attributes, has_no_others, waiting)


def _attributes_in(X: pd.DataFrame, earlier: pd.DataFrame | None) -> pd.DataFrame:
    """Return each series' values of the columns that have still never changed."""
    own_keys, bounds = [0], np.array([0, len(X)])
    if X.index.nlevels > 1:
        own_keys, bounds = series_bounds(X.index)
    keys, lengths = pd.Index(own_keys), np.diff(bounds)
    if earlier is not None:
        X = joined_rows([earlier, X[earlier.columns]])
        keys = earlier.index.append(keys)
        lengths = np.append(np.ones(len(earlier), dtype=int), lengths)
    numbers, distinct_keys = keys.factorize()
    first_rows = (lengths.cumsum() - lengths)[~keys.duplicated()]

    def never_changes(column: pd.Series) -> bool:
        codes, _ = pd.factorize(column.map(repr) if column.dtype == object else column)
        return np.array_equal(codes, np.repeat(codes[first_rows][numbers], lengths))

    names = [name for name, column in X.items() if never_changes(column)]
    return X.take(first_rows)[names].set_axis(distinct_keys)
