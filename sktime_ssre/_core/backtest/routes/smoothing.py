"""The routes for exponential smoothing, ETS and Theta.

sktime's `update` does not move these models on, so their recursion is run here. Its
parameters come from the statsmodels results in sktime's private `_fitted_forecaster`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.backtest.routes.base import (
    Levels,
    ReplayData,
    Route,
    forecast_from_cutoff,
    normal_paths,
    wants_quantiles,
)
from sktime_ssre._core.backtest.routes.pipeline import Deseasonalising
from sktime_ssre._core.common import Array

if TYPE_CHECKING:
    from statsmodels.tsa.exponential_smoothing.ets import ETSResults
    from statsmodels.tsa.holtwinters import HoltWintersResults


class _Smoother(NamedTuple):
    """The Holt-Winters recursion, and its state just before the row `first_row`.

    alpha, beta and gamma are the weights of new information in the level, the slope and
    the season, and phi damps the slope. A model without a trend has a slope of zero,
    and one without seasons has a single season of zero.
    """

    first_row: int
    trend: Literal["add", "mul"] | None
    seasonal: Literal["add", "mul"] | None
    alpha: float
    beta: float
    gamma: float
    phi: float
    level: float
    slope: float
    #: The seasonal states of the period + 1 rows before `first_row`.
    seasons: list[float]
    #: Whether to follow statsmodels' Holt-Winters model, and not its ETS model. They
    #: differ in two details of the seasons, which are marked below.
    holt_winters: bool

    def point_forecasts(self, data: ReplayData) -> Array:
        """Return the point forecasts, as (n_origins, n_horizons)."""
        levels, slopes, seasons = self._run(data.y[self.first_row :].tolist())
        horizons = data.horizons
        n_rows_seen = data.origins[:, None] + 1 - self.first_row
        level = levels[n_rows_seen]
        slope = slopes[n_rows_seen]

        # This is phi + phi ** 2 + ... + phi ** horizon.
        damping = np.cumsum(self.phi ** np.arange(1, horizons[-1] + 1))[horizons - 1]
        if self.trend == "mul":
            trend = level * slope**damping
        else:
            trend = level + slope * damping

        period = len(self.seasons) - 1
        # At a whole number of periods ahead, Holt-Winters takes the season from before
        # the origin's own update, and ETS the one from after it.
        phase = horizons % period if self.holt_winters else (horizons - 1) % period + 1
        season = seasons[n_rows_seen + phase]
        return trend * season if self.seasonal == "mul" else trend + season

    def _run(self, y: list[float]) -> tuple[Array, Array, Array]:
        """Return the states before the first row, and after each row.

        The levels and the slopes are (n_rows + 1,), and the seasons are
        (period + 1 + n_rows,). Python's floats are faster in this loop than numpy's.
        """
        alpha, beta, gamma, phi = self.alpha, self.beta, self.gamma, self.phi
        trend_multiplies = self.trend == "mul"
        season_multiplies = self.seasonal == "mul"
        levels = [self.level]
        slopes = [self.slope]
        seasons = list(self.seasons)
        for row, value in enumerate(y):
            old_level = levels[-1]
            old_season = seasons[row + 1]  # This is the state of one period ago.
            if trend_multiplies:
                damped_slope = slopes[-1] ** phi
                expected_level = old_level * damped_slope
            else:
                damped_slope = slopes[-1] * phi
                expected_level = old_level + damped_slope

            seen_level = value / old_season if season_multiplies else value - old_season
            level = alpha * seen_level + (1 - alpha) * expected_level
            levels.append(level)

            seen_slope = level / old_level if trend_multiplies else level - old_level
            slopes.append(beta * seen_slope + (1 - beta) * damped_slope)

            # Holt-Winters measures the season from the level that was expected before
            # this value, and ETS from the level after it.
            baseline = expected_level if self.holt_winters else level
            seen_season = value / baseline if season_multiplies else value - baseline
            seasons.append(gamma * seen_season + (1 - gamma) * old_season)
        return (
            np.array(levels, dtype=float),
            np.array(slopes, dtype=float),
            np.array(seasons, dtype=float),
        )


class HoltWinters(Route):
    """Replays ExponentialSmoothing."""

    name = "exponential smoothing"

    def accepts(self, forecaster: BaseForecaster) -> bool:
        """Leave out the settings that depend on the whole sample."""
        return forecaster.use_boxcox in (None, False) and not forecaster.remove_bias

    def paths(self, model: BaseForecaster, data: ReplayData, levels: Levels) -> Array:
        """Return the forecasts, as (n_origins, n_horizons, n_levels)."""
        smoother = _holt_winters_smoother(model._fitted_forecaster)
        return normal_paths(smoother.point_forecasts(data), None, levels)


class ETS(Route):
    """Replays AutoETS, with the error, trend and season that its fit chose."""

    name = "ETS"

    def paths(self, model: BaseForecaster, data: ReplayData, levels: Levels) -> Array:
        """Return the forecasts, as (n_origins, n_horizons, n_levels)."""
        results = model._fitted_forecaster
        kinds = (results.model.error, results.model.trend, results.model.seasonal)
        if wants_quantiles(levels) and "mul" in kinds:
            raise NotImplementedError("statsmodels simulates these intervals")
        mean = _ets_smoother(results, data.n_fitted_rows).point_forecasts(data)
        return _paths_around(mean, model, data.horizons, levels)


class Theta(Route):
    """Replays ThetaForecaster: simple smoothing with a drift, and fixed seasons."""

    name = "theta"

    def accepts(self, forecaster: BaseForecaster) -> bool:
        """Take the built-in deseasonaliser, or none."""
        return isinstance(forecaster.deseasonalize, bool)

    def paths(self, model: BaseForecaster, data: ReplayData, levels: Levels) -> Array:
        """Return the forecasts, as (n_origins, n_horizons, n_levels)."""
        if model.deseasonalize:
            stage = Deseasonalising(model.deseasonalizer_, data)
            adjusted_mean = _smoothed_with_drift(model, stage.transformed)
            mean = stage.invert(adjusted_mean[..., None])[..., 0]
        else:
            mean = _smoothed_with_drift(model, data)
        return _paths_around(mean, model, data.horizons, levels)


def _smoothed_with_drift(model: BaseForecaster, data: ReplayData) -> Array:
    """Return Theta's forecasts of data without seasons, as (n_origins, n_horizons).

    After n rows, sktime's drift is trend * (horizon + (1 - (1 - alpha) ** n) / alpha).
    The second term makes up for how far a smoothed level lags behind a trend.
    """
    smoother = _holt_winters_smoother(model._fitted_forecaster)
    smoothed = smoother.point_forecasts(data)
    alpha = smoother.alpha
    if np.isclose(alpha, 0):
        lag = np.zeros(len(smoothed))
    else:
        lag = (1 - (1 - alpha) ** (data.origins + 1)) / alpha
    return smoothed + model.trend_ * (data.horizons + lag[:, None])


def _holt_winters_smoother(results: HoltWintersResults) -> _Smoother:
    """Return a smoother that starts from the initial state, as statsmodels' does."""
    model = results.model
    params = results.params
    initial_seasons = params["initial_seasons"] if model.seasonal else [0.0]
    return _Smoother(
        first_row=0,
        trend=model.trend,
        seasonal=model.seasonal,
        alpha=float(params["smoothing_level"]),
        beta=float(params["smoothing_trend"]) if model.trend else 0.0,
        gamma=float(params["smoothing_seasonal"]) if model.seasonal else 0.0,
        phi=float(params["damping_trend"]) if model.damped_trend else 1.0,
        level=float(params["initial_level"]),
        slope=float(params["initial_trend"]) if model.trend else 0.0,
        # The state of period + 1 rows before the first does not exist, and is not read.
        seasons=[0.0, *map(float, initial_seasons)],
        holt_winters=True,
    )


