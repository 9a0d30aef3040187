"""Check the weights of any comparison, and match those of a selector by label."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, show
from sktime_ssre._core.input.conversion import as_floats
from sktime_ssre._core.input.date_text import parse_time_level
from sktime_ssre._core.input.series import matched_levels


def check_weights(weights: Array, times: pd.Index | Sequence[Hashable]) -> Array:
    """Return `(n_times,)` weights, refusing any that is negative or not finite."""
    is_valid = np.isfinite(weights) & (weights >= 0)
    if not is_valid.all():
        place = np.flatnonzero(~is_valid)[0]
        raise ValueError(
            "weights must be finite and nonnegative, but the one for "
            f"{show(times[place])} is {weights[place]:g}. Use 0 to skip a step."
        )
    return weights


def require_some_weight(weights: Array) -> Array:
    """Return the weights of a whole comparison, refusing them if all are zero."""
    if len(weights) and not weights.any():
        raise ValueError(
            "All the weights are zero, so nothing would be compared. Give a positive "
            "weight to some rows, or leave out weights."
        )
    return weights


def check_weights_suit(weights: object, index: pd.Index) -> None:
    """Refuse a Series of weights whose labels could be y's series or y's times."""
    if not isinstance(weights, pd.Series) or weights.index.nlevels > 1:
        return
    if index.nlevels != 2 or weights.index.name in set(index.names) - {None}:
        return
    keys, times = index.unique(0), index.unique(1)
    if set(weights.index) == set(keys) and _are_alike(keys, times):
        raise ValueError(
            "The labels of weights could be the series of y, or its times. Name their "
            "index as that level of y is named, or give them the index of y."
        )


def weights_by_label(
    weights: pd.Series, levels: list[Hashable] | None, keys: list, times: pd.Index
) -> Array:
    """Return the weight of each time in each series, (n_times, n_series); NaN if none.

    The index of `weights` may have any of the `levels` of a panel. Those are None for a
    lone series, whose `keys` are [None].
    """
    labels = weights.index
    places = _places_among(labels, levels or [None], times)
    key_labels = pd.Index(keys)
    wanted = [
        *(key_labels.get_level_values(i) for i in range(len(levels or [None]) - 1)),
        times,
    ]
    time_rows, key_rows = np.indices((len(times), len(keys))).reshape(2, -1)
    parts = [wanted[i][time_rows if wanted[i] is times else key_rows] for i in places]
    if wanted[places[-1]] is times:
        labels = parse_time_level(labels, "weights")
    if not labels.is_unique:
        repeated = show(labels[labels.duplicated()][0])
        raise ValueError(f"weights has two values for {repeated}. Give it one.")
    rows = labels.get_indexer(
        pd.MultiIndex.from_arrays(parts) if parts[1:] else parts[0]
    )
    values = as_floats(weights.iloc[rows.clip(0)], "weights")
    return np.where(rows < 0, np.nan, values).reshape(len(times), len(keys))


def _places_among(
    labels: pd.Index, levels: list[Hashable], times: pd.Index
) -> list[int]:
    """Return which of y's index levels each level of some labels is."""
    names, n_levels = list(labels.names), len(levels)
    if places := matched_levels(names, levels):
        return places
    if len(names) == 1 and _are_alike(parse_time_level(labels, "weights"), times):
        return [n_levels - 1]
    if places := matched_levels(names, levels[:-1]):
        return places
    raise ValueError(
        f"The index levels of weights, {names}, are not among those of y, {levels}. "
        "Name them alike, or give weights the index of y."
    )


def _are_alike(labels: pd.Index, times: pd.Index) -> bool:
    """Tell whether labels are of the kind of some times: numbers, stamps or periods."""
    is_number = pd.api.types.is_numeric_dtype
    return is_number(labels) if is_number(times) else type(labels) is type(times)
