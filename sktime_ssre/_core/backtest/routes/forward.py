"""The StatsForecast wrappers, whose models forecast from new data by `forward`."""

from __future__ import annotations

from copy import copy
from typing import Any

import numpy as np

from sktime_ssre._core.backtest.models import sktime_name
from sktime_ssre._core.backtest.routes.base import Levels, Route, Window
from sktime_ssre._core.common import Array

_MSTL = "StatsForecastMSTL"
_SIMPLE = [f"StatsForecastAuto{kind}" for kind in ("ARIMA", "CES", "ETS", "Theta")]
WRAPPERS = (*_SIMPLE, _MSTL)


class Forward(Route):
    """What statsforecast's `cross_validation(refit=False)` does at each origin."""

    name = "statsforecast"

    def accepts(self, forecaster: Any) -> bool:
        """Take MSTL only with a trend forecaster that has `forward` itself."""
        if sktime_name(forecaster) != _MSTL or forecaster.trend_forecaster is None:
            return True
        return sktime_name(forecaster.trend_forecaster) in _SIMPLE

    def paths(self, model: Any, window: Window, levels: Levels) -> Array:
        """Return the (origins, steps, levels) forecasts."""
        fitted, longest = model._fitted_forecaster, int(window.steps[-1])
        if sktime_name(model) == _MSTL:  # sktime's adapter hides the trend's `forward`
            fitted = copy(fitted)
            fitted.trend_forecaster = (
                fitted.trend_forecaster.estimator._fitted_forecaster
            )
        widths = {a: round(abs(200 * a - 100), 10) for a in levels if a is not None}
        wanted = sorted(set(widths.values())) or None
        keys = [
            "mean" if a is None else f"{'lo' if a < 0.5 else 'hi'}-{widths[a]}"
            for a in levels
        ]
        X = None if window.X is None else window.X.to_numpy(dtype=float)
        paths = []
        for end in window.origins + 1:
            given = {} if X is None else {"X": X[:end], "X_future": X[end:][:longest]}
            found = fitted.forward(y=window.y[:end], h=longest, level=wanted, **given)
            paths.append(np.column_stack([found[key] for key in keys]))
        return np.array(paths)[:, window.steps - 1]
