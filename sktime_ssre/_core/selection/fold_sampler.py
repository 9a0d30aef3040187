"""Runs a race over whole folds in random order, and fits only for those it draws."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from sktime_ssre._core.backtest.jobs import Job, Jobs
from sktime_ssre._core.backtest.pools import Dataset, Pool
from sktime_ssre._core.backtest.task import BacktestTask
from sktime_ssre._core.backtest.workers import SharedArgument, Workers
from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.outcome.labelled import LabelledStanding
from sktime_ssre._core.decision.outcome.standing import Standing
from sktime_ssre._core.decision.sampling import fold_race as rule
from sktime_ssre._core.decision.steps.schedule import Schedule
from sktime_ssre._core.decision.steps.scorer import Outcomes, Scorer, UnscorableForecast
from sktime_ssre._core.scores.formulas import ratio
from sktime_ssre._core.scores.metric_value import series_values
from sktime_ssre._core.scores.point import AbsoluteError
from sktime_ssre._core.scores.report import Report
from sktime_ssre._core.selection import fold_race, membership
from sktime_ssre._core.selection.cell_rows import CellRows
from sktime_ssre._core.selection.failures import fold_failure
from sktime_ssre._core.selection.kept_forecasts import (
    backtest_table,
    kept_for,
    to_keep,
    value_of_kept,
)
from sktime_ssre._core.selection.metric_values import fold_outcomes
from sktime_ssre._core.selection.setup import Setup

#: With fewer series than this, it is no surprise that one holds most of the score.
_FEWEST_FOR_A_WARNING = 5


class FoldSampler:
    """Draws the folds that time order would walk, for as long as the race needs them.

    It has the methods of a `CellSampler`, and takes the same parameters.
    """

    def __init__(
        self, setup: Setup, key: Hashable, data: Dataset, horizons: Array
    ) -> None:
        self.setup = setup
        self.key = key
        self.data = data
        self.folds = folds = membership.first_folds(setup, data, horizons)
        self.horizons = folds.horizons
        fold_race.check_metric_suits(setup, data, folds)
        metric = setup.metric
        self.races_on_metric = metric.is_raced_in_random_order(setup.is_search)

        first_window = data.values[: folds.origins[0] + 1]
        weights = metric.variable_weights(first_window, len(data.variables))
        # If the metric is raced by fold, this only checks that forecasts are finite.
        score = AbsoluteError() if metric.is_raced_by_fold else metric.score
        n_horizons = len(folds.horizons)
        self.scorer = Scorer(
            score, setup.decision, np.tile(weights, n_horizons), n_horizons
        )
        if not metric.is_raced_by_fold:
            membership.weigh_series(self.scorer, metric, data)
        #: (n_folds, n_parts); NaN where a series is not scored.
        self.y = fold_outcomes(data, folds, np.arange(len(folds)))
        target_rows = (folds.origins[:, None] + folds.horizons).ravel()
        self.weights = membership.weights_of_folds(setup, data, folds, key)
        self.y[self.weights == 0] = np.nan
        self.scorer.check_outcomes(
            self.y.reshape(len(target_rows), -1),
            lambda row: data.index[target_rows[row]],
        )

        is_observed = ~np.isnan(self.y)
        counted = np.flatnonzero(
            self.weights * (is_observed @ self.scorer.part_weights)
        )
        if len(counted) == 0:
            raise ValueError("No fold has both an outcome and a weight above 0.")
        #: The folds in the order of their draws.
        self.order = np.random.default_rng(setup.options.random_state).permutation(
            counted
        )
        self.race = rule.FoldRace(setup.names, setup.decision, self.weights[self.order])
        #: What each fold's mean score is multiplied by, and their mean is divided by.
        self.fold_sizes, self.score_divisor = np.ones(len(folds)), 1.0
        if metric.report.is_relative_to_outcomes:
            counts = is_observed.sum(axis=1)
            self.fold_sizes = counts / np.average(counts, weights=self.weights)
            sums = np.nansum(np.abs(self.y), axis=1)
            self.score_divisor = float(self.weights @ sums / (self.weights @ counts))

        self.jobs = Jobs(
            setup.forecasters, folds, setup.policy, isinstance(data, Pool), setup.caches
        )
        self._task = SharedArgument(
            BacktestTask(
                data,
                folds,
                setup.request,
                setup.policy,
                True,
                setup.route_checks,
                setup.options.fallback,
            )
        )
        #: The (n_candidates,) proper scores of each fold that the race has taken.
        self.scores: list[Array] = []
        #: For each such fold, each series' mean share in the candidates' scores.
        self._shares: list[pd.Series] = []

    def run(self, workers: Workers) -> None:
        """Go on until the race has ended, or time has run out."""
        race = self.race
        workers.open_progress(len(self.order), "fold")
        while not race.finished:
            fold = int(self.order[race.n_steps])
            jobs = (self._job(fold, candidate) for candidate in race.racing.tolist())
            missing = self.jobs.missing(jobs)
            if missing and race.n_steps > 0 and self.setup.seconds_left < 0:
                return
            self.jobs.run_on_all(missing, self._task, workers)
            is_new = race.n_steps == len(self.scores)
            try:
                self._take_fold(fold)
            except UnscorableForecast as fault:
                result = self.jobs.results[self._job(fold, fault.candidate)]
                reason = fold_failure(
                    self.setup,
                    fault,
                    self.data,
                    self.folds.between(fold, fold + 1),
                    result.failed_series,
                    set(race.failures),
                )
                race.withdraw(fault.candidate, reason)
                continue
            workers.advance_progress(
                is_new, self.jobs.work_logs, f"candidates left: {len(race.racing)}"
            )

    def labelled_standing(self) -> LabelledStanding:
        """Return the standing of the finished race, with its labels."""
        metric, folds, race = self.setup.metric, self.folds, self.race
        schedule = Schedule.of_folds(folds.origins, folds.horizons, folds.stride)
        standing = race.standing(np.array(self.scores[: race.n_steps]), schedule)
        assert standing.draws is not None
        origins = folds.origins[self.order[: race.n_steps]]
        labelled = LabelledStanding(
            standing=standing,
            guarantee="exact" if standing.draws.is_complete else "measured",
            score_name=metric.name_in_random_order(self.setup.is_search),
            functional=metric.score.functional,
            times=self.data.index[origins + folds.horizons[0]],
            last_times=self.data.index[origins + folds.horizons[-1]],
        )
        too_few = None
        if race.options.stop_early and race.first_drop >= len(self.order):
            too_few = (
                "There are too few series and folds for the rule, so nobody was "
                f"dropped. It needs {rule.FEW_SERIES} series and 2 folds, or else "
                f"{rule.FOLDS_FOR_FEW_SERIES + 1} folds."
            )
        of_pool = membership.notes_on_pool(metric, self.data, folds)
        return labelled.with_notes(metric.caveat, too_few, *of_pool)

    def warning(self) -> str | None:
        """Say so if one series holds most of the score, which misleads a sample."""
        shares = pd.concat(self._shares[: self.race.n_steps]).groupby(level=0).sum()
        if len(shares) < _FEWEST_FOR_A_WARNING or not shares.max() > shares.sum() / 2:
            return None
        assert isinstance(self.data, Pool)
        return (
            f"Series {list(self.data.series)[shares.idxmax()]!r} holds "
            f"{shares.max() / shares.sum():.0%} of the scores on the drawn folds, "
            "so it decides nearly alone, and a sample of folds may pick another winner "
            "than the full backtest. Check its values and its scale, or pass "
            "stop_early=False."
        )

    def fallback_cells(self, candidate: int, n_scored: int) -> list[tuple[int, int]]:
        """Return each (fold, series) in a candidate's draws that fell back."""
        own = set(self.order[:n_scored].tolist())
        cells = self.jobs.work_logs[candidate].fallback_cells
        return [cell for cell in cells if cell[0] in own]

    def n_full_fits(self) -> int:
        """Return the number of fits that the full backtest would make."""
        return self.jobs.n_full_fits([[len(self.folds)]] * len(self.setup.names))

    def backtest(self, standing: Standing) -> pd.DataFrame:
        """Return the forecasts of the folds that were drawn, as a long table."""
        drawn = np.sort(self.order[: standing.n_steps])
        cells = CellRows.of_folds(self.data, self.folds, drawn)
        everyone = range(len(standing.names))
        kept = [cells.of_parts(self._kept(standing, i, drawn)) for i in everyone]
        return backtest_table(self.setup, cells, kept, self.key)

    def projected(self, standing: Standing, report: Report, candidate: int) -> float:
        """Return a candidate's metric, from the folds that it was scored on."""
        assert standing.draws is not None
        if candidate in standing.failures:
            return np.nan
        is_raced = report.name == self.setup.metric.report.name
        if is_raced and (report.follows_from_scores or self.races_on_metric):
            mean = standing.draws.projected[candidate]
            return float(report.sign * mean / self.score_divisor)
        own = np.sort(self.order[: standing.draws.n_scored[candidate]])
        cells = CellRows.of_folds(self.data, self.folds, own)
        kept = cells.of_parts(self._kept(standing, candidate, own))
        return value_of_kept(self.setup, report, cells.rows(self.weights[own]), kept)

    def _kept(self, standing: Standing, candidate: int, folds: Array) -> Array:
        """Return a candidate's (n_folds, n_parts, n_kept); NaN where it had left."""
        assert standing.draws is not None
        own = self.order[: standing.draws.n_scored[candidate]]
        blank = np.full((self.y.shape[1], self.setup.request.n_values), np.nan)
        by_fold = []
        for fold in folds.tolist():
            forecast = self._forecast(fold, candidate) if fold in own else blank
            by_fold.append(to_keep(self.setup, self.y[[fold]], forecast[None]))
        return np.concatenate(by_fold)

    def _job(self, fold: int, candidate: int) -> Job:
        return self.jobs.job_for(candidate, None, fold, len(self.folds))

    def _forecast(self, fold: int, candidate: int) -> Array:
        forecast = self.jobs.forecast(self._job(fold, candidate), fold)
        if isinstance(forecast, Exception):
            raise UnscorableForecast(candidate, forecast)
        return forecast

    def _take_fold(self, fold: int) -> None:
        """Score the racing candidates' forecasts of a fold, and give it to the race."""
        race, request, y = self.race, self.setup.request, self.y[[fold]]
        forecasts = [self._forecast(fold, i)[None] for i in race.racing.tolist()]
        raced = [request.pick(forecast, request.raced) for forecast in forecasts]
        steps = self.scorer.score_steps(
            race, Outcomes(y, past=None), raced, np.ones(1), with_margin=False
        )
        scores = steps.scores[:, 0]
        if self.races_on_metric:
            by_series, places = self._metric_by_series(fold, forecasts)
        else:
            by_series, places = self.scorer.by_series(
                y, raced, len(self.data.last_rows)
            )
            by_series = by_series * self.fold_sizes[fold]
        values = by_series.mean(axis=1)

        all_scores = np.full(len(race.names), np.nan)
        all_scores[race.racing] = (
            values if self.setup.metric.is_raced_by_fold else scores
        )
        # A withdrawal sends the race back to its first fold.
        self.scores[race.n_steps : race.n_steps + 1] = [all_scores]
        sizes = np.abs(by_series)
        shares = np.nan_to_num(ratio(sizes, sizes.sum(axis=1, keepdims=True))).mean(
            axis=0
        )
        self._shares[race.n_steps :] = [pd.Series(shares * self.weights[fold], places)]
        race.take_fold(values, by_series)

    def _metric_by_series(
        self, fold: int, forecasts: list[Array]
    ) -> tuple[Array, Array]:
        """Return the metric as a loss, (n_racing, n_series), and the series' places.

        As in sktime, a series is passed over if the metric is NaN on it.
        """
        setup, report = self.setup, self.setup.metric.report
        cells = CellRows.of_folds(self.data, self.folds, np.array([fold]))
        rows = cells.rows(np.ones(1))
        by_candidate = []
        for forecast in forecasts:
            kept = kept_for(setup, report, to_keep(setup, self.y[[fold]], forecast))
            by_candidate.append(series_values(report, rows, cells.of_parts(kept)))
        losses = report.sign * np.array(by_candidate)
        has_value = ~np.isnan(losses).all(axis=0) | np.isnan(losses).all()
        losses = losses[:, has_value]
        for candidate, loss in zip(self.race.racing, losses.mean(axis=1), strict=True):
            if not np.isfinite(loss):
                reason = f"{report.title} gives {report.sign * loss:g}"
                raise UnscorableForecast(int(candidate), reason)
            fold_race.check_nonnegative(setup.metric, loss, self.race.tolerance)
        return losses, cells.series_places[: len(has_value)][has_value]
