"""The rows that a backtest forecasts, with their outcomes and weights, in any order.

A *cell* is one series in one fold, and has a row for each horizon. A metric is computed
on these rows, and `backtest_` lists them.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sktime_ssre._core.backtest.data.folds import Folds
from sktime_ssre._core.backtest.data.pools import Dataset, Pool
from sktime_ssre._core.backtest.data.series import OneSeries
from sktime_ssre._core.common import Array, show
from sktime_ssre._core.input.conversion import as_floats
from sktime_ssre._core.input.series import joined_key
from sktime_ssre._core.input.weights import check_weights, weights_by_label
from sktime_ssre._core.scores.calls import Labels
from sktime_ssre._core.scores.metric_value import Past, Rows
from sktime_ssre._core.scores.report import Report
from sktime_ssre._core.selection.parameters import TABLE_COLUMNS, CheckedParameters


def scored_series(data: Dataset, folds: Folds) -> Array:
    """Mark the (n_folds, n_series) that are cells."""
    return data.is_member(folds.origins, folds.horizons[-1])


def by_part(values: Array, data: Dataset, folds: Folds) -> Array:
    """Spread values by (n_folds, n_horizons, n_series) over (n_folds, n_parts)."""
    shape = len(folds), len(folds.horizons), len(data.last_rows), len(data.variables)
    return np.broadcast_to(values[..., None], shape).reshape(len(folds), -1)


def given_weights(
    setup: CheckedParameters, data: Dataset, folds: Folds, key: Hashable
) -> Array:
    """Return the user's weights, (n_folds, n_horizons, n_series), with no check.

    They are NaN where a Series has none for an outcome. `key` is that of a lone series
    in its panel.
    """
    weights, targets = setup.options.weights, folds.origins[:, None] + folds.horizons
    shape = *targets.shape, len(data.last_rows)
    if weights is None:
        return np.broadcast_to(1.0, shape)
    if callable(weights):
        pasts = (data.rows(0, row, data.members(row, 0))[0] for row in folds.origins)
        by_fold = list(map(weights, pasts, data.index[targets[:, 0]]))
        return np.broadcast_to(as_floats(by_fold, "weights").reshape(-1, 1, 1), shape)
    rows, places = np.unique(targets, return_inverse=True)
    keys = data.keys if isinstance(data, Pool) else [key]
    by_time = weights_by_label(weights, setup.levels, keys, data.index[rows])
    found = by_time[places.reshape(targets.shape)]
    # Weights that have only the first target time of a fold are for all of that fold.
    found = np.where(np.isnan(found), found[:, :1], found)
    lacks_outcome = np.isnan(data.values[targets]).reshape(*shape, -1).all(axis=-1)
    return np.where(np.isnan(found) & lacks_outcome, 0, found)


def checked_weights(weights: Array, data: Dataset, folds: Folds) -> Array:
    """Return `given_weights` with 0 outside the cells, or refuse one that is bad."""
    weights = np.where(scored_series(data, folds)[:, None], weights, 0.0)
    is_bad = ~((weights >= 0) & (weights < np.inf))
    if is_bad.any():
        fold, horizon, place = np.argwhere(is_bad)[0]
        where = show(data.index[folds.origins[fold] + folds.horizons[horizon]])
        if isinstance(data, Pool):
            where += f" in series {data.keys[place]!r}"
        if np.isnan(weights[fold, horizon, place]):
            raise ValueError(
                f"weights has no value for {where}. It needs one for each target time, "
                "those of later updates too; or pass a function."
            )
        check_weights(weights[[fold], horizon, place], [where])
    return weights


@dataclass(eq=False)
class CellRows:
    """Some cells, each series' in time order. Their rows go by cell, then by horizon.

    Arrays are (n_cells,) unless stated, and count in each series' own rows.
    """

    #: All the series, with their keys, and the names of a pool's index levels.
    series: list[OneSeries]
    keys: list[Hashable]
    levels: list[Hashable] | None
    horizons: Array
    series_places: Array
    #: The number of each cell's fold.
    folds: Array
    #: The first and the last row of each cell's training window.
    starts: Array
    origins: Array
    #: The first origin at which each cell's series is scored, which fixes its scale.
    first_origins: Array
    #: The weight of each row, (n_cells, n_horizons).
    weights: Array
    #: Whether a mean over folds counts each cell alike, and not each fold. That is so
    #: if the series are tested at different times.
    counts_cells: bool = False

    @classmethod
    def of_folds(
        cls, setup: CheckedParameters, data: Dataset, folds: Folds, key: Hashable
    ) -> CellRows:
        """Return the cells of some folds, which are numbered from 0."""
        numbers, places = np.nonzero(scored_series(data, folds))
        weights = checked_weights(given_weights(setup, data, folds, key), data, folds)
        is_pool, first_rows = isinstance(data, Pool), data.first_rows[places]
        origins = folds.origins[numbers] - first_rows
        first_origins = np.full(len(data.last_rows), len(data.index))
        np.minimum.at(first_origins, places, origins)
        return cls(
            series=data.all_series,
            keys=data.keys if is_pool else [key],
            levels=setup.levels if is_pool else None,
            horizons=folds.horizons,
            series_places=places,
            folds=numbers,
            starts=np.maximum(folds.starts[numbers] - first_rows, 0),
            origins=origins,
            first_origins=first_origins[places],
            weights=weights[numbers, :, places],
            counts_cells=data.weighs_by_series,
        )

    def take(self, cells: Array) -> CellRows:
        """Return some of the cells, with only the series that they are of."""
        places, series_places = np.unique(
            self.series_places[cells], return_inverse=True
        )
        by_cell = ("folds", "starts", "origins", "first_origins", "weights")
        return replace(
            self,
            series=[self.series[place] for place in places.tolist()],
            keys=[self.keys[place] for place in places.tolist()],
            series_places=series_places,
            **{name: getattr(self, name)[cells] for name in by_cell},
        )

    @cached_property
    def y(self) -> Array:
        """The outcomes, (n_rows, n_variables)."""
        return self._values[self._targets]

    def describe(self, row: int) -> str:
        """Return the words for a row's target time and, in a pool, its series."""
        time, cell = show(self._times[self._targets[row]]), row // len(self.horizons)
        key = self.keys[self.series_places[cell]]
        return time if self.levels is None else f"{time} in series {key!r}"

    def target_labels(self, horizon: int) -> pd.Index:
        """Return each cell's target at one horizon, by its place, as y labels it."""
        return self._index_of(self._targets[horizon :: len(self.horizons)], True)

    def of_parts(self, forecasts: Array) -> Array:
        """Turn (n_folds, n_parts, n_values) forecasts into those of the rows.

        The result is (n_rows, n_variables, n_values).
        """
        shape = len(forecasts), len(self.horizons), len(self.series), -1
        by_cell = forecasts.reshape(shape)[self.folds, :, self.series_places]
        return by_cell.reshape(-1, len(self.series[0].variables), forecasts.shape[-1])

    def last_values(self) -> Array:
        """Return y at each row's origin, which is a forecast that needs no fit."""
        return self._values[self._by_row(self._offsets + self.origins)]

    def rows(self, report: Report) -> Rows:
        """Return the rows as a metric takes them.

        By fold, each has its fold's training window as its past. Otherwise it has all
        that its series had at its first origin.
        """
        is_known = ~np.isnan(self._values).any(axis=1)
        n_known_before: Array = np.append(0, is_known.cumsum())
        known_rows = np.flatnonzero(is_known)

        def known_before(rows: Array | int) -> Array:
            places: Array = self._offsets + rows
            return self._by_row(n_known_before[places])

        def labels(rows: Array, training: Array, as_panel: bool) -> Labels:
            return self._labels(self._targets[rows], known_rows[training], as_panel)

        whole = Past(
            self._values[is_known],
            known_before(0),
            known_before(self.first_origins + 1),
        )
        window = known_before(self.starts), known_before(self.origins + 1)
        return Rows(
            y=self.y,
            weights=self.weights.ravel(),
            series=self._by_row(self.series_places),
            folds=self._by_row(self.folds),
            past=Past(whole.values, *window) if report.by_fold else whole,
            labels=labels,
            launches=None if self.levels is None else whole.launches(),
            counts_cells=self.counts_cells,
        )

    def table(self, forecasts: dict[str, Array]) -> pd.DataFrame:
        """Return the rows that anyone has forecast, in statsforecast's layout.

        `forecasts` has (n_rows, n_variables) values for each column. Each variable of a
        series becomes a series of its own. Without any column, all rows are listed.
        """
        variables = self.series[0].variables
        unique_ids = pd.Index(
            [
                _unique_id(key, name, variables)
                for key in self.keys
                for name in variables
            ]
        )
        has_forecast = ~np.isnan(list(forecasts.values())).all(axis=0)
        rows, columns = np.nonzero(has_forecast if forecasts else np.ones(self.y.shape))
        numbers = self._by_row(self.series_places)[rows] * len(variables) + columns
        by_series = np.argsort(numbers, kind="stable")
        rows, columns = rows[by_series], columns[by_series]
        labels = (
            unique_ids[numbers[by_series]],
            self._times[self._targets[rows]],
            self._times[self._by_row(self._offsets + self.origins)[rows]],
            self.y[rows, columns],
        )
        table = dict(zip(TABLE_COLUMNS, labels, strict=True))
        return pd.DataFrame(
            table | {name: values[rows, columns] for name, values in forecasts.items()}
        )

    def _by_row(self, by_cell: Array) -> Array:
        return np.repeat(by_cell, len(self.horizons))

    # The rest count rows along all the series, laid end to end.

    @cached_property
    def _values(self) -> Array:
        return np.concatenate([series.values for series in self.series])

    @cached_property
    def _times(self) -> pd.Index:
        first, *others = (series.index for series in self.series)
        return first.append(others) if others else first

    @cached_property
    def _series_starts(self) -> Array:
        return np.cumsum([0, *(len(series.values) for series in self.series[:-1])])

    @cached_property
    def _offsets(self) -> Array:
        """The row at which each cell's series begins."""
        return self._series_starts[self.series_places]

    @cached_property
    def _targets(self) -> Array:
        return ((self._offsets + self.origins)[:, None] + self.horizons).ravel()

    def _index_of(self, rows: Array, with_keys: bool) -> pd.Index:
        places = np.searchsorted(self._series_starts, rows, side="right") - 1
        if not (with_keys and self.levels):
            return self.series[places[0]].index[rows - self._series_starts[places]]
        keys = pd.Index(self.keys)[places]
        levels = [keys.get_level_values(level) for level in range(keys.nlevels)]
        return pd.MultiIndex.from_arrays(
            [*levels, self._times[rows]], names=self.levels
        )

    def _labels(self, targets: Array, training: Array, as_panel: bool) -> Labels:
        """Return the labels that sktime's `evaluate` would give the rows of a fold."""
        # sktime calls the column of an unnamed Series 0.
        names = [0 if name is None else name for name in self.series[0].variables]
        places = np.searchsorted(self._series_starts, training, side="right")
        has_gaps = bool(((np.diff(training) > 1) & (np.diff(places) == 0)).any())
        indexes = (self._index_of(rows, as_panel) for rows in (targets, training))
        return Labels(next(indexes), next(indexes), names, has_gaps)


def _unique_id(
    key: Hashable, variable: Hashable, variables: list[Hashable]
) -> Hashable:
    """Return a series' label: its key and, if that does not suffice, its variable."""
    parts = [] if key is None else list(key) if isinstance(key, tuple) else [key]
    if len(variables) > 1 or not parts:
        parts.append("y" if variable is None else variable)
    return parts[0] if len(parts) == 1 else joined_key(parts)
