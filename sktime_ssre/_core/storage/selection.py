"""The layouts of one selection: in time order, in random order, or one that failed.

They need the selector's "setup" and "index_names", and the "key" of the series.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import NamedTuple

from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.backtest.pools import Dataset
from sktime_ssre._core.backtest.runner import Runner
from sktime_ssre._core.backtest.series import OneSeries
from sktime_ssre._core.backtest.winner import Winner
from sktime_ssre._core.decision.growing import GrowingArray
from sktime_ssre._core.selection.failures import FailedSeries
from sktime_ssre._core.selection.own_metric import OwnMetric
from sktime_ssre._core.selection.sampled import SampledSelection
from sktime_ssre._core.selection.selection import Selection
from sktime_ssre._core.storage.backtest import DATA, EFFORT, FOLDS, RUNNER, WINNER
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
    Floats,
    Number,
    OrNone,
    Parts,
    Place,
    Text,
    Whole,
)
from sktime_ssre._core.storage.race import growing
from sktime_ssre._core.storage.result import FINDINGS

FAILED_SERIES = Layout(
    Context("pooled_levels", lambda scope: None),
    Field("data", OrNone(DATA), "data"),
    Field("error", Text(), "reason"),
    make=by_keywords(FailedSeries),
)


# What selections in either order have


def _pooled_levels(scope: Scope) -> list[Hashable] | None:
    """Return a pool's index names. A series of a panel has a key, and is no pool."""
    return scope["index_names"] if scope["key"] is None else None


_SHARED_ROWS = (
    Context("pooled_levels", _pooled_levels),
    Field("data", DATA, "data"),
    Computed("error", AsIs(type(None)), lambda selection: None),
    Field("furthest_asked", OrNone(Whole()), "furthest_asked"),
    Field("others", ByCandidate(AsIs(BaseForecaster)), "others"),
)


class _FittedCandidate(NamedTuple):
    candidate: int
    winner: Winner


def _fitted_candidate_layout(training_data: Callable[[Scope], Dataset]) -> Layout:
    """Return the layout of an entry of "fitted", given what it was fitted on."""
    return Layout(
        Field("candidate", Place("candidates"), "candidate"),
        Context("training_data", training_data),
        Inline("winner", WINNER, "winner"),
        make=by_keywords(_FittedCandidate),
    )


def _require_the_best_model(
    selection: Selection | SampledSelection, scope: Scope
) -> None:
    is_offered = selection.best in selection.offered
    scope.require(is_offered, "others", "lack the best candidate")


# In time order


class _CandidateBacktest(NamedTuple):
    """A candidate's runner, and what is kept of its folds for the user's own metric."""

    runner: Runner
    forecasts: GrowingArray | None
    fold_values: GrowingArray | None


_BY_FOLD = OrNone(growing(Floats((None, None), nan=True)))

_CANDIDATE_BACKTEST = Layout(
    Inline("runner", RUNNER, "runner"),
    Field("forecasts", _BY_FOLD, "forecasts"),
    Field("fold_values", _BY_FOLD, "fold_values"),
    make=by_keywords(_CandidateBacktest),
)

_WINNERS_BY_CANDIDATE = Converted(
    Parts(_fitted_candidate_layout(lambda scope: scope["data"])),
    to_saved=lambda winners: map(_FittedCandidate._make, winners.items()),
    from_saved=dict,
)


def _backtests(selection: Selection) -> list[_CandidateBacktest]:
    own_metric = selection.own_metric
    return [
        _CandidateBacktest(
            runner,
            forecasts=own_metric.forecasts.get(candidate),
            fold_values=own_metric.fold_values.get(candidate),
        )
        for candidate, runner in enumerate(selection.runners)
    ]


def _comparison_fits_the_data(scope: Scope) -> bool:
    """Tell whether there is a fold for each step, and a weight for each part."""
    comparison = scope["comparison"]
    n_parts = len(scope["folds"].horizons) * scope.sizes["columns"]
    return (
        comparison.race.n_steps <= scope.sizes["folds"]
        and len(comparison.scorer.part_weights) == n_parts
    )


def _make_selection(attributes: Attributes, scope: Scope) -> Selection:
    own_metric = OwnMetric(scope["setup"])
    for candidate, backtest in enumerate(scope["backtests"]):
        if backtest.forecasts is not None:
            own_metric.forecasts[candidate] = backtest.forecasts
        if backtest.fold_values is not None:
            own_metric.fold_values[candidate] = backtest.fold_values
    selection = Selection(
        **attributes,
        setup=scope["setup"],
        key=scope["key"],
        runners=[backtest.runner for backtest in scope["backtests"]],
        own_metric=own_metric,
    )
    _require_the_best_model(selection, scope)
    return selection


IN_TIME_ORDER = Layout(
    *_SHARED_ROWS,
    Size("rows", lambda scope: len(scope["data"].index)),
    Size("columns", lambda scope: scope["data"].values.shape[1]),
    Context("score", lambda scope: scope["metric"].score),
    Context("caveat", lambda scope: scope["metric"].caveat),
    Field("comparison", COMPARISON, "comparison"),
    Context("schedule", lambda scope: scope["comparison"].race.schedule),
    Field("folds", FOLDS, "folds"),
    Size("folds", lambda scope: len(scope["folds"])),
    Check("comparison", "is not about these data", _comparison_fits_the_data),
    Computed("backtests", Parts(_CANDIDATE_BACKTEST, "candidates"), _backtests),
    Field("monitored_from", Whole(most="folds"), "monitored_from"),
    Field("best", Place("candidates"), "best"),
    Field("fitted", _WINNERS_BY_CANDIDATE, "fitted"),
    make=_make_selection,
)


# In random order, where the best candidate is fitted once for each calendar


def _calendars(scope: Scope) -> list[Dataset]:
    data = scope["data"]
    return [data] if isinstance(data, OneSeries) else data.pools


def _n_winners(scope: Scope) -> int:
    return len(_calendars(scope)) if scope["selector_options"].refit else 0


_FITTED_ON_A_CALENDAR = _fitted_candidate_layout(
    lambda scope: _calendars(scope)[scope.position]
)


def _fitted_by_calendar(selection: SampledSelection) -> list[_FittedCandidate]:
    return [_FittedCandidate(selection.best, winner) for winner in selection.winners]


def _result_fits_the_setup(scope: Scope) -> bool:
    standing = scope["result"].standing
    return standing.draws is not None and standing.names == scope["candidates"]


def _make_sampled(attributes: Attributes, scope: Scope) -> SampledSelection:
    selection = SampledSelection(
        **attributes,
        setup=scope["setup"],
        key=scope["key"],
        winners=[fitted.winner for fitted in scope["fitted"]],
    )
    _require_the_best_model(selection, scope)
    return selection


IN_RANDOM_ORDER = Layout(
    *_SHARED_ROWS,
    Field("result", FINDINGS, "found"),
    Check(
        "result",
        "is not that of these candidates in random order",
        _result_fits_the_setup,
    ),
    Field("backtests", Parts(EFFORT, "candidates"), "efforts"),
    Field("best_score", Number(finite=False), "best_score"),
    Field("left_out", OrNone(Text()), "left_out"),
    Size("winners", _n_winners),
    Computed("fitted", Parts(_FITTED_ON_A_CALENDAR, "winners"), _fitted_by_calendar),
    make=_make_sampled,
)
