"""Check the weights of any comparison, and look up those of a selector's folds."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, SeriesOrFrame, show
from sktime_ssre._core.input.numbers import as_floats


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


def fold_weights(
    weights: pd.Series | Callable[..., object] | None,
    times: pd.Index,
    pasts: Iterable[SeriesOrFrame],
    key: Hashable,
) -> Array:
    """Return the weights of one series' folds, of shape `(n_folds,)`.

    Parameters
    ----------
    weights : Series, callable or None
        The selector's option: weights by target time, or a function of `(past, time)`.
    times : Index
        The first target time of each fold.
    pasts : iterable of Series or DataFrame
        y as it was known at each fold's origin. Only a function needs it.
    key : hashable
        The series' key in a panel, or None.
    """
    if weights is None:
        return np.ones(len(times))
    values = _look_up(weights, times, pasts, key)
    if not callable(weights):
        missing_times = times[~times.isin(_of_series(weights, key).index)]
        if len(missing_times):
            raise ValueError(
                f"weights has no value for {show(missing_times[0])}. It needs one for "
                "each target time, those of later updates too; or pass a function."
            )
    return check_weights(values, times)


def have_weight_zero(
    weights: pd.Series | Callable[..., object],
    times: pd.Index,
    pasts: Iterable[SeriesOrFrame],
    key: Hashable,
) -> Array:
    """Mark the folds whose `fold_weights` are 0, with no check of those of the rest."""
    return _look_up(weights, times, pasts, key) == 0


def _look_up(
    weights: pd.Series | Callable[..., object],
    times: pd.Index,
    pasts: Iterable[SeriesOrFrame],
    key: Hashable,
) -> Array:
    """Return the unchecked weights of some folds, with NaN where there is none."""
    if callable(weights):
        values = [weights(past, time) for past, time in zip(pasts, times, strict=True)]
        return as_floats(values, "weights").reshape(len(times))
    by_time = _of_series(weights, key)
    is_known = times.isin(by_time.index)
    found = np.full(len(times), np.nan)
    found[is_known] = as_floats(by_time.loc[times[is_known]], "weights")
    return found


def _of_series(weights: pd.Series, key: Hashable) -> pd.Series:
    is_per_series = weights.index.nlevels > 1 and key is not None
    return weights.loc[key] if is_per_series else weights
