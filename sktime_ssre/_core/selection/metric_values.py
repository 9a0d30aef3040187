"""The values of the user's metrics in time order, and the forecasts that they need."""

from __future__ import annotations

from copy import copy

import numpy as np

from sktime_ssre._core.backtest.folds import Folds
from sktime_ssre._core.backtest.pools import Dataset, Pool
from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.series.growing_array import GrowingArray
from sktime_ssre._core.decision.steps.weights import WeightedValues
from sktime_ssre._core.scores.formulas import ratio
from sktime_ssre._core.scores.metric_value import fold_values
from sktime_ssre._core.scores.report import Report
from sktime_ssre._core.selection.cell_rows import CellRows
from sktime_ssre._core.selection.kept_forecasts import kept_for, to_keep, value_of_kept
from sktime_ssre._core.selection.setup import Setup


class MetricValues:
    """Keeps what the metrics need of a race in time order, and reads them from that."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        #: What is kept of each candidate's forecasts, with a row for each fold.
        self.forecasts: dict[int, GrowingArray] = {}
        #: For a grid search, each candidate's raced metric on each fold. It may rank
        #: the candidates after every update, which must not read the whole history.
        self.fold_values: dict[int, GrowingArray] = {}

    def copy(self) -> MetricValues:
        """Return values that can be added to without changing these."""
        duplicate = copy(self)
        duplicate.forecasts = dict(self.forecasts)
        duplicate.fold_values = dict(self.fold_values)
        return duplicate

    def keep(
        self,
        candidate: int,
        forecasts: Array,
        chosen: Array,
        data: Dataset,
        folds: Folds,
    ) -> None:
        """Take a candidate's next forecasts, (n_chosen, n_parts, n_values)."""
        kept = to_keep(self.setup, fold_outcomes(data, folds, chosen), forecasts)
        # A global candidate also forecasts the series that are not scored.
        kept = np.where(_is_forecast(data, folds, chosen)[..., None], kept, np.nan)
        rows = kept.reshape(len(chosen), -1)
        earlier = self.forecasts.get(candidate, GrowingArray.empty(rows.shape[1]))
        # A monitor may begin some folds after the candidate has left the race.
        skipped = np.full((chosen[0] - len(earlier), rows.shape[1]), np.nan)
        self.forecasts[candidate] = earlier.appended(np.vstack([skipped, rows]))

    def move_series(self, places: Array, pool: Pool, folds: Folds) -> None:
        """Move the kept forecasts of each series to its place in a larger pool."""
        for candidate, kept in self.forecasts.items():
            old = kept.view().reshape(len(kept), len(folds.horizons), len(places), -1)
            new = np.full((*old.shape[:2], len(pool.series), old.shape[3]), np.nan)
            new[:, :, places] = old
            rows = new.reshape(len(kept), -1)
            self.forecasts[candidate] = GrowingArray.empty(rows.shape[1]).appended(rows)

    def note_fold_values(
        self, candidate: int, weights: Array, data: Dataset, folds: Folds
    ) -> None:
        """Bring a search's `fold_values` up to the race, whose folds have `weights`."""
        setup, report = self.setup, self.setup.metric.report
        if not setup.is_search or self._race_has_the_value(report):
            return
        earlier = self.fold_values.get(candidate, GrowingArray.empty(1))
        new_folds = np.arange(len(earlier), len(self.forecasts[candidate]))
        values = np.full(len(new_folds), np.nan)
        is_counted = weights[new_folds] > 0
        kept = self.kept(candidate, new_folds[is_counted], data, folds)
        values[is_counted] = metric_by_fold(
            report, data, folds, new_folds[is_counted], kept_for(setup, report, kept)
        )
        self.fold_values[candidate] = earlier.appended(values[:, None])

    def kept(self, candidate: int, chosen: Array, data: Dataset, folds: Folds) -> Array:
        """Return (n_chosen, n_parts, n_kept) forecasts; NaN where none were made."""
        n_parts = len(folds.horizons) * data.values.shape[1]
        n_columns = max(each.view().shape[1] for each in self.forecasts.values())
        rows = np.full((len(chosen), n_columns), np.nan)
        if candidate in self.forecasts:
            made = self.forecasts[candidate].view()
            rows[chosen < len(made)] = made[chosen[chosen < len(made)]]
        return rows.reshape(len(chosen), n_parts, n_columns // n_parts)

    def value(
        self,
        report: Report,
        candidate: int,
        scores: WeightedValues,
        data: Dataset,
        folds: Folds,
    ) -> float:
        """Return a candidate's metric on the folds of some of its proper scores."""
        if len(scores.steps) == 0:
            return np.nan
        if self._race_has_the_value(report):
            if report.is_relative_to_outcomes:
                return _relative_to_outcomes(scores, data, folds)
            return report.sign * scores.mean
        if self.setup.is_search and self._is_raced(report):
            values = self.fold_values[candidate].view()[scores.steps, 0]
            # As in sktime, the mean passes over a fold on which the metric is NaN.
            return WeightedValues.of(values, scores.weights).mean
        cells = CellRows.of_folds(data, folds, scores.steps)
        kept = cells.of_parts(self.kept(candidate, scores.steps, data, folds))
        return value_of_kept(self.setup, report, cells.rows(scores.weights), kept)

    def _is_raced(self, report: Report) -> bool:
        return report.name == self.setup.metric.report.name

    def _race_has_the_value(self, report: Report) -> bool:
        is_raced_itself = report.follows_from_scores or not report.score.has_stakes
        return self._is_raced(report) and is_raced_itself


def fold_outcomes(data: Dataset, folds: Folds, chosen: Array) -> Array:
    """Return the (n_chosen, n_parts) outcomes of some folds; NaN if not scored."""
    y = data.values[folds.origins[chosen, None] + folds.horizons]
    return np.where(_is_forecast(data, folds, chosen), y.reshape(len(y), -1), np.nan)


def metric_by_fold(
    report: Report, data: Dataset, folds: Folds, chosen: Array, forecasts: Array
) -> Array:
    """Return a metric on each of some folds, from (n_chosen, n_parts, n_values)."""
    values = np.full(len(chosen), np.nan)
    cells = CellRows.of_folds(data, folds, chosen)
    if len(cells.folds):
        rows = cells.rows(np.ones(len(chosen)))
        found = fold_values(report, rows, cells.of_parts(forecasts))
        values[: len(found)] = found
    return values


def _is_forecast(data: Dataset, folds: Folds, chosen: Array) -> Array:
    """Mark the (n_chosen, n_parts) whose series take part in their fold."""
    is_forecast = np.ones((len(chosen), data.values.shape[1]), dtype=bool)
    if isinstance(data, Pool):
        is_forecast = data.forecast_columns(folds.origins[chosen], folds.horizons[-1])
    return np.tile(is_forecast, len(folds.horizons))


def _relative_to_outcomes(scores: WeightedValues, data: Dataset, folds: Folds) -> float:
    """Return the sum of the scores over the sum of |y|, from each fold's mean score."""
    y = fold_outcomes(data, folds, scores.steps)
    n_scored = (~np.isnan(y)).sum(axis=1)
    total_outcome = scores.weights @ np.nansum(np.abs(y), axis=1)
    return float(ratio(scores.weighted @ n_scored, total_outcome))