def _ets_smoother(results: ETSResults, n_fitted_rows: int) -> _Smoother:
    """Return a smoother that starts from the state at the end of the fit.

    ETS states its beta and gamma as weights on the forecast error. They are rescaled
    here to the weights of the Holt-Winters recursion.
    """
    trend = results.model.trend
    seasonal = results.model.seasonal
    period = results.model.seasonal_periods
    alpha = float(results.smoothing_level)
    return _Smoother(
        first_row=n_fitted_rows,
        trend=trend,
        seasonal=seasonal,
        alpha=alpha,
        beta=float(results.smoothing_trend) / alpha if trend else 0.0,
        gamma=float(results.smoothing_seasonal) / (1 - alpha) if seasonal else 0.0,
        phi=float(results.damping_trend) if results.model.damped_trend else 1.0,
        level=_last_states(results.level, 1)[0],
        slope=_last_states(results.slope, 1)[0] if trend else 0.0,
        seasons=_last_states(results.season, period + 1) if seasonal else [0.0, 0.0],
        holt_winters=False,
    )


def _last_states(states: ArrayLike, count: int) -> list[float]:
    return np.asarray(states, dtype=float)[-count:].tolist()


def _paths_around(
    mean: Array, model: BaseForecaster, horizons: Array, levels: Levels
) -> Array:
    """Return the paths around point forecasts of shape (n_origins, n_horizons).

    With fixed parameters a quantile lies equally far from the point forecast at every
    origin, so the model's own forecast from its cutoff gives that distance.
    """
    if not wants_quantiles(levels):
        return normal_paths(mean, None, levels)
    forecast = forecast_from_cutoff(model, horizons[-1], (None, *levels))[horizons - 1]
    distances = forecast[:, 1:] - forecast[:, :1]
    return mean[..., None] + distances
