"""The cells of a search in random order, and the jobs that forecast each.

A cell is one series in one fold. A local candidate is fitted on the cell's series, and
a global one on the whole pool up to the cell's cutoff.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sktime_ssre._core.backtest.data.folds import Folds
from sktime_ssre._core.backtest.data.pools import Dataset, Pool
from sktime_ssre._core.backtest.data.series import OneSeries
from sktime_ssre._core.backtest.running.dispatch import Dispatcher
from sktime_ssre._core.backtest.running.jobs import FoldsOfOneFit, Jobs
from sktime_ssre._core.backtest.running.runner import Runner
from sktime_ssre._core.backtest.running.task import FoldsToForecast
from sktime_ssre._core.common import Array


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
    runners : sequence of Runner
        An unused runner for each candidate.
    cells : Cells
        The cells. The methods name a cell by its place here.
    example : FoldsToForecast
        The task of any data, which says what kind of forecast to make, and how.
    pool : Pool or None
        The data that global candidates are fitted on, or None for a lone series.
    places_in_pool : array of shape (n_series,)
        The place in the pool of each series of `cells`. The pool may also hold
        series that are too short to have a fold.
    longest_window : float
        The most rows that the splitter lets a fold train on.
    """

    def __init__(
        self,
        runners: Sequence[Runner],
        cells: Cells,
        example: FoldsToForecast,
        pool: Pool | None,
        places_in_pool: Array,
        longest_window: float,
    ) -> None:
        self.cells = cells
        self.example = example
        self.pool = pool
        self.places_in_pool = places_in_pool
        self.longest_window = longest_window
        self.jobs = Jobs(runners, cells.folds[0], example.policy, pool is not None)

    @property
    def n_global_fits(self) -> int | None:
        """The fits of each candidate in the full backtest, if all are global."""
        return len(self._pool_folds.folds) if all(self.jobs.is_global) else None

    def n_full_fits(self) -> int:
        """Return the number of fits that the full backtest would make."""
        by_series = [len(folds) for folds in self.cells.folds]
        return self.jobs.n_full_fits(
            [
                [len(self._pool_folds.folds)] if is_global else by_series
                for is_global in self.jobs.is_global
            ]
        )

    def fallback_cells(self, candidate: int, n_cells: int) -> list[tuple[int, int]]:
        """Return each (fold, series) among the first cells that fell back."""
        made = set(self.jobs.work_logs[candidate].fallback_cells)
        found = []
        for cell in range(n_cells if made else 0):
            job, fold = self._locate(cell, candidate)
            place = int(self.cells.series_place[cell])
            if job.place is None:
                place = int(self.places_in_pool[place])
            if (fold, place) in made:
                found.append((fold, place))
        return found

    def fitted_on(self, cell: int, candidate: int) -> tuple[Dataset, Folds, int]:
        """Return the data and the fold of a cell's fit, and its series' place there."""
        job, fold = self._locate(cell, candidate)
        place = self.cells.series_place[cell]
        if job.place is not None:
            own_folds = self.cells.folds[place]
            return self.cells.series[place], own_folds.between(fold, fold + 1), 0
        pool, folds, _ = self._pool_folds
        return pool, folds.between(fold, fold + 1), self.places_in_pool[place]

    def missing_jobs(
        self, cells: Iterable[int], candidates: Array
    ) -> list[FoldsOfOneFit]:
        """Return the jobs that must still be run for some cells and candidates."""
        return self.jobs.missing(
            self._locate(cell, candidate)[0]
            for cell in cells
            for candidate in candidates.tolist()
        )

    def task_of_series(self, place: int) -> FoldsToForecast:
        """Return the task of all the folds of one series."""
        return self.example.on(self.cells.series[place], self.cells.folds[place])

    def forecast(self, cell: int, candidate: int) -> Array | Exception:
        """Return a cell's forecast, (n_parts, n_values), or the error that stopped it.

        The cell's job must have been run.
        """
        job, fold = self._locate(cell, candidate)
        forecast = self.jobs.forecast(job, fold)
        if job.place is None and not isinstance(forecast, Exception):
            return self._pick_series(forecast, self.cells.series_place[cell])
        return forecast

    def _pick_series(self, pool_forecast: Array, place: int) -> Array:
        """Return the parts of one series from the forecast of the whole pool."""
        n_horizons = len(self.cells.folds[0].horizons)
        n_variables = len(self.cells.series[place].variables)
        n_values = pool_forecast.shape[-1]
        by_series = pool_forecast.reshape(n_horizons, -1, n_variables, n_values)
        return by_series[:, self.places_in_pool[place]].reshape(-1, n_values)

    def _locate(self, cell: int, candidate: int) -> tuple[FoldsOfOneFit, int]:
        """Return the job that forecasts a cell, and its fold in that job's data."""
        place = int(self.cells.series_place[cell])
        fold = int(self.cells.fold[cell])
        if not self.jobs.is_global[candidate]:
            n_folds = len(self.cells.folds[place])
            return self.jobs.job_for(candidate, place, fold, n_folds), fold
        _, folds, places_by_series = self._pool_folds
        fold = int(places_by_series[place][fold])
        return self.jobs.job_for(candidate, None, fold, len(folds)), fold

    @cached_property
    def dispatcher(self) -> Dispatcher | None:
        """The dispatcher of the global candidates, if there are any."""
        if not any(self.jobs.is_global):
            return None
        return Dispatcher(self.example.on(*self._pool_folds[:2]))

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
