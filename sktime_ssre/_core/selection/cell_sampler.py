"""Runs a race over cells in random order, and fits only for the cells that it draws."""

from __future__ import annotations

import math
from collections.abc import Hashable
from itertools import compress

import numpy as np
import pandas as pd

from sktime_ssre._core.backtest.cells import CellForecasts
from sktime_ssre._core.backtest.folds import longest_window
from sktime_ssre._core.backtest.locality import is_local
from sktime_ssre._core.backtest.pools import Calendars, Pool
from sktime_ssre._core.backtest.series import OneSeries
from sktime_ssre._core.backtest.workers import Workers
from sktime_ssre._core.common import Array, show, warn
from sktime_ssre._core.decision.outcome.labelled import LabelledStanding
from sktime_ssre._core.decision.outcome.standing import Standing
from sktime_ssre._core.decision.sampling.cell_race import RandomRace
from sktime_ssre._core.decision.steps.chunks import Steps
from sktime_ssre._core.decision.steps.schedule import Schedule
from sktime_ssre._core.decision.steps.scorer import UnscorableForecast
from sktime_ssre._core.decision.steps.weights import weigh
from sktime_ssre._core.evidence.random_order import PILOT_DRAWS, cell_sizes, draw_order
from sktime_ssre._core.scores.formulas import ratio
from sktime_ssre._core.scores.report import Report
from sktime_ssre._core.selection.cell_rows import CellRows
from sktime_ssre._core.selection.cell_scores import CellScores
from sktime_ssre._core.selection.failures import withdrawal_reason
from sktime_ssre._core.selection.kept_forecasts import (
    backtest_table,
    to_keep,
    value_of_kept,
)
from sktime_ssre._core.selection.membership import named
from sktime_ssre._core.selection.setup import Setup

#: A batch of cells for a backend should hold about this many seconds of fits.
_BATCH_SECONDS = 0.4
#: A batch of fewer seconds is not worth sending, and is fitted in this process.
_LEAST_SECONDS = 0.1


