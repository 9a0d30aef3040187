"""Draws single cells in random order. Each series has folds of its own.

A cell is one series in one fold. A local candidate is fitted on the cell's series, and
a global one on the whole pool up to the cell's cutoff.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from sktime_ssre._core.backtest.candidates.locality import is_local
from sktime_ssre._core.backtest.data.folds import (
    Folds,
    folds_in_pool,
    folds_of,
    longest_window,
)
from sktime_ssre._core.backtest.data.pools import Calendars, Dataset, Pool
from sktime_ssre._core.backtest.data.series import OneSeries
from sktime_ssre._core.backtest.running.dispatch import Dispatcher
from sktime_ssre._core.backtest.running.jobs import FoldsOfOneFit, Jobs
from sktime_ssre._core.backtest.running.task import FoldsToForecast
from sktime_ssre._core.backtest.workers import Workers
from sktime_ssre._core.common import NEVER, Array, first_few, warn
from sktime_ssre._core.decision.sampling.cell_race import RandomRace
from sktime_ssre._core.decision.steps.chunks import Steps
from sktime_ssre._core.decision.steps.schedule import Schedule
from sktime_ssre._core.decision.steps.scorer import UnscorableForecast
from sktime_ssre._core.evidence.random_order import PILOT_DRAWS, cell_sizes, draw_order
from sktime_ssre._core.scores import scaling
from sktime_ssre._core.scores.metric_value import tried_values
from sktime_ssre._core.selection.failures import (
    likely_causes,
    naming_the_series,
    withdrawal_reason,
)
from sktime_ssre._core.selection.fold_values import check_metric_suits
from sktime_ssre._core.selection.parameters import CheckedParameters
from sktime_ssre._core.selection.rows import CellRows, checked_weights, given_weights
from sktime_ssre._core.selection.sampler import Sampler

#: A batch of cells for a backend should hold about this many seconds of fits.
_BATCH_SECONDS = 0.4
#: A batch of fewer seconds is not worth sending, and is fitted in this process.
_LEAST_SECONDS = 0.1


class CellSampler(Sampler):
    """The sampler of order="random".

    Parameters
    ----------
    setup : CheckedParameters
        The candidates and the options.
    key : hashable
        The series' key in a panel; None for a lone series or a pool.
    data : OneSeries or Calendars
        The series, or the pool.
    horizons : array of shape (n_horizons,)
        What the folds test, unless a splitter gives them other horizons.
    """

    #: What global candidates are fitted on.
    data: Dataset
    unit = "cell"
    guarantee = "approximate"

    def __init__(
        self,
        setup: CheckedParameters,
        key: Hashable,
        data: OneSeries | Calendars,
        horizons: Array,
    ) -> None:
        metric, is_pool = setup.metric, isinstance(data, Calendars)
        series_by_key = data.series if isinstance(data, Calendars) else {key: data}
        folds_by_key, left_out = _folds_by_series(
            setup, series_by_key, horizons, is_pool
        )
        #: Why each series that has no fold has none.
        self.left_out = left_out
        series = [series_by_key[key] for key in folds_by_key]
        #: The folds of each series that has any, counted in its own rows.
        self.folds = folds = list(folds_by_key.values())
        check_metric_suits(
            setup, len(series[0].variables), folds[0], len(series), one_at_a_time=True
        )

        first_origins = np.array([own.origins[0] for own in folds])
        first_window = series[0].values[: first_origins[0] + 1]
        variable_weights = metric.variable_weights(first_window, first_window.shape[1])
        factors, waited = None, []
        if is_pool and metric.scales_each_series:
            variable_weights = metric.report.variable_weights(first_window.shape[1])
            first_origins, factors = _scaling(setup, series, folds)
            for name, own, first in zip(
                folds_by_key, folds, first_origins, strict=True
            ):
                if first == NEVER:
                    left_out[name] = "its past never supports a scale."
                elif first > own.origins[0]:
                    waited.append(name)

        cells = _rows_of(setup, series, folds_by_key, first_origins, is_pool)
        super().__init__(setup, cells, variable_weights, factors)
        #: The place of each cell's fold among those of its series, (n_cells,).
        self._fold_of_cell = np.concatenate([np.arange(len(own)) for own in folds])
        self.schedule = Schedule.of_folds(
            folds[0].origins, folds[0].horizons, folds[0].stride
        )
        self.n_series = len(series_by_key)
        if waited:
            self.notes.append(
                f"{len(waited):,} series had to wait for a past that supports a scale, "
                f"and their earlier folds are set aside ({first_few(waited)})."
            )

        counted = np.flatnonzero(self.weights)
        guesses = (self._guessed_scores() * self.weights)[counted]
        sizes = cell_sizes(guesses, cells.series_places[counted])
        order = draw_order(sizes, np.random.default_rng(setup.options.random_state))
        self.order = counted[order]
        self.draws = list(self.order[:, None])
        self.race = RandomRace(
            setup.names, setup.decision, sizes[order], self.weights[self.order]
        )
        runners = setup.runners(folds[0].horizons)
        self.jobs = Jobs(runners, folds[0], setup.policy, is_pool)
        self.data = _common_pool(setup, data) if isinstance(data, Calendars) else data
        has_folds = [key in folds_by_key for key in series_by_key]
        self.places_in_data = np.flatnonzero(has_folds)
        n_fits = len(self._pool_folds[0]) if all(self.jobs.is_global) else None
        if setup.decision.stop_early and n_fits is not None and n_fits <= PILOT_DRAWS:
            warn(
                'order="random" can save no fits here, or next to none. The candidates '
                "may be global forecasters, which are fitted on all series at once, "
                f"and the first draws will need all of the {n_fits} training windows. "
                'Pass order="random_folds" to race them by whole folds, or '
                "stop_early=False to get the full backtest from the same fits."
            )

    def warning(self) -> str | None:
        """Count the series that have no fold, and say why the first has none."""
        if not self.left_out:
            return None
        key, reason = next(iter(self.left_out.items()))
        return (
            f"{len(self.left_out):,} series had no fold, so "
            f"{self.n_series - len(self.left_out):,} of {self.n_series:,} series were "
            f"scored. Series {key!r}: {reason}"
        )

    def fallback_cells(self, candidate: int, n_drawn: int) -> list[tuple[int, int]]:
        """Return each (fold, series) in a candidate's draws that fell back."""
        made = set(self.jobs.work_logs[candidate].fallback_cells)
        found = []
        for draw in range(n_drawn if made else 0):
            job, fold = self._locate(draw, candidate)
            place = int(self._series_of(draw)[0]) if job.place is None else job.place
            if (fold, place) in made:
                found.append((fold, place))
        return found

    def n_full_fits(self) -> int:
        """Return the number of fits that the full backtest would make."""
        by_series = [len(folds) for folds in self.folds]
        fold_counts = [
            [len(self._pool_folds[0])] if is_global else by_series
            for is_global in self.jobs.is_global
        ]
        return self.jobs.n_full_fits(fold_counts)

    def _guessed_scores(self) -> Array:
        """Return the cells' scores for the naive forecast, which needs no fit."""
        metric, cells, y = self.setup.metric, self.cells, self.y
        last_values = cells.last_values()
        if metric.is_raced_by_fold:
            rows = cells.rows(metric.report)._replace(y=y.reshape(last_values.shape))
            return np.abs(tried_values(metric.report, rows, last_values[..., None]))
        guesses = self.scorer.sizes_of_errors(
            y,
            last_values.reshape(y.shape),
            self.part_weights,
            self._factors(slice(None)),
        )
        return guesses ** ((self.races_on_metric and metric.report.exponent) or 1)

    def _locate(self, draw: int, candidate: int) -> tuple[FoldsOfOneFit, int]:
        cell = self.order[draw]
        if self.jobs.is_global[candidate]:
            place = None
            folds, fold_of_cell = self._pool_folds
        else:
            place = int(self.cells.series_places[cell])
            folds, fold_of_cell = self.folds[place], self._fold_of_cell
        fold = int(fold_of_cell[cell])
        return self.jobs.job_for(candidate, place, fold, len(folds)), fold

    def _run(self, jobs: list[FoldsOfOneFit], workers: Workers) -> None:
        self.jobs.run(jobs, self._task_of_series, self._dispatcher, workers)

    def _task_of_series(self, place: int) -> FoldsToForecast:
        """Return the task of all the folds of one series."""
        return self.setup.task(self.cells.series[place], self.folds[place], whole=True)

    @cached_property
    def _dispatcher(self) -> Dispatcher | None:
        """The dispatcher of the global candidates, if there are any."""
        if not any(self.jobs.is_global):
            return None
        return Dispatcher(self.setup.task(self.data, self._pool_folds[0], whole=True))

    @cached_property
    def _pool_folds(self) -> tuple[Folds, Array]:
        """The folds on which global candidates are fitted, and the one of each cell.

        A global candidate is fitted on every series up to the cell's own cutoff, so it
        never learns from another series' future.
        """
        first_rows = self.data.first_rows[self.places_in_data]
        most_rows = longest_window(self.setup.options.cv, self.folds)
        return folds_in_pool(self.folds, first_rows, most_rows)

    def _folds_in(self, data: Dataset) -> tuple[Folds, Array]:
        """Line up the series' last folds, and go on from the one that ends last."""
        all_folds = self.folds
        first_rows = data.first_rows[self.places_in_data]
        latest = np.argmax(first_rows + [own.origins[-1] for own in all_folds])
        folds = all_folds[latest].from_row(-first_rows[latest])
        if all_folds[latest].starts[-1] == 0:  # Its window holds all of any past.
            folds = replace(folds, starts=0 * folds.starts)
        n_folds = max(map(len, all_folds))
        return folds, np.concatenate(
            [np.arange(n_folds)[-len(own) :] for own in all_folds]
        )

    def _next_jobs(
        self, draw: int, workers: Workers
    ) -> tuple[list[FoldsOfOneFit], Workers]:
        batch_size = 1
        if workers.backend is not None:
            logs = [self.jobs.work_logs[candidate] for candidate in self.race.racing]
            seconds = sum(log.fit_time + log.predict_time for log in logs)
            seconds_per_cell = max(seconds / max(draw, 1), 1e-9)
            batch_size = self._batch_size(draw, seconds_per_cell)
            if draw > 0 and batch_size * seconds_per_cell < _LEAST_SECONDS:
                batch_size, workers = 1, Workers()
        batch = range(draw, min(draw + batch_size, len(self.draws)))
        return self._missing_jobs(batch, self.race.racing), workers

    def _batch_size(self, n_drawn: int, seconds_per_cell: float) -> int:
        """Return enough cells to keep a backend busy, with few fitted in vain."""
        options, n_pilot = self.race.options, self.race.pilot
        if options.stop_early:
            n_surely_needed = max(n_pilot + 1, options.fewest_steps) - n_drawn
        else:
            n_surely_needed = max(n_drawn, n_pilot)  # All are, so double the count.
        n_worth_a_try = np.clip(
            _BATCH_SECONDS / seconds_per_cell, n_drawn / 8, n_drawn / 2
        )
        size = max(n_surely_needed, int(n_worth_a_try))
        if (seconds_left := self.setup.deadline.seconds_left()) < math.inf:
            # A batch is one step, so it must end with the time that is left.
            size = int(min(size, n_drawn, seconds_left / seconds_per_cell / 2))
        return max(size, 1)

    def _advance(self, draw: int, values: Array, weights: Array) -> None:
        self.race.advance(Steps(values, weights))

    def _failure(self, draw: int, fault: UnscorableForecast) -> str:
        cell = self.cells.take(self.draws[draw])
        others = [
            (series, folds.between(0, 1))
            for series, folds in zip(self.cells.series, self.folds, strict=True)
            if series is not cell.series[0]
        ]
        where = self._fitted_on(draw, fault.candidate)
        log = self.jobs.work_logs[fault.candidate]
        notes = likely_causes(self.setup, fault, *where, others, log)
        when, failed = f"to forecast {cell.describe(0)}", set(self.race.failures)
        return withdrawal_reason(self.setup, fault, when, failed, notes)

    def _fitted_on(self, draw: int, candidate: int) -> tuple[Dataset, Folds, int]:
        """Return the data and the fold of a cell's fit, and its series' place there."""
        job, fold = self._locate(draw, candidate)
        if job.place is not None:
            own_folds = self.folds[job.place]
            return self.cells.series[job.place], own_folds.between(fold, fold + 1), 0
        folds, _ = self._pool_folds
        return self.data, folds.between(fold, fold + 1), self._series_of(draw)[0]

    def _target_labels(self, n_drawn: int, horizon: int) -> pd.Index:
        return self.cells.target_labels(horizon)[self.order[:n_drawn]]


