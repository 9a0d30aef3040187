"""The chosen forecaster: fits it on all the data, updates it and forecasts with it."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Mapping
from contextlib import suppress
from copy import deepcopy
from typing import NamedTuple

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from sktime_ssre._core.backtest.batched.check import sktime_model_around, trusted_recipe
from sktime_ssre._core.backtest.batched.design import Design, Regressors
from sktime_ssre._core.backtest.batched.recipe import NotBatched, recipe_of
from sktime_ssre._core.backtest.candidates.horizons import (
    check_filling,
    filled_horizons,
)
from sktime_ssre._core.backtest.candidates.locality import is_local, pools_globally
from sktime_ssre._core.backtest.candidates.models import (
    RefitPolicy,
    conditions_on_update,
    has_tag,
    needs_fh_in_fit,
    out_of_sample,
    updates_exactly,
)
from sktime_ssre._core.backtest.candidates.reductions import clone_to_fit
from sktime_ssre._core.backtest.candidates.training import training_data
from sktime_ssre._core.backtest.data.folds import Folds
from sktime_ssre._core.backtest.data.pools import Dataset, Pool
from sktime_ssre._core.backtest.data.series import OneSeries
from sktime_ssre._core.backtest.data.stamps import FormTrial, IndexForm
from sktime_ssre._core.backtest.running.closed_forms import (
    CLOSED_FORM,
    RouteChecks,
    has_closed_form,
)
from sktime_ssre._core.backtest.running.requests import POINTS
from sktime_ssre._core.backtest.winners.predict_calls import (
    Answer,
    Forecast,
    ModelArguments,
    PredictCall,
    X_for_model,
    X_of_scope,
    at_true_times,
    labelled,
    model_arguments,
)
from sktime_ssre._core.backtest.winners.scopes import ModelScope, model_scopes
from sktime_ssre._core.backtest.workers import Workers
from sktime_ssre._core.common import Array, SeriesOrFrame, short_cause
from sktime_ssre._core.input.series import split_panel


class Deferred(NamedTuple):
    """Stands for sktime's model, where a closed form or each series' own one serves."""

    #: The last row from which its parameters were estimated.
    last_fitted_row: int


class Winner:
    """The chosen forecaster, fitted on all the data.

    It holds one model for each time at which a series ends, as `scopes` explains. On
    the batched route a model is only its `Regressors`. A closed form needs none, and in
    a pool a local forecaster has a winner for each series, so their model is
    `Deferred`. In all these cases sktime's own model is made on demand.

    Parameters
    ----------
    forecaster : BaseForecaster
        The chosen candidate. Only clones of it are fitted.
    data : OneSeries or Pool
        The data. They are not kept, so the methods take them again.
    fh : ForecastingHorizon or None
        The horizons that the user gave to `fit`.
    index_form : str or None
        The form of the index to try first, which is the one that its backtest used.
    retired : collection of keys
        The series of a pool that are not forecast. A global model still learns from
        them.
    unfitted : dict, optional
        The series that are left to the fallback, each with the error of its fit.
    """

    def __init__(
        self,
        forecaster: BaseForecaster,
        data: Dataset,
        fh: ForecastingHorizon | None,
        index_form: IndexForm | None,
        retired: Collection[Hashable] = (),
        unfitted: dict[Hashable, str] | None = None,
    ) -> None:
        self.forecaster = forecaster
        self.fh = fh
        self.index_form = index_form
        self.retired = set(retired)
        self.unfitted = unfitted or {}
        #: Whether the models have been fitted on all the data, and not updated.
        self.is_fresh = False
        #: The scope of each model, in the order of their origins.
        self.scopes = model_scopes(forecaster, data, {*retired, *self.unfitted})
        #: A model for each scope, once they are fitted.
        self.models: list[BaseForecaster | Regressors | Deferred] = []
        #: The winner of each series of a pool that has had to be fitted alone.
        self.of_series: dict[Hashable, Winner] = {}
        self._sktime_models: dict[int, BaseForecaster] = {}

    def fit(
        self,
        data: Dataset,
        workers: Workers | None = None,
        checks: RouteChecks | None = None,
        has_fallback: bool = False,
        unchanged: Mapping[Hashable, Winner] | None = None,
    ) -> Winner:
        """Fit the models, on any workers.

        Only with `checks` may they be batched, and only with `unchanged` too may they
        be deferred. That has earlier winners of those series whose data are the same.
        """
        self.is_fresh = True
        if not self.scopes:
            return self
        if checks is not None and pools_globally(self.forecaster):
            with suppress(NotBatched):
                return self._fit_batched(data, checks, has_fallback)
        may_defer = is_local(self.forecaster) and not updates_exactly(self.forecaster)
        if checks is not None and unchanged is not None and may_defer:
            keys = self._without_closed_form(data, checks)
            if isinstance(data, Pool):
                self._fit_each(data, keys, workers, has_fallback, unchanged)
            if isinstance(data, Pool) or not keys:
                self.models = [Deferred(scope.origin) for scope in self.scopes]
                return self
        forms = FormTrial(self.forecaster, data.index, self.index_form)
        for form in forms.to_try:
            with forms.noting_errors():
                self.models = [*self._fit_models(data, form, workers)]
                self.index_form = form
                return self
        raise forms.error()

    def updated(
        self,
        data: Dataset,
        policy: RefitPolicy,
        update_params: bool,
        retired: Collection[Hashable],
    ) -> Winner | None:
        """Return a new winner whose models took the new rows of `data` by `update`.

        Return None if the caller has to fit a winner afresh instead.
        """
        if not self._may_update(policy, update_params):
            return None
        if self.unfitted or not self.models:  # Such series get a new try.
            return None
        form = self.index_form or "stamps"
        # New data may bring a change of the clocks that the form cannot follow.
        if not isinstance(self.models[0], Regressors):
            form = FormTrial(self.forecaster, data.index, self.index_form).to_try[0]
        if form != self.index_form:
            return None
        successor = Winner(self.forecaster, data, self.fh, form, retired)
        # The scopes may differ in nothing but their origins.
        old_series = [(scope.members, scope.keys) for scope in self.scopes]
        new_series = [(scope.members, scope.keys) for scope in successor.scopes]
        if old_series != new_series:
            return None
        # A series that lags behind brings rows from before the other models' origins.
        if update_params and len(self.scopes) > 1 and not is_local(self.forecaster):
            return None

        for key, earlier in self.of_series.items():
            later = earlier.updated(data.series[key], policy, update_params, ())
            if later is None:
                return None
            successor.of_series[key] = later
        if not isinstance(self.models[0], BaseForecaster):
            successor.models = self.models  # They read new rows from the data.
            return successor
        converted = data.in_form(form)
        for model, old, new in zip(
            self.models, self.scopes, successor.scopes, strict=True
        ):
            assert isinstance(model, BaseForecaster)
            if new.origin > old.origin:
                y, X = training_data(
                    model, converted, old.origin + 1, new.origin, new.members
                )
                model = deepcopy(model)
                model.update(y, X=X, update_params=update_params)
            successor.models.append(model)
        return successor

    def sktime_model(self, data: Dataset, place: int = -1) -> BaseForecaster:
        """Return the model of a scope, by default the latest, as sktime's forecaster.

        For a batched model, sktime fits one around the regressors that it has. A
        deferred one is fitted now, and then given any later rows.
        """
        model = self.models[place]
        if isinstance(model, BaseForecaster):
            return model
        scope = self.scopes[place]
        if scope.origin not in self._sktime_models:
            assert self.index_form is not None
            converted = data.in_form(self.index_form)
            if isinstance(model, Regressors):
                arguments = self._fit_arguments(data, converted, scope)
                fitted = sktime_model_around(model, *arguments)
            else:
                fitted = self._fit_at_last(data, converted, scope, model)
            self._sktime_models[scope.origin] = fitted
        return self._sktime_models[scope.origin]

    def alone(self, data: Pool, place: int, key: Hashable) -> Winner:
        """Return the winner of one series of a scope whose model is deferred."""
        if key in self.of_series:
            return self.of_series[key]
        series, model = data.series[key], self.models[place]
        assert isinstance(model, Deferred)
        n_rows_since = self.scopes[place].origin - model.last_fitted_row
        winner = Winner(self.forecaster, series, self.fh, self.index_form)
        winner.models = [Deferred(len(series.index) - 1 - n_rows_since)]
        winner.is_fresh = self.is_fresh
        return winner

    def predict(
        self, data: Dataset, place: int, wanted: Array, call: PredictCall
    ) -> dict[Hashable, Answer]:
        """Return one model's forecast of each of its series, at the `wanted` horizons.

        `data` are those that the winner was fitted on, or last updated with.

        Raises
        ------
        LackingX
            If X lacks a row or a column that is needed.
        """
        scope = self.scopes[place]
        series = data.series[scope.keys[0]]
        points = self._batched_points(data, place, wanted, call)
        if points is not None:
            return labelled(points, series, scope.keys, wanted, call)
        model = self.sktime_model(data, place)
        arguments = model_arguments(self.forecaster, model, data, scope, wanted, call)
        last_target = None
        if wanted[-1] > 0:
            last_target = series.target_times(wanted[-1:])[0]
        forecast = self._ask_model(data, place, arguments, last_target)
        return {
            key: Answer.of(at_true_times(own, series, arguments.horizons, wanted))
            for key, own in self._split_forecast(forecast, scope).items()
        }

    def _may_update(self, policy: RefitPolicy, update_params: bool) -> bool:
        """Tell whether the forecaster's `update` is trusted, or known to be right."""
        if policy.trust_update:
            return True
        if updates_exactly(self.forecaster) and policy.strategy != "refit":
            return True
        return not update_params and conditions_on_update(self.forecaster)

    def _without_closed_form(
        self, data: Dataset, checks: RouteChecks
    ) -> list[Hashable]:
        """Return the keys of the series that need a fit, which may fail on them."""
        forecaster = self.forecaster
        places = np.concatenate([scope.places for scope in self.scopes])
        is_served = ~np.atleast_1d(data.has_gap)[places] & has_closed_form(forecaster)
        if is_served.any():
            lengths = (data.last_rows + 1 - data.first_rows)[places]
            is_served &= lengths >= CLOSED_FORM.fewest_rows(forecaster)
        if is_served.any():
            series = data.all_series[places[is_served.argmax()]]
            horizons = out_of_sample(np.array(self._horizons_for_fit(series) or [1]))
            fold = Folds(np.array([0]), series.last_rows, horizons)
            form = checks.trusted_form(
                forecaster, series, fold, POINTS, self.index_form
            )
            is_served &= form is not None
            self.index_form = form or self.index_form
        return [data.keys[place] for place in places[~is_served]]

    def _fit_each(
        self,
        pool: Pool,
        keys: list[Hashable],
        workers: Workers | None,
        has_fallback: bool,
        unchanged: Mapping[Hashable, Winner],
    ) -> None:
        """Give some series a winner each. With a fallback, some may stay `unfitted`."""
        self.of_series = {key: unchanged[key] for key in keys if key in unchanged}
        to_fit = [key for key in keys if key not in unchanged]
        for key, fitted in self.fitted_alone(pool, to_fit, workers):
            if isinstance(fitted, Winner):
                self.of_series[key] = fitted
            elif has_fallback:
                self.unfitted[key] = short_cause(fitted)
            else:
                raise fitted
        if self.unfitted:
            left_out = {*self.retired, *self.unfitted}
            self.scopes = model_scopes(self.forecaster, pool, left_out)
        for winner in self.of_series.values():
            self.index_form = winner.index_form

    def fitted_alone(
        self, pool: Pool, keys: list[Hashable], workers: Workers | None = None
    ) -> Iterable[tuple[Hashable, Winner | Exception]]:
        """Return each of some series' keys, with its own winner or its fit's error."""
        settings = self.forecaster, self.fh, self.index_form
        calls = [(pool.series[key], *settings) for key in keys]
        fitted = (workers or Workers()).map_in_batches(_fit_alone, calls)
        return zip(keys, fitted, strict=True)

    def _fit_at_last(
        self, data: Dataset, converted: Dataset, scope: ModelScope, deferred: Deferred
    ) -> BaseForecaster:
        """Return the model that a deferred fit, and any updates, would have given."""
        last_row = deferred.last_fitted_row
        at_the_fit = scope._replace(origin=last_row)
        model = _fit_clone(*self._fit_arguments(data, converted, at_the_fit))
        if scope.origin > last_row:
            y, X = training_data(
                model, converted, last_row + 1, scope.origin, scope.members
            )
            model.update(y, X=X, update_params=False)
        # A forecaster that draws random numbers must forecast as the selector does.
        by_series = getattr(model, "forecasters_", None) if self.of_series else None
        one_for_each = len(scope.keys), 1
        if isinstance(by_series, pd.DataFrame) and by_series.shape == one_for_each:
            for row, key in enumerate(scope.keys):
                own = self.of_series.get(key)
                if own is not None and own.index_form == self.index_form == "stamps":
                    by_series.iloc[row, 0] = own.models[0]
        return model

    def _fit_models(
        self, data: Dataset, form: IndexForm, workers: Workers | None = None
    ) -> Iterable[BaseForecaster]:
        """Return a new model for each scope, fitted on one form of the index."""
        converted = data.in_form(form)
        calls = [self._fit_arguments(data, converted, scope) for scope in self.scopes]
        return (workers or Workers()).map(_fit_clone, calls)

    def _fit_arguments(
        self, data: Dataset, converted: Dataset, scope: ModelScope
    ) -> tuple[BaseForecaster, SeriesOrFrame, pd.DataFrame | None, list[int] | None]:
        """Return what `_fit_clone` takes, given `data` in the model's form too."""
        y, X = training_data(self.forecaster, converted, 0, scope.origin, scope.members)
        fh = self._horizons_for_fit(data.series[scope.keys[0]])
        return self.forecaster, y, X, fh

    def _fit_batched(
        self, data: Dataset, checks: RouteChecks, has_fallback: bool
    ) -> Winner:
        """Fit the regressors of each scope, or raise `NotBatched`."""
        models: list[BaseForecaster | Regressors | Deferred] = []
        for scope in self.scopes:
            fh = self._horizons_for_fit(data.series[scope.keys[0]])
            horizons = None if fh is None else np.array(fh)
            recipe, form = trusted_recipe(self.forecaster, data, horizons, checks)
            design = Design(recipe, data, 0, scope.origin, scope.members)
            models.append(design.fit(recipe, horizons, has_fallback))
        self.models, self.index_form = models, form
        return self

    def _batched_points(
        self, data: Dataset, place: int, wanted: Array, call: PredictCall
    ) -> Array | None:
        """Return a scope's (n_series, n_wanted, 1) forecasts by the batched route.

        Return None if sktime has to answer, if only with its error.
        """
        model, scope = self.models[place], self.scopes[place]
        is_point_ahead = call.method == "predict" and wanted[0] >= 1
        if not (isinstance(model, Regressors) and is_point_ahead):
            return None
        asked = filled_horizons(self.forecaster, wanted)
        if model.horizons is not None:
            if not np.isin(asked, model.horizons).all():
                return None
            asked = np.array(model.horizons)
        future_X = X_of_scope(
            data, scope, call.X, np.minimum(model.X_horizons(asked), wanted[-1])
        )
        recipe = recipe_of(self.forecaster)
        start = max(scope.origin + 1 - recipe.window_length, 0)
        if recipe.reads_whole_past:
            design = Design(recipe, data, 0, scope.origin, scope.members)
        else:
            design = Design(recipe, data, start, scope.origin, scope.places)
        has_fallback = call.fallback is not None
        paths = design.forecast(model, scope.places, asked, future_X, has_fallback)
        return paths[:, np.searchsorted(asked, wanted), None]

    def _horizons_for_fit(self, series: OneSeries) -> list[int] | None:
        """Return the `fh` for the fit of the model that forecasts a series."""
        if self.fh is None:
            return None
        horizons = series.horizons_of(self.fh)
        if not has_tag(self.forecaster, "capability:insample"):
            # New data may have overtaken an absolute horizon.
            horizons = out_of_sample(horizons)
        if not needs_fh_in_fit(self.forecaster):
            return horizons.tolist()
        filled = filled_horizons(self.forecaster, horizons)
        check_filling(self.forecaster, horizons, filled)
        return filled.tolist()

    def _ask_model(
        self,
        data: Dataset,
        place: int,
        arguments: ModelArguments,
        last_target: Hashable,
    ) -> Forecast:
        """Return the answer of the model at a place, on the first form that works.

        A new form needs new models. They replace the old only if the call succeeds.
        """
        forms = FormTrial(self.forecaster, data.index, self.index_form, last_target)
        for form in forms.to_try:
            with forms.noting_errors():
                if form == self.index_form:
                    models, model = self.models, self.sktime_model(data, place)
                else:
                    models = [*self._fit_models(data, form)]
                    model = models[place]
                X = X_for_model(data, self.scopes[place], arguments, form)
                predict = getattr(model, arguments.method)
                forecast = predict(
                    fh=arguments.horizons.tolist(), X=X, **arguments.options
                )
                self.models, self.index_form = models, form
                return forecast
        raise forms.error()

    def _split_forecast(
        self, forecast: Forecast, scope: ModelScope
    ) -> dict[Hashable, Forecast]:
        """Return the share of a model's forecast that belongs to each of its series."""
        if scope.keys == [None]:
            return {None: forecast}
        by_key = split_panel(forecast)
        keys = scope.keys
        if len(self.scopes) == 1:
            # A reconciler adds totals, which hold only if all the series end together.
            totals = [key for key in by_key if key not in self.retired]
            keys = list(dict.fromkeys([*keys, *totals]))
        return {key: by_key[key] for key in keys}


def _fit_alone(
    series: OneSeries,
    forecaster: BaseForecaster,
    fh: ForecastingHorizon | None,
    index_form: IndexForm | None,
) -> Winner | Exception:
    try:
        return Winner(forecaster, series, fh, index_form).fit(series)
    except Exception as error:
        return error


def _fit_clone(
    forecaster: BaseForecaster,
    y: SeriesOrFrame,
    X: pd.DataFrame | None,
    fh: list[int] | None,
) -> BaseForecaster:
    return clone_to_fit(forecaster, y, X).fit(y, X=X, fh=fh)
