"""The saved form of a fitted selector. Data and forecasters are saved as they are."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.backtest.datasets import Dataset, OneSeries, Pool
from sktime_ssre._core.backtest.folds import Folds
from sktime_ssre._core.backtest.runner import Runner
from sktime_ssre._core.backtest.winner import Winner
from sktime_ssre._core.decision.growing import GrowingArray
from sktime_ssre._core.decision.options import SelectorOptions
from sktime_ssre._core.selection.failures import FailedSeries
from sktime_ssre._core.selection.panel import Entry, Panel, latest
from sktime_ssre._core.selection.selection import Selection
from sktime_ssre._core.selection.setup import Setting, Setup
from sktime_ssre._core.storage import decision, scores
from sktime_ssre._core.storage.reader import Data, Reader, by_place, optional


def write_panel(panel: Panel) -> Data:
    """Return a fitted selector's state."""
    setup = panel.setup
    return {
        **decision.write_terms(setup.names, setup.decision),
        "selector_options": setup.options.by_name(),
        "forecasters": list(setup.forecasters),
        "grid": optional(_write_grid, setup.grid),
        "metric": scores.write_metric(setup.metric),
        "index_names": panel.levels,
        "from_array": panel.from_array,
        "warnings": sorted(panel.warned),
        "selections": [_write_entry(*entry) for entry in panel.entries.items()],
    }


def read_panel(saved: Reader) -> Panel:
    """Return what `write_panel` saved."""
    names, options = decision.read_terms(saved)
    setup = Setup(
        names,
        tuple(saved.listed("forecasters", len(names), BaseForecaster)),
        saved.part("metric", scores.read_metric),
        options,
        saved.part("selector_options", decision.read_options, SelectorOptions),
        saved.optional("grid", saved.parts, _read_setting, len(names)),
    )
    levels = saved.optional("index_names", saved.labels)
    entries = dict(saved.parts("selections", _read_entry, setup, levels))
    selected = any(isinstance(one, Selection) for one in entries.values())
    saved.require(selected, "selections", "hold no winner")
    warned = frozenset(saved.listed("warnings", kind=str))
    return Panel(
        setup, levels, saved.flag("from_array"), entries, latest(entries), warned
    )


def _write_grid(grid: list[Setting]) -> list[Data]:
    return [{"name": name, "parameters": own, "candidate": i} for name, own, i in grid]


def _read_setting(saved: Reader, k: int) -> Setting:
    return Setting(
        saved.text("name"),
        saved.value("parameters"),
        saved.count("candidate", 0, k - 1),
    )


def _write_entry(key: Any, one: Entry) -> Data:
    head = {"key": key, "data": optional(_write_data, one.data)}
    if isinstance(one, FailedSeries):
        return {**head, "error": one.reason}
    runners = [
        {
            **_write_runner(runner),
            "forecasts": optional(GrowingArray.view, one.forecasts.get(i)),
            "fold_values": optional(GrowingArray.view, one.fold_values.get(i)),
        }
        for i, runner in enumerate(one.runners)
    ]
    return {
        **head,
        "error": None,
        "folds": _write_folds(one.folds),
        "comparison": decision.write_comparison(one.comparison),
        "backtests": runners,
        "monitored_from": one.monitored_from,
        "best": one.best,
        "fitted": [_write_winner(*each) for each in one.fitted.items()],
        "furthest_asked": one.furthest_asked,
        "others": by_place(one.others, len(runners)),
    }


def _read_entry(saved: Reader, setup: Setup, levels: Any) -> tuple[Any, Entry]:
    key, k, metric = saved.value("key"), len(setup.names), setup.metric
    if saved.value("error") is not None:
        own: Any = saved.optional("data", saved.part, _read_data, None)
        return key, FailedSeries(own, saved.text("error"))
    data = saved.part("data", _read_data, levels if key is None else None)
    terms = setup.names, setup.decision, metric.score, metric.caveat
    comparison = saved.part("comparison", decision.read_comparison, *terms)
    folds = saved.part("folds", _read_folds, len(data.index), comparison.race.schedule)
    fits = (
        comparison.race.n_steps <= len(folds)
        and len(comparison.scorer.part_weights)
        == len(folds.horizons) * data.values.shape[1]
    )
    saved.require(fits, "comparison", "is not about these data")
    one = Selection(setup, key, data, folds, comparison, runners=[])
    saved.listed("backtests", k)
    saved.parts("backtests", _add_runner, one)
    one.monitored_from = saved.count("monitored_from", 0, len(folds))
    one.best = saved.count("best", 0, k - 1)
    one.fitted = dict(saved.parts("fitted", _read_winner, one))
    one.furthest_asked = saved.optional("furthest_asked", saved.count)
    models = enumerate(saved.listed("others", k, BaseForecaster | None))
    one.others = {i: model for i, model in models if model is not None}
    saved.require(one.best in {*one.fitted, *one.others}, "best", "has no forecaster")
    return key, one


