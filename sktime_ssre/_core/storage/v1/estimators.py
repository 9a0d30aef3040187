"""Fitted estimators, from the attributes of version 1 to keys."""

from __future__ import annotations

from typing import Any

import numpy as np

from sktime_ssre._core.storage.reader import Data, by_place, optional
from sktime_ssre._core.storage.v1.comparisons import comparison, score, taken, terms
from sktime_ssre._core.storage.v1.stand_ins import stand_in

#: The grid search's options that were read from the estimator at each call.
_OF_THE_SEARCH = ("update_behaviour", "return_n_best_forecasters")


def selector(old: Data) -> Data:
    """Migrate a fitted SequentialForecastSelector or SequentialGridSearchCV."""
    setup, outcomes = old["_setup"], old["_outcomes"]
    returned = old.get("n_best_forecasters_")
    returned = (
        [returned] * len(outcomes) if None in outcomes or returned is None else returned
    )
    return {
        **terms(setup),
        "selector_options": {
            **taken(setup, "cv test_size weights monitor", refit="fit_winner"),
            **setup.policy._asdict(),
            **{name: old[name] for name in _OF_THE_SEARCH if setup.by_fold},
            "pool": old["_pooled"],
            "error_score": "raise" if setup.error_score is None else setup.error_score,
        },
        "forecasters": list(setup.forecasters),
        "grid": _grid(setup.names, old["_settings"]) if setup.by_fold else None,
        "metric": _metric(setup.metric),
        "index_names": old["_levels"],
        "from_array": old["_from_array"],
        "warnings": sorted(old["_warned"]),
        "selections": [
            {"key": key, **_selection(outcome, own or [])}
            for (key, outcome), own in zip(outcomes.items(), returned, strict=True)
        ],
    }


def recursive(old: Data) -> Data:
    """Migrate a fitted RecursiveScoreForecaster."""
    newton = old["_newton"]
    return {
        "expectile": getattr(newton.loss, "level", None),
        **taken(newton, "discount window theta moments"),
        "window_rows": np.reshape(
            [row for row, _ in newton.held], (-1, len(newton.moments))
        ),
        "window_weights": np.array([weight for _, weight in newton.held], dtype=float),
        **{key: old[f"_{key}"] for key in ("centre", "spread", "recent")},
        "X_columns": old["_columns"],
        "y": old["_last"].y,
    }


def _grid(names: Any, settings: list[Any]) -> list[Data]:
    return [
        {"name": name, "parameters": setting, "candidate": place}
        for place, (name, setting) in enumerate(zip(names, settings, strict=True))
    ]


def _metric(old: Any) -> Data:
    own, scale = old.own, old.scale
    if getattr(own, "func", None) is stand_in("_describe_intervals"):
        own = own.keywords["what"]
    if scale is not None:
        statistic = getattr(scale, "func", scale).__name__
        scale = {"statistic": statistic, "power": 1, "sp": 1} | getattr(
            scale, "keywords", {}
        )
    same = taken(old, "name caveat sign multioutput")
    return {**same, "score": score(old.score), "own": own, "scale": scale}


def _selection(outcome: Any, returned: list[tuple[str, Any]]) -> Data:
    if type(outcome).__name__ == "Lost":
        return {"data": optional(_data, outcome.data), "error": outcome.reason}
    old, ranks = outcome.contest, outcome.table["rank"].tolist()
    others = {ranks.index(int(rank)): model for rank, model in returned}
    others[old.best] = None if old.winner else outcome.best_forecaster
    own = old.own_metric.forecasts, old.own_metric.fold_values
    return {
        "data": _data(old.data),
        "error": None,
        "folds": {
            **taken(old.folds, "starts origins"),
            "window": float(old.folds.window),
        },
        "comparison": comparison(
            old.judge, old.race, old.folds.horizons, old.folds.step, old.watch
        ),
        "backtests": [_backtest(*each) for each in zip(old.runners, *own, strict=True)],
        **taken(old, "best", monitored_from="watched_from"),
        "fitted": [
            {
                "candidate": old.best,
                **taken(old.winner, "models fh"),
                **_form(old.winner),
            }
        ]
        if old.winner
        else [],
        "furthest_asked": None,
        "others": by_place(others, len(old.runners)),
    }


def _data(old: Any) -> Data:
    each = getattr(old, "series", {None: old})
    return {
        "series": [{"key": key, **taken(one, "y X")} for key, one in each.items()],
        "least_history": getattr(old, "least", None),
    }


def _form(old: Any) -> Data:
    return {"index_form": "plain" if old.undated else "stamps"}


def _backtest(old: Any, forecasts: list[Any], fold_values: list[float]) -> Data:
    return {
        **taken(old, "steps n_fits fit_time predict_time refitted_instead model"),
        **_form(old),
        **taken(old, first_fold="first", next_fold="position"),
        **taken(old, first_row="start", last_row="end", last_fitted_row="fitted_to"),
        "routes": list(old.ways),
        "members": None if old.members is None else np.array(old.members, dtype=int),
        "replays": old.route is not None,
        "forecasts": np.reshape(forecasts, (len(forecasts), -1)) if forecasts else None,
        "fold_values": np.array(fold_values)[:, None] if fold_values else None,
    }
