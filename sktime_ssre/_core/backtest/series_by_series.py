"""Runs a local candidate through the folds of a pool, one series at a time.

Each series has a `Runner` of its own, and so takes the same routes as it would alone.
The candidate's runner only collects their forecasts, in the shape of the pool.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sktime_ssre._core.backtest import routes
from sktime_ssre._core.backtest.locality import is_local
from sktime_ssre._core.backtest.pools import Pool
from sktime_ssre._core.backtest.runner import Runner
from sktime_ssre._core.backtest.task import BacktestTask
from sktime_ssre._core.backtest.workers import Workers


class SeriesBySeries:
    """The backtest of a pool, divided into a backtest for each of its series.

    A series is known by its place in the pool. Folds keep the pool's numbers.
    """

    def __init__(self, task: BacktestTask) -> None:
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
        self._tasks: dict[int, BacktestTask] = {}

    @staticmethod
    def serves(runner: Runner) -> bool:
        """Tell whether a candidate's series can be run apart.

        One that was saved with a model of the whole pool goes on with that model.
        """
        if runner.series_runners:
            return True
        return runner.model is None and is_local(runner.forecaster)

    def forecast_more(self, runners: Sequence[Runner], workers: Workers) -> None:
        """Give each of some candidates its next block of forecasts, or its failure."""
        jobs: list[tuple[Runner, int]] = []
        cheap_jobs: list[tuple[Runner, int]] = []
        for runner in runners:
            # A closed form takes less time than sending its series to a worker would.
            is_cheap = routes.find(runner.forecaster, refits=True) is not None
            for place in self._series_without_forecasts(runner):
                (cheap_jobs if is_cheap else jobs).append((runner, place))
        self._run(cheap_jobs, Workers())
        self._run(jobs, workers)
        for runner in runners:
            self._collect(runner)

    def _series_without_forecasts(self, runner: Runner) -> list[int]:
        """Return the series that must forecast now, with their runners made ready."""
        fold = runner.next_fold
        next_folds = np.maximum(self.first_folds, fold)
        is_due = next_folds < self.stop_folds
        if not self.task.whole:
            is_due &= next_folds == fold
        waiting = []
        for place in np.flatnonzero(is_due).tolist():
            if place not in runner.series_runners:
                runner.series_runners[place] = runner.blank_copy()
            series_runner = runner.series_runners[place]
            if not series_runner.blocks and series_runner.failure is None:
                series_runner.skip_to(int(next_folds[place]), self.task.policy)
                waiting.append(place)
        return waiting

    def _run(self, jobs: list[tuple[Runner, int]], workers: Workers) -> None:
        """Have some series of some candidates forecast, and log their work."""
        # In this order, a batch carries each series once for all its candidates.
        jobs = sorted(jobs, key=lambda job: job[1])
        calls = [
            (runner.series_runners[place], self._task_of(place))
            for runner, place in jobs
        ]
        # A worker in another process sends back a copy of the runner.
        advanced = workers.map_in_batches(Runner.forecast_more, calls)

        # Fitting every series of a pool counts as one fit, as it does in sktime.
        most_fits: dict[Runner, int] = {}
        for (runner, place), series_runner in zip(jobs, advanced, strict=True):
            runner.series_runners[place] = series_runner
            work = series_runner.hand_over_work()
            most_fits[runner] = max(most_fits.get(runner, 0), work.n_fits)
            cells = [(fold, place) for fold, _ in work.fallback_cells]
            runner.add(replace(work, n_fits=0, fallback_cells=cells))
        for runner, n_fits in most_fits.items():
            runner.n_fits += n_fits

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

    def _task_of(self, place: int) -> BacktestTask:
        """Return the backtest of one series, with the folds counted in its own rows."""
        if place not in self._tasks:
            self._tasks[place] = self.task.of_series(place, self.stop_folds[place])
        return self._tasks[place]
