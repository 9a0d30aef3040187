"""Tidy a forecaster's y and X before sktime checks them, and split panels."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, SeriesOrFrame, spans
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


def series_bounds(index: pd.MultiIndex) -> tuple[list[Any], Array]:
    """Return the keys of a sorted panel, and the rows at which its series begin.

    The number of rows comes last, so series i has those from bound i to bound i + 1.
    """
    begins = np.zeros(len(index) + 1, dtype=bool)
    begins[[0, -1]] = True
    for codes in index.codes[:-1]:
        begins[1:-1] |= codes[1:] != codes[:-1]
    bounds = np.flatnonzero(begins)
    return index[bounds[:-1]].droplevel(-1).tolist(), bounds


def last_times_of(panel: pd.DataFrame) -> dict[Hashable, Any]:
    """Return the last time of each series of a sorted panel, by its key."""
    if panel.index.nlevels == 1:
        return {None: panel.index[-1]}
    keys, bounds = series_bounds(panel.index)
    return dict(
        zip(keys, panel.index[bounds[1:] - 1].get_level_values(-1), strict=True)
    )


def last_series_to_end(panel: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of a series that ends last in a sorted panel."""
    _, bounds = series_bounds(panel.index)
    place = panel.index[bounds[1:] - 1].get_level_values(-1).argmax()
    rows = panel.iloc[bounds[place] : bounds[place + 1]]
    return rows.set_axis(rows.index.remove_unused_levels())


def split_panel(panel: pd.DataFrame) -> dict[Any, pd.DataFrame]:
    """Return each series by its key, indexed by time alone, in the panel's order."""
    keys, bounds = series_bounds(panel.index)
    if len(set(keys)) < len(keys):  # Some series' rows are not together.
        return split_panel(panel.sort_index())
    by_time = panel.set_axis(panel.index.get_level_values(-1))
    return {
        key: by_time.iloc[start:stop]
        for key, (start, stop) in zip(keys, pairwise(bounds), strict=True)
    }


def panel_index(
    times_by_key: Mapping[Hashable, pd.Index], levels: list[Hashable]
) -> pd.MultiIndex:
    """Return the labels of some series' times, one series after the other."""
    # Series that were forecast together share their times, so there are few to join.
    first, *others = distinct = [*{id(t): t for t in times_by_key.values()}.values()]
    numbers, _ = pd.factorize(np.array([id(times) for times in times_by_key.values()]))
    stops = np.cumsum([len(times) for times in distinct])
    rows, places = spans(np.append(0, stops[:-1])[numbers], stops[numbers])
    keys = pd.Index(list(times_by_key))
    by_level = [
        pd.factorize(keys.get_level_values(i), sort=True) for i in range(keys.nlevels)
    ]
    time_codes, times = pd.factorize(first.append(others), sort=True)
    return pd.MultiIndex(
        [*(labels for _, labels in by_level), times],
        [*(codes[places] for codes, _ in by_level), time_codes[rows]],
        names=levels,
        verify_integrity=False,
    )


def joined_key(parts: Iterable[Hashable]) -> str:
    """Return the levels of a series' key as one label, as hierarchicalforecast does."""
    return "/".join(map(str, parts))


def _key_levels(panel: pd.DataFrame) -> list[int]:
    """Return the levels of a panel's index that name a series: all but the last."""
    return list(range(panel.index.nlevels - 1))


def _sort_by_time(data: SeriesOrFrame, what: str) -> SeriesOrFrame:
    """Parse the index's times in place, and return the data sorted by the index."""
    data.index = parse_time_level(data.index, what)
    if data.index.nlevels == 1:
        return sort_by_time(data, what)
    if any(c.min(initial=0) < 0 for c in data.index.codes[:-1]):
        raise ValueError(
            f"{what} has a row without a series' key. Drop it or give it one."
        )
    return data.sort_index()
