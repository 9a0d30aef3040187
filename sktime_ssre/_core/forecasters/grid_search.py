"""A grid search that stops fitting the settings that have lost."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Memory
from sklearn.base import BaseEstimator
from sklearn.model_selection import BaseCrossValidator
from sktime.forecasting.base import BaseForecaster
from sktime.performance_metrics.forecasting import (
    MeanAbsolutePercentageError,
    make_forecasting_scorer,
)
from sktime.split.base import BaseSplitter

from sktime_ssre._core.backtest.candidates.models import uses_X
from sktime_ssre._core.common import RandomState, warn
from sktime_ssre._core.decision.options.descriptions import described
from sktime_ssre._core.forecasters.base import BaseSelector
from sktime_ssre._core.forecasters.tags import ABOUT_X, joint_tags
from sktime_ssre._core.input.param_grid import (
    expand_grid,
    listed_choices,
    model_key,
    name_settings,
    variants_of,
    with_setting,
)
from sktime_ssre._core.input.regressors import as_forecaster, is_plain_regressor
from sktime_ssre._core.scores.metric import Metric
from sktime_ssre._core.scores.resolve import Doubt, Scorings, resolve_for_folds
from sktime_ssre._core.selection.panel import Panel
from sktime_ssre._core.selection.parameters import (
    CheckedParameters,
    Setting,
    selector_metric,
)


@described
class SequentialGridSearchCV(BaseSelector):
    """sktime's ``ForecastingGridSearchCV``, except that losing settings are dropped.

    It has the same arguments, defaults and fitted attributes, and adds those of
    `SequentialForecastSelector`. On a panel, ``order="random"`` finds the full search's
    winner from a sample of its fits. Neighbouring settings often nearly tie, so a
    `tolerance` such as 0.01 saves many more.

    Parameters
    ----------
    forecaster : forecaster or scikit-learn regressor
        What to tune. A regressor or its pipeline forecasts y from that time's X.
    cv : int, TimeSeriesSplit, sktime splitter or None
        The folds; a number means ``TimeSeriesSplit(cv)``. If None, an expanding window
        over `test_size`.
    param_grid : dict, list of dicts, ParameterGrid or ParameterSampler
        The settings to try, up to 1,000.
    scoring : str, metric, callable, list or dict, default=MeanAbsolutePercentageError()
        {scoring.text}
        {several_metrics.text}
    {strategy}
    update_behaviour : {"full_refit", "inner_only", "no_update"}, default="full_refit"
        What `update` does: go on with an undecided search and update the winner; only
        update the winner; or only move the winner on, with ``update_params=False``.
    refit : bool, default=True
        Whether to fit the winner on all of y, which forecasts need.
    tune_by_instance : bool, default=False
        Search separately for each series, in ``forecasters_``. ``pool=False`` does the
        same, and keeps the fitted attributes.
    tune_by_variable : bool, default=False
        Search separately for each variable, in ``forecasters_``.
    {verbose}
    return_n_best_forecasters : int, default=1
        How many forecasters ``n_best_forecasters_`` holds; -1 for all.
    error_score : "raise" or float, default=nan
        With a number, a setting is withdrawn at its first failure, with a warning.
    backend : str or None, default="loky"
        sktime's parallel backend. In time order, work is handed out a step at a time,
        so None is faster for forecasters that fit in a few milliseconds.
    {backend_params}
    n_jobs : optional
        Ignored, as in sktime. Use ``backend_params={"n_jobs": ...}``.
    {test_size}
    {refit_every}
    {trust_update}
    {decision_options}
    benchmark : dict or str, optional
        The setting, or its name, that is chosen unless it is dropped.
    {weights}
    pool : bool, default=True
        On a panel, choose one setting for all series. If False, choose one for each,
        and list them in ``selection_``.
    {monitor}
    {combine}
    {order}
    {random_state}
    final_test : bool, default=False
        {final_test.text}
        {final_test_on_the_way.text}
    {return_data}
    {fallback}
    {retire_after}
    {memory}
    {time_limit}
    {intervals}

    Attributes
    ----------
    best_forecaster_ : forecaster
        The winner, fitted on all of y if `refit`.
    best_params_ : dict
        The winning setting.
    best_name_ : str
        That setting, as it is named in the results.
    best_index_ : int
        Its row in ``cv_results_``.
    best_score_ : float
        The mean, over the folds used, of the winner's metric. In random order it is
        an estimate of the mean over all cells.
    cv_results_ : DataFrame
        A row per setting, with its ``params``, ``mean_test_<metric>`` for each metric,
        ``rank_test_<metric>``, ``status``, ``n_steps`` and ``n_fits``. A mean covers a
        setting's own ``n_steps`` folds, so ranks go by who stayed longest, then by the
        folds that they share. In random order it is projected to the full backtest
        instead. Settings that differ only in a branch that a multiplexer does not take
        are one candidate, and the later ones name the first in ``copy_of``.
    n_best_forecasters_ : list of (str, forecaster)
        The best forecasters, each with its rank.
    n_best_scores_ : list of float
        Their mean scores.
    {decided_}
    {n_steps_}
    {confidence_set_}
    {e_values_}
    {scores_}
    {result_}
    {combination_}
    {switches_}
    {backtest_}
    {fallbacks_}
    {retired_}
    {selection_}

    See Also
    --------
    SequentialForecastSelector : The same comparison, among a list of forecasters.

    sktime.forecasting.model_selection.ForecastingGridSearchCV : The full search.

    Notes
    -----
    With ``stop_early=False`` the winner and the mean scores equal
    ``ForecastingGridSearchCV``'s wherever both test the same folds. On a panel of
    unequal lengths they do not: here folds go by the calendar in time order, and each
    series has its own in random order.

    In random order a cell is one series and one fold. Cells are drawn without
    replacement, in proportion to a guess at their score, and a setting is dropped once
    the draws show that its total over all cells is not the lowest. That guarantee is
    approximate, since a sample can miss a few extreme cells. It does not show that the
    winner's lead is significant.

    References
    ----------
    - Frazier, D. T. and Poskitt, D. S. Sequential scoring rule evaluation for forecast
      method selection.
    - Waudby-Smith and Ramdas. Confidence sequences for sampling without replacement.
    - Shekhar, Xu, Lipton, Liang and Ramdas. Risk-limiting financial audits via weighted
      sampling without replacement.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from sktime.forecasting.naive import NaiveForecaster
    >>> from sktime.split import ExpandingWindowSplitter
    >>> from sktime_ssre import SequentialGridSearchCV
    >>> search = SequentialGridSearchCV(
    ...     NaiveForecaster("mean"),
    ...     cv=ExpandingWindowSplitter(initial_window=48),
    ...     param_grid={"window_length": [1, 24, 48]},
    ...     backend=None,
    ... ).fit(load_airline())
    >>> search.best_params_
    {'window_length': 1}
    """

    def __init__(
        self,
        forecaster: BaseForecaster | BaseEstimator,
        cv: int | BaseSplitter | BaseCrossValidator | None,
        param_grid: Mapping[str, Sequence[object]] | Iterable[Mapping[str, object]],
        scoring: Scorings = None,
        strategy: str = "refit",
        update_behaviour: str = "full_refit",
        refit: bool = True,
        tune_by_instance: bool = False,
        tune_by_variable: bool = False,
        verbose: int = 0,
        return_n_best_forecasters: int = 1,
        error_score: str | float = np.nan,
        backend: str | None = "loky",
        backend_params: dict[str, object] | None = None,
        n_jobs: int | str | None = "deprecated",
        test_size: float = 0.5,
        refit_every: int = 1,
        trust_update: bool = False,
        evidence: str = "guarded",
        omega: float | Sequence[float] | str | None = None,
        beta: float | tuple[float, float] = 0.1,
        benchmark: dict[str, object] | str | None = None,
        min_steps: int | None = None,
        stop_early: bool = True,
        tolerance: float = 0.0,
        simultaneous: bool = False,
        dependence: str = "auto",
        support: tuple[float, float] | None = None,
        weights: pd.Series | Callable[..., float] | None = None,
        pool: bool = True,
        monitor: float | None = None,
        combine: bool = False,
        order: str = "time",
        random_state: RandomState = None,
        final_test: bool = False,
        return_data: bool = False,
        fallback: BaseForecaster | None = None,
        retire_after: int | None = None,
        memory: str | Path | Memory | None = None,
        time_limit: float | None = None,
        intervals: str | None = None,
    ) -> None:
        self.forecaster = forecaster
        self.cv = cv
        self.param_grid = param_grid
        self.scoring = scoring
        self.strategy = strategy
        self.update_behaviour = update_behaviour
        self.refit = refit
        self.tune_by_instance = tune_by_instance
        self.tune_by_variable = tune_by_variable
        self.verbose = verbose
        self.return_n_best_forecasters = return_n_best_forecasters
        self.error_score = error_score
        self.backend = backend
        self.backend_params = backend_params
        self.n_jobs = n_jobs
        self.test_size = test_size
        self.refit_every = refit_every
        self.trust_update = trust_update
        self.evidence = evidence
        self.omega = omega
        self.beta = beta
        self.benchmark = benchmark
        self.min_steps = min_steps
        self.stop_early = stop_early
        self.tolerance = tolerance
        self.simultaneous = simultaneous
        self.dependence = dependence
        self.support = support
        self.weights = weights
        self.pool = pool
        self.monitor = monitor
        self.combine = combine
        self.order = order
        self.random_state = random_state
        self.final_test = final_test
        self.return_data = return_data
        self.fallback = fallback
        self.retire_after = retire_after
        self.memory = memory
        self.time_limit = time_limit
        self.intervals = intervals
        super().__init__()

    def __dynamic_tags__(self) -> None:
        # A grid may swap in whole forecasters, whose needs count too.
        choices = listed_choices(self.param_grid)
        values = [value for _, value in choices if isinstance(value, BaseForecaster)]
        self._adopt_tags([self.forecaster, *values])
        if not uses_X(self):
            # A setting may yet use X, as by choosing a multiplexer's branch.
            users = list(filter(uses_X, variants_of(self.forecaster, choices)))
            self.set_tags(**{tag: joint_tags(users)[tag] for tag in ABOUT_X})
        if self.tune_by_variable:
            self.set_tags(**{"capability:multivariate": False})
        if self.tune_by_instance:
            self.set_tags(
                y_inner_mtype=["pd.Series", "pd.DataFrame"],
                X_inner_mtype="pd.DataFrame",
            )

    def _given_candidates(self) -> dict[str, object]:
        return {type(self.forecaster).__name__: self.forecaster}

    def _check_suits(self, X: pd.DataFrame | None) -> None:
        """Refuse to drop X where only several parameters together ask for it."""
        if self.scoring is None and is_plain_regressor(self.forecaster):
            warn(
                "The default metric is sktime's percentage error, where GridSearchCV "
                'has R2. Pass a scoring, such as "neg_mean_squared_error".'
            )
        if X is None or uses_X(self) or not isinstance(self.forecaster, BaseForecaster):
            return
        for setting in expand_grid(self.param_grid):
            if uses_X(with_setting(self.forecaster, setting)):
                raise ValueError(
                    f"The setting {setting} uses X, but sktime would drop X, since the "
                    "forecaster ignores it. Give the forecaster itself that setting."
                )

    def _make_setup(self, scoring: object, doubt: Doubt = None) -> CheckedParameters:
        if not isinstance(as_forecaster(self.forecaster), BaseForecaster):
            raise TypeError(
                "forecaster must be sktime's, or a scikit-learn regressor; got "
                f"{self.forecaster!r}."
            )
        if self.n_jobs != "deprecated":
            warn('n_jobs is ignored. Use backend_params={"n_jobs": ...}.')
        parameters = dict(vars(self))
        settings = expand_grid(self.param_grid)
        candidates: dict[str, BaseForecaster] = {}
        candidate_of_model: dict[Hashable, int] = {}
        grid = []
        for name, setting in zip(name_settings(settings), settings, strict=True):
            model = with_setting(self.forecaster, setting)
            key = model_key(setting, model)
            if key not in candidate_of_model:
                candidate_of_model[key] = len(candidates)
                candidates[name] = model
            candidate = candidate_of_model[key]
            grid.append(Setting(name, setting, candidate))
            if parameters["benchmark"] in (name, setting):
                parameters["benchmark"] = list(candidates)[candidate]
        metric = selector_metric(scoring, partial(_raced_metric, doubt))
        if inspect.isroutine(self.scoring):
            # sktime wraps a function, and names its columns after the wrapper.
            metric = metric.reporting(name=make_forecasting_scorer(self.scoring).name)
        return CheckedParameters.of(parameters, candidates, metric, grid)

    def _with_current_options(self, panel: Panel) -> Panel:
        options = replace(
            panel.setup.options,
            update_behaviour=self.update_behaviour,
            return_n_best_forecasters=self.return_n_best_forecasters,
        )
        return replace(panel, setup=replace(panel.setup, options=options))

    def _get_fitted_params(self) -> dict[str, object]:
        """Offer the winner's setting and fitted parameters by name, as sktime does."""
        of_search = super()._get_fitted_params()
        if self._content.selects_per_series:
            return of_search
        of_winner = self.best_forecaster_.get_fitted_params() if self.refit else {}
        return {**of_winner, **self.best_params_, **of_search}

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        """Return parameters for sktime's ``check_estimator``."""
        from sktime.forecasting.naive import NaiveForecaster
        from sktime.forecasting.trend import PolynomialTrendForecaster
        from sktime.split import SingleWindowSplitter

        common = {"cv": SingleWindowSplitter(fh=1), "backend": None}
        naive = {"forecaster": NaiveForecaster("mean"), "scoring": "absolute_error"}
        trend = {"forecaster": PolynomialTrendForecaster(), "scoring": "squared_error"}
        return [
            {**common, **naive, "param_grid": {"window_length": [2, 5]}},
            {**common, **trend, "param_grid": {"degree": [1, 2]}, "pool": False},
        ]


def _raced_metric(doubt: Doubt, scoring: object) -> Metric:
    """Return the metric that a search races, which by default is sktime's."""
    if scoring is None:
        scoring = MeanAbsolutePercentageError()
    return resolve_for_folds(scoring, is_search=True, doubt=doubt)
