"""Gets the loss of each row from a user's function, in as few calls as possible.

A stake needs the loss at many trial outcomes. A function that returns a loss for each
row gives them all in one call. Most functions return only their mean, and calling them
on each row alone is slow. So the values that the function averages are looked for
first, and they are used if the function itself confirms them.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sktime_ssre._core.common import Array
from sktime_ssre._core.scores.calls import is_metric_object

#: The most rows that go into one call, unless they are along a single axis.
_MAX_ROWS = 2**20
#: With no more rows than this, a call for each is the shortest way.
_FEW_ROWS = 6


class _WatchedArray(np.ndarray):
    """An array that notes the values of which a mean or a sum is taken.

    NumPy keeps the class through arithmetic, so this also sees arrays derived from it.
    """

    #: The list of those values, which all the derived arrays share.
    reduced: list[Array]

    def __array_finalize__(self, source: Array | None) -> None:
        self.reduced = getattr(source, "reduced", [])

    def mean(self, *args: Any, **keywords: Any) -> Any:
        """Return the mean, and note the values."""
        self.reduced.append(np.array(self))
        return np.asarray(self).mean(*args, **keywords)

    def sum(self, *args: Any, **keywords: Any) -> Any:
        """Return the sum, and note the values."""
        self.reduced.append(np.array(self))
        return np.asarray(self).sum(*args, **keywords)


def row_losses(function: Callable[..., ArrayLike], y: Array, forecast: Array) -> Array:
    """Return the function's value for each outcome alone, or NaN where it refuses.

    `y` and `forecast` have the same shape, which is also that of the result.
    """
    can_split = y.ndim > 1
    if can_split and y.size > _MAX_ROWS:
        return _slice_by_slice(function, y, forecast)

    losses = np.full(y.shape, np.nan)
    is_known = ~(np.isnan(y) | np.isnan(forecast))
    if not is_known.any():
        return losses
    value = _call(function, y[is_known], forecast[is_known])
    if value is None and can_split:  # one value outside its domain spoils a whole call
        return _slice_by_slice(function, y, forecast)
    if value is not None and value.shape == (is_known.sum(),):
        losses[is_known] = value
        return losses

    y, forecast = y[is_known], forecast[is_known]
    found = None
    if value is not None and len(y) > _FEW_ROWS:
        found = _losses_behind(float(value.mean()), function, y, forecast)
    losses[is_known] = _one_by_one(function, y, forecast) if found is None else found
    return losses


def _call(
    function: Callable[..., ArrayLike], y: Array, forecast: Array
) -> Array | None:
    """Return the function's value, or None if it refuses these arguments."""
    try:
        return np.asarray(function(y, forecast), dtype=float)
    except (ValueError, ArithmeticError):
        return None


def _slice_by_slice(
    function: Callable[..., ArrayLike], y: Array, forecast: Array
) -> Array:
    slices = zip(y, forecast, strict=True)
    return np.stack([row_losses(function, *arguments) for arguments in slices])


def _one_by_one(function: Callable[..., ArrayLike], y: Array, forecast: Array) -> Array:
    """Return the (n_rows,) losses, from a call for each distinct row."""
    rows = np.column_stack([y, forecast])
    distinct_rows, places = np.unique(rows, axis=0, return_inverse=True)
    losses = np.full(len(distinct_rows), np.nan)
    for place, row in enumerate(distinct_rows):
        value = _call(function, row[:1], row[1:])
        if value is not None:
            losses[place] = value.mean()
    return losses[places.ravel()]


def _losses_behind(
    value: float, function: Callable[..., ArrayLike], y: Array, forecast: Array
) -> Array | None:
    """Return the (n_rows,) losses whose mean or sum is `value`; None if not sure."""
    terms = _averaged_terms(function, y, forecast)
    if terms is None or terms.shape != y.shape:
        return None

    # The function may multiply its mean, as by 100. The largest term shows by how much.
    largest = np.abs(np.where(np.isfinite(terms), terms, 0)).argmax()
    checked = np.array([largest, 0, len(y) // 2, len(y) - 1])
    alone = _one_by_one(function, y[checked], forecast[checked])
    losses = terms * (alone[0] / terms[largest] if terms[largest] else 1.0)

    found = [*losses[checked], losses.mean(), losses.sum()]
    agrees = np.isclose(
        found, [*alone, value, value], rtol=1e-10, atol=0, equal_nan=True
    )
    rows_agree, whole_agrees = agrees[:-2].all(), agrees[-2:].any()
    return losses if rows_agree and whole_agrees else None


def _averaged_terms(function: Any, y: Array, forecast: Array) -> Array | None:
    """Return the values that the function seems to average, or None."""
    try:
        if is_metric_object(function):
            method = function._evaluate_by_index
            if method.__qualname__.startswith("BaseForecastingErrorMetric."):
                return None  # sktime would jackknife the values by row, slowly.
            return np.ravel(function.evaluate_by_index(y, forecast)).astype(float)
        watched = np.stack([y, forecast]).view(_WatchedArray)
        function(watched[0], watched[1])
        (terms,) = watched.reduced
        return terms.astype(float)
    except Exception:  # This is only a shortcut; the plain calls show any real fault.
        return None
