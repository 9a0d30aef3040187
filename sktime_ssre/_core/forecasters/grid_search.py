"""A grid search that stops fitting the settings that have lost."""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sktime.forecasting.base import BaseForecaster
from sktime.performance_metrics.forecasting import (
    MeanAbsolutePercentageError,
    make_forecasting_scorer,
)

from sktime_ssre._core.common import warn
from sktime_ssre._core.forecasters.base import BaseSelector
from sktime_ssre._core.input.grids import effect_of, names_of, settings_of, with_setting
from sktime_ssre._core.scores.resolve import resolve
from sktime_ssre._core.selection.panel import Panel
from sktime_ssre._core.selection.setup import Setting, Setup


class SequentialGridSearchCV(BaseSelector):
    """sktime's ``ForecastingGridSearchCV``, except that losing settings are dropped.

    It has the same arguments, defaults and fitted attributes, and adds those of
    `SequentialForecastSelector`. On a panel, ``order="random"`` finds the full search's
    winner from a sample of its fits. Neighbouring settings often nearly tie, so a
    `tolerance` such as 0.01 saves many more.

    Parameters
    ----------
    forecaster : forecaster
        The forecaster to tune.
    cv : sktime splitter or None
        The folds. If None, an expanding window over `test_size`.
    param_grid : dict, list of dicts, ParameterGrid or ParameterSampler
        The settings to try, up to 1,000.
    scoring : str, metric or callable, default=MeanAbsolutePercentageError()
        "squared_error", "absolute_error", "interval_score", "wis", "crps", "log_score"
        or "qlike"; an sktime, skpro or scikit-learn metric, or its name; an
        `IntervalScore`; or a loss function of ``(y_true, y_pred)``.
    strategy : {"refit", "update", "no-update_params"}, default="refit"
        "update": forecasts and parameters follow the data, by the candidate's
        ``update`` where that is known to be right, else by a fresh fit. "refit": always
        a fresh fit. "no-update_params": parameters stay fixed and forecasts follow the
        data; a candidate that cannot do so is refitted, with a warning.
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
    verbose : int, default=0
        If positive, show a progress bar.
    return_n_best_forecasters : int, default=1
        How many forecasters ``n_best_forecasters_`` holds; -1 for all.
    error_score : "raise" or float, default=nan
        With a number, a setting is withdrawn at its first failure, with a warning.
    backend : str or None, default="loky"
        sktime's parallel backend. In time order, work is handed out a step at a time,
        so None is faster for forecasters that fit in a few milliseconds.
    backend_params : dict, optional
        Passed to the backend.
    n_jobs : optional
        Ignored, as in sktime. Use ``backend_params={"n_jobs": ...}``.
    test_size : float or int, default=0.5
        Without `cv`, the share or the number of the last observations to test on.
    refit_every : int, default=1
        Re-estimate every so many steps, with fixed parameters between.
    trust_update : bool, default=False
        Call each candidate's own ``update``, as sktime's ``evaluate`` does. For most
        forecasters that gives stale forecasts.
    evidence : str, default="guarded"
        The rule that turns score differences into e-values. "calibrated" decides less
        often, but also protects a candidate that is no worse only on running average.
        "score_ratio" and "rank_average" are the paper's, whose validity depends on the
        units of y.
    omega : float, sequence of float or "auto", optional
        The learning rates of the paper's rules. "auto" sets them from a pilot backtest
        inside the first training window.
    beta : float or pair of float, default=0.1
        The risk: a best candidate is dropped with chance at most ``beta / (1 - beta)``.
        For two candidates, a pair gives the risks of wrongly choosing each.
    benchmark : dict or str, optional
        The setting, or its name, that is chosen unless it is dropped.
    min_steps : int, default=1
        No decision is made before this step. The risk covers only a candidate that is
        no worse at each step, so on seasonal data set this to a whole season.
    stop_early : bool, default=True
        If False, score every candidate on the whole window, choose the lowest mean
        score, and judge by the last step's evidence.
    tolerance : float, default=0.0
        Drop a candidate once it is shown not to beat the others by this share of the
        score, so that near ties end.
    simultaneous : bool, default=False
        Make the risk cover all tied-best candidates at once, not each alone.
    dependence : {"auto", "none"}, default="auto"
        Whether to hold the evidence back when score differences are autocorrelated.
    support : pair of float, optional
        Known limits of y, such as ``(0, 1)``. At one horizon without overlap, they
        make the guarantee exact.
    weights : Series or callable, optional
        A nonnegative weight per step, known at its origin: a Series by first target
        time, or a function of ``(y_so_far, first_target_time)``.
    pool : bool, default=True
        On a panel, choose one setting for all series. If False, choose one for each,
        and list them in ``selection_``.
    monitor : float, optional
        After the decision, keep the challengers running in `update`, and switch when
        the winner has become worse. The number is the least mean run of steps between
        false switches.
    combine : bool, default=False
        Forecast with the weighted mean of the confidence set, not with the leader
        alone. Quantiles and intervals are the weighted means of the members'.
    order : {"time", "random"}, default="time"
        "time" asks whether a lead is real. "random" asks who would win the full
        backtest, and finds out from a random sample of its cells: the folds of a
        series or, in a pool, each series' own folds. It saves most on large panels.
    random_state : int or numpy generator, optional
        Sets the random order.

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
        A row per setting, with its ``params``, ``mean_test_<metric>``,
        ``rank_test_<metric>``, ``status``, ``n_steps`` and ``n_fits``. A mean covers a
        setting's own ``n_steps`` folds, so ranks go by who stayed longest, then by the
        folds that they share. In random order it is projected to the full backtest
        instead. Settings that differ only in a branch that a multiplexer does not take
        are one candidate, and the later ones name the first in ``copy_of``.
    n_best_forecasters_ : list of (str, forecaster)
        The best forecasters, each with its rank.
    n_best_scores_ : list of float
        Their mean scores.
    decided_ : bool
        Whether the evidence ruled out every other candidate.
    n_steps_ : int
        The steps used.
    confidence_set_ : list of str
        The candidates that are not ruled out.
    e_values_ : DataFrame
        The evidence *against* each candidate, by first target time.
    scores_ : DataFrame
        The proper score of each candidate, by first target time.
    result_ : SelectionResult
        The result, with ``summary()`` and ``plot()``.
    combination_ : Series
        With `combine`: each member's weight, by name.
    switches_ : DataFrame
        With `monitor`: the time and the reason of each switch.
    selection_ : DataFrame
        On a panel with ``pool=False``: a row per series. The frames above then gain the
        series' levels, and the other attributes become Series.

    See Also
    --------
    SequentialForecastSelector : The same race, among a list of forecasters.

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
        forecaster: Any,
        cv: Any,
        param_grid: Any,
        scoring: Any = None,
        strategy: str = "refit",
        update_behaviour: str = "full_refit",
        refit: bool = True,
        tune_by_instance: bool = False,
        tune_by_variable: bool = False,
        verbose: int = 0,
        return_n_best_forecasters: int = 1,
        error_score: str | float = np.nan,
        backend: str | None = "loky",
        backend_params: dict[str, Any] | None = None,
        n_jobs: Any = "deprecated",
        test_size: float = 0.5,
        refit_every: int = 1,
        trust_update: bool = False,
        evidence: str = "guarded",
        omega: float | Sequence[float] | str | None = None,
        beta: float | tuple[float, float] = 0.1,
        benchmark: dict[str, Any] | str | None = None,
        min_steps: int = 1,
        stop_early: bool = True,
        tolerance: float = 0.0,
        simultaneous: bool = False,
        dependence: str = "auto",
        support: tuple[float, float] | None = None,
        weights: Any = None,
        pool: bool = True,
        monitor: float | None = None,
        combine: bool = False,
        order: str = "time",
        random_state: Any = None,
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
        super().__init__()

    def __dynamic_tags__(self) -> None:
        # A grid may swap in whole forecasters, whose needs count too.
        grids = getattr(self.param_grid, "param_grid", self.param_grid)
        grids = getattr(grids, "param_distributions", grids)
        grids = grids if isinstance(grids, list | tuple) else [grids]
        lists = [
            v for grid in grids if isinstance(grid, Mapping) for v in grid.values()
        ]
        values = [value for v in lists if isinstance(v, list | tuple) for value in v]
        self._adopt_tags([self.forecaster, *values])
        if self.tune_by_variable:
            self.set_tags(**{"capability:multivariate": False})
        if self.tune_by_instance:
            self.set_tags(
                y_inner_mtype=["pd.Series", "pd.DataFrame"],
                X_inner_mtype="pd.DataFrame",
            )

    def _make_setup(self) -> Setup:
        if not isinstance(self.forecaster, BaseForecaster):
            raise TypeError(f"forecaster must be sktime's; got {self.forecaster!r}.")
        if self.n_jobs != "deprecated":
            warn('n_jobs is ignored. Use backend_params={"n_jobs": ...}.')
        settings, parameters = settings_of(self.param_grid), dict(vars(self))
        candidates: dict[str, Any] = {}
        places: dict[Any, int] = {}
        grid = []
        for name, setting in zip(names_of(settings), settings, strict=True):
            model = with_setting(self.forecaster, setting)
            place = places.setdefault(effect_of(setting, model), len(places))
            if place == len(candidates):
                candidates[name] = model
            grid.append(Setting(name, setting, place))
            if parameters["benchmark"] in (name, setting):
                parameters["benchmark"] = list(candidates)[place]
        scoring = (
            MeanAbsolutePercentageError() if self.scoring is None else self.scoring
        )
        metric = resolve(scoring)
        if inspect.isroutine(scoring):  # sktime's columns carry its wrapper's name
            metric = replace(metric, name=make_forecasting_scorer(scoring).name)
        return Setup.of(parameters, candidates, metric, grid)

    def _as_now_set(self, panel: Panel) -> Panel:
        options = replace(
            panel.setup.options,
            update_behaviour=self.update_behaviour,
            return_n_best_forecasters=self.return_n_best_forecasters,
        )
        return replace(panel, setup=replace(panel.setup, options=options))

    def _get_fitted_params(self) -> dict[str, Any]:
        """Offer the winner's setting and fitted parameters by name, as sktime does."""
        own = super()._get_fitted_params()
        if None not in self._content.entries:
            return own
        winner = self.best_forecaster_.get_fitted_params() if self.refit else {}
        return {**winner, **self.best_params_, **own}

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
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
