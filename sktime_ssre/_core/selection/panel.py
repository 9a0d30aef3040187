"""All the selections of one estimator: a single one, or one for each series."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from sktime_ssre._core.backtest.candidates.models import has_tag
from sktime_ssre._core.backtest.data.folds import TooShort
from sktime_ssre._core.backtest.data.panel_rows import PanelRows
from sktime_ssre._core.backtest.data.pools import Calendars, Pool
from sktime_ssre._core.backtest.data.retirement import retired_among
from sktime_ssre._core.backtest.data.series import OneSeries
from sktime_ssre._core.backtest.running.work_log import WorkLog
from sktime_ssre._core.backtest.workers import SharedArgument, Workers
from sktime_ssre._core.common import SeriesOrFrame
from sktime_ssre._core.input.covariates import KeptX
from sktime_ssre._core.input.series import last_times_of, split_panel
from sktime_ssre._core.selection.failures import CandidateError, naming_the_series
from sktime_ssre._core.selection.parameters import CheckedParameters, FitCall
from sktime_ssre._core.selection.random_order import RandomOrderSelection
from sktime_ssre._core.selection.selection import Selection, SelectionData, calendars_of
from sktime_ssre._core.selection.time_order import TimeOrderSelection
from sktime_ssre._core.selection.unselected import UnselectedSeries, with_stand_ins

Entry: TypeAlias = Selection | UnselectedSeries

_CURE_IN_A_WRAPPER = (
    "If a wrapper such as ConformalIntervals chose that horizon, give the selector a "
    "cv."
)
_CURES_FOR_SHORT_SERIES = (
    "In a panel, fallback forecasts a series that is too short to test, and "
    "retire_after leaves out one that has ended."
)


@dataclass(frozen=True, eq=False)
class Panel:
    """A selection by each series' key; a lone series or a pool has the key None.

    Panels are split here, not by sktime's vectorisation, which leaves no fitted
    attributes, has no `predict_proba`, and refuses an update of only some series.
    """

    setup: CheckedParameters
    #: Whether y was an array, whose rows have no times of their own.
    from_array: bool
    entries: dict[Hashable, Entry] = field(default_factory=dict)
    #: The latest time seen, with its frequency.
    end: pd.Index | None = None
    #: The warnings that have been given.
    warned: frozenset[str] = frozenset()
    kept_X: KeptX = field(default_factory=KeptX)

    @property
    def levels(self) -> list[Hashable] | None:
        """The names of y's index levels; None for a lone series."""
        return self.setup.levels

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
        self, call: FitCall, y: SeriesOrFrame, X: pd.DataFrame | None, workers: Workers
    ) -> tuple[Panel, dict[Hashable, Entry]]:
        """Return the panel after new data, and the entries that they changed.

        Raises
        ------
        CandidateError
            If no series is left with a winner.
        """
        changed: dict[Hashable, Entry]
        broken = self._failed_everywhere()
        while True:
            call = call._replace(setup=replace(call.setup, broken=broken))
            if self.selects_per_series:
                changed = self._select_for_each(call, y, X, workers)
            else:
                changed = {None: self._select_for_all(call, y, X, workers)}
            if self.entries or not (found := _only_fell_back(changed) - broken):
                break
            # Those were raced as the fallback, so race again, and let them fail.
            broken |= found
        for entry in changed.values():
            if isinstance(entry, Selection):
                entry.setup = self.setup  # A worker sends back a copy of its own.

        entries = self.entries | changed
        if not any(isinstance(entry, Selection) for entry in entries.values()):
            key, first = next(iter(entries.items()))
            assert isinstance(first, UnselectedSeries)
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

    def _failed_everywhere(self) -> frozenset[int]:
        """Return the candidates that have failed in every selection so far."""
        if not self.entries or self.setup.options.fallback is None:
            return frozenset()
        return frozenset(
            candidate
            for candidate in range(len(self.setup.names))
            if all(candidate in each.failures for _, each in self.selections())
        )

    def _select_for_each(
        self, call: FitCall, y: SeriesOrFrame, X: pd.DataFrame | None, workers: Workers
    ) -> dict[Hashable, Entry]:
        """Run the selection of each series that has new data."""
        rows = PanelRows(y, X, self.series())
        retired = set(self._retired_after(y, rows.calendar))
        shared_call = SharedArgument(call)
        calls = [
            (shared_call, self.entries.get(key), _read(rows, i), key, key in retired)
            for i, key in enumerate(rows.keys)
        ]
        try:
            results = workers.map_with_progress(
                _select_for_series, calls, "series", _work_logs_of
            )
            changed = dict(zip(rows.keys, results, strict=True))
        except CandidateError as error:
            if call.setup.options.fallback is None and _some_succeed(call, rows):
                cure = "Other series work, so you may also pass a fallback."
                raise CandidateError(f"{error} {cure}") from error.__cause__
            raise
        untested = {
            key: entry
            for key, entry in changed.items()
            if isinstance(entry, UnselectedSeries) and entry.needs_stand_in
        }
        if not untested:
            return changed
        entries = (self.entries | changed).values()
        tested = [entry for entry in entries if isinstance(entry, Selection)]
        if not tested:
            raise ValueError(
                "time_limit had passed before any series was tested. Allow more time."
            )
        return changed | with_stand_ins(shared_call, untested, tested, workers)

    def _select_for_all(
        self, call: FitCall, y: SeriesOrFrame, X: pd.DataFrame | None, workers: Workers
    ) -> Selection:
        """Run the one selection of a lone series or a pool."""
        earlier = self.entries.get(None)
        assert not isinstance(earlier, UnselectedSeries)
        data: SelectionData
        if self.is_pooled:
            data, revised = self._pool_with(PanelRows(y, X, self.series()))
        elif earlier is None:
            data = OneSeries(y, X)
        else:
            data, is_revised = self.series()[None].merged(y, X)
            revised = {None} if is_revised else set()
        if earlier is not None:
            return earlier.updated(call._replace(revised=revised), data, workers)
        try:
            return kind_of_selection(call.setup).run(call, None, data, workers)
        except TooShort as error:
            if call.setup.options.cv is not None or call.fh is None:
                raise
            raise TooShort(f"{error} {_CURE_IN_A_WRAPPER}") from error

    def _pool_with(self, rows: PanelRows) -> tuple[Pool | Calendars, set[Hashable]]:
        """Return the pool with its new data, and the series whose old values change."""
        assert self.levels is not None
        has_calendars = self.setup.options.order == "random"
        pools = [
            pool for _, old in self.selections() for pool in calendars_of(old.data)
        ]
        pool, left = None, list(range(len(rows.keys)))
        if len(pools) == 1 and isinstance(pools[0], Pool):
            pool, left = rows.added_to(pools[0])
            if not left:
                return Calendars([pool], pool.keys) if has_calendars else pool, set()

        series_by_key, revised = dict(pool.series if pool else rows.earlier), set()
        example = next(iter(series_by_key.values()), None)
        for place in left:
            key = rows.keys[place]
            with naming_the_series(key):
                series_by_key[key], is_revised = rows.series(place, like=example)
            if is_revised:
                revised.add(key)
        if 0 < len(rows.earlier) < len(series_by_key):
            # In the order of a fresh fit, on which a global model may depend.
            keys = pd.Index(list(series_by_key)).sort_values()
            series_by_key = {key: series_by_key[key] for key in keys.tolist()}
        if has_calendars:
            return Calendars.of(series_by_key, self.levels), revised
        if pool is None:
            return Pool(series_by_key, self.levels), revised
        return pool.with_series(series_by_key), revised

    def _retired_after(
        self, y: pd.DataFrame, calendar: pd.DateOffset | None
    ) -> list[Hashable]:
        """Return those of some series that will be retired once their data are in."""
        retire_after = self.setup.options.retire_after
        if retire_after is None:
            return []
        last_times = last_times_of(y)
        end = pd.Index([max(last_times.values())])
        if calendar is not None:
            end = pd.date_range(end[0], periods=1, freq=calendar)
        end = end if self.end is None else max(end, self.end, key=min)
        return retired_among(last_times, end, retire_after)

    def retired(self) -> list[Hashable]:
        """Return the keys of the series that are no longer forecast."""
        retire_after = self.setup.options.retire_after
        if retire_after is None or self.levels is None:
            return []
        last_times = {key: series.index[-1] for key, series in self.series().items()}
        return retired_among(last_times, self.end, retire_after)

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
        for key, entry in self.entries.items():
            if isinstance(entry, UnselectedSeries) and entry.stand_in in lacking:
                name = setup.names[entry.stand_in]
                return f"The forecaster of series {key!r}, {name!r},"
        for key, selection in self.selections():
            lacking_in_use = lacking.intersection(selection.combination)
            if lacking_in_use:
                candidate = min(lacking_in_use)
                is_best = candidate == selection.best
                role = "winner" if is_best else "combination's member"
                whose = "" if key is None else f" of series {key!r}"
                return f"The {role}{whose}, {setup.names[candidate]!r},"
        return None


