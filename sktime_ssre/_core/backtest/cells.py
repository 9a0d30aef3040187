"""The forecasts for a search in random order, which draws one cell at a time.

A cell is one series in one fold. Its forecast must be the one that a backtest in time
order would give, whichever cells were drawn before it. In time order several
consecutive folds may share one fit, so the unit of work here is a job: all the folds
that share a candidate's fit. A job is run when the first of its cells is needed.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.backtest import routes
from sktime_ssre._core.backtest.closed_forms import ClosedFormChecks
from sktime_ssre._core.backtest.folds import Folds
from sktime_ssre._core.backtest.locality import is_local
from sktime_ssre._core.backtest.models import RefitPolicy
from sktime_ssre._core.backtest.pools import Dataset, Pool
from sktime_ssre._core.backtest.requests import ForecastRequest
from sktime_ssre._core.backtest.runner import Runner
from sktime_ssre._core.backtest.series import OneSeries
from sktime_ssre._core.backtest.task import BacktestTask
from sktime_ssre._core.backtest.training import note_on_ragged_panel
from sktime_ssre._core.backtest.work_log import WorkLog
from sktime_ssre._core.backtest.workers import Workers
from sktime_ssre._core.common import Array

#: The jobs of one round go to the backend in at least this many batches.
_BATCHES_PER_ROUND = 8


class TrainingWindow(NamedTuple):
    """A cell's series, and the first and last row that its fold trains on."""

    series: OneSeries
    start: int
    origin: int


class Cells(NamedTuple):
    """A list of cells, and the series and folds that they refer to."""

    series: list[OneSeries]
    #: The folds of each series, counted in its own rows.
    folds: list[Folds]
    #: The place of each cell's series in `series`, (n_cells,).
    series_place: Array
    #: The place of each cell's fold among those of its series, (n_cells,).
    fold: Array

    @classmethod
    def of(cls, series: list[OneSeries], folds: list[Folds]) -> Cells:
        """Return all the cells of some series, by series and then by time."""
        fold_counts = [len(series_folds) for series_folds in folds]
        place = np.repeat(np.arange(len(folds)), fold_counts)
        fold = np.concatenate([np.arange(count) for count in fold_counts])
        return cls(series, folds, place, fold)

    def take(self, places: Array) -> Cells:
        """Return the cells at some places, in that order."""
        return self._replace(
            series_place=self.series_place[places], fold=self.fold[places]
        )

    def window(self, cell: int) -> TrainingWindow:
        """Return the data that a cell's forecast is made from."""
        place = self.series_place[cell]
        fold = self.fold[cell]
        folds = self.folds[place]
        return TrainingWindow(
            self.series[place], folds.starts[fold], folds.origins[fold]
        )


class _Job(NamedTuple):
    """Consecutive folds that share one fit of a candidate."""

    candidate: int
    #: The place of the series, or None for a global candidate. That one is fitted on
    #: the whole pool, and its folds are counted among the pool's.
    place: int | None
    first_fold: int
    #: The fold after the job's last.
    stop_fold: int


class _JobResult(NamedTuple):
    """What a worker sends back from a job. The model is left behind."""

    work_log: WorkLog
    #: An array (n_parts, n_values) for each fold, up to any failure.
    forecasts: list[Array]
    failure: Exception | None


class _PoolFolds(NamedTuple):
    """The folds on which global candidates are fitted."""

    pool: Pool
    #: One fold for each distinct training window of any series, in the pool's rows.
    folds: Folds
    #: For each series, the place in `folds` of each of its own folds.
    places_by_series: list[Array]


