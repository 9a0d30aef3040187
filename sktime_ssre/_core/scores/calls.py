"""Calls a metric with the data in the form that it expects."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array

#: A metric object of sktime, or a function of (y_true, y_pred).
MetricFunction: TypeAlias = Callable[..., float | Array]


class Labels(NamedTuple):
    """The labels of a fold's rows and columns, as sktime's `evaluate` has them."""

    targets: pd.Index
    training: pd.Index
    variables: Sequence[Hashable] | None
    #: Whether some rows within a training window are left out, for lack of a value.
    has_gaps: bool = False

    @classmethod
    def numbered(cls, n_targets: int, n_training: int) -> Labels:
        """Return row numbers. sktime checks that the training rows come first."""
        targets = pd.RangeIndex(n_training, n_training + n_targets)
        return cls(targets, pd.RangeIndex(n_training), variables=None)


def is_metric_object(metric: object) -> bool:
    """Tell whether a metric is an object of sktime or skpro, and not a function."""
    return hasattr(metric, "get_tag")


def takes_y_train(function: MetricFunction) -> bool:
    """Tell whether a function has the argument `y_train`, with no value bound to it."""
    if "y_train" in getattr(function, "keywords", {}):  # those of a partial
        return False
    definition = getattr(function, "func", function)
    if (getattr(definition, "__module__", None) or "").startswith("sktime."):
        return True  # sktime's functions take it among their **kwargs
    return "y_train" in argument_names(function)


def argument_names(function: MetricFunction) -> list[str]:
    """Return the names of a function's arguments; none if it has no signature."""
    try:
        return list(inspect.signature(function).parameters)
    except (TypeError, ValueError):  # as for some compiled functions
        return []


def call_metric(
    metric: MetricFunction,
    y: Array,
    forecast: Array,
    train: Array,
    labels: Labels | None = None,
    **keywords: Array,
) -> float:
    """Return a metric's value for some point forecasts, averaged if it gives several.

    A metric object gets frames, as it does from sktime. A function gets arrays, which
    are one-dimensional if there is one variable.

    Parameters
    ----------
    metric : callable
        The metric object or the function.
    y, forecast : ndarray of shape (n_rows, n_variables)
        The outcomes and their forecasts.
    train : ndarray of shape (n_training_rows, n_variables)
        The training window, for a metric that takes `y_train`.
    labels : Labels, optional
        The labels for the frames. By default, row numbers.
    **keywords
        Further arguments of the metric.
    """
    if is_metric_object(metric):
        labels = labels or Labels.numbered(len(y), len(train))
        targets, training, variables, _ = labels
        if len(train):
            keywords["y_train"] = pd.DataFrame(train, training, variables)
        values = metric(
            pd.DataFrame(y, targets, variables),
            pd.DataFrame(forecast, targets, variables),
            **keywords,
        )
        return float(np.mean(values))

    if y.shape[1] == 1:
        y, forecast, train = y[:, 0], forecast[:, 0], train[:, 0]
    if takes_y_train(metric):
        keywords["y_train"] = train.copy()
    # Copies, because a function may change its arguments.
    return float(np.mean(metric(y.copy(), forecast.copy(), **keywords)))


def call_weighted(
    metric: MetricFunction,
    y: Array,
    forecast: Array,
    train: Array,
    weights: Array,
    labels: Labels | None,
) -> float:
    """Return `call_metric` under positive (n_rows,) weights.

    A row of weight 2 counts as that row twice. Only equal weights keep the `labels`.
    """
    if np.ptp(weights) == 0:
        return call_metric(metric, y, forecast, train, labels)

    def with_repeated_rows(counts: Array) -> float:
        rows = np.repeat(np.arange(len(y)), counts)
        return call_metric(metric, y[rows], forecast[rows], train)

    # A metric may lack `sample_weight`, or mean something else by it. So it is used
    # only if, on uneven trial weights, it gives the same as repeating the rows.
    trial_counts = 1 + np.arange(len(y)) ** 2 % 5
    with suppress(TypeError, ValueError, NotImplementedError):
        weighted = call_metric(metric, y, forecast, train, sample_weight=trial_counts)
        if np.isclose(weighted, with_repeated_rows(trial_counts), rtol=1e-10, atol=0):
            return call_metric(metric, y, forecast, train, sample_weight=weights)
    return with_repeated_rows(_repeat_counts(weights))


def works_by_column(metric: Any) -> bool:
    """Tell whether a metric is a library's own that has a value for each column."""
    if is_metric_object(metric):
        is_sktimes = type(metric).__module__.startswith("sktime.")
        return is_sktimes and "func" not in metric.get_params(deep=False)
    module = getattr(metric, "__module__", None) or ""
    return module.startswith("sklearn.") and "multioutput" in argument_names(metric)


def call_by_column(metric: Any, y: Array, forecast: Array, train: Array) -> Array:
    """Return a metric's value on each column, which saves a call for each."""
    if is_metric_object(metric):
        targets, training, *_ = Labels.numbered(len(y), len(train))
        past = {"y_train": pd.DataFrame(train, training)} if len(train) else {}
        # The public method checks its input in a time that is quadratic in the columns.
        evaluate = metric.clone().set_params(multioutput="raw_values")._evaluate
        values = evaluate(
            pd.DataFrame(y, targets), pd.DataFrame(forecast, targets), **past
        )
    else:
        values = metric(y, forecast, multioutput="raw_values")
    return np.asarray(values, dtype=float).reshape(y.shape[1])


def _repeat_counts(weights: Array) -> Array:
    """Return how often to repeat each row, in proportion to its positive weight.

    The proportions are exact if a modest number of rows allows it. Otherwise that
    number of rows is shared out as nearly as possible.
    """
    max_rows = max(2**18, 16 * len(weights))
    ratios = weights / weights.min()
    max_multiple = min(int(max_rows / ratios.sum()), 1000)
    multiples = np.arange(1, max_multiple + 1)
    for ratio in np.unique(ratios):
        counts = multiples * ratio
        multiples = multiples[np.isclose(np.round(counts), counts, rtol=1e-12, atol=0)]
        if len(multiples) == 0:
            break
    else:
        return np.round(multiples[0] * ratios).astype(int)
    # Rounding the running total, and not each count, keeps the errors from adding up.
    cumulative_counts = np.round(max_rows * np.cumsum(weights) / weights.sum())
    return np.diff(cumulative_counts, prepend=0).astype(int)
