"""What both random orders do: draw cells, fit only for those, and score them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from sktime_ssre._core.backtest.data.folds import Folds
from sktime_ssre._core.backtest.data.pools import Dataset
from sktime_ssre._core.backtest.running.jobs import FoldsOfOneFit, Jobs
from sktime_ssre._core.backtest.running.requests import POINT
from sktime_ssre._core.backtest.running.work_log import WorkLog
from sktime_ssre._core.backtest.workers import Workers
from sktime_ssre._core.common import Array, ratio
from sktime_ssre._core.decision.outcome.labelled import LabelledStanding
from sktime_ssre._core.decision.outcome.standing import Standing
from sktime_ssre._core.decision.sampling.cell_race import RandomRace
from sktime_ssre._core.decision.steps.schedule import Schedule
from sktime_ssre._core.decision.steps.scorer import Scorer, UnscorableForecast
from sktime_ssre._core.scores.formulas import mean_size_of_outcomes
from sktime_ssre._core.scores.metric_value import cell_values, has_value
from sktime_ssre._core.scores.point import AbsoluteError
from sktime_ssre._core.scores.report import Report
from sktime_ssre._core.selection.fold_values import checked_losses
from sktime_ssre._core.selection.intervals.errors import ErrorWindow
from sktime_ssre._core.selection.kept_forecasts import (
    backtest_table,
    kept_for,
    to_keep,
    value_of_kept,
)
from sktime_ssre._core.selection.parameters import CheckedParameters
from sktime_ssre._core.selection.rows import CellRows


class Sampler(ABC):
    """Takes draws in an order that is fixed at the start, while the race needs them.

    A draw is one cell, or all the cells of one fold. A subclass says which, and how a
    draw is forecast. It sets the attributes below once it has called `__init__`.

    Parameters
    ----------
    setup : CheckedParameters
        The candidates and the options.
    cells : CellRows
        All the cells of the full backtest.
    variable_weights : array of shape (n_variables,)
        The weight of each variable of a series.
    factors : array of shape (n_series, n_variables), or None
        Any `score_factors` of a scaled metric.
    """

    #: The places of each draw's cells among `cells`.
    draws: list[Array]
    #: The place in the data of each series of `cells`. A pool may also hold series that
    #: are too short to have a fold.
    places_in_data: Array
    race: RandomRace
    jobs: Jobs
    schedule: Schedule
    #: What backs the risk if the race ends early.
    guarantee: str
    #: What a draw is, in a word.
    unit: str

    def __init__(
        self,
        setup: CheckedParameters,
        cells: CellRows,
        variable_weights: Array,
        factors: Array | None,
    ) -> None:
        self.setup, self.cells, self.factors = setup, cells, factors
        metric, n_horizons = setup.metric, len(cells.horizons)
        #: Whether the race is on the user's metric, and not on the proper score.
        self.races_on_metric = metric.is_raced_in_random_order(setup.is_search)
        # If the metric is raced by fold, the scorer only checks forecasts for faults.
        score = AbsoluteError() if metric.is_raced_by_fold else metric.score
        part_weights = np.tile(variable_weights, n_horizons)
        self.scorer = Scorer(score, setup.decision, part_weights, n_horizons)

        row_weights = cells.weights.reshape(-1, 1)
        y, note = self.scorer.counted_outcomes(cells.y, row_weights, cells.describe)
        #: Sentences for the summary.
        self.notes = [metric.caveat, setup.note_on_points, note]
        if self.races_on_metric:
            y = self._where_metric_has_value(y)
        #: The outcomes that count and their weights, each (n_cells, n_parts).
        self.y = y.reshape(-1, len(part_weights))
        self.part_weights = np.repeat(cells.weights, y.shape[1], axis=1)
        self.mean_weights, self.sizes = self.scorer.step_weights(
            self.y, self.part_weights
        )
        #: Whether the race is on a mean over the folds, and not over the rows.
        self.by_fold = self.races_on_metric or (
            setup.is_search and metric.report.goes_by_fold
        )
        #: What each cell weighs in the race, (n_cells,).
        self.weights = (
            self._weights_by_fold(metric.report) if self.by_fold else self.sizes
        )
        #: The (n_candidates,) proper scores of each draw that the race has taken.
        self.scores: list[Array] = []

    @abstractmethod
    def _locate(self, draw: int, candidate: int) -> tuple[FoldsOfOneFit, int]:
        """Return the job that forecasts a draw, and its fold in that job's data."""

    @abstractmethod
    def _run(self, jobs: list[FoldsOfOneFit], workers: Workers) -> None:
        """Run some jobs."""

    @abstractmethod
    def _folds_in(self, data: Dataset) -> tuple[Folds, Array]:
        """Return the folds that new data continue, and each cell's, counted from 0."""

    @abstractmethod
    def _advance(self, draw: int, values: Array, weights: Array) -> None:
        """Give the race the (n_racing, n_pieces) values of a draw, with weights."""

    @abstractmethod
    def _failure(self, draw: int, fault: UnscorableForecast) -> str:
        """Return the `withdrawal_reason` of a candidate that failed on a draw."""

    @abstractmethod
    def _target_labels(self, n_drawn: int, horizon: int) -> pd.Index:
        """Return the first draws' labels, at the horizon that has some place."""

    @abstractmethod
    def warning(self) -> str | None:
        """Return what the user must hear of a pool's series, if anything."""

    @abstractmethod
    def fallback_cells(self, candidate: int, n_drawn: int) -> list[tuple[int, int]]:
        """Return each (fold, series) in a candidate's draws that fell back."""

    @abstractmethod
    def n_full_fits(self) -> int:
        """Return the number of fits that the full backtest would make."""

    def run(self, workers: Workers) -> None:
        """Go on until the race has ended, or time has run out."""
        race, n_shown = self.race, self.race.n_steps
        workers.open_progress(len(self.draws), self.unit)
        while not race.finished:
            draw = race.n_steps
            if self._missing_jobs([draw], race.racing):
                if draw > 0 and self.setup.deadline.has_passed():
                    return
                self._run(*self._next_jobs(draw, workers))
            try:
                self._take(draw)
            except UnscorableForecast as fault:
                race.withdraw(fault.candidate, self._failure(draw, fault))
                continue
            # A withdrawal sends the race back to its first draw, but not the bar.
            n_new = max(race.n_steps - n_shown, 0)
            remark = f"candidates left: {len(race.racing)}"
            workers.advance_progress(n_new, self.jobs.work_logs, remark)
            n_shown += n_new

    def _missing_jobs(
        self, draws: Iterable[int], candidates: Array
    ) -> list[FoldsOfOneFit]:
        """Return the jobs that some candidates still need for some draws, each once."""
        jobs = (self._locate(draw, i)[0] for draw in draws for i in candidates.tolist())
        return [job for job in dict.fromkeys(jobs) if job not in self.jobs.results]

    def _next_jobs(
        self, draw: int, workers: Workers
    ) -> tuple[list[FoldsOfOneFit], Workers]:
        """Return the jobs of a draw, or of a few from it on, and who runs them."""
        return self._missing_jobs([draw], self.race.racing), workers

    def labelled_standing(self) -> LabelledStanding:
        """Return the standing of the finished race, with its labels."""
        metric, n_drawn = self.setup.metric, self.race.n_steps
        scores = np.reshape(self.scores[:n_drawn], (n_drawn, len(self.race.names)))
        standing = self.race.standing(scores, self.schedule)
        labelled = LabelledStanding(
            standing=standing,
            guarantee="exact" if self.race.draws().is_complete else self.guarantee,
            score_name=metric.name_in_random_order(self.setup.is_search),
            functional=metric.score.functional,
            times=self._target_labels(n_drawn, 0),
            last_times=self._target_labels(n_drawn, len(self.cells.horizons) - 1),
        )
        return labelled.with_notes(*self.notes)

    @cached_property
    def score_divisor(self) -> float:
        """What the mean score is divided by to give the user's metric."""
        if not (self.setup.metric.report.is_relative_to_outcomes and self.draws):
            return 1.0
        return mean_size_of_outcomes(self.y, self.part_weights)

    def projected(self, standing: Standing, report: Report, candidate: int) -> float:
        """Return a candidate's metric, from the draws that it was scored on."""
        draws, raced = standing.draws, self.setup.metric.report
        assert draws is not None
        if candidate in standing.failures or not self.draws:
            return np.nan
        follows = report.follows_from_scores and report.goes_by_fold == self.by_fold
        if report.name == raced.name and (self.races_on_metric or follows):
            mean = report.sign * draws.projected[candidate]
            return float(ratio(mean, self.score_divisor))

        # Each drawn cell stands for several.
        n_scored = int(draws.n_scored[candidate])
        drawn, order = self._cells_of(n_scored)
        n_cells = [len(cells) for cells in self.draws[:n_scored]]
        stands_for = np.repeat(draws.importance(n_scored), n_cells)[order]
        cells = self.cells.take(drawn)
        if report.goes_by_fold:
            stands_for *= (
                self._weights_by_fold(report)[drawn] / self.mean_weights[drawn]
            )
            cells = replace(cells, folds=np.arange(len(drawn)))
        cells = replace(cells, weights=cells.weights * stands_for[:, None])
        kept = self._kept(n_scored, candidate, n_scored)
        y = self.y[drawn].reshape(cells.y.shape)
        return value_of_kept(self.setup, report, cells.rows(report)._replace(y=y), kept)

    def backtest(self, standing: Standing) -> pd.DataFrame:
        """Return the forecasts of the cells that were drawn, as a long table."""
        assert standing.draws is not None
        cells, n_kept = self.cells, self.setup.request.n_values
        kept = [np.full((*cells.y.shape, n_kept), np.nan)] * len(self.race.names)
        if self.draws:
            cells = cells.take(self._cells_of(standing.n_steps)[0])
            kept = [
                self._kept(standing.n_steps, candidate, n_scored)
                for candidate, n_scored in enumerate(standing.draws.n_scored)
            ]
        table = backtest_table(self.setup, cells, kept)
        if self.factors is None:
            return table
        # A table takes a series' scale at its first cutoff, so that must be listed even
        # if its cell has no weight.
        everything, places = self.cells, self.cells.series_places
        first_origins = pd.Series(everything.first_origins).groupby(places).max()
        is_first = everything.origins == first_origins[places].to_numpy()
        has_weight = np.bincount(places, self.weights) > 0
        is_first &= (self.weights == 0) & has_weight[places]
        if not is_first.any():
            return table
        blank = everything.take(np.flatnonzero(is_first)).table({})
        by_series = ["unique_id", "cutoff"]
        return pd.concat([blank, table]).sort_values(by_series, ignore_index=True)

    def error_window(
        self, standing: Standing, data: Dataset, workers: Workers
    ) -> ErrorWindow:
        """Run the winner on the draws that it lacks, and return the errors."""
        assert standing.draws is not None
        cells, (folds, numbers) = self.cells, self._folds_in(data)
        window = ErrorWindow.blank(folds, data.keys, numbers.max() + 1)
        # The reports are about the search, so they keep the logs as they are now.
        self.jobs.work_logs = [WorkLog() for _ in self.jobs.work_logs]
        n_run = int(standing.draws.n_scored[standing.best])
        best = np.array([standing.best])
        batch_size = len(self.draws) if self.setup.deadline.is_never else 1
        while n_run < len(self.draws) and not self.setup.deadline.has_passed():
            batch = range(len(self.draws))[n_run : n_run + batch_size]
            self._run(self._missing_jobs(batch, best), workers)
            n_run = batch.stop
        if n_run < len(self.draws):
            window.fault = "time_limit has passed"

        places = self.places_in_data[cells.series_places]
        y = self.y.reshape(len(places), len(cells.horizons), -1)
        y = np.where(cells.weights[..., None] > 0, y, np.nan)
        rivals = set(np.flatnonzero(standing.draws.n_scored >= n_run).tolist())
        for candidate in sorted({standing.best, *(rivals - set(standing.failures))}):
            own, totals = window.of(candidate, y.shape[-1]), np.zeros(len(window.sizes))
            window.sizes[:] = 0
            for draw, drawn in enumerate(self.draws[:n_run]):
                try:
                    forecast = self._forecast(draw, candidate)
                except UnscorableForecast as fault:
                    window.fault = f"it failed with {fault.reason!r}"
                    continue
                points = self.setup.request.pick(forecast, POINT).reshape(
                    y[drawn].shape
                )
                own.errors[numbers[drawn], :, places[drawn]] = y[drawn] - points
                window.origins[numbers[drawn], places[drawn]] = cells.origins[drawn]
                if draw < standing.n_steps:
                    fold, size = numbers[drawn[0]], self.weights[drawn].sum()
                    totals[fold] += size * self.scores[draw][candidate]
                    window.sizes[fold] += size
            own.errors[np.isinf(own.errors)] = np.nan
            own.scores[:], own.is_run[:] = ratio(totals, window.sizes), True
        return window

    # The weights of the cells

    def _weights_by_fold(self, report: Report) -> Array:
        """Return the cells' weights in a mean over the folds of means within each."""
        mean_weights, sizes = self.mean_weights, self.sizes
        if self.cells.counts_cells:
            return mean_weights
        folds, is_counted = self.cells.folds, sizes > 0
        within = sizes if report.is_mean_score else mean_weights
        n_rows = np.divide(sizes, mean_weights, out=0 * sizes, where=is_counted)
        fold_weights = ratio(np.bincount(folds, sizes), np.bincount(folds, n_rows))
        shares = ratio(fold_weights, np.bincount(folds, within))[folds] * within
        cells_per_fold = is_counted.sum() / max(len(set(folds[is_counted])), 1)
        return np.where(is_counted, shares * cells_per_fold, 0)

    def _where_metric_has_value(self, y: Array) -> Array:
        """Blank the cells on which the metric has no value, whatever the forecast."""
        report = self.setup.metric.report
        lacks_value = ~has_value(report, self.cells.rows(report)._replace(y=y))
        lacks_value &= ~np.isnan(y).all(axis=1) & (self.cells.weights.ravel() > 0)
        if n_cells := lacks_value.reshape(self.cells.weights.shape).any(axis=1).sum():
            self.notes.append(
                f"{report.title} has no value on {n_cells:,} of the cells, whatever "
                "the forecast. Those are set aside."
            )
        return np.where(lacks_value[:, None], np.nan, y)

    # One draw

    def _series_of(self, draw: int) -> Array:
        """Return the place in the data of the series of each of a draw's cells."""
        return self.places_in_data[self.cells.series_places[self.draws[draw]]]

    def _forecast(self, draw: int, candidate: int) -> Array:
        """Return a draw's (n_cells, n_parts, n_values), or raise the failure.

        The draw's job must have been run.
        """
        job, fold = self._locate(draw, candidate)
        forecast = self.jobs.forecast(job, fold)
        if isinstance(forecast, Exception):
            raise UnscorableForecast(candidate, forecast)
        if job.place is not None:  # It was fitted on the cell's series alone.
            return forecast[None]
        n_variables, n_values = self.cells.y.shape[1], forecast.shape[-1]
        shape = len(self.cells.horizons), -1, n_variables, n_values
        by_cell = forecast.reshape(shape)[:, self._series_of(draw)].swapaxes(0, 1)
        return by_cell.reshape(len(by_cell), -1, n_values)

    def _take(self, draw: int) -> None:
        """Score the racing candidates' forecasts of a draw, and give it to the race."""
        race, request, cells = self.race, self.setup.request, self.draws[draw]
        forecasts = [self._forecast(draw, i) for i in race.racing.tolist()]
        raced = [request.pick(forecast, request.raced) for forecast in forecasts]
        values = self.scorer.mean_scores(
            race, self.y[cells], raced, self.part_weights[cells], self._factors(cells)
        )
        weights = self.weights[cells]
        scores = np.full(len(race.names), np.nan)
        scores[race.racing] = values @ weights / weights.sum()
        if self.races_on_metric:
            values, weights = self._metric_as_losses(cells, forecasts)
        if self.setup.metric.is_raced_by_fold:
            scores[race.racing] = values @ weights / weights.sum()
        self.scores[draw:] = [scores]  # A withdrawal may have left later ones.
        self._advance(draw, values, weights)

    def _factors(self, cells: Array | slice) -> Array | None:
        """Return any factors of some cells' parts, (n_cells, n_parts)."""
        if self.factors is None:
            return None
        by_variable = self.factors[self.cells.series_places[cells]]
        return np.tile(by_variable, len(self.cells.horizons))

    def _metric_as_losses(
        self, cells: Array, forecasts: list[Array]
    ) -> tuple[Array, Array]:
        """Return the metric on each cell, or on all as one, and their weights."""
        setup, report, y = self.setup, self.setup.metric.report, self.y[cells]
        rows = self.cells.take(cells).rows(report)
        rows = rows._replace(y=y.reshape(rows.y.shape))

        values = []
        for forecast in forecasts:
            kept = kept_for(setup, report, to_keep(setup, y, forecast))
            values.append(cell_values(report, rows, kept.reshape(*rows.y.shape, -1)))
        losses = checked_losses(setup.metric, self.race, np.array(values))
        return losses, self.weights[cells][: losses.shape[1]]

    def _cells_of(self, n_drawn: int) -> tuple[Array, Array]:
        """Return the cells of the first draws in time order, and what sorts them so."""
        drawn = np.concatenate(self.draws[:n_drawn])
        order = np.argsort(drawn)
        return drawn[order], order

    def _kept(self, n_drawn: int, candidate: int, n_scored: int) -> Array:
        """Return the first draws' (n_rows, n_variables, n_kept); NaN once it left."""
        by_draw = []
        for draw, cells in enumerate(self.draws[:n_drawn]):
            forecast = np.full(
                (*self.y[cells].shape, self.setup.request.n_values), np.nan
            )
            if draw < n_scored:
                forecast = self._forecast(draw, candidate)
            by_draw.append(to_keep(self.setup, self.y[cells], forecast))
        kept = np.concatenate(by_draw)[self._cells_of(n_drawn)[1]]
        return kept.reshape(-1, self.cells.y.shape[1], kept.shape[-1])
