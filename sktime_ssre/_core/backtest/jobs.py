"""The forecasts for a search in random order, of cells or of whole folds.

A forecast must be the one that a backtest in time order would give, whatever was drawn
before it. In time order several consecutive folds may share one fit, so the unit of
work here is a job: all the folds that share a candidate's fit. A job is run when the
first of its forecasts is needed.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.backtest import routes
from sktime_ssre._core.backtest.cache import ForecastCache
from sktime_ssre._core.backtest.folds import Folds
from sktime_ssre._core.backtest.locality import is_local
from sktime_ssre._core.backtest.models import RefitPolicy
from sktime_ssre._core.backtest.pools import Pool
from sktime_ssre._core.backtest.runner import Runner, by_shared_features
from sktime_ssre._core.backtest.series_by_series import SeriesBySeries
from sktime_ssre._core.backtest.task import BacktestTask
from sktime_ssre._core.backtest.work_log import WorkLog
from sktime_ssre._core.backtest.workers import SharedArgument, Workers
from sktime_ssre._core.common import Array

#: The jobs of one round go to the backend in at least this many batches.
_BATCHES_PER_ROUND = 8


class Job(NamedTuple):
    """Consecutive folds that share one fit of a candidate."""

    candidate: int
    #: The place of the series, or None for a job on all the data.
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
    #: The place of the series of a pool that the failure is about, if it is known.
    failed_series: int | None


class Jobs:
    """Runs jobs, and keeps their forecasts.

    Parameters
    ----------
    forecasters : sequence of BaseForecaster
        The candidates.
    folds : Folds
        Those of any one series, which show the horizons and the kind of window.
    policy : RefitPolicy
        When a backtest in time order would estimate the parameters again.
    is_pooled : bool
        Whether there are several series for a global candidate to learn from.
    caches : mapping
        The cache of each candidate that has one.
    """

    def __init__(
        self,
        forecasters: Sequence[BaseForecaster],
        folds: Folds,
        policy: RefitPolicy,
        is_pooled: bool,
        caches: Mapping[int, ForecastCache],
    ) -> None:
        self.policy = policy
        self.work_logs = [WorkLog() for _ in forecasters]
        self.is_global = [is_pooled and not is_local(each) for each in forecasters]
        self.results: dict[Job, _JobResult] = {}
        self._runners = [Runner(each, folds.horizons) for each in forecasters]
        for candidate, cache in caches.items():
            self._runners[candidate].use_cache(cache)
        window_slides = bool(folds.starts.max() > folds.starts.min())
        self._folds_per_job = [
            runner.folds_per_fit(policy, is_global, window_slides)
            for runner, is_global in zip(self._runners, self.is_global, strict=True)
        ]

    def job_for(
        self, candidate: int, place: int | None, fold: int, n_folds: int
    ) -> Job:
        """Return the job that forecasts one of the `n_folds` of a series or of all."""
        folds_per_job = self._folds_per_job[candidate] or n_folds
        first_fold = fold - fold % folds_per_job
        stop_fold = min(first_fold + folds_per_job, n_folds)
        return Job(candidate, place, first_fold, stop_fold)

    def missing(self, jobs: Iterable[Job]) -> list[Job]:
        """Return those of some jobs that have not been run, each of them once."""
        return [job for job in dict.fromkeys(jobs) if job not in self.results]

    def forecast(self, job: Job, fold: int) -> Array | Exception:
        """Return a fold's (n_parts, n_values) forecast, or the error in making it."""
        result = self.results[job]
        if fold - job.first_fold < len(result.forecasts):
            return result.forecasts[fold - job.first_fold]
        assert result.failure is not None
        return result.failure

    def n_full_fits(self, fold_counts: Sequence[Iterable[int]]) -> int:
        """Return the fits of the full backtest, if its jobs are like those run so far.

        `fold_counts` has, for each candidate, the number of folds of each series, or
        the one number of the pool's folds.
        """
        n_run = Counter(job.candidate for job in self.results)
        total = 0.0
        for candidate, counts in enumerate(fold_counts):
            per_job = self._folds_per_job[candidate]
            n_jobs = sum(math.ceil(count / (per_job or count)) for count in counts)
            n_made = self.work_logs[candidate].n_fits
            total += n_made * n_jobs / max(n_run[candidate], 1)
        return round(total)

    def run_on_one_series(
        self, tasks: dict[Job, BacktestTask], workers: Workers
    ) -> None:
        """Run jobs, so that a call to a worker carries only its own jobs' series."""
        cheap: list[Job] = []
        others: list[Job] = []
        for job, task in tasks.items():
            runner = self._runners[job.candidate]
            runner.seek_recipe(task)
            # A closed form takes less time than sending its series to a worker would.
            is_cheap = routes.find(runner.forecaster, refits=True) is not None
            (cheap if is_cheap else others).append(job)
        for jobs, own_workers in ((cheap, Workers()), (others, workers)):
            calls = [(self._runners[job.candidate], tasks[job]) for job in jobs]
            batch_size = max(math.ceil(len(jobs) / _BATCHES_PER_ROUND), 1)
            self._keep(jobs, own_workers.map_in_batches(_run, calls, batch_size))

    def run_on_all(
        self, jobs: list[Job], task: SharedArgument[BacktestTask], workers: Workers
    ) -> None:
        """Run jobs on all the data of a task, which a worker reads only once."""
        by_folds: dict[tuple[int, int], list[int]] = {}
        for job in jobs:
            self._runners[job.candidate].seek_recipe(task.value)
            by_folds.setdefault(job[2:], []).append(job.candidate)
        whole_jobs = []
        for folds, candidates in by_folds.items():
            if isinstance(task.value.data, Pool):
                local = [i for i in candidates if not self.is_global[i]]
                candidates = [i for i in candidates if self.is_global[i]]
                self._run_series_by_series(local, task.value, folds, workers)
            ordered = by_shared_features(candidates, self._runners)
            whole_jobs += [Job(candidate, None, *folds) for candidate in ordered]
        calls = [(self._runners[job.candidate], task, *job[2:]) for job in whole_jobs]
        self._keep(whole_jobs, workers.map(_run_between, calls))
        task.value.last_design.forget()

    def _run_series_by_series(
        self,
        candidates: list[int],
        task: BacktestTask,
        folds: tuple[int, int],
        workers: Workers,
    ) -> None:
        if not candidates:
            return
        by_series = SeriesBySeries(task.between(*folds))
        runners = [self._runners[candidate].blank_copy() for candidate in candidates]
        while unfinished := [r for r in runners if r.has_work_in(by_series.task)]:
            by_series.forecast_more(unfinished, workers)
        jobs = [Job(candidate, None, *folds) for candidate in candidates]
        self._keep(jobs, [_result_of(runner) for runner in runners])

    def _keep(self, jobs: list[Job], results: list[_JobResult]) -> None:
        for job, result in zip(jobs, results, strict=True):
            self.results[job] = result
            work_log = self.work_logs[job.candidate]
            cells = [
                (job.first_fold + fold, place if job.place is None else job.place)
                for fold, place in result.work_log.fallback_cells
            ]
            work_log.add(replace(result.work_log, fallback_cells=cells))
            # A runner that sees only one fold cannot tell that its fit was not due.
            if self.policy.fixes_parameters and self._folds_per_job[job.candidate] == 1:
                work_log.refitted_instead = True


def _run(blank_runner: Runner, task: BacktestTask) -> _JobResult:
    """Take a candidate through a job's backtest. This is what a worker runs."""
    runner = blank_runner.blank_copy()
    while runner.has_work_in(task):
        runner.forecast_more(task)
    return _result_of(runner)


def _run_between(
    blank_runner: Runner,
    task: SharedArgument[BacktestTask],
    first_fold: int,
    stop_fold: int,
) -> _JobResult:
    return _run(blank_runner, task.value.between(first_fold, stop_fold))


def _result_of(runner: Runner) -> _JobResult:
    forecasts = [forecast for block in runner.blocks for forecast in block]
    # A runner is a WorkLog too, but sending it back would send its model.
    work_log = runner.hand_over_work()
    return _JobResult(work_log, forecasts, runner.failure, runner.failed_series)
