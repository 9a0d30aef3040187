"""Runs a closed form on many series at once, and checks it against sktime.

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

from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.backtest import routes
from sktime_ssre._core.backtest.candidates.horizons import filled_horizons
from sktime_ssre._core.backtest.data.folds import Folds
from sktime_ssre._core.backtest.data.pools import Dataset
from sktime_ssre._core.backtest.data.series import OneSeries
from sktime_ssre._core.backtest.data.stamps import FormTrial, IndexForm
from sktime_ssre._core.backtest.routes.naive import Naive
from sktime_ssre._core.backtest.running.requests import (
    DISTRIBUTION,
    ForecastRequest,
    predict_as_array,
)
from sktime_ssre._core.common import Array

#: The one route that is a closed form.
CLOSED_FORM = Naive()


def has_closed_form(forecaster: BaseForecaster) -> bool:
    """Tell whether `CLOSED_FORM` is tested for a forecaster's class and settings."""
    return routes.find(forecaster, refits=True) is not None


class RouteChecks:
    """The checks that have been made for one estimator, in one process."""

    def __init__(self) -> None:
        #: Whether a route gave sktime's forecast, or None if sktime crashed.
        self.agrees: dict[Hashable, bool | None] = {}
        self._forms: dict[Hashable, IndexForm | None] = {}

    def trusted_form(
        self,
        forecaster: BaseForecaster,
        series: OneSeries,
        fold: Folds,
        request: ForecastRequest,
        current_form: IndexForm | None,
    ) -> IndexForm | None:
        """Return the form of the index on which the closed form stands for a fit.

        That is the first form on which sktime's forecaster works at all. Return None
        if there is none, or if the two forecast differently there.

        Parameters
        ----------
        forecaster : BaseForecaster
            A candidate that `has_closed_form`.
        series : OneSeries
            The series, of which only the labels are read.
        fold : Folds
            The one fold on whose training rows a new check is made.
        request : ForecastRequest
            The kind of forecast to make.
        current_form : str or None
            The form that has served so far.
        """
        kind_of_series = (
            CLOSED_FORM.settings(forecaster),
            series.index.dtype,
            getattr(series.index, "freq", None),
            len(series.variables),
            tuple(fold.horizons),
            request.raced,
            request.reported,
            request.as_normal and DISTRIBUTION in request.kinds,
        )
        # Only in a time zone does the right form depend on where the series ends.
        zone = getattr(series.index, "tz", None)
        span = series.index[0], zone and len(series.index)
        asked = kind_of_series, current_form, span
        if asked in self._forms:
            return self._forms[asked]
        # Without a form that works, a real fit will raise the error for the user.
        with suppress(ValueError):
            for form in FormTrial(forecaster, series.index, current_form).to_try:
                if (kind_of_series, form) not in self.agrees:
                    trial_series = _with_random_values(series.in_form(form))
                    self.agrees[kind_of_series, form] = _agrees_with_sktime(
                        forecaster, trial_series, fold, request
                    )
                if (agrees := self.agrees[kind_of_series, form]) is not None:
                    return self._forms.setdefault(asked, form if agrees else None)
        return None


class SideBySide(NamedTuple):
    """Series without a gap that begin together, as the variables of one wide series."""

    #: Their places in the pool, and its row at which they begin.
    places: Array
    first_row: int
    wide: OneSeries

    def forecasts(
        self,
        forecaster: BaseForecaster,
        folds: Folds,
        request: ForecastRequest,
        last_fitted_row: int | None = None,
        note_fault: Callable[[str], None] | None = None,
    ) -> Array:
        """Return (n_folds, n_horizons, n_series, n_variables * n_values) forecasts.

        They are NaN if the route gives up. Rows count along the pool. Without a
        `last_fitted_row`, the forecasts are those of a fresh fit at each fold.
        """
        fitted_rows = None
        if last_fitted_row is not None:
            fitted_rows = range(last_fitted_row + 1 - self.first_row)
        n_values = self.wide.values.shape[1] // len(self.places) * request.n_values
        shape = len(folds), len(folds.horizons), len(self.places), n_values
        made, own_folds = np.full(shape, np.nan), folds.from_row(self.first_row)
        with suppress(routes.GaveUp):
            block = routes.replay(
                CLOSED_FORM,
                forecaster,
                self.wide,
                own_folds,
                fitted_rows,
                request,
                folds.horizons,
                note_fault,
            )
            made[: len(block)] = block.reshape(-1, *shape[1:])
        return made


def side_by_side(data: Dataset, places: Array) -> Iterator[SideBySide]:
    """Yield those of some series that have no gap, by the row at which they begin."""
    if isinstance(data, OneSeries):
        yield from [] if data.has_gap else [SideBySide(places, 0, data)]
        return
    places = places[~data.has_gap[places]]
    for first_row in np.unique(data.first_rows[places]).tolist():
        group = places[data.first_rows[places] == first_row]
        stop = data.last_rows[group].max() + 1
        by_series = np.moveaxis(data.values_by_series[first_row:stop], 0, -1)
        if len(group) < len(data.keys):
            by_series = by_series[group]
        if data.last_rows[group].min() + 1 < stop:
            # No fold that counts reads these rows.
            by_series = np.nan_to_num(by_series)
        values = by_series.reshape(-1, stop - first_row).T
        wide = data.all_series[0].with_rows(values, data.index[first_row:stop], None)
        wide.has_gap = False
        yield SideBySide(group, first_row, wide)


def _with_random_values(series: OneSeries) -> OneSeries:
    """Return a series with the same labels, and no two values alike."""
    values = np.random.default_rng(0).uniform(1, 2, size=series.values.shape)
    return series.with_rows(values, series.index, None)


def _agrees_with_sktime(
    forecaster: BaseForecaster, series: OneSeries, fold: Folds, request: ForecastRequest
) -> bool | None:
    """Tell whether a fit forecasts one fold as the route does; None if it crashes."""
    origin, horizons = fold.origins[0], filled_horizons(forecaster, fold.horizons)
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
        block = routes.replay(
            CLOSED_FORM, forecaster, series, fold, None, request, horizons
        )
        model_forecast = values.reshape(1, -1, values.shape[-1])
        routes.check_first_forecast(block, model_forecast, series.values, request)
    except routes.GaveUp:
        return False
    return True
