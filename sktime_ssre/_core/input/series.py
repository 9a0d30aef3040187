"""Tidy a forecaster's y and X before sktime checks them, and split panels."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, SeriesOrFrame
from sktime_ssre._core.input.date_text import parse_time_level
from sktime_ssre._core.input.numbers import (
    float_copy,
    floats_where_numeric,
    is_numpy_number,
)
from sktime_ssre._core.input.time_index import sort_by_time


def tidy_y_X(
    y: SeriesOrFrame | Array | None, X: SeriesOrFrame | Array | None
) -> tuple[SeriesOrFrame, SeriesOrFrame]:
    """Return copies of y and X with float64 numbers, parsed dates and sorted rows.

    An array y is only converted to floats. None, and sktime's other containers, are
    returned as they are, for sktime to check.
    """
    if is_pandas(y):
        table = _sort_by_time(float_copy(y, "y"), "y")
        is_panel = table.index.nlevels > 1
        # sktime takes a panel only as a frame.
        y = table.to_frame() if is_panel and table.ndim == 1 else table
    elif isinstance(y, np.ndarray) and is_numpy_number(y.dtype):
        y = y.astype(float)
    if is_pandas(X):
        X = _sort_by_time(floats_where_numeric(X), "X")
    return y, X


def without_trailing_gaps(y: pd.DataFrame) -> pd.DataFrame:
    """Return a sorted panel less the rows after each series' last outcome."""
    has_outcome = y.notna().any(axis=1)[::-1]
    is_followed = has_outcome.groupby(level=_key_levels(y), observed=True).cummax()
    return y[is_followed.to_numpy()[::-1]]


def is_pandas(data: object) -> bool:
    """Tell whether data are a Series or a frame, other than sktime's nested frame."""
    if isinstance(data, pd.DataFrame):
        is_nested = data.size > 0 and isinstance(data.iloc[0, 0], pd.Series)
        return not is_nested
    return isinstance(data, pd.Series)


def is_array_mtype(mtype: str) -> bool:
    """Tell whether sktime's name for a container means an array, which has no times."""
    return mtype in ("np.ndarray", "numpy3D")


def split_panel(panel: pd.DataFrame) -> dict[Any, pd.DataFrame]:
    """Return each series by its key, indexed by time alone, in the panel's order."""
    key_levels = _key_levels(panel)
    grouped = panel.groupby(
        level=key_levels if len(key_levels) > 1 else 0, sort=True, observed=True
    )
    series_rows = sorted(grouped.indices.values(), key=lambda rows: rows[0])
    first_rows = [rows[0] for rows in series_rows]
    keys = panel.index.droplevel(-1)[first_rows].tolist()
    by_time = panel.set_axis(panel.index.get_level_values(-1))
    return {
        key: by_time.iloc[_as_slice_if_consecutive(rows)]
        for key, rows in zip(keys, series_rows, strict=True)
    }


def split_y_X(
    y: pd.DataFrame, X: pd.DataFrame | None
) -> dict[Hashable, tuple[pd.DataFrame, pd.DataFrame | None]]:
    """Return the y and X of each series of y. One that X lacks gets an empty X."""
    if X is None:
        return {key: (series_y, None) for key, series_y in split_panel(y).items()}
    X_by_key = split_panel(X)
    empty_X = X.droplevel(_key_levels(X))[:0]
    return {
        key: (series_y, X_by_key.get(key, empty_X))
        for key, series_y in split_panel(y).items()
    }


def joined_key(parts: Iterable[Hashable]) -> str:
    """Return the levels of a series' key as one label, as hierarchicalforecast does."""
    return "/".join(map(str, parts))


def _as_slice_if_consecutive(rows: Array) -> Array | slice:
    """Return rising row numbers as a slice where they can be, which is faster."""
    is_consecutive = rows[-1] - rows[0] + 1 == len(rows)
    return slice(rows[0], rows[-1] + 1) if is_consecutive else rows


def _key_levels(panel: pd.DataFrame) -> list[int]:
    """Return the levels of a panel's index that name a series: all but the last."""
    return list(range(panel.index.nlevels - 1))


def _sort_by_time(data: SeriesOrFrame, what: str) -> SeriesOrFrame:
    """Parse the index's times in place, and return the data sorted by the index."""
    data.index = parse_time_level(data.index, what)
    if data.index.nlevels == 1:
        return sort_by_time(data, what)
    return data.sort_index()