def latest_time(
    entries: Mapping[Hashable, Entry], end: pd.Index | None = None
) -> pd.Index:
    """Return the latest of `end` and the entries' last times, as an index of one."""
    last_times = [] if end is None else [end]
    for entry in entries.values():
        if entry.data is not None:
            last_times.append(entry.data.index[-1:])
    return max(last_times, key=lambda index: index[0])


def _read(rows: PanelRows, place: int) -> tuple[OneSeries, bool] | Exception:
    """Return `PanelRows.series`, or its error, which need not stop the other series."""
    try:
        return rows.series(place, like=next(iter(rows.earlier.values()), None))
    except (ValueError, TypeError) as error:
        return error


def _only_fell_back(entries: Mapping[Hashable, Entry]) -> frozenset[int]:
    """Return the candidates whose every forecast, in any series, was the fallback's."""
    selections = [each for each in entries.values() if isinstance(each, Selection)]
    if not selections or selections[0].setup.options.fallback is None:
        return frozenset()
    return frozenset(
        candidate
        for candidate in range(len(selections[0].setup.names))
        if all(of.n_fallbacks(candidate) >= of.n_cells(candidate) for of in selections)
        and any(of.n_fallbacks(candidate) for of in selections)
    )


def _some_succeed(call: FitCall, rows: PanelRows) -> bool:
    """Tell whether a selection succeeds on one of the two likeliest series."""
    read = [_read(rows, place) for place in range(len(rows.keys))]
    usable = [
        (key, each[0])
        for key, each in zip(rows.keys, read, strict=True)
        if not isinstance(each, Exception)
    ]
    usable.sort(key=lambda each: (each[1].has_gap, -len(each[1].index)))
    for key, series in usable[:2]:
        with suppress(ValueError):
            kind_of_selection(call.setup).run(call, key, series, Workers())
            return True
    return False


