"""The forecasts for a search in random order, of cells or of whole folds.

A forecast must be the one that a backtest in time order would give, whatever was drawn
before it. In time order several consecutive folds may share one fit, so the unit of
work here is a job: all the folds that share a candidate's fit. A job is run when the
first of its forecasts is needed.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from sktime_ssre._core.backtest.candidates.locality import is_local
from sktime_ssre._core.backtest.candidates.models import RefitPolicy
from sktime_ssre._core.backtest.data.folds import Folds
from sktime_ssre._core.backtest.running.dispatch import Dispatcher, on_single_series
from sktime_ssre._core.backtest.running.runner import Runner
from sktime_ssre._core.backtest.running.task import FoldsToForecast
from sktime_ssre._core.backtest.running.work_log import WorkLog
from sktime_ssre._core.backtest.workers import Workers
from sktime_ssre._core.common import Array

#: The jobs of one round go to the backend in at least this many batches.
_BATCHES_PER_ROUND = 8


class FoldsOfOneFit(NamedTuple):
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
    runners : sequence of Runner
        An unused runner for each candidate.
    folds : Folds
        Those of any one series, which show the horizons and the kind of window.
    policy : RefitPolicy
        When a backtest in time order would estimate the parameters again.
    is_pooled : bool
        Whether there are several series for a global candidate to learn from.
    """

    def __init__(
        self,
        runners: Sequence[Runner],
        folds: Folds,
        policy: RefitPolicy,
        is_pooled: bool,
    ) -> None:
        self.policy = policy
        self.work_logs = [WorkLog() for _ in runners]
        self.is_global = [
            is_pooled and not is_local(each.forecaster) for each in runners
        ]
        self.results: dict[FoldsOfOneFit, _JobResult] = {}
        self._runners = runners
        window_slides = bool(folds.starts.max() > folds.starts.min())
        self._folds_per_job = [
            runner.folds_per_fit(policy, is_global, window_slides)
            for runner, is_global in zip(self._runners, self.is_global, strict=True)
        ]

    def job_for(
        self, candidate: int, place: int | None, fold: int, n_folds: int
    ) -> FoldsOfOneFit:
        """Return the job that forecasts one of the `n_folds` of a series or of all."""
        folds_per_job = self._folds_per_job[candidate] or n_folds
        first_fold = fold - fold % folds_per_job
        stop_fold = min(first_fold + folds_per_job, n_folds)
        return FoldsOfOneFit(candidate, place, first_fold, stop_fold)

    def forecast(self, job: FoldsOfOneFit, fold: int) -> Array | Exception:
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

    def run(
        self,
        jobs: list[FoldsOfOneFit],
        task_of_series: Callable[[int], FoldsToForecast] | None,
        dispatcher: Dispatcher | None,
        workers: Workers,
    ) -> None:
        """Run jobs on one series each, and those on all the data of a dispatcher."""
        calls = {}
        by_folds: dict[tuple[int, int], list[int]] = {}
        for job in jobs:
            runner, folds = self._runners[job.candidate], job[2:]
            if job.place is None:
                assert dispatcher is not None
                runner.seek_recipe(dispatcher.task)
                by_folds.setdefault(folds, []).append(job.candidate)
            else:
                assert task_of_series is not None
                task = task_of_series(job.place).between(0, job.stop_fold)
                runner.seek_recipe(task)
                calls[job] = runner.blank_copy(job.first_fold), task
        batch_size = max(math.ceil(len(calls) / _BATCHES_PER_ROUND), 1)
        for job, result in on_single_series(_run, calls, workers, batch_size):
            self._keep(job, result)

        for (first_fold, stop_fold), candidates in by_folds.items():
            assert dispatcher is not None
            runners = [runner.blank_copy(first_fold) for runner in self._runners]
            while left := [i for i in candidates if _has_work(runners[i], stop_fold)]:
                dispatcher.forecast_more(runners, left, workers, stop_fold)
            for i in candidates:
                self._keep(
                    FoldsOfOneFit(i, None, first_fold, stop_fold),
                    _result_of(runners[i]),
                )

    def _keep(self, job: FoldsOfOneFit, result: _JobResult) -> None:
        self.results[job] = result
        work_log = self.work_logs[job.candidate]
        cells = [
            (fold, place if job.place is None else job.place)
            for fold, place in result.work_log.fallback_cells
        ]
        work_log.add(replace(result.work_log, fallback_cells=cells))
        # A runner that sees only one fold cannot tell that its fit was not due.
        if self.policy.fixes_parameters and self._folds_per_job[job.candidate] == 1:
            work_log.refitted_instead = True


def _has_work(runner: Runner, stop_fold: int) -> bool:
    return runner.next_fold < stop_fold and runner.failure is None


def _run(runner: Runner, task: FoldsToForecast) -> _JobResult:
    """Take a candidate through a job on one series. This is what a worker runs."""
    while _has_work(runner, len(task.folds)):
        runner.forecast_more(task)
    return _result_of(runner)


def _result_of(runner: Runner) -> _JobResult:
    forecasts = [forecast for block in runner.blocks for forecast in block]
    # A runner is a WorkLog too, but sending it back would send its model.
    work_log = runner.hand_over_work()
    return _JobResult(work_log, forecasts, runner.failure, runner.failed_series)
