"""The layouts of one selection: in time order, in random order, or one that failed.

They need the selector's "setup" and "index_names", and the "key" of the series.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

import pandas as pd
from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.backtest.data.folds import Folds
from sktime_ssre._core.backtest.data.pools import Dataset
from sktime_ssre._core.backtest.running.runner import Runner
from sktime_ssre._core.backtest.winners.winner import Winner
from sktime_ssre._core.growing_array import GrowingArray
from sktime_ssre._core.selection.intervals.errors import CandidateErrors, ErrorWindow
from sktime_ssre._core.selection.metric_values import MetricValues
from sktime_ssre._core.selection.random_order import RandomOrderSelection
from sktime_ssre._core.selection.selection import Selection, calendars_of
from sktime_ssre._core.selection.time_order import TimeOrderSelection
from sktime_ssre._core.selection.unselected import UnselectedSeries
from sktime_ssre._core.storage.backtest import (
    DATA,
    FOLDS,
    RUNNER,
    TRAINING_WINDOW,
    WINNER,
    WORK_LOG,
)
from sktime_ssre._core.storage.comparison import COMPARISON
from sktime_ssre._core.storage.fields import (
    Attributes,
    Check,
    Computed,
    Context,
    Field,
    Inline,
    Layout,
    Scope,
    Size,
    by_keywords,
)
from sktime_ssre._core.storage.kinds import (
    AsIs,
    ByCandidate,
    Converted,
    DistinctPlaces,
    Floats,
    Integers,
    Item,
    Label,
    Number,
    OrNone,
    Parts,
    Place,
    Whole,
    tuple_of,
)
from sktime_ssre._core.storage.race import growing
from sktime_ssre._core.storage.result import LABELLED_STANDING

_LACK_THE_BEST = "lack the best candidate"

_FOLDS = Layout(
    Field("origins", Integers(("all folds",), least=0)),
    Field("starts", Integers(("all folds",), least=0)),
    Field("horizons", DistinctPlaces(ascending=True)),
    Field("stride", Whole(least=1)),
    TRAINING_WINDOW,
    make=by_keywords(Folds),
)

_MARKS = Converted(
    Integers(("kept folds",), least=0, most=1),
    to_saved=lambda marks: marks.astype(int),
    from_saved=lambda numbers: numbers.astype(bool),
)
_ERRORS = Floats(("kept folds", "horizons", "series", "variables"), nan=True)
_OF_CANDIDATE = Layout(
    Field("errors", _ERRORS),
    Field("scores", Floats(("kept folds",), nan=True)),
    Field("is_run", _MARKS),
    make=by_keywords(CandidateErrors),
)


#: It needs the selection's "data".
ERROR_WINDOW = Layout(
    Size("series", lambda scope: len(scope["data"].keys)),
    Field("folds", _FOLDS),
    Size("horizons", lambda scope: len(scope["folds"].horizons)),
    Field("sizes", Floats(("kept folds",), least=0)),
    Field("origins", Integers(("kept folds", "series"), least=-1)),
    Field("by_candidate", ByCandidate(_OF_CANDIDATE)),
    make=lambda fields, scope: ErrorWindow(**fields, keys=scope["data"].keys),
)


_STAND_IN = Layout(
    Field("candidate", Place("candidates"), "stand_in"),
    Field("fitted", OrNone(WINNER), "winner"),
    make=by_keywords(dict),
)


def _as_unselected(fields: dict[str, Any], scope: Scope) -> UnselectedSeries:
    return UnselectedSeries(**fields, **(scope["stand_in"] or {}))


FAILED_SERIES = Layout(
    Context("pooled_levels", lambda scope: None),
    Field("data", OrNone(DATA)),
    Field("error", AsIs(str), "reason"),
    Context("training_data", lambda scope: scope["data"]),
    Computed(
        "stand_in",
        OrNone(_STAND_IN),
        lambda series: None if series.stand_in is None else series,
        default=None,
    ),
    make=_as_unselected,
)


# What selections in either order have


def _pooled_levels(scope: Scope) -> list[Hashable] | None:
    """Return a pool's index names. A series of a panel has a key, and is no pool."""
    return scope["index_names"] if scope["key"] is None else None


def _training_data(scope: Scope) -> Dataset:
    """Return an entry's data. Each candidate has an entry for each calendar in turn."""
    calendars = calendars_of(scope["data"])
    return calendars[scope.place % len(calendars)]


def _list_winners(winners: dict[int, list[Winner]]) -> list[Item]:
    return [
        Item(candidate, winner)
        for candidate, by_calendar in winners.items()
        for winner in by_calendar
    ]


def _group_winners(entries: list[Item]) -> dict[int, list[Winner]]:
    winners: dict[int, list[Winner]] = {}
    for candidate, winner in entries:
        winners.setdefault(candidate, []).append(winner)
    return winners


def _winners_cover_the_calendars(scope: Scope) -> bool:
    n_calendars = len(calendars_of(scope["data"]))
    return all(len(winners) == n_calendars for winners in scope["fitted"].values())


#: An entry of "fitted": one candidate, fitted on one calendar's data.
_FITTED_CANDIDATE = Layout(
    Field("candidate", Place("candidates"), "key"),
    Context("training_data", _training_data),
    Inline("winner", WINNER, "value"),
    make=by_keywords(Item),
)
_WINNERS = Converted(
    Parts(_FITTED_CANDIDATE), to_saved=_list_winners, from_saved=_group_winners
)

