"""Sends the candidates' work to the workers, and a local candidate's to its series.

In a pool, each series of a local candidate has a `Runner` of its own, and so takes the
same routes as it would alone. The candidate's runner only collects their forecasts.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from itertools import chain
from typing import TypeVar

import numpy as np

from sktime_ssre._core.backtest import routes
from sktime_ssre._core.backtest.candidates.locality import is_local
from sktime_ssre._core.backtest.data.pools import Pool
from sktime_ssre._core.backtest.running.runner import Runner
from sktime_ssre._core.backtest.running.task import FoldsToForecast
from sktime_ssre._core.backtest.workers import SharedArgument, Workers

Key = TypeVar("Key")
Value = TypeVar("Value")


def on_single_series(
    function: Callable[[Runner, FoldsToForecast], Value],
    calls: dict[Key, tuple[Runner, FoldsToForecast]],
    workers: Workers,
    batch_size: int | None = None,
) -> Iterable[tuple[Key, Value]]:
    """Return each call's key and result. A worker gets only its own calls' series.

    A closed form takes less time than sending its series would, so it runs here.
    """
    forecasters = {id(runner.forecaster): runner for runner, _ in calls.values()}
    has_closed_form = {
        identity: routes.find(runner.forecaster, refits=True) is not None
        for identity, runner in forecasters.items()
    }
    cheap: dict[Key, tuple[Runner, FoldsToForecast]] = {}
    others: dict[Key, tuple[Runner, FoldsToForecast]] = {}
    for key, call in calls.items():
        (cheap if has_closed_form[id(call[0].forecaster)] else others)[key] = call
    results = chain(
        Workers().map(function, [*cheap.values()]),
        workers.map_in_batches(function, [*others.values()], batch_size),
    )
    return zip([*cheap, *others], results, strict=True)


class Dispatcher:
    """Has runners forecast the folds of one task, which a worker reads only once."""

    def __init__(self, task: FoldsToForecast) -> None:
        self.task = task
        self._shared_task = SharedArgument(task)
        self._by_series: dict[int | None, _SeriesBySeries] = {}

    def forecast_more(
        self,
        runners: list[Runner],
        candidates: Iterable[int],
        workers: Workers,
        stop_fold: int | None = None,
    ) -> None:
        """Give some candidates' runners their next block of forecasts, or a failure.

        A worker in another process sends back a copy, which replaces one of `runners`.
        The folds from any `stop_fold` on are left out.
        """
        local = []
        by_features: dict[Hashable, list[int]] = {}
        for candidate in candidates:
            runner = runners[candidate]
            if isinstance(self.task.data, Pool) and _runs_apart(runner):
                local.append(runner)
                continue
            runner.seek_recipe(self.task)
            features = runner.recipe and runner.recipe.features_key
            by_features.setdefault(features, []).append(candidate)
        if local:
            if stop_fold not in self._by_series:
                task = self.task.between(0, stop_fold or len(self.task.folds))
                self._by_series = {stop_fold: _SeriesBySeries(task)}
            self._by_series[stop_fold].forecast_more(local, workers)

        # Those that share their features follow each other, so that one design serves.
        whole = list(chain.from_iterable(by_features.values()))
        calls = [(runners[each], self._shared_task, stop_fold) for each in whole]
        results = workers.map(Runner.forecast_more, calls)
        for candidate, runner in zip(whole, results, strict=True):
            runners[candidate] = runner
        self.task.last_design.forget()


def _runs_apart(runner: Runner) -> bool:
    """Tell whether a candidate's series can be run apart.

    One that was saved with a model of the whole pool goes on with that model.
    """
    if runner.series_runners:
        return True
    return runner.model is None and is_local(runner.forecaster)


class _SeriesBySeries:
    """The backtest of a pool, divided into a backtest for each of its series.

    A series is known by its place in the pool. Folds keep the pool's numbers.
    """

    def __init__(self, task: FoldsToForecast) -> None:
        pool, folds = task.data, task.folds
        assert isinstance(pool, Pool)
        self.pool = pool
        self.task = task
        # A series is scored in one unbroken run of folds, which may be empty.
        is_member = pool.is_member(folds.origins, folds.horizons[-1])
        #: The first fold of each series, (n_series,).
        self.first_folds = is_member.argmax(axis=0)
        #: The fold after its last one, (n_series,).
        self.stop_folds = self.first_folds + is_member.sum(axis=0)
        self._tasks: dict[int, FoldsToForecast] = {}

    def forecast_more(self, runners: Sequence[Runner], workers: Workers) -> None:
        """Give each of some candidates its next block of forecasts, or its failure."""
        due = [(r, place) for r in runners for place in self._series_to_forecast(r)]
        # In this order, a batch carries each series once for all its candidates.
        calls = {
            (runner, place): (runner.series_runners[place], self._task_of(place))
            for runner, place in sorted(due, key=lambda pair: pair[1])
        }
        # Fitting every series of a pool counts as one fit, as it does in sktime.
        most_fits = dict.fromkeys(runners, 0)
        results = on_single_series(Runner.forecast_more, calls, workers)
        for (runner, place), series_runner in results:
            runner.series_runners[place] = series_runner
            work = series_runner.hand_over_work()
            most_fits[runner] = max(most_fits[runner], work.n_fits)
            cells = [(fold, place) for fold, _ in work.fallback_cells]
            runner.add(replace(work, n_fits=0, fallback_cells=cells))
        for runner, n_fits in most_fits.items():
            runner.n_fits += n_fits
            self._collect(runner)

    def _series_to_forecast(self, runner: Runner) -> list[int]:
        """Return the series that must forecast now, with their runners made ready."""
        fold = runner.next_fold
        next_folds = np.maximum(self.first_folds, fold)
        is_due = next_folds < self.stop_folds
        if not self.task.whole:
            is_due &= next_folds == fold
        waiting = []
        for place in np.flatnonzero(is_due).tolist():
            if place not in runner.series_runners:
                runner.series_runners[place] = runner.blank_copy(runner.first_fold)
            series_runner = runner.series_runners[place]
            if series_runner.is_waiting:
                series_runner.skip_to(int(next_folds[place]), self.task.policy)
                waiting.append(place)
        return waiting

    def _collect(self, runner: Runner) -> None:
        """Join the forecasts of the next folds, as far as every series has them."""
        fold, folds = runner.next_fold, self.task.folds
        has_begun = self.first_folds <= fold
        has_folds_left = np.maximum(self.first_folds, fold) < self.stop_folds
        stop_fold = self.first_folds[has_folds_left & ~has_begun].min(
            initial=len(folds)
        )
        ready = {}
        for place in np.flatnonzero(has_folds_left & has_begun).tolist():
            series_runner = runner.series_runners[place]
            forecasts = series_runner.next_forecasts
            if forecasts is None:
                runner.failure = series_runner.failure
                runner.failed_series = place
                return
            ready[place] = forecasts
            if fold + len(forecasts) < self.stop_folds[place]:
                stop_fold = min(stop_fold, fold + len(forecasts))

        n_folds, n_horizons = int(stop_fold - fold), len(folds.horizons)
        n_values = self.task.request.n_values
        n_series, n_variables = len(self.pool.series), len(self.pool.variables)
        block = np.full((n_folds, n_horizons, n_series, n_variables, n_values), np.nan)
        for place, forecasts in ready.items():
            taken = forecasts[:n_folds]
            by_horizon = taken.reshape(len(taken), n_horizons, -1, n_values)
            block[: len(taken), :, place] = by_horizon
            runner.series_runners[place].consume(len(taken))
        runner.blocks.append(block.reshape(n_folds, -1, n_values))
        runner.next_fold += n_folds

    def _task_of(self, place: int) -> FoldsToForecast:
        """Return the backtest of one series, with the folds counted in its own rows."""
        if place not in self._tasks:
            self._tasks[place] = self.task.of_series(place, self.stop_folds[place])
        return self._tasks[place]
