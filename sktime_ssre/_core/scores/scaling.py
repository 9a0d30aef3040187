"""By what each series of a pool is scaled, under a metric such as the MASE.

A series' past begins at its *launch*, which is its first value other than zero. The
series is scored from the first origin at which that past supports a scale, and keeps
the scale that it has there. Here `values` are (n_rows, n_series, n_variables).
"""

from __future__ import annotations

import numpy as np

from sktime_ssre._core.common import NEVER, Array
from sktime_ssre._core.scores.metric import Metric
from sktime_ssre._core.scores.metric_scale import launch_rows


def scales_at(metric: Metric, values: Array, origins: Array) -> Array:
    """Return the (n_series, n_variables) scales at (n_series,) origins; NaN if none."""
    past = values[: origins.max(initial=0) + 1]
    rows = np.arange(len(past))[:, None]
    is_past = (rows >= launch_rows(past)) & (rows <= origins)
    past = np.where(is_past[..., None], past, np.nan)
    scales = metric.scales(past.reshape(len(past), -1)).reshape(past.shape[1:])
    return np.where(scales > 0, scales, np.nan)


def first_scored_origins(
    metric: Metric, values: Array, offered: Array, first_windows: Array | int
) -> Array:
    """Return the first origin at which each series is scored, or else `NEVER`.

    Parameters
    ----------
    metric : Metric
        If it scales no series, each is scored from the first origin that is offered.
    values : array of shape (n_rows, n_series, n_variables)
        The series.
    offered : array of shape (n_series, n_folds)
        The origins of each series' folds in time order, with `NEVER` for none.
    first_windows : int or array of shape (n_series,)
        The rows of the first training window. A past needs half as many.
    """
    if not metric.scales_each_series:
        return offered.min(axis=1, initial=NEVER)
    assert metric.report.scale is not None
    fewest_rows = min(metric.report.scale.fewest_rows, np.max(first_windows))
    earliest = launch_rows(values) + np.maximum(first_windows // 2, fewest_rows) - 1
    first_origins = np.full(len(offered), NEVER)
    for origins in offered.T:
        is_tried = (first_origins == NEVER) & (earliest <= origins) & (origins < NEVER)
        if is_tried.any():
            scales = scales_at(metric, values[:, is_tried], origins[is_tried])
            is_tried[is_tried] = ~np.isnan(scales).any(axis=1)
            first_origins[is_tried] = origins[is_tried]
    return first_origins


def require_a_scale(metric: Metric, first_origins: Array) -> None:
    """Refuse a pool in which no series ever has a scale."""
    if metric.scales_each_series and (first_origins == NEVER).all():
        raise ValueError(
            f"No series has a past that supports the scale of {metric.report.title}: "
            "each is constant, zero or too short. Use a metric without a scale, such "
            'as scoring="mae".'
        )


def score_factors(metric: Metric, scales: Array, is_typical: Array) -> Array:
    """Return what the scores of (n_series, n_variables) `scales` are multiplied by.

    That is one over the scale, times one constant that gives the mean score of the
    typical series the units of y.
    """
    shares = metric.report.variable_weights(scales.shape[1])
    inverses = 1 / scales
    return inverses / np.average(inverses[is_typical].mean(axis=0), weights=shares)