_SHARED_ROWS = (
    Context("pooled_levels", _pooled_levels),
    Field("data", DATA),
    Computed("error", AsIs(type(None)), lambda selection: None),
    Field("furthest_asked", OrNone(Whole())),
    Field("cut", Whole(), "n_cut", default=0),
    Field("others", ByCandidate(AsIs(BaseForecaster))),
    Field("fitted", _WINNERS, "winners"),
    Field("errors", OrNone(ERROR_WINDOW), "error_window", default=None),
    Check("fitted", "do not cover the data", _winners_cover_the_calendars),
)


def _require_the_best_model(selection: Selection, scope: Scope) -> None:
    if selection.setup.options.refit:
        scope.require(selection.best in selection.winners, "fitted", _LACK_THE_BEST)
    else:
        scope.require(selection.best in selection.others, "others", _LACK_THE_BEST)


# In time order


class _CandidateBacktest(NamedTuple):
    """A candidate's runner, and what is kept of its folds for the user's own metric."""

    runner: Runner
    forecasts: GrowingArray | None
    fold_values: GrowingArray | None


_BY_FOLD = OrNone(growing(Floats((None, None), nan=True)))

_CANDIDATE_BACKTEST = Layout(
    Inline("runner", RUNNER),
    Field("forecasts", _BY_FOLD),
    Field("fold_values", _BY_FOLD),
    make=by_keywords(_CandidateBacktest),
)


def _backtests(selection: TimeOrderSelection) -> list[_CandidateBacktest]:
    metric_values = selection.metric_values
    return [
        _CandidateBacktest(
            runner,
            forecasts=metric_values.forecasts.get(candidate),
            fold_values=metric_values.fold_values.get(candidate),
        )
        for candidate, runner in enumerate(selection.runners)
    ]


def _comparison_fits_the_data(scope: Scope) -> bool:
    """Tell whether there is a fold for each step, and a weight for each part."""
    comparison = scope["comparison"]
    n_parts = len(scope["folds"].horizons) * scope.sizes["columns"]
    if scope["metric"].is_raced_by_fold:
        n_parts = 1
    return (
        comparison.race.n_steps <= scope.sizes["folds"]
        and len(comparison.scorer.part_weights) == n_parts
    )


def _make_time_order(attributes: Attributes, scope: Scope) -> TimeOrderSelection:
    metric_values = MetricValues(scope["setup"], scope["key"])
    for candidate, backtest in enumerate(scope["backtests"]):
        if backtest.forecasts is not None:
            metric_values.forecasts[candidate] = backtest.forecasts
        if backtest.fold_values is not None:
            metric_values.fold_values[candidate] = backtest.fold_values
    selection = TimeOrderSelection(
        **attributes,
        setup=scope["setup"],
        key=scope["key"],
        runners=[backtest.runner for backtest in scope["backtests"]],
        metric_values=metric_values,
    )
    _require_the_best_model(selection, scope)
    _rewind_lone_survivor(selection)
    return selection


def _rewind_lone_survivor(selection: TimeOrderSelection) -> None:
    """Send back a runner that has skipped folds on which it must yet be scored.

    Release 0.1.0 stopped testing a candidate whose last rival had failed. A file that
    was migrated from format 1 and saved again may hold such a runner too.
    """
    procedure = selection.comparison.procedure
    if procedure.finished:
        return
    for candidate in procedure.racing:
        runner = selection.runners[candidate]
        if runner.next_fold > selection.next_fold:
            runner.restart_at(selection.next_fold)


IN_TIME_ORDER = Layout(
    *_SHARED_ROWS,
    Size("rows", lambda scope: len(scope["data"].index)),
    Size("columns", lambda scope: scope["data"].values.shape[1]),
    Context("score", lambda scope: scope["metric"].score),
    Context("caveat", lambda scope: scope["metric"].caveat),
    Field("comparison", COMPARISON),
    Context("schedule", lambda scope: scope["comparison"].race.schedule),
    Field("folds", FOLDS),
    Size("folds", lambda scope: len(scope["folds"])),
    Check("comparison", "is not about these data", _comparison_fits_the_data),
    Computed("backtests", Parts(_CANDIDATE_BACKTEST, "candidates"), _backtests),
    Field("monitored_from", Whole(most="folds")),
    Field("late_keys", tuple_of(Label()), default=[]),
    Field("best", Place("candidates")),
    make=_make_time_order,
)


# In random order


def _result_fits_the_setup(scope: Scope) -> bool:
    standing = scope["result"].standing
    return standing.draws is not None and standing.names == scope["candidates"]


def _make_random_order(attributes: Attributes, scope: Scope) -> RandomOrderSelection:
    selection = RandomOrderSelection(
        **attributes,
        setup=scope["setup"],
        key=scope["key"],
        best=scope["result"].standing.best,
    )
    _require_the_best_model(selection, scope)
    return selection


IN_RANDOM_ORDER = Layout(
    *_SHARED_ROWS,
    Field("result", LABELLED_STANDING, "outcome"),
    Check(
        "result",
        "is not that of these candidates in random order",
        _result_fits_the_setup,
    ),
    Field("backtests", Parts(WORK_LOG, "candidates"), "candidate_logs"),
    Field("best_score", Number(finite=False), "projected_score"),
    Field("score_divisor", Number(least=0), default=1.0),
    Field("left_out", OrNone(AsIs(str)), "warning"),
    Field("forecasts", AsIs(pd.DataFrame | None), "drawn_forecasts", default=None),
    make=_make_random_order,
)
