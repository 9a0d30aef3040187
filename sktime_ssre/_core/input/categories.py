"""Give the categorical columns of several batches of X the same categories.

Users often cast each batch on its own, so that one label has a different code in each.
"""

from __future__ import annotations

from collections.abc import Container, Hashable

import pandas as pd


def share_categories(frames: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """Return the frames with the same categories in each categorical column.

    The first frame says which columns are categorical. Labels that only later frames
    have come last, so that the first frame's labels keep their codes. A column that is
    boolean in only some frames becomes floats, as pandas would join it as objects.
    """
    flags = [set(frame.columns[frame.dtypes == "bool"]) for frame in frames]
    if any(own != flags[0] for own in flags):
        mixed = set.union(*flags) - set.intersection(*flags)
        frames = [flags_as_floats(frame, among=mixed) for frame in frames]
    shared_dtypes = {
        name: _with_new_categories(dtype, [frame[name] for frame in frames[1:]])
        for name, dtype in frames[0].dtypes.items()
        if isinstance(dtype, pd.CategoricalDtype)
    }
    return [_with_categories(frame, shared_dtypes) for frame in frames]


def flags_as_floats(X: pd.DataFrame, among: Container | None = None) -> pd.DataFrame:
    """Return X with floats in its boolean columns, or in those `among` some names."""
    flags = [name for name in X.columns[X.dtypes == "bool"] if name in (among or X)]
    return X.astype(dict.fromkeys(flags, float))


def reindexed(X: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    """Return X on an index. If rows are added, flags become floats, and not objects."""
    return (X if index.isin(X.index).all() else flags_as_floats(X)).reindex(index)


def joined_rows(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Return frames one below the other, without their index and with their types."""
    return pd.concat(share_categories(frames), ignore_index=True)


def _with_categories(
    frame: pd.DataFrame, dtypes: dict[Hashable, pd.CategoricalDtype]
) -> pd.DataFrame:
    other = {
        name: dtype for name, dtype in dtypes.items() if not _has(frame[name], dtype)
    }
    # pandas skips a cast that only reorders the categories, so go through objects.
    return frame.astype(dict.fromkeys(other, object)).astype(other) if other else frame


def _has(column: pd.Series, dtype: pd.CategoricalDtype) -> bool:
    """Tell whether a column has these categories, in this order."""
    return column.dtype == dtype and column.dtype.categories.equals(dtype.categories)


def _with_new_categories(
    dtype: pd.CategoricalDtype, columns: list[pd.Series]
) -> pd.CategoricalDtype:
    """Return the dtype with the columns' unknown labels appended to its categories."""
    others = [column for column in columns if not _has(column, dtype)]
    labels = pd.Index([label for each in others for label in each.dropna().unique()])
    categories = dtype.categories
    new_labels = labels[~labels.isin(categories)].unique()
    if len(new_labels):
        categories = categories.append(new_labels)
    return pd.CategoricalDtype(categories, dtype.ordered)
