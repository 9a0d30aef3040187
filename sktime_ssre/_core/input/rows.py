"""Lining up the rows of users' outcomes, forecasts and weights."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, show
from sktime_ssre._core.input.numbers import as_floats
from sktime_ssre._core.input.times import in_order


class Rows:
    """Values in time order, and the means to bring other data into that order."""

    def __init__(self, y: Any, others: Any = (), what: str = "y") -> None:
        values = as_floats(y, what)
        if values.ndim not in (1, 2) or values.size == 0:
            raise ValueError(
                f"{what} must hold at least one step, with a row per step and a column "
                f"per variable; its shape is {values.shape}."
            )
        # Data without labels of its own takes those of the first data that has some.
        labels = (d.index for d in (y, *others) if labels_of(d) is not None)
        given = next(labels, pd.RangeIndex(len(values)))
        if len(given) != len(values):
            given = pd.RangeIndex(len(values))
        if isinstance(given, pd.MultiIndex):
            raise ValueError(
                f"{what} has a MultiIndex. Compare one series at a time, or .unstack() "
                "the series into columns to pool them."
            )
        ordered = in_order(pd.DataFrame(index=given), what).index
        self.what, self.index = what, ordered
        self.order = None if ordered.equals(given) else given.get_indexer(ordered)
        self.columns = y.columns if isinstance(y, pd.DataFrame) else None
        self.values = self._sorted(values.reshape(len(values), -1))

    def align(self, values: Array, index: pd.Index | None, what: str) -> Array:
        """Bring rows into the outcomes' order, by label if they have labels."""
        if index is not None and not index.equals(self.index):
            in_order(pd.DataFrame(index=index), what)
            lacking = self.index[~self.index.isin(index)]
            extra = index[~index.isin(self.index)]
            if len(lacking) or len(extra):
                fault = "has no row for" if len(lacking) else "has an extra row for"
                raise ValueError(
                    f"{what} is not aligned with {self.what}: it {fault} "
                    f"{show((lacking if len(lacking) else extra)[0])}. Both need the "
                    "same index, with each row labelled by its target time."
                )
            return values[index.get_indexer(self.index)]
        if len(values) != len(self.index):
            raise ValueError(
                f"{what} is not aligned with {self.what}: its length is {len(values)}, "
                f"not {len(self.index)}."
            )
        return values if index is not None else self._sorted(values)

    def per_step(self, data: Any, what: str) -> Array:
        """Return a number, or a number per step, for each step."""
        values = as_floats(data, what)
        if values.ndim == 0:
            return np.full(len(self.index), values)
        if values.size != len(values):
            raise ValueError(
                f"{what} must hold one number per step, not {values.shape}."
            )
        return self.align(values.ravel(), labels_of(data), what)

    def weights(self, weights: Any) -> Array:
        """Return each step's weight."""
        if weights is None:
            return np.ones(len(self.index))
        if callable(weights):
            raise TypeError(
                "Here weights must be numbers, one per step, not a function."
            )
        if isinstance(weights, pd.Series) and self.index.isin(weights.index).all():
            weights = weights[weights.index.isin(self.index)]
        return check_weights(self.per_step(weights, "weights"), self.index)

    def _sorted(self, values: Array) -> Array:
        return values if self.order is None else values[self.order]


def training_data(y_train: Any, outcomes: Rows) -> Array | None:
    """Return the observations before the outcomes, with their variables' order."""
    if y_train is None or len(y_train) == 0:
        return None
    if isinstance(y_train, pd.DataFrame) and outcomes.values.shape[1] > 1:
        named = outcomes.columns is not None and set(y_train) == set(outcomes.columns)
        y_train = y_train[outcomes.columns] if named else y_train
    train, first = Rows(y_train, what="y_train"), outcomes.index[0]
    dated = isinstance(train.index, pd.PeriodIndex | pd.DatetimeIndex)
    if dated and train.index.dtype == outcomes.index.dtype and train.index[-1] >= first:
        raise ValueError(
            f"y_train runs to {show(train.index[-1])}, but y starts at {show(first)}. "
            "Pass only the observations before y."
        )
    return train.values


def check_weights(weights: Array, times: Any) -> Array:
    """Refuse a weight that is negative or not a number."""
    bad = np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))
    if len(bad):
        raise ValueError(
            f"weights must be finite and nonnegative, but the one for "
            f"{show(times[bad[0]])} is {weights[bad[0]]:g}. Use 0 to skip a step."
        )
    return weights


def is_distribution(forecast: Any) -> bool:
    """Tell whether a forecast is a distribution of skpro, or sktime's stand-in."""
    return hasattr(forecast, "log_pdf")


def labels_of(data: Any) -> pd.Index | None:
    """Return the labels of data that has any. A distribution's 0, 1, 2... are none."""
    if isinstance(data, pd.Series | pd.DataFrame):
        return data.index
    if is_distribution(data) and data.ndim:
        return None if data.index.equals(pd.RangeIndex(len(data.index))) else data.index
    return None
