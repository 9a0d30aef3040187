"""The selector."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from joblib import Memory
from sklearn.base import BaseEstimator
from sklearn.model_selection import BaseCrossValidator
from sktime.base import _HeterogenousMetaEstimator
from sktime.forecasting.base import BaseForecaster
from sktime.split.base import BaseSplitter

from sktime_ssre._core.common import RandomState
from sktime_ssre._core.decision.options.descriptions import described
from sktime_ssre._core.forecasters.base import BaseSelector
from sktime_ssre._core.input.candidates import check_names
from sktime_ssre._core.input.regressors import as_forecaster
from sktime_ssre._core.scores.resolve import Doubt, Scorings, resolve_for_folds
from sktime_ssre._core.selection.parameters import CheckedParameters, selector_metric

if TYPE_CHECKING:
    from typing_extensions import Self

#: These came after the first release, whose programs may have candidates so named.
_LATER_PARAMETERS = {
    "combine",
    "order",
    "random_state",
    "final_test",
    "return_data",
    "fallback",
    "retire_after",
    "memory",
    "time_limit",
    "intervals",
}


@described
class SequentialForecastSelector(_HeterogenousMetaEstimator, BaseSelector):
    """Backtest forecasters until the evidence picks one, then forecast with it.

    `fit` walks the candidates through a test window, scores them with a proper score,
    and turns the score differences into e-values. A candidate is dropped, and never
    fitted again, once the evidence against it suffices. If the window ends first, the
    lowest total score is used and ``decided_`` is False.

    Parameters
    ----------
    forecasters : list of forecasters or of (name, forecaster) pairs
        Two to 1,000 candidates. Their parameters are ``name__parameter``. A
        scikit-learn regressor or pipeline forecasts y from that time's X.
    cv : int, TimeSeriesSplit or sktime splitter, optional
        The folds; a number means ``TimeSeriesSplit(cv)``. By default, an expanding
        window, row by row, over `test_size`, at the ``fh`` given to `fit`, or else 1.
    {test_size}
    scoring : str, metric, callable, list or dict, default="squared_error"
        {scoring.text}
        {several_metrics.text}
    {strategy}
    {refit_every}
    {trust_update}
    {decision_options}
    {weights}
    pool : bool, default=False
        On a panel, choose one winner for all series instead of one for each.
    {monitor}
    error_score : "raise" or float, default="raise"
        With a number, a candidate that fails is withdrawn with a warning and shown with
        this score, and a series that fails does not stop a panel.
    backend : str, optional
        sktime's parallel backend, such as "loky", "threading", "dask" or "ray". It
        works over series on a panel, else over candidates.
    {backend_params}
    {verbose}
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
        The winner, fitted on all of y.
    best_name_ : str
        Its name.
    best_index_ : int
        Its place in `forecasters`.
    best_score_ : float
        Its score in the raced metric, on all the steps used together.
    {decided_}
    {n_steps_}
    {confidence_set_}
    {e_values_}
    {scores_}
    cv_results_ : DataFrame
        A row per candidate: the columns of `SelectionResult.candidates`, the ``route``
        by which its forecasts were made, ``n_fits``, its times, any ``error``, and
        each metric.
    {result_}
    {combination_}
    {switches_}
    {backtest_}
    {fallbacks_}
    {retired_}
    {selection_}

    See Also
    --------
    SequentialGridSearchCV : The same comparison, over a parameter grid.

    compare_backtests : For forecasts that are already made.

    Notes
    -----
    {method.text}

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
        forecasters: Sequence[BaseForecaster | BaseEstimator | tuple[str, Any]],
        cv: int | BaseSplitter | BaseCrossValidator | None = None,
        test_size: float = 0.5,
        scoring: Scorings = None,
        strategy: str = "update",
        refit_every: int = 1,
        trust_update: bool = False,
        evidence: str = "guarded",
        omega: float | Sequence[float] | str | None = None,
        beta: float | tuple[float, float] = 0.1,
        benchmark: str | None = None,
        min_steps: int | None = None,
        stop_early: bool = True,
        tolerance: float = 0.0,
        simultaneous: bool = False,
        dependence: str = "auto",
        support: tuple[float, float] | None = None,
        weights: pd.Series | Callable[..., float] | None = None,
        pool: bool = False,
        monitor: float | None = None,
        error_score: str | float = "raise",
        backend: str | None = None,
        backend_params: dict[str, object] | None = None,
        verbose: int = 0,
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
        self.final_test = final_test
        self.return_data = return_data
        self.fallback = fallback
        self.retire_after = retire_after
        self.memory = memory
        self.time_limit = time_limit
        self.intervals = intervals
        super().__init__()

    def __dynamic_tags__(self) -> None:
        self._adopt_tags(forecaster for _, forecaster in self._named_forecasters)

    def _given_candidates(self) -> dict[str, object]:
        return {str(name): candidate for name, candidate in self._named_forecasters}

    def set_params(self, **params: Any) -> Self:
        """Set parameters, a candidate by its name, or its ``name__parameter``."""
        self.forecasters = params.pop("forecasters", self.forecasters)
        parameter_names = self.get_params(deep=False)
        for place, (name, candidate) in enumerate(self._named_forecasters):
            # A candidate may have the name of a parameter; see `_LATER_PARAMETERS`.
            is_forecaster = isinstance(as_forecaster(params.get(name)), BaseForecaster)
            if name in parameter_names and not is_forecaster:
                continue
            replacement = params.pop(name, candidate)
            if replacement is not candidate:
                named = self._named_forecasters
                named[place] = name, replacement
                self.forecasters = named
        # Not the mixin's, which would rewrite unnamed candidates as pairs.
        BaseSelector.set_params(self, **params)
        return self.reset()

    @property
    def _named_forecasters(self) -> list[tuple[str, BaseForecaster]]:
        """The candidates as pairs. Unnamed ones get their class name, made unique."""
        given = self.forecasters if isinstance(self.forecasters, list | tuple) else []
        class_names = [type(item).__name__ for item in given]
        named = []
        for place, item in enumerate(given):
            class_name = class_names[place]
            if isinstance(item, tuple | list) and len(item) == 2:
                named.append((item[0], item[1]))
            elif class_names.count(class_name) > 1:
                number = class_names[: place + 1].count(class_name)
                named.append((f"{class_name}_{number}", item))
            else:
                named.append((class_name, item))
        return named

    def _make_setup(self, scoring: object, doubt: Doubt = None) -> CheckedParameters:
        if not isinstance(self.forecasters, list | tuple):
            raise TypeError(
                "forecasters must be a list of at least two forecasters or (name, "
                f"forecaster) pairs; got {type(self.forecasters).__name__}."
            )
        named = [(name, as_forecaster(each)) for name, each in self._named_forecasters]
        reserved = self.get_params(deep=False).keys() - _LATER_PARAMETERS
        for name, forecaster in named:
            if not isinstance(forecaster, BaseForecaster):
                raise TypeError(
                    f"Candidate {name!r} is not an sktime forecaster, nor a "
                    f"scikit-learn regressor: {forecaster!r}."
                )
            if not isinstance(name, str) or "__" in name or name in reserved:
                raise ValueError(
                    f"{name!r} cannot name a candidate. Use a string that has no "
                    "double underscore and is not a parameter of the selector."
                )
        check_names([name for name, _ in named])
        resolve_raced = partial(resolve_for_folds, doubt=doubt)
        metric = selector_metric(scoring, resolve_raced)
        return CheckedParameters.of(vars(self), dict(named), metric)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        """Return parameters for sktime's ``check_estimator``."""
        from sktime.forecasting.naive import NaiveForecaster
        from sktime.forecasting.trend import TrendForecaster

        naive = [("last", NaiveForecaster()), ("mean", NaiveForecaster("mean"))]
        mixed = [NaiveForecaster("drift"), TrendForecaster()]
        return [
            {"forecasters": naive, "test_size": 6},
            {
                "forecasters": mixed,
                "scoring": "absolute_error",
                "test_size": 6,
                "combine": True,
            },
        ]
