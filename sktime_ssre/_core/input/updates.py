"""The new rows of an update, checked against the data so far."""

from __future__ import annotations

from typing import Any

import pandas as pd

from sktime_ssre._core.common import show
from sktime_ssre._core.input.categories import alike
from sktime_ssre._core.input.times import in_order


def new_rows(y: Any, X: Any, old: pd.DataFrame, old_X: Any) -> tuple[Any, Any]:
    """Return y and X in time order, with the zone and the columns of the old ones."""
    y = in_order(pd.DataFrame(y), "y")
    dated = isinstance(old.index, pd.DatetimeIndex)
    if dated and getattr(y.index, "tz", None) and old.index.tz:
        y = y.tz_convert(old.index.tz)
        X = None if X is None else X.tz_convert(old.index.tz)
    if _time_kind(y.index) != _time_kind(old.index):
        raise ValueError(
            f"The new y is indexed by {y.index.dtype}, but the y given to fit by "
            f"{old.index.dtype}. Use the same kind of index."
        )
    if y.index[0] < old.index[0]:
        raise ValueError(
            f"The new y starts at {show(y.index[0])}, before the y given to fit. "
            "Call fit to add earlier data."
        )
    if y.shape[1] == 1 == old.shape[1]:
        y = y.set_axis(old.columns, axis=1)
    if old_X is not None and X is None:
        raise ValueError("X was given to fit, so update needs the X of the new rows.")
    y = _with_columns(y, old, "y")
    X = None if old_X is None else _with_columns(in_order(X, "X"), old_X, "X")
    return y, X


def overlay(old: pd.DataFrame, new: pd.DataFrame, what: str) -> pd.DataFrame:
    """Join two frames. New values replace old ones, but a missing value does not."""
    old, new = alike([old, new])
    again = new.index.isin(old.index)
    if again.any():
        old = (
            new[again]
            .reindex(old.index)
            .combine_first(old)[old.columns]
            .astype(old.dtypes.to_dict() if what == "y" else new.dtypes.to_dict())
        )
    joined = pd.concat([old, new[~again]]) if not again.all() else old
    return joined.rename_axis(old.index.name)


def _time_kind(index: pd.Index) -> Any:
    if isinstance(index, pd.DatetimeIndex):
        return "datetime", index.tz is None
    return "integer" if pd.api.types.is_integer_dtype(index) else index.dtype


def _with_columns(new: pd.DataFrame, old: pd.DataFrame, what: str) -> pd.DataFrame:
    if set(new.columns) != set(old.columns):
        raise ValueError(
            f"The new {what} has the columns {list(new.columns)}, but the {what} given "
            f"to fit has {list(old.columns)}."
        )
    return new[old.columns]