def _folds_by_series(
    setup: CheckedParameters,
    series_by_key: Mapping[Hashable, OneSeries],
    horizons: Array,
    is_pool: bool,
) -> tuple[dict[Hashable, Folds], dict[Hashable, str]]:
    """Return the folds of each series that has any, and why the others have none."""
    options = setup.options
    folds_by_key: dict[Hashable, Folds] = {}
    left_out: dict[Hashable, str] = {}
    # Series of the same length and span share their folds, which are slow to list.
    folds_by_span: dict[Hashable, Folds] = {}
    for key, series in series_by_key.items():
        index = series.index
        span = len(index), index[0], index[-1]
        try:
            if span not in folds_by_span:
                folds = folds_of(index, options.cv, options.test_size, horizons)
                folds_by_span[span] = folds
            folds_by_key[key] = folds_by_span[span]
        except ValueError as error:
            if not is_pool:
                raise
            left_out[key] = str(error)

    if not folds_by_key:
        key, reason = next(iter(left_out.items()))
        raise ValueError(f"No series has a fold. Series {key!r}: {reason}")
    if len({tuple(folds.horizons) for folds in folds_by_span.values()}) > 1:
        raise ValueError(
            "cv gives the series different horizons. Give it a relative fh, or use a "
            "TimeSeriesSplit with a test_size, and leave out any series that is too "
            "short for all of it."
        )
    return folds_by_key, left_out


