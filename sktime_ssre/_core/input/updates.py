"""Check the new rows of an update against the data so far, and join the two."""

from __future__ import annotations

import pandas as pd

from sktime_ssre._core.common import SeriesOrFrame, show
from sktime_ssre._core.input.categories import (
    flags_as_floats,
    reindexed,
    share_categories,
)
from sktime_ssre._core.input.time_index import sort_by_time


def check_new_rows(
    y: SeriesOrFrame,
    X: pd.DataFrame | None,
    old_y: pd.DataFrame,
    old_X: pd.DataFrame | None,
    is_new_series: bool = False,
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Return the new y and X in time order, with the old ones' zone and columns.

    X is dropped if `fit` had none. A pool's new series is held against any old one, and
    may begin before that.

    Raises
    ------
    ValueError
        If the new rows have another kind of index or other columns, start before the
        old rows, or lack the X that `fit` had.
    """
    y = sort_by_time(pd.DataFrame(y), "y")
    old_zone = getattr(old_y.index, "tz", None)
    new_zone = getattr(y.index, "tz", None)
    if old_zone is not None and new_zone is not None:
        y = y.tz_convert(old_zone)
        if X is not None:
            X = X.tz_convert(old_zone)
    _check_new_times(y.index, old_y.index, is_new_series)
    if old_X is not None and X is None:
        raise ValueError("X was given to fit, so update needs the X of the new rows.")

    if y.shape[1] == 1 and old_y.shape[1] == 1:
        y = y.set_axis(old_y.columns, axis=1)  # a single variable may have any name
    y = _match_columns(y, old_y, "y")
    if old_X is None:
        return y, None
    return y, _match_columns(sort_by_time(X, "X"), old_X, "X")


def join_rows(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """Join the old and new rows of y or of X.

    Where both have a time, a new value replaces the old one unless it is missing. A
    column whose type differs between the two takes one that holds the values of both.
    """
    old, new = share_categories([old, new])
    is_revision = new.index.isin(old.index)
    joined = old
    if is_revision.any():
        dtypes = old.dtypes[old.dtypes == new.dtypes]
        revisions = reindexed(new[is_revision], old.index)
        filling = flags_as_floats(old)
        joined = revisions.combine_first(filling)[old.columns].astype(dtypes.to_dict())
    index_name = joined.index.name
    if not is_revision.all():
        joined = pd.concat([joined, new[~is_revision]])
    return joined.rename_axis(index_name)


def _check_new_times(
    new_times: pd.Index, old_times: pd.Index, may_be_earlier: bool
) -> None:
    """Refuse new times that are of another kind than the old, or start before them."""
    if _time_kind(new_times) != _time_kind(old_times):
        raise ValueError(
            f"The new y is indexed by {new_times.dtype}, but the y given to fit by "
            f"{old_times.dtype}. Use the same kind of index."
        )
    if new_times[0] < old_times[0] and not may_be_earlier:
        raise ValueError(
            f"The new y starts at {show(new_times[0])}, before the y given to fit. "
            "Call fit to add earlier data."
        )


def _time_kind(index: pd.Index) -> object:
    """Return what two indexes must share to be joined; their resolutions may differ."""
    if isinstance(index, pd.DatetimeIndex):
        return "datetime", index.tz is None
    return "integer" if pd.api.types.is_integer_dtype(index) else index.dtype


def _match_columns(new: pd.DataFrame, old: pd.DataFrame, what: str) -> pd.DataFrame:
    """Return the new frame with its columns in the old one's order."""
    if set(new.columns) != set(old.columns):
        raise ValueError(
            f"The new {what} has the columns {list(new.columns)}, but the {what} given "
            f"to fit has {list(old.columns)}."
        )
    return new[old.columns]
