"""Comparisons of finished runs of sktime's `evaluate`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from sktime_ssre._core.common import check_count
from sktime_ssre._core.compare.scores import race_scores
from sktime_ssre._core.decision.comparison import Comparison
from sktime_ssre._core.decision.options import Options
from sktime_ssre._core.decision.schedule import Schedule
from sktime_ssre._core.input.evaluations import (
    checked_tables,
    direction,
    reproduces,
    score_column,
    stored_forecasts,
    stored_levels,
    stored_overlap,
    stored_series,
)
from sktime_ssre._core.input.numbers import as_floats
from sktime_ssre._core.input.rows import Rows
from sktime_ssre._core.results.result import SelectionResult, checked_result
from sktime_ssre._core.scores.resolve import resolve
from sktime_ssre._core.scores.table import TABLE, key_of

_NO_HORIZON = (
    "The tables hold no data, so their folds were taken not to overlap. If the horizon "
    "reaches beyond the next cutoff, pass `horizon`."
)


def compare_evaluations(
    evaluations: Mapping[Any, pd.DataFrame],
    *,
    scoring: Any = None,
    horizon: int | None = None,
    weights: Any = None,
    **options: Any,
) -> SelectionResult:
    """Judge finished runs of sktime's ``evaluate``, without refitting.

    Run ``evaluate`` with ``return_data=True`` if you can. The forecasts are then scored
    as in the selector, with its guarantee. Otherwise only the scores are known, as in
    `compare_scores`. Use ``error_score="raise"`` too: when one of several metrics
    fails, ``evaluate`` otherwise copies another's score.

    Parameters
    ----------
    evaluations : dict of DataFrame
        The table of each candidate, all from the same data and splitter.
    scoring : str, metric or callable, optional
        What to judge by. By default, the tables' only metric.
    horizon : int, optional
        For tables without data, how many folds overlap: the longest horizon over the
        step length, rounded up. The default is 1. Tables with data tell it themselves.
    weights : array-like or Series, optional
        A nonnegative weight per fold, known at its cutoff.
    **options
        The decision options, listed below.

    Returns
    -------
    SelectionResult
        Indexed by first target time, or by cutoff for tables without data.

    Other Parameters
    ----------------
    evidence : str, default="guarded"
        The rule that turns score differences into e-values. "calibrated" decides less
        often, but also protects a candidate that is no worse only on running average.
        "score_ratio" and "rank_average" are the paper's, whose validity depends on the
        units of y.
    omega : float, sequence of float or "auto", optional
        The learning rates of the paper's rules: by default 1 for "score_ratio" and
        (1/4, 1/2, 1) for "rank_average". With "auto", the first 20 steps set them and
        carry no bet.
    beta : float or pair of float, default=0.1
        The risk. A candidate is dropped at an e-value of ``(1 - beta) / beta``, so a
        best one is dropped with chance at most ``beta / (1 - beta)``. For two
        candidates, a pair gives the risks of wrongly choosing the first and the second.
    benchmark : str, optional
        The candidate that is chosen unless it is dropped.
    min_steps : int, default=1
        No decision is made before this step. The risk covers only a candidate that is
        no worse at each step, so on seasonal data set this to a whole season.
    stop_early : bool, default=True
        If False, score every candidate on all steps, choose the lowest mean score, and
        judge by the last step's evidence.
    tolerance : float, default=0.0
        Drop a candidate once it is shown not to beat the others by this share of the
        score, so that near ties end.
    simultaneous : bool, default=False
        Make the risk cover all tied-best candidates at once, not each alone.
    dependence : {"auto", "none"}, default="auto"
        Whether to hold the evidence back when score differences are autocorrelated.
    support : pair of float, optional
        Known limits of `y`, such as ``(0, 1)``. At one horizon without overlap, they
        make the guarantee exact.
    bound : float or array-like, optional
        For tables without data: the most by which two scores of a fold could differ,
        known at its cutoff. Without it, the first 20 folds only set the scale.

    See Also
    --------
    SequentialForecastSelector : Runs the backtests itself, and stops them early.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from sktime.forecasting.model_evaluation import evaluate
    >>> from sktime.forecasting.naive import NaiveForecaster
    >>> from sktime.split import ExpandingWindowSplitter
    >>> from sktime_ssre import compare_evaluations
    >>> y, cv = load_airline(), ExpandingWindowSplitter(initial_window=120)
    >>> tables = {
    ...     strategy: evaluate(NaiveForecaster(strategy), cv, y, return_data=True)
    ...     for strategy in ["mean", "last"]
    ... }
    >>> result = compare_evaluations(tables, scoring="absolute_error")
    >>> result.best_name, result.decided, result.guarantee
    ('last', True, 'exact')
    """
    tables = checked_tables(evaluations)
    first = next(iter(tables.values()))
    bound = options.pop("bound", None)
    if bound is None and all("y_test" in table for table in tables.values()):
        result = _from_forecasts(tables, scoring, weights, options)
        if result is not None:
            return result
    column = score_column(first, scoring)
    name = column.removeprefix("test_")
    sign = direction(name, scoring)
    for candidate, table in tables.items():
        if column not in table:
            raise ValueError(f"The table of {candidate!r} has no column {column!r}.")
    index = pd.Index(first["cutoff"])
    scores = {
        candidate: sign * t[column].set_axis(index) for candidate, t in tables.items()
    }
    note = None
    if horizon is None and "y_test" in first:
        horizon = stored_overlap(first)
    elif horizon is None:
        horizon, note = 1, _NO_HORIZON
    check_count("horizon", horizon)
    folds = Schedule.unknown(int(horizon))
    label = name if sign > 0 else f"minus {name}"
    return race_scores(scores, label, bound, folds, weights, options, note)


def _from_forecasts(
    tables: dict[Any, pd.DataFrame], scoring: Any, weights: Any, options: dict[str, Any]
) -> SelectionResult | None:
    """Score the stored forecasts; None if the tables' metric cannot be rebuilt."""
    first = next(iter(tables.values()))
    if isinstance(first["y_test"].iloc[0].index, pd.MultiIndex):
        return None
    y, origins, horizons = stored_series(tables)
    values = as_floats(y, "y")
    column = None
    if scoring is None or (isinstance(scoring, str) and scoring in first):
        column = score_column(first, scoring)
        scoring = column.removeprefix("test_")
        if key_of(scoring) not in TABLE:
            return None
    metric = resolve(scoring, stored_levels(first))
    forecasts = [stored_forecasts(t, name, metric, y) for name, t in tables.items()]
    targets = values[origins[:, None] + horizons].reshape(len(origins), -1)
    if column is not None and not reproduces(
        first, column, metric, targets, forecasts[0]
    ):
        raise ValueError(
            f"{column} was computed with settings other than the metric's defaults, "
            "which the tables do not record. Pass the metric as `scoring`."
        )

    step = origins[-1] - origins[-2] if len(origins) > 1 else horizons[-1]
    comparison = Comparison.of_folds(
        list(tables),
        metric.announce(),
        Options.from_keywords(options),
        values[: origins[0] + 1],
        y.shape[1],
        Schedule.of_folds(origins, horizons, int(step)),
    )
    times, last_times = y.index[origins + horizons[0]], y.index[origins + horizons[-1]]
    outcomes = comparison.outcomes(values, y.index, origins)
    step_weights = Rows(pd.Series(0.0, index=times)).weights(weights)
    comparison.take(outcomes, forecasts, step_weights, times)
    return checked_result(comparison.findings(times, last_times))
