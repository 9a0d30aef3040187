"""Migrating fitted estimators from version 1 to version 2.

Each function takes objects of release 0.1.0, under the names of their classes there,
and returns the plain data that version 2 saves for them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.storage.fields import Data
from sktime_ssre._core.storage.v1.comparisons import (
    migrate_comparison,
    migrate_score,
    migrate_terms,
)
from sktime_ssre._core.storage.v1.stand_ins import (
    Old,
    by_candidate,
    class_name,
    same_names,
    stand_in,
)

#: A grid search's `n_best_forecasters_` for one series: each model after its rank.
RankedModels: TypeAlias = list[tuple[str, object]]


def migrate_selector(attributes: Data) -> Data:
    """Migrate a fitted SequentialForecastSelector or SequentialGridSearchCV."""
    setup = attributes["_setup"]
    outcomes = attributes["_outcomes"]
    is_a_search = setup.by_fold
    selections = [
        {"key": key, **_selection(outcome, ranked_models or [])}
        for (key, outcome), ranked_models in zip(
            outcomes.items(), _ranked_models_by_series(attributes), strict=True
        )
    ]
    return {
        **migrate_terms(setup),
        "selector_options": _selector_options(attributes, is_a_search),
        "forecasters": list(setup.forecasters),
        "grid": _grid(setup.names, attributes["_settings"]) if is_a_search else None,
        "metric": _metric(setup.metric),
        "index_names": attributes["_levels"],
        "from_array": attributes["_from_array"],
        "warnings": sorted(attributes["_warned"]),
        "selections": selections,
    }


def migrate_recursive(attributes: Data) -> Data:
    """Migrate a fitted RecursiveScoreForecaster."""
    newton = attributes["_newton"]
    window_rows = [row for row, _ in newton.held]
    window_weights = [weight for _, weight in newton.held]
    return {
        "expectile": getattr(newton.loss, "level", None),
        **same_names(newton, "discount", "window", "theta", "moments"),
        "window_rows": np.reshape(window_rows, (-1, len(newton.moments))),
        "window_weights": np.array(window_weights, dtype=float),
        "centre": attributes["_centre"],
        "spread": attributes["_spread"],
        "recent": attributes["_recent"],
        "X_columns": attributes["_columns"],
        "y": attributes["_last"].y,
    }


def _ranked_models_by_series(attributes: Data) -> list[RankedModels | None]:
    """Return a search's `n_best_forecasters_` with one entry for each selection.

    A panel had such a list already. A lone series or a pool, whose key is None, had its
    one entry bare, and a selector that is no search had none.
    """
    outcomes = attributes["_outcomes"]
    n_best = attributes.get("n_best_forecasters_")
    if n_best is None or None in outcomes:
        return [n_best] * len(outcomes)
    return n_best


def _selector_options(attributes: Data, is_a_search: bool) -> Data:
    setup = attributes["_setup"]
    options = {
        **same_names(setup, "cv", "test_size", "weights", "monitor"),
        **setup.policy._asdict(),
        "refit": setup.fit_winner,
        "pool": attributes["_pooled"],
        "error_score": "raise" if setup.error_score is None else setup.error_score,
    }
    if is_a_search:
        # The Setup lacks these, which were read from the estimator at each call.
        options["update_behaviour"] = attributes["update_behaviour"]
        options["return_n_best_forecasters"] = attributes["return_n_best_forecasters"]
    return options


def _grid(names: Sequence[str], settings: Sequence[Data]) -> list[Data]:
    """Migrate a grid, in which every setting was a candidate of its own."""
    return [
        {"name": name, "parameters": parameters, "candidate": candidate}
        for candidate, (name, parameters) in enumerate(
            zip(names, settings, strict=True)
        )
    ]


def _metric(metric: Old) -> Data:
    own_metric = metric.own
    # Version 2 saves only the text that this partial function was given.
    if getattr(own_metric, "func", None) is stand_in("_describe_intervals"):
        own_metric = own_metric.keywords["what"]
    return {
        **same_names(metric, "name", "caveat", "sign", "multioutput"),
        "score": migrate_score(metric.score),
        "own": own_metric,
        "scale": None if metric.scale is None else _metric_scale(metric.scale),
    }


def _metric_scale(scale: Callable[..., object]) -> Data:
    """Migrate a scale, which was a statistic's function or a partial of one."""
    function = getattr(scale, "func", scale)
    keywords = getattr(scale, "keywords", {})
    return {"statistic": function.__name__, "power": 1, "sp": 1, **keywords}


