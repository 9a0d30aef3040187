"""The warnings that the user should get from a `fit` or an `update`."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from sktime.exceptions import FitFailedWarning

from sktime_ssre._core.backtest.candidates.locality import (
    cross_series_component,
    is_local,
    reconciles,
)
from sktime_ssre._core.backtest.candidates.models import stale_component
from sktime_ssre._core.backtest.candidates.surprises import (
    has_calendar_in_X,
    is_direct_and_global,
    shares_fourier_terms,
)
from sktime_ssre._core.backtest.data.stamps import fault_at_next_change
from sktime_ssre._core.backtest.winners.serving import TOTAL
from sktime_ssre._core.common import first_few, warn
from sktime_ssre._core.selection.intervals.forecasts import doubts_about_intervals
from sktime_ssre._core.selection.panel import Entry, Panel
from sktime_ssre._core.selection.random_order import RandomOrderSelection
from sktime_ssre._core.selection.selection import Selection, calendars_of
from sktime_ssre._core.selection.time_order import TimeOrderSelection
from sktime_ssre._core.selection.unselected import UnselectedSeries

#: Warnings of one call beyond this number are counted, not listed.
_MOST_WARNINGS = 10
_GO_ON = "With memory, fitting again goes on from here."


class Notice(NamedTuple):
    """A warning that is yet to be given."""

    message: str
    category: type[Warning] = UserWarning


def give_warnings(notices: Sequence[Notice]) -> None:
    """Give the first warnings, and a count of the rest."""
    for notice in notices[:_MOST_WARNINGS]:
        warn(notice.message, notice.category)
    if len(notices) > _MOST_WARNINGS:
        warn(f"{len(notices) - _MOST_WARNINGS} more such warnings; see cv_results_.")


def notices_of_candidates(panel: Panel) -> Iterator[Notice]:
    """Yield what the candidates and the options show, whatever the data."""
    setup = panel.setup
    if setup.options.retire_after is not None and panel.levels is None:
        yield Notice("retire_after has no effect on a lone series. Leave it out.")
    for name, forecaster in zip(setup.names, setup.forecasters, strict=True):
        if fault := fault_at_next_change(forecaster, panel.end):
            yield Notice(
                f"Candidate {name!r} will fail when the clocks change: {fault}"
            )
        if setup.policy.trust_update:
            stale = stale_component(forecaster, setup.policy)
            if stale is not None:
                yield Notice(
                    f"Candidate {name!r} is scored on stale forecasts: the update of "
                    f"{stale} is known not to follow new data. Leave trust_update at "
                    "False."
                )
        if panel.selects_per_series:
            component = cross_series_component(forecaster)
            if component is not None:
                yield Notice(
                    f"Candidate {name!r} is fitted to each series alone, but its "
                    f"{component} needs them together, to reconcile them or to learn "
                    "across them. Pass pool=True."
                )


def notices_of_entries(
    panel: Panel, changed: Mapping[Hashable, Entry]
) -> Iterator[Notice]:
    """Yield what the user should hear about the series that have changed."""
    retired = set(panel.retired())
    yield from _notices_of_time_limit(panel, changed)
    for key, entry in changed.items():
        if isinstance(entry, Selection):
            yield from _notices_of_selection(key, entry)
        elif entry.stand_in is not None:
            continue
        elif entry.data is None or not (key in retired or panel.setup.options.fallback):
            cure = "" if entry.data is None else " A fallback would forecast it."
            message = f"Series {key!r} has no winner, and no forecast: {entry.reason}"
            yield Notice(message + cure, FitFailedWarning)
    if panel.setup.options.intervals is not None:
        yield from map(Notice, doubts_about_intervals(panel))
    if isinstance(panel.end, pd.DatetimeIndex):
        yield from _notices_of_calendars(panel)


def _notices_of_time_limit(
    panel: Panel, changed: Mapping[Hashable, Entry]
) -> Iterator[Notice]:
    """Say what the time limit has left undone."""
    cut = {
        key: entry
        for key, entry in changed.items()
        if isinstance(entry, Selection) and entry.is_newly_cut
    }
    untested = [
        key
        for key, entry in changed.items()
        if isinstance(entry, UnselectedSeries) and entry.stand_in is not None
    ]
    if None in cut:
        note = str(cut[None].note_on_time_limit())
        if cut[None].standing.n_steps == 1:
            note += " The limit is shorter than that one step, so allow more time."
        yield Notice(f"{note} {_GO_ON}")
        return
    sentences = []
    if cut:
        sentences.append(f"time_limit cut short the backtest of {len(cut):,} series.")
    if untested:
        has_benchmark = panel.setup.decision.benchmark is not None
        name = "the benchmark" if has_benchmark else "the most frequent winner"
        sentences.append(
            f"time_limit left {len(untested):,} series untested "
            f"({first_few(untested)}). Those get {name} if it can be fitted, and have "
            "n_steps 0 in selection_."
        )
    if sentences:
        yield Notice(" ".join([*sentences, _GO_ON]))


def _notices_of_calendars(panel: Panel) -> Iterator[Notice]:
    """Name the series whose time stamps have another frequency than the longest's."""
    indexes = {key: series.index for key, series in panel.series().items()}
    calendar = max(indexes.values(), key=len).freq
    others = [key for key, index in indexes.items() if index.freq != calendar]
    if others:
        yield Notice(
            f"The panel's frequency is {calendar.freqstr}, but {len(others):,} series "
            f"({first_few(others)}) show another, such as "
            f"{indexes[others[0]].freqstr}, and are forecast at their own. If they "
            "only have gaps, give those empty rows."
        )