def _scaling(
    setup: CheckedParameters, series: list[OneSeries], folds: list[Folds]
) -> tuple[Array, Array]:
    """Return the first origin at which each series is scored, and its factors."""
    metric, n_rows = setup.metric, max(own.origins[-1] for own in folds) + 1
    values = np.full((n_rows, len(series), len(series[0].variables)), np.nan)
    offered = np.full((len(series), max(map(len, folds))), NEVER)
    for place, (one, own) in enumerate(zip(series, folds, strict=True)):
        values[: len(one.values), place] = one.values[:n_rows]
        offered[place, : len(own)] = own.origins
    first_windows = np.array([own.origins[0] + 1 - own.starts[0] for own in folds])
    first_origins = scaling.first_scored_origins(metric, values, offered, first_windows)
    scaling.require_a_scale(metric, first_origins)
    scales = scaling.scales_at(metric, values, first_origins)
    is_scored = first_origins < NEVER
    return first_origins, scaling.score_factors(metric, scales, is_typical=is_scored)


def _rows_of(
    setup: CheckedParameters,
    all_series: list[OneSeries],
    folds_by_key: Mapping[Hashable, Folds],
    first_origins: Array,
    is_pool: bool,
) -> CellRows:
    """Return the rows of all the cells. Those before a first origin weigh nothing."""
    keys, all_folds = list(folds_by_key), list(folds_by_key.values())
    weights, last_cutoffs, cutoffs = [], set(), []
    for key, series, folds in zip(keys, all_series, all_folds, strict=True):
        with naming_the_series(key if is_pool else None):
            given = given_weights(setup, series, folds, key)
            weights.append(checked_weights(given, series, folds)[..., 0])
        last_cutoffs.add(series.index[folds.origins[-1]])
        cutoffs.append(folds.origins[-1] - folds.origins)
    origins = np.concatenate([folds.origins for folds in all_folds])
    places = np.repeat(np.arange(len(keys)), [len(folds) for folds in all_folds])
    first_origins = first_origins[places]
    return CellRows(
        series=all_series,
        keys=keys,
        levels=setup.levels if is_pool else None,
        horizons=all_folds[0].horizons,
        series_places=places,
        folds=np.concatenate(cutoffs),  # counted back from the last cutoff
        starts=np.concatenate([folds.starts for folds in all_folds]),
        origins=origins,
        first_origins=np.minimum(first_origins, origins),
        weights=np.concatenate(weights) * (origins >= first_origins)[:, None],
        counts_cells=len(last_cutoffs) > 1,
    )


def _common_pool(setup: CheckedParameters, data: Calendars) -> Pool:
    """Return the pool for global forecasters, which need a common calendar."""
    if len(data.pools) > 1:
        for name, forecaster in zip(setup.names, setup.forecasters, strict=True):
            if not is_local(forecaster):
                raise ValueError(
                    f"Candidate {name!r} may learn across series, so they must share "
                    "one frequency and calendar. Resample them, or use pool=False."
                )
    return data.pools[0]
