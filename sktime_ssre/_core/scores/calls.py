"""Calls a metric with the data in the form that it expects."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple, TypeAlias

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
        targets, training, variables = labels or Labels.numbered(len(y), len(train))
        values = metric(
            pd.DataFrame(y, targets, variables),
            pd.DataFrame(forecast, targets, variables),
            y_train=pd.DataFrame(train, training, variables),
            **keywords,
        )
        return float(np.mean(values))

    if y.shape[1] == 1:
        y, forecast, train = y[:, 0], forecast[:, 0], train[:, 0]
    if takes_y_train(metric):
        keywords["y_train"] = train.copy()
    # Copies, because a function may change its arguments.
    return float(np.mean(metric(y.copy(), forecast.copy(), **keywords)))
