"""Put one series' outcomes in time order, and line other input up with them."""

from __future__ import annotations

from collections.abc import Iterable, Sized
from copy import copy
from typing import TYPE_CHECKING, TypeGuard

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, show, show_time
from sktime_ssre._core.input.conversion import as_floats, as_pandas
from sktime_ssre._core.input.date_text import is_text, parse_time_level
from sktime_ssre._core.input.time_index import (
    duplicate_dates_error,
    is_date_index,
    sort_by_time,
)
from sktime_ssre._core.input.weights import check_weights

if TYPE_CHECKING:
    from skpro.distributions.base import BaseDistribution

UNDATED_NOTE = (
    "The rows carry no dates, so they were taken as one series in time order. For "
    "several series in one table, use compare_backtests."
)
_IF_SEVERAL_SERIES = (
    "If it holds several series, or forecasts from several cutoffs, pass one long "
    "table to compare_backtests. Scores alone can be averaged with "
    ".groupby(level={level}).mean()."
)


class AlignedSeries:
    """The values of one series in time order, to which other input can be aligned.

    Parameters
    ----------
    y : array-like, Series or DataFrame
        The values, of shape `(n_rows,)` or `(n_rows, n_variables)`, in any order.
    companions : iterable
        Other input for the same rows, such as forecasts. If `y` has no row labels, it
        takes those of the first companion that has some.
    what : str
        How messages refer to `y`.

    Attributes
    ----------
    values : ndarray of shape (n_rows, n_variables)
        The values in time order.
    index : Index
        The rows' labels in time order, or a count from 0.
    columns : Index or None
        The variables' names, if `y` is a table.
    """

    def __init__(
        self, y: object, companions: Iterable[object] = (), what: str = "y"
    ) -> None:
        y = as_pandas(y)
        values = as_floats(y, what)
        if values.ndim not in (1, 2) or values.size == 0:
            raise ValueError(
                f"{what} must hold at least one step, with a row per step and a column "
                f"per variable; its shape is {values.shape}."
            )
        labels = _first_row_labels([y, *companions], n_rows=len(values))
        labels = _read_series_labels(labels, what)

        self.what = what
        self.index = _sorted_labels(labels, what)
        is_sorted = self.index.equals(labels)
        self._time_order = None if is_sorted else labels.get_indexer(self.index)
        self.columns = y.columns if isinstance(y, pd.DataFrame) else None
        self.values = self._in_time_order(values.reshape(len(values), -1))

    @property
    def notice(self) -> str | None:
        """The summary's note that the rows have no dates, or None if they have."""
        return None if _holds_dates(self.index) else UNDATED_NOTE

    def name_of_row(self, row: int) -> str:
        """Return a row's time in words, with the argument's name if it is no date."""
        time = show_time(self.index[row])
        return time if self.notice is None else f"{time} of {self.what}"

    def only_where(self, is_kept: Array) -> AlignedSeries:
        """Return the series with missing values in the rows that are not marked."""
        part = copy(self)
        part.values = np.where(is_kept[:, None], self.values, np.nan)
        return part

    def align(self, values: Array, labels: pd.Index | None, what: str) -> Array:
        """Return `(n_rows, ...)` values in the order of `index`.

        Rows with labels are matched by label. Rows without are taken to be in the
        order in which `y` came. A row too many or too few raises a ValueError.
        """
        if labels is not None and not labels.equals(self.index):
            return values[self._places_in(labels, what)]
        if len(values) != len(self.index):
            raise ValueError(
                f"{what} is not aligned with {self.what}: its length is {len(values)}, "
                f"not {len(self.index)}."
            )
        return self._in_time_order(values) if labels is None else values

    def number_per_row(self, data: object, what: str) -> Array:
        """Return a constant, or a number for each row, as an aligned `(n_rows,)`."""
        values = as_floats(data, what)
        if values.ndim == 0:
            return np.full(len(self.index), values)
        if values.size != len(values):
            raise ValueError(
                f"{what} must hold one number per step, not {values.shape}."
            )
        return self.align(values.ravel(), row_labels(data), what)

    def weights(self, weights: object) -> Array:
        """Return checked weights of shape `(n_rows,)`. A Series may have extra rows."""
        if weights is None:
            return np.ones(len(self.index))
        if callable(weights):
            raise TypeError(
                "Here weights must be numbers, one per step, not a function."
            )
        if isinstance(weights, pd.Series):
            by_time = weights.set_axis(parse_time_level(weights.index, "weights"))
            if self.index.isin(by_time.index).all():
                by_time = by_time[by_time.index.isin(self.index)]
            weights = by_time
        return check_weights(self.number_per_row(weights, "weights"), self.index)

    def _in_time_order(self, values: Array) -> Array:
        """Sort rows that are in the order in which `y` came."""
        return values if self._time_order is None else values[self._time_order]

    def _places_in(self, labels: pd.Index, what: str) -> Array:
        """Return where each row is among other labels, which must be the same set."""
        labels = _read_series_labels(labels, what)
        _sorted_labels(labels, what)  # refuses a missing date
        missing = self.index[~self.index.isin(labels)]
        extra = labels[~labels.isin(self.index)]
        if len(missing):
            fault = f"has no row for {show(missing[0])}"
        elif len(extra):
            fault = f"has an extra row for {show(extra[0])}"
        else:
            return labels.get_indexer(self.index)
        raise ValueError(
            f"{what} is not aligned with {self.what}: it {fault}. Both need the same "
            "index, with each row labelled by its target time."
        )


