"""Tidy a forecaster's y and X before sktime checks them, and split panels."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, SeriesOrFrame, spans
from sktime_ssre._core.input.conversion import float_copy, is_numpy_number
from sktime_ssre._core.input.date_text import parse_regular_times, parse_time_level
from sktime_ssre._core.input.time_index import is_date_index, sort_by_time


def tidy_y(y: Any, like: pd.Index | None = None) -> SeriesOrFrame:
    """Return a copy of y with float64 numbers, parsed dates and sorted rows.

    Dates are read `like` some earlier ones. An array is only converted to floats. None,
    and sktime's other containers, are returned as they are, for sktime to check.
    """
    if isinstance(y, np.ndarray) and is_numpy_number(y.dtype):
        return y.astype(float)
    if not is_pandas(y):
        return y
    try:
        y = float_copy(y, "y")
    except TypeError:
        _refuse_long_table(y)
        raise
    y = sorted_by_time(y, "y", like)
    # sktime takes a panel only as a frame.
    return y.to_frame() if y.index.nlevels > 1 and y.ndim == 1 else y


def _refuse_long_table(y: SeriesOrFrame) -> None:
    """Show the call that makes y of a table whose labels are still in its columns."""
    if y.ndim == 1 or y.index.nlevels > 1:
        return
    numbers = list(y.select_dtypes(["number", "bool"]))
    labels = [name for name in y if name not in numbers]
    times = [name for name in labels if _are_dates(pd.Index(y[name].dropna()))]
    if not (numbers and (times or (labels and is_date_index(y.index)))):
        return
    labels = [name for name in labels if name not in times[:1]]
    time = y[times[0]] if times else y.index
    for name in list(y.select_dtypes("integer"))[: len(numbers) - 1]:
        if y.set_index([*labels, time]).index.is_unique:
            break
        labels.append(name)  # The series may be numbered.
    levels = [*map(repr, labels), repr(times[0]) if times else "y.index"]
    others = [name for name in numbers if name not in labels]
    raise TypeError(
        "y is a long table, but its series and times belong in the index, as in "
        f"y.set_index([{', '.join(levels)}])[{['y'] if 'y' in others else others[-1:]}]"
        ". Pass any other columns as X, with the same index."
    ) from None


def _are_dates(labels: pd.Index) -> bool:
    try:
        return is_date_index(parse_time_level(labels, "y"))
    except ValueError:  # They are dates, if in two ways.
        return True


def without_trailing_gaps(y: pd.DataFrame) -> pd.DataFrame:
    """Return a sorted panel less the rows after each series' last outcome."""
    has_outcome = y.notna().any(axis=1)[::-1]
    key_levels = list(range(y.index.nlevels - 1))
    is_followed = has_outcome.groupby(level=key_levels, observed=True).cummax()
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


def sorted_by_time(
    data: SeriesOrFrame, what: str, like: pd.Index | None
) -> SeriesOrFrame:
    """Parse the index's times in place, and return the data sorted by the index."""
    data.index = parse_regular_times(data.index, what, like)
    if data.index.nlevels == 1:
        return sort_by_time(data, what)
    if any(c.min(initial=0) < 0 for c in data.index.codes[:-1]):
        raise ValueError(
            f"{what} has a row without a series' key. Drop it or give it one."
        )
    return data.sort_index()


def matched_levels(names: list[Hashable], levels: list[Hashable]) -> list[int] | None:
    """Return which of y's index `levels` each of some others is; None if not known.

    Levels are matched by name. If they are as many as y's, those without a name in
    common follow each other as they do in y.
    """
    matched = {name for name in names if names.count(name) == levels.count(name) == 1}
    matched.discard(None)
    if len(names) not in (len(matched), len(levels)):
        return None
    others = (place for place, name in enumerate(levels) if name not in matched)
    return [levels.index(name) if name in matched else next(others) for name in names]
