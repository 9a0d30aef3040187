"""NaiveForecaster, whose forecasts and variances have closed forms."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sktime_ssre._core.backtest.routes.base import (
    Levels,
    Route,
    Window,
    normal_paths,
    wants_spread,
)
from sktime_ssre._core.common import Array, is_count


class Naive(Route):
    """Every strategy, with fixed parameters or refitted."""

    name, closed_form = "naive", True

    def accepts(self, forecaster: Any) -> bool:
        """Take whole-number windows and periods."""
        length = forecaster.window_length
        return is_count(forecaster.sp) and (length is None or is_count(length))

    def paths(self, model: Any, window: Window, levels: Levels) -> Array:
        """Return the (origins, steps, levels) forecasts."""
        y, origins, steps, sp = window.y, window.origins, window.steps, model.sp
        # With fixed parameters, a window that is not given stays as long as at the fit.
        starts = np.zeros_like(origins) if window.starts is None else window.starts
        lengths = origins + 1 - starts
        spans = (
            lengths
            if window.starts is not None
            else np.full_like(origins, window.n_fit)
        )
        if model.window_length is not None:
            spans = np.full_like(origins, model.window_length)
        if (lengths < np.maximum(spans, 2 if model.strategy == "drift" else sp)).any():
            raise NotImplementedError("a training window is too short")

        if model.strategy == "last":
            mean = y[origins[:, None] - (-steps % sp)]
        elif model.strategy == "drift":
            slope = (y[origins] - y[origins + 1 - spans]) / (spans - 1)
            mean = y[origins, None] + slope[:, None] * steps
        else:
            mean = _seasonal_means(y, origins, spans, sp)[:, (steps - 1) % sp]
        if not wants_spread(levels):
            return normal_paths(mean, None, levels)
        squares = _mean_squares(model, y, starts, origins, spans)
        return normal_paths(
            mean, squares[:, None] * _growth(model, lengths, steps), levels
        )


def _seasonal_means(y: Array, origins: Array, spans: Array, sp: int) -> Array:
    """Return the window's mean for each of the next `sp` steps.

    Only windows with a common start take running sums. The difference of two such sums
    would leave rounding in a window of zeros.
    """
    starts = origins + 1 - spans
    if len(origins) > 1 and (starts == starts[0]).all():
        own = y[starts[0] : origins[-1] + 1]
        sums = np.pad(own, (0, -len(own) % sp)).reshape(-1, sp).cumsum(axis=0).ravel()
        last = spans[:, None] - sp + np.arange(sp)
        return sums[last] / (last // sp + 1)
    means = np.empty((len(origins), sp))
    for row, (end, span) in enumerate(zip(origins + 1, spans, strict=True)):
        cycles, rest = divmod(span, sp)
        start = end - cycles * sp
        sums = y[start:end].reshape(cycles, sp).sum(axis=0)
        sums[sp - rest :] += y[start - rest : start]
        means[row] = sums / (cycles + (np.arange(sp) >= sp - rest))
    return means


def _mean_squares(
    model: Any, y: Array, starts: Array, origins: Array, spans: Array
) -> Array:
    """Return the residual variance at each origin, by sktime's definitions."""
    sp, length = model.sp, model.window_length
    bounds = list(zip(starts, origins + 1, strict=True))
    if model.strategy == "mean" and length is None:
        means = _seasonal_means(y, origins, spans, sp)
        fits = (np.resize(m, b - a) for m, (a, b) in zip(means, bounds, strict=True))
        return np.array(
            [np.mean((y[a:b] - f) ** 2) for f, (a, b) in zip(fits, bounds, strict=True)]
        )
    if model.strategy == "mean":
        lag = (length - 1) * sp
        residuals = y[lag:] - sliding_window_view(y, lag + 1)[:, ::sp].mean(axis=1)
    else:
        lag, residuals = sp, y[sp:] - y[:-sp]
    squares = np.empty(len(bounds))
    for row, (a, b) in enumerate(bounds):
        own, fitted = residuals[a : max(b - lag, 0)], model.strategy == "drift"
        if fitted:
            own = own - (y[b - 1] - y[b - length if length else a]) / (b - a - 1)
        squares[row] = own @ own / (len(own) - fitted)
    return squares


def _growth(model: Any, lengths: Array, steps: Array) -> Array:
    """Return the factor by which the variance exceeds the residuals'."""
    if model.strategy == "last":
        return (steps - 1) // model.sp + 1
    if model.strategy == "drift":
        return steps * (1 + steps / (lengths[:, None] - 1))
    return np.ones(len(steps)) + 1 / (model.window_length or lengths[:, None])
