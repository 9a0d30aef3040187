"""The calls of one candidate's model in a backtest: fit, update and forecast."""

from __future__ import annotations

from collections.abc import Callable
from copy import deepcopy
from time import perf_counter

import numpy as np
from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.backtest.batched.design import Design, Regressors
from sktime_ssre._core.backtest.batched.recipe import Recipe
from sktime_ssre._core.backtest.cache import Entry, ForecastCache
from sktime_ssre._core.backtest.candidates.horizons import (
    check_filling,
    filled_horizons,
)
from sktime_ssre._core.backtest.candidates.models import (
    RefitPolicy,
    needs_fh_in_fit,
    updates_exactly,
    uses_X,
)
from sktime_ssre._core.backtest.candidates.reductions import clone_to_fit
from sktime_ssre._core.backtest.candidates.training import training_data
from sktime_ssre._core.backtest.data.series import Members
from sktime_ssre._core.backtest.running.closed_forms import has_closed_form
from sktime_ssre._core.backtest.running.requests import (
    POINT,
    ForecastKind,
    predict_as_array,
)
from sktime_ssre._core.backtest.running.task import FoldsToForecast
from sktime_ssre._core.backtest.running.work_log import WorkLog
from sktime_ssre._core.common import Array, short_cause


class ModelCalls(WorkLog):
    """Holds a candidate's model, and calls it. `Runner` decides which call is due.

    The parameters are those of `Runner`.
    """

    def __init__(self, forecaster: BaseForecaster, horizons: Array) -> None:
        super().__init__()
        self.forecaster = forecaster
        #: The horizons that the model is asked for, which include those tested.
        self.asked_horizons = filled_horizons(forecaster, horizons)
        #: What the batched route does for it; None if it goes through sktime.
        self.recipe: Recipe | None = None
        #: Where its forecasts are kept. It is given anew for each `fit` or `update`.
        self.cache: ForecastCache | None = None
        self._free_model()

    def _free_model(self) -> None:
        self.model: BaseForecaster | Regressors | None = None
        #: The key of the cache's entry that holds the model as it now is, if any does.
        self.model_key: str | None = None
        #: Whether another runner holds the same model, which must then not change.
        self.shares_model = False
        #: The first row that the model was fitted on.
        self.first_row = 0
        #: The last row that it was fitted on.
        self.last_fitted_row = 0
        #: The last row that it has seen, in a fit or an update.
        self.last_row = 0
        #: The series that it was fitted on.
        self.members: Members | None = None

    def _reestimates_by_update(self, policy: RefitPolicy) -> bool:
        """Tell whether new parameters are to come from `update`, and not from a fit."""
        if policy.strategy != "update":
            return False
        if policy.trust_update:
            return True
        return updates_exactly(self.forecaster) and policy.refit_every == 1

    def always_refits(self, policy: RefitPolicy) -> bool:
        """Tell whether the forecasts of every fold must be those of a fresh fit."""
        return not (policy.fixes_parameters or self._reestimates_by_update(policy))

    def _cache_key(
        self, task: FoldsToForecast, start: int, state: object
    ) -> str | None:
        """Return the key of a fit or an update; None if that is not to be kept.

        It gives the model the rows from `start` to `last_row`. `state` stands for the
        model before that, and is None if that is not known.
        """
        assert self.members is not None
        cache = self.cache
        if cache is None or state is None or has_closed_form(self.forecaster):
            return None
        with_X = uses_X(self.forecaster)
        try:
            seen = task.fingerprint(
                start, self.last_row, self.members, self.asked_horizons, with_X
            )
        except Exception as error:  # X may hold objects that have no hash.
            self.cache_fault = short_cause(error)
            return None
        batched = None
        if self.recipe is not None:
            # It forecasts only what is scored, and leaves more to a fallback.
            batched = self._scored_among(task), task.fallback is not None
        return cache.key(state, seen, not self.always_refits(task.policy), batched)

    def _from_cache(self, task: FoldsToForecast, key: str | None) -> Array | None:
        """Take up a kept model and return its forecast, if the cache has the key."""
        self.model_key = None
        if self.cache is None or key is None:
            return None
        self.n_looked_up += 1
        if (entry := self.cache.read(key)) is None:
            return None
        self.n_found += 1
        self.model, self.shares_model = entry.model, False
        return self._take_up(task, key, entry)

    def _forecast_and_keep(self, task: FoldsToForecast, key: str | None) -> Array:
        """Return the model's forecast, and write it to the cache under any key."""
        assert self.members is not None
        if self.cache is None or key is None:
            return self._forecast(task, self.members)
        notes = WorkLog()
        forecast = self._forecast(task, self.members, notes)
        model = None if self.always_refits(task.policy) else self.model
        of_members = task.of_members(forecast, self.members)
        entry = Entry(of_members, model, [*notes.routes_used])
        raced = task.request.pick(of_members, task.request.raced)
        scored = raced[:, self._scored_among(task)]
        if scored.dtype != object and not np.isfinite(scored).all():
            # The fault may pass, so the next run must try again.
            self.routes_used |= notes.routes_used
            return forecast
        self.cache.write(key, entry)
        self.cache_fault = self.cache.fault
        return self._take_up(task, key, entry)

    def _take_up(self, task: FoldsToForecast, key: str, entry: Entry) -> Array:
        assert self.members is not None
        self.routes_used |= dict.fromkeys(entry.ways)
        self.model_key = key
        return task.among_all_series(entry.forecast, self.members)

    def _scored_among(self, task: FoldsToForecast) -> list[bool]:
        scored = set(task.data.members(self.last_row, task.folds.horizons[-1]))
        return [place in scored for place in self.members or ()]

    def _prepare_fit(
        self, task: FoldsToForecast, start: int, end: int, members: Members
    ) -> None:
        """Set the horizons and rows of a fit, and count it even if it is cached."""
        if needs_fh_in_fit(self.forecaster):
            # Such a model answers only for the horizons of its fit, so they go with it.
            tested = task.folds.horizons
            self.asked_horizons = filled_horizons(self.forecaster, tested)
            check_filling(self.forecaster, tested, self.asked_horizons)
        self._set_fitted_rows(start, end, members)
        self.n_fits += 1

    def _fit(self, task: FoldsToForecast) -> None:
        """Replace the model with a clone fitted on the rows of `_prepare_fit`."""
        assert self.members is not None
        began = perf_counter()
        # If the fit fails, the old model must not be taken for it.
        self.model = self.model_key = None
        if self.recipe is not None:
            self.model = self._design(task).fit(
                self.recipe, self.asked_horizons, task.fallback is not None
            )
        else:
            y, X = training_data(
                self.forecaster,
                task.data,
                self.first_row,
                self.last_row,
                self.members,
            )
            model = clone_to_fit(self.forecaster, y, X)
            self.model = model.fit(y, X=X, fh=self.asked_horizons.tolist())
        self.fit_time += perf_counter() - began

    def _update(self, task: FoldsToForecast, start: int, update_params: bool) -> None:
        """Give the model the rows from `start` to `last_row`."""
        assert self.model is not None and self.members is not None
        if isinstance(self.model, Regressors):  # They read new rows from the data.
            return
        began = perf_counter()
        y, X = training_data(
            self.forecaster, task.data, start, self.last_row, self.members
        )
        if self.shares_model:
            self.model = deepcopy(self.model)
            self.shares_model = False
        assert isinstance(self.model, BaseForecaster)
        self.model.update(y, X=X, update_params=update_params)
        self.fit_time += perf_counter() - began

    def _set_fitted_rows(self, start: int, end: int, members: Members) -> None:
        self.first_row = start
        self.last_row = self.last_fitted_row = end
        self.members = members

    def _forecast(
        self, task: FoldsToForecast, members: Members, notes: WorkLog | None = None
    ) -> Array:
        """Return the model's forecast from its last row, as (1, n_parts, n_values).

        A kind of forecast that it cannot give is noted in `notes`, or else here.
        """
        note_way = (notes or self).note_way
        if isinstance(self.model, Regressors):
            return self._batched_forecast(task, self.model, note_way)
        data = task.data
        tested = task.folds.horizons
        X = None
        if uses_X(self.forecaster):
            X = data.future_X(self.last_row, self.asked_horizons, tested[-1], members)
        # A model that was just fitted has its horizons, and sktime checks them slowly.
        is_fresh = self.last_row == self.last_fitted_row
        fh = None if is_fresh else self.asked_horizons.tolist()
        values, labels = predict_as_array(
            self.model, task.request, fh, X, data.variables, note_way
        )
        values = data.tested_forecasts(
            values, labels, self.last_row, self.asked_horizons, tested
        )
        return values.reshape(1, -1, values.shape[-1])

    def _design(self, task: FoldsToForecast) -> Design:
        """Return the batched route's view of the rows that the model has seen."""
        assert self.recipe is not None and self.members is not None
        return task.last_design.get(
            self.recipe, task.data, self.first_row, self.last_row, self.members
        )

    def _batched_forecast(
        self,
        task: FoldsToForecast,
        regressors: Regressors,
        note_way: Callable[[str], None],
    ) -> Array:
        """Return what `_forecast` does, for the series that are scored."""
        data, tested = task.data, task.folds.horizons
        asked = self.asked_horizons
        scored = data.members(self.last_row, tested[-1])
        X = regressors.X_in(data, self.last_row, asked, tested[-1], scored)
        paths = self._design(task).forecast(
            regressors, scored, asked, X, task.fallback is not None
        )
        points = np.full((len(tested), data.values.shape[1]), np.nan)
        points[:, scored] = paths[:, np.searchsorted(asked, tested)].T

        def values_of(kind: ForecastKind) -> Array:
            if not kind.takes_points:
                raise NotImplementedError("its regressor gives only point forecasts")
            return points.reshape(1, -1, 1)

        return task.request.with_reported(values_of(POINT), values_of, note_way)
