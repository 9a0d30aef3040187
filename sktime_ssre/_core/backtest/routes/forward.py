"""The route for sktime's StatsForecast wrappers.

Each wraps a statsforecast model, whose method `forward` forecasts from new data with
fixed parameters. sktime keeps that model in its private `_fitted_forecaster`.
"""

from __future__ import annotations

from copy import copy
from typing import Any

import numpy as np
from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.backtest.candidates.models import sktime_name
from sktime_ssre._core.backtest.routes.base import Levels, ReplayData, Route
from sktime_ssre._core.common import Array

_MSTL = "StatsForecastMSTL"
_SINGLE_MODELS = (
    "StatsForecastAutoARIMA",
    "StatsForecastAutoCES",
    "StatsForecastAutoETS",
    "StatsForecastAutoTheta",
)
STATSFORECAST_WRAPPERS = (*_SINGLE_MODELS, _MSTL)


class Forward(Route):
    """Does at each origin what statsforecast's `cross_validation(refit=False)` does."""

    name = "statsforecast"

    def accepts(self, forecaster: BaseForecaster) -> bool:
        """Take MSTL only with a trend forecaster that has `forward` itself."""
        if sktime_name(forecaster) != _MSTL or forecaster.trend_forecaster is None:
            return True
        return sktime_name(forecaster.trend_forecaster) in _SINGLE_MODELS

    def paths(self, model: BaseForecaster, data: ReplayData, levels: Levels) -> Array:
        """Return the forecasts, as (n_origins, n_horizons, n_levels)."""
        inner_model = _statsforecast_model(model)
        longest_horizon = int(data.horizons[-1])
        coverages = sorted({_coverage(level) for level in levels if level is not None})
        result_keys = [_result_key(level) for level in levels]
        X = None if data.X is None else data.X.to_numpy(dtype=float)

        paths = []
        for n_seen in data.origins + 1:
            exogenous = {}
            if X is not None:
                exogenous["X"] = X[:n_seen]
                exogenous["X_future"] = X[n_seen : n_seen + longest_horizon]
            result = inner_model.forward(
                y=data.y[:n_seen],
                h=longest_horizon,
                level=coverages or None,
                **exogenous,
            )
            paths.append(np.column_stack([result[key] for key in result_keys]))
        return np.array(paths)[:, data.horizons - 1]


def _statsforecast_model(wrapper: BaseForecaster) -> Any:
    """Return the fitted statsforecast model inside a wrapper, ready for `forward`."""
    model = wrapper._fitted_forecaster
    if sktime_name(wrapper) == _MSTL:
        # sktime wraps the trend's model in an adapter that has no `forward`.
        model = copy(model)
        model.trend_forecaster = model.trend_forecaster.estimator._fitted_forecaster
    return model


def _coverage(level: float) -> float:
    """Return the coverage, in percent, of the central interval that ends at a level."""
    return round(abs(200 * level - 100), 10)


def _result_key(level: float | None) -> str:
    """Return statsforecast's name for a forecast, such as "lo-80.0" for level 0.1."""
    if level is None:
        return "mean"
    side = "lo" if level < 0.5 else "hi"
    return f"{side}-{_coverage(level)}"