class CellForecasts:
    """Makes and keeps the forecasts of cells, fitting only where one needs it.

    Parameters
    ----------
    forecasters : sequence of BaseForecaster
        The candidates.
    cells : Cells
        The cells. The methods name a cell by its place here.
    request : ForecastRequest
        The kind of forecast to make.
    policy : RefitPolicy
        When a backtest in time order would estimate the parameters again.
    pool : Pool or None
        The data that global candidates are fitted on, or None for a lone series.
    places_in_pool : array of shape (n_series,)
        The place in the pool of each series of `cells`. The pool may also hold
        series that are too short to have a fold.
    longest_window : float
        The most rows that the splitter lets a fold train on.
    checks : ClosedFormChecks
        The checks of closed forms that have been made already.
    """

    def __init__(
        self,
        forecasters: Sequence[BaseForecaster],
        cells: Cells,
        request: ForecastRequest,
        policy: RefitPolicy,
        pool: Pool | None,
        places_in_pool: Array,
        longest_window: float,
        checks: ClosedFormChecks,
    ) -> None:
        self.forecasters = forecasters
        self.cells = cells
        self.request = request
        self.policy = policy
        self.pool = pool
        self.places_in_pool = places_in_pool
        self.longest_window = longest_window
        self.checks = checks
        self.work_logs = [WorkLog() for _ in forecasters]

        self._is_global = [
            pool is not None and not is_local(forecaster) for forecaster in forecasters
        ]
        self._is_cheap = [
            routes.find(forecaster, refits=True) is not None
            for forecaster in forecasters
        ]
        horizons = cells.folds[0].horizons
        self._runners = [Runner(forecaster, horizons) for forecaster in forecasters]
        window_slides = bool(np.ptp(cells.folds[0].starts) > 0)
        self._folds_per_job = [
            runner.folds_per_fit(policy, is_global, window_slides)
            for runner, is_global in zip(self._runners, self._is_global, strict=True)
        ]
        self._results: dict[_Job, _JobResult] = {}

    @property
    def n_global_fits(self) -> int | None:
        """The fits of each candidate in the full backtest, if all are global."""
        return len(self._pool_folds.folds) if all(self._is_global) else None

    def note_on_failure(self, cell: int, candidate: int) -> str | None:
        """Say which series may have made a global candidate fail on a cell."""
        if not self._is_global[candidate]:
            return None
        pool, folds, places_by_series = self._pool_folds
        fold = places_by_series[self.cells.series_place[cell]][self.cells.fold[cell]]
        return note_on_ragged_panel(
            self.forecasters[candidate], pool, folds.starts[fold], folds.origins[fold]
        )

    def missing_jobs(self, cells: Iterable[int], candidates: Array) -> list[_Job]:
        """Return the jobs that must still be run for some cells and candidates."""
        distinct_jobs = dict.fromkeys(
            self._locate(cell, candidate)[0]
            for cell in cells
            for candidate in candidates.tolist()
        )
        return [job for job in distinct_jobs if job not in self._results]

    def run_jobs(self, jobs: list[_Job], workers: Workers) -> None:
        """Run jobs, and keep their results.

        A call to a worker carries only the series that its own jobs are about.
        """
        # A closed form takes less time than sending its series to a worker would.
        self._run([job for job in jobs if self._is_cheap[job.candidate]], Workers())
        self._run([job for job in jobs if not self._is_cheap[job.candidate]], workers)

    def _run(self, jobs: list[_Job], workers: Workers) -> None:
        if not jobs:
            return
        calls = [(self._runners[job.candidate], self._backtest(job)) for job in jobs]
        batch_size = math.ceil(len(jobs) / _BATCHES_PER_ROUND)
        results = workers.map_in_batches(_run_backtest, calls, batch_size)
        for job, result in zip(jobs, results, strict=True):
            self._results[job] = result
            work_log = self.work_logs[job.candidate]
            work_log.add(result.work_log)
            # A runner that sees only one fold cannot tell that its fit was not due.
            if self.policy.fixes_parameters and self._folds_per_job[job.candidate] == 1:
                work_log.refitted_instead = True

    def forecast(self, cell: int, candidate: int) -> Array | Exception:
        """Return a cell's forecast, (n_parts, n_values), or the error that stopped it.

        The cell's job must have been run.
        """
        job, fold_in_job = self._locate(cell, candidate)
        result = self._results[job]
        if fold_in_job >= len(result.forecasts):
            assert result.failure is not None
            return result.failure
        forecast = result.forecasts[fold_in_job]
        if job.place is None:
            return self._pick_series(forecast, self.cells.series_place[cell])
        return forecast

    def _pick_series(self, pool_forecast: Array, place: int) -> Array:
        """Return the parts of one series from the forecast of the whole pool."""
        n_horizons = len(self.cells.folds[0].horizons)
        n_variables = len(self.cells.series[place].variables)
        n_values = pool_forecast.shape[-1]
        by_series = pool_forecast.reshape(n_horizons, -1, n_variables, n_values)
        return by_series[:, self.places_in_pool[place]].reshape(-1, n_values)

    def _locate(self, cell: int, candidate: int) -> tuple[_Job, int]:
        """Return the job that forecasts a cell, and the place of its fold there."""
        place = int(self.cells.series_place[cell])
        fold = int(self.cells.fold[cell])
        if self._is_global[candidate]:
            job_place = None
            fold = int(self._pool_folds.places_by_series[place][fold])
            n_folds = len(self._pool_folds.folds)
        else:
            job_place = place
            n_folds = len(self.cells.folds[place])
        folds_per_job = self._folds_per_job[candidate] or n_folds
        fold_in_job = fold % folds_per_job
        first_fold = fold - fold_in_job
        stop_fold = min(first_fold + folds_per_job, n_folds)
        return _Job(candidate, job_place, first_fold, stop_fold), fold_in_job

    def _backtest(self, job: _Job) -> BacktestTask:
        """Return the backtest of just a job's folds."""
        data: Dataset
        if job.place is None:
            data = self._pool_folds.pool
            folds = self._pool_folds.folds
        else:
            data = self.cells.series[job.place]
            folds = self.cells.folds[job.place]
        job_folds = folds.between(job.first_fold, job.stop_fold)
        return BacktestTask(
            data, job_folds, self.request, self.policy, whole=True, checks=self.checks
        )

    @cached_property
    def _pool_folds(self) -> _PoolFolds:
        """The folds of all the series, moved onto the pool's common index.

        A global candidate is fitted on every series up to the cell's own cutoff, so it
        never learns from another series' future.
        """
        assert self.pool is not None
        pool, all_folds = self.pool, self.cells.folds
        windows = []
        first_rows = pool.first_rows[self.places_in_pool]
        for folds, first_row in zip(all_folds, first_rows, strict=True):
            origins = first_row + folds.origins
            # A window that holds all of one series' past may reach further in others.
            starts = first_row + folds.starts
            furthest_back = np.maximum(origins + 1 - self.longest_window, 0).astype(int)
            starts = np.where(
                folds.starts > 0, starts, np.minimum(starts, furthest_back)
            )
            windows.append(np.column_stack([origins, starts]))
        distinct, places = np.unique(np.vstack(windows), axis=0, return_inverse=True)
        pool_folds = Folds(
            starts=distinct[:, 1],
            origins=distinct[:, 0],
            horizons=all_folds[0].horizons,
        )
        series_ends = np.cumsum([len(folds) for folds in all_folds])
        places_by_series = np.split(places.ravel(), series_ends[:-1])
        return _PoolFolds(pool, pool_folds, places_by_series)


def _run_backtest(blank_runner: Runner, backtest: BacktestTask) -> _JobResult:
    """Take a candidate through a job's backtest. This is what a worker runs."""
    runner = blank_runner.blank_copy().forecast_more(backtest)
    forecasts = [forecast for block in runner.blocks for forecast in block]
    # A runner is a WorkLog too, but sending it back would send its model.
    return _JobResult(runner.hand_over_work(), forecasts, runner.failure)
