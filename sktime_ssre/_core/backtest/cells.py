"""A backtest as a list of cells, one for each series and fold, forecast on demand."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sktime_ssre._core.backtest import routes
from sktime_ssre._core.backtest.folds import Folds
from sktime_ssre._core.backtest.locality import is_local
from sktime_ssre._core.backtest.models import (
    Policy,
    Request,
    conditions_on_update,
    updates_exactly,
)
from sktime_ssre._core.backtest.pools import Dataset, Pool
from sktime_ssre._core.backtest.runner import Backtest, Effort, Runner
from sktime_ssre._core.backtest.series import OneSeries
from sktime_ssre._core.backtest.workers import Workers
from sktime_ssre._core.common import Array

#: The source of a global forecaster's jobs, in place of a series.
_POOL = -1
#: A backend gets this many calls for a batch, or more if they would be over this long.
_CALLS, _JOBS_PER_CALL = 8, 16


class Cells(NamedTuple):
    """Each series with its own folds, and each cell's place among those."""

    series: list[OneSeries]
    folds: list[Folds]
    place: Array
    fold: Array

    @classmethod
    def of(cls, series: list[OneSeries], folds: list[Folds]) -> Cells:
        """Return all cells, by series and then by time."""
        place = np.repeat(np.arange(len(folds)), list(map(len, folds)))
        return cls(
            series, folds, place, np.concatenate([np.arange(len(f)) for f in folds])
        )

    def only(self, which: Array) -> Cells:
        """Return some cells, in the order given."""
        return self._replace(place=self.place[which], fold=self.fold[which])

    def window(self, cell: int) -> tuple[OneSeries, int, int]:
        """Return a cell's series, and its first and last training row."""
        place, fold = self.place[cell], self.fold[cell]
        folds = self.folds[place]
        return self.series[place], folds.starts[fold], folds.origins[fold]


class _Job(NamedTuple):
    """Consecutive folds, of one series or of the pool, that share a candidate's fit."""

    candidate: int
    source: int
    first: int
    stop: int


class CellForecasts:
    """Fits a candidate only where a cell that is asked for needs it."""

    def __init__(
        self,
        forecasters: Sequence[Any],
        cells: Cells,
        request: Request,
        policy: Policy,
        pool: Pool | None,
        places_in_pool: Array,
    ) -> None:
        """`pool` holds the series for global forecasters; None for a lone series."""
        self.forecasters, self.cells, self.pool = forecasters, cells, pool
        self.request, self.policy, self.places_in_pool = request, policy, places_in_pool
        self.efforts = [Effort() for _ in forecasters]
        self.is_global = [pool is not None and not is_local(f) for f in forecasters]
        self.spans = [
            _span(f, policy, replays=not wide, slides=np.ptp(cells.folds[0].starts) > 0)
            for f, wide in zip(forecasters, self.is_global, strict=True)
        ]
        #: Each job's forecasts by fold, and the error that cut them short, if any.
        self._done: dict[_Job, tuple[list[Array], Exception | None]] = {}

    def lacking(self, cells: Iterable[int], candidates: Array) -> list[_Job]:
        """Return the jobs that some cells still need."""
        jobs = dict.fromkeys(
            self._job(c, i)[0] for c in cells for i in candidates.tolist()
        )
        return [job for job in jobs if job not in self._done]

    def make(self, jobs: list[_Job], workers: Workers) -> None:
        """Run jobs. A call carries only the series that its own jobs are about."""
        size = min(-(-len(jobs) // _CALLS), _JOBS_PER_CALL) or 1
        tasks = [(self.forecasters[job.candidate], self._backtest(job)) for job in jobs]
        calls = [(tasks[start : start + size],) for start in range(0, len(tasks), size)]
        results = (result for call in workers.map(_run, calls) for result in call)
        for job, (effort, *made) in zip(jobs, results, strict=True):
            effort.refitted_instead |= (
                self.policy.fixes_parameters and self.spans[job.candidate] == 1
            )
            self.efforts[job.candidate].add(effort)
            self._done[job] = tuple(made)

    def forecast(self, cell: int, candidate: int) -> Array | Exception:
        """Return a cell's (parts, values) forecast, or why there is none."""
        job, fold = self._job(cell, candidate)
        made, failure = self._done[job]
        if fold - job.first >= len(made):
            assert failure is not None
            return failure
        found = made[fold - job.first]
        if job.source != _POOL:
            return found
        place, n_horizons = self.cells.place[cell], len(self.cells.folds[0].horizons)
        by_series = found.reshape(
            n_horizons, -1, len(self.cells.series[place].variables), found.shape[-1]
        )
        return by_series[:, self.places_in_pool[place]].reshape(-1, found.shape[-1])

    def _job(self, cell: int, candidate: int) -> tuple[_Job, int]:
        source, fold = int(self.cells.place[cell]), int(self.cells.fold[cell])
        folds = self.cells.folds[source]
        if self.is_global[candidate]:
            _, folds, pool_folds = self._pooled
            source, fold = _POOL, int(pool_folds[source][fold])
        span = self.spans[candidate] or len(folds)
        first = fold - fold % span
        return _Job(candidate, source, first, min(first + span, len(folds))), fold

    def _backtest(self, job: _Job) -> Backtest:
        data: Dataset
        if job.source == _POOL:
            data, folds, _ = self._pooled
        else:
            data, folds = self.cells.series[job.source], self.cells.folds[job.source]
        return Backtest(
            data, folds.part(job.first, job.stop), self.request, self.policy, whole=True
        )

    @cached_property
    def _pooled(self) -> tuple[Pool, Folds, list[Array]]:
        """The pool, a fold for each cutoff on its calendar, and each series' own.

        So a global forecaster never learns from another series' future.
        """
        assert self.pool is not None
        pool, each = copy(self.pool), self.cells.folds
        pool.least = max(min(f.origins[0] + 1 - f.starts[0] for f in each) // 2, 1)
        windows = [
            np.column_stack([at + f.origins, np.where(f.starts > 0, at + f.starts, 0)])
            for f, at in zip(each, pool.first[self.places_in_pool], strict=True)
        ]
        distinct, which = np.unique(np.vstack(windows), axis=0, return_inverse=True)
        folds = Folds(distinct[:, 1], distinct[:, 0], each[0].horizons)
        return (
            pool,
            folds,
            np.split(which.ravel(), np.cumsum(list(map(len, each)))[:-1]),
        )


def _span(forecaster: Any, policy: Policy, replays: bool, slides: bool) -> int | None:
    """Return how many folds share a fit in time order; None for all of them."""
    if not policy.fixes_parameters:
        follows = policy.strategy == "update" and updates_exactly(forecaster)
        closed_form = replays and routes.find(forecaster, refits=True)
        return None if closed_form or (follows and not slides) else 1
    if conditions_on_update(forecaster) or (
        replays and routes.find(forecaster, refits=False)
    ):
        return policy.refit_every if policy.refit_every > 1 else None
    return 1


def _run(tasks: list[tuple[Any, Backtest]]) -> list[tuple[Any, ...]]:
    """Return each task's effort, forecasts by fold, and failure; never its model."""
    results = []
    for forecaster, backtest in tasks:
        runner = Runner(forecaster, backtest.folds.horizons)
        effort = Effort()
        effort.add(runner.fill(backtest))
        results.append(
            (effort, [f for block in runner.blocks for f in block], runner.failure)
        )
    return results
