"""statsmodels' state-space family and AutoReg.

This module and `smoothing` alone read sktime's private `_fitted_forecaster`.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._core.backtest.routes.base import (
    Levels,
    Route,
    Window,
    normal_paths,
    wants_spread,
)
from sktime_ssre._core.common import Array

#: The settings under which one run of the filter gives each origin's own forecast.
_PLAIN = {
    "concentrate_scale": False,
    "simple_differencing": False,
    "time_varying_regression": False,
    "mle_regression": True,
    "low_memory": False,
    "trend_offset": 1,
    "dates": None,
}


class StateSpace(Route):
    """One run of the Kalman filter, then each origin's state carried forward."""

    name = "state space"

    def accepts(self, forecaster: Any) -> bool:
        """Take the plain settings."""
        return all(getattr(forecaster, name, v) is v for name, v in _PLAIN.items())

    def paths(self, model: Any, window: Window, levels: Levels) -> Array:
        """Return the (origins, steps, levels) forecasts."""
        from statsmodels.tsa.statespace import kalman_filter as kalman

        fitted, spread = model._fitted_forecaster, wants_spread(levels)
        y = np.pad(window.y, (0, len(window.index) - len(window.y)), "edge")
        X = None if window.X is None else window.X.to_numpy(dtype=float)
        skipped = kalman.MEMORY_NO_FILTERED | kalman.MEMORY_NO_GAIN
        skipped |= kalman.MEMORY_NO_SMOOTHING
        if not spread:
            skipped |= kalman.MEMORY_NO_PREDICTED_COV
        run = fitted.model.clone(y, exog=X).filter(
            np.asarray(fitted.params), return_ssm=True, conserve_memory=skipped
        )
        (design,), (transition,) = (
            np.moveaxis(m, 2, 0) for m in (run.design, run.transition)
        )
        shock = run.selection[..., 0] @ run.state_cov[..., 0] @ run.selection[..., 0].T
        offset = np.broadcast_to(run.obs_intercept[0], len(y))
        drift = np.broadcast_to(run.state_intercept, (len(transition), len(y)))

        rows = window.origins + 1
        state, loading, noise = run.predicted_state[:, rows], design[0], 0.0
        covariance = run.predicted_state_cov[..., rows] if spread else None
        mean, variance = np.empty((2, len(rows), window.steps[-1]))
        for step in range(window.steps[-1]):
            mean[:, step] = design[0] @ state + offset[rows + step]
            state = transition @ state + drift[:, rows + step]
            if covariance is not None:
                carried = np.einsum("i,ijn,j->n", loading, covariance, loading)
                variance[:, step] = carried + noise + run.obs_cov[0, 0, 0]
                noise += loading @ shock @ loading
                loading = loading @ transition
        wanted = window.steps - 1
        return normal_paths(mean[:, wanted], variance[:, wanted], levels)


class AutoRegression(Route):
    """The autoregressive recursion, on top of the model's deterministic part."""

    name = "autoregression"

    def accepts(self, forecaster: Any) -> bool:
        """Take built-in trends and seasons."""
        return forecaster.deterministic is None and not forecaster.dynamic

    def paths(self, model: Any, window: Window, levels: Levels) -> Array:
        """Return the (origins, steps, levels) forecasts."""
        from statsmodels.tsa.ar_model import AutoReg

        fitted = model._fitted_forecaster
        params = np.asarray(fitted.params)
        lags = np.array(fitted.ar_lags or [], dtype=int)
        end = len(params) - (0 if window.X is None else window.X.shape[1])
        slopes = params[end - len(lags) : end]
        # On a series of zeros the lags drop out, which leaves trend, seasons and X.
        zeros = AutoReg(
            pd.Series(0.0, index=window.index),
            lags=model.lags,
            trend=model.trend,
            seasonal=model.seasonal,
            exog=window.X,
            period=fitted.model.period,
        )
        fixed = np.asarray(zeros.predict(params))[-len(window.index) + window.n_fit :]

        depth, longest = lags.max(initial=0), window.steps[-1]
        rows = np.empty((len(window.origins), depth + longest))
        rows[:, :depth] = window.y[window.origins[:, None] + np.arange(1 - depth, 1)]
        for step in range(longest):
            own = fixed[window.origins + 1 + step - window.n_fit]
            rows[:, depth + step] = own + rows[:, depth + step - lags] @ slopes
        return normal_paths(rows[:, depth - 1 + window.steps], None, levels)
