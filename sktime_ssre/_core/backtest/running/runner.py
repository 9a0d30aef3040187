"""Walks one candidate through the folds, choosing how to forecast each.

There are three ways to get a fold's forecasts:

- **Fit** a clone on the fold's training rows. This is the slowest way, and the only one
  that is right for every forecaster.
- **Update** the model with the new rows. sktime's `update` is often wrong, so this is
  for the classes that `models` knows to be right, or for a user who trusts it.
- **Replay** many folds at once, by one of the `routes`. A route that is a closed form
  needs no fit at all.

A global reduction is fitted and updated like any other forecaster, but by the `batched`
route where that knows it. Its model is then only its `Regressors`.

Forecasts come in blocks, which are arrays of shape (n_folds, n_parts, n_values). A fit
or an update gives a block of one fold.
"""

from __future__ import annotations

from copy import copy
from itertools import groupby
from time import perf_counter

import numpy as np
from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.backtest import routes
from sktime_ssre._core.backtest.batched.check import trusted_recipe
from sktime_ssre._core.backtest.batched.recipe import NotBatched
from sktime_ssre._core.backtest.cache import ForecastCache
from sktime_ssre._core.backtest.candidates.locality import pools_globally, reconciles
from sktime_ssre._core.backtest.candidates.models import (
    RefitPolicy,
    conditions_on_update,
)
from sktime_ssre._core.backtest.candidates.training import training_series
from sktime_ssre._core.backtest.data.series import Members, OneSeries
from sktime_ssre._core.backtest.data.stamps import FormTrial
from sktime_ssre._core.backtest.running.closed_forms import CLOSED_FORM, has_closed_form
from sktime_ssre._core.backtest.running.fallback import filled_by_fallback
from sktime_ssre._core.backtest.running.model_calls import ModelCalls
from sktime_ssre._core.backtest.running.task import FoldsToForecast
from sktime_ssre._core.backtest.running.work_log import WorkLog
from sktime_ssre._core.common import Array, short_cause

#: The number of folds in a runner's first replay, and the factor by which each replay
#: exceeds the last. Little is wasted on a candidate that is dropped early, and one that
#: lasts needs few replays.
_FIRST_BLOCK = 32
_BLOCK_GROWTH = 4
#: A closed form costs next to nothing for each fold, so its blocks are never smaller.
_CLOSED_FORM_BLOCK = 256


