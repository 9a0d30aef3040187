"""The layouts of a selection's data, folds, runners and winners.

They need the selector's "setup". pandas objects and forecasters are saved as they are.
"""

from __future__ import annotations

from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.backtest.batched.design import Regressors
from sktime_ssre._core.backtest.candidates.models import takes_only_single_series
from sktime_ssre._core.backtest.data.folds import Folds
from sktime_ssre._core.backtest.data.pools import Calendars, Dataset, Pool
from sktime_ssre._core.backtest.data.retirement import retired_in
from sktime_ssre._core.backtest.data.series import Members, OneSeries
from sktime_ssre._core.backtest.data.stamps import FORM_LABELS
from sktime_ssre._core.backtest.running.runner import Runner
from sktime_ssre._core.backtest.running.work_log import WorkLog
from sktime_ssre._core.backtest.winners.winner import Deferred, Winner
from sktime_ssre._core.common import Array
from sktime_ssre._core.storage.damage import blaming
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
    by_setting,
    set_attributes,
)
from sktime_ssre._core.storage.kinds import (
    AsIs,
    Choice,
    Converted,
    DistinctPlaces,
    Flag,
    Integers,
    Label,
    Number,
    OnlyIf,
    OrNone,
    Parts,
    Place,
    Whole,
    dict_of,
    held_as,
)

# The data. These need "pooled_levels": a pool's index names, or None for one series.


def _make_series(attributes: Attributes, scope: Scope) -> OneSeries:
    with blaming(f"{scope.path}.y"):
        return set_attributes(OneSeries(scope["y"], scope["X"]), attributes)


SERIES = Layout(
    # The constructor puts y and X in order, so they are not set as they were read.
    Computed("y", AsIs(pd.Series | pd.DataFrame), lambda series: series.y),
    Computed("X", AsIs(pd.DataFrame | None), lambda series: series.X),
    make=_make_series,
)

_KEYED_SERIES = dict_of(Field("key", Label()), Inline("series", SERIES, "value"))


def _least_history(data: Dataset | Calendars) -> int | None:
    return int(data.min_history) if isinstance(data, Pool) else None


def _is_a_pool(scope: Scope) -> bool:
    """Tell whether the data are a `Pool`. In random order they are `Calendars`."""
    is_pooled = scope["pooled_levels"] is not None
    return is_pooled and scope["selector_options"].order != "random"


def _blank_data(scope: Scope) -> Dataset | Calendars:
    series_by_key = scope["series"]
    levels = scope["pooled_levels"]
    if levels is None:
        scope.require(list(series_by_key) == [None], "series", "are not one")
        return series_by_key[None]
    with blaming(f"{scope.path}.series"):
        if _is_a_pool(scope):
            pool = Pool(series_by_key, levels, scope["least_history"])
            if scope["first_origins"] is not None:
                pool.first_origins[:] = scope["first_origins"]
            pool.weighs_by_series = scope["weighs_by_series"]
            return pool
        return Calendars.of(series_by_key, levels)


DATA = Layout(
    Computed("series", _KEYED_SERIES, lambda data: data.series),
    Computed("least_history", OnlyIf(_is_a_pool, Whole(least=1)), _least_history),
    Computed(
        "first_origins",
        OrNone(Integers((None,), least=0)),
        lambda data: data.first_origins if isinstance(data, Pool) else None,
        default=None,
    ),
    Computed("weighs_by_series", Flag(), attrgetter("weighs_by_series"), default=False),
    make=by_setting(_blank_data),
)


# The folds. These need the race's "schedule", and the size "rows" of the data.


def _n_usable_origins(scope: Scope) -> int:
    """Return how many rows have an outcome at the furthest horizon."""
    return scope.sizes["rows"] - scope["schedule"].horizons[-1]


def _every_fold_has_rows(scope: Scope) -> bool:
    return scope.sizes["folds"] > 0 and (scope["starts"] <= scope["origins"]).all()


def _scheduled_horizons(scope: Scope) -> Array:
    """Return the race's horizons, which are the folds' own unless it races by fold."""
    return np.array(scope["schedule"].horizons)


def _horizons_suit_the_schedule(scope: Scope) -> bool:
    horizons, scheduled = scope["horizons"], _scheduled_horizons(scope)
    raced = horizons[-1:] if scope["metric"].is_raced_by_fold else horizons
    return np.array_equal(raced, scheduled) and horizons[0] >= 1


TRAINING_WINDOW = Field("window", Number(least=1, finite=False), "max_training_rows")

FOLDS = Layout(
    Size("usable", _n_usable_origins),
    Field("origins", DistinctPlaces("usable", "folds", ascending=True)),
    Field("starts", Integers(("folds",), least=0)),
    Check("starts", "leave no rows", _every_fold_has_rows),
    Field("horizons", DistinctPlaces(ascending=True), default=_scheduled_horizons),
    Check("horizons", "are not those of the race", _horizons_suit_the_schedule),
    TRAINING_WINDOW,
    make=lambda fields, scope: Folds(**fields, stride=scope["schedule"].stride),
)


# A candidate's work. A runner needs "folds", and the sizes "folds", "rows", "columns".

