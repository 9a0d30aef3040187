"""The user's own metric, where it is not the mean of the proper score."""

from __future__ import annotations

import numpy as np

from sktime_ssre._core.backtest.datasets import Dataset
from sktime_ssre._core.backtest.folds import Folds
from sktime_ssre._core.common import Array
from sktime_ssre._core.scores.metric import Metric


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
