"""A selector's `weights`, as a number per fold."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, show
from sktime_ssre._core.input.numbers import as_floats
from sktime_ssre._core.input.rows import check_weights


def fold_weights(
    weights: Any, times: pd.Index, pasts: Iterable[Any], key: Any
) -> Array:
    """Return the weights of one series' folds, from their first target times.

    `pasts` yields y as it was known at each origin.
    """
    if weights is None:
        return np.ones(len(times))
    if callable(weights):
        values = [weights(past, time) for past, time in zip(pasts, times, strict=True)]
        return check_weights(as_floats(values, "weights").reshape(len(times)), times)
    if weights.index.nlevels > 1 and key is not None:
        weights = weights.loc[key]
    lacking = times[~times.isin(weights.index)]
    if len(lacking):
        raise ValueError(
            f"weights has no value for {show(lacking[0])}. It needs one for each "
            "target time, those of later updates too; or pass a function."
        )
    return check_weights(as_floats(weights.loc[times], "weights"), times)
