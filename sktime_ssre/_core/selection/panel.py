"""All the selections of one estimator: a single one, or one for each series."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from sktime_ssre._core.backtest.models import out_of_sample, uses
from sktime_ssre._core.backtest.pools import Calendars, Pool, with_shared_categories
from sktime_ssre._core.backtest.series import OneSeries
from sktime_ssre._core.backtest.workers import Workers
from sktime_ssre._core.input.series import by_series, split_panel
from sktime_ssre._core.selection.failures import CandidateError, FailedSeries, in_series
from sktime_ssre._core.selection.joining import join_forecasts, normal_law
from sktime_ssre._core.selection.sampled import SampledSelection
from sktime_ssre._core.selection.selection import Selection
from sktime_ssre._core.selection.setup import Call, Setup

Selected = Selection | SampledSelection
Entry = Selected | FailedSeries


@dataclass(frozen=True, eq=False)
class Panel:
    """A selection by each series' key; a lone series or a pool has the key None.

    Panels are split here, not by sktime's vectorisation, which leaves no fitted
    attributes, has no `predict_proba`, and refuses an update of only some series.
    """

    setup: Setup
    #: The names of y's index levels; None for a lone series.
    levels: list[Any] | None
    #: Whether y was an array, whose rows have no times of their own.
    from_array: bool
    entries: dict[Any, Entry] = field(default_factory=dict)
    #: The latest time seen, with its frequency.
    end: pd.Index | None = None
    #: The warnings that have been given.
    warned: frozenset[str] = frozenset()

    @property
    def pooled(self) -> bool:
        """Whether several series share one selection."""
        return self.setup.options.pool and self.levels is not None

    def advanced(
        self, y: Any, X: Any, fh: Any, update_params: bool, workers: Workers
    ) -> tuple[Panel, dict[Any, Entry]]:
        """Return the panel after new data, and the entries that they changed."""
        call, old = Call(self.setup, fh, update_params), self.entries
        new: dict[Any, Entry]
        if self.levels is None or self.pooled:
            before: Any = old.get(None)
            join: Any = self._pooled_with if self.pooled else _joined
            data, revised = join(before and before.data, y, X)
            new = {None: _select(call, before, data, revised, None, workers)}
        else:
            parts = by_series(y, X)
            calls = [(call, old.get(key), *own, key) for key, own in parts.items()]
            found = workers.map_shown(_select_series, calls, "series")
            new = dict(zip(parts, found, strict=True))
        for one in new.values():
            if isinstance(one, Selected):
                one.setup = self.setup  # a worker sends back a copy of its own
        entries = old | new
        key, first = next(iter(entries.items()))
        none_left = not any(isinstance(one, Selected) for one in entries.values())
        if none_left and isinstance(first, FailedSeries):
            raise CandidateError(f"Every series failed. Series {key!r}: {first.reason}")
        return replace(self, entries=entries, end=latest(new, self.end)), new

    def series(self) -> dict[Any, OneSeries]:
        """Return the data so far of each series."""
        series: dict[Any, OneSeries] = {}
        for key, one in self.entries.items():
            if (data := one.data) is not None:
                series.update(
                    {key: data} if isinstance(data, OneSeries) else data.series
                )
        return series

    def dated(self, data: Any) -> Any:
        """Give the rows of an array the times that follow the data so far."""
        if data is None:
            return None
        series = self.series()
        parts = split_panel(data) if self.levels else {None: data}
        dated = {
            key: part.set_axis(series[key].times(np.arange(1, len(part) + 1)))
            for key, part in parts.items()
        }
        return pd.concat(dated, names=self.levels) if self.levels else dated[None]

    def forecast(self, method: str, fh: Any, X: Any, **options: Any) -> Any:
        """Call a method of each winner, and join the forecasts."""
        if X is not None and self.from_array and X.index.get_level_values(-1)[0] == 0:
            X = self.dated(X)
        parts = {None: X} if X is None or None in self.entries else split_panel(X)
        found: dict[Any, Any] = {}
        for key, one in self.entries.items():
            if isinstance(one, Selected):
                own = one.predict(method, fh, parts.get(key), **options)
                found.update(own if key is None else {key: own[None]})
        if self.levels is None:
            return found[None]
        series, sample = self.series(), next(iter(found.values()))
        if isinstance(sample, pd.DataFrame):
            for key in series.keys() - found.keys():
                steps = series[key].steps(fh)
                if steps[0] > 0:
                    times = series[key].times(steps)
                    found[key] = pd.DataFrame(np.nan, times, sample.columns)
        # Totals that a reconciler adds are sorted in, as sktime does.
        keys = sorted(found) if found.keys() - series.keys() else series
        return join_forecasts({k: found[k] for k in keys if k in found}, self.levels)

    def residuals(self, y: Any, X: Any) -> Any:
        """Return a panel less its forecasts. Series may cover different times."""
        parts, found = split_panel(pd.DataFrame(y)), {}
        futures = {None: X} if X is None or self.pooled else split_panel(X)
        series, made = self.series(), dict[Any, Any]()
        for key, own in parts.items():
            if key not in series:
                raise ValueError(f"Series {key!r} was not in the y given to fit.")
            entry = None if self.pooled else key
            one, fh = self.entries[entry], ForecastingHorizon(own.index, False)
            if isinstance(one, FailedSeries):
                found[key] = own * np.nan
                continue
            steps = tuple(series[key].steps(fh))
            if (entry, steps) not in made:
                fh = ForecastingHorizon(list(map(int, steps)))
                made[entry, steps] = one.predict("predict", fh, futures.get(entry))
            forecast = pd.DataFrame(made[entry, steps][key if self.pooled else None])
            if own.shape[1] > 1:
                forecast = forecast[own.columns]
            found[key] = own - forecast.to_numpy()
        joined = pd.concat(found, names=y.index.names)
        return joined.iloc[:, 0].rename(y.name) if y.ndim == 1 else joined

    def unable(self, tag: str) -> str | None:
        """Name a forecaster in use that lacks a capability, if any does."""
        setup = self.setup
        lacking = {i for i, f in enumerate(setup.forecasters) if not uses(f, tag)}
        for key, one in self.entries.items() if lacking else ():
            if isinstance(one, Selected):
                used = one.combination if isinstance(one, Selection) else [one.best]
                for i in sorted(lacking.intersection(used)):
                    role = "winner" if i == one.best else "combination's member"
                    whose = "" if key is None else f" of series {key!r}"
                    return f"The {role}{whose}, {setup.names[i]!r},"
        return None

    def distribution(self, fh: Any, X: Any, marginal: bool) -> Any:
        """Return the winners' predictive distribution."""
        if self.pooled or len(next(iter(self.series().values())).variables) > 1:
            # sktime has no distribution for a vectorised winner, but has its moments.
            mean = self.forecast("predict", fh, X)
            return normal_law(mean, self.forecast("predict_var", fh, X, cov=False))
        return self.forecast("predict_proba", fh, X, marginal=marginal)

    def _pooled_with(self, old: Any, y: Any, X: Any) -> tuple[Pool | Calendars, bool]:
        series, revised = dict(old.series) if old else {}, False
        for key, (own_y, own_X) in by_series(y, X).items():
            try:
                if old and key not in series:
                    raise ValueError(
                        "it was not in the pool. Call fit to add a series."
                    )
                series[key], changed = _joined(series.get(key), own_y, own_X)
            except (ValueError, TypeError) as error:
                raise in_series(key, error) from error
            revised |= changed
        series = with_shared_categories(series) if old else series
        if self.setup.options.order == "random":
            return Calendars(series, self.levels or []), revised
        return Pool(series, self.levels or [], old.least if old else 1), revised