def _notices_of_selection(key: Hashable, entry: Selection) -> Iterator[Notice]:
    """Yield what the user should hear about one series, or about a pool."""
    prefix = "" if key is None else f"Series {key!r}: "
    for candidate, reason in entry.failures.items():
        name = entry.setup.names[candidate]
        message = f"{prefix}Candidate {name!r} is withdrawn. It {reason}"
        yield Notice(message, FitFailedWarning)
    if entry.setup.options.weights is not None and not entry.standing.weights.any():
        yield Notice(
            f"{prefix}All the weights are zero where there are outcomes, so nothing "
            "was compared, and the winner is only the default. Give some outcomes a "
            "weight."
        )
    yield from _notices_of_refits(entry)
    for fault in filter(None, (log.cache_fault for log in entry.work_logs)):
        yield Notice(f"Some forecasts could not be kept in memory: {fault}.")
    if key is None:
        yield from _notices_of_fallbacks(entry)
    if isinstance(entry, RandomOrderSelection) and entry.warning:
        yield Notice(entry.warning)
    yield from map(Notice, caveats_of(entry))
    if entry.standing.omega_warning:
        yield Notice(prefix + entry.standing.omega_warning)


def caveats_of(selection: Selection) -> Iterator[str]:
    """Yield where the candidates are not tested, or do not run, as the user expects.

    Each is a warning, and a note in the summary.
    """
    setup, names = selection.setup, selection.setup.names_by_trait
    longest_tested = selection.standing.schedule.horizons[-1]
    if selection.furthest_asked is not None:
        yield (
            f"fit's fh reaches horizon {selection.furthest_asked}, but cv tests only "
            f"to horizon {longest_tested}, and another candidate may be better beyond "
            "that. Give the splitter the same fh."
        )
    if names[is_direct_and_global] and (selection.furthest_asked or longest_tested > 1):
        yield (
            f"{first_few(names[is_direct_and_global])}: sktime trains every horizon of "
            "a direct global reduction to forecast one step ahead, which gives a flat "
            'line. Use strategy="recursive".'
        )
    if isinstance(selection, TimeOrderSelection) and selection.late_keys:
        yield (
            f"Some folds lack {len(selection.late_keys):,} series "
            f"({first_few(selection.late_keys)}), whose last rows came only after the "
            "fold had been scored. Call fit to score them, and from then on update all "
            "the series together. Under retire_after, an empty last value counts as a "
            "row that has not come, so let each update end with outcomes."
        )
    data = calendars_of(selection.data)[0]
    if names[has_calendar_in_X] and data.X_columns is None:
        yield (
            f"{first_few(names[has_calendar_in_X])}: there is no X, so sktime skips "
            "the calendar features in front of it. Pass any X, such as a column of "
            "zeros, or put DateTimeFeatures among a global reduction's transformers."
        )
    elif names[shares_fourier_terms] and data.first_rows.any():
        yield (
            f"{first_few(names[shares_fourier_terms])}: FourierFeatures counts from "
            "each series' first row, so series that start late can be out of phase. "
            "Compute the terms once, in a table by date, and pass that in X."
        )
    if names[reconciles] and setup.options.pool and setup.levels:
        in_use = {setup.names[candidate] for candidate in selection.combination}
        end_together = all(
            len(winner.scopes) == 1
            for of in selection.winners.values()
            for winner in of
        )
        has_totals = TOTAL in np.ravel(np.array(selection.data.keys, dtype=object))
        if not (has_totals or (in_use <= set(names[reconciles]) and end_together)):
            why = "forecast alone" if end_together else "have series that end together"
            yield (
                f"predict gives no totals, since {first_few(names[reconciles])} does "
                f"not {why}. Add them to the forecast with sktime's "
                "Aggregator().fit_transform(forecast)."
            )


def _notices_of_fallbacks(selection: Selection) -> Iterator[Notice]:
    """Say so if the fallback has had to stand in for all the series at once."""
    setup = selection.setup
    for name, forecaster, log in zip(
        setup.names, setup.forecasters, selection.work_logs, strict=True
    ):
        if log.hidden_error and setup.options.pool and not is_local(forecaster):
            yield Notice(
                f"Candidate {name!r} failed on all the series of some folds, and is "
                f"scored there on the fallback after {log.hidden_error}.",
                FitFailedWarning,
            )
    for candidate, winners in selection.winners.items():
        if not any(winner.models for winner in winners):
            cause = next(why for winner in winners for why in winner.unfitted.values())
            yield Notice(
                f"Candidate {selection.setup.names[candidate]!r} cannot be fitted on "
                f"all of y, so the fallback makes all its forecasts. {cause}.",
                FitFailedWarning,
            )


def _notices_of_refits(selection: Selection) -> Iterator[Notice]:
    """Name the candidates that were refitted where their parameters were to stay."""
    for name, log in zip(selection.setup.names, selection.work_logs, strict=True):
        if log.refitted_instead:
            yield Notice(
                f"Candidate {name!r} is not known to follow new data with fixed "
                "parameters, so it is refitted at each fold. Its scores are those of "
                'strategy="refit".'
            )
