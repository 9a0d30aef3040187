"""Sends the candidates' work to the workers, and a local candidate's to its series.

In a pool, each series of a local candidate has a `Runner` of its own, and so takes the
same routes as it would alone. The candidate's runner only collects their forecasts. A
series needs no runner for as long as a closed form can forecast it with the others.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain
from time import perf_counter
from typing import TypeVar

import numpy as np

from sktime_ssre._core.backtest.candidates.locality import is_local
from sktime_ssre._core.backtest.data.pools import Pool
from sktime_ssre._core.backtest.running.closed_forms import (
    CLOSED_FORM,
    SideBySide,
    has_closed_form,
    side_by_side,
)
from sktime_ssre._core.backtest.running.runner import Runner
from sktime_ssre._core.backtest.running.task import FoldsToForecast
from sktime_ssre._core.backtest.workers import SharedArgument, Workers
from sktime_ssre._core.common import Array

Key = TypeVar("Key")
Value = TypeVar("Value")

#: The most values in a block of a pool's forecasts, unless one fold has more.
_MOST_VALUES = 2**18


def on_single_series(
    function: Callable[[Runner, FoldsToForecast], Value],
    calls: dict[Key, tuple[Runner, FoldsToForecast]],
    workers: Workers,
    batch_size: int | None = None,
) -> Iterable[tuple[Key, Value]]:
    """Return each call's key and result. A worker gets only its own calls' series.

    A closed form takes less time than sending its series would, so it runs here.
    """
    forecasters = {id(each.forecaster): each.forecaster for each, _ in calls.values()}
    is_cheap = {key: has_closed_form(each) for key, each in forecasters.items()}
    cheap: dict[Key, tuple[Runner, FoldsToForecast]] = {}
    others: dict[Key, tuple[Runner, FoldsToForecast]] = {}
    for key, call in calls.items():
        (cheap if is_cheap[id(call[0].forecaster)] else others)[key] = call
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
        blocks, due = {}, []
        for runner in runners:
            blocks[runner], is_done = self._closed_forms(runner)
            due += [(runner, i) for i in self._series_to_forecast(runner, is_done)]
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
            self._collect(runner, blocks[runner])

    @cached_property
    def _side_by_side(self) -> list[SideBySide]:
        return [*side_by_side(self.pool, np.flatnonzero(self.stop_folds))]

    def _closed_forms(self, runner: Runner) -> tuple[Array, Array]:
        """Return the next block, with any closed forms, and mark who needs no more.

        The block is (n_folds, n_horizons, n_series, n_variables * n_values).
        """
        task, pool, fold = self.task, self.pool, runner.next_fold
        began, request = perf_counter(), task.request._replace(as_normal=True)
        n_horizons = len(task.folds.horizons)
        blank = task.blank_forecast().reshape(n_horizons, len(pool.keys), -1)
        folds = task.folds.between(fold, fold + max(_MOST_VALUES // blank.size, 1))
        block = np.repeat(blank[None], len(folds), axis=0)
        forecaster, note = runner.forecaster, runner.note_way
        if not (has_closed_form(forecaster) and runner.always_refits(task.policy)):
            return block, np.zeros(len(pool.keys), dtype=bool)

        is_member = pool.is_member(folds.origins, folds.horizons[-1])
        for group in self._side_by_side:
            own = np.flatnonzero(is_member[:, group.places].any(axis=1))
            if len(own) == 0:
                continue
            made = group.forecasts(forecaster, folds.take(own), request, None, note)
            if np.isnan(made[0]).all():
                continue
            example = group.places[is_member[own[0], group.places].argmax()]
            first = folds.take(own[:1]).from_row(group.first_row)
            form = task.checks.trusted_form(
                forecaster, pool.all_series[example], first, request, runner.index_form
            )
            if form is not None:
                runner.index_form = form
                note(f"closed form: {CLOSED_FORM.name}")
                block[own[:, None], :, group.places] = made.swapaxes(1, 2)
        block.swapaxes(1, 2)[~is_member] = np.nan
        by_value = block.reshape(*block.shape[:3], -1, request.n_values)
        raced = request.pick(by_value, request.raced)
        is_made = np.isfinite(raced).all(axis=(1, 3, 4)) | ~is_member
        is_done = np.array(is_made.all(axis=0))
        is_done[list(runner.series_runners)] = False
        runner.predict_time += perf_counter() - began
        return block, is_done

    def _series_to_forecast(self, runner: Runner, is_done: Array) -> list[int]:
        """Return the series that must forecast now, with their runners made ready."""
        fold = runner.next_fold
        next_folds = np.maximum(self.first_folds, fold)
        is_due = (next_folds < self.stop_folds) & ~is_done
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

    def _collect(self, runner: Runner, block: Array) -> None:
        """Put the series' own forecasts into a block, as far as they all have any."""
        fold = runner.next_fold
        is_to_come = self.first_folds > fold
        stop_fold = self.first_folds[is_to_come].min(initial=fold + len(block))
        ready = {}
        for place, series_runner in sorted(runner.series_runners.items()):
            if not self.first_folds[place] <= fold < self.stop_folds[place]:
                continue
            forecasts = series_runner.next_forecasts
            if forecasts is None:
                runner.failure = series_runner.failure
                runner.failed_series = place
                return
            ready[place] = forecasts
            if fold + len(forecasts) < self.stop_folds[place]:
                stop_fold = min(stop_fold, fold + len(forecasts))

        block = block[: stop_fold - fold]
        for place, forecasts in ready.items():
            taken = forecasts[: len(block)]
            block[: len(taken), :, place] = taken.reshape(
                len(taken), block.shape[1], -1
            )
            runner.series_runners[place].consume(len(taken))
        runner.blocks.append(block.reshape(len(block), -1, self.task.request.n_values))
        runner.next_fold += len(block)

    def _task_of(self, place: int) -> FoldsToForecast:
        """Return the backtest of one series, with the folds counted in its own rows."""
        if place not in self._tasks:
            self._tasks[place] = self.task.of_series(place, self.stop_folds[place])
        return self._tasks[place]