def kind_of_selection(
    setup: CheckedParameters,
) -> type[TimeOrderSelection | RandomOrderSelection]:
    """Return the class of selection that the `order` calls for."""
    return TimeOrderSelection if setup.options.order == "time" else RandomOrderSelection


def _work_logs_of(entry: Entry) -> Sequence[WorkLog]:
    return entry.work_logs if isinstance(entry, Selection) else []


def _select_for_series(
    call: FitCall,
    entry: Entry | None,
    read: tuple[OneSeries, bool] | Exception,
    key: Hashable,
    is_retired: bool,
) -> Entry:
    """Run one series of a panel. One that had failed gets a new try on all its data."""
    earlier = entry if isinstance(entry, Selection) else None
    data = None
    with naming_the_series(key):
        try:
            if isinstance(read, Exception):
                raise read
            data, is_revised = read
            if earlier is not None:
                call = call._replace(revised={None} if is_revised else set())
                return earlier.updated(call, data, Workers())
            if call.setup.deadline.has_passed():
                reason = "it was not tested, since time_limit had passed."
                return UnselectedSeries(data, reason, needs_stand_in=True)
            return kind_of_selection(call.setup).run(call, key, data, Workers())
        except (ValueError, TypeError) as error:
            # Bad new data must not cost a series the results or the rows that it has.
            if earlier is not None and not isinstance(error, CandidateError):
                raise
            if data is None and entry is not None and entry.data is not None:
                raise
            options = call.setup.options
            is_too_short = isinstance(error, TooShort)
            needs_no_winner = is_retired or (
                is_too_short and options.fallback is not None
            )
            if options.raises and not needs_no_winner:
                if is_too_short:
                    raise ValueError(f"{error} {_CURES_FOR_SHORT_SERIES}") from error
                raise
            return UnselectedSeries(data, str(error))
