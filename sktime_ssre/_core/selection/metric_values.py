"""The values of the user's metrics in time order, and the forecasts that they need."""

from __future__ import annotations

from collections.abc import Hashable
from copy import copy

import numpy as np

from sktime_ssre._core.backtest.data.folds import Folds
from sktime_ssre._core.backtest.data.pools import Dataset, Pool
from sktime_ssre._core.common import Array, ratio
from sktime_ssre._core.decision.steps.sums import WeightedValues
from sktime_ssre._core.growing_array import GrowingArray
from sktime_ssre._core.scores.formulas import mean_size_of_outcomes
from sktime_ssre._core.scores.metric_value import Rows, fold_values
from sktime_ssre._core.scores.report import Report
from sktime_ssre._core.scores.user_metric import renew_guess
from sktime_ssre._core.selection.kept_forecasts import kept_for, to_keep, value_of_kept
from sktime_ssre._core.selection.parameters import CheckedParameters
from sktime_ssre._core.selection.rows import CellRows, by_part, scored_series


class MetricValues:
    """Keeps what the metrics need of a race in time order, and reads them from that."""

    def __init__(self, setup: CheckedParameters, key: Hashable) -> None:
        self.setup = setup
        self.key = key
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
        own = folds.take(chosen)
        y = data.values[own.origins[:, None] + own.horizons].reshape(len(own), -1)
        # A global candidate also forecasts the series that are not scored.
        is_scored = by_part(scored_series(data, own)[:, None], data, own)
        kept = np.where(is_scored[..., None], to_keep(self.setup, y, forecasts), np.nan)
        rows = kept.reshape(len(chosen), -1)
        earlier = self.forecasts.get(candidate, GrowingArray.empty(rows.shape[1]))
        # A monitor may begin some folds after the candidate has left the race.
        skipped = np.full((chosen[0] - len(earlier), rows.shape[1]), np.nan)
        self.forecasts[candidate] = earlier.appended(np.vstack([skipped, rows]))

    def move_series(self, places: Array, pool: Pool, folds: Folds) -> None:
        """Move the kept forecasts of each series to its place in a larger pool."""
        for candidate, kept in self.forecasts.items():
            old = kept.view().reshape(len(kept), len(folds.horizons), len(places), -1)
            new = np.full((*old.shape[:2], len(pool.keys), old.shape[3]), np.nan)
            new[:, :, places] = old
            self.forecasts[candidate] = GrowingArray(new.reshape(len(kept), -1))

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
        if is_counted.any():
            rows, kept = self._rows(
                report, candidate, new_folds[is_counted], data, folds
            )
            values[is_counted] = fold_values(
                report, rows, kept_for(setup, report, kept)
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
        """Return a candidate's metric on the folds of some of its proper scores.

        The scores are weighted as the report takes its mean, by fold or by rows.
        """
        if len(scores.steps) == 0:
            return np.nan
        if self._race_has_the_value(report):
            if not report.is_relative_to_outcomes:
                return report.sign * scores.mean
            cells = CellRows.of_folds(
                self.setup, data, folds.take(scores.steps), self.key
            )
            weights = cells.weights.reshape(-1, 1) * ~np.isnan(cells.y)
            sizes = np.bincount(
                cells.folds, weights.reshape(len(cells.folds), -1).sum(1)
            )
            mean = scores._replace(weights=sizes).mean
            return float(ratio(mean, mean_size_of_outcomes(cells.y, weights)))
        if self.setup.is_search and self._is_raced(report):
            values = self.fold_values[candidate].view()[scores.steps, 0]
            # As in sktime, the mean passes over a fold on which the metric is NaN.
            return WeightedValues.of(values, scores.weights).mean
        rows, kept = self._rows(report, candidate, scores.steps, data, folds)
        return value_of_kept(self.setup, report, rows, kept)

    def _rows(
        self, report: Report, candidate: int, chosen: Array, data: Dataset, folds: Folds
    ) -> tuple[Rows, Array]:
        """Return the rows that count in some folds, and a candidate's forecasts."""
        cells = CellRows.of_folds(self.setup, data, folds.take(chosen), self.key)
        rows, raced = cells.rows(report), self.setup.metric.report
        renew_guess(raced)
        if raced.score.guess is not None:
            lacks_value = raced.score.guess.lacks_value(rows.y)
            rows = rows._replace(y=np.where(lacks_value, np.nan, rows.y))
        return rows, cells.of_parts(self.kept(candidate, chosen, data, folds))

    def _is_raced(self, report: Report) -> bool:
        return report.name == self.setup.metric.report.name

    def _race_has_the_value(self, report: Report) -> bool:
        is_raced_itself = report.follows_from_scores or not report.score.has_stakes
        return self._is_raced(report) and is_raced_itself
