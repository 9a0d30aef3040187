"""All the selections of one estimator: a single one, or one for each series."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from sktime_ssre._core.backtest.models import has_tag, out_of_sample
from sktime_ssre._core.backtest.pools import Calendars, Pool, with_shared_categories
from sktime_ssre._core.backtest.queries import Forecast
from sktime_ssre._core.backtest.series import OneSeries
from sktime_ssre._core.backtest.workers import SharedArgument, Workers
from sktime_ssre._core.common import SeriesOrFrame
from sktime_ssre._core.input.series import split_panel, split_y_X
from sktime_ssre._core.selection.failures import (
    CandidateError,
    FailedSeries,
    naming_the_series,
)
from sktime_ssre._core.selection.joining import join_forecasts, normal_distribution
from sktime_ssre._core.selection.random_order import RandomOrderSelection
from sktime_ssre._core.selection.selection import Selection, SelectionData
from sktime_ssre._core.selection.setup import Call, Setup
from sktime_ssre._core.selection.time_order import TimeOrderSelection

Entry: TypeAlias = Selection | FailedSeries


@dataclass(frozen=True, eq=False)
class Panel:
    """A selection by each series' key; a lone series or a pool has the key None.

    Panels are split here, not by sktime's vectorisation, which leaves no fitted
    attributes, has no `predict_proba`, and refuses an update of only some series.
    """

    setup: Setup
    #: The names of y's index levels; None for a lone series.
    levels: list[Hashable] | None
    #: Whether y was an array, whose rows have no times of their own.
    from_array: bool
    entries: dict[Hashable, Entry] = field(default_factory=dict)
    #: The latest time seen, with its frequency.
    end: pd.Index | None = None
    #: The warnings that have been given.
    warned: frozenset[str] = frozenset()

    @property
    def is_pooled(self) -> bool:
        """Whether several series share one selection."""
        return self.setup.options.pool and self.levels is not None

    @property
    def selects_per_series(self) -> bool:
        """Whether there are several series, each with its own selection."""
        return self.levels is not None and not self.setup.options.pool

    def selections(self) -> Iterator[tuple[Hashable, Selection]]:
        """Yield the key and the selection of each entry that has not failed."""
        for key, entry in self.entries.items():
            if isinstance(entry, Selection):
                yield key, entry

    def series(self) -> dict[Hashable, OneSeries]:
        """Return the data so far of each series."""
        series_by_key: dict[Hashable, OneSeries] = {}
        for key, entry in self.entries.items():
            if isinstance(entry.data, OneSeries):
                series_by_key[key] = entry.data
            elif entry.data is not None:
                series_by_key |= entry.data.series
        return series_by_key

    # Taking data

    def with_new_data(
        self, call: Call, y: SeriesOrFrame, X: pd.DataFrame | None, workers: Workers
    ) -> tuple[Panel, dict[Hashable, Entry]]:
        """Return the panel after new data, and the entries that they changed.

        Raises
        ------
        CandidateError
            If no series is left with a winner.
        """
        changed: dict[Hashable, Entry]
        if self.selects_per_series:
            data_by_key = split_y_X(y, X)
            shared_call = SharedArgument(call)
            calls = [
                (shared_call, self.entries.get(key), series_y, series_X, key)
                for key, (series_y, series_X) in data_by_key.items()
            ]
            results = workers.map_with_progress(_select_for_series, calls, "series")
            changed = dict(zip(data_by_key, results, strict=True))
        else:
            changed = {None: self._select_for_all(call, y, X, workers)}
        for entry in changed.values():
            if isinstance(entry, Selection):
                entry.setup = self.setup  # A worker sends back a copy of its own.

        entries = self.entries | changed
        if not any(isinstance(entry, Selection) for entry in entries.values()):
            key, first = next(iter(entries.items()))
            assert isinstance(first, FailedSeries)
            raise CandidateError(f"Every series failed. Series {key!r}: {first.reason}")
        end = latest_time(changed, self.end)
        return replace(self, entries=entries, end=end), changed

    def with_next_times(self, data: SeriesOrFrame | None) -> SeriesOrFrame | None:
        """Give the rows of an array the times that follow the data so far."""
        if data is None:
            return None
        series_by_key = self.series()
        rows_by_key = split_panel(data) if self.levels else {None: data}
        dated = {}
        for key, rows in rows_by_key.items():
            horizons = np.arange(1, len(rows) + 1)
            dated[key] = rows.set_axis(series_by_key[key].target_times(horizons))
        return pd.concat(dated, names=self.levels) if self.levels else dated[None]

    def _select_for_all(
        self, call: Call, y: SeriesOrFrame, X: pd.DataFrame | None, workers: Workers
    ) -> Selection:
        """Run the one selection of a lone series or a pool."""
        earlier = self.entries.get(None)
        assert not isinstance(earlier, FailedSeries)
        data: SelectionData
        if self.is_pooled:
            data, revised = self._pool_with(y, X)
        else:
            data, revised = _series_with(self.series().get(None), y, X)
        return _select(call, earlier, data, revised, None, workers)

    def _pool_with(
        self, y: SeriesOrFrame, X: pd.DataFrame | None
    ) -> tuple[Pool | Calendars, bool]:
        """Return the pool with its new data, and whether they change old values."""
        assert self.levels is not None
        is_update = bool(self.entries)
        series_by_key, revised = self.series(), False
        for key, (series_y, series_X) in split_y_X(y, X).items():
            with naming_the_series(key):
                if is_update and key not in series_by_key:
                    raise ValueError(
                        "it was not in the pool. Call fit to add a series."
                    )
                series_by_key[key], series_revised = _series_with(
                    series_by_key.get(key), series_y, series_X
                )
            revised |= series_revised
        if is_update:
            series_by_key = with_shared_categories(series_by_key)

        if self.setup.options.order == "random":
            return Calendars(series_by_key, self.levels), revised
        earlier = self.entries[None].data if is_update else None
        min_history = earlier.min_history if isinstance(earlier, Pool) else 1
        return Pool(series_by_key, self.levels, min_history), revised

    # Forecasting

    def forecast(
        self,
        method: str,
        fh: ForecastingHorizon,
        X: pd.DataFrame | None,
        **options: object,
    ) -> Forecast:
        """Call a method of each winner, and join the forecasts."""
        if X is not None and self.from_array and X.index.get_level_values(-1)[0] == 0:
            X = self.with_next_times(X)
        X_by_key = self._split_X(X)
        forecasts: dict[Hashable, Forecast] = {}
        for key, selection in self.selections():
            predicted = selection.predict(method, fh, X_by_key.get(key), **options)
            forecasts |= predicted if key is None else {key: predicted[None]}
        if self.levels is None:
            return forecasts[None]

        series_by_key = self.series()
        example = next(iter(forecasts.values()))
        if isinstance(example, pd.DataFrame):
            for failed_key in series_by_key.keys() - forecasts.keys():
                series = series_by_key[failed_key]
                horizons = series.horizons_of(fh)
                if horizons[0] > 0:
                    times = series.target_times(horizons)
                    forecasts[failed_key] = pd.DataFrame(np.nan, times, example.columns)

        keys = [key for key in series_by_key if key in forecasts]
        if len(keys) < len(forecasts):
            # A reconciler has added totals. They are sorted in, as sktime does.
            keys = sorted(forecasts)  # type: ignore[type-var]
        return join_forecasts({key: forecasts[key] for key in keys}, self.levels)

    def distribution(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, marginal: bool
    ) -> Forecast:
        """Return the winners' predictive distribution."""
        any_series = next(iter(self.series().values()))
        if self.is_pooled or len(any_series.variables) > 1:
            # sktime has no distribution for a vectorised winner, but has its moments.
            mean = self.forecast("predict", fh, X)
            variance = self.forecast("predict_var", fh, X, cov=False)
            return normal_distribution(mean, variance)
        return self.forecast("predict_proba", fh, X, marginal=marginal)

    def residuals(self, y: SeriesOrFrame, X: pd.DataFrame | None) -> SeriesOrFrame:
        """Return a panel less its forecasts. Series may cover different times."""
        X_by_key, series_by_key = self._split_X(X), self.series()
        # One call forecasts all the series of a pool, so it is kept for the others.
        calls_made: dict[Hashable, dict[Hashable, Forecast]] = {}
        residuals = {}
        for key, observed in split_panel(pd.DataFrame(y)).items():
            if key not in series_by_key:
                raise ValueError(f"Series {key!r} was not in the y given to fit.")
            entry_key = None if self.is_pooled else key
            entry = self.entries[entry_key]
            if isinstance(entry, FailedSeries):
                residuals[key] = observed * np.nan
                continue
            times = ForecastingHorizon(observed.index, is_relative=False)
            horizons = series_by_key[key].horizons_of(times).tolist()
            call = entry_key, tuple(horizons)
            if call not in calls_made:
                fh = ForecastingHorizon(horizons)
                calls_made[call] = entry.predict("predict", fh, X_by_key.get(entry_key))
            forecast = pd.DataFrame(calls_made[call][key if self.is_pooled else None])
            if observed.shape[1] > 1:
                forecast = forecast[observed.columns]
            residuals[key] = observed - forecast.to_numpy()
        joined = pd.concat(residuals, names=y.index.names)
        return joined.iloc[:, 0].rename(y.name) if y.ndim == 1 else joined

    def winner_lacking(self, tag: str) -> str | None:
        """Describe a forecaster in use that lacks a capability, if any does."""
        setup = self.setup
        lacking = {
            candidate
            for candidate, forecaster in enumerate(setup.forecasters)
            if not has_tag(forecaster, tag)
        }
        if not lacking:
            return None
        for key, selection in self.selections():
            lacking_in_use = lacking.intersection(selection.combination)
            if lacking_in_use:
                candidate = min(lacking_in_use)
                is_best = candidate == selection.best
                role = "winner" if is_best else "combination's member"
                whose = "" if key is None else f" of series {key!r}"
                return f"The {role}{whose}, {setup.names[candidate]!r},"
        return None

    def _split_X(self, X: pd.DataFrame | None) -> dict[Hashable, pd.DataFrame | None]:
        """Return the X of each entry, by the entry's key."""
        if X is None or not self.selects_per_series:
            return {None: X}
        return split_panel(X)


