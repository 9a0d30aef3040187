"""Checks a closed form against sktime, once for each kind of series.

A route that reads a fitted model is checked after every fit, because what a fit chooses
differs from series to series. A closed form reads only the forecaster's settings and
the values of y, so one check can serve a whole panel. What else could make it wrong on
a later series is ruled out like this:

- **The index, the horizons and the kind of forecast** are part of the kind of series.
- **Special values**, such as a constant first series, could let a wrong formula pass.
  So the check is made on random values, and not on the user's.
- **Missing values and short windows** change what sktime does. The route refuses them
  on every series, and the runner then fits the forecaster. It does the same if the
  route's forecast is not finite.
"""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress

import numpy as np
from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.backtest import routes
from sktime_ssre._core.backtest.data.folds import Folds
from sktime_ssre._core.backtest.data.series import OneSeries
from sktime_ssre._core.backtest.data.stamps import FormTrial, IndexForm
from sktime_ssre._core.backtest.running.requests import (
    ForecastRequest,
    predict_as_array,
)
from sktime_ssre._core.common import Array


class RouteChecks:
    """The checks that have been made for one estimator, in one process."""

    def __init__(self) -> None:
        #: Whether a route gave sktime's forecast, or None if sktime crashed.
        self.agrees: dict[Hashable, bool | None] = {}

    def trusted_form(
        self,
        route: routes.Route,
        forecaster: BaseForecaster,
        series: OneSeries,
        fold: Folds,
        request: ForecastRequest,
        horizons: Array,
        current_form: IndexForm | None,
    ) -> IndexForm | None:
        """Return the form of the index on which the closed form stands for a fit.

        That is the first form on which sktime's forecaster works at all. Return None
        if there is none, or if the two forecast differently there.

        Parameters
        ----------
        route : Route
            The closed form.
        forecaster : BaseForecaster
            The candidate that it stands for.
        series : OneSeries
            The series, of which only the labels are read.
        fold : Folds
            The one fold on whose training rows a new check is made.
        request : ForecastRequest
            The kind of forecast to make.
        horizons : array of shape (n_asked,)
            The horizons that the forecaster would be fitted for.
        current_form : str or None
            The form that has served so far.
        """
        kind_of_series = (
            route.settings(forecaster),
            series.index.dtype,
            getattr(series.index, "freq", None),
            len(series.variables),
            tuple(horizons),
            tuple(fold.horizons),
            request,
        )
        # Without a form that works, a real fit will raise the error for the user.
        with suppress(ValueError):
            for form in FormTrial(forecaster, series.index, current_form).to_try:
                if (kind_of_series, form) not in self.agrees:
                    trial_series = _with_random_values(series.in_form(form))
                    self.agrees[kind_of_series, form] = _agrees_with_sktime(
                        route, forecaster, trial_series, fold, request, horizons
                    )
                if (agrees := self.agrees[kind_of_series, form]) is not None:
                    return form if agrees else None
        return None


def _with_random_values(series: OneSeries) -> OneSeries:
    """Return a series with the same labels, and no two values alike."""
    y = series.y.copy()
    y[:] = np.random.default_rng(0).uniform(1, 2, size=y.shape)
    return OneSeries(y, None)


def _agrees_with_sktime(
    route: routes.Route,
    forecaster: BaseForecaster,
    series: OneSeries,
    fold: Folds,
    request: ForecastRequest,
    horizons: Array,
) -> bool | None:
    """Tell whether a fit forecasts one fold as the route does; None if it crashes."""
    origin = fold.origins[0]
    y, _ = series.rows(fold.starts[0], origin)
    try:
        model = forecaster.clone().fit(y, fh=horizons.tolist())
        values, labels = predict_as_array(model, request, None, None, series.variables)
        values = series.tested_forecasts(
            values, labels, origin, horizons, fold.horizons
        )
    except Exception:
        return None
    try:
        block = routes.replay(route, forecaster, series, fold, None, request, horizons)
        model_forecast = values.reshape(1, -1, values.shape[-1])
        routes.check_first_forecast(block, model_forecast, series.values, request)
    except routes.GaveUp:
        return False
    return True
