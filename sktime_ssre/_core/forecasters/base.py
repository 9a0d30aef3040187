"""What the selector and the grid search have in common."""

from __future__ import annotations

import time
from abc import abstractmethod
from collections.abc import Hashable, Iterable, Mapping
from contextvars import ContextVar
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from sktime_ssre._core.backtest.candidates.models import uses_X
from sktime_ssre._core.backtest.winners.predict_calls import Forecast
from sktime_ssre._core.backtest.workers import Workers
from sktime_ssre._core.common import Array, Horizons, SeriesOrFrame, warn
from sktime_ssre._core.decision.options import constraints as must
from sktime_ssre._core.decision.options.groups import WorkerOptions
from sktime_ssre._core.forecasters.forecast_plot import plot_series_of
from sktime_ssre._core.forecasters.new_data import TakesUntidyData
from sktime_ssre._core.forecasters.notices import (
    Notice,
    give_warnings,
    notices_of_candidates,
    notices_of_entries,
)
from sktime_ssre._core.forecasters.panel_attributes import PanelAttributes, fitted_names
from sktime_ssre._core.forecasters.tags import (
    PROBABILISTIC,
    joint_tags,
    naming_the_winner,
)
from sktime_ssre._core.input.covariates import WantedRows, with_levels_of_y
from sktime_ssre._core.input.regressors import as_forecaster, check_data_suit_regressors
from sktime_ssre._core.input.series import is_array_mtype, is_pandas, tidy_y
from sktime_ssre._core.input.time_index import cure_for_closed_days, evenly_spaced
from sktime_ssre._core.input.weights import check_weights_suit
from sktime_ssre._core.results.plots.overview import plot_selection
from sktime_ssre._core.scores.guess import WrongGuess
from sktime_ssre._core.scores.resolve import Doubt, are_events, for_events
from sktime_ssre._core.scores.user_metric import renew_guess
from sktime_ssre._core.selection import forecasting
from sktime_ssre._core.selection.intervals.forecasts import (
    forecast_from_errors,
    require_two_folds,
)
from sktime_ssre._core.selection.panel import Entry, Panel
from sktime_ssre._core.selection.parameters import Deadline, FitCall
from sktime_ssre._core.storage import Saved

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from typing_extensions import Self

#: When the user's `fit` or `update` began. sktime's `fit` would delete an attribute.
_CALL_BEGAN: ContextVar[float] = ContextVar("call_began")
_NOT_IN_SCIKIT_LEARN = (
    "A selector is an sktime forecaster, with fit(y, X), so scikit-learn's Pipeline, "
    "cross_val_score and searches cannot run it. Make your pipeline a candidate of the "
    "selector, with cv=5 or a TimeSeriesSplit. To score or wrap the selector itself, "
    "use sktime's evaluate and ForecastingPipeline."
)


