"""Tidying y and X before sktime's own checks see them."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._core.input.dates import with_times
from sktime_ssre._core.input.numbers import numeric, numeric_where_possible
from sktime_ssre._core.input.times import in_order


def tidy(y: Any, X: Any) -> tuple[Any, Any]:
    """Return copies that are numeric and in order. Other containers are sktime's."""
    if is_table(y):
        y = _sorted(numeric(y, "y"), "y")
        y = y.to_frame() if y.ndim == 1 and y.index.nlevels > 1 else y
    elif isinstance(y, np.ndarray) and y.dtype.kind in "biuf":
        y = y.astype(float)
    if is_table(X):
        X = _sorted(numeric_where_possible(X), "X")
    return y, X


def is_table(data: Any) -> bool:
    """Tell whether data are in pandas, other than as sktime's nested frame."""
    if isinstance(data, pd.DataFrame):
        return data.size == 0 or not isinstance(data.iloc[0, 0], pd.Series)
    return isinstance(data, pd.Series)


def _sorted(data: Any, what: str) -> Any:
    data.index = with_times(data.index, what)
    return data.sort_index() if data.index.nlevels > 1 else in_order(data, what)


def split_panel(data: pd.DataFrame) -> dict[Any, pd.DataFrame]:
    """Return each series of a panel by its key, indexed by time alone."""
    levels = list(range(data.index.nlevels - 1))
    flat = data.set_axis(data.index.get_level_values(-1))
    groups = data.groupby(level=levels if levels[1:] else 0, sort=True, observed=True)
    keys = data.index.droplevel(-1)
    parts = sorted(groups.indices.values(), key=lambda rows: rows[0])
    firsts = keys[[rows[0] for rows in parts]].tolist()
    return {key: flat.iloc[rows] for key, rows in zip(firsts, parts, strict=True)}


def by_series(y: pd.DataFrame, X: Any) -> dict[Any, tuple[Any, Any]]:
    """Return the y and X of each series of a panel."""
    parts = {} if X is None else split_panel(X)
    empty = None if X is None else X.droplevel(list(range(X.index.nlevels - 1)))[:0]
    return {key: (own, parts.get(key, empty)) for key, own in split_panel(y).items()}


def is_array(mtype: str) -> bool:
    """Tell whether sktime saw an array, whose rows have no times of their own."""
    return mtype in ("np.ndarray", "numpy3D")