def _write_data(data: Dataset) -> Data:
    each = data.series if isinstance(data, Pool) else {None: data}
    return {
        "series": [{"key": key, "y": one.y, "X": one.X} for key, one in each.items()],
        "least_history": int(data.least) if isinstance(data, Pool) else None,
    }


def _read_data(saved: Reader, pooled_levels: Any) -> Dataset:
    series = dict(saved.parts("series", _read_series))
    if pooled_levels is None:
        saved.value("least_history", type(None))
        saved.require(list(series) == [None], "series", "are not one")
        return series[None]
    with saved.checked_elsewhere("series"):
        return Pool(series, pooled_levels, saved.count("least_history", 1))


def _read_series(saved: Reader) -> tuple[Any, OneSeries]:
    y = saved.value("y", pd.Series | pd.DataFrame)
    with saved.checked_elsewhere("y"):
        return saved.value("key"), OneSeries(y, saved.value("X", pd.DataFrame | None))


def _write_folds(folds: Folds) -> Data:
    return {
        "starts": folds.starts,
        "origins": folds.origins,
        "window": float(folds.window),
    }


def _read_folds(saved: Reader, size: int, schedule: Any) -> Folds:
    horizons = np.array(schedule.horizons)
    origins = saved.places("origins", size - horizons[-1], ordered=True)
    starts = saved.array("starts", origins.shape, 0, whole=True)
    saved.require(len(origins) and (starts <= origins).all(), "starts", "leave no rows")
    window = saved.number("window", 1, finite=False)
    return Folds(starts, origins, horizons, schedule.step, window)


def _write_runner(runner: Runner) -> Data:
    """Between calls a runner holds no forecasts, and no failure."""
    return {
        "steps": runner.steps,
        "n_fits": runner.n_fits,
        "fit_time": runner.fit_time,
        "predict_time": runner.predict_time,
        "routes": list(runner.ways),
        "refitted_instead": runner.refitted_instead,
        "undated": runner.undated,
        "first_fold": runner.first,
        "next_fold": runner.position,
        "model": runner.model,
        "first_row": runner.start,
        "last_row": runner.end,
        "last_fitted_row": runner.fitted_to,
        "members": None if runner.members is None else np.array(runner.members, int),
        "replays": runner.route is not None,
    }


def _add_runner(saved: Reader, one: Selection) -> None:
    place, data, n_folds = len(one.runners), one.data, len(one.folds)
    runner = Runner(one.setup.forecasters[place], data.index, one.folds.horizons)
    runner.steps = saved.places("steps", 2**53, ordered=True)
    runner.n_fits = saved.count("n_fits")
    runner.fit_time = saved.number("fit_time")
    runner.predict_time = saved.number("predict_time")
    runner.ways = dict.fromkeys(saved.listed("routes", kind=str))
    runner.refitted_instead = saved.flag("refitted_instead")
    runner.undated = saved.flag("undated")
    runner.first = saved.count("first_fold", 0, n_folds)
    runner.position = saved.count("next_fold", runner.first, n_folds)
    runner.model = saved.value("model", BaseForecaster | None)
    runner.start, runner.end, runner.fitted_to = (
        saved.count(key, 0, len(data.index) - 1)
        for key in ("first_row", "last_row", "last_fitted_row")
    )
    members = saved.optional("members", saved.places, data.values.shape[1])
    runner.members = None if members is None else tuple(members)
    if saved.flag("replays"):
        runner.resume_route(one.setup.policy)
    one.runners.append(runner)
    for key, kept in (("forecasts", one.forecasts), ("fold_values", one.fold_values)):
        if saved.value(key) is not None:
            kept[place] = GrowingArray(saved.array(key, (None, None), nan=True))


def _write_winner(candidate: int, winner: Winner) -> Data:
    own = {"models": list(winner.models), "fh": winner.fh, "undated": winner.undated}
    return {"candidate": candidate, **own}


def _read_winner(saved: Reader, one: Selection) -> tuple[int, Winner]:
    candidate = saved.count("candidate", 0, len(one.runners) - 1)
    forecaster = one.setup.forecasters[candidate]
    winner = Winner(forecaster, one.data, saved.value("fh"), saved.flag("undated"))
    winner.models = saved.listed("models", len(winner.layout), BaseForecaster)
    return candidate, winner
