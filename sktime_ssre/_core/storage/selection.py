"""The saved form of a fitted selector. Data and forecasters are saved as they are."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.backtest.folds import Folds
from sktime_ssre._core.backtest.pools import Calendars, Dataset, Pool
from sktime_ssre._core.backtest.runner import Effort, Runner
from sktime_ssre._core.backtest.series import OneSeries
from sktime_ssre._core.backtest.stamps import FORMS
from sktime_ssre._core.backtest.winner import Winner
from sktime_ssre._core.decision.growing import GrowingArray
from sktime_ssre._core.decision.options import SelectorOptions
from sktime_ssre._core.selection.failures import FailedSeries
from sktime_ssre._core.selection.own_metric import OwnMetric
from sktime_ssre._core.selection.panel import Entry, Panel, latest
from sktime_ssre._core.selection.sampled import SampledSelection
from sktime_ssre._core.selection.selection import Selection
from sktime_ssre._core.selection.setup import Setting, Setup
from sktime_ssre._core.storage import decision, record, results, scores
from sktime_ssre._core.storage.reader import Data, Reader, by_place, optional


def write_panel(panel: Panel) -> Data:
    """Return a fitted selector's state."""
    setup = panel.setup
    return {
        **record.write_terms(setup.names, setup.decision),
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
    names, options = record.read_terms(saved)
    setup = Setup(
        names,
        tuple(saved.listed("forecasters", len(names), BaseForecaster)),
        saved.part("metric", scores.read_metric),
        options,
        saved.part("selector_options", record.read_options, SelectorOptions),
        saved.optional("grid", saved.parts, _read_setting, len(names)),
    )
    levels = saved.optional("index_names", saved.labels)
    entries = dict(saved.parts("selections", _read_entry, setup, levels))
    selected = any(not isinstance(one, FailedSeries) for one in entries.values())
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
    if isinstance(one, SampledSelection):
        return {**head, "error": None, **_write_sampled(one)}
    kept = one.own_metric
    runners = [
        {
            **_write_runner(runner),
            "forecasts": optional(GrowingArray.view, kept.forecasts.get(i)),
            "fold_values": optional(GrowingArray.view, kept.fold_values.get(i)),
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
    sampled = setup.options.order == "random"
    data = saved.part("data", _read_data, levels if key is None else None, sampled)
    if sampled:
        return key, _read_sampled(saved, setup, key, data)
    terms = setup.names, setup.decision, metric.score, metric.caveat
    comparison = saved.part("comparison", decision.read_comparison, *terms)
    folds = saved.part("folds", _read_folds, len(data.index), comparison.race.schedule)
    fits = (
        comparison.race.n_steps <= len(folds)
        and len(comparison.scorer.part_weights)
        == len(folds.horizons) * data.values.shape[1]
    )
    saved.require(fits, "comparison", "is not about these data")
    one = Selection(setup, key, data, folds, comparison, [], OwnMetric(setup))
    saved.listed("backtests", k)
    saved.parts("backtests", _add_runner, one)
    one.monitored_from = saved.count("monitored_from", 0, len(folds))
    one.best = saved.count("best", 0, k - 1)
    one.fitted = dict(saved.parts("fitted", _read_winner, setup, repeat(data)))
    one.furthest_asked = saved.optional("furthest_asked", saved.count)
    _add_others(saved, one)
    return key, one


def _write_sampled(one: SampledSelection) -> Data:
    return {
        "result": results.write_findings(one.found),
        "backtests": list(map(_write_effort, one.efforts)),
        "best_score": one.best_score,
        "furthest_asked": one.furthest_asked,
        "left_out": one.left_out,
        "fitted": [_write_winner(one.best, winner) for winner in one.winners],
        "others": by_place(one.others, len(one.efforts)),
    }


def _read_sampled(saved: Reader, setup: Setup, key: Any, data: Any) -> SampledSelection:
    found = saved.part("result", results.read_findings)
    fits = found.standing.draws and found.standing.names == setup.names
    saved.require(fits, "result", "is not that of these candidates in random order")
    saved.listed("backtests", len(setup.names))
    one = SampledSelection(
        setup,
        key,
        data,
        found,
        saved.parts("backtests", _read_effort),
        saved.number("best_score", finite=False),
        saved.optional("furthest_asked", saved.count),
        saved.optional("left_out", saved.text),
    )
    saved.listed("fitted", len(one.parts) * setup.options.refit)
    fitted = saved.parts("fitted", _read_winner, setup, iter(one.parts))
    one.winners = [winner for _, winner in fitted]
    _add_others(saved, one)
    return one


def _add_others(saved: Reader, one: Selection | SampledSelection) -> None:
    models = saved.listed("others", len(one.setup.names), BaseForecaster | None)
    one.others = {i: model for i, model in enumerate(models) if model is not None}
    saved.require(one.best in one.offered, "others", "lack the best candidate")


def _write_data(data: Dataset | Calendars) -> Data:
    each = {None: data} if isinstance(data, OneSeries) else data.series
    return {
        "series": [{"key": key, "y": one.y, "X": one.X} for key, one in each.items()],
        "least_history": int(data.least) if isinstance(data, Pool) else None,
    }


def _read_data(saved: Reader, pooled_levels: Any, sampled: bool = False) -> Any:
    series = dict(saved.parts("series", _read_series))
    if pooled_levels is None:
        saved.value("least_history", type(None))
        saved.require(list(series) == [None], "series", "are not one")
        return series[None]
    with saved.checked_elsewhere("series"):
        if sampled:
            saved.value("least_history", type(None))
            return Calendars(series, pooled_levels)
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


def _write_effort(effort: Effort) -> Data:
    return {
        "n_fits": effort.n_fits,
        "fit_time": effort.fit_time,
        "predict_time": effort.predict_time,
        "routes": list(effort.ways),
        "refitted_instead": effort.refitted_instead,
        "index_form": effort.form,
    }


def _read_effort(saved: Reader) -> Effort:
    return Effort(
        saved.count("n_fits"),
        saved.number("fit_time"),
        saved.number("predict_time"),
        dict.fromkeys(saved.listed("routes", kind=str)),
        saved.flag("refitted_instead"),
        saved.optional("index_form", saved.choice, FORMS),
    )


def _write_runner(runner: Runner) -> Data:
    """Between calls a runner holds no forecasts, and no failure."""
    return {
        "steps": runner.steps,
        **_write_effort(runner),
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
    runner = Runner(one.setup.forecasters[place], one.folds.horizons)
    runner.steps = saved.places("steps", 2**53, ordered=True)
    runner.add(_read_effort(saved))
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
    own = one.own_metric
    for key, kept in (("forecasts", own.forecasts), ("fold_values", own.fold_values)):
        if saved.value(key) is not None:
            kept[place] = GrowingArray(saved.array(key, (None, None), nan=True))


def _write_winner(candidate: int, winner: Winner) -> Data:
    own = {"models": list(winner.models), "fh": winner.fh, "index_form": winner.form}
    return {"candidate": candidate, **own}


def _read_winner(
    saved: Reader, setup: Setup, data: Iterator[Dataset]
) -> tuple[int, Winner]:
    candidate = saved.count("candidate", 0, len(setup.names) - 1)
    forecaster = setup.forecasters[candidate]
    form = saved.choice("index_form", FORMS)
    winner = Winner(forecaster, next(data), saved.value("fh"), form)
    winner.models = saved.listed("models", len(winner.layout), BaseForecaster)
    return candidate, winner
