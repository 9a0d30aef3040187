"""Replay routes, which give the forecasts of many folds in one pass.

A route takes a fitted model and works out what it would forecast from later origins
with the same parameters. That is far faster than a loop over sktime's `update`, and is
right even for models whose `update` is wrong.

A route serves only sktime's own classes, not subclasses, and only the settings that it
is tested for. After each fit its first forecast must equal the model's own, which
catches a version of sktime whose internals differ. In every other case the runner goes
fold by fold. A closed form needs no fit, and `closed_forms` says how it is checked.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import ndtri
from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.backtest.candidates.models import sktime_name, uses_X
from sktime_ssre._core.backtest.data.folds import Folds
from sktime_ssre._core.backtest.data.series import OneSeries
from sktime_ssre._core.backtest.routes.base import Levels, ReplayData, Route
from sktime_ssre._core.backtest.routes.forward import STATSFORECAST_WRAPPERS, Forward
from sktime_ssre._core.backtest.routes.naive import Naive
from sktime_ssre._core.backtest.routes.pipeline import Pipeline
from sktime_ssre._core.backtest.routes.regression import Direct, Recursive, Trend
from sktime_ssre._core.backtest.routes.smoothing import ETS, HoltWinters, Theta
from sktime_ssre._core.backtest.routes.state_space import AutoRegression, StateSpace
from sktime_ssre._core.backtest.running.requests import (
    DISTRIBUTION,
    ForecastKind,
    ForecastRequest,
)
from sktime_ssre._core.common import Array

__all__ = ["GaveUp", "Route", "check_first_forecast", "find", "replay"]

#: The route for each of sktime's classes, by its name.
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
    **dict.fromkeys(STATSFORECAST_WRAPPERS, Forward),
}
#: A replay that fails is tried again on this many times fewer folds.
_RETRY_DIVISOR = 8


class GaveUp(Exception):
    """A route cannot go on, for the reason given, so the runner goes fold by fold."""


def find(forecaster: BaseForecaster, refits: bool) -> Route | None:
    """Return the route for a forecaster with its settings, or None if it has none.

    With `refits`, the route must be a closed form, which gives what a fresh fit at each
    origin would give.
    """
    name = sktime_name(forecaster)
    route: Route
    try:
        if name in ROUTES:
            route = ROUTES[name]()
        elif name == "TransformedTargetForecaster" and not refits:
            inner_route = find(forecaster.forecaster_, refits=False)
            if inner_route is None:
                return None
            route = Pipeline(inner_route)
        else:
            return None
        if refits and not route.closed_form:
            return None
        return route if route.accepts(forecaster) else None
    except AttributeError:  # This version of sktime names a setting differently.
        return None


def replay(
    route: Route,
    model: BaseForecaster,
    series: OneSeries,
    folds: Folds,
    fitted_rows: range | None,
    request: ForecastRequest,
    horizons: Array,
    note_fault: Callable[[str], None] | None = None,
) -> Array:
    """Return the forecasts of some folds, or of as many of the first as can be made.

    Data that break the route, such as a missing value, cost only the folds that see
    them. Otherwise the forecast of a fold would depend on later data.

    Parameters
    ----------
    route : Route
        The route that `find` gave for the model.
    model : BaseForecaster
        The fitted model, which is left unchanged. A closed form's need not be fitted.
    series : OneSeries
        The data.
    folds : Folds
        The folds to forecast.
    fitted_rows : range or None
        The rows that the model was fitted on. None asks for what a fresh fit would give
        at each fold.
    request : ForecastRequest
        The kind of forecast to make.
    horizons : array of shape (n_asked,)
        The horizons that the model was fitted for, which include those of the folds.
    note_fault : callable, optional
        Is told why the route cannot give a kind of forecast that is only reported.

    Returns
    -------
    array of shape (n_folds_made, n_parts, n_values)

    Raises
    ------
    GaveUp
        If not even the first fold can be forecast.
    """
    first_row = int(folds.starts.min()) if fitted_rows is None else fitted_rows.start
    n_folds = _n_folds_before_gap(series, first_row, folds.origins)
    if n_folds == 0:
        raise GaveUp("y has a missing value")
    horizons = horizons[horizons <= folds.horizons[-1]]
    X = series.X if series.X is not None and uses_X(model) else None

    while True:
        origins = folds.origins[:n_folds]
        rows = slice(first_row, origins[-1] + horizons[-1] + 1)
        data = ReplayData(
            y=series.values[first_row : origins[-1] + 1],
            times=series.index[rows],
            X=None if X is None else X.iloc[rows],
            origins=origins - first_row,
            horizons=horizons,
            n_fitted_rows=0 if fitted_rows is None else len(fitted_rows),
            starts=folds.starts[:n_folds] - first_row if fitted_rows is None else None,
        )
        paths_of = partial(_paths_of_all_variables, route, model, data)
        try:
            paths = request.with_reported(paths_of(request.raced), paths_of, note_fault)
        except Exception as error:
            if n_folds == 1:
                raise GaveUp(_describe(error)) from error
            n_folds = max(n_folds // _RETRY_DIVISOR, 1)
        else:
            tested_paths = paths[:, np.searchsorted(horizons, folds.horizons)]
            return tested_paths.reshape(n_folds, -1, paths.shape[-1])


def check_first_forecast(
    block: Array,
    model_forecast: Array,
    training_values: Array,
    request: ForecastRequest,
) -> None:
    """Raise `GaveUp` unless a route's first forecast is the model's own.

    Parameters
    ----------
    block : array of shape (n_folds, n_parts, n_values)
        The route's forecasts.
    model_forecast : array of shape (1, n_parts, n_values)
        The model's forecast of the first of those folds.
    training_values : array of shape (n_rows, n_variables)
        What the model was fitted on, which sets the scale of rounding errors.
    request : ForecastRequest
        The kinds of forecast. The route may leave out those that are only reported.
    """
    if model_forecast.dtype == object or model_forecast.shape[1:] != block.shape[1:]:
        raise GaveUp("the model's distribution is not normal")
    tolerance = 1e-9 * np.abs(training_values).max()
    agrees = np.isclose(block[0], model_forecast[0], rtol=1e-8, atol=tolerance)
    is_left_out = np.isnan(block[0])
    if not (request.pick(agrees, request.raced).all() and (agrees | is_left_out).all()):
        raise GaveUp("its first forecast differs from the model's own")


def _n_folds_before_gap(series: OneSeries, first_row: int, origins: Array) -> int:
    """Count the origins before the first missing value from `first_row` on."""
    if not series.has_gap:
        return len(origins)
    gaps = np.flatnonzero(np.isnan(series.values[first_row:]).any(axis=1))
    if len(gaps) == 0:
        return len(origins)
    return int(np.searchsorted(origins, first_row + gaps[0]))


def _describe(error: Exception) -> str:
    """Say why a route failed. Routes give their own reasons as NotImplementedError."""
    if isinstance(error, NotImplementedError):
        return str(error)
    return f"{type(error).__name__}: {error}"


def _paths_of_all_variables(
    route: Route, model: BaseForecaster, data: ReplayData, kind: ForecastKind
) -> Array:
    """Return forecasts of shape (n_origins, n_horizons, n_variables, n_values).

    Here `data.y` has the shape (n_rows, n_variables).
    """
    levels = _levels_for(kind)
    with np.errstate(all="ignore"):
        if route.closed_form:
            by_variable = route.paths(model, data._replace(y=data.y.T), levels)
        else:
            # sktime vectorises a model over the variables, with a fitted copy for each.
            models = [model] if data.y.shape[1] == 1 else model.forecasters_.iloc[0]
            by_variable = np.array(
                [
                    route.paths(variable_model, data._replace(y=y.copy()), levels)
                    for variable_model, y in zip(models, data.y.T, strict=True)
                ]
            )
    paths = np.moveaxis(by_variable, 0, 2)
    if kind != DISTRIBUTION:
        return paths
    # sktime's predictive distribution is the normal with the model's quartile range.
    mean = paths[..., 0]
    quartile_range = np.abs(paths[..., 2] - paths[..., 1])
    standard_deviation = quartile_range / (2 * ndtri(0.75))
    return np.stack([mean, standard_deviation], axis=-1)


def _levels_for(kind: ForecastKind) -> Levels:
    if kind == DISTRIBUTION:
        return (None, 0.25, 0.75)
    return kind.levels or (None,)
