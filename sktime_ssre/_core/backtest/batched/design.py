"""The rows that a global reduction gives to its regressor, to fit and to forecast."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from pandas.api.indexers import BaseIndexer
from sklearn.base import clone
from sktime.transformations.base import BaseTransformer

from sktime_ssre._core.backtest.batched.recipe import Recipe, Summaries, WindowFeature
from sktime_ssre._core.backtest.batched.transformers import (
    CalendarColumns,
    Inverse,
    Targets,
    applied,
    transformed,
)
from sktime_ssre._core.backtest.candidates.regressor_columns import (
    LearntColumns,
    are_complete,
    for_fit,
    for_forecast,
    predicted,
)
from sktime_ssre._core.backtest.data.pools import Dataset
from sktime_ssre._core.backtest.data.series import Members, times_after
from sktime_ssre._core.common import Array, spans

#: A feature's name and its values, or a function that makes them as floats.
_Column: TypeAlias = tuple[Hashable, Any]


class Regressors(NamedTuple):
    """All that a batched model has learnt. Its transformers follow from the data."""

    #: A fitted regressor or, for a direct reduction, one for each horizon.
    fitted: list[Any]
    #: The horizons of a direct reduction; None for a recursive one.
    horizons: list[int] | None
    #: None without X, or in a file of format 4.
    X_columns: LearntColumns | None = None

    def X_horizons(self, asked: Array) -> Array:
        """Return the horizon whose X serves each one. A direct reduction's is 1."""
        return asked if self.horizons is None else np.ones_like(asked)

    def X_in(
        self, data: Dataset, origin: int, asked: Array, longest: int, members: Members
    ) -> pd.DataFrame | None:
        """Return a fold's future X. The row of horizon `longest` serves any beyond."""
        rows = origin + np.minimum(self.X_horizons(asked), longest)
        return data.X_at(np.repeat(members, len(rows)), np.tile(rows, len(members)))