def latest_time(
    entries: Mapping[Hashable, Entry], end: pd.Index | None = None
) -> pd.Index:
    """Return the latest of `end` and the entries' last times, as an index of one."""
    last_times = [] if end is None else [end]
    for entry in entries.values():
        if entry.data is not None:
            last_times.append(entry.data.index[-1:])
    return max(last_times, key=lambda index: index[0])


def _series_with(
    earlier: OneSeries | None, y: SeriesOrFrame, X: pd.DataFrame | None
) -> tuple[OneSeries, bool]:
    """Return a series with its new data, and whether they change old values."""
    if earlier is None:
        return OneSeries(y, X), False
    return earlier.merged(y, X)


def _select(
    call: Call,
    earlier: Selection | None,
    data: SelectionData,
    revised: bool,
    key: Hashable,
    workers: Workers,
) -> Selection:
    """Start a selection on the data, or go on from an earlier one."""
    if earlier is not None:
        return earlier.updated(call, data, revised, workers)
    horizons = np.array([1])
    if call.fh is not None:
        all_series = [data] if isinstance(data, OneSeries) else data.series.values()
        last_to_end = max(all_series, key=lambda series: series.index[-1])
        horizons = out_of_sample(last_to_end.horizons_of(call.fh))
    if call.setup.options.order != "time":
        return RandomOrderSelection.run(call, key, data, horizons, workers)
    assert not isinstance(data, Calendars)
    return TimeOrderSelection.run(call, key, data, horizons, workers)


def _select_for_series(
    shared_call: SharedArgument[Call],
    entry: Entry | None,
    y: SeriesOrFrame,
    X: pd.DataFrame | None,
    key: Hashable,
) -> Entry:
    """Run one series of a panel. One that had failed gets a new try on all its data."""
    call = shared_call.value
    earlier_data = None if entry is None else entry.data
    assert isinstance(earlier_data, OneSeries | None)
    earlier = entry if isinstance(entry, Selection) else None
    data = None
    with naming_the_series(key):
        try:
            data, revised = _series_with(earlier_data, y, X)
            return _select(call, earlier, data, revised, key, Workers())
        except (ValueError, TypeError) as error:
            # Bad new data must not cost a series the results that it already has.
            is_bad_update = earlier is not None and not isinstance(
                error, CandidateError
            )
            if call.setup.options.raises or is_bad_update:
                raise
            return FailedSeries(data, str(error))
