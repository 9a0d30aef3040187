"""The rows that some cells of a backtest forecast, in either order.

A metric is computed on them, and `backtest_` lists them.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sktime_ssre._core.backtest.folds import Folds
from sktime_ssre._core.backtest.pools import Dataset, Pool
from sktime_ssre._core.backtest.series import OneSeries
from sktime_ssre._core.common import Array
from sktime_ssre._core.input.series import joined_key
from sktime_ssre._core.scores.calls import Labels
from sktime_ssre._core.scores.metric_value import Past, Rows
from sktime_ssre._core.selection.setup import TABLE_COLUMNS


@dataclass(eq=False)
class CellRows:
    """Some cells, each series' in time order. Their rows go by cell, then by horizon.

    Arrays are (n_cells,), and count in each series' own rows.
    """

    #: All the series by key, and the names of a pool's index levels.
    series: Mapping[Hashable, OneSeries]
    levels: list[Hashable] | None
    horizons: Array
    series_places: Array
    #: What each cell's fold is numbered, for a metric that goes by fold.
    folds: Array
    origins: Array
    #: The first and the last row of the window that a metric gets as `y_train`.
    starts: Array
    ends: Array

    @classmethod
    def of_folds(cls, data: Dataset, folds: Folds, chosen: Array) -> CellRows:
        """Return the cells that are scored in some folds, which are numbered from 0."""
        origins = folds.origins[chosen]
        series: Mapping[Hashable, OneSeries]
        if isinstance(data, Pool):
            series, levels, first_rows = data.series, data.levels, data.first_rows
            is_member = data.is_member(origins, folds.horizons[-1])
        else:
            series, levels, first_rows = {None: data}, None, np.zeros(1, dtype=int)
            is_member = np.ones((len(chosen), 1), dtype=bool)
        numbers, places = np.nonzero(is_member)
        own_origins = origins[numbers] - first_rows[places]
        starts = np.maximum(folds.starts[chosen][numbers] - first_rows[places], 0)
        return cls(
            series,
            levels,
            folds.horizons,
            places,
            numbers,
            own_origins,
            starts,
            own_origins,
        )

    def of_parts(self, forecasts: Array) -> Array:
        """Turn (n_folds, n_parts, n_values) forecasts into those of the rows.

        The result is (n_rows, n_variables, n_values).
        """
        n_variables = self._values.shape[1]
        shape = len(forecasts), len(self.horizons), len(self.series), n_variables, -1
        by_cell = forecasts.reshape(shape)[self.folds, :, self.series_places]
        return by_cell.reshape(-1, *by_cell.shape[2:])

    def rows(self, fold_weights: Array) -> Rows:
        """Return the rows as a metric takes them, with the weight of each fold."""
        is_known = ~np.isnan(self._values).any(axis=1)
        n_known_before = np.append(0, is_known.cumsum())
        offsets = self._offsets[self.series_places]
        known_rows = np.flatnonzero(is_known)

        launches = None
        if self.levels is not None:
            own_launches = np.array([series.launch for series in self._all_series])
            launches = n_known_before[offsets + own_launches[self.series_places]]

        def labels(rows: Array, training: Array, as_panel: bool) -> Labels:
            return self._labels(self._targets[rows], known_rows[training], as_panel)

        return Rows(
            y=self._values[self._targets],
            weights=self._by_row(fold_weights[self.folds]),
            series=self._by_row(self.series_places),
            folds=self._by_row(self.folds),
            past=Past(
                self._values[is_known],
                self._by_row(n_known_before[offsets + self.starts]),
                self._by_row(n_known_before[offsets + self.ends + 1]),
            ),
            labels=labels,
            launches=None if launches is None else self._by_row(launches),
        )

    def table(self, forecasts: Mapping[str, Array], key: Hashable) -> pd.DataFrame:
        """Return the rows that anyone has forecast, in statsforecast's layout.

        `forecasts` has (n_rows, n_variables) values for each column. `key` is that of a
        lone series in its panel. Each variable of a series becomes a series of its own.
        """
        variables = self._all_series[0].variables
        keys = list(self.series) if self.levels else [key]
        unique_ids = pd.Index(
            [
                _unique_id(key, variable, variables)
                for key in keys
                for variable in variables
            ]
        )
        has_forecast = ~np.isnan(list(forecasts.values())).all(axis=0)
        rows, columns = np.nonzero(has_forecast)
        numbers = self._by_row(self.series_places)[rows] * len(variables) + columns
        by_series = np.argsort(numbers, kind="stable")
        rows, columns = rows[by_series], columns[by_series]

        targets = self._targets[rows]
        origins = self._by_row(self._offsets[self.series_places] + self.origins)[rows]
        labels = (
            unique_ids[numbers[by_series]],
            self._times[targets],
            self._times[origins],
            self._values[targets, columns],
        )
        table = dict(zip(TABLE_COLUMNS, labels, strict=True))
        return pd.DataFrame(
            table | {name: values[rows, columns] for name, values in forecasts.items()}
        )

    def _by_row(self, by_cell: Array) -> Array:
        return np.repeat(by_cell, len(self.horizons))

    # The rest count rows along all the series, laid end to end.

    @cached_property
    def _all_series(self) -> list[OneSeries]:
        return list(self.series.values())

    @cached_property
    def _values(self) -> Array:
        return np.concatenate([series.values for series in self._all_series])

    @cached_property
    def _times(self) -> pd.Index:
        first, *others = (series.index for series in self._all_series)
        return first.append(others)

    @cached_property
    def _offsets(self) -> Array:
        """The row at which each series begins."""
        return np.cumsum([0, *(len(series.values) for series in self._all_series[:-1])])

    @cached_property
    def _targets(self) -> Array:
        origins = self._offsets[self.series_places] + self.origins
        return (origins[:, None] + self.horizons).ravel()

    def _labels(self, targets: Array, training: Array, as_panel: bool) -> Labels:
        """Return the labels that sktime's `evaluate` would give the rows of a fold."""

        def index_of(rows: Array) -> pd.Index:
            places = np.searchsorted(self._offsets, rows, side="right") - 1
            if not (as_panel and self.levels):
                return self._all_series[places[0]].index[rows - self._offsets[places]]
            keys = pd.Index(list(self.series))[places]
            levels = [keys.get_level_values(level) for level in range(keys.nlevels)]
            levels.append(self._times[rows])
            return pd.MultiIndex.from_arrays(levels, names=self.levels)

        # sktime calls the column of an unnamed Series 0.
        names = [0 if name is None else name for name in self._all_series[0].variables]
        is_first_of_series = (
            np.diff(np.searchsorted(self._offsets, training, "right")) > 0
        )
        has_gaps = bool(((np.diff(training) > 1) & ~is_first_of_series).any())
        return Labels(index_of(targets), index_of(training), names, has_gaps)


def _unique_id(
    key: Hashable, variable: Hashable, variables: list[Hashable]
) -> Hashable:
    """Return a series' label: its key and, if that does not suffice, its variable."""
    parts = [] if key is None else list(key) if isinstance(key, tuple) else [key]
    if len(variables) > 1 or not parts:
        parts.append("y" if variable is None else variable)
    return parts[0] if len(parts) == 1 else joined_key(parts)
