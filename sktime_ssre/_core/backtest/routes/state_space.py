"""The routes for statsmodels' state-space models and its AutoReg.

They read the statsmodels results in sktime's private `_fitted_forecaster`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.backtest.routes.base import (
    Levels,
    ReplayData,
    Route,
    normal_paths,
    wants_quantiles,
)
from sktime_ssre._core.common import Array

if TYPE_CHECKING:
    from statsmodels.tsa.statespace.kalman_filter import FilterResults
    from statsmodels.tsa.statespace.mlemodel import MLEResults

#: The settings under which one run of the filter gives each origin's own forecast.
_REQUIRED_SETTINGS = {
    "concentrate_scale": False,
    "simple_differencing": False,
    "time_varying_regression": False,
    "mle_regression": True,
    "low_memory": False,
    "trend_offset": 1,
    "dates": None,
}


class StateSpace(Route):
    """Runs the Kalman filter once, and then carries each origin's state forward.

    In statsmodels' names, the model is::

        y[t] = design @ state[t] + obs_intercept[t] + noise
        state[t + 1] = transition @ state[t] + state_intercept[t] + selection @ shock

    The noise has the variance `obs_cov`, and the shock has the covariance `state_cov`.
    """

    name = "state space"

    def accepts(self, forecaster: BaseForecaster) -> bool:
        """Take a forecaster that has the required value for each setting it knows."""
        return all(
            getattr(forecaster, name, required) is required
            for name, required in _REQUIRED_SETTINGS.items()
        )

    def paths(self, model: BaseForecaster, data: ReplayData, levels: Levels) -> Array:
        """Return the forecasts, as (n_origins, n_horizons, n_levels)."""
        needs_variance = wants_quantiles(levels)
        filtered = _run_filter(model._fitted_forecaster, data, needs_variance)
        columns = data.horizons - 1
        mean = _forecast_means(filtered, data)[:, columns]
        if not needs_variance:
            return normal_paths(mean, None, levels)
        variance = _forecast_variances(filtered, data)[:, columns]
        return normal_paths(mean, variance, levels)


def _run_filter(
    results: MLEResults, data: ReplayData, needs_variance: bool
) -> FilterResults:
    """Filter the data with the fitted parameters, storing only what forecasts need."""
    from statsmodels.tsa.statespace import kalman_filter

    # The filter must run to the last target, to give the intercepts there. It only
    # looks back, so the padding cannot reach the state at any origin.
    y = np.pad(data.y, (0, len(data.times) - len(data.y)), "edge")
    X = None if data.X is None else data.X.to_numpy(dtype=float)
    not_stored = (
        kalman_filter.MEMORY_NO_FILTERED
        | kalman_filter.MEMORY_NO_GAIN
        | kalman_filter.MEMORY_NO_SMOOTHING
    )
    if not needs_variance:
        not_stored |= kalman_filter.MEMORY_NO_PREDICTED_COV
    return results.model.clone(y, exog=X).filter(
        np.asarray(results.params), return_ssm=True, conserve_memory=not_stored
    )


def _constant_matrix(matrix_by_time: Array) -> Array:
    """Return a system matrix without its last axis. Raise ValueError if it varies."""
    (matrix,) = np.moveaxis(matrix_by_time, 2, 0)
    return matrix


def _forecast_means(filtered: FilterResults, data: ReplayData) -> Array:
    """Return the mean at every horizon from 1 on, as (n_origins, longest_horizon)."""
    design = _constant_matrix(filtered.design)[0]
    transition = _constant_matrix(filtered.transition)
    n_rows = len(data.times)
    obs_intercept = np.broadcast_to(filtered.obs_intercept[0], n_rows)
    state_intercept = np.broadcast_to(
        filtered.state_intercept, (len(transition), n_rows)
    )

    states = filtered.predicted_state[:, data.origins + 1]  # (n_states, n_origins)
    means = np.empty((len(data.origins), data.horizons[-1]))
    for horizon in range(1, data.horizons[-1] + 1):
        targets = data.origins + horizon
        means[:, horizon - 1] = design @ states + obs_intercept[targets]
        states = transition @ states + state_intercept[:, targets]
    return means


def _forecast_variances(filtered: FilterResults, data: ReplayData) -> Array:
    """Return the variance at every horizon from 1 on, as (n_origins, longest_horizon).

    It has three sources: doubt about the state just after the origin, the shocks to the
    state since then, and the noise of the observation.
    """
    transition = _constant_matrix(filtered.transition)
    selection = filtered.selection[..., 0]
    shock_covariance = selection @ filtered.state_cov[..., 0] @ selection.T
    state_covariances = filtered.predicted_state_cov[..., data.origins + 1]
    from_noise = filtered.obs_cov[0, 0, 0]

    # The loading says how the target depends on the state just after the origin.
    loading = _constant_matrix(filtered.design)[0]
    from_shocks = 0.0
    variances = np.empty((len(data.origins), data.horizons[-1]))
    for horizon in range(1, data.horizons[-1] + 1):
        from_state = np.einsum("i,ijn,j->n", loading, state_covariances, loading)
        variances[:, horizon - 1] = from_state + from_shocks + from_noise
        from_shocks += loading @ shock_covariance @ loading
        loading = loading @ transition
    return variances


class AutoRegression(Route):
    """Replays AutoREG, by its recursion on top of its trend, seasons and X."""

    name = "autoregression"

    def accepts(self, forecaster: BaseForecaster) -> bool:
        """Take only the built-in trends and seasons, and no dynamic prediction."""
        return forecaster.deterministic is None and not forecaster.dynamic

    def paths(self, model: BaseForecaster, data: ReplayData, levels: Levels) -> Array:
        """Return the forecasts, as (n_origins, n_horizons, n_levels)."""
        results = model._fitted_forecaster
        lags = np.array(results.ar_lags or [], dtype=int)
        # The parameters are those of the trend and seasons, then the lags, then X.
        params = np.asarray(results.params)
        n_exogenous = 0 if data.X is None else data.X.shape[1]
        lags_stop = len(params) - n_exogenous
        lag_coefficients = params[lags_stop - len(lags) : lags_stop]
        intercepts = _intercepts_after_fit(model, params, data)

        # For each origin, `values` holds the last observations and then the forecasts.
        max_lag = lags.max(initial=0)
        longest_horizon = data.horizons[-1]
        values = np.empty((len(data.origins), max_lag + longest_horizon))
        values[:, :max_lag] = data.y[data.origins[:, None] + np.arange(1 - max_lag, 1)]
        for horizon in range(1, longest_horizon + 1):
            column = max_lag - 1 + horizon
            intercept = intercepts[data.origins + horizon - data.n_fitted_rows]
            values[:, column] = intercept + values[:, column - lags] @ lag_coefficients
        return normal_paths(values[:, max_lag - 1 + data.horizons], None, levels)


def _intercepts_after_fit(
    model: BaseForecaster, params: Array, data: ReplayData
) -> Array:
    """Return the sum of trend, seasons and X's effect for each row after the fit.

    That is what the model predicts for a series of zeros, where the lags drop out.
    """
    from statsmodels.tsa.ar_model import AutoReg

    model_of_zeros = AutoReg(
        pd.Series(0.0, index=data.times),
        lags=model.lags,
        trend=model.trend,
        seasonal=model.seasonal,
        exog=data.X,
        period=model._fitted_forecaster.model.period,
    )
    n_later_rows = len(data.times) - data.n_fitted_rows
    return np.asarray(model_of_zeros.predict(params))[-n_later_rows:]