class CellSampler:
    """Draws the cells of one series or one pool, for as long as the race needs them.

    The order of all cells is fixed at the start, and a cell is its place in that order.

    Parameters
    ----------
    setup : Setup
        The candidates and the options.
    key : hashable
        The series' key in a panel; None for a lone series or a pool.
    data : OneSeries or Calendars
        The series, or the pool.
    horizons : array of shape (n_horizons,)
        What the folds test, unless a splitter gives them other horizons.
    """

    def __init__(
        self, setup: Setup, key: Hashable, data: OneSeries | Calendars, horizons: Array
    ) -> None:
        self.setup = setup
        self.key = key
        series_by_key: dict[Hashable, OneSeries]
        series_by_key = data.series if isinstance(data, Calendars) else {None: data}
        #: The names of a pool's index levels.
        self.levels = data.levels if isinstance(data, Calendars) else None
        self.scoring = scoring = CellScores(setup, series_by_key, key, horizons)

        counted = np.flatnonzero(scoring.weights)
        if len(counted) == 0:
            raise ValueError("No fold has both an outcome and a weight above 0.")
        sizes = cell_sizes(
            weigh(scoring.guesses, scoring.weights)[counted],
            scoring.cells.series_place[counted],
        )
        order = draw_order(sizes, np.random.default_rng(setup.options.random_state))
        self.cells = scoring.cells.take(counted[order])
        self.race = RandomRace(
            setup.names, setup.decision, sizes[order], scoring.weights[counted[order]]
        )

        has_folds = [series_key not in scoring.left_out for series_key in series_by_key]
        self.forecasts = CellForecasts(
            setup.forecasters,
            self.cells,
            setup.request,
            setup.policy,
            pool=_common_pool(setup, data) if isinstance(data, Calendars) else None,
            places_in_pool=np.flatnonzero(has_folds),
            longest_window=longest_window(setup.options.cv, self.cells.folds),
            checks=setup.route_checks,
            fallback=setup.options.fallback,
            caches=setup.caches,
        )
        self.jobs = self.forecasts.jobs
        self.horizons = scoring.horizons
        self.score_divisor = scoring.score_divisor()
        n_fits = self.forecasts.n_global_fits
        if setup.decision.stop_early and n_fits is not None and n_fits <= PILOT_DRAWS:
            warn(
                'order="random" can save no fits here, or next to none. The candidates '
                "may be global forecasters, which are fitted on all series at once, "
                f"and the first draws will need all of the {n_fits} training windows. "
                'Pass order="random_folds" to race them by whole folds, or '
                "stop_early=False to get the full backtest from the same fits."
            )
        #: The (n_candidates,) proper scores of each cell that the race has taken.
        self.scores: list[Array] = []

    def run(self, workers: Workers) -> None:
        """Go on until the race has ended, or time has run out."""
        race = self.race
        n_shown = race.n_steps
        workers.open_progress(len(race.sizes), "cell")
        while not race.finished:
            cell = race.n_steps
            if self.forecasts.missing_jobs([cell], race.racing):
                if cell > 0 and self.setup.seconds_left < 0:
                    return
                self._fit_from(cell, workers)
            try:
                self._take_cell(cell)
            except UnscorableForecast as fault:
                self._withdraw(fault.candidate, cell, fault.reason)
                continue
            # A withdrawal sends the race back to its first cell, but not the bar.
            n_new = max(race.n_steps - n_shown, 0)
            workers.advance_progress(
                n_new, self.jobs.work_logs, f"candidates left: {len(race.racing)}"
            )
            n_shown += n_new

    def labelled_standing(self) -> LabelledStanding:
        """Return the standing of the finished race, with its labels."""
        metric, n_drawn = self.setup.metric, self.race.n_steps
        folds = self.cells.folds[0]
        schedule = Schedule.of_folds(folds.origins, folds.horizons, folds.stride)
        standing = self.race.standing(np.array(self.scores[:n_drawn]), schedule)
        assert standing.draws is not None
        drawn = self.cells.take(np.arange(n_drawn))
        labelled = LabelledStanding(
            standing=standing,
            guarantee="exact" if standing.draws.is_complete else "approximate",
            score_name=metric.name_in_random_order(self.setup.is_search),
            functional=metric.score.functional,
            times=self.scoring.target_labels(drawn, self.levels, folds.horizons[0]),
            last_times=self.scoring.target_labels(
                drawn, self.levels, folds.horizons[-1]
            ),
        )
        waited = list(compress(self.scoring.keys, self.scoring.first_folds))
        note_on_scales = (
            f"{len(waited):,} series had to wait for a past that supports a scale, and "
            f"their earlier folds are set aside ({named(waited)})."
        )
        if self.scoring.n_without_value:
            labelled = labelled.with_notes(
                f"{metric.report.title} has no value on "
                f"{self.scoring.n_without_value:,} of the cells, whatever the "
                "forecast. Those are set aside."
            )
        return labelled.with_notes(metric.caveat, note_on_scales if waited else None)

    def warning(self) -> str | None:
        """Count the series that have no fold, and say why the first has none."""
        reasons = self.scoring.left_out
        if not reasons:
            return None
        key, reason = next(iter(reasons.items()))
        n_scored = len(self.scoring.keys)
        return (
            f"{len(reasons):,} series had no fold, so {n_scored:,} of "
            f"{n_scored + len(reasons):,} series were scored. "
            f"Series {key!r}: {reason}"
        )

    def fallback_cells(self, candidate: int, n_scored: int) -> list[tuple[int, int]]:
        """Return each (fold, series) in a candidate's draws that fell back."""
        return self.forecasts.fallback_cells(candidate, n_scored)

    def n_full_fits(self) -> int:
        """Return the number of fits that the full backtest would make."""
        return self.forecasts.n_full_fits()

    def backtest(self, standing: Standing) -> pd.DataFrame:
        """Return the forecasts of the cells that were drawn, as a long table."""
        drawn = self._in_time_order(standing.n_steps)
        everyone = range(len(standing.names))
        kept = [self._kept(standing, candidate, drawn) for candidate in everyone]
        return backtest_table(self.setup, self._rows_of(drawn), kept, self.key)

    def projected(self, standing: Standing, report: Report, candidate: int) -> float:
        """Return a candidate's metric, from the cells that it was scored on."""
        draws = standing.draws
        assert draws is not None
        if candidate in standing.failures:
            return np.nan
        if report.name == self.setup.metric.report.name:
            if report.follows_from_scores:
                return float(ratio(draws.projected[candidate], self.score_divisor))
            if self.scoring.races_on_metric:
                return float(report.sign * draws.projected[candidate])

        # Each drawn cell stands for several, and each series for as much of itself as
        # its drawn cells add up to.
        n_scored = int(draws.n_scored[candidate])
        drawn = self._in_time_order(n_scored)
        stands_for = weigh(draws.importance(n_scored), standing.weights[:n_scored])[
            drawn
        ]
        series_weights = np.bincount(self.cells.series_place, self.race.weights)
        drawn_weights = np.bincount(
            self.cells.series_place[drawn], stands_for, len(series_weights)
        )
        cell_rows = self._rows_of(drawn, scaled_at_first_fold=not report.by_fold)
        return value_of_kept(
            self.setup,
            report,
            cell_rows.rows(stands_for),
            self._kept(standing, candidate, drawn),
            series_weights=ratio(drawn_weights, series_weights),
        )

    def _in_time_order(self, n_drawn: int) -> Array:
        """Return the first cells that were drawn, by series and then by time."""
        cells = self.cells.take(np.arange(n_drawn))
        return np.lexsort((cells.fold, cells.series_place))

    def _rows_of(self, drawn: Array, scaled_at_first_fold: bool = False) -> CellRows:
        """Return the rows of some cells, each of which counts as a fold of its own."""
        cells = self.cells.take(drawn)
        first_folds = np.cumsum([0, *map(len, cells.folds[:-1])])[cells.series_place]
        starts = np.concatenate([folds.starts for folds in cells.folds])
        origins = np.concatenate([folds.origins for folds in cells.folds])
        own_folds = first_folds + cells.fold
        first_folds += np.array(self.scoring.first_folds)[cells.series_place]
        scaling_folds = first_folds if scaled_at_first_fold else own_folds
        return CellRows(
            series=dict(zip(self.scoring.keys, cells.series, strict=True)),
            levels=self.levels,
            horizons=self.scoring.horizons,
            series_places=cells.series_place,
            folds=np.arange(len(drawn)),
            origins=origins[own_folds],
            starts=starts[scaling_folds],
            ends=origins[scaling_folds],
        )

    def _kept(self, standing: Standing, candidate: int, drawn: Array) -> Array:
        """Return a candidate's forecasts of cells, (n_rows, n_variables, n_kept)."""
        assert standing.draws is not None
        n_parts = len(self.scoring.horizons) * len(self.cells.series[0].variables)
        blank = np.full((n_parts, self.setup.request.n_values), np.nan)
        by_cell = []
        for cell in drawn.tolist():
            was_scored = cell < standing.draws.n_scored[candidate]
            forecast = self.forecasts.forecast(cell, candidate) if was_scored else blank
            assert not isinstance(forecast, Exception)
            series, _, origin = self.cells.window(cell)
            y = series.values[origin + self.scoring.horizons].reshape(1, -1)
            by_cell.append(to_keep(self.setup, y, forecast[None]))
        kept = np.concatenate(by_cell)
        return kept.reshape(len(drawn) * len(self.scoring.horizons), -1, kept.shape[-1])

    def _take_cell(self, cell: int) -> None:
        """Score the racing candidates' forecasts of a cell, and give it to the race."""
        race, request = self.race, self.setup.request
        forecasts = []
        for candidate in race.racing.tolist():
            forecast = self.forecasts.forecast(cell, candidate)
            if isinstance(forecast, Exception):
                raise UnscorableForecast(candidate, forecast)
            forecasts.append(request.pick(forecast, request.raced))
        scores, race_values = self.scoring.score(race, self.cells, cell, forecasts)

        all_scores = np.full(len(race.names), np.nan)
        all_scores[race.racing] = scores
        del self.scores[cell:]  # from before a withdrawal
        self.scores.append(all_scores)
        race.advance(Steps(race_values[:, None], race.weights[cell : cell + 1]))

    def _fit_from(self, cell: int, workers: Workers) -> None:
        """Fit for the next cell and, on a backend, for some that may follow."""
        batch_size = 1
        if workers.backend is not None:
            seconds_per_cell = self._seconds_spent() / max(cell, 1)
            batch_size = self._batch_size(cell, seconds_per_cell)
            if self.setup.deadline < math.inf:
                # A batch is one step, so it must end with the time that is left.
                n_in_time = self.setup.seconds_left / max(seconds_per_cell, 1e-9)
                batch_size = int(max(min(batch_size, cell, n_in_time / 2), 1))
            if cell > 0 and batch_size * seconds_per_cell < _LEAST_SECONDS:
                batch_size, workers = 1, Workers()
        batch = range(cell, min(cell + batch_size, len(self.race.sizes)))
        jobs = self.forecasts.missing_jobs(batch, self.race.racing)
        self.forecasts.run_jobs(jobs, workers)

    def _seconds_spent(self) -> float:
        """Return the time that the racing candidates' forecasts have taken so far."""
        logs = [self.jobs.work_logs[candidate] for candidate in self.race.racing]
        return sum(log.fit_time + log.predict_time for log in logs)

    def _batch_size(self, n_drawn: int, seconds_per_cell: float) -> int:
        """Return enough cells to keep a backend busy, with few fitted in vain."""
        options, n_pilot = self.race.options, self.race.pilot
        if options.stop_early:
            n_surely_needed = max(n_pilot + 1, options.fewest_steps) - n_drawn
        else:
            n_surely_needed = max(n_drawn, n_pilot)  # All are, so double the count.
        n_for_a_batch = _BATCH_SECONDS / max(seconds_per_cell, 1e-9)
        n_worth_a_try = np.clip(n_for_a_batch, n_drawn / 8, n_drawn / 2)
        return max(n_surely_needed, int(n_worth_a_try), 1)

    def _withdraw(self, candidate: int, cell: int, cause: str | Exception) -> None:
        """Take out a candidate that failed on a cell, or raise."""
        series, _, origin = self.cells.window(cell)
        key = self.scoring.keys[self.cells.series_place[cell]]
        when = f"to forecast {show(series.index[origin + self.scoring.horizons[0]])}"
        if key is not None:
            when += f" in series {key!r}"
        first_gap = series.first_gap(origin + 1)
        reason = withdrawal_reason(
            self.setup,
            candidate,
            when,
            cause,
            first_gap,
            set(self.race.failures),
            self.forecasts.note_on_failure(cell, candidate),
        )
        self.race.withdraw(candidate, reason)


def _common_pool(setup: Setup, data: Calendars) -> Pool:
    """Return the pool for global forecasters, which need a common calendar."""
    if len(data.pools) > 1:
        for name, forecaster in zip(setup.names, setup.forecasters, strict=True):
            if not is_local(forecaster):
                raise ValueError(
                    f"Candidate {name!r} may learn across series, so they must share "
                    "one frequency and calendar. Resample them, or use pool=False."
                )
    return data.pools[0]
