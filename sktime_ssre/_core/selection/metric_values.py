"""The values of the user's metric, where it is not the mean of the proper score."""

from __future__ import annotations

from copy import copy
from typing import NamedTuple

import numpy as np
import pandas as pd

from sktime_ssre._core.backtest.folds import Folds
from sktime_ssre._core.backtest.pools import Dataset, Pool
from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.series.growing_array import GrowingArray
from sktime_ssre._core.decision.steps.weights import WeightedValues
from sktime_ssre._core.scores.calls import Labels, is_metric_object
from sktime_ssre._core.scores.formulas import ratio
from sktime_ssre._core.scores.metric import Metric
from sktime_ssre._core.selection.setup import Setup


class MetricValues:
    """Keeps what the metric needs of a race in time order, and computes it.

    A selector reports the metric on all its folds together. A grid search reports the
    mean of its values on the folds, as sktime's searches do. But a metric that is
    relative to the outcomes is always taken on all folds together, and one that is
    raced by fold never is.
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
        if self.metric.reported_metric is None or self.metric.is_raced_by_fold:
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
        metric = self.metric
        if len(scores.steps) == 0:
            return np.nan
        if metric.is_relative_to_outcomes:
            return _relative_to_outcomes(scores, data, folds)
        if metric.reported_metric is None or metric.is_raced_by_fold:
            return metric.sign * scores.mean
        if self.is_mean_over_folds:
            values = self.fold_values[candidate].view()[scores.steps, 0]
            # As in sktime, the mean passes over a fold on which the metric is NaN.
            return WeightedValues.of(values, scores.weights).mean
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


class _Rows(NamedTuple):
    """The complete rows of one series in some folds, or of several in turn."""

    #: (n_rows, n_variables), and (n_rows, n_variables, n_values).
    y: Array
    forecasts: Array
    #: The training window, (n_training_rows, n_variables).
    train: Array
    #: (n_rows,).
    weights: Array
    #: The series' place, and the row of the data, of each row of `y` and of `train`.
    #: The shapes are (n_rows, 2) and (n_training_rows, 2).
    target_places: Array
    training_places: Array


def fold_outcomes(data: Dataset, folds: Folds, chosen: Array) -> Array:
    """Return the (n_chosen, n_parts) outcomes of some folds; NaN if not scored."""
    origins = folds.origins[chosen]
    y = data.values[origins[:, None] + folds.horizons]
    if isinstance(data, Pool):
        is_forecast = data.forecast_columns(origins, folds.horizons[-1])
        y = np.where(is_forecast[:, None], y, np.nan)
    return y.reshape(len(origins), -1)


def _relative_to_outcomes(scores: WeightedValues, data: Dataset, folds: Folds) -> float:
    """Return the sum of the scores over the sum of |y|, from each fold's mean score."""
    y = fold_outcomes(data, folds, scores.steps)
    n_scored = (~np.isnan(y)).sum(axis=1)
    total_outcome = scores.weights @ np.nansum(np.abs(y), axis=1)
    return float(ratio(scores.weighted @ n_scored, total_outcome))


def metric_on_folds(
    metric: Metric,
    data: Dataset,
    folds: Folds,
    chosen: Array,
    forecasts: Array,
    weights: Array | None = None,
    scaling_fold: int | None = None,
) -> float:
    """Return the metric on some folds together.

    That is the mean of its values on the series, unless the metric pools them.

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
    training_rows = np.arange(folds.starts[fold], folds.origins[fold] + 1)
    train = data.values[training_rows].reshape(-1, n_series, n_variables)

    is_complete = ~(np.isnan(y) | np.isnan(forecasts[..., 0])).any(axis=2)
    is_known = ~np.isnan(train).any(axis=2)
    pieces = []
    for series in np.flatnonzero(is_complete.any(axis=0) & is_known.any(axis=0)):
        rows, past = is_complete[:, series], is_known[:, series]
        piece = _Rows(
            y=y[rows, series],
            forecasts=forecasts[rows, series],
            train=train[past, series],
            weights=row_weights[rows],
            target_places=_places(series, target_rows[rows]),
            training_places=_places(series, training_rows[past]),
        )
        pieces.append(piece)

    is_object = is_metric_object(metric.reported_metric)
    # A user's scorer gets the whole panel, as in sktime, and averages over it itself.
    as_panel = metric.pools_series or (metric.is_raced_by_fold and is_object)
    if as_panel and pieces:
        pieces = [_Rows(*map(np.concatenate, zip(*pieces, strict=True)))]

    values = []
    for piece in pieces:
        labels = None
        # sktime's OWA fits a forecaster, which would refuse gaps in the labels.
        has_gaps = np.diff(piece.training_places[:, 1]).max(initial=1) > 1
        if is_object and len(chosen) == 1 and (metric.is_raced_by_fold or not has_gaps):
            labels = _labels(piece, data, as_panel)
        values.append(
            metric.evaluate(
                piece.y, piece.forecasts, piece.train, piece.weights, labels
            )
        )
    # As in sktime, the mean passes over a series on which the metric is NaN.
    return WeightedValues.of(np.array(values), np.ones(len(values))).mean


def _places(series: int | np.integer, rows: Array) -> Array:
    return np.column_stack([np.full(len(rows), series), rows])


def _labels(piece: _Rows, data: Dataset, as_panel: bool) -> Labels:
    """Return the labels that sktime's `evaluate` would give the rows of one fold."""

    def index_of(places: Array) -> pd.Index:
        series, rows = places.T
        times = data.index[rows]
        if not (as_panel and isinstance(data, Pool)):
            return times
        keys = pd.Index(list(data.series))[series]
        key_levels = [keys.get_level_values(level) for level in range(keys.nlevels)]
        return pd.MultiIndex.from_arrays([*key_levels, times], names=data.levels)

    # sktime calls the column of an unnamed Series 0.
    variables = [0 if name is None else name for name in data.variables]
    return Labels(
        index_of(piece.target_places), index_of(piece.training_places), variables
    )
