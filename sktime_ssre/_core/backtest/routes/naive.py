"""The route for NaiveForecaster, whose forecasts and variances have closed forms.

As in sktime, `sp` is the seasonal period. A forecast's window is the last rows of its
training data, from which it takes its mean or its drift. Time is the last axis of y.
Any axes before it are those of series, which the results keep.
"""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.backtest.routes.base import (
    Levels,
    ReplayData,
    Route,
    normal_paths,
    wants_quantiles,
)
from sktime_ssre._core.common import Array, is_count


class Naive(Route):
    """Replays the strategies "last", "mean" and "drift", fixed or refitted."""

    name = "naive"
    closed_form = True

    def accepts(self, forecaster: BaseForecaster) -> bool:
        """Take windows and periods that are numbers of rows."""
        length = forecaster.window_length
        return is_count(forecaster.sp) and (length is None or is_count(length))

    def settings(self, forecaster: BaseForecaster) -> Hashable:
        """Return the strategy, the seasonal period and the window's length."""
        return self.name, forecaster.strategy, forecaster.sp, forecaster.window_length

    def fewest_rows(self, forecaster: BaseForecaster) -> int:
        """Return the length of the window, or of a season if that is more."""
        for_strategy = 2 if forecaster.strategy == "drift" else forecaster.sp
        return max(forecaster.window_length or 0, for_strategy)

    def paths(self, model: BaseForecaster, data: ReplayData, levels: Levels) -> Array:
        """Return the forecasts, as (n_origins, n_horizons, n_levels)."""
        starts = np.zeros_like(data.origins) if data.starts is None else data.starts
        training_lengths = data.origins + 1 - starts
        if model.window_length is not None:
            window_lengths = np.full_like(data.origins, model.window_length)
        elif data.starts is None:
            # With fixed parameters, sktime keeps the window as long as at the fit.
            window_lengths = np.full_like(data.origins, data.n_fitted_rows)
        else:
            window_lengths = training_lengths
        if (training_lengths < window_lengths.clip(self.fewest_rows(model))).any():
            raise NotImplementedError("a training window is too short")

        mean = _point_forecasts(model, data, window_lengths)
        if not wants_quantiles(levels):
            return normal_paths(mean, None, levels)
        if model.strategy == "mean" and model.window_length is None:
            residual_variance = _variance_about_means(
                data, starts, window_lengths, model.sp
            )
        else:
            residual_variance = _variance_of_lagged_errors(model, data, starts)
        projection = _variance_growth(model, training_lengths, data.horizons)
        return normal_paths(mean, residual_variance[..., None] * projection, levels)


def _point_forecasts(
    model: BaseForecaster, data: ReplayData, window_lengths: Array
) -> Array:
    """Return the point forecasts, as (n_origins, n_horizons)."""
    y, origins, horizons = data.y, data.origins, data.horizons
    if model.strategy == "last":
        # The latest row in the target's season lies this far before the origin.
        rows_back = -horizons % model.sp
        return y[..., origins[:, None] - rows_back]
    if model.strategy == "drift":
        window_starts = origins + 1 - window_lengths
        slopes = (y[..., origins] - y[..., window_starts]) / (window_lengths - 1)
        return y[..., origins, None] + slopes[..., None] * horizons
    means = _seasonal_means(y, origins, window_lengths, model.sp)
    return means[..., (horizons - 1) % model.sp]


def _seasonal_means(y: Array, origins: Array, window_lengths: Array, sp: int) -> Array:
    """Return each window's mean for the seasons of horizons 1 to sp, (n_origins, sp).

    Only windows with a common start use running sums. Others would need the difference
    of two such sums, which leaves a rounding error in a window of zeros.
    """
    window_starts, by_series = origins + 1 - window_lengths, y.shape[:-1]
    if len(origins) > 1 and (window_starts == window_starts[0]).all():
        values = y[..., window_starts[0] : origins[-1] + 1]
        padding = np.zeros((*by_series, -values.shape[-1] % sp))
        by_cycle = np.append(values, padding, axis=-1).reshape(*by_series, -1, sp)
        running_sums = by_cycle.cumsum(axis=-2).reshape(*by_series, -1)
        last_cycle_rows = window_lengths[:, None] - sp + np.arange(sp)
        return running_sums[..., last_cycle_rows] / (last_cycle_rows // sp + 1)

    means = np.empty((*by_series, len(origins), sp))
    for fold, (stop, length) in enumerate(
        zip(origins + 1, window_lengths, strict=True)
    ):
        # A window is some whole cycles, after a few rows from the end of another.
        n_cycles, n_extra = divmod(length, sp)
        cycles_start = stop - n_cycles * sp
        sums = y[..., cycles_start:stop].reshape(*by_series, n_cycles, sp).sum(axis=-2)
        sums[..., sp - n_extra :] += y[..., cycles_start - n_extra : cycles_start]
        has_extra_row = np.arange(sp) >= sp - n_extra
        means[..., fold, :] = sums / (n_cycles + has_extra_row)
    return means


def _variance_about_means(
    data: ReplayData, starts: Array, window_lengths: Array, sp: int
) -> Array:
    """Return sktime's residual variance for "mean" without a window, (n_origins,)."""
    means = _seasonal_means(data.y, data.origins, window_lengths, sp)
    variances = np.empty(means.shape[:-1])
    for fold, (start, stop) in enumerate(zip(starts, data.origins + 1, strict=True)):
        residuals = (
            data.y[..., start:stop] - means[..., fold, np.arange(stop - start) % sp]
        )
        variances[..., fold] = np.mean(residuals**2, axis=-1)
    return variances


def _variance_of_lagged_errors(
    model: BaseForecaster, data: ReplayData, starts: Array
) -> Array:
    """Return sktime's residual variance for all other settings, (n_origins,)."""
    y = data.y
    window_length = model.window_length
    # `errors[i]` belongs to row `i + lag`, since earlier rows have no fitted value.
    if model.strategy == "mean":
        lag = (window_length - 1) * model.sp
        windows = sliding_window_view(y, lag + 1, axis=-1)[..., :: model.sp]
        errors = y[..., lag:] - windows.mean(axis=-1)
    else:
        lag = model.sp
        errors = y[..., lag:] - y[..., :-lag]

    has_drift = model.strategy == "drift"
    variances = np.empty((*y.shape[:-1], len(starts)))
    for fold, (start, stop) in enumerate(zip(starts, data.origins + 1, strict=True)):
        residuals = errors[..., start : max(stop - lag, 0)]
        degrees_of_freedom = residuals.shape[-1]
        if has_drift:
            # sktime divides the window's rise by the length of all the training data.
            window_start = stop - window_length if window_length else start
            slope = (y[..., stop - 1] - y[..., window_start]) / (stop - start - 1)
            residuals = residuals - slope[..., None]
            degrees_of_freedom -= 1
        variances[..., fold] = (residuals**2).sum(axis=-1) / degrees_of_freedom
    return variances


def _variance_growth(
    model: BaseForecaster, training_lengths: Array, horizons: Array
) -> Array:
    """Return the ratio of the forecasts' variance to the residual variance.

    Its shape is (n_origins, n_horizons), or (n_horizons,) if all origins agree.
    """
    if model.strategy == "last":
        return (horizons - 1) // model.sp + 1
    if model.strategy == "drift":
        return horizons * (1 + horizons / (training_lengths[:, None] - 1))
    n_averaged = model.window_length or training_lengths[:, None]
    return np.ones(len(horizons)) + 1 / n_averaged