class Design:
    """One training window of some series, under a recipe's transformers and features.

    It does not depend on the regressor, so the settings of a grid can share it.

    Parameters
    ----------
    recipe : Recipe
        What to make of the data.
    data : OneSeries or Pool
        The data, with one variable.
    start, origin : int
        The first and the last training row.
    members : tuple of int
        The places of the series that are trained on, in increasing order.
    """

    def __init__(
        self, recipe: Recipe, data: Dataset, start: int, origin: int, members: Members
    ) -> None:
        self.recipe = recipe
        self.data = data
        self.start = start
        self.times = data.index[start : origin + 1]
        self.places = np.array(members)
        self.targets = Targets(
            y=np.ascontiguousarray(data.values[start : origin + 1, self.places].T),
            starts=np.maximum(data.first_rows[self.places] - start, 0),
            stops=np.minimum(data.last_rows[self.places], origin) + 1 - start,
        )
        self._spans = self.targets.starts, self.targets.stops
        self._inverses: list[Inverse] = []
        for transformer in recipe.target_transformers:
            self.targets, inverse = transformed(transformer, self.targets)
            self._inverses.append(inverse)
        self._calendars: dict[int, CalendarColumns] = {}

    def fit(
        self, recipe: Recipe, horizons: Array | None, has_fallback: bool = False
    ) -> Regressors:
        """Fit the regressor of a recipe that has these features.

        With a fallback, a regressor that refuses the rows around a gap in one series is
        fitted without them, so that it can still serve the others.
        """
        features, y, X_columns = self._training_rows
        if recipe.strategy == "recursive":
            regressor = _fitted(recipe.regressor, has_fallback, features, y)
            return Regressors([regressor], None, X_columns)

        assert horizons is not None
        fitted = []
        for horizon in horizons.tolist():
            feature_rows, target_rows = self._rows_for_direct_fit(horizon)
            index = features.index[target_rows]
            target = pd.DataFrame(y[target_rows], index, self.data.variables)
            own_features = features.take(feature_rows)
            fitted.append(_fitted(recipe.regressor, has_fallback, own_features, target))
        return Regressors(fitted, horizons.tolist(), X_columns)

    def forecast(
        self,
        regressors: Regressors,
        to_forecast: Members,
        horizons: Array,
        future_X: pd.DataFrame | None,
        has_fallback: bool = False,
    ) -> Array:
        """Return some members' forecasts, as (n_to_forecast, n_horizons).

        `future_X` has a row for each series and each of `Regressors.X_horizons`, series
        by series. A series gets NaN if its first lags are not all finite, or if the
        regressor refuses a value that its X lacks. With a fallback, so does one that is
        shorter than the window, which sktime would fill with zeros.
        """
        series = np.searchsorted(self.places, to_forecast)
        n_horizons, length = len(horizons), self.recipe.window_length
        times = times_after(self.times[-1:], np.arange(1, n_horizons + 1))
        # As in sktime, a series that is shorter than the window begins with zeros.
        own_rows = self.targets.have_rows()[series, -length:]
        known = np.where(own_rows, self.targets.y[series, -length:], 0)
        paths = np.pad(known, [(0, 0), (length - known.shape[1], n_horizons)])

        tables = self._tables(future_X, lambda calendar: calendar.future(series, times))
        if regressors.X_columns is not None:
            tables[-1] = for_forecast(tables[-1], regressors.X_columns)

        def features_at(step: int, wanted: Array) -> pd.DataFrame:
            starts = np.zeros(len(wanted), dtype=int)
            window = Targets(
                paths[wanted, step : step + length + 1], starts, starts + length + 1
            )
            rows = wanted * n_horizons + step
            of_step = [None if each is None else each.take(rows) for each in tables]
            labels = self.data.labels_at(
                self.places[series[wanted]], times, starts + step
            )
            return self._features(window, of_step, labels)

        features = features_at(0, np.arange(len(series)))
        n_from_y = features.shape[1] - (
            0 if tables[-1] is None else tables[-1].shape[1]
        )
        is_usable = are_complete(features.iloc[:, :n_from_y]) & own_rows[:, -1]
        if has_fallback:
            n_before = self.data.first_rows[self.places[series]] - self.start
            lengths = len(self.times) - np.maximum(n_before, 0)
            is_usable &= lengths >= self.recipe.n_rows_needed
        usable = np.flatnonzero(is_usable)
        if len(usable) < len(series):
            features = features.take(usable)
        for step in range(n_horizons if len(usable) else 0):
            is_direct = regressors.horizons is not None
            if step and not is_direct:
                features = features_at(step, usable)
            regressor = regressors.fitted[step if is_direct else 0]
            paths[usable, length + step] = predicted(regressor, features)

        forecasts = np.full((len(self.places), n_horizons), np.nan)
        forecasts[series[usable]] = paths[usable, length:]
        forecasts[np.isnan(forecasts).any(axis=1)] = np.nan
        for inverse in reversed(self._inverses):
            forecasts = inverse(forecasts)
        forecasts, times = forecasts[series], times_after(self.times[-1:], horizons)
        for function in self.recipe.last_functions:
            forecasts = applied(function, forecasts, self.data, times)
        return forecasts

    @cached_property
    def _training_rows(self) -> tuple[pd.DataFrame, Array, LearntColumns | None]:
        """The features and the targets, series by series, and what X has of them."""
        is_used = self.targets.have_rows(skipping=self.recipe.window_length)
        # Short integers, since these add up to a fair share of the matrix.
        series, rows = (each.astype(np.int32) for each in np.nonzero(is_used))
        places = self.places.astype(np.int32)[series]
        X = self.data.X_at(places, self.start + rows)
        tables = self._tables(X, lambda calendar: calendar.past(series, rows))
        X_columns = None
        if X is not None:
            tables[-1], X_columns = for_fit(tables[-1])
        labels = self.data.labels_at(places, self.times, rows)
        features = self._features(self.targets, tables, labels)
        return features, self.targets.y[is_used], X_columns

    def _rows_for_direct_fit(self, horizon: int) -> tuple[Array, Array]:
        """Return the rows of features, and of targets, that sktime pairs for a horizon.

        It takes each series' first features and last targets. How many depends on the
        length of the first series, so they are not always `horizon` rows apart.
        """
        lengths = self.targets.stops - self.targets.starts
        sizes = np.maximum(lengths - self.recipe.window_length, 0)
        limit = lengths[lengths > 0][0] - horizon + 1
        n_taken = np.minimum(sizes, limit) if limit > 0 else (sizes + limit).clip(0)
        stops = sizes.cumsum()
        starts = stops - sizes
        return spans(starts, starts + n_taken)[0], spans(stops - n_taken, stops)[0]

    def _tables(
        self,
        X: pd.DataFrame | None,
        rows_of: Callable[[CalendarColumns], pd.DataFrame],
    ) -> list[Any]:
        """Return the columns of each of `from_y`, or None for lags, and then X's."""

        def columns_of(transformer: BaseTransformer) -> pd.DataFrame:
            if id(transformer) not in self._calendars:
                calendar = CalendarColumns(transformer, self.times, *self._spans)
                self._calendars[id(transformer)] = calendar
            return rows_of(self._calendars[id(transformer)]).reset_index(drop=True)

        # Without X, sktime skips its transformers.
        for transformer in () if X is None else self.recipe.X_transformers:
            assert X is not None
            kept = [X.reset_index(drop=True)] * bool(transformer.keep_original_columns)
            X = pd.concat([*kept, columns_of(transformer)], axis=1)
        from_y = [
            None if isinstance(part, Summaries) else columns_of(part)
            for part in self.recipe.from_y
        ]
        return [*from_y, X]

    def _features(
        self, targets: Targets, tables: list[Any], labels: pd.Index
    ) -> pd.DataFrame:
        """Return the features of each row of `targets` that follows a whole window.

        The `tables` and the `labels` have a row for each of those.
        """
        columns: list[_Column] = []
        from_y = self.recipe.from_y
        for number, part in enumerate(from_y):
            if isinstance(part, Summaries):
                of_part = self._summaries(part, targets)
            else:
                of_part = _columns_in(tables[number])
            prefix = f"trafo_{number}__" if len(from_y) > 1 else ""
            columns += [(f"{prefix}{name}", values) for name, values in of_part]
        if tables[-1] is not None:
            columns += _columns_in(tables[-1])
        if self.recipe.strategy == "direct":
            columns = [(str(name), values) for name, values in columns]
        return _frame_of(columns, labels)

    def _summaries(self, summaries: Summaries, targets: Targets) -> list[_Column]:
        """Return a WindowSummarizer's features of the rows that follow a window."""
        has_row = targets.have_rows()
        y = targets.y[has_row]
        n_earlier = has_row.cumsum(axis=1, dtype=np.int32)[has_row] - 1
        is_wanted = n_earlier >= self.recipe.window_length

        def values_of(feature: WindowFeature) -> Array:
            ends_a_window = is_wanted[feature.lag :]
            values = _rolled(feature, y, n_earlier)[: -feature.lag][ends_a_window]
            if summaries.fills_back and np.isnan(values).any():
                series = np.cumsum(n_earlier == 0)[is_wanted]
                return pd.Series(values).groupby(series).bfill().to_numpy()
            return values

        return [
            (feature.column(self.data.variables[0]), partial(values_of, feature))
            for feature in summaries.features
        ]