WORK_LOG = Layout(
    Field("n_fits", Whole()),
    Field("fit_time", Number()),
    Field("predict_time", Number()),
    Field(
        "routes", Converted(Parts(AsIs(str)), from_saved=dict.fromkeys), "routes_used"
    ),
    Field("refitted_instead", Flag()),
    Field("index_form", OrNone(Choice(FORM_LABELS))),
    Field("fallback_cells", Parts(held_as(tuple, Integers((2,), least=0))), default=[]),
    make=by_keywords(WorkLog),
)


def _as_saved(model: BaseForecaster | Regressors | Deferred) -> object:
    return model._asdict() if isinstance(model, Regressors | Deferred) else model


def _from_saved(model: Any) -> BaseForecaster | Regressors | Deferred:
    if not isinstance(model, dict):
        return model
    return Regressors(**model) if "fitted" in model else Deferred(**model)


#: A fitted model. A batched or deferred one is a dict.
_MODEL = Converted(AsIs(BaseForecaster | dict), _as_saved, _from_saved)


def _make_runner(attributes: Attributes, scope: Scope) -> Runner:
    runner = Runner(scope["forecaster"], scope["folds"].horizons)
    set_attributes(runner, attributes)
    if scope["replays"]:
        runner.resume_route(scope["setup"].policy)
    return runner


#: Between calls a runner holds no forecasts and no failure, so neither is saved.
_RUNNER_ROWS = (
    Field("steps", DistinctPlaces(ascending=True), "asked_horizons"),
    *WORK_LOG.rows,
    Field("first_fold", Whole(most="folds")),
    Size("first_fold", lambda scope: scope["first_fold"]),
    Field("next_fold", Whole("first_fold", "folds")),
    Field("model", OrNone(_MODEL)),
    Field("first_row", Place("rows")),
    Field("last_row", Place("rows")),
    Field("last_fitted_row", Place("rows")),
    Field("members", OrNone(held_as(tuple, DistinctPlaces("columns")))),
    Computed("replays", Flag(), lambda runner: runner.route is not None),
    Field("fit_deferred", Flag(), "fit_is_deferred", default=False),
)


_SERIES_RUNNERS = dict_of(
    Field("series", Place("columns"), "key"),
    Inline("runner", Layout(*_RUNNER_ROWS, make=_make_runner), "value"),
)

#: The runner of the candidate whose place it has in the list of runners.
RUNNER = Layout(
    Context("forecaster", lambda scope: scope["setup"].forecasters[scope.place]),
    *_RUNNER_ROWS,
    Field("series_runners", _SERIES_RUNNERS, default=[]),
    make=_make_runner,
)


# A winner. It needs "candidate", its place, and the "training_data" of its models.


def _blank_winner(scope: Scope) -> Winner:
    forecaster = scope["setup"].forecasters[scope["candidate"]]
    is_alone = isinstance(scope["training_data"], OneSeries)
    data = scope["training_data" if is_alone else "data"]
    winner = Winner(
        forecaster,
        scope["training_data"],
        scope["fh"],
        scope["index_form"],
        retired=retired_in(data, scope["selector_options"].retire_after),
        unfitted=scope["unfitted"],
    )
    n_models = len(winner.scopes)
    has_every_model = len(scope["models"]) == n_models
    scope.require(has_every_model, "models", f"does not have {n_models} entries")
    trained_on = scope["trained_on"]
    if trained_on is None:
        trained_on = _trained_on_before_format_3(winner, scope["training_data"])
    scope.require(len(trained_on) == n_models, "trained_on", "do not match the models")
    winner.scopes = [
        model_scope._replace(members=members)
        for model_scope, members in zip(winner.scopes, trained_on, strict=True)
    ]
    return winner


def _trained_on_before_format_3(winner: Winner, data: Dataset) -> list[Members]:
    """Return the series of each model, in a file that does not list them.

    A model that takes panels got the series that were running at its origin. It must be
    asked about just those until it is fitted again.
    """
    if isinstance(data, OneSeries) or takes_only_single_series(winner.forecaster):
        return _trained_on(winner)
    trained_on = []
    for origin in np.unique(data.last_rows):
        is_running = data.is_member(np.array([origin]), longest_horizon=0)[0]
        places = np.flatnonzero(is_running | (data.last_rows == origin))
        trained_on.append(tuple(places.tolist()))
    return trained_on


def _trained_on(winner: Winner) -> list[Members]:
    return [model_scope.members for model_scope in winner.scopes]


_UNFITTED = dict_of(Field("key", Label()), Field("reason", AsIs(str), "value"))
_SOME_SERIES = held_as(tuple, DistinctPlaces("series", ascending=True))


_WINNER_ROWS = (
    Field("models", Parts(_MODEL)),
    Field("fh", AsIs()),
    Field("index_form", OrNone(Choice(FORM_LABELS))),
    Field("fresh", Flag(), "is_fresh", default=False),
    Field("unfitted", _UNFITTED, default=[]),
    Size("series", lambda scope: len(scope["training_data"].keys)),
    Computed("trained_on", OrNone(Parts(_SOME_SERIES)), _trained_on, default=None),
)
_SERIES_WINNERS = dict_of(
    Field("key", Label()),
    Context("training_data", lambda scope: scope["pool"].series[scope["key"]]),
    Inline("winner", Layout(*_WINNER_ROWS, make=by_setting(_blank_winner)), "value"),
)

WINNER = Layout(
    *_WINNER_ROWS,
    Context("pool", lambda scope: scope["training_data"]),
    Field("of_series", _SERIES_WINNERS, default=[]),
    make=by_setting(_blank_winner),
)
