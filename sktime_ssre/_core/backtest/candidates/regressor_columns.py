"""How the regressor of a global reduction gets the columns of X, by either route."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, first_few, warn

#: Each column of X in a fit, with the levels that occurred if it holds categories.
LearntColumns: TypeAlias = list[tuple[Hashable, pd.Categorical | None]]


def holds_categories(column: pd.Series) -> bool:
    """Tell whether a column is categorical, or is text, which may all be missing."""
    if column.dtype == object and column.isna().all():
        return True
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    return is_categorical or pd.api.types.infer_dtype(column) == "string"


def for_fit(X: pd.DataFrame) -> tuple[pd.DataFrame, LearntColumns]:
    """Return X with its text as categories, and what a forecast must know of it."""
    names = [name for name, column in X.items() if holds_categories(column)]
    if names:
        X = X.astype(dict.fromkeys(names, "category"))
    return X, [
        (name, column.dropna().unique() if name in names else None)
        for name, column in X.items()
    ]


def for_forecast(X: pd.DataFrame, learnt: LearntColumns) -> pd.DataFrame:
    """Return X with the columns and the categories of the fit.

    The user's X has been checked, so a column that lacks is a transformer's dummy for
    something that does not occur in these rows, such as a holiday.
    """
    names = [name for name, _ in learnt]
    X = X.copy() if list(X) == names else X.reindex(columns=names, fill_value=0)
    for place, (name, seen) in enumerate(learnt):
        if seen is None:
            if pd.api.types.infer_dtype(X.iloc[:, place]) == "string":
                raise TypeError(
                    f"The column {name!r} of X is text, but was not in fit."
                )
            continue
        column = X.iloc[:, place].astype(object)
        is_seen = column.isin(seen.astype(object))
        if len(unseen := column[~is_seen].dropna().unique()):
            warn(
                f"The column {name!r} of X has levels that a regressor was not fitted "
                f"on, and gets as missing: {first_few(list(unseen))}."
            )
        X.isetitem(place, column.where(is_seen).astype(seen.dtype))
    return X


def are_complete(features: pd.DataFrame) -> Array:
    """Mark the rows in which nothing is missing or infinite."""
    numbers = features.select_dtypes("number").to_numpy(dtype=float)
    return features.notna().all(axis=1).to_numpy() & np.isfinite(numbers).all(axis=1)


def predicted(regressor: Any, features: pd.DataFrame) -> Array:
    """Return a value for each row; NaN for incomplete ones, if it refuses those."""
    try:
        return np.ravel(regressor.predict(features.copy()))
    except ValueError:
        is_complete = are_complete(features)
        if is_complete.all():
            raise
    values = np.full(len(features), np.nan)
    if is_complete.any():
        values[is_complete] = np.ravel(regressor.predict(features[is_complete]))
    return values