class Runner(ModelCalls):
    """Makes one candidate's forecasts on demand, and never fits ahead of need.

    The caller has forecasts made by `forecast_more`, reads them from `next_forecasts`,
    and drops those it has used by `consume`. An error is not raised, but kept in
    `failure`. The caller looks at that only once the earlier forecasts are used up, so
    how far a runner works ahead cannot change the outcome of a race.

    Parameters
    ----------
    forecaster : BaseForecaster
        The candidate. Only clones of it are fitted.
    horizons : array of shape (n_horizons,)
        The horizons that the folds test.
    may_fall_back : bool
        Whether a backtest's fallback is to stand in for it.
    """

    def __init__(
        self, forecaster: BaseForecaster, horizons: Array, may_fall_back: bool = True
    ) -> None:
        super().__init__(forecaster, horizons)
        self.may_fall_back = may_fall_back
        #: Why a global reduction goes through sktime.
        self._why_not_batched: str | None = None
        self._may_have_recipe = pools_globally(forecaster)
        self.restart_at(0)

    def restart_at(self, fold: int) -> None:
        """Start afresh at a fold, and free the model and any unused forecasts."""
        #: The fold from which `refit_every` is counted.
        self.first_fold = fold
        #: The next fold to be forecast.
        self.next_fold = fold
        #: The forecasts that are made but not yet used, in time order.
        self.blocks: list[Array] = []
        #: The error that stopped the forecasts at the fold `next_fold`.
        self.failure: Exception | None = None
        #: If a pool is run `series_by_series`, a runner for each, by its place.
        self.series_runners: dict[int, Runner] = {}
        #: The place of the one whose error `failure` is.
        self.failed_series: int | None = None

        self._free_model()
        #: Whether a closed form stands for the model, which has not been fitted.
        self.fit_is_deferred = False
        self.route: routes.Route | None = None
        #: The most folds that the next replay takes.
        self.block_size = _FIRST_BLOCK

    def copy(self) -> Runner:
        """Return a runner that can go on from here without changing this one."""
        duplicate = copy(self)
        duplicate.routes_used = dict(self.routes_used)
        duplicate.blocks = list(self.blocks)
        duplicate.shares_model = True
        duplicate.series_runners = {
            place: runner.copy() for place, runner in self.series_runners.items()
        }
        return duplicate

    def blank_copy(self, first_fold: int) -> Runner:
        """Return a runner of the same candidate that is to begin at a fold."""
        runner = copy(self)
        WorkLog.__init__(runner)
        runner.restart_at(first_fold)
        return runner

    def use_cache(self, cache: ForecastCache | None) -> None:
        """Take up a cache, or none, and count its use from zero."""
        for runner in (self, *self.series_runners.values()):
            runner.cache, runner.cache_fault = cache, None
            runner.n_looked_up = runner.n_found = 0

    def skip_to(self, fold: int, policy: RefitPolicy) -> None:
        """Pass over the folds before `fold`, in which this series is not scored."""
        if fold > self.next_fold and policy.strategy != "no-update_params":
            self.forget_model()  # A fit may have been due in one of them.
        self.next_fold = fold

    def go_back_to(self, fold: int) -> None:
        """Drop the unused forecasts from a fold on, since those cannot be saved."""
        for runner in (self, *self.series_runners.values()):
            if runner.next_fold > fold and runner.route is None:
                runner.model = None  # Only a route leaves the model where it was.
            runner.next_fold = min(runner.next_fold, fold)
            runner.blocks, runner.failure, runner.failed_series = [], None, None

    def move_series(self, places: list[int]) -> None:
        """Follow a pool that has grown, given the new place of each old series."""
        self.series_runners = {
            places[place]: runner for place, runner in self.series_runners.items()
        }
        self.fallback_cells = [(fold, places[i]) for fold, i in self.fallback_cells]
        if self.members is not None:
            self.members = tuple(places[place] for place in self.members)

    def forget_model(self) -> None:
        """Have the next fold begin with a fresh fit."""
        self.model = None
        self.fit_is_deferred = False
        for runner in self.series_runners.values():
            runner.forget_model()

    def resume_route(self, policy: RefitPolicy) -> None:
        """Take up the route that can replay this candidate, if there is one."""
        self.route = routes.find(self.forecaster, refits=self.always_refits(policy))

    @property
    def next_forecasts(self) -> Array | None:
        """The next forecasts, (n_folds, n_parts, n_values), or None if none is made."""
        return self.blocks[0] if self.blocks else None

    @property
    def is_waiting(self) -> bool:
        """Whether its forecasts are used up, and no error keeps it from making more."""
        return not self.blocks and self.failure is None

    def consume(self, n_folds: int) -> None:
        """Drop the first `n_folds` folds of the forecasts that are ready."""
        self.blocks[0] = self.blocks[0][n_folds:]
        if len(self.blocks[0]) == 0:
            del self.blocks[0]

    def seek_recipe(self, task: FoldsToForecast) -> None:
        """Take up the batched route if it can serve, or else note why not.

        A model of sktime's that was saved with its parameters goes on through sktime.
        """
        if not self._may_have_recipe or isinstance(self.model, BaseForecaster):
            return
        self._may_have_recipe = False
        try:
            if task.policy.trust_update:
                raise NotBatched("trust_update asks for its own update")
            self.recipe, self.index_form = trusted_recipe(
                self.forecaster, task.data, self.asked_horizons, task.checks
            )
        except NotBatched as reason:
            self.model = None
            self._why_not_batched = f"not batched ({reason})"

    def forecast_more(
        self, task: FoldsToForecast, stop_fold: int | None = None
    ) -> Runner:
        """Make the next block of forecasts, or all of them if the backtest is whole.

        A batched candidate makes one fold, so that the next can share its features.
        The folds from any `stop_fold` on are left out.
        """
        if stop_fold is not None:
            task = task.between(0, stop_fold)
        self.seek_recipe(task)
        if self._why_not_batched is not None:
            self.note_way(self._why_not_batched)
        new_blocks = []
        while self.next_fold < len(task.folds):
            began = perf_counter()
            fit_time_before = self.fit_time
            try:
                block = self._next_block_or_fallback(task)
            except Exception as error:
                self.failure = error
                break
            time_fitting = self.fit_time - fit_time_before
            self.predict_time += perf_counter() - began - time_fitting
            self.next_fold += len(block)
            new_blocks.append(block)
            if not task.whole or self.recipe is not None:
                break
        self.blocks += _join_blocks(new_blocks)
        if self.always_refits(task.policy) and self.route is None:
            self.model = None  # The next fold has no use for it.
        return self

    # What the policy means for this candidate

    def folds_per_fit(
        self, policy: RefitPolicy, is_global: bool, window_slides: bool
    ) -> int | None:
        """Return how many consecutive folds share a fit, or None if all of them do."""
        refits = not policy.fixes_parameters
        # Routes replay single series, so they cannot serve a global candidate.
        has_route = not is_global and routes.find(self.forecaster, refits) is not None
        if refits:
            updates = self._reestimates_by_update(policy) and not window_slides
            return None if has_route or updates else 1
        if not (has_route or conditions_on_update(self.forecaster)):
            return 1
        return policy.refit_every if policy.refit_every > 1 else None

    def _may_replay(self, task: FoldsToForecast) -> bool:
        """Tell whether a route may stand for the model's own fits and updates."""
        policy = task.policy
        user_wants_updates = policy.trust_update and not self.always_refits(policy)
        return isinstance(task.data, OneSeries) and not user_wants_updates

    def _parameters_are_due(self, policy: RefitPolicy) -> bool:
        """Tell whether the next fold is to have newly estimated parameters."""
        if policy.strategy == "no-update_params":
            return False
        return (self.next_fold - self.first_fold) % policy.refit_every == 0

    def _replay_limit(self, task: FoldsToForecast) -> int:
        """Return the fold before which a replay must stop, because a fit is due."""
        policy = task.policy
        n_folds = len(task.folds)
        if policy.strategy == "no-update_params" or policy.refit_every == 1:
            # Either no fit is ever due, or the route itself stands for each fit.
            return n_folds
        folds_since_due = (self.next_fold - self.first_fold) % policy.refit_every
        return min(n_folds, self.next_fold - folds_since_due + policy.refit_every)

    # The choice between fitting, updating and replaying

    def _next_block_or_fallback(self, task: FoldsToForecast) -> Array:
        """Return the next block, with any fallback's forecasts where it has none."""
        has_fallback = task.fallback is not None and self.may_fall_back
        own_error = "a forecast that is not finite"
        try:
            block = self._block_without_a_fit(task)
            if block is None:
                block = self._next_block_in_right_form(task)
        except Exception as error:
            if not has_fallback:
                raise
            self.forget_model()
            self.route = None
            own_error = short_cause(error)
            self.hidden_error = self.hidden_error or own_error
            self.note_way(f"fallback after {type(error).__name__}")
            block = task.blank_forecast()
        if not has_fallback:
            return block
        block, cells, fallback_error = filled_by_fallback(
            block, self.next_fold, task, self._fallback_forecast
        )
        if fallback_error is not None:
            both = f"{own_error}, and the fallback failed too, with "
            self.fallback_error = both + short_cause(fallback_error)
            if isinstance(task.data, OneSeries):
                raise ValueError(f"it gave {self.fallback_error}") from fallback_error
        self.add(WorkLog(fallback_cells=cells))
        return block

    def _fallback_forecast(
        self, fallback: BaseForecaster, task: FoldsToForecast
    ) -> Array:
        """Return the forecast of a backtest of one fold, or raise its error."""
        runner = Runner(fallback, task.folds.horizons)
        runner.use_cache(self.cache and self.cache.of_fallback)
        runner.forecast_more(task)
        self.add_cache_use(runner)
        if runner.failure is not None:
            raise runner.failure
        return runner.blocks[0]

    def _block_without_a_fit(self, task: FoldsToForecast) -> Array | None:
        """Return the next block by a closed form, or None if it takes a real model."""
        if self.model is not None or not self._may_replay(task):
            return None
        if not has_closed_form(self.forecaster):
            return None
        route, series = CLOSED_FORM, task.data
        assert isinstance(series, OneSeries)
        fold = task.folds.between(self.next_fold, self.next_fold + 1)
        if not self.fit_is_deferred or self._parameters_are_due(task.policy):
            self.fit_is_deferred = False
            self._set_fitted_rows(int(fold.starts[0]), int(fold.origins[0]), (0,))
        self.block_size = max(self.block_size, _CLOSED_FORM_BLOCK)
        try:
            block = self._replay_by(route, self.forecaster, task)
        except routes.GaveUp:
            return None
        first_forecast = task.request.pick(block[0], task.request.raced)
        if not np.isfinite(first_forecast).all():
            return None
        form = task.checks.trusted_form(
            self.forecaster, series, fold, task.request, self.index_form
        )
        if form is None:
            return None
        self.index_form = form
        self.route = route
        self.fit_is_deferred = True
        self.note_way(self._way_by(route, task.policy))
        return block

    def _next_block_in_right_form(self, task: FoldsToForecast) -> Array:
        """Return the next block, made on the first form of the index that works.

        A model cannot move from one form to another. If its parameters are to stay
        fixed, it is fitted again in the new form on the rows of its last fit. A fit
        that a closed form has deferred is made up for in the same way.
        """
        if self.recipe is not None:  # It reads the user's own index.
            return self._next_block(task)
        has_parameters = self.model is not None or self.fit_is_deferred
        keeps_parameters = has_parameters and task.policy.fixes_parameters
        fitted_members = self.members or ()
        fitted_rows = self.first_row, self.last_fitted_row
        model_form = None if self.fit_is_deferred else self.index_form
        self.fit_is_deferred = False
        forms = FormTrial(self.forecaster, task.data.index, self.index_form)
        for form in forms.to_try:
            with forms.noting_errors():
                converted = task.in_form(form)
                if form != model_form:
                    model_form, self.model = form, None
                    if keeps_parameters:
                        self._prepare_fit(converted, *fitted_rows, fitted_members)
                        self._fit(converted)
                block, self.index_form = self._next_block(converted), form
                return block
        raise forms.error()

    def _next_block(self, task: FoldsToForecast) -> Array:
        """Return the forecasts of the next fold, and of later ones if they are free."""
        origin = int(task.folds.origins[self.next_fold])
        scored = task.data.members(origin, task.folds.horizons[-1])
        if not scored:
            return task.blank_forecast()
        start = int(task.folds.starts[self.next_fold])
        members = training_series(self.forecaster, task.data, start, origin, scored)
        block = None
        if self.model is not None and members == self.members:
            if self._parameters_are_due(task.policy):
                block = self._block_with_new_parameters(task)
            else:
                block = self._block_with_fixed_parameters(task)
        if block is not None:
            return block
        try:
            return self._fit_and_forecast(task, members)
        except Exception as error:
            if members == scored or not reconciles(self.forecaster):
                raise
            self.note_way(f"without new series after {type(error).__name__}")
        # A series that is too new to be scored must not cost the others their forecast.
        return self._fit_and_forecast(task, scored)

    def _block_with_new_parameters(self, task: FoldsToForecast) -> Array | None:
        """Estimate them by an update or a closed form; None if it takes a fit."""
        policy = task.policy
        if self._reestimates_by_update(policy):
            # An update can add rows, but cannot forget those that a window has left.
            window_only_grew = task.folds.starts[self.next_fold] == self.first_row
            if policy.trust_update or window_only_grew:
                return self._update_and_forecast(task, update_params=True)
        elif self.always_refits(policy):
            # Any route here is a closed form, which gives what each fit would give.
            return self._replay(task)
        return None

    def _block_with_fixed_parameters(self, task: FoldsToForecast) -> Array | None:
        """Keep the parameters, by a replay or an update; None if it takes a fit."""
        if task.policy.trust_update:
            return self._update_and_forecast(task, update_params=False)
        block = self._replay(task)
        if block is not None:
            return block
        if conditions_on_update(self.forecaster):
            return self._update_and_forecast(task, update_params=False)
        self.refitted_instead = True
        return None

    # The three ways

    def _fit_and_forecast(self, task: FoldsToForecast, members: Members) -> Array:
        """Fit a clone for the next fold, and replay from there if a route can."""
        start = int(task.folds.starts[self.next_fold])
        origin = int(task.folds.origins[self.next_fold])
        self._prepare_fit(task, start, origin, members)
        key = self._cache_key(task, start, state="new")
        model_forecast = self._from_cache(task, key)
        if model_forecast is None:
            self._fit(task)
            model_forecast = self._forecast_and_keep(task, key)

        if self.recipe is not None:
            self.note_way(self.recipe.name)
            return model_forecast

        self.route = None
        if self._may_replay(task):
            self.resume_route(task.policy)
        block = self._replay(task, must_begin_with=model_forecast)
        if block is not None:
            return block
        self.note_way("refit")
        return model_forecast

    def _update_and_forecast(self, task: FoldsToForecast, update_params: bool) -> Array:
        """Update the model to the origin of the next fold, and forecast that fold."""
        start, way, state = self.last_row + 1, "update", None
        if task.policy.trust_update:
            # sktime's `evaluate` passes the whole training window, so do the same.
            start, way = task.folds.starts[self.next_fold], "own update"
            # Only such an update may cost as much as a fit, and is worth keeping.
            state = self.model_key and (self.model_key, update_params)
        self.last_row = int(task.folds.origins[self.next_fold])
        key = self._cache_key(task, int(start), state)
        forecast = self._from_cache(task, key)
        if forecast is None:
            self._update(task, int(start), update_params)
            forecast = self._forecast_and_keep(task, key)
        self.note_way(way)
        return forecast

    def _replay(
        self, task: FoldsToForecast, must_begin_with: Array | None = None
    ) -> Array | None:
        """Return the next block by the route, or None if there is none or it gives up.

        `must_begin_with` is the forecast of a model that has just been fitted, of shape
        (1, n_parts, n_values). A route that does not reproduce it is not used.
        """
        if self.route is None:
            return None
        way = self._way_by(self.route, task.policy)
        try:
            block = self._replay_by(self.route, self.model, task)
            if must_begin_with is not None:
                rows = slice(self.first_row, self.last_row + 1)
                training_values = task.data.values[rows]
                routes.check_first_forecast(
                    block, must_begin_with, training_values, task.request
                )
        except routes.GaveUp as reason:
            # The route is tried again after each fit, but one reason is enough.
            gave_up = f"{way} gave up"
            if not any(noted.startswith(gave_up) for noted in self.routes_used):
                self.note_way(f"{gave_up} ({reason})")
            self.route = None
            return None
        self.note_way(way)
        return block

    def _replay_by(
        self, route: routes.Route, model: BaseForecaster, task: FoldsToForecast
    ) -> Array:
        """Return the next block by a route, or raise its `GaveUp`."""
        series, folds = task.data, task.folds
        assert isinstance(series, OneSeries)
        n_wanted = len(folds) if task.whole else self.block_size
        stop_fold = min(self.next_fold + n_wanted, self._replay_limit(task))
        largest_block = len(folds) + _FIRST_BLOCK
        self.block_size = min(_BLOCK_GROWTH * self.block_size, largest_block)

        fitted_rows = range(self.first_row, self.last_fitted_row + 1)
        return routes.replay(
            route=route,
            model=model,
            series=series,
            folds=folds.between(self.next_fold, stop_fold),
            fitted_rows=None if self.always_refits(task.policy) else fitted_rows,
            request=task.request,
            horizons=self.asked_horizons,
            note_fault=self.note_way,
        )

    def _way_by(self, route: routes.Route, policy: RefitPolicy) -> str:
        """Return the words by which reports name a route."""
        kind = "closed form" if self.always_refits(policy) else "replay"
        return f"{kind}: {route.name}"


def _join_blocks(blocks: list[Array]) -> list[Array]:
    """Join neighbouring blocks, so that they can be scored in one call.

    Their shapes can differ, since the number of values in a distribution depends on its
    kind. Such blocks stay apart.
    """
    runs = groupby(blocks, key=lambda block: block.shape[1:])
    return [np.concatenate(list(run)) for _, run in runs]