def _selection(outcome: Old, ranked_models: RankedModels) -> Data:
    """Migrate an Outcome with its Contest, or a series that was Lost."""
    if class_name(outcome) == "Lost":
        data = None if outcome.data is None else _data(outcome.data)
        return {"data": data, "error": outcome.reason}

    contest = outcome.contest
    folds = contest.folds
    backtests = [
        _backtest(runner, forecasts, fold_values)
        for runner, forecasts, fold_values in zip(
            contest.runners,
            contest.own_metric.forecasts,
            contest.own_metric.fold_values,
            strict=True,
        )
    ]
    return {
        "data": _data(contest.data),
        "error": None,
        "folds": {
            **same_names(folds, "starts", "origins"),
            "window": float(folds.window),
        },
        "comparison": migrate_comparison(
            contest.judge, contest.race, folds.horizons, folds.step, contest.watch
        ),
        "backtests": backtests,
        "best": contest.best,
        "monitored_from": contest.watched_from,
        "fitted": [] if contest.winner is None else [_fitted_winner(contest)],
        "furthest_asked": None,
        "others": _other_models(outcome, ranked_models),
    }


def _fitted_winner(contest: Old) -> Data:
    return {
        "candidate": contest.best,
        **same_names(contest.winner, "models", "fh"),
        "index_form": _index_form(contest.winner),
    }


def _other_models(outcome: Old, ranked_models: RankedModels) -> list[object]:
    """Return by candidate the models on offer, apart from any fitted winner's."""
    contest = outcome.contest
    ranks = outcome.table["rank"].tolist()
    models = {ranks.index(int(rank)): model for rank, model in ranked_models}
    models[contest.best] = outcome.best_forecaster if contest.winner is None else None
    return by_candidate(models, len(contest.runners))


def _data(data: Old) -> Data:
    """Migrate a Pool, or a OneSeries, which has neither `series` nor `least`."""
    series_by_key = getattr(data, "series", {None: data})
    return {
        "series": [
            {"key": key, "y": series.y, "X": series.X}
            for key, series in series_by_key.items()
        ],
        "least_history": getattr(data, "least", None),
    }


def _index_form(owner: Old) -> str:
    """Return the form of time stamps that a Runner's or a Winner's model was given.

    Any forecaster that had failed on time stamps was given "plain", whether or not that
    is right for it. A model stays on that form if no right one works.
    """
    return "plain" if owner.undated else "stamps"


def _backtest(runner: Old, forecasts: list[Array], fold_values: list[float]) -> Data:
    """Migrate a Runner, with what the user's own metric kept of each of its folds.

    Its "steps" may hold more horizons than a new runner would ask for. A model that was
    fitted for them is asked for them until it is fitted again.
    """
    members = runner.members
    return {
        **same_names(runner, "steps", "model", "refitted_instead"),
        **same_names(runner, "n_fits", "fit_time", "predict_time"),
        "index_form": _index_form(runner),
        "first_fold": runner.first,
        "next_fold": runner.position,
        "first_row": runner.start,
        "last_row": runner.end,
        "last_fitted_row": runner.fitted_to,
        "routes": list(runner.ways),
        "members": None if members is None else np.array(members, dtype=int),
        "replays": runner.route is not None,
        "forecasts": np.reshape(forecasts, (len(forecasts), -1)) if forecasts else None,
        "fold_values": np.array(fold_values)[:, None] if fold_values else None,
    }
