"""The routes for trends and reductions, which call the regressor on all origins."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.backtest.routes.base import (
    Levels,
    ReplayData,
    Route,
    forecast_from_cutoff,
    normal_paths,
)
from sktime_ssre._core.common import Array, is_count


class Trend(Route):
    """Replays a trend. It does not depend on new data, so one long forecast serves."""

    name = "trend"

    def paths(self, model: BaseForecaster, data: ReplayData, levels: Levels) -> Array:
        """Return the forecasts, as (n_origins, n_horizons, n_levels)."""
        horizons_from_cutoff = data.targets - (data.n_fitted_rows - 1)
        forecast = forecast_from_cutoff(model, horizons_from_cutoff[-1, -1], levels)
        return forecast[horizons_from_cutoff - 1]


class _Reduction(Route):
    """Replays a forecaster from `make_reduction`, which regresses y on its lags."""

    def accepts(self, forecaster: BaseForecaster) -> bool:
        """Take plain lags of one series, and regressors that give point forecasts."""
        plain_lags = forecaster.pooling == "local" and forecaster.transformers is None
        gives_points = not hasattr(forecaster.estimator, "predict_quantiles")
        return plain_lags and gives_points and is_count(forecaster.window_length)


class Recursive(_Reduction):
    """Replays one regressor that is fed its own forecasts."""

    name = "recursive reduction"

    def paths(self, model: BaseForecaster, data: ReplayData, levels: Levels) -> Array:
        """Return the forecasts, as (n_origins, n_horizons, n_levels)."""
        n_lags = model.window_length_
        longest_horizon = data.horizons[-1]
        windows = _lag_windows(data, n_lags, n_ahead=longest_horizon)
        for shift in range(longest_horizon):
            features = windows[..., shift : shift + n_lags].reshape(len(windows), -1)
            windows[:, 0, n_lags + shift] = np.ravel(model.estimator_.predict(features))
        mean = windows[:, 0, n_lags - 1 + data.horizons]
        return normal_paths(mean, None, levels)


class Direct(_Reduction):
    """Replays a regressor for each horizon."""

    name = "direct reduction"

    def paths(self, model: BaseForecaster, data: ReplayData, levels: Levels) -> Array:
        """Return the forecasts, as (n_origins, n_horizons, n_levels)."""
        windows = _lag_windows(data, model.window_length_, n_ahead=0)
        features = windows.reshape(len(windows), -1)
        # Any further regressors are for horizons that only served a Differencer.
        regressors = model.estimators_[: len(data.horizons)]
        columns = [regressor.predict(features) for regressor in regressors]
        return normal_paths(np.column_stack(columns), None, levels)


def _lag_windows(data: ReplayData, n_lags: int, n_ahead: int) -> Array:
    """Return the `n_lags` rows up to each origin, and the `n_ahead` rows after it.

    The shape is (n_origins, 1 + n_exogenous, n_lags + n_ahead). The first variable is
    y, which is NaN after the origin.
    """
    first_rows = data.origins + 1 - n_lags
    width = n_lags + n_ahead
    y_windows = np.full((len(first_rows), 1, width), np.nan)
    y_windows[:, 0, :n_lags] = sliding_window_view(data.y, n_lags)[first_rows]
    if data.X is None:
        return y_windows
    X_windows = sliding_window_view(data.X.to_numpy(dtype=float), width, axis=0)
    return np.concatenate([y_windows, X_windows[first_rows]], axis=1)
