"""The values of the user's metric, where it is not the mean of the proper score."""

from __future__ import annotations

from copy import copy

import numpy as np

from sktime_ssre._core.backtest.folds import Folds
from sktime_ssre._core.backtest.pools import Dataset
from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.growing_array import GrowingArray
from sktime_ssre._core.decision.weights import WeightedValues
from sktime_ssre._core.scores.metric import Metric
from sktime_ssre._core.selection.setup import Setup


class MetricValues:
    """Keeps what the metric needs of a race in time order, and computes it.

    A selector reports the metric on all its folds together. A grid search reports the
    mean of its values on the folds, as sktime's searches do.
    """

    def __init__(self, setup: Setup) -> None:
        self.metric = setup.metric
        self.is_mean_over_folds = setup.is_search
        #: Each candidate's forecasts, with a row for each fold.
        self.forecasts: dict[int, GrowingArray] = {}
        #: For a grid search, each candidate's metric on each fold.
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
        weights: Array,
        data: Dataset,
        folds: Folds,
    ) -> None:
        """Take a candidate's next forecasts, (n_new_folds, n_parts, n_values).

        `weights` are those of all folds so far, the new ones included.
        """
        if self.metric.reported_metric is None:
            return
        rows = forecasts.reshape(len(forecasts), -1)
        earlier = self.forecasts.get(candidate, GrowingArray.empty(rows.shape[1]))
        self.forecasts[candidate] = kept = earlier.appended(rows)
        if not self.is_mean_over_folds:
            return
        values = self.fold_values.get(candidate, GrowingArray.empty(1))
        new_values = np.full((len(kept) - len(values), 1), np.nan)
        for place, fold in enumerate(range(len(values), len(kept))):
            if weights[fold] > 0:
                new_values[place] = metric_on_folds(
                    self.metric, data, folds, np.array([fold]), kept.view()[fold]
                )
        self.fold_values[candidate] = values.appended(new_values)

    def value(
        self, candidate: int, scores: WeightedValues, data: Dataset, folds: Folds
    ) -> float:
        """Return a candidate's metric on the folds of some of its proper scores."""
        if self.metric.reported_metric is None or len(scores.steps) == 0:
            return scores.mean
        if self.is_mean_over_folds:
            values = self.fold_values[candidate].view()[scores.steps, 0]
            return scores._replace(values=values).mean
        forecasts = self.forecasts[candidate].view()[scores.steps]
        return metric_on_folds(
            self.metric, data, folds, scores.steps, forecasts, scores.weights
        )

    def check(
        self, candidate: int, scores: WeightedValues, data: Dataset, folds: Folds
    ) -> None:
        """Let the metric fail now, on some new folds, and not when it is read."""
        unweighted = scores._replace(weights=np.ones(len(scores.steps)))
        self.value(candidate, unweighted, data, folds)


def metric_on_folds(
    metric: Metric,
    data: Dataset,
    folds: Folds,
    chosen: Array,
    forecasts: Array,
    weights: Array | None = None,
    scaling_fold: int | None = None,
) -> float:
    """Return the metric on some folds together, averaged over the series.

    Parameters
    ----------
    metric : Metric
        The user's metric.
    data : OneSeries or Pool
        The observations.
    folds : Folds
        All the folds.
    chosen : array of shape (n_chosen,)
        The places of the folds to evaluate.
    forecasts : array
        Their forecasts, in any shape that flattens as (n_chosen, n_parts, n_values).
    weights : array of shape (n_chosen,), optional
        Their weights.
    scaling_fold : int, optional
        The fold whose training rows give a scaled metric its scale. By default, the
        first that is chosen.
    """
    n_variables = len(data.variables)
    n_series = data.values.shape[1] // n_variables
    target_rows = (folds.origins[chosen, None] + folds.horizons).ravel()
    y = data.values[target_rows].reshape(-1, n_series, n_variables)
    forecasts = forecasts.reshape(*y.shape, -1)
    if weights is None:
        weights = np.ones(len(chosen))
    row_weights = np.repeat(weights, len(folds.horizons))

    fold = chosen[0] if scaling_fold is None else scaling_fold
    training_rows = slice(folds.starts[fold], folds.origins[fold] + 1)
    train = data.values[training_rows].reshape(-1, n_series, n_variables)

    values = []
    for series in range(n_series):
        is_missing = np.isnan(y[:, series]) | np.isnan(forecasts[:, series, :, 0])
        rows = ~is_missing.any(axis=1)
        past = train[~np.isnan(train[:, series]).any(axis=1), series]
        if rows.any() and len(past):
            value = metric.evaluate(
                y[rows, series], forecasts[rows, series], past, row_weights[rows]
            )
            values.append(value)
    return float(np.mean(values)) if values else np.nan