class BaseSelector(Saved, TakesUntidyData):
    """Selects on the data, and then acts as the winners.

    All that `fit` finds is in `_content`, which an update replaces and never changes.
    The fitted attributes are made from it when they are read, and kept in `_cache`.
    """

    _tags = {
        "authors": "sktime-ssre developers",
        "maintainers": "sktime-ssre developers",
        "capability:multivariate": True,
        "capability:pred_int": True,
        "capability:update": True,
        "capability:random_state": True,
        "requires-fh-in-fit": False,
        "X-y-must-have-same-index": False,
    }

    @abstractmethod
    def _given_candidates(self) -> dict[str, object]:
        """Return the candidates, or a grid's base, by name and as they were given."""

    def fit(
        self,
        y: SeriesOrFrame | Array,
        X: pd.DataFrame | None = None,
        fh: Horizons = None,
    ) -> Self:
        """Backtest the candidates, then fit the winner on all of `y`.

        Parameters
        ----------
        y : Series, DataFrame or array
            One series, a panel or a hierarchy, with one or more variables.
        X : DataFrame, optional
            Exogenous data, for the candidates that use it. Its index may have any of
            the levels of `y`'s, matched by name. A column that never changes within a
            series need not be passed again to `update` or `predict`.
        fh : int, sequence or ForecastingHorizon, optional
            The horizon. Without `cv`, it is also the one that is backtested.

        Returns
        -------
        self
            The estimator itself.

        Raises
        ------
        CandidateError
            If a candidate fails under ``error_score="raise"``, or if all of them do.
        ValueError
            If an option is not valid, or if `y` is too short or has no regular index.
        """
        _CALL_BEGAN.set(time.time())
        if "_parent_callback_ctx" in vars(self):  # which scikit-learn's Pipeline sets
            raise TypeError(_NOT_IN_SCIKIT_LEARN)
        check_data_suit_regressors(self._given_candidates(), y, X)
        self._check_suits(X)
        y, X = self._tidy(y, X)
        n_filled = 0
        if is_pandas(y) and y.index.nlevels == 1:
            # sktime takes its cutoff, with the frequency, before `_fit` sees the data.
            given, y = y, evenly_spaced(y, "y")
            n_filled = len(y) - len(given)
        taken = self._up_to_last_outcomes(y)
        self._check_complete(taken)
        if n_filled and (cure := cure_for_closed_days(y.index)):
            warn(f"y lacks {n_filled:,} business days. {cure}")
        return super().fit(taken, X=X, fh=fh)._keep_X(X, y, taken, is_fit=True)

    def fit_predict(
        self,
        y: SeriesOrFrame | Array,
        X: pd.DataFrame | None = None,
        fh: Horizons = None,
        X_pred: pd.DataFrame | None = None,
    ) -> SeriesOrFrame:
        """Call `fit`, then `predict`.

        Parameters
        ----------
        y : Series, DataFrame or array
            One series, a panel or a hierarchy, with one or more variables.
        X : DataFrame, optional
            Exogenous data, for the candidates that use it.
        fh : int, sequence or ForecastingHorizon, optional
            The horizon to forecast. Without `cv`, it is also backtested.
        X_pred : DataFrame, optional
            The exogenous data of the horizon. By default, those rows of `X`.

        Returns
        -------
        Series or DataFrame
            The forecasts.
        """
        return self.fit(y, X=X, fh=fh).predict(X=X if X_pred is None else X_pred)

    def update(
        self,
        y: SeriesOrFrame | Array,
        X: pd.DataFrame | None = None,
        update_params: bool = True,
    ) -> Self:
        """Take new observations.

        While undecided, the test goes on and may change the winner. Once decided, only
        the winner moves on, unless `monitor` is set. If the update fails, nothing
        changes.

        Parameters
        ----------
        y : Series, DataFrame or array
            New observations, of all series or some. Values for known dates replace the
            old ones, but evidence that is already gathered stands. The cutoff never
            goes back, so rows that end before it bring a warning.
        X : DataFrame, optional
            The exogenous data of the new observations.
        update_params : bool, default=True
            If False, the winner keeps its parameters where its own ``update`` is known
            to be right. Otherwise it is refitted, so forecasts always use the new data.

        Returns
        -------
        self
            The estimator itself.

        Raises
        ------
        CandidateError
            If a candidate fails under ``error_score="raise"``, or if all of them do.
        ValueError
            If the new data do not continue the series, columns or index of `fit`.
        """
        self.check_is_fitted()
        _CALL_BEGAN.set(time.time())
        state_before = _state_of(self)
        if self._is_vectorized:  # sktime updates its searches in place, one by one
            self.forecasters_: pd.DataFrame = self.forecasters_.map(_shallow_copy)
        try:
            if y is None or len(y) == 0:
                return super().update(y, X=X, update_params=update_params)
            y, X = self._tidy(y, X, vars(self).get("_content"))
            taken = self._up_to_last_outcomes(y)
            if len(taken):
                self._check_new_y(taken)
                super().update(taken, X=X, update_params=update_params)
            return self._keep_X(X, y, taken, is_fit=False)
        except BaseException:
            self.__dict__.clear()
            self.__dict__.update(state_before)
            raise

    def update_predict_single(
        self,
        y: SeriesOrFrame | Array | None = None,
        fh: Horizons = None,
        X: pd.DataFrame | None = None,
        update_params: bool = True,
    ) -> SeriesOrFrame:
        """Call `update`, then `predict`.

        Parameters
        ----------
        y : Series, DataFrame or array, optional
            New observations.
        fh : int, sequence or ForecastingHorizon, optional
            The horizon to forecast. By default, the last one given.
        X : DataFrame, optional
            The exogenous data of the new observations and of the horizon.
        update_params : bool, default=True
            If False, the winner keeps its parameters where it safely can.

        Returns
        -------
        Series or DataFrame
            The forecasts.
        """
        self.check_is_fitted()
        if early_end := self._describe_early_end(tidy_y(y, self.cutoff)):
            raise ValueError(
                f"{early_end} and cannot forecast from an earlier cutoff. Fit it only "
                "on the rows before those that you give to update_predict."
            )
        return self.update(y, X=X, update_params=update_params).predict(fh=fh, X=X)

    def plot(
        self, kind: str | None = None, *, ax: Axes | None = None, **options: Any
    ) -> Axes:
        """Draw the evidence or, on a panel, how many series each candidate won.

        Parameters
        ----------
        kind : {"e_values", "difference", "race", "gaps", "pairwise", "forecast"}
            The evidence against each candidate; a pair's cumulative score difference;
            who left when; each candidate's gap to the best, after a final test; or the
            pairs' win rates. With a winner for each series, ask one series' ``result_``
            for these. "forecast" draws one series' recent past and forecast, with any
            bands, and its backtest under `intervals`. It takes the last ``predict``'s
            horizon and X.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.
        **options
            For "difference": ``first``, ``second`` and the interval's ``coverage``.
            For "forecast" on a panel: ``series``, which is a key. Of several
            variables, it names one too.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        self.check_is_fitted()
        if kind == "forecast":
            return plot_series_of(self, ax, **options)
        if not (self._is_vectorized or self._content.selects_per_series):
            return self.result_.plot(kind, ax=ax, **options)
        if kind is not None or options:
            one = "forecasters_.iloc[0, 0]" if self._is_vectorized else "result_[key]"
            raise ValueError(
                "There is a comparison for each series or variable, so plot() draws "
                f"only who won where. Draw one of them, as in {one}.plot({kind!r})."
            )
        if self._is_vectorized:
            # sktime has run a search apart for each series or variable.
            searches = self.forecasters_.to_numpy().ravel()
            rows = [row for search in searches for row in search._cache.rows()]
            table = searches[0]._cache.table(rows, pd.RangeIndex(len(rows)))
            return plot_selection(table, ax)
        return plot_selection(self.selection_, ax)

    def predict_residuals(
        self, y: SeriesOrFrame | None = None, X: pd.DataFrame | None = None
    ) -> SeriesOrFrame:
        """Return `y` less its forecasts; on a panel, for each series at its own times.

        Parameters
        ----------
        y : Series or DataFrame
            Observations, in the sample or after it.
        X : DataFrame, optional
            The exogenous data at those times.

        Returns
        -------
        Series or DataFrame
            The residuals, labelled as `y` is.
        """
        self.check_is_fitted()
        if y is None and self.get_config()["remember_data"]:
            y = self._y
        if y is None or not is_pandas(y):
            return super().predict_residuals(y, X)
        is_panel = y.index.nlevels > 1
        has_time_zone = getattr(y.index, "tz", None) is not None
        if not (is_panel or has_time_zone):
            return super().predict_residuals(y, X)
        y = tidy_y(y, self.cutoff)
        X = with_levels_of_y(X, WantedRows.of(y)) if is_pandas(X) else X
        if is_panel and not self._is_vectorized:
            return forecasting.residuals(self._content, y, X)

        # sktime would count these times on the local clock. `predict` counts them
        # rightly, but keeps the horizon that it is given, so a copy is asked.
        duplicate = _shallow_copy(self)
        if self._is_vectorized:
            duplicate.forecasters_ = self.forecasters_.map(_shallow_copy)
        times = y.index.unique(-1).sort_values()
        forecast = duplicate.predict(times, X).reindex(y.index)
        if y.ndim == 2 and y.shape[1] > 1:
            forecast = forecast[y.columns]
        return y - forecast.to_numpy().reshape(y.shape)

    def get_tag(self, tag_name: str, *given: Any, **options: Any) -> Any:
        """Return a tag. After `fit`, probabilistic forecasts are up to the winners."""
        value = super().get_tag(tag_name, *given, **options)
        is_up_to_winners = "_content" in vars(self) and self.intervals is None
        if tag_name in PROBABILISTIC and not value and is_up_to_winners:
            return self._content.winner_lacking(tag_name) is None
        return value

    predict_interval = naming_the_winner(
        BaseForecaster.predict_interval, "prediction intervals"
    )
    predict_quantiles = naming_the_winner(
        BaseForecaster.predict_quantiles, "quantile predictions"
    )
    predict_var = naming_the_winner(BaseForecaster.predict_var, "variance predictions")
    predict_proba = naming_the_winner(
        BaseForecaster.predict_proba, "fully probabilistic predictions"
    )

    # Tags

    def _adopt_tags(self, forecasters: Iterable[object]) -> None:
        """Take the candidates' tags. One that may fail need not take gaps."""
        tags = joint_tags(map(as_forecaster, forecasters))
        if isinstance(self.fallback, BaseForecaster) and uses_X(self.fallback):
            tags["capability:exogenous"] = True
        if not isinstance(self.error_score, str) or self.fallback is not None:
            tags["capability:missing_values"] = True
        if self.intervals is not None:
            tags |= dict(zip(PROBABILISTIC, (True, False), strict=True))
        self.set_tags(**tags)

    def _check_suits(self, X: pd.DataFrame | None) -> None:
        """Refuse, or warn of, what a subclass cannot do as its user would expect."""

    # The fitted attributes

    def __getattr__(self, name: str) -> Any:
        """Make a fitted attribute when it is first read."""
        if name == "__sklearn_tags__":  # the first thing that scikit-learn asks for
            raise AttributeError(_NOT_IN_SCIKIT_LEARN)
        if name not in self._fitted_names():
            return object.__getattribute__(self, name)
        return self._cache[name]

    def __dir__(self) -> list[str]:
        return list({*super().__dir__(), *self._fitted_names()})

    def __delattr__(self, name: str) -> None:
        # sktime's reset deletes whatever `dir` listed, in any order.
        if name in vars(self) or not name.endswith("_"):
            super().__delattr__(name)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_content" in vars(self):
            self._cache = PanelAttributes(self._content)

    def __sklearn_is_fitted__(self) -> bool:
        return self.is_fitted

    def _fitted_names(self) -> list[str]:
        return fitted_names(vars(self).get("_content"))

    # sktime's extension contract

    def _fit(
        self, y: SeriesOrFrame, X: pd.DataFrame | None, fh: ForecastingHorizon | None
    ) -> Self:
        levels = list(y.index.names) if y.index.nlevels > 1 else None
        from_array = is_array_mtype(self._y_mtype_last_seen)
        scoring = for_events(self.scoring) if are_events(y.to_numpy()) else self.scoring
        doubt: Doubt = "zeros" if (y.to_numpy() == 0).any() else None
        setup = self._make_setup(scoring, doubt)
        panel = Panel(replace(setup, levels=levels), from_array)
        check_weights_suit(setup.options.weights, y.index)
        worker_options = WorkerOptions.picked_from(vars(self))
        for message in (
            *panel.setup.unused_options(),
            *worker_options.unused_options(),
        ):
            warn(message)
        if self.memory and setup.options.order != "time" and self.random_state is None:
            warn(
                "Without a random_state, each run draws another sample, so memory "
                "cannot resume this one. Pass random_state=0."
            )
        try:
            self._advance(panel, FitCall(panel.setup, fh, update_params=True), y, X)
        except WrongGuess as finding:
            warn(f"The backtest starts again, since {finding}.")
            setup = replace(self._make_setup(scoring, "refuted"), levels=levels)
            panel = replace(panel, setup=setup)
            self._advance(panel, FitCall(panel.setup, fh, update_params=True), y, X)
        return self

    def _update(
        self,
        y: SeriesOrFrame,
        X: pd.DataFrame | None = None,
        update_params: bool = True,
    ) -> Self:
        panel = self._with_current_options(self._content)
        renew_guess(panel.setup.metric.report)
        n_levels = 1 if panel.levels is None else len(panel.levels)
        if y.index.nlevels != n_levels:
            raise ValueError(
                "The new y must have the index levels of the y given to fit."
            )
        if is_array_mtype(self._y_mtype_last_seen):
            y, X = panel.with_next_times(y), panel.with_next_times(X)
        try:
            self._advance(panel, FitCall(panel.setup, self._fh, update_params), y, X)
        except WrongGuess as finding:
            raise ValueError(
                f"The evidence so far cannot be continued, since {finding}. Call fit "
                "on all the data, which will compare its values on whole folds."
            ) from None
        return self

    def _predict(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> SeriesOrFrame:
        return self._forecast("predict", fh, X)

    def _predict_quantiles(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, alpha: list[float]
    ) -> pd.DataFrame:
        return self._forecast("predict_quantiles", fh, X, alpha=alpha)

    def _predict_interval(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, coverage: list[float]
    ) -> pd.DataFrame:
        return self._forecast("predict_interval", fh, X, coverage=coverage)

    def _predict_var(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None = None, cov: bool = False
    ) -> pd.DataFrame:
        return self._forecast("predict_var", fh, X, cov=cov)

    def _predict_proba(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, marginal: bool = True
    ) -> Forecast:
        return self._forecast("predict_proba", fh, X, marginal=marginal)

    def _forecast(
        self,
        method: str,
        fh: ForecastingHorizon,
        X: pd.DataFrame | None,
        **options: object,
    ) -> Forecast:
        """Call a method of each winner, and note which series needed the fallback."""
        call = forecasting.call_for(self._content, method, fh, X, **options)
        if method == "predict" or self.intervals is None:
            forecast, reasons = forecasting.forecast(self._content, call)
        else:
            support = must.limits("support", self.support)
            forecast, reasons = forecast_from_errors(
                self._content, self._cache.calibration, call, support
            )
        self._cache.last_X = call.X
        if call.fallback is not None:
            self._cache.note_fallbacks(reasons)
        return forecast

    # What `_fit` and `_update` share

    def _with_current_options(self, panel: Panel) -> Panel:
        """Return the panel under any options that may be changed after `fit`."""
        return panel

    def _advance(
        self, panel: Panel, call: FitCall, y: SeriesOrFrame, X: pd.DataFrame | None
    ) -> None:
        """Take a panel on through new data, and make the outcome this one's content."""
        options = WorkerOptions.picked_from(vars(self))
        workers = Workers(options.backend, options.backend_params, options.verbose)
        setup = call.setup.with_memory(options.memory)
        if options.time_limit is not None:
            if setup.options.tune_by_instance or setup.options.tune_by_variable:
                raise ValueError(
                    "time_limit is for the whole search, but under tune_by_instance or "
                    "tune_by_variable sktime runs many apart. Use pool=False instead."
                )
            began = _CALL_BEGAN.get(time.time())
            setup = replace(setup, deadline=Deadline(began + options.time_limit))
        call = call._replace(setup=setup)
        with workers:
            panel, changed = panel.with_new_data(call, y, X, workers)

        if setup.options.intervals is not None:
            require_two_folds(panel)
        notices = self._new_notices(panel, changed)
        warned = panel.warned.union(notice.message for notice in notices)
        self._content = replace(panel, warned=warned)
        self._cache = PanelAttributes(self._content, vars(self).get("_cache"), changed)
        for name in vars(self).keys() & self._fitted_names():
            delattr(self, name)  # The user has set it by hand, and it is now stale.
        self._set_cutoff(panel.end)
        give_warnings(notices)

    def _new_notices(
        self, panel: Panel, changed: Mapping[Hashable, Entry]
    ) -> list[Notice]:
        """Return the warnings that have not been given before, each of them once."""
        is_first_call = "_content" not in vars(self)
        notices = list(notices_of_candidates(panel)) if is_first_call else []
        notices += notices_of_entries(panel, changed)
        distinct = dict.fromkeys(notices)
        return [notice for notice in distinct if notice.message not in panel.warned]


def _state_of(selector: BaseSelector) -> dict[str, object]:
    """Return a snapshot of a selector. An update changes only its dicts in place."""
    return {
        name: dict(value) if type(value) is dict else value
        for name, value in vars(selector).items()
    }


def _shallow_copy(selector: BaseSelector) -> BaseSelector:
    """Return a copy that shares the content. `copy.copy` would go through storage."""
    duplicate = object.__new__(type(selector))
    duplicate.__dict__.update(_state_of(selector))
    return duplicate
