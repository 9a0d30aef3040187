"""Comparisons of finished runs of sktime's `evaluate`."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sktime_ssre._core.common import UserData, check_count, warn
from sktime_ssre._core.compare.scores import race_as_series, read_given_scores
from sktime_ssre._core.decision.options.descriptions import described
from sktime_ssre._core.decision.options.groups import DecisionOptions
from sktime_ssre._core.decision.series.comparison import Comparison
from sktime_ssre._core.decision.steps.schedule import Schedule
from sktime_ssre._core.input.alignment import AlignedSeries
from sktime_ssre._core.input.conversion import as_floats
from sktime_ssre._core.input.evaluations import (
    checked_tables,
    defaults_reproduce_scores,
    metric_sign,
    score_column,
    stored_forecasts,
    stored_levels,
    stored_overlap,
    stored_series,
)
from sktime_ssre._core.results.result import SelectionResult, checked_result
from sktime_ssre._core.scores.history import unweighted_targets
from sktime_ssre._core.scores.known_metrics import KNOWN_METRICS, metric_key
from sktime_ssre._core.scores.resolve import Scoring, resolve, resolve_for_folds

#: The table that `evaluate` gave for each candidate, by its name.
_Tables: TypeAlias = Mapping[Hashable, pd.DataFrame]

_NO_HORIZON = (
    "The tables hold no data, so their folds were taken not to overlap. If the horizon "
    "reaches beyond the next cutoff, pass `horizon`."
)


@described
def compare_evaluations(
    evaluations: Mapping[Hashable, pd.DataFrame],
    *,
    scoring: Scoring = None,
    horizon: int | None = None,
    weights: UserData = None,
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
        splitter's ``step_length``, rounded up; by default 1. Tables with data tell it.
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
    {decision_options}
    bound : float or array-like, optional
        For tables without data: the most by which two scores of a fold could differ,
        known at its cutoff. Without it, the first 20 folds only set the scale.

    Raises
    ------
    ValueError
        If the tables do not come from the same folds, or do not hold the metric.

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
    bound = options.pop("bound", None)
    if bound is None and _can_score_forecasts(tables, scoring):
        if horizon is not None:
            warn("horizon has no effect on tables with data, which show their own.")
        return _compare_stored_forecasts(tables, scoring, weights, options)
    return _compare_stored_scores(tables, scoring, horizon, weights, bound, options)


def _can_score_forecasts(tables: _Tables, scoring: Scoring) -> bool:
    """Tell whether the tables hold one series' data, and the metric has a score."""
    if not all("y_test" in table for table in tables.values()):
        return False
    first = _first(tables)
    if isinstance(first["y_test"].iloc[0].index, pd.MultiIndex):
        return False
    if not _means_a_column(scoring, first):
        return not resolve_for_folds(scoring).is_raced_by_fold
    metric_name = score_column(first, scoring).removeprefix("test_")
    return metric_key(metric_name) in KNOWN_METRICS


def _compare_stored_forecasts(
    tables: _Tables, scoring: Scoring, weights: UserData, options: dict[str, Any]
) -> SelectionResult:
    """Score the tables' forecasts, as a selector would."""
    first = _first(tables)
    y, origins, horizons = stored_series(tables)
    values = as_floats(y, "y")
    column = None
    if _means_a_column(scoring, first):
        column = score_column(first, scoring)
        scoring = column.removeprefix("test_")
    metric = resolve(scoring, stored_levels(first))
    forecasts = [
        stored_forecasts(table, name, metric, y) for name, table in tables.items()
    ]
    targets = origins[:, None] + horizons
    if column is not None:
        fold_y = values[targets].reshape(len(origins), -1)
        if not defaults_reproduce_scores(first, column, metric, fold_y, forecasts[0]):
            raise ValueError(
                f"{column} was computed with settings other than the metric's "
                "defaults, which the tables do not record. Pass the metric as "
                "`scoring`."
            )

    stride = Schedule.last_stride(origins, horizons)
    comparison = Comparison.of_folds(
        list(tables),
        metric.warn_of_caveat(),
        DecisionOptions.from_keywords(options).for_stored_forecasts(),
        train=values[: origins[0] + 1],
        n_variables=y.shape[1],
        schedule=Schedule.of_folds(origins, horizons, stride),
        by_rows=True,
    )
    first_targets = y.index[targets[:, 0]]
    fold_weights = AlignedSeries(pd.Series(0.0, index=first_targets)).weights(weights)
    places = targets[..., None] * y.shape[1] + np.arange(y.shape[1])
    unweighted = unweighted_targets(places, fold_weights)
    outcomes = comparison.outcomes(
        values, y.index, origins, fold_weights[:, None], unweighted
    )
    comparison.take_folds(outcomes, forecasts, first_targets)
    labelled = comparison.labelled_folds(y.index, targets)
    return checked_result(comparison.with_unused_folds(labelled, outcomes, forecasts))


def _compare_stored_scores(
    tables: _Tables,
    scoring: Scoring,
    overlap: int | None,
    weights: UserData,
    bound: UserData,
    options: dict[str, Any],
) -> SelectionResult:
    """Race on one of the tables' columns of scores."""
    first = _first(tables)
    column = score_column(first, scoring)
    metric_name = column.removeprefix("test_")
    sign = metric_sign(metric_name, scoring)
    scores = {}
    for name, table in tables.items():
        if column not in table:
            raise ValueError(f"The table of {name!r} has no column {column!r}.")
        scores[name] = sign * table[column].set_axis(pd.Index(first["cutoff"]))

    note = None
    if overlap is None and "y_test" in first:
        overlap = stored_overlap(first)
    elif overlap is None:
        overlap, note = 1, _NO_HORIZON
    check_count("horizon", overlap)
    schedule = Schedule.of_overlap(int(overlap))
    score_name = metric_name if sign > 0 else f"minus {metric_name}"
    given = read_given_scores(
        scores, bound, weights, options, takes_gaps=False, of_series=False
    )
    labelled = race_as_series(given, schedule)._replace(score_name=score_name)
    return checked_result(labelled.with_notes(note or given.rows.notice))


def _means_a_column(scoring: Scoring, table: pd.DataFrame) -> bool:
    """Tell whether the user asks for a column of scores, and not for a metric."""
    return scoring is None or (isinstance(scoring, str) and scoring in table)


def _first(tables: _Tables) -> pd.DataFrame:
    return next(iter(tables.values()))
