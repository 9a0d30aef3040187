"""The user's own metric, where it is not the mean of the proper score."""

from __future__ import annotations

from copy import copy

import numpy as np

from sktime_ssre._core.backtest.folds import Folds
from sktime_ssre._core.backtest.pools import Dataset
from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.growing import GrowingArray
from sktime_ssre._core.decision.weights import Sample
from sktime_ssre._core.scores.metric import Metric
from sktime_ssre._core.selection.setup import Setup


class OwnMetric:
    """Keeps what the metric needs of a race in time order, and computes it."""

    def __init__(self, setup: Setup) -> None:
        self.metric, self.by_fold = setup.metric, setup.by_fold
        #: Each candidate's forecasts and, for a grid search, the metric on each fold.
        self.forecasts: dict[int, GrowingArray] = {}
        self.fold_values: dict[int, GrowingArray] = {}

    def copy(self) -> OwnMetric:
        """Return a twin that goes on apart."""
        twin = copy(self)
        twin.forecasts, twin.fold_values = dict(self.forecasts), dict(self.fold_values)
        return twin

    def keep(
        self, candidate: int, new: Array, weights: Array, data: Dataset, folds: Folds
    ) -> None:
        """Take a candidate's next forecasts. `weights` are of all folds so far."""
        if self.metric.own is None:
            return
        new = new.reshape(len(new), -1)
        kept = self.forecasts.get(candidate, GrowingArray.empty(new.shape[1]))
        self.forecasts[candidate] = kept = kept.appended(new)
        if self.by_fold:
            values = self.fold_values.get(candidate, GrowingArray.empty(1))
            found = [
                metric_on(self.metric, data, folds, fold, kept.view()[fold])
                if weights[fold] > 0
                else np.nan
                for fold in np.arange(len(values), len(kept))[:, None]
            ]
            self.fold_values[candidate] = values.appended(np.array(found)[:, None])

    def value(
        self, candidate: int, scores: Sample, data: Dataset, folds: Folds
    ) -> float:
        """Return the metric on the folds of some scores, or its mean over them."""
        if self.metric.own is None or len(scores.steps) == 0:
            return scores.mean
        if self.by_fold:
            values = self.fold_values[candidate].view()[scores.steps, 0]
            return scores._replace(values=values).mean
        made = self.forecasts[candidate].view()[scores.steps]
        return metric_on(self.metric, data, folds, scores.steps, made, scores.weights)

    def check(
        self, candidate: int, scores: Sample, data: Dataset, folds: Folds
    ) -> None:
        """Let the metric fail now, on some new folds, and not when it is read."""
        unweighted = scores._replace(weights=np.ones(len(scores.steps)))
        self.value(candidate, unweighted, data, folds)


def metric_on(
    metric: Metric,
    data: Dataset,
    folds: Folds,
    which: Array,
    forecasts: Array,
    weights: Array | None = None,
    trained: int | None = None,
) -> float:
    """Return the metric on some folds together, averaged over the series.

    `forecasts` and `weights` have a row for each of those folds. Scales come from the
    training window of the fold `trained`, by default the first of them.
    """
    width = len(data.variables)
    n_series = data.values.shape[1] // width
    rows = (folds.origins[which, None] + folds.horizons).ravel()
    y = data.values[rows].reshape(len(rows), n_series, width)
    forecasts = forecasts.reshape(*y.shape, -1)
    first = which[0] if trained is None else trained
    train = data.values[folds.starts[first] : folds.origins[first] + 1]
    train = train.reshape(len(train), n_series, width)
    weights = np.repeat(
        np.ones(len(which)) if weights is None else weights, len(folds.horizons)
    )
    values = []
    for series in range(n_series):
        own, past = forecasts[:, series], train[:, series]
        seen = ~np.isnan(y[:, series] + own[..., 0]).any(axis=1)
        past = past[~np.isnan(past).any(axis=1)]
        if seen.any() and len(past):
            values.append(metric.value(y[seen, series], own[seen], past, weights[seen]))
    return float(np.mean(values)) if values else np.nan
