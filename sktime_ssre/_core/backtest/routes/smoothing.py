"""Exponential smoothing, ETS and Theta, which sktime cannot roll forward itself."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sktime_ssre._core.backtest.routes.base import (
    Levels,
    Route,
    Window,
    normal_paths,
    own_paths,
    wants_spread,
)
from sktime_ssre._core.backtest.routes.pipeline import Seasons
from sktime_ssre._core.common import Array


class _Smoother(NamedTuple):
    """A smoothing recursion, with its state before the row `start`."""

    start: int
    trend: str | None
    seasonal: str | None
    alpha: float
    beta: float
    gamma: float
    phi: float
    level: float
    slope: float
    #: The seasonal state of the period + 1 rows before it.
    seasons: list[float]
    #: Holt-Winters learns a season from the level before the step, ETS from that after.
    holt_winters: bool

    def forecasts(self, window: Window) -> Array:
        """Return the (origins, steps) point forecasts."""
        level, slope, seasons = self._states(window.y[self.start :].tolist())
        at, steps = window.origins[:, None] + 1 - self.start, window.steps
        damping = np.cumsum(self.phi ** np.arange(1, steps[-1] + 1))[steps - 1]
        if self.trend == "mul":
            base = level[at] * slope[at] ** damping
        else:
            base = level[at] + slope[at] * damping
        period = len(self.seasons) - 1
        # At a whole number of periods ahead, statsmodels' Holt-Winters uses the
        # season from before the origin's own update.
        phase = steps % period if self.holt_winters else (steps - 1) % period + 1
        season = seasons[at + phase]
        return base * season if self.seasonal == "mul" else base + season

    def _states(self, y: list[float]) -> tuple[Array, ...]:
        alpha, beta, gamma, phi = self.alpha, self.beta, self.gamma, self.phi
        grows, scales = self.trend == "mul", self.seasonal == "mul"
        levels, slopes, seasons = [self.level], [self.slope], list(self.seasons)
        for row, value in enumerate(y):
            before, season = levels[-1], seasons[row + 1]
            slope = slopes[-1] ** phi if grows else slopes[-1] * phi
            expected = before * slope if grows else before + slope
            adjusted = value / season if scales else value - season
            level = alpha * adjusted + (1 - alpha) * expected
            change = level / before if grows else level - before
            base = expected if self.holt_winters else level
            residue = value / base if scales else value - base
            levels.append(level)
            slopes.append(beta * change + (1 - beta) * slope)
            seasons.append(gamma * residue + (1 - gamma) * season)
        return tuple(np.array(v, dtype=float) for v in (levels, slopes, seasons))


def _last(states: Any, count: int = 1) -> list[float]:
    return np.asarray(states, dtype=float)[-count:].tolist()


def _holt_winters(fitted: Any) -> _Smoother:
    """Start from the reported initial state, as statsmodels' own forecasts do."""
    model, params = fitted.model, fitted.params
    seasons = [
        0.0,
        *(map(float, params["initial_seasons"]) if model.seasonal else [0.0]),
    ]
    return _Smoother(
        0,
        model.trend,
        model.seasonal,
        alpha=float(params["smoothing_level"]),
        beta=float(params["smoothing_trend"]) if model.trend else 0.0,
        gamma=float(params["smoothing_seasonal"]) if model.seasonal else 0.0,
        phi=float(params["damping_trend"]) if model.damped_trend else 1.0,
        level=float(params["initial_level"]),
        slope=float(params["initial_trend"]) if model.trend else 0.0,
        seasons=seasons,
        holt_winters=True,
    )


def _with_own_spread(model: Any, mean: Array, window: Window, levels: Levels) -> Array:
    """Add the model's own quantile offsets, which fixed parameters keep constant."""
    if not wants_spread(levels):
        return normal_paths(mean, None, levels)
    own = own_paths(model, window.steps[-1], (None, *levels))[window.steps - 1]
    return mean[..., None] + (own[:, 1:] - own[:, :1])


class HoltWinters(Route):
    """ExponentialSmoothing."""

    name = "exponential smoothing"

    def accepts(self, forecaster: Any) -> bool:
        """Leave out the settings that depend on the whole sample."""
        return forecaster.use_boxcox in (None, False) and not forecaster.remove_bias

    def paths(self, model: Any, window: Window, levels: Levels) -> Array:
        """Return the (origins, steps, levels) forecasts."""
        mean = _holt_winters(model._fitted_forecaster).forecasts(window)
        return normal_paths(mean, None, levels)


class ETS(Route):
    """AutoETS, with the components that its fit chose."""

    name = "ETS"

    def paths(self, model: Any, window: Window, levels: Levels) -> Array:
        """Return the (origins, steps, levels) forecasts."""
        fitted = model._fitted_forecaster
        kinds = fitted.model.error, fitted.model.trend, fitted.model.seasonal
        if wants_spread(levels) and "mul" in kinds:
            raise NotImplementedError("statsmodels simulates these intervals")
        _, trend, seasonal = kinds
        alpha, period = float(fitted.smoothing_level), fitted.model.seasonal_periods
        smoother = _Smoother(
            window.n_fit,
            trend,
            seasonal,
            alpha,
            beta=float(fitted.smoothing_trend) / alpha if trend else 0.0,
            gamma=float(fitted.smoothing_seasonal) / (1 - alpha) if seasonal else 0.0,
            phi=float(fitted.damping_trend) if fitted.model.damped_trend else 1.0,
            level=_last(fitted.level)[0],
            slope=_last(fitted.slope)[0] if trend else 0.0,
            seasons=_last(fitted.season, period + 1) if seasonal else [0.0, 0.0],
            holt_winters=False,
        )
        return _with_own_spread(model, smoother.forecasts(window), window, levels)


class Theta(Route):
    """Simple smoothing with drift, between fixed seasonal factors."""

    name = "theta"

    def accepts(self, forecaster: Any) -> bool:
        """Take the built-in deseasonaliser, or none."""
        return isinstance(forecaster.deseasonalize, bool)

    def paths(self, model: Any, window: Window, levels: Levels) -> Array:
        """Return the (origins, steps, levels) forecasts."""
        seasons = (
            Seasons(model.deseasonalizer_, window) if model.deseasonalize else None
        )
        smoother = _holt_winters(model._fitted_forecaster)
        mean = smoother.forecasts(seasons.inner if seasons else window)
        alpha, lag = smoother.alpha, np.zeros(len(mean))
        if not np.isclose(alpha, 0):
            lag = (1 - (1 - alpha) ** (window.origins + 1)) / alpha
        mean = mean + model.trend_ * (window.steps + lag[:, None])
        if seasons:
            mean = seasons.invert(mean[..., None])[..., 0]
        return _with_own_spread(model, mean, window, levels)
