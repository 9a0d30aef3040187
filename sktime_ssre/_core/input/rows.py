"""Lining up the rows of users' outcomes, forecasts and weights."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, show
from sktime_ssre._core.input.dates import is_text, with_times
from sktime_ssre._core.input.frames import as_pandas
from sktime_ssre._core.input.numbers import as_floats
from sktime_ssre._core.input.times import in_order

UNDATED = (
    "The rows carry no dates, so they were taken as one series in time order. For "
    "several series in one table, use compare_backtests."
)
_SEVERAL = (
    "If it holds several series, or forecasts from several cutoffs, pass one long "
    "table to compare_backtests. Scores alone can be averaged with "
    ".groupby(level={}).mean()."
)


def is_dated(index: pd.Index) -> bool:
    """Tell whether labels are dates, not numbers or text."""
    return index.inferred_type in ("datetime64", "datetime", "date", "period")


def _one_series(index: pd.Index, what: str) -> pd.Index:
    """Return the labels of one series' rows, with any text read as times."""
    if isinstance(index, pd.MultiIndex):
        dated = [n for n, level in enumerate(index.levels) if is_dated(level)] or [-1]
        raise ValueError(f"{what} has a MultiIndex. {_SEVERAL.format(dated[-1])}")
    index = with_times(index, what)
    if not index.is_unique and not index.hasnans:
        raise ValueError(
            f"{what} has duplicate dates, such as "
            f"{show(index[index.duplicated()][0])}. " + _SEVERAL.format(0)
        )
    if is_text(index) and not index.is_monotonic_increasing:
        raise ValueError(
            f"The labels of {what}, such as {index[0]!r}, are text but not all dates, "
            "so their order in time is unknown. Convert them with pandas.to_datetime "
            "or, if the rows are in time order, use .reset_index(drop=True)."
        )
    return index


class Rows:
    """Values in time order, and the means to bring other data into that order."""

    def __init__(self, y: Any, others: Any = (), what: str = "y") -> None:
        y = as_pandas(y)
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
        given = _one_series(given, what)
        ordered = in_order(pd.DataFrame(index=given), what).index
        self.what, self.index = what, ordered
        self.order = None if ordered.equals(given) else given.get_indexer(ordered)
        self.columns = y.columns if isinstance(y, pd.DataFrame) else None
        self.values = self._sorted(values.reshape(len(values), -1))

    @property
    def notice(self) -> str | None:
        """What the summary should say of how the rows were read."""
        return None if is_dated(self.index) else UNDATED

    def align(self, values: Array, index: pd.Index | None, what: str) -> Array:
        """Bring rows into the outcomes' order, by label if they have labels."""
        if index is not None and not index.equals(self.index):
            index = _one_series(index, what)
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
        if isinstance(weights, pd.Series):
            weights = weights.set_axis(with_times(weights.index, "weights"))
        if isinstance(weights, pd.Series) and self.index.isin(weights.index).all():
            weights = weights[weights.index.isin(self.index)]
        return check_weights(self.per_step(weights, "weights"), self.index)

    def _sorted(self, values: Array) -> Array:
        return values if self.order is None else values[self.order]


def training_data(y_train: Any, outcomes: Rows) -> Array | None:
    """Return the observations before the outcomes, with their variables' order."""
    if y_train is None or len(y_train) == 0:
        return None
    y_train = as_pandas(y_train)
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