def read_y_train(
    y_train: Sized | None, outcomes: AlignedSeries
) -> AlignedSeries | None:
    """Return the observations before the outcomes, or None if there are none.

    The variables are in the outcomes' order. Observations that reach into the outcomes'
    dates raise a ValueError, since they would leak the future into the stakes.
    """
    if y_train is None or len(y_train) == 0:
        return None
    data = as_pandas(y_train)
    variables = outcomes.columns
    if variables is not None and isinstance(data, pd.DataFrame):
        has_same_names = set(data.columns) == set(variables)
        if has_same_names and len(variables) > 1:
            data = data[variables]
    train = AlignedSeries(data, what="y_train")

    train_end, outcomes_start = train.index[-1], outcomes.index[0]
    comparable = (
        is_date_index(train.index) and train.index.dtype == outcomes.index.dtype
    )
    if comparable and train_end >= outcomes_start:
        raise ValueError(
            f"y_train runs to {show(train_end)}, but y starts at "
            f"{show(outcomes_start)}. Pass only the observations before y."
        )
    return train


def is_distribution(forecast: object) -> TypeGuard[BaseDistribution]:
    """Tell whether a forecast is a distribution of skpro, or sktime's stand-in."""
    return hasattr(forecast, "log_pdf")


def row_labels(data: object) -> pd.Index | None:
    """Return the labels of the data's rows, or None if it has none.

    A distribution always has an index, so its default of 0, 1, 2... counts as none.
    """
    if isinstance(data, pd.Series | pd.DataFrame):
        return data.index
    if is_distribution(data) and data.ndim > 0:
        is_default = data.index.equals(pd.RangeIndex(len(data.index)))
        return None if is_default else data.index
    return None


def _first_row_labels(inputs: list[object], n_rows: int) -> pd.Index:
    """Return the first row labels among the inputs if they fit, or a count from 0."""
    for data in inputs:
        labels = row_labels(data)
        if labels is not None:
            return labels if len(labels) == n_rows else pd.RangeIndex(n_rows)
    return pd.RangeIndex(n_rows)


def _read_series_labels(labels: pd.Index, what: str) -> pd.Index:
    """Parse any text as times, and refuse labels that cannot order one series."""
    if isinstance(labels, pd.MultiIndex):
        time_level = -1
        for number, level in enumerate(labels.levels):
            if _holds_dates(level):
                time_level = number
        cure = _IF_SEVERAL_SERIES.format(level=time_level)
        raise ValueError(f"{what} has a MultiIndex. {cure}")
    labels = parse_time_level(labels, what)
    if not labels.is_unique and not labels.hasnans:
        raise duplicate_dates_error(labels, what, _IF_SEVERAL_SERIES.format(level=0))
    if is_text(labels) and not labels.is_monotonic_increasing:
        raise ValueError(
            f"The labels of {what}, such as {labels[0]!r}, are text but not all dates, "
            "so their order in time is unknown. Convert them with pandas.to_datetime "
            "or, if the rows are in time order, use .reset_index(drop=True)."
        )
    return labels


def _sorted_labels(labels: pd.Index, what: str) -> pd.Index:
    """Return labels in time order, refusing one that is missing or repeated."""
    return sort_by_time(pd.DataFrame(index=labels), what).index


def _holds_dates(labels: pd.Index) -> bool:
    """Tell whether labels are dates of any type, Python's included."""
    return labels.inferred_type in ("datetime64", "datetime", "date", "period")
