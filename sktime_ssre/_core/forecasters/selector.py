"""The selector."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from sktime.base import _HeterogenousMetaEstimator
from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.forecasters.base import BaseSelector
from sktime_ssre._core.input.candidates import check_names
from sktime_ssre._core.scores.resolve import resolve
from sktime_ssre._core.selection.setup import Setup

#: These came after the first release, whose programs may have candidates so named.
_LATER_PARAMETERS = {"combine", "order", "random_state"}


class SequentialForecastSelector(_HeterogenousMetaEstimator, BaseSelector):
    """Backtest forecasters until the evidence picks one, then forecast with it.

    `fit` walks the candidates through a test window, scores them with a proper score,
    and turns the score differences into e-values. A candidate is dropped, and never
    fitted again, once the evidence against it suffices. If the window ends first, the
    lowest total score is used and ``decided_`` is False.

    Parameters
    ----------
    forecasters : list of forecasters or of (name, forecaster) pairs
        Two to 1,000 candidates. Their parameters are ``name__parameter``.
    cv : sktime splitter, optional
        The folds. By default, an expanding window at step 1 over `test_size`, at the
        ``fh`` given to `fit`, or else 1.
    test_size : float or int, default=0.5
        Without `cv`, the share or the number of the last observations to test on.
    scoring : str, metric or callable, default="squared_error"
        "squared_error", "absolute_error", "interval_score", "wis", "crps", "log_score"
        or "qlike"; an sktime, skpro or scikit-learn metric, or its name; an
        `IntervalScore`; or a loss function of ``(y_true, y_pred)``.
    strategy : {"update", "refit", "no-update_params"}, default="update"
        "update": forecasts and parameters follow the data, by the candidate's
        ``update`` where that is known to be right, else by a fresh fit. "refit": always
        a fresh fit. "no-update_params": parameters stay fixed and forecasts follow the
        data; a candidate that cannot do so is refitted, with a warning.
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
    benchmark : str, optional
        The candidate that is chosen unless it is dropped.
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
    pool : bool, default=False
        On a panel, choose one winner for all series instead of one for each.
    monitor : float, optional
        After the decision, keep the challengers running in `update`, and switch when
        the winner has become worse. The number is the least mean run of steps between
        false switches.
    error_score : "raise" or float, default="raise"
        With a number, a candidate that fails is withdrawn with a warning and shown with
        this score, and a series that fails does not stop a panel.
    backend : str, optional
        sktime's parallel backend, such as "loky", "threading", "dask" or "ray". It
        works over series on a panel, else over candidates.
    backend_params : dict, optional
        Passed to the backend.
    verbose : int, default=0
        If positive, show a progress bar.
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
        The winner, fitted on all of y.
    best_name_ : str
        Its name.
    best_index_ : int
        Its place in `forecasters`.
    best_score_ : float
        Its score in the metric given as `scoring`, on all the steps used together.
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
    cv_results_ : DataFrame
        A row per candidate: the columns of `SelectionResult.candidates`, the ``route``
        by which it was backtested, ``n_fits``, its times per step, and any ``error``.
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
    SequentialGridSearchCV : The same race, over a parameter grid.

    compare_backtests : For forecasts that are already made.

    Notes
    -----
    With ``D`` one candidate's score less another's, the e-value against the first is at
    most the wealth ``prod(1 + f * D / c)`` of a bet on its being worse, averaged over
    rates ``f``. ``c`` is the most that a step so far could have lost. By Ville's
    inequality, the e-value against a candidate that is no worse ever reaches ``(1 -
    beta) / beta`` with chance at most ``beta / (1 - beta)``, whenever the test stops.
    The result's ``guarantee`` says whether that is proven for the score and the
    horizons in use, or measured.

    The evidence is about the window tested, and the risk is higher for candidates that
    tie only in the long run. In random order it is about the full backtest's ranking
    instead, and its guarantee is approximate.

    References
    ----------
    - Frazier, D. T. and Poskitt, D. S. Sequential scoring rule evaluation for forecast
      method selection.
    - Arnold, Gavrilopoulos, Schulz and Ziegel. Sequential model confidence sets.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from sktime.forecasting.naive import NaiveForecaster
    >>> from sktime_ssre import SequentialForecastSelector
    >>> selector = SequentialForecastSelector(
    ...     [("mean", NaiveForecaster("mean")), ("last", NaiveForecaster("last"))]
    ... ).fit(load_airline(), fh=1)
    >>> selector.best_name_, selector.decided_
    ('last', True)
    >>> selector.predict().tolist()
    [432.0]
    """

    _tags = {"visual_block_kind": "parallel"}
    _steps_attr = "_named_forecasters"

    def __init__(
        self,
        forecasters: Sequence[Any],
        cv: Any = None,
        test_size: float = 0.5,
        scoring: Any = None,
        strategy: str = "update",
        refit_every: int = 1,
        trust_update: bool = False,
        evidence: str = "guarded",
        omega: float | Sequence[float] | str | None = None,
        beta: float | tuple[float, float] = 0.1,
        benchmark: str | None = None,
        min_steps: int = 1,
        stop_early: bool = True,
        tolerance: float = 0.0,
        simultaneous: bool = False,
        dependence: str = "auto",
        support: tuple[float, float] | None = None,
        weights: Any = None,
        pool: bool = False,
        monitor: float | None = None,
        error_score: str | float = "raise",
        backend: str | None = None,
        backend_params: dict[str, Any] | None = None,
        verbose: int = 0,
        combine: bool = False,
        order: str = "time",
        random_state: Any = None,
    ) -> None:
        self.forecasters = forecasters
        self.cv = cv
        self.test_size = test_size
        self.scoring = scoring
        self.strategy = strategy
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
        self.error_score = error_score
        self.backend = backend
        self.backend_params = backend_params
        self.verbose = verbose
        self.combine = combine
        self.order = order
        self.random_state = random_state
        super().__init__()

    def __dynamic_tags__(self) -> None:
        self._adopt_tags(forecaster for _, forecaster in self._named_forecasters)

    def set_params(self, **params: Any) -> Any:
        """Set parameters, a candidate by its name, or its ``name__parameter``."""
        self.forecasters = params.pop("forecasters", self.forecasters)
        for place, (name, old) in enumerate(self._named_forecasters):
            shadowed = name in self.get_params(False) and not isinstance(
                params.get(name), BaseForecaster
            )
            new = old if shadowed else params.pop(name, old)
            if new is not old:
                self.forecasters = self._named_forecasters
                self.forecasters[place] = name, new
        # Not the mixin's, which would rewrite unnamed candidates as pairs.
        BaseSelector.set_params(self, **params)
        return self.reset()

    @property
    def _named_forecasters(self) -> list[tuple[str, Any]]:
        """The candidates as pairs. Unnamed ones get their class name, made unique."""
        given = self.forecasters if isinstance(self.forecasters, list | tuple) else []
        kinds = [type(item).__name__ for item in given]
        named = []
        for place, (item, kind) in enumerate(zip(given, kinds, strict=True)):
            if isinstance(item, tuple | list) and len(item) == 2:
                named.append((item[0], item[1]))
            elif kinds.count(kind) > 1:
                named.append((f"{kind}_{kinds[: place + 1].count(kind)}", item))
            else:
                named.append((kind, item))
        return named

    def _make_setup(self) -> Setup:
        if not isinstance(self.forecasters, list | tuple):
            raise TypeError(
                "forecasters must be a list of at least two forecasters or (name, "
                f"forecaster) pairs; got {type(self.forecasters).__name__}."
            )
        named = self._named_forecasters
        reserved = self.get_params(deep=False).keys() - _LATER_PARAMETERS
        for name, forecaster in named:
            if not isinstance(forecaster, BaseForecaster):
                raise TypeError(
                    f"Candidate {name!r} is not an sktime forecaster: {forecaster!r}. "
                    "Wrap a scikit-learn regressor with sktime's make_reduction."
                )
            if not isinstance(name, str) or "__" in name or name in reserved:
                raise ValueError(
                    f"{name!r} cannot name a candidate. Use a string that has no "
                    "double underscore and is not a parameter of the selector."
                )
        check_names([name for name, _ in named])
        return Setup.of(vars(self), dict(named), resolve(self.scoring))

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return parameters for sktime's ``check_estimator``."""
        from sktime.forecasting.naive import NaiveForecaster
        from sktime.forecasting.trend import TrendForecaster

        naive = [("last", NaiveForecaster()), ("mean", NaiveForecaster("mean"))]
        mixed = [NaiveForecaster("drift"), TrendForecaster()]
        return [
            {"forecasters": naive},
            {
                "forecasters": mixed,
                "scoring": "absolute_error",
                "test_size": 6,
                "combine": True,
            },
        ]
