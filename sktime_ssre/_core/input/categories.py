"""Categorical columns of X, whose batches are often cast one at a time."""

from __future__ import annotations

import pandas as pd


def alike(frames: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """Give later frames the first one's categorical columns, with any new categories.

    New ones come last, so that the old ones keep their codes.
    """
    kinds = {}
    for name, kind in frames[0].dtypes.items():
        if isinstance(kind, pd.CategoricalDtype):
            values = pd.Index(
                [v for f in frames[1:] for v in f[name].dropna().unique()]
            )
            new = values[~values.isin(kind.categories)].unique()
            known = kind.categories.append(new) if len(new) else kind.categories
            kinds[name] = pd.CategoricalDtype(known, kind.ordered)
    # Through objects, since pandas takes a new order of the same categories for none.
    plain = dict.fromkeys(kinds, object)
    return [f.astype(plain).astype(kinds) for f in frames] if kinds else frames