def latest(entries: dict[Any, Entry], end: pd.Index | None = None) -> pd.Index:
    """Return the latest of the entries' last times and `end`."""
    ends = [one.data.index[-1:] for one in entries.values() if one.data is not None]
    return max(ends if end is None else [end, *ends], key=lambda time: time[0])


def _joined(old: Any, y: Any, X: Any) -> tuple[OneSeries, bool]:
    """Return a series with its new data, and whether they change old values."""
    return (OneSeries(y, X), False) if old is None else old.merged(y, X)


def _select(
    call: Call,
    before: Selected | None,
    data: Any,
    revised: bool,
    key: Any,
    workers: Workers,
) -> Selected:
    """Start a selection on the data, or go on from an earlier one."""
    if before is not None:
        return before.updated(call, data, revised, workers)
    each = [data] if isinstance(data, OneSeries) else data.series.values()
    last = max(each, key=lambda one: one.index[-1])
    steps = np.array([1]) if call.fh is None else out_of_sample(last.steps(call.fh))
    if call.setup.options.order == "random":
        return SampledSelection.run(call, key, data, steps, workers)
    return Selection.start(call.setup, key, data, steps).run(call.fh, workers)


def _select_series(call: Call, before: Entry | None, y: Any, X: Any, key: Any) -> Entry:
    """Run one series of a panel. One that had failed gets a new try on all its data."""
    earlier, data = before if isinstance(before, Selected) else None, None
    try:
        data, revised = _joined(before and before.data, y, X)
        return _select(call, earlier, data, revised, key, Workers())
    except (ValueError, TypeError) as error:
        # Bad new data must not cost a series the results that it already has.
        if call.setup.options.raises or (
            earlier and not isinstance(error, CandidateError)
        ):
            raise in_series(key, error) from error
        return FailedSeries(data, str(error))
