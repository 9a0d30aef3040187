"""The task that all the candidates of one selection are given."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.backtest.batched.design import LastDesign
from sktime_ssre._core.backtest.cache import fingerprint
from sktime_ssre._core.backtest.candidates.models import RefitPolicy
from sktime_ssre._core.backtest.data.folds import Folds
from sktime_ssre._core.backtest.data.pools import Dataset, Pool
from sktime_ssre._core.backtest.data.series import Members
from sktime_ssre._core.backtest.data.stamps import IndexForm
from sktime_ssre._core.backtest.running.closed_forms import RouteChecks
from sktime_ssre._core.backtest.running.requests import DISTRIBUTION, ForecastRequest
from sktime_ssre._core.common import Array


@dataclass(eq=False)
class FoldsToForecast:
    """What every candidate is asked to do.

    Parameters
    ----------
    data : OneSeries or Pool
        The data to fit on and to forecast.
    folds : Folds
        The training rows and the horizons of each fold.
    request : ForecastRequest
        The kind of forecast to make.
    policy : RefitPolicy
        When to estimate the parameters again, and how.
    whole : bool
        Whether every fold is sure to be needed. A runner then forecasts them all at
        once, instead of waiting to see whether its candidate is dropped.
    checks : RouteChecks, optional
        The checks of closed forms that other series have made already.
    fallback : BaseForecaster, optional
        What forecasts a series in a fold where a candidate cannot.
    """

    data: Dataset
    folds: Folds
    request: ForecastRequest
    policy: RefitPolicy
    whole: bool
    checks: RouteChecks = field(default_factory=RouteChecks)
    fallback: BaseForecaster | None = None

    def __post_init__(self) -> None:
        #: The fallback's forecasts so far, by training rows and the series' place.
        self.fallback_forecasts: dict[tuple[int, int, int], Array | Exception] = {}
        self.last_design = LastDesign()
        self._last_fingerprint: tuple[object, str] = None, ""
        self._by_form: dict[IndexForm, FoldsToForecast] = {}

    def on(self, data: Dataset, folds: Folds) -> FoldsToForecast:
        """Return the same task on other data."""
        settings = self.request, self.policy, self.whole, self.checks, self.fallback
        return FoldsToForecast(data, folds, *settings)

    def between(self, first_fold: int, stop_fold: int) -> FoldsToForecast:
        """Return the task of some folds, which shares this one's design and checks."""
        task = copy(self)
        task.folds = self.folds.between(first_fold, stop_fold)
        task._by_form = {}
        return task

    def of_series(self, place: int, stop_fold: int) -> FoldsToForecast:
        """Return the task of one series of a pool, with the folds in its own rows."""
        assert isinstance(self.data, Pool)
        folds = self.folds.between(0, stop_fold).from_row(self.data.first_rows[place])
        task = self.on(self.data.all_series[place], folds)
        # A pool's winner gives a normal distribution, so that is what is scored.
        task.request = self.request._replace(as_normal=True)
        return task

    def in_form(self, form: IndexForm) -> FoldsToForecast:
        """Return the same task on a form of the index, which is converted only once."""
        if form == "stamps":
            return self
        if form not in self._by_form:
            self._by_form[form] = self.on(self.data.in_form(form), self.folds)
        return self._by_form[form]

    def fingerprint(
        self, start: int, origin: int, members: Members, asked: Array, with_X: bool
    ) -> tuple[object, ...]:
        """Return all that a forecast from some rows depends on, but for the model.

        The candidates of a fold mostly share the hash of the data, so the last is kept.
        """
        data, tested, request = self.data, self.folds.horizons, self.request
        window = start, origin, members, int(asked[-1]), with_X
        known_window, of_data = self._last_fingerprint
        if window != known_window:
            y, X = data.rows(start, origin, members)
            future_X = None
            if with_X:  # A model may read it at horizons that are not tested.
                every_horizon = np.arange(1, asked[-1] + 1)
                future_X = data.future_X(origin, every_horizon, tested[-1], members)
            targets = pd.Series(0, data.index[origin + tested])
            of_data = fingerprint(y, X if with_X else None, future_X, targets)
            self._last_fingerprint = window, of_data
        as_normal = request.as_normal and DISTRIBUTION in request.kinds
        kinds = request.raced, request.kinds, as_normal
        return of_data, asked.tolist(), tested.tolist(), kinds

    def of_members(self, block: Array, members: Members) -> Array:
        """Cut one fold's forecasts down to (n_horizons, n_members, ..., n_values)."""
        shape = len(self.folds.horizons), len(self.data.last_rows), -1, block.shape[-1]
        return block.reshape(shape)[:, list(members)]

    def among_all_series(self, forecast: Array, members: Members) -> Array:
        """Undo `of_members`, though the pool may since have gained other series."""
        shape = len(forecast), len(self.data.last_rows), *forecast.shape[2:]
        blank = None if forecast.dtype == object else np.nan
        block = np.full(shape, blank, forecast.dtype)
        block[:, list(members)] = forecast
        return block.reshape(1, -1, forecast.shape[-1])

    def blank_forecast(self) -> Array:
        """Return NaN in the shape of one fold's forecasts, (1, n_parts, n_values)."""
        n_parts = len(self.folds.horizons) * self.data.values.shape[1]
        return np.full((1, n_parts, self.request.n_values), np.nan)
