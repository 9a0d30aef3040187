"""Trends and reductions, by one batched call of the regressor."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sktime_ssre._core.backtest.routes.base import (
    Levels,
    Route,
    Window,
    normal_paths,
    own_paths,
)
from sktime_ssre._core.common import Array, is_count


class Trend(Route):
    """A fixed trend does not depend on later data, so one long forecast serves."""

    name = "trend"

    def paths(self, model: Any, window: Window, levels: Levels) -> Array:
        """Return the (origins, steps, levels) forecasts."""
        ahead = window.targets - window.n_fit
        return own_paths(model, ahead[-1, -1] + 1, levels)[ahead]


class _Reduction(Route):
    def accepts(self, forecaster: Any) -> bool:
        """Take local windows of plain lags, and regressors that give points."""
        plain = forecaster.pooling == "local" and forecaster.transformers is None
        points = not hasattr(forecaster.estimator, "predict_quantiles")
        return plain and points and is_count(forecaster.window_length)

    def _windows(self, model: Any, window: Window, extra: int) -> Array:
        """Return (origins, 1 + exogenous, lags + extra); y is NaN past each origin."""
        lags = model.window_length_
        first = window.origins + 1 - lags
        rows = np.full((len(first), 1, lags + extra), np.nan)
        rows[:, 0, :lags] = sliding_window_view(window.y, lags)[first]
        if window.X is None:
            return rows
        X = sliding_window_view(window.X.to_numpy(dtype=float), lags + extra, axis=0)
        return np.concatenate([rows, X[first]], axis=1)


class Recursive(_Reduction):
    """One model, fed its own forecasts."""

    name = "recursive reduction"

    def paths(self, model: Any, window: Window, levels: Levels) -> Array:
        """Return the (origins, steps, levels) forecasts."""
        lags, longest = model.window_length_, window.steps[-1]
        rows = self._windows(model, window, longest)
        for step in range(longest):
            features = rows[..., step : step + lags].reshape(len(rows), -1)
            rows[:, 0, lags + step] = np.ravel(model.estimator_.predict(features))
        return normal_paths(rows[:, 0, lags - 1 + window.steps], None, levels)


class Direct(_Reduction):
    """One model for each step."""

    name = "direct reduction"

    def paths(self, model: Any, window: Window, levels: Levels) -> Array:
        """Return the (origins, steps, levels) forecasts."""
        features = self._windows(model, window, 0).reshape(len(window.origins), -1)
        estimators = model.estimators_[: len(window.steps)]
        mean = np.column_stack([each.predict(features) for each in estimators])
        return normal_paths(mean, None, levels)
