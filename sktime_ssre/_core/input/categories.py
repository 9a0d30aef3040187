"""Give the categorical columns of several batches of X the same categories.

Users often cast each batch on its own, so that one label has a different code in each.
"""

from __future__ import annotations

import pandas as pd


def share_categories(frames: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """Return the frames with the same categories in each categorical column.

    The first frame says which columns are categorical. Labels that only later frames
    have come last, so that the first frame's labels keep their codes.
    """
    first, later = frames[0], frames[1:]
    shared_dtypes = {
        name: _with_new_categories(dtype, [frame[name] for frame in later])
        for name, dtype in first.dtypes.items()
        if isinstance(dtype, pd.CategoricalDtype)
    }
    if not shared_dtypes:
        return frames
    # pandas skips a cast that only reorders the categories, so go through objects.
    object_dtypes = dict.fromkeys(shared_dtypes, object)
    return [frame.astype(object_dtypes).astype(shared_dtypes) for frame in frames]


def _with_new_categories(
    dtype: pd.CategoricalDtype, columns: list[pd.Series]
) -> pd.CategoricalDtype:
    """Return the dtype with the columns' unknown labels appended to its categories."""
    labels = pd.Index(
        [label for column in columns for label in column.dropna().unique()]
    )
    categories = dtype.categories
    new_labels = labels[~labels.isin(categories)].unique()
    if len(new_labels):
        categories = categories.append(new_labels)
    return pd.CategoricalDtype(categories, dtype.ordered)