class LastDesign:
    """Holds the design that was used last, for the next setting that can share it."""

    def __init__(self) -> None:
        self._last: tuple[Hashable, Design] | None = None

    def get(
        self, recipe: Recipe, data: Dataset, start: int, origin: int, members: Members
    ) -> Design:
        """Return the design with these arguments, and make it only if it is new."""
        key = recipe.features_key, recipe.strategy, id(data), start, origin, members
        last = self._last
        if last is None or last[0] != key:
            last = None
            self.forget()
            self._last = last = key, Design(recipe, data, start, origin, members)
        return last[1]

    def forget(self) -> None:
        """Free the design's matrix."""
        self._last = None

    def __reduce__(self) -> tuple[type, tuple]:
        """Arrive empty at a worker, which makes a design faster than it is sent."""
        return LastDesign, ()


def _columns_in(table: pd.DataFrame) -> list[_Column]:
    return [(name, column.array) for name, column in table.items()]


def _frame_of(columns: list[_Column], labels: pd.Index) -> pd.DataFrame:
    """Return features as a frame, whose floats are one read-only matrix."""
    floats, others = [], {}
    for place, (_, values) in enumerate(columns):
        if callable(values) or values.dtype.name == "float64":
            floats.append(values)
        else:
            others[place] = values
    matrix = np.empty((len(floats), len(labels)))
    for row, values in zip(matrix, floats, strict=True):
        row[:] = values() if callable(values) else np.asarray(values, dtype=float)
    matrix.flags.writeable = False
    frame = pd.DataFrame(matrix.T, labels, copy=False)
    for place, values in others.items():
        frame.insert(place, -1 - place, values)
    frame.columns = [name for name, _ in columns]
    return frame


def _fitted(regressor: Any, may_skip_gaps: bool, features: pd.DataFrame, y: Any) -> Any:
    """Return a fitted clone; if it may and it must, one fitted on the finite rows."""
    try:
        return _fitted_on_shared(regressor, features, y)
    except ValueError:
        is_finite = are_complete(features) & np.isfinite(np.ravel(y))
        if not may_skip_gaps or is_finite.all():
            raise
    return _fitted_on_shared(regressor, features[is_finite], y[is_finite])


def _fitted_on_shared(regressor: Any, features: pd.DataFrame, y: Any) -> Any:
    """Return a fitted clone. One that writes into its features gets a copy of them."""
    if all(features.dtypes == "float64"):
        # Writing raises a ValueError. Any other cause of one will raise it again below.
        with suppress(ValueError):
            fitted = clone(regressor)
            fitted.fit(features.copy(deep=False), y.copy())
            return fitted
    fitted = clone(regressor)
    fitted.fit(features.copy(), y.copy())
    return fitted


class _WithinSeries(BaseIndexer):
    """Rolling windows that begin anew with each series, as in pandas' own groupby."""

    n_earlier: Array

    def get_window_bounds(
        self,
        num_values: int = 0,
        min_periods: int | None = None,
        center: bool | None = None,
        closed: str | None = None,
        step: int | None = None,
    ) -> tuple[Array, Array]:
        """Return the first row of each window, and the row after its last."""
        rows = np.arange(num_values, dtype=np.int64)
        return rows - np.minimum(self.n_earlier, self.window_size - 1), rows + 1


def _rolled(feature: WindowFeature, y: Array, n_earlier: Array) -> Array:
    """Return a statistic of the window that ends at each row of a long y.

    pandas computes it, as in sktime, because trees can split on the last digit.
    """
    if feature.statistic == "lag":
        return y
    windows = _WithinSeries(window_size=feature.length, n_earlier=n_earlier)
    rolling = pd.Series(y).rolling(windows, min_periods=feature.length)
    if callable(feature.statistic):
        return rolling.apply(feature.statistic, raw=True).to_numpy()
    return getattr(rolling, feature.statistic)().to_numpy()
