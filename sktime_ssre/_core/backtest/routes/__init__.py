"""Replay routes: many origins' forecasts in one pass, with parameters fixed.

A route serves exact classes only, and only the settings that it is tested for. Its
first forecast after each fit must equal the model's own, which catches an sktime whose
internals differ. Anything else takes the plain loop.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import ndtri

from sktime_ssre._core.backtest.folds import Folds
from sktime_ssre._core.backtest.models import Request, sktime_name, uses
from sktime_ssre._core.backtest.routes.base import Route, Window
from sktime_ssre._core.backtest.routes.forward import WRAPPERS, Forward
from sktime_ssre._core.backtest.routes.naive import Naive
from sktime_ssre._core.backtest.routes.pipeline import Pipeline
from sktime_ssre._core.backtest.routes.regression import Direct, Recursive, Trend
from sktime_ssre._core.backtest.routes.smoothing import ETS, HoltWinters, Theta
from sktime_ssre._core.backtest.routes.state_space import AutoRegression, StateSpace
from sktime_ssre._core.backtest.series import OneSeries
from sktime_ssre._core.common import Array

__all__ = ["GaveUp", "Route", "check", "find", "replay"]

ROUTES: dict[str | None, type[Route]] = {
    "NaiveForecaster": Naive,
    "TrendForecaster": Trend,
    "PolynomialTrendForecaster": Trend,
    "StatsModelsARIMA": StateSpace,
    "SARIMAX": StateSpace,
    "UnobservedComponents": StateSpace,
    "AutoREG": AutoRegression,
    "ExponentialSmoothing": HoltWinters,
    "AutoETS": ETS,
    "ThetaForecaster": Theta,
    "RecursiveTabularRegressionForecaster": Recursive,
    "DirectTabularRegressionForecaster": Direct,
    **dict.fromkeys(WRAPPERS, Forward),
}


class GaveUp(Exception):
    """A route cannot go on, for the reason given. The plain loop takes over."""


def find(forecaster: Any, refits: bool) -> Route | None:
    """Return a forecaster's route. `refits` asks for one that equals refitting."""
    name = sktime_name(forecaster)
    route: Route | None = ROUTES[name]() if name in ROUTES else None
    try:
        if name == "TransformedTargetForecaster" and not refits:
            inner = find(forecaster.forecaster_, refits)
            route = inner and Pipeline(inner)
        usable = (
            route and (route.closed_form or not refits) and route.accepts(forecaster)
        )
    except AttributeError:
        return None
    return route if usable else None


def replay(
    route: Route,
    model: Any,
    data: OneSeries,
    folds: Folds,
    wanted: range,
    fitted: tuple[int, int] | None,
    request: Request,
    steps: Array,
) -> Array:
    """Return (folds, parts, values) forecasts for the first folds wanted.

    `fitted` is the model's first and last training row; None stands for a refit at
    each fold. Data that break the route cost only the folds that see them.
    """
    starts, origins = folds.starts[wanted], folds.origins[wanted]
    start = int(starts.min()) if fitted is None else fitted[0]
    missing = np.flatnonzero(np.isnan(data.values[start:]).any(axis=1))
    n = len(origins)
    if len(missing):
        n = int(np.searchsorted(origins, start + missing[0]))
    reason = "y has a missing value"
    steps = steps[steps <= folds.horizons[-1]]
    X = data.X if uses(model, "capability:exogenous") else None
    while n:
        rows = slice(start, origins[n - 1] + steps[-1] + 1)
        window = Window(
            y=data.values[start : origins[n - 1] + 1],
            index=data.index[rows],
            X=None if X is None else X.iloc[rows],
            origins=origins[:n] - start,
            steps=steps,
            n_fit=0 if fitted is None else fitted[1] - start + 1,
            starts=starts[:n] - start if fitted is None else None,
        )
        try:
            paths = _paths(route, model, window, request)
        except Exception as error:
            known = isinstance(error, NotImplementedError)
            reason = str(error) if known else f"{type(error).__name__}: {error}"
            n = max(n // 8, int(n > 1))
        else:
            paths = paths[:, np.searchsorted(steps, folds.horizons)]
            return paths.reshape(n, -1, paths.shape[-1])
    raise GaveUp(reason)


def check(block: Array, own: Array, y: Array) -> None:
    """Hold a route's first forecast to that of the model, which was fitted on y."""
    if own.dtype == object or own.shape[1:] != block.shape[1:]:
        raise GaveUp("the model's distribution is not normal")
    if not np.allclose(block[0], own[0], rtol=1e-8, atol=1e-9 * np.abs(y).max()):
        raise GaveUp("its first forecast differs from the model's own")


def _paths(route: Route, model: Any, window: Window, request: Request) -> Array:
    """Return (origins, steps, variables, values) for a window of several variables."""
    # sktime vectorises a model over the variables, with a fitted copy for each.
    models = [model] if window.y.shape[1] == 1 else model.forecasters_.iloc[0]
    # A predictive distribution is the normal that sktime builds from the quartiles.
    fixed = {"point": (None,), "distribution": (None, 0.25, 0.75)}
    levels = fixed.get(request.kind, request.levels)
    with np.errstate(all="ignore"):
        each = [
            route.paths(own, window._replace(y=y.copy()), levels)
            for own, y in zip(models, window.y.T, strict=True)
        ]
    paths = np.stack(each, axis=2)
    if request.kind != "distribution":
        return paths
    spread = np.abs(paths[..., 2] - paths[..., 1]) / (2 * ndtri(0.75))
    return np.stack([paths[..., 0], spread], axis=-1)
